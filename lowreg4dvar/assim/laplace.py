"""The Laplace posterior: the Gaussian about the minimiser whose covariance is ``Γ = (C⁻¹ + F′ᵀ R⁻¹ F′)⁻¹``.

For a linear model it is the exact posterior. It leaves the constraints out, and takes the parameters as
known. Each route computes it in its own way, to a tolerance that has nothing to do with its preconditioner's.
Where memory does not allow that way, it takes longer and is as accurate.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..optim import Space
from ..optim.space import Array
from .control import INITIAL, Control
from .cost import CostAt
from .gaussian import PosteriorCovariance
from .problem import Problem
from .schedule import Schedule
from .spectrum import Spectrum

TOO_MANY_MODES = (
    "choosing what is given as 'auto' needs all the modes that the readings inform, and they do not fit. "
    "Raise the resources' memory, read at fewer places, or give numbers."
)


@dataclass(frozen=True)
class Marginal(PosteriorCovariance):
    """The covariance of one block alone, from that of the whole control."""

    joint: PosteriorCovariance
    control: Control
    name: str = INITIAL

    @property
    def space(self) -> Space:  # type: ignore[override]
        return self.control.initial_space if self.name == INITIAL else Space(comm=self.control.space.comm)

    def apply(self, derivative: Array) -> Array:
        return self._own(self.joint.apply(self.control.join({self.name: derivative})))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        return self._own(self.joint.draw(random, count))

    def variances(self, functionals: Array) -> Array:
        return self.joint.variances(self.control.join({self.name: functionals}))

    def reduction(self, prior: Array) -> Array | None:
        whole = self.joint.reduction(self.control.join({self.name: prior}))
        return None if whole is None else self._own(whole)

    def _own(self, vectors: Array) -> Array:
        return self.control.split(vectors)[self.name]


class Placement(NamedTuple):
    """A new sensor's place, the information that it adds in nats, and the variance of u that it removes."""

    candidate: int
    information: float
    variance: float


class Laplace(ABC):
    """The posterior of a least-squares problem, linearised at one control.

    Attributes:
        complete: whether all modes above the truncation tolerance fit in memory. The checks of the
            hyperparameters and of the sensors need that.
    """

    complete: bool

    def __init__(self, problem: Problem, point: CostAt) -> None:
        self.problem = problem
        self.point = point

    @property
    @abstractmethod
    def joint(self) -> PosteriorCovariance:
        """The covariance of the whole control."""

    @property
    @abstractmethod
    def initial(self) -> PosteriorCovariance:
        """The covariance of the initial state."""

    @abstractmethod
    def variances_at(self, schedule: Schedule) -> Array:
        """Return the variance of each of a schedule's readings, less its noise, after the window too."""

    @abstractmethod
    def observing(self, schedule: Schedule) -> "Laplace":
        """Return the posterior of the control that reaches as far in time as this schedule does."""

    def history_variances(self, name: str, end: Schedule) -> Array | None:
        """Return a history's variance at each level; None if only sampling can find it.

        Args:
            end: has one reading, at the window's end.
        """
        return None

    @abstractmethod
    def spectrum(self) -> Spectrum:
        """Return the modes of the initial state that the readings inform, and the innovation in each."""

    @abstractmethod
    def degrees_of_freedom(self) -> float:
        """Return the degrees of freedom for signal of all blocks together."""

    @abstractmethod
    def left_out(self) -> tuple[Array, Array]:
        """Predict each sensor from the others. Return its whitened errors' squared norm, and their χ².

        The χ² allows for the prediction's own variance too.
        """

    @abstractmethod
    def placements(self, candidates: Schedule, sigma: float, by_variance: bool) -> Iterator[Placement]:
        """Yield the best of the candidates' sensors, each given those before it."""


class Innovations(NamedTuple):
    """Independent combinations of the readings over their sd, and the logarithms of those sd.

    Attributes:
        choices: what the evidence had to choose to compute them.
    """

    whitened: Array
    log_sd: Array
    choices: Any = None


class Evidence(Protocol):
    """The readings' marginal likelihood under one linearisation, as a function of the hyperparameters."""

    #: The trust radius: the factor by which one search may change a length or a correlation time.
    radius: float

    def innovations(self, control: Control, noise: float, like: Innovations | None = None) -> Innovations:
        """Return the innovations under other hyperparameters.

        Args:
            control: has the priors to try.
            noise: multiplies the readings' sigmas.
            like: those from which these are to be subtracted, in a finite difference.
        """

    def holds_for(self, control: Control, noise: float) -> bool:
        """Return whether it is accurate for these priors. If not, one that is made with them will be."""
