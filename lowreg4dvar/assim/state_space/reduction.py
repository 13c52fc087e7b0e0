"""The reduced model of one observed model, which grows until it is as accurate as its use requires.

A rough reduced model is enough to precondition CG, while posterior variances and the marginal likelihood need
an accurate one. So it starts small and frozen in time. On demand it follows the true tangent-linear steps,
and deepens its basis, as far as the memory allows.
"""

from collections.abc import Iterator
from math import ceil
from weakref import WeakKeyDictionary

import numpy as np

from ...optim.space import Operator
from ..control import Control
from ..dynamics import Dynamics, Trajectory
from ..joint import JointModel
from ..misfit import Misfit
from .basis import Basis
from .reduced_model import Projection, ReducedModel
from .rounds import Rounds

_PURPOSE = "reduced model"
_DEPTH = 6  # vectors for each site at first, with which CG gains a digit or two in each iteration
_SMALL = 48  # coordinates, below which a smaller model saves no time
_LARGE = 2000  # coordinates, beyond which a first model is not worth its cost
_MOST = 5000  # coordinates, beyond which one step of the filter takes seconds
_GROWTH = 1.5  # of the depth in a refinement, so that all earlier ones cost less than the last
_SLIGHT_GROWTH = 1.15  # of the depth, when about one more digit will do


class Reduction:
    """A reduced model that can be refined. It starts with a shallow basis and frozen coefficients.

    Attributes:
        projection: the model's steps and sites in the present basis.
    """

    def __init__(self, dynamics: Dynamics, trajectory: Trajectory, depth: int | None = None) -> None:
        self._dynamics = dynamics
        self._frozen = trajectory.steps(frozen=True)
        self._followed: Trajectory | None = None
        self._rounds: tuple[Misfit, Rounds] | None = None
        self._kept: tuple[Control, Misfit, ReducedModel] | None = None
        self._resolvents: Iterator[Operator] | None = None
        self.basis = Basis(dynamics.schedule.evaluation, self._frozen.free, self._frozen.space)
        sites = dynamics.schedule.evaluation.shape[0]
        depth = depth or int(np.clip(_DEPTH, ceil(_SMALL / sites), max(_LARGE // sites, 2)))
        while depth > 1 and not self._fits(depth, None):
            depth -= 1
        cause = f"model error or drift at {sites:,} places"
        dynamics.budget.require(_PURPOSE, self._bytes(depth, None), cause, "read at fewer")
        self._project(depth, None)

    def follows(self, trajectory: Trajectory) -> bool:
        """Return whether the projected steps are the tangent-linear ones of this run, and not frozen."""
        return (
            self._dynamics.invariant
            or self._followed is trajectory
            or (self._dynamics.linear and self._followed is not None)
        )

    def follow(self, trajectory: Trajectory) -> bool:
        """Project the tangent-linear steps of this run, if memory allows. Return whether they now are."""
        if not self.follows(trajectory) and self._fits(self.basis.depth, trajectory):
            self._project(self.basis.depth, trajectory)
        return self.follows(trajectory)

    def refine(self, trajectory: Trajectory, slightly: bool = False) -> bool:
        """Make the reduced model more accurate for this run, and return whether that was possible.

        Args:
            slightly: about one more digit will do.
        """
        if not self.follows(trajectory):
            return self.follow(trajectory)
        depth = ceil((_SLIGHT_GROWTH if slightly else _GROWTH) * self.basis.depth)
        if self.basis.whole or not self._fits(depth, self._followed):
            return False
        self._project(depth, self._followed)
        return True

    def kept_model(self, control: Control, misfit: Misfit) -> ReducedModel:
        """Return the reduced model with these priors, cached so that solve and posterior share a filter."""
        if self._kept is None or self._kept[0] is not control or self._kept[1] is not misfit:
            self._kept = control, misfit, self.model(control, misfit)
        return self._kept[2]

    def model(self, control: Control, misfit: Misfit, noise: float = 1.0) -> ReducedModel:
        """Return the reduced model with these priors, and with the misfit's errors times ``noise``."""
        if self._rounds is None or self._rounds[0] is not misfit:
            self._rounds = misfit, Rounds(self._dynamics.schedule, misfit)
        terms = [block.reduced(self.projection) for block in control]
        return ReducedModel(self.projection, self._rounds[1], terms, misfit.scaled(noise))

    def _project(self, depth: int, trajectory: Trajectory | None) -> None:
        dynamics = self._dynamics
        dynamics.budget.held[_PURPOSE] = self._bytes(depth, trajectory)
        steps = self._frozen if trajectory is None else trajectory.steps(frozen=False)
        if self._resolvents is None or trajectory is not self._followed:
            self._resolvents = steps.resolvents()
        self._followed = trajectory
        self._kept = None
        vars(self).pop("projection", None)  # its memory is needed for the next
        self.basis.deepen(depth, self._resolvents)
        self.projection = Projection(self.basis.vectors, steps, dynamics.schedule, self._frozen.space)
        extent = "the whole mesh" if self.basis.whole else f"{self.basis.depth} for each site"
        frozen = "" if dynamics.invariant or trajectory else ", frozen"
        dynamics.budget.choices[_PURPOSE] = f"{self.projection.size:,} coordinates, {extent}{frozen}"

    def _fits(self, depth: int, trajectory: Trajectory | None) -> bool:
        room = self._dynamics.budget.free(_PURPOSE)
        return self.basis.size_at(depth) <= _MOST and self._bytes(depth, trajectory) <= room

    def _bytes(self, depth: int, trajectory: Trajectory | None) -> float:
        """Estimate the memory of the basis and its duals, the steps' matrices and the filter's gains."""
        size = self.basis.size_at(depth)
        matrices = len(np.unique(self._frozen.kinds)) if trajectory is None else len(self._dynamics.lengths)
        entries = self._frozen.space.max(len(self._frozen.free))
        return 8.0 * size * (3 * entries + (matrices + 16) * size + 2 * len(self._dynamics.schedule))


_KEPT: WeakKeyDictionary[JointModel, Reduction] = WeakKeyDictionary()


def reduction_of(model: JointModel, trajectory: Trajectory) -> Reduction:
    """Return the model's reduction. Tuning, solving and the posterior share it, as no prior enters it."""
    if model not in _KEPT:
        _KEPT[model] = Reduction(model.dynamics, trajectory)
    return _KEPT[model]
