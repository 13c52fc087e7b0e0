"""The Gram matrix of an expansion's representers, from values at the sensors alone.

Under the ``l2`` background S is self-adjoint in B's inner product. So where a reading of sensor a is
``f(S) u`` there, and one of sensor b is ``g(S) u``, their covariance is ``(f g)(S) B δ_b`` at a: an integral
of f g against a measure on S's spectrum. One sweep from ``B δ_b`` gives that measure's Chebyshev moments, and
they give a quadrature rule for it. Products of levels are later levels, so it needs few more nodes than
the expansion has terms. That sweep's terms are B times the representers', which can be kept on the way.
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
from .term_sums import TermBatch

_ACCURACY = 1e-5  # of the Gram matrix, in units of the noise's variance
_USELESS = 1e-2  # if rounding leaves this much
_ROUNDING = 1e-15
_SUMS = 16


def gram_from_moments(
    expansion: Expansion,
    masses: sparse.csr_array,
    records: list[Array],
    covariance: Covariance,
    space: Space,
    select: Callable[[Array], int],
    block: int,
    room: int,
) -> Moments | None:
    """See ``Surrogate.moments``. None if rounding would show.

    Args:
        masses: each sensor's Dirac mass.
        records: for each sensor, from its terms to its record.
    """
    count, tails = records[0].shape[1], _product_tails(max(records, key=np.linalg.norm))
    combinations: list[Array] = []
    by_term, strips = np.empty((0, count)), []
    size, width, most = masses.shape[1], min(block, len(records)), sum(map(len, records))
    batch = TermBatch(width, count, size) if most + width * count <= room else None
    images = np.zeros((most if batch else 0, size))  # those that stay zero take no memory
    for first in range(0, len(records), block):
        sensors = range(first, min(first + block, len(records)))
        spread = covariance.apply(masses[sensors].toarray("F"))
        traces = expansion.traces(spread, masses[: sensors.stop], batch.taking if batch else None)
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
        by_term = np.vstack([by_term, *(combinations[sensor] @ records[sensor] for sensor in sensors)])
        functions, owners = by_term @ values, np.repeat(np.arange(sensors.stop), list(map(len, combinations)))
        for sensor in sensors:
            strips.append(functions[owners == sensor] @ (functions.T * weights[:, owners, sensor - first]))
        if batch:
            while not batch.full:
                next(traces)
            parts = [slice(*np.searchsorted(owners, [sensor, sensor + 1])) for sensor in sensors]
            batch.empty_into([images[part] for part in parts], [by_term[part] for part in parts])

    gram, row = np.zeros((len(by_term), len(by_term))), len(by_term)
    while strips:
        strip = strips.pop()
        gram[row - len(strip) : row, : strip.shape[1]] = strip
        row -= len(strip)
    return Moments(combinations, gram, images[: len(gram)] if batch else None)


def _chebyshev_nodes(count: int) -> Array:
    return np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2


def _quadrature(plain: Array, moments: Array) -> tuple[Array, Array]:
    """Nodes and weights that integrate 1 to ``plain``, and ``s T_k(2s − 1)`` to ``moments[k]``."""
    nodes = _chebyshev_nodes(len(moments))
    weights = dct(moments, type=3, axis=0) / (len(nodes) * nodes[:, None, None])
    return np.append(nodes, 0.0), np.concatenate([weights, [plain - weights.sum(axis=0)]])


def _product_tails(record: Array) -> Array:
    """For each degree, the largest Chebyshev coefficient from there on in ``(f g − f g(0)) / s``.

    It is a norm over all pairs of the record's functions, estimated from a few random sums of them.
    """
    record = np.random.default_rng(0).normal(0, _SUMS**-0.5, (_SUMS, len(record))) @ record
    nodes = _chebyshev_nodes(2 * record.shape[1])
    functions, at_zero = record @ term_values(nodes, record.shape[1]), record[:, :1]
    products = (functions[:, None] * functions - at_zero[:, None] * at_zero) / nodes
    sizes = np.linalg.norm(dct(products) / len(nodes), axis=(0, 1))
    return np.maximum.accumulate(sizes[::-1])[::-1]


def _informative(rules: list[tuple[Array, Array]], select: Callable[[Array], int]) -> list[Array]:
    """The leading modes of each record, from its functions at the nodes and its sensor's own weights."""
    spectra = [np.linalg.eigh(functions * weights @ functions.T) for functions, weights in rules]
    return [modes.T[::-1][: select(variances[::-1])] for variances, modes in spectra]
