"""Fitting a model to a region's counts, and to many regions'."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, require_above, require_choice
from lowreg4dvar.optim.space import Array

from .checkpoint import Journal, fingerprint, region_file
from .cycling import Carried, Published
from .dynamics import Scheme, dynamics
from .library import SEIR
from .model import Model
from .posterior import sample
from .reports import Kind, Reports, as_reports
from .smooth.cases import fit_cases
from .smooth.estimate import SmoothFit
from .smooth.options import Smooth
from .weekly import TOLERANCE, Week, cycle, week_data
from .window import WEEK, Control, control

_DRAWS = 600
_BAND = (0.025, 0.975)
_FEWEST = 5  # cases in a week that can say anything about Rt
SHRINKAGE = 0.2  # of a variance, for the data to count as informing the quantity


@dataclass(frozen=True)
class Fit:
    """A model fitted week by week. Dates are the model's: those of the reports, less the lag.

    Attributes:
        reports: what was fitted; its ``corrections`` list each fault by date.
        dispersion: of the negative binomial errors; None where variances were given.
    """

    model: Model
    population: float
    scheme: Scheme
    cycling: Carried | Published
    lag: int
    seed: int
    dispersion: float | None
    reports: Reports = field(repr=False)
    _weeks: list[Week] = field(repr=False)

    @property
    def _control(self) -> Control:
        return control(dynamics(self.model, self.scheme), self.cycling.logarithmic, self.dispersion is None)

    @property
    def converged(self) -> bool:
        return all(week.stationarity <= TOLERANCE for week in self._weeks)

    def _dates(self, day: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([week.start for week in self._weeks], name="date") + pd.Timedelta(
            days=day - self.lag
        )

    @cached_property
    def _draws(self) -> list[Array]:
        random = np.random.default_rng(self.seed)
        return [sample(week.posterior, week.box, _DRAWS, random) for week in self._weeks]

    def _midweek(self, block: Array) -> tuple[Array, Array]:
        """The states on the week's middle day, and the parameters."""
        states, parameters = self._control.unpack(block, self.population)
        for _ in range(WEEK // 2):
            states, _ = self._control.engine.advance(states, parameters)
        return states, parameters

    @cached_property
    def rt(self) -> pd.DataFrame:
        """By each week's middle day: the posterior median ``rt`` and its 95% band, depletion included.

        ``rt_undepleted`` is the thesis's (5.28), without S/N. ``informed`` is false for a week whose Rt
        rests on the background, and not on reports. ``rt_at_estimate`` is Rt at the fitted values; where
        those press on a bound, as in the published cycle, the median can lie well off it.
        """
        random, table = np.random.default_rng(self.seed), []
        reproduction = self._control.engine.reproduction
        for week, draws in zip(self._weeks, self._draws, strict=True):
            middle = self._midweek(draws)
            rt, undepleted = reproduction(*middle), reproduction(*middle, depleted=False)
            before = reproduction(*self._midweek(sample(week.background, week.box, _DRAWS, random)))
            [best] = reproduction(*self._midweek(week.estimate[None]))
            narrowed = np.var(np.log(rt + 1e-9)) < (1 - SHRINKAGE) * np.var(np.log(before + 1e-9))
            informed = bool(narrowed and week.reported >= _FEWEST)
            table.append([*np.quantile(rt, [0.5, *_BAND]), np.median(undepleted), best, informed])
        return pd.DataFrame(
            table,
            self._dates(WEEK // 2),
            ["rt", "lower", "upper", "rt_undepleted", "rt_at_estimate", "informed"],
        )

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By week and by free parameter or initial compartment: the ``estimate`` and its 95% band.

        ``learned`` is the share of the background's variance that the reports removed. Near 0, the
        estimate only repeats the background. It takes the rest of that background on trust, so a parameter
        that is often ``at_bound`` is not identified, however much it learns in a week.
        """
        unknowns, tables = self._control, []
        for week, draws in zip(self._weeks, self._draws, strict=True):
            lower, upper = np.quantile(unknowns.natural(draws), _BAND, axis=0)
            learned = 1 - week.posterior.covariance.diagonal() / week.background.covariance.diagonal()
            columns = {
                "estimate": unknowns.natural(week.estimate),
                "lower": lower,
                "upper": upper,
                "learned": learned,
                "at_bound": (week.estimate <= week.box.lower) | (week.estimate >= week.box.upper),
            }
            tables.append(pd.DataFrame(columns, pd.Index(unknowns.names, name="name")))
        return pd.concat(tables, keys=self._dates(WEEK // 2))

    @property
    def weeks(self) -> pd.DataFrame:
        """By each week's first day: the columns of Table 5.1, and the second-order check."""
        columns = ["iterations", "cost", "stationarity", "rate", "curvature"]
        frame = pd.DataFrame(
            [[getattr(week, name) for name in columns] for week in self._weeks], self._dates(0), columns
        )
        return frame.assign(converged=frame["stationarity"] <= TOLERANCE)

    @cached_property
    def states(self) -> pd.DataFrame:
        """By day: the compartments at its end, and the observation as ``fitted`` and as ``reported``."""
        engine = self._control.engine
        states, parameters = self._control.unpack(
            np.array([week.estimate for week in self._weeks]), self.population
        )
        days = []
        for day in range(WEEK):
            states, moved = engine.advance(states, parameters)
            frame = pd.DataFrame(states, self._dates(day), list(self.model.compartments))
            rows = [week.data[week.data[:, day] > 0] for week in self._weeks]
            reported = [row[0, WEEK] / row[0, :WEEK].sum() if len(row) else np.nan for row in rows]
            days.append(frame.assign(fitted=engine.observe(states.T, moved.T), reported=reported))
        return pd.concat(days).sort_index()


@overload
def fit(series: pd.Series, population: float, *, method: Literal["weekly"] = ..., **options: Any) -> Fit: ...
@overload
def fit(
    series: pd.Series, population: float, *, method: Literal["smooth"] | Smooth, **options: Any
) -> SmoothFit: ...
def fit(  # type: ignore[misc]
    series: pd.Series,
    population: float,
    *,
    method: Literal["weekly", "smooth"] | Smooth = "weekly",
    model: Model = SEIR,
    kind: Kind = "daily",
    cycling: Carried | Published | None = None,
    scheme: Scheme = "rk4",
    variance: pd.Series | float | None = None,
    dispersion: float | None = None,
    lag: int = 0,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
) -> Fit | SmoothFit:
    """Fit a model to a series indexed by date. A missing date or a NaN is missing, and not zero.

    Args:
        method: ``"weekly"`` cycles week by week. ``"smooth"``, or a ``Smooth`` with its settings, fits the
            whole series at once and gives a daily Rt; it takes no ``cycling`` and no ``variance``.
        kind: ``"daily"`` new counts, ``"cumulative"`` ones, or ``"weekly"`` sums dated by their last day.
        cycling: ``Carried()``, the default, or the thesis's ``Published()``.
        variance: of each value, for Gaussian errors (the thesis's C). The values are then fitted as they
            are. Without it they are negative binomial counts, whose faults are settled by rule.
        dispersion: φ in ``variance = mean + φ · mean²``; by default from the series.
        lag: the days from the observed event to its report.
        checkpoint: an .npz file in which the weekly method keeps each week as it is solved. If it exists,
            the fit goes on from it, or refuses if it is another fit's.
    """
    require_above("the population", population)
    if not isinstance(method, Smooth):
        require_choice("method", method, ["weekly", "smooth"])
    if method != "weekly" and (cycling is not None or variance is not None):
        raise InputError(
            "cycling and variance belong to the weekly method. For Gaussian errors, see fit_curves."
        )
    if method != "weekly" and checkpoint is not None:
        raise InputError("checkpoint belongs to the weekly method. A smooth fit is one solve: leave it out.")
    if not model.observes_flow and kind != "daily":
        raise InputError(f"'{model.observed}' is a compartment, so its values cannot be {kind} sums.")
    if lag < 0:
        raise InputError(f"lag must be 0 or more days, not {lag}.")
    reports = as_reports(series, kind, counts=variance is None)
    if model.observes_flow and reports.total > population:
        raise InputError(
            f"the counts add up to {reports.total:,.0f}, more than the population of {population:,.0f}. "
            "Check the population; if the counts are running totals, set kind to 'cumulative'."
        )
    if method != "weekly":
        options = method if isinstance(method, Smooth) else Smooth()
        return fit_cases(reports, population, model, options, scheme=scheme, dispersion=dispersion, lag=lag)
    if variance is None:
        dispersion = reports.dispersion() if dispersion is None else dispersion
        require_above("dispersion", dispersion)
        errors = reports.frame["days"] / dispersion
    else:
        dispersion, errors = None, pd.Series(variance, reports.frame.index, dtype=float)
        if not (errors > 0).all():
            raise InputError(
                f"variance is missing or not above 0 on {(errors > 0).idxmin():%Y-%m-%d}. Give one."
            )
    cycling = cycling or Carried()
    unknowns = control(dynamics(model, scheme), cycling.logarithmic, dispersion is None)
    data, journal = week_data(reports, errors), Journal()
    if checkpoint is not None:
        settings = model, scheme, cycling, float(population), seed, dispersion is None, list(data)
        journal = Journal(Path(checkpoint), fingerprint(settings, *data.values()))
    weeks = cycle(unknowns, cycling, data, population, seed, journal)
    return Fit(model, population, scheme, cycling, lag, seed, dispersion, reports, weeks)


@dataclass(frozen=True)
class RegionFits:
    """A ``Fit`` or a ``SmoothFit`` by region, and for each region that failed, why."""

    fits: dict[str, Any]
    failures: dict[str, str]


def fit_regions(
    counts: pd.DataFrame,
    populations: Mapping[str, float],
    *,
    jobs: int = -1,
    checkpoints: str | PathLike[str] | None = None,
    **options: Any,
) -> RegionFits:
    """Fit each column in one of ``jobs`` processes (-1: one a core), with the options of ``fit``.

    One region's failure does not lose the others. ``checkpoints`` is a folder for each one's ``checkpoint``.
    """
    from joblib import Parallel, delayed

    def own(region: str) -> dict[str, Any]:
        return options | ({"checkpoint": region_file(Path(checkpoints), region)} if checkpoints else {})

    work = (delayed(_attempt)(counts[region], populations.get(region), own(region)) for region in counts)
    outcomes = dict(zip(counts, Parallel(n_jobs=jobs if counts.shape[1] > 1 else 1)(work), strict=True))
    return RegionFits(
        {region: outcome for region, outcome in outcomes.items() if not isinstance(outcome, str)},
        {region: outcome for region, outcome in outcomes.items() if isinstance(outcome, str)},
    )


def _attempt(series: pd.Series, population: float | None, options: dict[str, Any]) -> Fit | SmoothFit | str:
    if population is None:
        return "it has no population. Give one."
    try:
        result = fit(series, population, **options)
        _ = result.rt  # the posterior draws are half of the work, so they too are made in the worker
    except InputError as error:
        return str(error)
    except (ValueError, ArithmeticError) as error:
        return f"the fit broke down ({type(error).__name__}: {error}). Check the series and the model."
    return result
