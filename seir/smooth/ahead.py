"""Forecasts from a smooth fit: the prior's own processes, carried on from the posterior of the last day."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..dynamics import dynamics, whole_people
from ..reports import WEEK, scattered
from .posterior import Posterior
from .prior import swing_variance
from .reporting import weekday_factors

if TYPE_CHECKING:
    from .estimate import SmoothFit

_TINY = 1e-30
_RECENT = 3 * WEEK
_EVEN = 0.5  # the reports' noise at which the model and their recent mean count alike


@dataclass(frozen=True)
class Present:
    """The Gaussian posterior of the logarithms of all that the future depends on.

    Attributes:
        parts: by name, a mean and its rows of the covariance's root.
            ``usual`` is what the varying parameters revert to, and ``slopes`` their last day's change.
    """

    parts: dict[str, tuple[Array, Array]]

    @classmethod
    def of(cls, posterior: Posterior, recent: int, varying: list[str]) -> Self:
        """``recent`` is the number of days whose events may still be reported."""
        point = posterior.point
        course, reporting, run = point.cost.course, point.cost.reporting, point.run
        own, effects = posterior.root[: course.size], posterior.root[course.size :]

        def logarithm(values: Array, tangent: Array) -> tuple[Array, Array]:
            values = np.maximum(values, _TINY)
            return np.log(values), tangent @ own / values[:, None]

        moves = np.zeros((run.parameters.shape[1], course.size))
        moves[list(course.columns)] = course.design[-1] * run.parameters[-1, course.columns, None]
        parts = {
            "state": logarithm(run.path[-1, :-1], run.tangent[-1, :-1]),
            "observed": logarithm(run.path[-recent:, -1], run.tangent[-recent:, -1]),
            "parameters": logarithm(run.parameters[-1], moves),
        }
        slopes = np.diff(course.design[-2:, [list(course.bases).index(name) for name in varying]], axis=0)[0]
        parts["slopes"] = slopes @ point.x[: course.size], slopes @ own
        if reporting.weekdays.size:
            parts["weekdays"] = point.effects[:WEEK], effects[:WEEK]
        if reporting.level.size:
            parts["level"] = point.effects[-1:], effects[-1:]
        lasts = [course.slices[name].stop - 1 for name in varying]
        usual = np.zeros((len(lasts), len(point.x)))
        usual[:, point.cost.held] = posterior.mean_root[lasts]
        return cls(parts | {"usual": (point.cost.prior.mean[lasts], usual)})

    def draw(self, count: int, random: np.random.Generator) -> dict[str, Array]:
        """In opposite pairs, which steadies the median.

        A Gaussian in the logarithm cannot learn from zeros that a count is small. So above its mean a count
        is Gaussian in its square root, which is the same to first order.
        """
        half = random.standard_normal(((count + 1) // 2, self.parts["state"][1].shape[1]))
        white = np.vstack([half, -half])[:count]
        moves = {name: white @ root.T for name, (_, root) in self.parts.items()}
        for name in ("state", "observed"):
            moves[name] = np.minimum(moves[name], 0) + 2 * np.log1p(np.maximum(moves[name], 0) / 2)
        return {name: mean + moves[name] for name, (mean, _) in self.parts.items()}


def run_ahead(
    fit: "SmoothFit",
    dates: pd.DatetimeIndex,
    members: int,
    persistence: float | None,
    random: np.random.Generator,
) -> tuple[list[Array], list[Array]]:
    """For each date, the members' reports and their mean compartments."""
    engine, names, settings = dynamics(fit.model, fit.scheme), list(fit.model.parameters), fit.settings
    drawn, ceiling = fit._present.draw(members, random), np.log(fit.population)
    states = np.exp(np.minimum(drawn["state"], ceiling))
    states = whole_people(states * (fit.population / states.sum(axis=1, keepdims=True)), random)
    observed = list(np.exp(np.minimum(drawn["observed"], ceiling)).T)
    logs, level = drawn["parameters"], drawn.get("level", np.zeros((members, 1)))[:, 0]
    weekdays = weekday_factors(drawn.get("weekdays", np.zeros((members, WEEK))))
    lower, upper = np.array([(p.lower, p.upper) for p in fit.model.parameters.values()]).T
    shares, reports, means = fit.options.ascertainment * fit.options.shares[::-1], [], []
    recent = fit.states["reported"].dropna().iloc[-_RECENT:].mean()
    doubt = _doubt(fit) if persistence is None else 0.0
    varying, usual = fit.options.varying_in(fit.model), drawn["usual"]
    columns = [names.index(name) for name in varying]
    roughness, memory, inertia = (
        np.array([settings[f"{name} {what}"] for name in varying])
        for what in ("roughness", "memory", "inertia")
    )
    kept, lasting = np.exp(-1 / memory), np.exp(-1 / inertia)
    pushes = drawn["slopes"] + (logs[:, columns] - usual) / memory
    if persistence is not None:
        kept, pushes = persistence ** (1 / WEEK), 0 * pushes
    for date in dates:
        before = logs.copy()
        pushes = lasting * pushes + (1 - lasting) * roughness * random.standard_normal(pushes.shape)
        logs[:, columns] = usual + kept * (logs[:, columns] - usual) + np.sqrt(kept) * pushes
        if fit.options.swings:
            level = _wander(level, np.exp(-1 / settings["level memory"]), settings["level roughness"], random)
        states, moved = engine.advance(states, np.clip(np.exp((before + logs) / 2), lower, upper), random)
        observed = [*observed[1:], engine.observe(states.T, moved.T)]
        expected = shares @ np.array(observed) * np.exp(level)
        expected *= weekdays[:, date.weekday()] * ((recent + 0.1) / (np.median(expected) + 0.1)) ** doubt
        reports.append(scattered(expected, fit.dispersion, random))
        means.append(states.mean(axis=0))
    return reports, means


def _doubt(fit: "SmoothFit") -> float:
    """The share of the way, in logarithms, that the forecast moves toward the recent mean of the reports.

    Erratic reports come from queues and backlogs, which the model takes partly for transmission. Their noise
    is measured as the relative variance of a day's report, beyond Poisson's.
    """
    noise = fit.dispersion + swing_variance(fit.settings)
    return noise / (noise + _EVEN)


def _wander(values: Array, kept: float, roughness: float, random: np.random.Generator) -> Array:
    """A day of an Ornstein-Uhlenbeck process about 0."""
    return kept * values + roughness * np.sqrt(kept) * random.standard_normal(len(values))
