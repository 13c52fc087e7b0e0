"""How one week's analysis becomes the next week's background.

``Published`` follows section 5.2.6 of Castro (2025). ``Carried`` is an extended Kalman filter from week to
week, with a smoother. ``fit`` calls their methods, and a user only chooses between them.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from lowreg4dvar.optim.space import Array

from ..posterior import Gaussian, inverse
from ..reports import WEEK
from .window import WeekControl

#: The parameter of ``SEIUR`` that parts new infections into reported and unreported ones: the thesis's α.
REPORTED_SHARE = "reported"
#: An error in the susceptible share below this changes Rt by less than a weekly fit can resolve.
NEGLIGIBLE_SHARE = 0.05


@dataclass(frozen=True)
class Published:
    """The weekly cycle of Castro (2025), in which the estimate carries over and its uncertainty does not.

    The parameters' background covariance B comes from their published intervals (5.25). That of the initial
    state, Q₀, is the covariance of an ensemble that ran through the last week from perturbed states (5.26).

    Attributes:
        spread: the standard deviation of those perturbations, relative to the state.
        members: the size of that ensemble.
        reset: whether all parameters return to their published background each week. Those values imply an
            Rt near 3, so a long fit then explains a steady epidemic by an immunity that nothing supports.
        anchored: whether the cycle keeps to the infections that its reports imply. They do not inform the
            reported share α, so noise can send it to its lower bound. Each report then stands for fifty
            infections, and within months the model runs out of susceptibles. An anchored cycle estimates α
            as before, but counts the removed as if α were at its background, and does not perturb that
            count. It also raises α between weeks, if over 5% of the population would else be infected at
            once. ``False`` gives the cycle as it is printed.
    """

    spread: float = 0.2
    members: int = 80
    reset: bool = False
    anchored: bool = field(default=True, repr=False)  # checkpoints rest on the repr of release 0.1
    logarithmic: ClassVar[bool] = False

    def first(self, control: WeekControl, state: Array) -> Gaussian:
        """Return the first week's background, about a first guess of the ``state``.

        The weekly method calls this and ``following``. A program only passes the object to ``fit``.

        Args:
            control: the layout of a week's unknowns, which are the free parameters and the initial
                compartments.
            state: the first guess of those compartments, in people.

        Returns:
            The mean and the covariance of the unknowns.
        """
        return self._joint(control, None, state, np.diag(state**2))

    def following(
        self, control: WeekControl, analysis: Gaussian, population: float, random: np.random.Generator
    ) -> Gaussian:
        """Return the next week's background, as a mean and a covariance, from this week's analysis.

        Args:
            control: the layout of a week's unknowns, which are the free parameters and the initial
                compartments.
            analysis: their posterior in this week.
            population: the number of people in the region.
            random: draws the ensemble's perturbations.
        """
        split = control.split
        ensemble = np.tile(analysis.mean, (self.members + 1, 1))  # the first row stays unperturbed
        factors = np.abs(random.normal(1, self.spread, ensemble[1:, split:].shape))
        if self.anchored:
            factors[:, ~np.isin(control.names[split:], control.engine.model.infected)] = 1.0
        ensemble[1:, split:] *= factors
        ensemble[:, split:] /= np.maximum(ensemble[:, split:].sum(axis=1, keepdims=True) / population, 1)
        if self.anchored and _has_unreported(control):
            ensemble = _with_few_hidden(
                control, _removed_as_reported(control, ensemble, population), population
            )
        else:
            ensemble = control.following(ensemble, population)
        state, *members = ensemble[:, split:]
        parameters = None if self.reset else ensemble[0, :split]
        return self._joint(control, parameters, state, np.cov(members, rowvar=False))

    @staticmethod
    def _joint(control: WeekControl, values: Array | None, state: Array, covariance: Array) -> Gaussian:
        """Join B and Q₀. A week lines the members up along one mode, so Q₀ gains each count's variance."""
        parameters = control.parameters.values()
        joint = np.diag(np.append([p.error**2 for p in parameters], state + 1))
        joint[control.split :, control.split :] += covariance
        return Gaussian(
            np.append([p.background for p in parameters] if values is None else values, state), joint
        )


def _has_unreported(control: WeekControl) -> bool:
    """Return whether the model is ``SEIUR`` or a variant of it, with a free reported share."""
    flows = {flow.name for flow in control.engine.model.flows}
    return REPORTED_SHARE in control.names and {"E->Ir", "E->Iu", "Ir->R", "Iu->R"} <= flows


def _removed_as_reported(control: WeekControl, ensemble: Array, population: float) -> Array:
    """Return the controls a week later, with the unreported removals that the background's α implies."""
    engine = control.engine
    states, parameters = control.unpack(ensemble, population)
    totals = np.zeros((len(ensemble), len(engine.model.flows)))
    for _ in range(WEEK):
        states, moved = engine.advance(states, parameters)
        totals += moved
    flows = dict(zip((flow.name for flow in engine.model.flows), totals.T, strict=True))
    share = control.parameters[REPORTED_SHARE].background
    correction = flows["Ir->R"] * (1 - share) / share - flows["Iu->R"]

    later = control.following(ensemble, population)
    removed = control.names.index("R")
    later[:, removed] += np.clip(correction, -later[:, removed], states[:, 0])  # within the people there are
    return later


