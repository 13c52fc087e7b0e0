"""Forecasts from a smooth fit: stochastic runs from the posterior of its last day.

The prior that smooths the past well forecasts poorly: real growth fades sooner than real decline, and changes
have heavy tails. So the transmission goes on by a process of its own. Its constants are round numbers near
the best weighted interval score on the tuning countries of the benchmark ``countries`` and on Ecuador.
"""

import numpy as np
import pandas as pd

from lowreg4dvar.assim.counts import draw_counts
from lowreg4dvar.optim.space import Array

from ..dynamics import dynamics, whole_people
from ..feedback import feedback
from ..reporting.weekdays import weekday_factors
from ..reports import WEEK
from .estimate import SmoothFit
from .prior import swing_variance

_RECENT = 3 * WEEK  # days whose mean an erratic series returns to, and whose imports go on
_EVEN = 0.5  # the reports' noise at which the model and their recent mean count alike
_GROWTH_LASTS = 10.0  # days in which log Rt falls by the factor e while Rt is above 1
_DECLINE_LASTS = 24.0  # and while it is below
_ROUGHNESS = 0.125  # of the transmission's logarithm in a day
_OWN_ROUGHNESS = 0.25  # the weight of the fit's roughness, against that, in their geometric mean
_TAILS = 0.4  # the standard deviation of the logarithm of a factor on each member's changes
_SWING_AS_GROWTH = 2 / WEEK  # a swing on the last day is often a trend's start: the daily growth that it adds
_NEW_SWINGS = 0.7  # their size, against the fit's


class _Parameters:
    """The members' parameters. Each that varies departs from its usual value as the fit's prior has it."""

    def __init__(self, fit: SmoothFit, drawn: dict[str, Array], persistence: float | None) -> None:
        declared = fit.model.parameters
        self.varying = fit.options.varying_in(fit.model)
        self._columns = [list(declared).index(name) for name in self.varying]
        self._bounds = np.array([(own.lower, own.upper) for own in declared.values()]).T
        self._logs = drawn["parameters"]
        self._usual = drawn["usual"]
        self.departures = self._logs[:, self._columns] - self._usual
        roughness, memory, inertia = (
            np.array([fit.hyperparameters[f"{name} {what}"] for name in self.varying])
            for what in ("roughness", "memory", "inertia")
        )
        self.roughness = np.tile(roughness, (len(self._logs), 1))
        self._lasting = np.exp(-1 / inertia)
        self._pushes = drawn["slopes"] + self.departures / memory
        self.kept = np.tile(np.exp(-1 / memory), (2, 1))  # in a day, of a departure below 0 and of one above
        self.log_factors = np.zeros_like(self.departures)
        if persistence is not None:
            self.kept[:] = persistence ** (1 / WEEK)
            self._pushes[:] = 0.0

    def calibrate(self, fit: SmoothFit, shrinkage: float, random: np.random.Generator) -> None:
        """Give the transmission the process that forecasts best."""
        own = self.varying.index("transmission")
        factors = np.exp(_TAILS * random.standard_normal(len(self.departures)))
        middle = np.median(self.departures[:, own])
        swing = fit._present.parts["swings"][0][0] if "swings" in fit._present.parts else 0.0
        generation, _ = dynamics(fit.model, fit.scheme).generation_time(np.exp(np.median(self._logs, axis=0)))
        trend = _SWING_AS_GROWTH * generation * swing * (1 - shrinkage)
        self.departures[:, own] = middle + trend + factors * (self.departures[:, own] - middle)
        self.roughness[:, own] = (
            factors * _ROUGHNESS * (self.roughness[:, own] / _ROUGHNESS) ** _OWN_ROUGHNESS
        )
        self.kept[:, own] = np.exp(-1 / _DECLINE_LASTS), np.exp(-1 / _GROWTH_LASTS)

    def advance(self, random: np.random.Generator) -> Array:
        """Go on by a day, and return all parameters at its noon."""
        before = self.departures
        noise = self.roughness * random.standard_normal(before.shape)
        self._pushes = self._lasting * self._pushes + (1 - self._lasting) * noise
        kept = np.where(before > 0, self.kept[1], self.kept[0])
        self.departures = kept * before + np.sqrt(kept) * self._pushes
        logs = self._logs.copy()
        logs[:, self._columns] = self._usual + (before + self.departures) / 2 + self.log_factors
        return np.clip(np.exp(np.minimum(logs, 50)), *self._bounds)


