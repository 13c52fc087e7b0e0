"""The linear and nonlinear systems of one implicit stage, solved by iterating on a sparse factor.

The stage's matrix is ``M + h (K + T diag(g′) Q)``. g′ is bounded and coefficients drift slowly, so the
corrections from the factor of a nearby matrix converge fast: this is the chord method. One factor serves all
stages for as long as it contracts well. A stage that it does not serve gets a factor of its own, which it
keeps for later sweeps if memory allows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log

import numpy as np

from ...assim.model import BreakdownError
from ...optim import Space
from ...optim.space import Array, Operator
from ..linalg import Inverse, Matrix
from ..linalg.costs import Method
from ..spatial.equation import Equation

_ROUNDING = 4e-15  # the relative residual at which an iteration ends
_CONTRACTION = 0.15  # an iteration that leaves more of the residual than this calls for a new factor
_STALL = 0.9  # and one that leaves more than this has stalled
_APPROXIMATE = 0.03  # the relative error of an approximate solve, on the modes that diffusion damps most
_CLOSE = 1e-6  # and that of a close one, which precise readings under a weak prior can need
_SMALL = 2000  # dofs up to which a factor costs less than the corrections of one Newton step
_MEMORY = 0.9  # of the worst rate of convergence, with each later correction
_MOST_HALVINGS = 12  # of a Newton correction; more are needed only where the stage has no solution
_MOST_NOISE = 1e-11  # the largest relative residual that g's own rounding may explain
_NEAR_ROUNDING = 1e3 * _ROUNDING  # a residual under this may stall for no other reason than rounding
_NOT_WORTH_A_FACTOR = 30 * _ROUNDING  # and one under this is too near the end to refactor for
_SETTLED = 1e-3  # the relative residual under which the solution's size no longer changes
_NOISE_MARGIN = 8  # on the residual at which g's rounding stalled one solve, for the later ones
_MOST_ITERATIONS = 200  # a safeguard, since an iteration that converges slowly gets a new factor
_SWEEPS = 60  # in a typical assimilation, with a batch counted as a few


@dataclass(frozen=True)
class _Factor:
    """The factor of the stage's matrix at one time, with one g′.

    Attributes:
        scale: turns a residual into the units of the state, and is zero on the Dirichlet boundary.
    """

    inverse: Inverse
    time: float
    slope: Array | None
    scale: Array


class StageSolver:
    """Solves the stages of one length.

    Args:
        length: h.
        stages: how many of this length a sweep has.
        name: what the memory plan calls the shared factor.
    """

    def __init__(self, equation: Equation, length: float, stages: int, name: str) -> None:
        self._equation = equation
        self.length = length
        self._uses = _SWEEPS * stages
        self._name = name
        self._ranks = Space(comm=equation.dofs.comm)
        self._method: Method | None = None
        self._shared: _Factor | None = None
        self._by_time: dict[float, _Factor | None] = {}
        self._warm_starts: dict[tuple[str, float], Array] = {}
        self._rate = 1.0  # the largest share of the error that a correction has lately left
        self._noise = 0.0  # the residual that g's own rounding leaves, as in exp(y) − 1 near zero

    def prepare(self, time: float) -> None:
        """Enter the factor of a linear equation in the memory plan, before what is optional."""
        if self._shared is None:
            self._refactor(time, None)

    def product(self, time: float, slope: Array | None, vectors: Array, transpose: bool = False) -> Array:
        """Multiply by the stage's matrix, in which ``slope`` is g′ at the integration points."""
        now = self._equation.operators(time)
        values = self._equation.integration.values
        act = Matrix.apply_transpose if transpose else Matrix.apply
        if self._equation.autonomous:
            result = act(self._steady, vectors)
        else:
            result = act(now.mass, vectors) + self.length * act(now.stiffness, vectors)
        if slope is not None and transpose:
            result += values.apply_transpose(self.length * slope * now.test.apply_transpose(vectors))
        elif slope is not None:
            result += now.test.apply(self.length * slope * values.apply(vectors))
        return result

    def linear(
        self, time: float, slope: Array | None, rhs: Array, transpose: bool = False, warm: bool = False
    ) -> Array:
        """Solve with the stage's matrix, to rounding. The solution is zero on the Dirichlet boundary.

        Args:
            warm: this system is near the last one at this time that was called so.
        """
        factor = self._factor_for(time, slope)
        guess = factor.inverse.solve(rhs, transpose=transpose)
        if slope is None and self._is_current(factor, time) and factor.slope is None:
            return guess

        def image(x: Array) -> Array:
            return self.product(time, slope, x, transpose)

        def solve(start: Array) -> Array:
            return self._correct(time, start, rhs, image, lambda _: slope, transpose)

        return self._warm_started(("linear", time), guess, solve) if warm else solve(guess)

    def approximate(self, time: float, slope: Array, close: bool) -> Callable[[Array, bool], Array]:
        """Return an approximation of ``linear`` that mostly takes one solve, and has an exact transpose.

        It splits the stage into diffusion, by the factor, and a pointwise step with the rest of g′. Slow
        modes then err only to second order in h, so the error does not add up over the steps. If it is to be
        ``close``, corrections follow, or a small stage gets a factor of its own.
        """
        factor = self._factor_for(time, slope)
        rest = self._unfactored(factor, time, slope)
        if rest is None:
            return lambda rhs, transpose: self.linear(time, slope, rhs, transpose)
        largest = float(self._ranks.max(np.abs(rest).max(initial=0.0)))
        error = _CLOSE if close else _APPROXIMATE
        if not largest <= (_CLOSE**0.5 if close and self._equation.dofs.total <= _SMALL else _CONTRACTION):
            inverse = self._refactor(time, slope).inverse
            if self._by_time.get(time):
                return lambda rhs, transpose: inverse.solve(rhs, transpose=transpose)
            return lambda rhs, transpose: self.linear(time, slope, rhs, transpose)
        pointwise = 1 / (1 + rest)
        corrections = ceil(log(error) / log(max(largest, error))) - 1

        def split(rhs: Array, transpose: bool) -> Array:
            if transpose:
                return factor.inverse.solve(pointwise * rhs, transpose=True)
            return pointwise * factor.inverse.solve(rhs)

        def solve(rhs: Array, transpose: bool) -> Array:
            x = split(rhs, transpose)
            for _ in range(corrections):
                x += split(rhs - self.product(time, slope, x, transpose), transpose)
            return x

        return solve

    def nonlinear(self, time: float, rhs: Array, guess: Array) -> Array:
        """Solve ``M Y + h (K Y + T g(Q Y)) = rhs`` for the Y that has the boundary values of ``guess``."""
        reaction = self._equation.reaction
        values = self._equation.integration.values
        test = self._equation.operators(time).test
        assert reaction is not None

        def image(y: Array) -> Array:
            return self.product(time, None, y) + self.length * test.apply(reaction(values.apply(y), time))

        def solve(start: Array) -> Array:
            return self._correct(
                time, start, rhs, image, lambda y: reaction(values.apply(y), time, 1), False, noisy=True
            )

        return self._warm_started(("nonlinear", time), guess, solve)

    def _warm_started(self, key: tuple[str, float], guess: Array, solve: Operator) -> Array:
        """Start from the guess plus what it lacked in the last sweep, as the sweeps of a search converge.

        A stiff stage starts from the guess alone, so that it stays on one branch of its solutions.
        """
        if self._by_time.get(key[1]):
            return solve(guess)
        correction = self._warm_starts.get(key)
        try:
            solution = solve(guess if correction is None else guess + correction)
        except BreakdownError:
            if correction is None:
                raise
            solution = solve(guess)
        dofs = self._equation.dofs
        if correction is not None or self._equation.plan.grow(
            "guesses by time", 8 * dofs.total / dofs.comm.size
        ):
            self._warm_starts[key] = solution - guess
        return solution

    @cached_property
    def _steady(self) -> Matrix:
        now = self._equation.operators(0.0)
        return now.mass + now.stiffness.scaled(self.length)

    @cached_property
    def _per_capacity(self) -> Array | None:
        """h over the capacity at each dof; None unless g is taken at the dofs."""
        equation = self._equation
        if equation.integration.points is not equation.dofs:
            return None
        ones = np.ones(equation.dofs.size)
        weights = equation.integration.weights
        masses = equation.capacity.gram.apply(ones) if equation.capacity else weights
        return equation.free * self.length * weights / masses

    def _unfactored(self, factor: _Factor, time: float, slope: Array) -> Array | None:
        """Return what the factor lacks of g′, relative to M; None if it lacks more than a diagonal."""
        if self._per_capacity is None or not self._is_current(factor, time):
            return None
        return self._per_capacity * (slope if factor.slope is None else slope - factor.slope)

    def _is_current(self, factor: _Factor, time: float) -> bool:
        return self._equation.autonomous or factor.time == time

    def _factor_for(self, time: float, slope: Array | None) -> _Factor:
        """Return the factor with which to solve a stage.

        Varying coefficients get a factor for each time only on its second visit, since a single run is faster
        without.
        """
        if own := self._by_time.get(time):
            return own
        if not self._equation.autonomous and self._method:
            if time in self._by_time and self._equation.plan.grow("factors by time", self._method.kept):
                self._by_time[time] = own = self._factorise(time, slope, None)
                return own
            self._by_time[time] = None
        return self._shared or self._refactor(time, slope)

    def _refactor(self, time: float, slope: Array | None) -> _Factor:
        """Make the shared factor anew. A stage whose reaction called for that keeps it as its own."""
        renewal = self._shared is not None
        self._shared = factor = self._factorise(time, slope, self._name)
        self._rate = 1.0
        if self._by_time.get(time) or (
            renewal
            and slope is not None
            and self._equation.plan.grow("factors by time", factor.inverse.method.kept)
        ):
            self._by_time[time] = factor
        return factor

    def _factorise(self, time: float, slope: Array | None, name: str | None) -> _Factor:
        equation = self._equation
        if slope is not None and not np.isfinite(self._ranks.sum(slope.sum())):
            raise BreakdownError("the reaction's slope is not finite")
        mass = equation.operators(time).mass
        matrix = mass + equation.stiffness(time, slope).scaled(self.length)
        inverse = Inverse(
            matrix,
            equation.plan,
            equation.free,
            uses=self._method or self._uses,
            symmetric=equation.symmetric and slope is None,
            name=name,
            renewed=not equation.autonomous or slope is not None,
        )
        self._method = inverse.method
        sizes = np.maximum(np.abs(matrix.diagonal()), np.abs(mass.diagonal()))
        return _Factor(inverse, time, slope, equation.free / sizes)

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
        """Solve ``image(x) = rhs`` by the chord method, which turns into damped Newton where it stalls.

        Args:
            slope: g′ at an iterate, for a new factor.
            noisy: ``image`` evaluates g, whose rounding may keep the residual from falling.
        """
        fresh = self._shared is None
        factor = self._by_time.get(time) or self._shared or self._refactor(time, slope(x))

        residual = rhs - image(x)
        forcing, size, lack = self._sizes(factor.scale * rhs, x, factor.scale * residual)
        forcing += 1e-290
        unit = np.maximum(size, forcing)
        error = float((lack / unit).max())
        for iteration in range(_MOST_ITERATIONS):
            if error <= _ROUNDING or (noisy and error * unit <= self._noise):
                return x
            if not np.isfinite(error):
                break
            near_rounding = error < _NEAR_ROUNDING
            correction = factor.inverse.solve(residual, transpose=transpose, rough=True)
            if self._rate * error <= _ROUNDING:
                return x + correction  # at the rate seen so far, a check would show only rounding

            trials = _MOST_HALVINGS if fresh else 1  # only Newton's correction is worth damping
            for halvings in range(trials):
                trial = x + correction / 2**halvings if halvings else x + correction
                trial_residual = rhs - image(trial)
                (lack,) = self._sizes(factor.scale * trial_residual)
                left = min(np.inf, float((lack / unit).max()) / error)  # the share that stays; NaN becomes ∞
                if left < 1 or near_rounding:
                    break
            if left < 1:
                x = trial
                residual = trial_residual

            # A stall is the end if rounding explains it: the arithmetic's, or g's own.
            if left > _STALL and near_rounding:
                return x
            if left > _STALL and noisy and fresh and error * unit < _MOST_NOISE * np.maximum(unit, 1):
                self._noise = float(_NOISE_MARGIN * error * unit)
                return x
            if left >= 1 and fresh:
                break
            error *= min(left, 1.0)
            if not near_rounding:
                self._rate = max(min(left, 1.0), _MEMORY * self._rate)
            fresh = left > _CONTRACTION and error > _NOT_WORTH_A_FACTOR
            if fresh:
                factor = self._refactor(time, slope(x))
            if fresh or error > _SETTLED or not iteration:  # the units are still changing
                size, lack = self._sizes(x, factor.scale * residual)
                unit = np.maximum(size, forcing)
                error = float((lack / unit).max())
        self._discard(time, factor)
        raise BreakdownError("an implicit step has no solution that can be found")

    def _sizes(self, *vectors: Array) -> Array:
        """Return the maximum norms of several vectors, or of the rows of several batches, by one message."""
        norms = [np.maximum.reduce(np.abs(each), axis=-1, initial=0.0) for each in vectors]
        return self._ranks.max(np.array(norms))

    def _discard(self, time: float, factor: _Factor) -> None:
        """Drop the factors of a failed stage, as one from near a singularity would mislead the next run."""
        self._shared = None
        if self._by_time.pop(time, None):
            self._equation.plan.grow("factors by time", -factor.inverse.method.kept)
