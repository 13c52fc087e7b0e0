"""The Gaussian posterior of unknowns with a Markov prior, by a Riccati recursion over segments of time.

From the last segment to the first, the unknowns that begin in a segment are eliminated, which leaves a
quadratic form in what it carries. That is a block Cholesky factorisation of the Gauss-Newton Hessian, which
is itself dense and is never formed. A pass forward then gives solutions, draws and covariances.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...optim.space import Array, Space
from ..gaussian import PosteriorCovariance
from .prior import MarkovPrior
from .recursion import Recursion
from .segments import Segments


class Information:
    """The readings' part of the Gauss-Newton Hessian, by segment. It serves priors of one pattern.

    Args:
        whitened: the readings' Jacobian in the variables, in units of their errors.
        times: as in ``Segments``.
        queries: further matrices in the variables, for whose rows variances will be asked.
    """

    def __init__(
        self,
        recursion: Recursion,
        whitened: sparse.csr_array,
        times: Array,
        prior: MarkovPrior,
        queries: Sequence[sparse.csr_array] = (),
    ) -> None:
        self.segments = Segments(recursion, times, prior, [whitened, *queries])
        self.blocks = np.array([rows.T @ rows for _, rows in self.segments.local(whitened)])


class _Conditional(NamedTuple):
    """Given what a segment carries, its unknowns are ``root @ (noise − coupling @ carried)``."""

    root: Array
    coupling: Array
    transition: Array
    unknowns: Array


class MarkovPosterior(PosteriorCovariance):
    """The covariance ``(B⁻¹ + information)⁻¹`` of the unknowns, given those that are ``fixed``.

    Attributes:
        log_determinant: of its inverse, on the unknowns that are not fixed.
    """

    space = Space()

    def __init__(self, information: Information, prior: MarkovPrior, fixed: Array) -> None:
        self._segments = segments = information.segments
        self._size = len(fixed)
        blocks = information.blocks.copy()
        blocks[segments.prior_entries] += prior.entries
        self.log_determinant = 0.0
        self._factors: list[_Conditional] = []
        later = np.zeros((0, 0))
        for index in reversed(range(segments.count)):
            transition = segments.transitions[index]
            unknowns = segments.unknowns[index]
            carried = segments.carried[index]
            size = transition.shape[1]
            form = blocks[index, :size, :size] + transition.T @ later @ transition
            root = self._inverse_root(form[carried:, carried:], fixed[unknowns])
            coupling = root.T @ form[carried:, :carried]
            later = form[:carried, :carried] - coupling.T @ coupling
            self._factors.append(_Conditional(root, coupling, transition, unknowns))
        self._factors.reverse()

    def _inverse_root(self, form: Array, fixed: Array) -> Array:
        """Return R with ``R Rᵀ = form⁻¹`` on the free entries alone, and note the determinant."""
        if not form.size:
            return form
        if fixed.any():
            form = form * np.outer(~fixed, ~fixed) + np.diag(1.0 * fixed)
        upper, failed = lapack.dpotrf(form)
        if failed:
            raise np.linalg.LinAlgError("The Gauss-Newton Hessian is not positive definite.")
        self.log_determinant += 2 * float(np.log(upper.diagonal()).sum())
        return lapack.dtrtri(upper)[0] * ~fixed

    def apply(self, derivative: Array) -> Array:
        """Multiply a derivative or a batch by the covariance."""
        whitened = np.empty(derivative.shape)
        later = derivative[..., :0]
        for root, coupling, transition, unknowns in reversed(self._factors):
            pulled = later @ transition
            carried = coupling.shape[1]
            whitened[..., unknowns] = own = (pulled[..., carried:] + derivative[..., unknowns]) @ root
            later = pulled[..., :carried] - own @ coupling
        return self._colour(whitened)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Return a batch with the mean zero and this covariance."""
        return self._colour(random.standard_normal((count, self._size)))

    def _colour(self, noise: Array) -> Array:
        result = np.empty(noise.shape)
        carried = noise[..., :0]
        for root, coupling, transition, unknowns in self._factors:
            result[..., unknowns] = own = (noise[..., unknowns] - carried @ coupling.T) @ root.T
            carried = np.concatenate([carried, own], axis=-1) @ transition.T
        return result

    @cached_property
    def _covariances(self) -> Array:
        """The covariance of each segment's coordinates."""
        width = self._segments.width
        covariances = np.zeros((len(self._factors), width, width))
        earlier = np.zeros((0, 0))
        for padded, (root, coupling, transition, _) in zip(covariances, self._factors, strict=True):
            carried = len(earlier)
            own = padded[: transition.shape[1], : transition.shape[1]]
            gain = -root @ coupling
            own[:carried, :carried] = earlier
            own[carried:, :carried] = cross = gain @ earlier
            own[:carried, carried:] = cross.T
            own[carried:, carried:] = cross @ gain.T + root @ root.T
            earlier = transition @ own @ transition.T
        return covariances

    def prior_entries(self) -> Array:
        """Return the posterior covariance at the entries where the prior's precision has its own."""
        return self._covariances[self._segments.prior_entries]

    def local_variances(self, matrix: sparse.csr_array) -> Array:
        """Return the variance of each row of a matrix in the variables that the ``Information`` was given."""
        variances = np.empty(matrix.shape[0])
        for (indices, rows), covariance in zip(self._segments.local(matrix), self._covariances, strict=True):
            variances[indices] = np.sum(rows @ covariance * rows, axis=1)
        return np.maximum(variances, 0.0)
