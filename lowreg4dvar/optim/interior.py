"""The minimiser of a quadratic model in a box, by Mehrotra's (1992) interior-point method.

Its rounds hardly grow with the mesh, whatever the background. Each finite bound has a *slack*, which tends to
the step's distance from it, and a Lagrange *multiplier*. Both stay positive as their products fall to zero
along the central path.
"""

from typing import NamedTuple

import numpy as np

from .box_quadratic import BoxQuadratic, Trial
from .space import Array

_ROUNDS = 60  # a safeguard; each round usually cuts the duality gap several times over
_CORRECTORS = 2  # Gondzio's, in one round; each costs a solve
_LONG_ENOUGH = 0.8  # a step of this length needs no further corrector
_WORTHWHILE = 1.02  # the factor by which a corrector must lengthen the step
_CENTRED = 10  # a corrector draws each product to within this factor of their mean
_ROUGH = 0.1  # the relative residual of a round's solves
_INSIDE = 0.995  # of the way to where a slack or a multiplier would vanish
_SHIFT = 3.0  # times the mean overshoot is added to each slack at the start


def follow_path(model: BoxQuadratic, start: Trial, tolerance: float) -> Trial:
    """Return a step in the box that nearly minimises the model.

    Args:
        start: the minimiser on some face, which may lie outside the box.
        tolerance: of the step's error, relative to its size in the Hessian's norm.
    """
    path = _Path(model, start)
    for _ in range(_ROUNDS):
        path.advance()
        if path.gap <= tolerance**2 * -path.trial.value:
            inside = model.clipped(path.trial)
            if inside.value - path.trial.value <= tolerance**2 * -inside.value:
                return inside
    return model.clipped(path.trial)


class _Direction(NamedTuple):
    """A Newton direction toward the central path.

    Attributes:
        move: the change of the step.
        image: the Hessian's product with that.
        slack: the change of the slacks.
        multiplier: the change of the multipliers.
        length: the share of the direction that keeps both positive.
    """

    move: Array
    image: Array
    slack: Array
    multiplier: Array
    length: float


class _Path:
    """An iterate near the central path. Its arrays have an entry for each finite bound, lower ones first."""

    def __init__(self, model: BoxQuadratic, start: Trial) -> None:
        self._model = model
        self.trial = start
        self._fixed = model.fixed
        bounds = np.array([model.lower, model.upper])
        upper, self._entries = np.nonzero(np.isfinite(bounds) & ~self._fixed)
        self._signs = 1 - 2 * upper
        self._bounds = bounds[upper, self._entries]
        self._count = model.space.sum(len(upper))
        active = start.sides[self._entries] == -self._signs
        slack = np.abs(self._distances())
        multiplier = active * np.abs(start.slope[self._entries])
        # The start is as far inside as the face's minimiser is wrong.
        overshoot = start.step - np.clip(start.step, model.lower, model.upper)
        pull = self._typical(
            start.slope * (start.sides * start.slope > 0), start.slope * start.sides, model.derivative
        )
        distance = self._typical(overshoot, start.step) or 1.0
        self._slack = slack + _SHIFT * distance
        self._multiplier = multiplier + pull * np.minimum(1, 10 * distance / self._slack)

    def _typical(self, *candidates: Array) -> float:
        """Return the mean size of the nonzero entries, in the first candidate that has any."""
        for values in candidates:
            if count := self._model.count(sizes := np.abs(values[~self._fixed])):
                return float(self._model.space.sum(sizes.sum())) / count
        return 0.0

    @property
    def gap(self) -> float:
        """The duality gap, which bounds how far the value is above the least."""
        return float(self._model.space.pair(self._multiplier, self._slack))

    def _direction(self) -> _Direction:
        """Return Mehrotra's predictor-corrector direction, lengthened by Gondzio's (1996) correctors."""
        slack = self._slack
        multiplier = self._multiplier
        gap = self.gap
        zero = np.zeros_like(self.trial.step)
        guess = self._toward(np.zeros_like(slack), zero, zero)
        left = self._model.space.pair(
            slack + guess.length * guess.slack, multiplier + guess.length * guess.multiplier
        )
        mean = (left / gap) ** 3 * gap / self._count
        products = mean - guess.length * guess.slack * guess.multiplier
        best = self._toward(products, guess.move, guess.image)
        for _ in range(_CORRECTORS):
            if best.length > _LONG_ENOUGH:
                break
            aim = min(1.5 * best.length + 0.2, 1.0)  # a longer step, for which the products are centred
            there = (slack + aim * best.slack) * (multiplier + aim * best.multiplier)
            centred = np.clip(there, mean / _CENTRED, _CENTRED * mean)
            products = products + np.maximum(centred - there, -_CENTRED * mean)
            other = self._toward(products, best.move, best.image)
            if other.length < _WORTHWHILE * best.length:
                break
            best = other
        return best

    def advance(self) -> None:
        """Take one round, all of whose solves share a preconditioner."""
        model = self._model
        slack = self._slack
        multiplier = self._multiplier
        move, image, slack_change, multiplier_change, length = self._direction()
        self._slack = slack + length * slack_change
        self._multiplier = multiplier + length * multiplier_change
        # On an active bound, the slack falls faster than the multiplier (Tapia's indicator).
        closing = self._slack / slack < self._multiplier / multiplier
        nearer = self._slack <= np.abs(model.upper - model.lower)[self._entries] / 2
        sides = np.where(self._fixed, -1, -self._gather(self._signs * (closing & nearer))).astype(np.int8)
        self.trial = model.trial(self.trial.step + length * move, self.trial.slope + length * image, sides)

    def _toward(self, products: Array, move: Array, image: Array) -> _Direction:
        """Return Newton's direction toward these products of slack and multiplier.

        Args:
            move: a guess at the step's change, from which the solve starts.
            image: the Hessian's product with that guess.
        """
        model = self._model
        slack = self._slack
        multiplier = self._multiplier
        barrier = self._gather(multiplier / slack)
        infeasibility = self._distances() - slack
        pushes = self._gather(self._signs * (products - multiplier * infeasibility) / slack)
        rhs = pushes - self.trial.slope - image - barrier * move
        more, its_image = model.solve(rhs, self._fixed, barrier, _ROUGH)
        slack_change = self._signs * (move + more)[self._entries] + infeasibility
        multiplier_change = (products - multiplier * slack_change) / slack - multiplier
        fastest = model.space.max(
            np.maximum(-slack_change / slack, -multiplier_change / multiplier).max(initial=_INSIDE)
        )
        return _Direction(
            move + more, image + its_image, slack_change, multiplier_change, _INSIDE / float(fastest)
        )

    def _distances(self) -> Array:
        """Return the step's distance from each bound, which is negative beyond it."""
        return self._signs * (self.trial.step[self._entries] - self._bounds)

    def _gather(self, values: Array) -> Array:
        """Add up, for each entry of the step, the values that belong to its bounds."""
        return np.bincount(self._entries, values, len(self._fixed))