def run_ahead(
    fit: SmoothFit,
    dates: pd.DatetimeIndex,
    members: int,
    persistence: float | None,
    random: np.random.Generator,
) -> tuple[list[Array], list[Array]]:
    """Run an ensemble on from a fit. Return, for each date, the members' reports and mean compartments."""
    engine = dynamics(fit.model, fit.scheme)
    ascertainment = fit.options.ascertainment
    drawn = fit._present.draw(members, random)
    ceiling = np.log(fit.population)
    states = np.exp(np.minimum(drawn["state"], ceiling))
    states = whole_people(states * (fit.population / states.sum(axis=1, keepdims=True)), random)
    observed = list(np.exp(np.minimum(drawn["observed"], ceiling)).T)
    swings = drawn.get("swings", np.zeros((members, 1)))[:, 0]
    weekdays = weekday_factors(drawn.get("weekdays", np.zeros((members, WEEK))))
    recent = _recent_mean(fit, "reported")
    imports = _recent_mean(fit, "imported") if "imported" in fit.states else 0.0

    parameters = _Parameters(fit, drawn, persistence)
    shrinkage = _shrinkage(fit) if persistence is None and not fit.reports.short else 0.0
    strengths = np.zeros_like(parameters.departures)
    if persistence is None and "transmission" in parameters.varying:
        parameters.calibrate(fit, shrinkage, random)
        strengths[:, parameters.varying.index("transmission")] = _feedback(
            fit, random.standard_normal(members)
        )

    reports = []
    means = []
    for date in dates:
        states, moved = engine.advance(states, parameters.advance(random), random)
        if imports:
            arrivals = np.minimum(random.poisson(imports / ascertainment, members), states[:, 0])
            states += np.outer(arrivals, engine.arrival)
        observed = [*observed[1:], engine.observe(states.T, moved.T)]
        parameters.log_factors -= strengths * (ascertainment * observed[-1] / fit.population)[:, None]
        if "swings" in drawn:
            kept = np.exp(-1 / fit.hyperparameters["level memory"])
            size = _NEW_SWINGS * fit.hyperparameters["level roughness"] * np.sqrt(kept)
            swings = kept * swings + size * random.standard_normal(members)
        expected = ascertainment * fit.options.shares[::-1] @ np.array(observed) * np.exp(swings)
        expected *= ((recent + 0.5) / (np.median(expected) + 0.5)) ** shrinkage
        reports.append(
            draw_counts((expected + imports) * weekdays[:, date.weekday()], fit.dispersion, random)
        )
        means.append(states.mean(axis=0))
    return reports, means


def _recent_mean(fit: SmoothFit, column: str) -> float:
    """Return a day's mean count in the last weeks, once all its reports have come."""
    days = fit.states.dropna(subset="reported").iloc[-_RECENT:]
    return float(days[column].mean() / np.mean(days.get("completeness", 1.0)))


def _shrinkage(fit: SmoothFit) -> float:
    """The share of the way, in logarithms, that the forecast moves toward the recent mean of the reports.

    Erratic reports come from queues and backlogs, which the model takes partly for transmission. Their noise
    is measured as the relative variance of a day's report, beyond Poisson's.
    """
    noise = fit.dispersion + swing_variance(fit.hyperparameters)
    return noise / (noise + _EVEN)


def _feedback(fit: SmoothFit, noise: Array) -> Array:
    if not fit.model.observes_flow:
        return 0 * noise
    return feedback(
        fit.parameters["estimate"].xs("transmission", level="name").to_numpy(),
        fit.states["trend"].to_numpy() / fit.population,
        roughness=fit.hyperparameters["transmission roughness"],
        ascertainment=fit.options.ascertainment,
        noise=noise,
    )
