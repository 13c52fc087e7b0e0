"""The Tikhonov weight by the discrepancy principle and by the L-curve, from a sweep of fits.

Both rules need the fit at many weights. Each fit starts from the one at the nearest weight, so it takes few
steps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim import Result
from lowreg4dvar.optim.solver import Solver
from lowreg4dvar.optim.space import Array

from .cost import Cost, Point

WEIGHT = "weight"
_RATIO = 10**0.5  # between the weights of a sweep
_STEPS = 25  # in a search for the discrepancy, which so spans twelve orders of magnitude


class Sweep:
    """Fits of one cost at several weights. Each starts from the nearest that has been made."""

    def __init__(self, cost: Cost, start: Array, solver: Solver | None = None) -> None:
        self._cost = cost
        self._start = start
        self._solver = solver
        self.results: dict[float, Result] = {}

    def at(self, weight: float) -> Result:
        """Return the fit at this weight."""
        if weight not in self.results:
            nearest = min(self.results, key=lambda known: abs(np.log(known / weight)), default=None)
            cost = replace(self._cost, prior=self._cost.prior.having({WEIGHT: weight}))
            self.results[weight] = cost.solve(
                self._start if nearest is None else self.results[nearest].x, self._solver
            )
        return self.results[weight]

    def norms(self, weight: float) -> tuple[float, float]:
        """Return a fit's residual norm in units of the noise, and its H¹ distance from the background."""
        point = self.at(weight).evaluation
        assert isinstance(point, Point)
        departure = point.x - self._cost.prior.mean
        departure[self._cost.forward.size - 1] = 0.0  # the outbreak's size is no part of the curves
        distance = departure @ point.cost.prior.covariance.solve(departure) / weight
        return float(np.sqrt(2 * point.misfit)), float(np.sqrt(distance))

    def _ladder(self, ratio: float, steps: int = _STEPS) -> Iterator[float]:
        return (self._cost.prior.hyperparameters[WEIGHT] * ratio**step for step in range(steps))

    def discrepancy(self) -> Result:
        """Return the fit whose residual is as large as the noise (Morozov's discrepancy principle)."""
        goal = np.sqrt(len(self._cost.noise.values))
        before = self._cost.prior.hyperparameters[WEIGHT]
        loose = self.norms(before)[0] > goal
        for weight in self._ladder(1 / _RATIO if loose else _RATIO):
            if (self.norms(weight)[0] > goal) != loose:
                root = brentq(
                    lambda log: self.norms(np.exp(log))[0] - goal, *np.log([before, weight]), xtol=0.01
                )
                return self.at(np.exp(root))
            before = weight
        if loose:
            raise InputError(
                f"no weight brings the residual down to sigma: it stays {self.norms(before)[0] / goal:.2f} "
                "times as large. Raise sigma, shorten the spacing, or choose the weight by 'evidence'."
            )
        return self.at(before)  # the background itself fits within the noise

    def corner(self) -> Result:
        """Return the fit at the L-curve's corner, where the two norms' logarithms bend most (Hansen 1992).

        Where the fit has stopped changing, the curve shrinks to a point and its curvature means nothing. So
        the bend is measured on points that are evenly spaced along it.
        """
        weights = np.unique([*self._ladder(1 / _RATIO, 13), *self._ladder(_RATIO, 9)])
        for weight in sorted(weights, key=lambda own: abs(np.log(own / weights[12]))):
            self.at(weight)
        curve = np.log(np.array([self.norms(weight) for weight in weights]) + 1e-300)
        along = np.append(0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))
        even = np.linspace(0, along[-1], 60)
        across, up = (np.diff(np.interp(even, along, side)) for side in curve.T)
        turn = np.convolve(np.diff(np.arctan2(up, across)), [1, 2, 3, 2, 1], "same")
        return self.at(float(np.exp(np.interp(even[1 + turn.argmax()], along, np.log(weights)))))
