"""The result of a weekly fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..dynamics import Scheme, dynamics
from ..latest import Latest
from ..model import Model
from ..posterior import sample
from ..reports import FEWEST, WEEK, Reports
from .cycle import TOLERANCE, Week
from .cycling import Carried, Published
from .data import WeeklyReports
from .window import Control, control

_DRAWS = 600
_BAND = (0.025, 0.975)
_UNEVEN = 1.3  # the ratio of two weekdays' reports that is worth a warning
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
        """Whether every week did; ``weeks`` says which."""
        return all(week.stationarity <= TOLERANCE for week in self._weeks)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt Rt."""
        if not self.model.observes_flow or self.dispersion is None:
            return []
        warnings = self.reports.warnings()
        if isinstance(self.cycling, Published):
            factors = WeeklyReports(self.reports, weekdays=True).factors[-WEEK:]
            if (ratio := factors.max() / factors.min()) > _UNEVEN:
                warnings.append(
                    f"One weekday has {ratio:.1f} times the reports of another. The published cycle takes "
                    "that for a trend, which biases Rt. The carried cycle and the smooth method allow for it."
                )
        return warnings

    @cached_property
    def _factors(self) -> Array:
        """The factor of each fitted day's weekday."""
        weekdays = (
            isinstance(self.cycling, Carried) and self.model.observes_flow and self.dispersion is not None
        )
        return WeeklyReports(self.reports, weekdays).factors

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
        those press on a bound, as in the published cycle, the median can lie well off it. ``lower_50`` and
        ``upper_50`` are the 50% band, and ``above_1`` the probability that Rt > 1.
        """
        random, table = np.random.default_rng(self.seed), []
        reproduction = self._control.engine.reproduction
        for week, draws in zip(self._weeks, self._draws, strict=True):
            middle = self._midweek(draws)
            rt, undepleted = reproduction(*middle), reproduction(*middle, depleted=False)
            before = reproduction(*self._midweek(sample(week.background, week.box, _DRAWS, random)))
            [best] = reproduction(*self._midweek(week.estimate[None]))
            narrowed = np.var(np.log(rt + 1e-9)) < (1 - SHRINKAGE) * np.var(np.log(before + 1e-9))
            informed = bool(narrowed and week.reported >= FEWEST)
            likely = *np.quantile(rt, [0.25, 0.75]), np.mean(rt > 1)
            table.append([*np.quantile(rt, [0.5, *_BAND]), np.median(undepleted), best, informed, *likely])
        columns = ["rt", "lower", "upper", "rt_undepleted", "rt_at_estimate", "informed"]
        return pd.DataFrame(table, self._dates(WEEK // 2), [*columns, "lower_50", "upper_50", "above_1"])

    @property
    def latest(self) -> Latest:
        """The latest Rt that the reports inform, how likely it is above 1, and the doubling time."""
        [state], [parameters] = self._midweek(self._weeks[Latest.row(self.rt)].estimate[None])
        return Latest.of(self.rt, self._control.engine, state, parameters)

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
            days.append(frame.assign(fitted=engine.observe(states.T, moved.T)))
        table = pd.concat(days).sort_index()
        reports = self.reports
        dates = table.index + pd.Timedelta(days=self.lag)
        table["fitted"] *= self._factors
        table["reported"] = reports.by_day(reports.frame["count"].to_numpy(), dates)
        if reports.completeness:
            table["completeness"] = reports.by_day(reports.shares * reports.frame["days"].to_numpy(), dates)
        return table
