"""Covariances that a user gives, as a matrix or as operators, and the checks on them.

A wrong covariance gives no error of its own, only a wrong estimate. So each is tried on a random vector
first, for its size, its sign, and whether ``solve`` undoes ``apply``.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...inputs.errors import InputError
from ...optim.space import Array, Operator
from ..covariance import Covariance
from .layout import Layout, as_numbers

_INVERSE_ERROR = 1e-10  # the squared relative error of ``solve``, which allows for an iterative one
_ROUNDING = 1e-12  # in the eigenvalues of a correlation matrix, relative to the largest


class OperatorCovariance:
    """A covariance B of your own, given as three functions of this rank's vector.

    Args:
        apply: the product with B.
        solve: the product with B⁻¹.
        root: the product with a square matrix C for which ``C Cᵀ = B``. Ensembles are drawn with it.
            The variational methods only precondition with it, so for them a rough one will do.
    """

    def __init__(self, apply: Operator, solve: Operator, root: Operator) -> None:
        if not all(map(callable, (apply, solve, root))):
            raise InputError("apply, solve and root must be functions. Give a matrix as it is, without them.")
        self._apply = apply
        self._solve = solve
        self._root = root

    def apply(self, derivative: Array) -> Array:
        """Multiply a vector, or each row of a batch, by the covariance B."""
        return _by_row(self._apply, derivative)

    def solve(self, vector: Array) -> Array:
        """Multiply a vector, or each row of a batch, by the precision B⁻¹."""
        return _by_row(self._solve, vector)

    def shifted(self, curvature: Array) -> Operator:
        """Return the product with B, as a rough inverse of ``B⁻¹ + diag(curvature)`` for preconditioning."""
        return self.apply

    def colour(self, noise: Array) -> Array:
        """Apply ``root`` to a vector or to each row of a batch. White noise becomes a draw from N(0, B)."""
        return _by_row(self._root, noise)


def _by_row(action: Operator, vectors: Array) -> Array:
    results = np.array([action(row.copy()) for row in np.atleast_2d(vectors)], dtype=float)
    return results.reshape(vectors.shape)


class MatrixCovariance:
    """A dense covariance, whole on every rank. It is factored as correlations, so units do not matter."""

    def __init__(self, name: str, matrix: Array, layout: Layout) -> None:
        self._name = name
        self._matrix = matrix
        self._layout = layout
        self._scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
        correlation = matrix / np.outer(self._scale, self._scale)
        if not (np.isfinite(matrix).all() and np.allclose(correlation, correlation.T)):
            raise InputError(f"{name} must be a symmetric matrix of finite numbers.")
        self._values, self._modes = layout.space.once(lambda: np.linalg.eigh(correlation))
        if self._values[0] < -1e3 * _ROUNDING * self._values[-1]:
            raise InputError(f"{name} has a negative eigenvalue, so it is no covariance. Check its entries.")

    def apply(self, derivative: Array) -> Array:
        return self._layout.whole(derivative) @ self._matrix[:, self._layout.own]

    def solve(self, vector: Array) -> Array:
        if self._values[0] <= _ROUNDING * self._values[-1]:
            raise InputError(f"{self._name} is singular, and its inverse is needed. Add to its diagonal.")
        own = self._layout.own
        amounts = self._layout.whole(vector) / self._scale @ self._modes
        return amounts / self._values @ self._modes[own].T / self._scale[own]

    def shifted(self, curvature: Array) -> Operator:
        return self.apply

    def colour(self, noise: Array) -> Array:
        own = self._layout.own
        amounts = self._layout.whole(noise) * np.sqrt(np.maximum(self._values, 0))
        return amounts @ self._modes[own].T * self._scale[own]


def as_covariance(name: str, given: Any, layout: Layout) -> Covariance:
    """Check a user's matrix or covariance against the state's layout, and return it as a ``Covariance``.

    Args:
        name: the argument's name, for error messages.
    """
    if not all(hasattr(given, method) for method in ("apply", "solve", "colour")):
        if np.shape(given) != (layout.total,) * 2:
            raise InputError(
                f"{name} must be a {layout.total} × {layout.total} matrix, or a covariance such as "
                "DiagonalCovariance(sigma) or OperatorCovariance(apply, solve, root)."
            )
        if sparse.issparse(given):
            layout.require_small(f"{name}, as a matrix,", "Give an OperatorCovariance(apply, solve, root).")
            given = given.toarray()
        return MatrixCovariance(name, as_numbers(name, given), layout)
    probe = _probe(layout)
    try:
        images = [given.apply(probe), given.colour(probe)]
        cause = ""
    except ValueError as error:
        images = []
        cause = f" ({str(error).strip()})"
    layout.require(
        images and all(image.shape == probe.shape and np.isfinite(image).all() for image in images),
        f"{name} must take a vector of {layout.size} numbers to as many finite ones{cause}. Check its size.",
    )
    layout.require(
        layout.space.pair(probe, images[0]) >= 0, f"{name} gives a negative variance. Check its sign."
    )
    return given


def require_inverse(name: str, covariance: Covariance, layout: Layout) -> None:
    """Refuse a covariance whose ``solve`` does not undo its ``apply``.

    The check is ``B B⁻¹ B = B`` on one vector, which allows for entries that a boundary holds at zero.
    """
    pair = layout.space.pair
    probe = _probe(layout)
    with np.errstate(all="ignore"):
        image = covariance.apply(probe)
        error = covariance.apply(covariance.solve(image)) - image
        layout.require(
            pair(error, error) < _INVERSE_ERROR * pair(image, image),
            f"the inverse of {name} is needed, and its solve does not undo its apply. Check the two, and "
            "that no variance is zero.",
        )


def _probe(layout: Layout) -> Array:
    return np.random.default_rng(layout.rank).standard_normal(layout.size)
