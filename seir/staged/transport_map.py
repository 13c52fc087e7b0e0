"""A triangular transport map: coordinates in which a thin, curved ridge of the posterior is nearly straight.

The sampler's moves are straight lines, so it mixes slowly along a ridge that bends. It runs in these
coordinates instead, and the map's Jacobian keeps the posterior exact.
"""

from itertools import combinations_with_replacement, product

import numpy as np

from lowreg4dvar.optim.space import Array

from .problem import StagedProblem

_CUBIC = 8  # the directions, those of most curvature, that get cubic terms
_RIDGE = 1e-3  # the weight of the ridge regression, as the polynomial's terms are nearly collinear
_FARTHEST = 300.0  # of a logarithm, so that a wild proposal is rejected without an overflow
_MOST_SAMPLES = 12_000  # that the map is fitted to, which bounds the cost of a refit
_TRIALS = 3000  # moves, which give a map's rate of acceptance to about 1%
_SHIFTS = 0.3, 1000.0  # in standard deviations: logarithms that reach zero, and ones that hardly bend


def straightest(problem: StagedProblem, samples: Array) -> "TransportMap":
    """Fit several maps to the samples, and return the one under which most trial moves are accepted.

    Logarithms straighten a ridge on which a product is fixed, and bend one on which a sum is.
    """
    samples = samples[:: len(samples) // _MOST_SAMPLES + 1]
    size = samples.shape[1]
    trials = np.random.default_rng(0).permutation(samples)[:_TRIALS]
    maps = (
        TransportMap(problem, samples, *choice) for choice in product(_SHIFTS, sorted({size // 4, size // 3}))
    )
    return max(maps, key=lambda transport: _acceptance(problem, transport, trials))


def _acceptance(problem: StagedProblem, transport: "TransportMap", samples: Array) -> float:
    """The mean chance of a differential-evolution move from each of the samples."""
    here = transport.straighten(samples)
    there = here + (np.roll(here, 1, axis=0) - np.roll(here, 2, axis=0)) / np.sqrt(here.shape[1])
    unknowns, log_jacobian = transport.restore(there)
    gains = (
        problem.log_densities(unknowns)
        + log_jacobian
        - problem.log_densities(samples)
        - transport.restore(here)[1]
    )
    return float(np.exp(np.minimum(gains, 0)).mean())


class TransportMap:
    """A map that straightens a ridge of the posterior, fitted to earlier samples.

    The coordinates are logarithms of the unknowns, each raised by ``shift`` standard deviations. Along the
    Laplace approximation's axes, the ``pinned`` that the data know best are measured from a polynomial in the
    others, which is fitted to earlier samples. The map's determinant is known, so the posterior is exact
    however poor the fit.
    """

    def __init__(self, problem: StagedProblem, samples: Array, shift: float, pinned: int) -> None:
        scales = np.array([prior.sd for prior in problem.staged.priors.values()])
        self._shift = shift * samples.std(axis=0)
        self._centre = np.exp(np.log(samples + self._shift).mean(axis=0))
        variances, axes = np.linalg.eigh(problem.objective((self._centre - self._shift) / scales).covariance)
        self._axes = (axes * np.sqrt(np.abs(variances))).T * scales / self._centre
        self._stiff = pinned
        stiff, soft = np.hsplit(self._along_axes(samples), [self._stiff])

        self._pairs = np.triu_indices(soft.shape[1])
        self._bent = np.zeros((soft.shape[1], 0))
        self._triples = np.zeros((3, 0), dtype=int)
        forms = np.zeros((self._stiff, soft.shape[1], soft.shape[1]))
        forms[:, *self._pairs] = self._fit(soft, stiff)[1 + soft.shape[1] :].T
        forms = forms + forms.transpose(0, 2, 1)
        self._bent = np.linalg.eigh((forms @ forms).sum(axis=0))[1][:, -_CUBIC:]
        self._triples = np.array(list(combinations_with_replacement(range(self._bent.shape[1]), 3))).T
        self._weights = self._fit(soft, stiff)

    def _along_axes(self, block: Array) -> Array:
        return np.linalg.solve(self._axes.T, np.log((block + self._shift) / self._centre).T).T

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
        """Return the sampler's coordinates for each row of unknowns."""
        block = self._along_axes(unknowns)
        return block - self._offset(block)

    def restore(self, block: Array) -> tuple[Array, Array]:
        """Return the unknowns for each row of coordinates, and the log of the Jacobian but for a constant."""
        logs = np.minimum((block + self._offset(block)) @ self._axes, _FARTHEST)
        return self._centre * np.exp(logs) - self._shift, logs.sum(axis=1)
