"""The result of a smooth fit to counts."""

import calendar
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lowreg4dvar.optim import Result

from ..dynamics import Scheme
from ..model import Model
from ..reports import FEWEST, WEEK, Reports
from .ahead import Present
from .cost import Point
from .options import Smooth
from .posterior import Posterior
from .reporting import weekday_factors


@dataclass(frozen=True)
class SmoothFit:
    """A model fitted to a whole series at once. Dates are the model's: those of the reports, less the lag.

    Attributes:
        converged: the minimiser was found, and the choice of the settings stood.
        dispersion: φ of the negative binomial errors.
        settings: of the prior, as chosen: each curve's ``roughness``, ``memory`` and ``inertia``, the
            ``weekday sd``, and the swings' ``level roughness`` and ``level memory``.
        rt: by day, with its 95% band, depletion included; and ``rt_undepleted``. ``informed`` is false
            where fewer than five of the following week's events have been reported, or under half of them.
        parameters: by day and by varying parameter, the ``estimate`` and its 95% band.
        states: by day, the compartments at its end, the reports as ``fitted`` and as ``reported``, and their
            ``trend``, which is free of weekdays and swings.
        weekdays: each one's factor.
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
    """``dates`` are those of the reports, with ``lead`` days before the first."""
    (result, settled), *rivals = explanations
    point = result.evaluation
    assert isinstance(point, Point)
    cost, posterior, path = point.cost, Posterior(point), point.run.path[1:]
    model, reporting, own = cost.course.engine.model, cost.reporting, dates - pd.Timedelta(days=lag)
    varying = options.varying_in(model)

    covered = reporting.gather.sum(axis=0)
    rates = (reports.frame["count"] / reports.frame["days"]).to_numpy() @ reporting.gather
    states = pd.DataFrame(path[:, :-1], own, list(model.compartments)).assign(
        fitted=point.daily, reported=np.where(covered, rates, np.nan), trend=reporting.spread @ path[:, -1]
    )
    seen = np.column_stack([rates, covered]).T @ reporting.spread / options.ascertainment
    cases, days = (np.convolve(row, np.ones(WEEK))[WEEK - 1 :] for row in seen)
    rt = posterior.rt().assign(informed=(cases >= FEWEST) & (days >= WEEK / 2)).set_axis(own)
    curves = {name: table.set_axis(own)[lead:] for name, table in posterior.curves(varying).items()}
    for name in varying:
        if point.active[cost.course.slices[name]].any():
            notes.append(f"'{name}' rests on a bound on some days, so Rt may be off there. Widen its bounds.")
    for rival, _ in rivals:
        assert isinstance(rival.evaluation, Point)
        other = Posterior(rival.evaluation).rt().set_axis(own)
        rt = rt.assign(
            lower=np.minimum(rt["lower"], other["lower"]), upper=np.maximum(rt["upper"], other["upper"])
        )
        notes.append(
            "The reports have quick waves, which may be real or may come from the reporting. Rt follows the "
            "likelier reading, and its band covers both. If the reporting was steady, turn the swings off."
        )
    logs = point.effects[:WEEK] if reporting.weekdays.size else np.zeros(WEEK)
    return SmoothFit(
        model,
        float(cost.course.initial.sum()),
        scheme,
        options,
        lag,
        result.converged and settled,
        cost.noise.scale,
        {name: float(value) for name, value in sorted(cost.prior.settings.items())},
        tuple(notes),
        reports,
        rt[lead:],
        pd.concat(curves, names=["name"]).swaplevel().sort_index(),
        states[lead:],
        pd.Series(weekday_factors(logs), list(calendar.day_name), name="factor").rename_axis("weekday"),
        Present.of(posterior, len(options.shares), varying),
    )
