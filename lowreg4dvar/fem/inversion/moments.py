"""The Gram matrix of an expansion's representers, from values at the sensors alone.

Under the ``l2`` background S is self-adjoint in B's inner product. So where a reading of sensor a is
``f(S) u`` there, and one of sensor b is ``g(S) u``, their covariance is ``(f g)(S) B δ_b`` at a: an integral
of f g against a measure on S's spectrum. One sweep from ``B δ_b`` gives that measure's Chebyshev moments, and
they give a quadrature rule for it. Products of levels are later levels, so it needs few more nodes than
the expansion has terms. That sweep's basis vectors give B times the representers, which can be kept.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.fft import dct

from ...assim import Covariance
from ...assim.model import Moments
from ...optim import Space
from ...optim.space import Array
from ..evolution.expansion import Expansion, term_values
from .basis_buffer import BasisBuffer

_ACCURACY = 1e-5  # of the Gram matrix, in units of the noise's variance
_USELESS = 1e-2  # the error from rounding at which the moments are given up, in the same units
_ROUNDING = 1e-15  # the relative error of a moment
_SUMS = 16  # random sums of a record's functions, which estimate a norm over all of them


def gram_from_moments(
    expansion: Expansion,
    masses: sparse.csr_array,
    records: list[Array],
    covariance: Covariance,
    space: Space,
    select: Callable[[Array], int],
    batch_size: int,
    room: int,
) -> Moments | None:
    """Return the representers' Gram matrix, as ``Surrogate.moments`` does; None if rounding would show.

    Args:
        masses: each sensor's Dirac mass.
        records: for each sensor, the matrix from the basis vectors' values there to its record.
        batch_size: the number of sensors in one sweep.
    """
    count = records[0].shape[1]
    tails = _product_tails(max(records, key=np.linalg.norm))
    combinations: list[Array] = []
    coefficients = np.empty((0, count))
    strips = []
    size = masses.shape[1]
    width = min(batch_size, len(records))
    most = sum(map(len, records))
    buffer = BasisBuffer(width, count, size) if most + width * count <= room else None
    images = np.zeros((most if buffer else 0, size))  # those that stay zero take no memory
    for first in range(0, len(records), batch_size):
        sensors = range(first, min(first + batch_size, len(records)))
        starts = covariance.apply(masses[sensors].toarray("F"))
        traces = expansion.traces(starts, masses[: sensors.stop], buffer.taking if buffer else None)
        plain, lowest = space.sum(np.array(list(islice(traces, 2))))
        errors = tails * np.abs(lowest).max()
        if _ROUNDING * errors[0] > _USELESS:
            return None
        needed = int(np.sum(errors > max(_ACCURACY, _ROUNDING * errors[0])))
        higher = space.sum(np.array(list(islice(traces, max(needed, 1)))))
        nodes, weights = _quadrature(plain, np.concatenate([[lowest], higher]))
        values = term_values(nodes, count)

        own = [(records[sensor] @ values, weights[:, sensor, sensor - first]) for sensor in sensors]
        combinations += space.once(partial(_informative, own, select))
        coefficients = np.vstack(
            [coefficients, *(combinations[sensor] @ records[sensor] for sensor in sensors)]
        )
        functions = coefficients @ values
        owners = np.repeat(np.arange(sensors.stop), list(map(len, combinations)))
        for sensor in sensors:
            strips.append(functions[owners == sensor] @ (functions.T * weights[:, owners, sensor - first]))
        if buffer:
            while not buffer.full:
                next(traces)
            parts = [slice(*np.searchsorted(owners, [sensor, sensor + 1])) for sensor in sensors]
            buffer.empty_into([images[part] for part in parts], [coefficients[part] for part in parts])

    gram = _stacked(strips, len(coefficients))
    return Moments(combinations, gram, images[: len(gram)] if buffer else None)


def _stacked(strips: list[Array], size: int) -> Array:
    """Return the lower triangle that these strips of rows make. Each is released once it is copied."""
    gram = np.zeros((size, size))
    row = size
    while strips:
        strip = strips.pop()
        gram[row - len(strip) : row, : strip.shape[1]] = strip
        row -= len(strip)
    return gram


def _chebyshev_nodes(count: int) -> Array:
    return np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2


def _quadrature(plain: Array, moments: Array) -> tuple[Array, Array]:
    """Return nodes and weights that integrate 1 to ``plain``, and ``s T_k(2s − 1)`` to ``moments[k]``."""
    nodes = _chebyshev_nodes(len(moments))
    weights = dct(moments, type=3, axis=0) / (len(nodes) * nodes[:, None, None])
    return np.append(nodes, 0.0), np.concatenate([weights, [plain - weights.sum(axis=0)]])


def _product_tails(record: Array) -> Array:
    """Return for each degree the largest later Chebyshev coefficient of ``(f g − f g(0)) / s``.

    It is a norm over all pairs of the record's functions, estimated from a few random sums of them.
    """
    record = np.random.default_rng(0).normal(0, _SUMS**-0.5, (_SUMS, len(record))) @ record
    nodes = _chebyshev_nodes(2 * record.shape[1])
    functions = record @ term_values(nodes, record.shape[1])
    at_zero = record[:, :1]
    products = (functions[:, None] * functions - at_zero[:, None] * at_zero) / nodes
    sizes = np.linalg.norm(dct(products) / len(nodes), axis=(0, 1))
    return np.maximum.accumulate(sizes[::-1])[::-1]


def _informative(rules: list[tuple[Array, Array]], select: Callable[[Array], int]) -> list[Array]:
    """Return each record's leading modes, from its functions at the nodes and its sensor's weights."""
    spectra = [np.linalg.eigh(functions * weights @ functions.T) for functions, weights in rules]
    return [modes.T[::-1][: select(variances[::-1])] for variances, modes in spectra]
