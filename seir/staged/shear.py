"""Coordinates in which a thin, curved ridge of the posterior is nearly straight."""

from itertools import combinations_with_replacement

import numpy as np

from lowreg4dvar.optim.space import Array

from .problem import StagedProblem

_CUBIC = 8  # the directions, those of most curvature, that get cubic terms
_RIDGE = 1e-3
_MOST_SAMPLES = 12_000


class Shear:
    """Affine-invariant moves are straight lines, which soon leave a ridge that bends.

    Along the Laplace approximation's axes, the quarter that the data pin down most are measured from a
    polynomial in the others, which is fitted to earlier samples. That map has a constant determinant, so
    the posterior is exact however poor the fit.
    """

    def __init__(self, problem: StagedProblem, samples: Array) -> None:
        samples = samples[:: len(samples) // _MOST_SAMPLES + 1]
        scales = np.array([prior.sd for prior in problem.staged.priors.values()])
        self._centre = samples.mean(axis=0)
        variances, axes = np.linalg.eigh(problem.objective(self._centre / scales).covariance)
        self._axes = (axes * np.sqrt(np.abs(variances))).T * scales
        self._stiff = len(scales) // 4
        stiff, soft = np.hsplit(self._along_axes(samples), [self._stiff])

        self._pairs = np.triu_indices(soft.shape[1])
        self._bent, self._triples = np.zeros((soft.shape[1], 0)), np.zeros((3, 0), dtype=int)
        forms = np.zeros((self._stiff, soft.shape[1], soft.shape[1]))
        forms[:, *self._pairs] = self._fit(soft, stiff)[1 + soft.shape[1] :].T
        forms = forms + forms.transpose(0, 2, 1)
        self._bent = np.linalg.eigh((forms @ forms).sum(axis=0))[1][:, -_CUBIC:]
        self._triples = np.array(list(combinations_with_replacement(range(self._bent.shape[1]), 3))).T
        self._weights = self._fit(soft, stiff)

    def _along_axes(self, block: Array) -> Array:
        return np.linalg.solve(self._axes.T, (block - self._centre).T).T

    def _terms(self, soft: Array) -> Array:
        by_axis = np.ascontiguousarray(soft.T)
        squares = by_axis[self._pairs[0]] * by_axis[self._pairs[1]]
        cubes = (self._bent.T @ by_axis)[self._triples].prod(axis=0)
        return np.vstack([np.ones(len(soft)), by_axis, squares, cubes]).T

    def _fit(self, soft: Array, stiff: Array) -> Array:
        terms = self._terms(soft)
        gram = terms.T @ terms
        return np.linalg.solve(gram + _RIDGE * len(terms) * np.eye(len(gram)), terms.T @ stiff)

    def _offset(self, block: Array) -> Array:
        offset = np.zeros_like(block)
        offset[:, : self._stiff] = self._terms(block[:, self._stiff :]) @ self._weights
        return offset

    def straighten(self, unknowns: Array) -> Array:
        block = self._along_axes(unknowns)
        return block - self._offset(block)

    def restore(self, block: Array) -> Array:
        return self._centre + (block + self._offset(block)) @ self._axes
