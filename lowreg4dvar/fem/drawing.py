"""Draws from a background with the consistent mass matrix, as an ensemble needs them.

A covariance's own ``colour`` lumps that matrix. It serves a preconditioner, but at the nodes of an ``L2``
field it gives far too little variance.
"""

import numpy as np
from numpy.polynomial import Chebyshev

from ..assim import Covariance
from ..optim.space import Array
from .backgrounds import L2, Background
from .control import Control

# On any mesh, a mass matrix scaled to a unit diagonal has its eigenvalues within those of its elements
# (Wathen 1987): from 1/8 to 4.4 at degrees 1 and 2. On this interval the root is good to 0.1%.
_LOW, _HIGH = 0.1, 6.0
_ROOT = Chebyshev.interpolate(np.sqrt, 20, [_LOW, _HIGH]).coef


class Drawable:
    """A background's covariance, whose ``colour`` has that covariance and not only roughly."""

    def __init__(self, background: Background, covariance: Covariance, control: Control) -> None:
        self.apply, self.solve, self.shifted = covariance.apply, covariance.solve, covariance.shifted
        self._background, self._lumped_colour, self._control = background, covariance.colour, control
        self._scale = np.sqrt(control.mass.diagonal())

    def colour(self, noise: Array) -> Array:
        load = self._white_load(noise)
        if isinstance(self._background, L2):
            return self.apply(load) / self._background.sigma
        return self._lumped_colour(load / np.sqrt(self._control.lumped_mass))

    def _white_load(self, noise: Array) -> Array:
        """A derivative whose covariance is the mass matrix, by Chebyshev's recurrence."""

        def centred(vectors: Array) -> Array:
            scaled = self._control.mass.apply(vectors / self._scale) / self._scale
            return (2 * scaled - (_HIGH + _LOW) * vectors) / (_HIGH - _LOW)

        previous, term = noise, centred(noise)
        root = _ROOT[0] * previous + _ROOT[1] * term
        for coefficient in _ROOT[2:]:
            previous, term = term, 2 * centred(term) - previous
            root += coefficient * term
        return root * self._scale
