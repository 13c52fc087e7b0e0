"""One implicit stage, solved to rounding on a factor that is kept for as long as it serves."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...assim.model import BreakdownError
from ...optim import Space
from ...optim.space import Array, Operator
from ..linalg import Inverse, Matrix
from ..linalg.costs import Method
from ..spatial.equation import Equation

_ROUNDING = 4e-15
_CONTRACTION = 0.15  # an iteration that leaves more of the residual than this calls for a new factor
_STALL = 0.9  # and one that leaves more than this has stalled
_MOST_HALVINGS = 30
_MOST_NOISE = 1e-11
_LIMIT = 200
_SWEEPS = 60  # in a typical assimilation, with a block counted as a few


class StageSolver:
    """Solves with ``M + h (K + T diag(g′) Q)``.

    g′ is bounded and coefficients drift slowly, so corrections from an older factor converge fast. A matrix
    that depends on time alone is the same in every sweep, and gets a factor of its own if memory allows.

    Args:
        length: h.
        stages: how many of this length a sweep has.
    """

    def __init__(self, equation: Equation, length: float, stages: int, name: str) -> None:
        self._equation, self.length, self._uses, self._name = equation, length, _SWEEPS * stages, name
        self._method: Method | None = None
        self._by_time: dict[float, Inverse | None] = {}
        self._ranks = Space(comm=equation.dofs.comm)
        self._held: tuple[Inverse, Array] | None = None
        self._noise = 0.0  # the residual that g's own rounding leaves, as in exp(y) − 1 near zero

    @cached_property
    def _steady(self) -> Matrix:
        now = self._equation.operators(0.0)
        return now.mass + now.stiffness.scaled(self.length)

    def prepare(self, time: float) -> None:
        """Enter the factor of a linear equation in the memory plan, before what is optional."""
        if self._held is None:
            self._refactor(time, None)

    def product(self, time: float, slope: Array | None, vectors: Array, transpose: bool = False) -> Array:
        now, values, h = self._equation.operators(time), self._equation.integration.values, self.length
        act = Matrix.apply_transpose if transpose else Matrix.apply
        if self._equation.autonomous:
            result = act(self._steady, vectors)
        else:
            result = act(now.mass, vectors) + h * act(now.stiffness, vectors)
        if slope is None:
            return result
        if transpose:
            return result + values.apply_transpose(h * slope * now.test.apply_transpose(vectors))
        return result + now.test.apply(h * slope * values.apply(vectors))

    def linear(self, time: float, slope: Array | None, rhs: Array, transpose: bool = False) -> Array:
        """The solution that is zero on the Dirichlet boundary."""
        if slope is None and not self._equation.autonomous and (own := self._own_factor(time)):
            return own.solve(rhs, transpose=transpose)
        factor, _ = self._held or self._refactor(time, slope)
        guess = factor.solve(rhs, transpose=transpose)
        if slope is None and self._equation.autonomous:
            return guess
        return self._correct(
            time, guess, rhs, lambda x: self.product(time, slope, x, transpose), lambda _: slope, transpose
        )

    def nonlinear(self, time: float, rhs: Array, guess: Array) -> Array:
        """The solution of ``M Y + h (K Y + T g(Q Y)) = rhs`` that has the boundary values of ``guess``."""
        reaction, values = self._equation.reaction, self._equation.integration.values
        assert reaction is not None
        test = self._equation.operators(time).test

        def image(y: Array) -> Array:
            return self.product(time, None, y) + self.length * test.apply(reaction(values.apply(y), time))

        return self._correct(
            time, guess, rhs, image, lambda y: reaction(values.apply(y), time, 1), False, noisy=True
        )

    def _matrix(self, time: float, slope: Array | None) -> Matrix:
        return self._equation.operators(time).mass + self._equation.stiffness(time, slope).scaled(self.length)

    def _own_factor(self, time: float) -> Inverse | None:
        """From the second visit on, as a single run is faster without."""
        equation = self._equation
        if time not in self._by_time or (method := self._method) is None:
            self._by_time[time] = None
            return None
        if self._by_time[time] is None and equation.plan.grow("factors by time", method.kept):
            self._by_time[time] = Inverse(
                self._matrix(time, None),
                equation.plan,
                equation.free,
                uses=method,
                symmetric=equation.symmetric,
            )
        return self._by_time[time]

    def _refactor(self, time: float, slope: Array | None) -> tuple[Inverse, Array]:
        equation = self._equation
        if slope is not None and not np.isfinite(self._ranks.sum(slope.sum())):
            raise BreakdownError("the reaction's slope is not finite")
        matrix, symmetric = self._matrix(time, slope), equation.symmetric and slope is None
        renewed = not equation.autonomous or slope is not None
        factor = Inverse(
            matrix,
            equation.plan,
            equation.free,
            uses=self._method or self._uses,
            symmetric=symmetric,
            name=self._name,
            renewed=renewed,
        )
        self._method = factor.method
        sizes = np.maximum(np.abs(matrix.diagonal()), np.abs(equation.operators(time).mass.diagonal()))
        self._held = factor, equation.free / sizes
        return self._held

    def _correct(
        self,
        time: float,
        x: Array,
        rhs: Array,
        image: Operator,
        slope: Callable[[Array], Array | None],
        transpose: bool,
        noisy: bool = False,
    ) -> Array:
        """Solve ``image(x) = rhs`` by a chord method, which turns into damped Newton where it stalls.

        Args:
            slope: g′ at an iterate, for a new factor.
            noisy: ``image`` evaluates g, whose rounding may keep the residual from falling.
        """
        fresh = self._held is None
        factor, scale = self._held or self._refactor(time, slope(x))

        def sizes(*blocks: Array) -> Array:
            return self._ranks.max(np.abs(blocks).max(axis=-1, initial=0.0))

        residual = rhs - image(x)
        for _ in range(_LIMIT):
            error, size, forcing = sizes(scale * residual, x, scale * rhs)
            unit = np.maximum(size, forcing) + 1e-290
            error = (error / unit).max()
            if error <= _ROUNDING or (noisy and error * unit <= self._noise):
                return x
            if not np.isfinite(error):
                break
            near_rounding = error < 1e3 * _ROUNDING

            # Only a fresh factor's correction is worth damping. The share ``left`` of the error stays.
            correction = factor.solve(residual, transpose=transpose, rough=True)
            for halvings in range(_MOST_HALVINGS if fresh else 1):
                trial = x + 0.5**halvings * correction
                trial_residual = rhs - image(trial)
                left = min(np.inf, (sizes(scale * trial_residual)[0] / unit).max() / error)  # NaN → ∞
                if left < 1 or near_rounding:
                    break
            if left < 1:
                x, residual = trial, trial_residual

            # A stall is the end if rounding explains it: the arithmetic's, or g's own.
            if left > _STALL and near_rounding:
                return x
            if left > _STALL and noisy and fresh and error * unit < _MOST_NOISE * max(unit, 1):
                self._noise = 8 * error * unit
                return x
            if left >= 1 and fresh:
                break
            fresh = left > _CONTRACTION and left * error > 30 * _ROUNDING
            if fresh:
                factor, scale = self._refactor(time, slope(x))
        self._held = None
        raise BreakdownError("an implicit step has no solution that can be found")
