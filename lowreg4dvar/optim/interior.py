"""The minimiser of a quadratic model in a box, by Mehrotra's (1992) interior-point method.

Its rounds hardly grow with the mesh, whatever the background. Each finite bound has a *slack*, which tends
to the step's distance from it, and a *force*, its multiplier. Both stay positive as their products fall.
"""

from typing import NamedTuple

import numpy as np

from .box_quadratic import BoxQuadratic, Trial
from .space import Array

_ROUNDS, _CORRECTORS = 60, 2
_ROUGH = 0.1  # the relative residual of a round's solves
_INSIDE = 0.995  # of the way to where a slack or a force would vanish
_SHIFT = 3.0  # times the mean overshoot is added to each slack at the start


def follow_path(model: BoxQuadratic, start: Trial, tolerance: float) -> Trial:
    """A feasible step, from the minimiser on some face. ``tolerance`` is relative, in the Hessian's norm."""
    path = _Path(model, start)
    for _ in range(_ROUNDS):
        path.advance()
        if path.gap <= tolerance**2 * -path.trial.value:
            inside = model.clipped(path.trial)
            if inside.value - path.trial.value <= tolerance**2 * -inside.value:
                return inside
    return model.clipped(path.trial)


class _Direction(NamedTuple):
    """The step's change and the Hessian's product with it, the slacks' and the forces', and how far to go."""

    move: Array
    image: Array
    widening: Array
    growth: Array
    length: float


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
        # The start is as far inside as the face's minimiser is wrong.
        overshoot = start.step - np.clip(start.step, model.lower, model.upper)
        pull = self._typical(
            start.slope * (start.sides * start.slope > 0), start.slope * start.sides, model.derivative
        )
        reach = self._typical(overshoot, start.step) or 1.0
        self._slack = slack + _SHIFT * reach
        self._force = force + pull * np.minimum(1, 10 * reach / self._slack)

    def _typical(self, *candidates: Array) -> float:
        """The mean size of the nonzero entries, of the first that has any."""
        for values in candidates:
            if count := self._model.count(sizes := np.abs(values[~self._fixed])):
                return float(self._model.space.sum(sizes.sum())) / count
        return 0.0

    @property
    def gap(self) -> float:
        """How far the value may be above the least."""
        return float(self._model.space.pair(self._force, self._slack))

    def advance(self) -> None:
        """One preconditioner serves a predictor, its corrector, and Gondzio's (1996) that lengthen it."""
        model, slack, force, gap = self._model, self._slack, self._force, self.gap
        zero = np.zeros_like(self.trial.step)
        guess = self._toward(np.zeros_like(slack), zero, zero)
        left = model.space.pair(slack + guess.length * guess.widening, force + guess.length * guess.growth)
        mean = (left / gap) ** 3 * gap / self._count
        products = mean - guess.length * guess.widening * guess.growth
        best = self._toward(products, guess.move, guess.image)
        for _ in range(_CORRECTORS):
            if best.length > 0.8:
                break
            hope = min(1.5 * best.length + 0.2, 1.0)
            there = (slack + hope * best.widening) * (force + hope * best.growth)
            products = products + np.maximum(np.clip(there, mean / 10, 10 * mean) - there, -10 * mean)
            other = self._toward(products, best.move, best.image)
            if other.length < 1.02 * best.length:
                break
            best = other
        move, image, widening, growth, length = best
        self._slack, self._force = slack + length * widening, force + length * growth
        # On a bound that holds, the slack falls faster than the force (Tapia's indicator).
        closing = self._slack / slack < self._force / force
        nearer = self._slack <= np.abs(model.upper - model.lower)[self._entries] / 2
        sides = np.where(self._fixed, -1, -self._gather(self._signs * (closing & nearer))).astype(np.int8)
        self.trial = model.trial(self.trial.step + length * move, self.trial.slope + length * image, sides)

    def _toward(self, products: Array, move: Array, image: Array) -> _Direction:
        """Newton's direction for these products of slack and force, from a guess and its image."""
        model, slack, force = self._model, self._slack, self._force
        barrier, misfit = self._gather(force / slack), self._distances() - slack
        pushes = self._gather(self._signs * (products - force * misfit) / slack)
        rhs = pushes - self.trial.slope - image - barrier * move
        more, its_image = model.solve(rhs, self._fixed, barrier, _ROUGH)
        widening = self._signs * (move + more)[self._entries] + misfit
        growth = (products - force * widening) / slack - force
        fastest = model.space.max(np.maximum(-widening / slack, -growth / force).max(initial=_INSIDE))
        return _Direction(move + more, image + its_image, widening, growth, _INSIDE / float(fastest))

    def _distances(self) -> Array:
        return self._signs * (self.trial.step[self._entries] - self._bounds)

    def _gather(self, values: Array) -> Array:
        return np.bincount(self._entries, values, len(self._fixed))
