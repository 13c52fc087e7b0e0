"""All time steps at once, for an equation that is linear, autonomous and symmetric.

Each level is then a function of one operator, ``S = (M + τK)⁻¹ M``, whose spectrum lies in [0, 1]. An
L-stable scheme's functions vanish at 0, so level n is ``Σ_k c[n, k] T_k(2S − 1) S y⁰``, and some sixty
Chebyshev terms give a thousand steps to rounding. The coefficients depend on the scheme alone, so the
map stays linear and its adjoint exact.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.fft import dct

from ...inputs.timegrid import TimeGrid
from ...optim.space import Array, Operator
from ..linalg import Inverse, Matrix
from ..linalg.chebyshev import chebyshev_terms
from .schemes import Scheme
from .stepping import Stepper

_TOLERANCE = 1e-11  # the Chebyshev coefficient under which the series is cut, below Newton's tolerance
_MOST_TERMS = 1000  # a longer series is not tried, as its coefficients alone take long to find
_COPIES = 4  # of the coefficients, with those that readings need
_SWEEPS = 40  # in a typical assimilation, with a batch counted as a few


class Expansion:
    """A ``Propagator`` whose basis vectors are ``y⁰, T_0 S y⁰, T_1 S y⁰, …``."""

    def __init__(self, stepper: Stepper) -> None:
        equation = stepper.equation
        times = stepper.times
        scheme = stepper.scheme
        shift, count = fewest_terms(scheme, times)
        self.coefficients = np.zeros((times.steps + 1, count))
        self.coefficients[0, 0] = 1.0
        for levels in np.array_split(np.arange(1, times.steps + 1), times.steps // 2000 + 1):
            self.coefficients[levels, 1:] = _series(scheme, times, shift, levels, 2 * count)[:, : count - 1]
        equation.plan.held[f"coefficients of the {stepper.name}"] = _COPIES * self.coefficients.nbytes
        operators = equation.operators(times.origin)
        self._mass = operators.mass
        self._factor = Inverse(
            operators.mass + operators.stiffness.scaled(shift * times.step),
            equation.plan,
            equation.free,
            uses=_SWEEPS * count,
            name=f"expansion of the {stepper.name}",
        )

    def basis(self, initial: Array) -> Iterator[Array]:
        return _basis(lambda vector: self._factor.solve(self._mass.apply(vector)), initial)

    def traces(
        self,
        initial: Array,
        evaluation: sparse.csr_array,
        through: Callable[[Iterator[Array]], Iterator[Array]] | None = None,
    ) -> Iterator[Array]:
        """Yield this rank's share of each basis vector's values at some points, as ``[point, vector]``.

        Each group of ranks takes its vectors through the whole sweep, with no message to another group,
        unless the basis vectors are to pass ``through`` something.
        """
        pool = self._factor.pool
        mine = slice(None)
        vectors = self.basis(initial)
        if through:
            vectors = through(vectors)
        elif pool:
            mass = self._pooled_mass
            mine = pool.mine(len(initial))
            vectors = _basis(lambda batch: self._factor.solve_shared(mass.apply(batch)), pool.share(initial))
            evaluation = pool.rows(evaluation.T).T.tocsr()
        near = np.unique(evaluation.indices)
        at_points = evaluation[:, near]
        for term in vectors:
            values = np.zeros((evaluation.shape[0], len(initial)))
            values[:, mine] = at_points @ term.T[near]
            yield values

    def dual_basis(self, dual: Array) -> Iterator[Array]:
        return _basis(self._transpose, dual)

    def adjoint(self, source: Callable[[int], Array], count: int) -> Array:
        """Return the transpose of ``basis`` applied to the sources, by Clenshaw's recurrence."""
        first = source(0)
        if count == 1:
            return first
        current = source(count - 1)
        later = np.zeros_like(first)
        for term in reversed(range(1, count - 1)):
            image = 2 * self._transpose(current) - current
            current, later = source(term) + (2 if term > 1 else 1) * image - later, current
        return first + self._transpose(current)

    @cached_property
    def _pooled_mass(self) -> Matrix:
        assert self._factor.pool
        return self._factor.pool.matrix(self._mass)

    def _transpose(self, dual: Array) -> Array:
        return self._mass.apply(self._factor.solve(dual))


def _basis(operator: Operator, vector: Array) -> Iterator[Array]:
    def centred(term: Array) -> Array:
        image = operator(term)  # becomes (2S − 1) term, without temporaries
        image *= 2
        image -= term
        return image

    yield vector
    yield from chebyshev_terms(centred, operator(vector))


def is_worthwhile(stepper: Stepper) -> bool:
    """Return whether the expansion takes fewer solves than the steps do, and its coefficients fit."""
    scheme = stepper.scheme
    times = stepper.times
    room = stepper.equation.plan.free() / 2 / (_COPIES * 8 * times.steps)
    most = min(times.steps * len(scheme.stages), _MOST_TERMS, room)
    at_least = 8 * (times.steps * times.step / times.lengths[0]) ** 0.25
    return bool(at_least < most and fewest_terms(scheme, times)[1] < most)


def term_values(nodes: Array, count: int) -> Array:
    """Return the series' first terms as functions of S: a row for each, at these nodes of [0, 1]."""
    return np.array(list(islice(_basis(lambda values: nodes * values, np.ones_like(nodes)), count)))


@cache
def fewest_terms(scheme: Scheme, times: TimeGrid) -> tuple[float, int]:
    """Return the ratio τ / Δt that needs the fewest terms, and their number. It takes no solve."""
    levels = np.unique(np.geomspace(1, times.steps, 30).round())
    shortest = times.lengths[0] / times.step
    nodes = 128 + 16 * int((times.steps / shortest) ** 0.25 * 4)

    def count(shift: float) -> int:
        sizes = np.abs(_series(scheme, times, shift, levels, nodes)).max(axis=0)
        return int(np.flatnonzero(sizes > _TOLERANCE)[-1]) + 2

    shifts = np.geomspace(scheme.fraction * shortest, 2 * np.sqrt(times.steps), 24)
    terms, shift = min((count(shift), float(shift)) for shift in shifts)
    return shift, terms


def _series(scheme: Scheme, times: TimeGrid, shift: float, levels: Array, nodes: int) -> Array:
    """Return for each level the Chebyshev coefficients, on [0, 1], of its amplification divided by s."""
    half_angles = np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)
    rates = np.tan(half_angles) ** 2 / (shift * times.step)
    values = 1 / np.cos(half_angles) ** 2
    for length, first, count in zip(
        *np.unique(times.lengths, return_index=True, return_counts=True), strict=True
    ):
        values = values * scheme.amplification(length * rates, np.clip(levels - first, 0, count))
    series = dct(values, axis=1) / nodes
    series[:, 0] /= 2
    return series
