"""How one week's analysis becomes the next week's background."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lowreg4dvar.optim.space import Array

from ..posterior import Gaussian, inverse
from .window import Control


@dataclass(frozen=True)
class Published:
    """The thesis's cycle, in which the estimate carries over, and its uncertainty does not.

    B comes from the parameters' published intervals (5.25). Q₀ is the spread of an ensemble that ran
    through the last week from perturbed initial states (5.26).

    Attributes:
        spread: of those perturbations, relative to the state.
        reset: each week the parameters' background returns to its published value. Those values imply an
            Rt near 3, so a long fit then explains a steady epidemic by an immunity that nothing supports.
    """

    spread: float = 0.2
    members: int = 80
    reset: bool = False
    logarithmic: ClassVar[bool] = False

    def first(self, control: Control, state: Array) -> Gaussian:
        """For ``fit``: the first week's background."""
        return self._joint(control, None, state, np.diag(state**2))

    def following(
        self, control: Control, analysis: Gaussian, population: float, random: np.random.Generator
    ) -> Gaussian:
        """For ``fit``: the next week's background."""
        split, ensemble = control.split, np.tile(analysis.mean, (self.members + 1, 1))
        ensemble[1:, split:] *= np.abs(random.normal(1, self.spread, ensemble[1:, split:].shape))
        ensemble[:, split:] /= np.maximum(ensemble[:, split:].sum(axis=1, keepdims=True) / population, 1)
        state, *members = control.following(ensemble, population)[:, split:]
        parameters = None if self.reset else analysis.mean[:split]
        return self._joint(control, parameters, state, np.cov(members, rowvar=False))

    @staticmethod
    def _joint(control: Control, values: Array | None, state: Array, covariance: Array) -> Gaussian:
        """A week lines the members up along one mode, so a count's own variance keeps Q₀ invertible."""
        parameters = control.parameters.values()
        joint = np.diag(np.append([p.error**2 for p in parameters], state + 1))
        joint[control.split :, control.split :] += covariance
        return Gaussian(
            np.append([p.background for p in parameters] if values is None else values, state), joint
        )


@dataclass(frozen=True)
class Carried:
    """The whole posterior carries over, in logarithms, and each parameter drifts as its model declares.

    A pass backward (Rauch, Tung and Striebel 1965) then lets later reports inform earlier weeks, which
    matters because a change in transmission shows only after the latent period.

    Attributes:
        level: the standard deviation of a week's relative change in all the infected that transmission
            does not explain, as from travel or a change in testing.
    """

    level: float = 0.1
    logarithmic: ClassVar[bool] = True

    def first(self, control: Control, state: Array) -> Gaussian:
        """For ``fit``: the first week's background."""
        parameters = control.parameters.values()
        variances = np.append(
            [(p.error / p.background) ** 2 for p in parameters], np.full(len(state), 0.5**2)
        )
        mean = np.log(np.append([p.background for p in parameters], state))
        return Gaussian(mean, np.diag(variances) + 2.0**2 * self._together(control))

    def following(
        self, control: Control, analysis: Gaussian, population: float, random: np.random.Generator
    ) -> Gaussian:
        """For ``fit``: the next week's background."""
        mean, slopes = (
            control.following(analysis.mean[None], population)[0],
            control.slopes(analysis.mean, population),
        )
        chance = 1 / (np.exp(mean[control.split :]) + 0.25)  # a small count's own relative variance
        noise = np.diag(np.append([p.drift**2 + 1e-8 for p in control.parameters.values()], chance))
        return Gaussian(
            mean, slopes @ analysis.covariance @ slopes.T + noise + self.level**2 * self._together(control)
        )

    @staticmethod
    def _together(control: Control) -> Array:
        infected = np.isin(control.names, control.engine.model.infected)
        return 1.0 * np.outer(infected, infected)

    @staticmethod
    def smooth(
        control: Control, analysis: Gaussian, forecast: Gaussian, later: Gaussian, population: float
    ) -> Gaussian:
        """Correct a week's ``analysis`` by how the next week came to differ from its ``forecast``."""
        gain = (
            analysis.covariance @ control.slopes(analysis.mean, population).T @ inverse(forecast.covariance)
        )
        covariance = analysis.covariance + gain @ (later.covariance - forecast.covariance) @ gain.T
        return Gaussian(analysis.mean + gain @ (later.mean - forecast.mean), (covariance + covariance.T) / 2)
