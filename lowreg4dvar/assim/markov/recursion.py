"""The tangent-linear model of a small system, as one banded triangular matrix.

Stacking the steps of all times gives a block bidiagonal system. So a tangent or an adjoint sweep is one call
of LAPACK's banded triangular solve, with no loop over time in Python.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...optim.space import Array


class Recursion:
    """The states ``y[t] = steps[t − 1] y[t − 1] + (forcing x)[t]`` as a linear function of the unknowns x.

    The *variables* are the unknowns followed by all states, in order of time. Whatever is local in time is a
    sparse matrix in the variables, although it is dense in the unknowns.

    Attributes:
        steps: the Jacobian of each time step.
        forcing: a row for each entry of each state, the first included, and a column for each unknown.
    """

    def __init__(self, steps: Array, forcing: sparse.csr_array) -> None:
        self.steps = steps
        self.forcing = forcing
        self.width = steps.shape[1]
        self.unknowns = forcing.shape[1]

    def band(self, steps: Array) -> Array:
        """Return the recursion's matrix with these steps, as LAPACK stores a unit triangular band."""
        width = self.width
        rows, columns = np.indices((width, width))
        band = np.zeros((len(steps) + 1, width, 2 * width))
        band[:-1, columns, width + rows - columns] = -steps
        return band.reshape(-1, 2 * width).T

    @cached_property
    def _band(self) -> Array:
        return self.band(self.steps)

    @cached_property
    def _transposed_forcing(self) -> sparse.csc_array:
        return self.forcing.T

    def tangent(self, changes: Array) -> Array:
        """Return the variables that go with a vector of unknowns, or with each row of a batch."""
        states = sweep(self._band, self.forcing @ changes.T)
        return np.concatenate([changes, states.T], axis=-1)

    def adjoint(self, derivative: Array) -> Array:
        """Turn a derivative in the variables into one in the unknowns. It takes batches too."""
        adjoint = sweep(self._band, derivative[..., self.unknowns :].T, backward=True)
        return derivative[..., : self.unknowns] + (self._transposed_forcing @ adjoint).T


def sweep(band: Array, sources: Array, *, backward: bool = False) -> Array:
    """Solve with a ``Recursion.band`` or its transpose, for a vector or for each column of a matrix."""
    if not sources.size:
        return sources
    solution, _ = lapack.dtbtrs(band, sources.reshape(len(sources), -1), "L", "T" if backward else "N", "U")
    return solution.reshape(sources.shape)