def _with_few_hidden(control: WeekControl, ensemble: Array, population: float) -> Array:
    """Return the controls with α raised toward its background, until the infected are a negligible share.

    That leaves alone what the reports inform: Ir, the flow α E / ζ into it, and Rt. The transmission keeps Rt
    as far as its bounds allow.
    """
    share, exposed, reported, unreported = map(control.names.index, [REPORTED_SHARE, "E", "Ir", "Iu"])
    fitted = ensemble[0, share]
    infected = ensemble[0, [exposed, reported, unreported]].sum() / population
    target = min(fitted * infected / NEGLIGIBLE_SHARE, control.parameters[REPORTED_SHARE].background)
    if target <= fitted:
        return ensemble
    moved = ensemble.copy()
    moved[:, share] = target
    moved[:, exposed] *= fitted / target
    moved[:, unreported] = np.minimum(ensemble[:, reported] * (1 - target) / target, ensemble[:, unreported])
    if transmission := control.parameters.get("transmission"):
        both = control.unpack(np.array([ensemble[0], moved[0]]), population)
        before, after = control.engine.reproduction(*both, depleted=False)
        column = control.names.index("transmission")
        moved[:, column] = np.clip(moved[:, column] * before / after, transmission.lower, transmission.upper)
    return moved


@dataclass(frozen=True)
class Carried:
    """The weekly cycle in which the whole posterior carries over, in logarithms.

    Between weeks, each parameter drifts as its model declares.

    A pass backward (Rauch, Tung and Striebel 1965) then lets later reports inform earlier weeks, which
    matters because a change in transmission shows only after the latent period.

    Attributes:
        level: the standard deviation of a week's relative change in all the infected that transmission
            does not explain, as from travel or a change in testing.
    """

    level: float = 0.1
    logarithmic: ClassVar[bool] = True

    def first(self, control: WeekControl, state: Array) -> Gaussian:
        """Return the first week's background, about a first guess of the ``state``.

        The weekly method calls this, ``following`` and ``smooth``. A program only passes the object to
        ``fit``.

        Args:
            control: the layout of a week's unknowns, which are the free parameters and the initial
                compartments.
            state: the first guess of those compartments, in people.

        Returns:
            The mean and the covariance of the unknowns' logarithms.
        """
        parameters = control.parameters.values()
        variances = np.append(
            [(p.error / p.background) ** 2 for p in parameters], np.full(len(state), 0.5**2)
        )
        mean = np.log(np.append([p.background for p in parameters], state))
        return Gaussian(mean, np.diag(variances) + 2.0**2 * self._together(control))

    def following(
        self, control: WeekControl, analysis: Gaussian, population: float, random: np.random.Generator
    ) -> Gaussian:
        """Return the next week's background: the linearised forecast, plus the drift and the noise.

        Args:
            control: the layout of a week's unknowns, which are the free parameters and the initial
                compartments.
            analysis: the posterior of their logarithms in this week, as a mean and a covariance.
            population: the number of people in the region.
            random: is not used, since this cycle draws nothing.
        """
        mean = control.following(analysis.mean[None], population)[0]
        slopes = control.slopes(analysis.mean, population)
        chance = 1 / (np.exp(mean[control.split :]) + 0.25)  # a small count's own relative variance
        noise = np.diag(np.append([p.drift**2 + 1e-8 for p in control.parameters.values()], chance))
        return Gaussian(
            mean, slopes @ analysis.covariance @ slopes.T + noise + self.level**2 * self._together(control)
        )

    @staticmethod
    def _together(control: WeekControl) -> Array:
        """Return the covariance of a unit error that the logarithms of all the infected share."""
        infected = np.isin(control.names, control.engine.model.infected)
        return 1.0 * np.outer(infected, infected)

    @staticmethod
    def smooth(
        control: WeekControl, analysis: Gaussian, forecast: Gaussian, later: Gaussian, population: float
    ) -> Gaussian:
        """Return a week's posterior given the later reports too, by one Rauch-Tung-Striebel step.

        Args:
            control: the layout of a week's unknowns, which are the free parameters and the initial
                compartments.
            analysis: their posterior in this week, given the reports up to its end.
            forecast: the background that followed from it for the next week.
            later: the next week's posterior, given all reports.
            population: the number of people in the region.
        """
        gain = (
            analysis.covariance @ control.slopes(analysis.mean, population).T @ inverse(forecast.covariance)
        )
        covariance = analysis.covariance + gain @ (later.covariance - forecast.covariance) @ gain.T
        return Gaussian(analysis.mean + gain @ (later.mean - forecast.mean), (covariance + covariance.T) / 2)
