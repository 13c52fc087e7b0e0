"""The result of a smooth fit to counts.

``summarise`` turns the minimiser and its posterior into tables by date, and marks the days on which the
reports say too little about Rt.
"""

import calendar
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lowreg4dvar.optim import Result
from lowreg4dvar.outputs.criteria import BAND

from ..dynamics import Scheme, dynamics
from ..latest import Latest
from ..model import Model
from ..reports import FEWEST, WEEK, Reports
from .cost import Point
from .options import Smooth
from .posterior import CurvePosterior
from .present import Present


@dataclass(frozen=True)
class SmoothFit:
    """A model fitted to a whole series at once. Dates are the model's: those of the reports, less the lag.

    Attributes:
        converged: the minimiser was found, and the choice of the hyperparameters has settled.
        dispersion: φ of the negative binomial errors.
        settings: another name for ``hyperparameters``.
        rt: by day, with its 95% band, depletion included; and ``rt_undepleted``. ``informed`` is false
            where fewer than five of the following week's events have been reported, or under half of them.
            ``lower_50`` and ``upper_50`` are the 50% band, and ``above_1`` the probability that Rt > 1.
        parameters: by day and by varying parameter, the ``estimate`` and its 95% band.
        states: by day, the compartments at its end, the reports as ``fitted`` and as ``reported``, and their
            ``trend``, which is free of weekdays and swings. With late reports, ``fitted`` is the final
            count, and ``completeness`` the share that has come. ``imported`` cases are in none of these.
        weekdays: each one's factor in the last twelve weeks.
        notes: what the user should know of this fit.
    """

    model: Model
    population: float
    scheme: Scheme
    options: Smooth
    lag: int
    converged: bool
    dispersion: float
    settings: dict[str, float]
    notes: tuple[str, ...]
    reports: Reports = field(repr=False)
    rt: pd.DataFrame = field(repr=False)
    parameters: pd.DataFrame = field(repr=False)
    states: pd.DataFrame = field(repr=False)
    weekdays: pd.Series = field(repr=False)
    _present: Present = field(repr=False)
    _refit: Callable[[], "SmoothFit"] | None = field(default=None, repr=False)

    @cached_property
    def _recent(self) -> "SmoothFit":
        """The fit that a forecast starts from. Earlier months had another noise and roughness."""
        refitted = self._refit() if self._refit else self
        return refitted if refitted.converged else self

    @property
    def hyperparameters(self) -> dict[str, float]:
        """The prior's hyperparameters, as the marginal likelihood chose them.

        They are each curve's ``roughness``, ``memory`` and ``inertia``, the ``weekday sd``, and the
        ``level roughness`` and ``level memory`` of the time-varying reporting rate.
        """
        return self.settings

    @property
    def latest(self) -> Latest:
        """The latest Rt that the reports inform, how likely it is above 1, and the doubling time."""
        date = self.rt.index[Latest.row(self.rt)]
        varying = self.parameters.loc[date, "estimate"]
        parameters = [varying.get(name, own.background) for name, own in self.model.parameters.items()]
        state = self.states.loc[date, list(self.model.compartments)].to_numpy(float)
        return Latest.of(self.rt, dynamics(self.model, self.scheme), state, np.array(parameters))


def summarise(
    explanations: list[tuple[Result, bool]],
    reports: Reports,
    dates: pd.DatetimeIndex,
    lead: int,
    options: Smooth,
    *,
    scheme: Scheme,
    lag: int,
    notes: list[str],
) -> SmoothFit:
    """Return the result of a smooth fit, from its explanations of the reports with the likeliest first.

    ``dates`` are those of the reports, with ``lead`` days before the first.
    """
    (result, settled), *rivals = explanations
    point = result.evaluation
    assert isinstance(point, Point)
    cost = point.cost
    posterior = CurvePosterior(point)
    path = point.run.path[1:]
    model = cost.forward.engine.model
    reporting = cost.reporting
    own = dates - pd.Timedelta(days=lag)
    varying = options.varying_in(model)

    rates = reports.by_day(reports.frame["count"].to_numpy(), dates)
    arrived = reports.by_day(reporting.completeness(point.effects) * reports.frame["days"].to_numpy(), dates)
    states = pd.DataFrame(path[:, :-1], own, list(model.compartments)).assign(
        fitted=point.daily, reported=rates, trend=reporting.spread @ path[:, -1]
    )
    if reports.completeness:
        states["completeness"] = arrived
    if reports.imported is not None:
        states["imported"] = reports.imported.reindex(dates).to_numpy()
    cases = rates if reports.imported is None else rates + states["imported"].to_numpy()
    seen = np.nan_to_num([cases, arrived]) @ reporting.spread / options.ascertainment
    cases, days = (np.convolve(row, np.ones(WEEK))[WEEK - 1 :] for row in seen)
    rt = posterior.rt().assign(informed=(cases >= FEWEST) & (days >= WEEK / 2)).set_axis(own)
    curves = {name: table.set_axis(own)[lead:] for name, table in posterior.curves(varying).items()}
    for name in varying:
        if point.active[cost.forward.slices[name]].any():
            notes.append(f"'{name}' rests on a bound on some days, so Rt may be off there. Widen its bounds.")
    for rival, _ in rivals:
        assert isinstance(rival.evaluation, Point)
        other = CurvePosterior(rival.evaluation).rt().set_axis(own)
        rt = rt.assign(
            lower=np.minimum(rt["lower"], other["lower"]), upper=np.maximum(rt["upper"], other["upper"])
        )
        notes.append(
            "The reports have quick waves, which may be real or may come from the reporting. Rt follows the "
            "likelier reading, and its band covers both. If the reporting was steady, turn the swings off."
        )
    factors = reporting.weekday_table(point.effects)[-1] if reporting.weekdays.size else np.ones(WEEK)
    return SmoothFit(
        model,
        float(cost.forward.initial.sum()),
        scheme,
        options,
        lag,
        result.converged and settled,
        cost.noise.scale,
        {name: float(value) for name, value in sorted(cost.prior.hyperparameters.items())},
        (*notes, *reports.warnings()),
        reports,
        _with_probabilities(rt[lead:]),
        pd.concat(curves, names=["name"]).swaplevel().sort_index(),
        states[lead:],
        pd.Series(factors, list(calendar.day_name), name="factor").rename_axis("weekday"),
        Present.of(posterior, len(options.shares), varying),
    )


def _with_probabilities(rt: pd.DataFrame) -> pd.DataFrame:
    """Add the 50% band and the probability of Rt > 1. On each side of its median, log Rt is normal."""
    logs = np.log(rt[["lower", "rt", "upper"]].clip(lower=1e-300))
    below = np.maximum(logs["rt"] - logs["lower"], 1e-12) / BAND
    above = np.maximum(logs["upper"] - logs["rt"], 1e-12) / BAND
    return rt.assign(
        lower_50=rt["rt"] * np.exp(ndtri(0.25) * below),
        upper_50=rt["rt"] * np.exp(ndtri(0.75) * above),
        above_1=ndtr(logs["rt"] / np.where(logs["rt"] > 0, below, above)),
    )
