"""All time steps at once, for an equation that is linear, autonomous and symmetric.

Each level is then a function of one operator, ``S = (M + τK)⁻¹ M``, whose spectrum lies in [0, 1]. An
L-stable scheme's functions vanish at 0, so level n is ``Σ_k c[n, k] T_k(2S − 1) S y⁰``, and some sixty
Chebyshev terms give a thousand steps to rounding. The coefficients depend on the scheme alone, so the
map stays linear and its adjoint exact.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.fft import dct

from ..inputs.timegrid import TimeGrid
from ..optim.space import Array, Operator
from .equation import Equation
from .factor import Factor
from .schemes import Scheme

_TOLERANCE = 1e-13


class Expansion:
    """A ``Propagator`` whose terms are ``y⁰, T_0 S y⁰, T_1 S y⁰, …``."""

    def __init__(self, equation: Equation, times: TimeGrid, scheme: Scheme) -> None:
        shift, count = plan(scheme, times.steps)
        self.coefficients = np.zeros((times.steps + 1, count))
        self.coefficients[0, 0] = 1.0
        series = _series(scheme, shift, np.arange(1, times.steps + 1), 2 * count)
        self.coefficients[1:, 1:] = series[:, : count - 1]
        operators = equation.operators(times.origin)
        self._mass = operators.mass
        self._factor = Factor(operators.mass + operators.stiffness.scaled(shift * times.step), equation.free)

    def terms(self, initial: Array) -> Iterator[Array]:
        return _chebyshev(lambda vector: self._factor.solve(self._mass.apply(vector)), initial)

    def dual_terms(self, dual: Array) -> Iterator[Array]:
        return _chebyshev(self._transpose, dual)

    def adjoint(self, source: Callable[[int], Array], count: int) -> Array:
        """By Clenshaw's recurrence."""
        first = source(0)
        if count == 1:
            return first
        current, later = source(count - 1), np.zeros_like(first)
        for term in reversed(range(1, count - 1)):
            image = 2 * self._transpose(current) - current
            current, later = source(term) + (2 if term > 1 else 1) * image - later, current
        return first + self._transpose(current)

    def _transpose(self, dual: Array) -> Array:
        return self._mass.apply(self._factor.solve(dual))


def _chebyshev(operator: Operator, vector: Array) -> Iterator[Array]:
    yield vector
    previous = operator(vector)
    yield previous
    current = 2 * operator(previous) - previous
    while True:
        yield current
        following = operator(current)  # becomes 2 (2S − 1) current − previous, without temporaries
        following *= 2
        following -= current
        following *= 2
        following -= previous
        previous, current = current, following


@cache
def plan(scheme: Scheme, steps: int) -> tuple[float, int]:
    """The ratio τ / Δt that needs the fewest terms, and their number. It takes no solve."""
    levels = np.unique(np.geomspace(1, steps, 30).round().astype(int))
    nodes = 128 + 16 * int(steps**0.25 * 4)

    def count(shift: float) -> int:
        sizes = np.abs(_series(scheme, shift, levels, nodes)).max(axis=0)
        return int(np.flatnonzero(sizes > _TOLERANCE)[-1]) + 2

    shifts = np.geomspace(scheme.fraction, 2 * np.sqrt(steps), 24)
    terms, shift = min((count(shift), float(shift)) for shift in shifts)
    return shift, terms


def _series(scheme: Scheme, shift: float, levels: Array, nodes: int) -> Array:
    """For each level, the Chebyshev coefficients on [0, 1] of its amplification divided by s."""
    half_angles = np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)
    values = scheme.amplification(np.tan(half_angles) ** 2 / shift, levels) / np.cos(half_angles) ** 2
    series = dct(values, axis=1) / nodes
    series[:, 0] /= 2
    return series
