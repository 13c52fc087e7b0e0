"""The minimiser of a quadratic model in a box, by Mehrotra's (1992) interior-point method.

Its rounds hardly grow with the mesh, whatever the background. Each finite bound has a *slack*, which tends
to the step's distance from it, and a *force*, its multiplier. Both stay positive as their products fall.
"""

import numpy as np

from .box_quadratic import BoxQuadratic, Trial
from .space import Array
import os
DEBUG=os.environ.get("DBG")
_ROUNDS = 60
_ROUGH = float(os.environ.get("IROUGH",1e-2))  # the relative residual of a round's solves
_INSIDE = 0.995  # of the way to where a slack or a force would vanish
_SHIFT = float(os.environ.get("SHIFT",0.3))  # of the mean slack and force, added to each at the start


def follow_path(model: BoxQuadratic, start: Trial, tolerance: float) -> Trial:
    """A feasible step, from the minimiser on some face. ``tolerance`` is relative, in the Hessian's norm."""
    path = _Path(model, start)
    for _ in range(_ROUNDS):
        path.advance()
        if DEBUG: print("   ipm", path.gap, path.trial.value, path.left, model.count(path.trial.sides))
        if path.gap <= tolerance**2 * -path.trial.value:
            inside = model.clipped(path.trial)
            if inside.value - path.trial.value <= tolerance**2 * -inside.value:
                return inside
    return model.clipped(path.trial)


class _Path:
    """Its arrays have an entry for each finite bound: the lower ones, and then the upper."""

    def __init__(self, model: BoxQuadratic, start: Trial) -> None:
        self._model, self.trial, self._fixed = model, start, model.fixed
        bounds = np.array([model.lower, model.upper])
        upper, self._entries = np.nonzero(np.isfinite(bounds) & ~self._fixed)
        self._signs, self._bounds = 1 - 2 * upper, bounds[upper, self._entries]
        self._count = model.space.sum(len(upper))
        held = start.sides[self._entries] == -self._signs
        slack, force = np.abs(self._distances()), held * np.abs(start.slope[self._entries])
        reach, pull = self._typical(start.step), self._typical(start.slope * (start.sides != 0))
        reach = self._typical(start.step - np.clip(start.step, model.lower, model.upper), 0) or reach
        pull = self._typical(start.slope * (start.sides*start.slope > 0), 0) or pull or self._typical(model.derivative)
        reach = reach or abs(start.value) / (pull * self._count)
        self._slack = slack + _SHIFT * reach
        self._force = force + _SHIFT * pull * np.minimum(1, 10 * reach / self._slack)
        self.left = 1.0

    def _typical(self, values: Array, _=0) -> float:
        sizes = np.abs(values[~self._fixed])
        return float(self._model.space.sum(sizes.sum())) / max(self._model.count(sizes), 1)

    @property
    def gap(self) -> float:
        """How far the value may be above the least."""
        return float(self._model.space.pair(self._force, self._slack))

    def advance(self) -> None:
        model, slack, force, gap = self._model, self._slack, self._force, self.gap
        barrier = self._gather(force / slack)
        move, image = np.zeros((2, len(barrier)))
        misfit, products = self._distances() - slack, np.zeros_like(slack)
        for corrector in (False, True):
            pushes = self._gather(self._signs * (products - force * misfit) / slack)
            rhs = pushes - self.trial.slope - image - barrier * move
            more, its_image = model.solve(rhs, self._fixed, barrier, _ROUGH)
            move, image = move + more, image + its_image
            widening = self._signs * move[self._entries] + misfit
            growth = (products - force * widening) / slack - force
            fastest = max(np.max(-widening / slack, initial=0.0), np.max(-growth / force, initial=0.0))
            length = _INSIDE / max(float(model.space.max(fastest)), _INSIDE)
            self._slack, self._force = slack + length * widening, force + length * growth
            if not corrector:
                products = (self.gap / gap) ** 3 * gap / self._count - length * widening * growth
        self.left *= 1 - length
        # On a bound that holds, the slack falls faster than the force (Tapia's indicator).
        closing = self._slack / slack < self._force / force
        nearer = self._slack <= np.abs(model.upper - model.lower)[self._entries] / 2
        sides = np.where(self._fixed, -1, -self._gather(self._signs * (closing & nearer))).astype(np.int8)
        self.trial = model.trial(self.trial.step + length * move, self.trial.slope + length * image, sides)

    def _distances(self) -> Array:
        return self._signs * (self.trial.step[self._entries] - self._bounds)

    def _gather(self, values: Array) -> Array:
        return np.bincount(self._entries, values, len(self._fixed))
