"""Weekly cycling: from a series of reports to an analysis for each week."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lowreg4dvar.optim import Box, Result
from lowreg4dvar.optim.space import Array

from ..checkpoint import Journal
from ..posterior import Gaussian, inverse
from ..reports import WEEK
from .cycling import Carried, Published
from .window import WeekControl, WeekCost

TOLERANCE = 1e-4  # of ‖w − P(w − ∇f)‖, as in Castro and De los Reyes (2025)


@dataclass(frozen=True)
class Week:
    """One week's problem and its solution.

    Attributes:
        data: a row for each report, with its days' weights, its value, and its variance or shape.
        estimate: the minimiser; or, in a carried cycle, that with the later weeks' evidence.
        posterior: the Gaussian that, cut off at the ``box``, is the Laplace posterior.
        stationarity: ``‖w − P(w − ∇f)‖``, Euclidean in the control.
        rate: the order of convergence over the last three iterations.
        curvature: the least eigenvalue of the exact Hessian on the free variables, scaled to
            a unit diagonal. If it is positive, the minimiser is strict (§5.2.3).
    """

    start: pd.Timestamp
    data: Array
    background: Gaussian
    box: Box
    estimate: Array
    posterior: Gaussian
    iterations: int
    cost: float
    stationarity: float
    rate: float
    curvature: float

    @property
    def reported(self) -> float:
        return float(self.data[:, WEEK].sum())


def cycle(
    control: WeekControl,
    cycling: Carried | Published,
    data: dict[pd.Timestamp, Array],
    population: float,
    seed: int,
    journal: Journal,
) -> list[Week]:
    """Solve the weeks in turn, each from the background that the one before leaves.

    Args:
        data: ``WeekCost.data``, by each week's first day.
        journal: holds the weeks that an earlier run solved, and takes the new ones.
    """
    random = np.random.default_rng(seed)
    background = cycling.first(control, _first_state(control, next(iter(data.values())), population))
    weeks: list[Week] = []
    for start, reports in data.items():
        cost = WeekCost(control, population, reports, background)
        guess = (
            np.append(weeks[-1].estimate[: control.split], background.mean[control.split :])
            if weeks
            else background.mean
        )
        if len(weeks) == len(journal.rows):
            journal.add(_row(cost.solve(guess)))
        weeks.append(_analyse(start, cost, journal.rows[len(weeks)], exact=isinstance(cycling, Published)))
        analysis = replace(weeks[-1].posterior, mean=weeks[-1].estimate)
        background = cycling.following(control, analysis, population, random)
    if isinstance(cycling, Carried):
        for index in reversed(range(len(weeks) - 1)):
            week, later = weeks[index : index + 2]
            smoothed = cycling.smooth(control, week.posterior, later.background, later.posterior, population)
            weeks[index] = replace(week, posterior=smoothed, estimate=week.box.project(smoothed.mean))
    return weeks


def widened(weeks: list[Week], shifted: list[Week]) -> list[Week]:
    """Add an error that all weeks share, given the cycle whose data are off by its standard deviation."""

    def widen(week: Week, other: Week) -> Week:
        move = other.estimate - week.estimate
        covariance = week.posterior.covariance + np.outer(move, move)
        return replace(week, posterior=replace(week.posterior, covariance=covariance))

    return list(map(widen, weeks, shifted))


def _row(result: Result) -> Array:
    """Return a week's row of the journal: the iterations, their order of convergence, and the minimiser."""
    last = np.log([step.stationarity + 1e-300 for step in result.history[-3:]])
    rate = (last[2] - last[1]) / (last[1] - last[0]) if len(last) == 3 and last[1] < last[0] else np.nan
    return np.concatenate([[result.iterations, rate], result.x])


def _analyse(start: pd.Timestamp, cost: WeekCost, row: Array, exact: bool) -> Week:
    """Return a solved week with its Laplace posterior, from the ``exact`` Hessian or the expected one."""
    (iterations, rate) = row[:2]
    x = row[2:].copy()
    box = cost.box
    evaluation = cost(x)
    derivative = evaluation.derivative
    hessian = cost.curvature(x, exact=True)
    free = ~box.active(x, derivative)
    scaled = hessian / np.sqrt(np.abs(np.outer(hessian.diagonal(), hessian.diagonal())))
    if exact and np.linalg.eigvalsh(scaled)[0] > 1e-9:
        covariance = inverse(hessian)
    else:
        # Zeros say that a count is small, which a Gaussian in its logarithm cannot learn. Without this
        # floor, its variance would grow through every week without a case.
        scarce = cost.control.logarithmic * (x < 0) * (np.arange(len(x)) >= cost.control.split)
        covariance = inverse(cost.curvature(x, exact=False) + np.diag(0.25 * scarce))
    # At a bound the cost still slopes, so the Gaussian that matches it there peaks outside the box.
    centre = x - covariance @ derivative if exact else x
    return Week(
        start,
        cost.data,
        cost.background,
        box,
        x,
        Gaussian(centre, covariance),
        int(iterations),
        evaluation.value,
        float(np.linalg.norm(x - box.project(x - derivative))),
        float(rate),
        float(np.linalg.eigvalsh(scaled[np.ix_(free, free)]).min(initial=np.inf)),
    )


def _first_state(control: WeekControl, data: Array, population: float) -> Array:
    """Guess all compartments but the first: the shape of a small settled outbreak, at the reported level."""
    engine = control.engine
    parameters = np.array([p.background for p in engine.model.parameters.values()])
    level = max(data[:, WEEK].sum() / data[:, :WEEK].sum(), 0.5)
    others = np.maximum(engine.settled(parameters, WEEK)[1:] * level, 0.01)
    return others * min(1.0, 0.5 * population / others.sum())
