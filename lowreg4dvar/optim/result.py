"""What a solver knows between iterations, and what it returns."""

from dataclasses import dataclass, field
from enum import Enum

from .objective import Evaluation
from .space import Array


@dataclass(frozen=True)
class Iteration:
    """One line of the convergence history.

    Attributes:
        value: the objective, without the multiplier's term.
        stationarity: the solver's measure, which is zero at a minimiser.
        integral: ``∫ |x|^β``; 0 without a ball.
        step: the length that the line search took to get here, as a fraction of the direction.
        inner: the conjugate-gradient iterations spent on that direction.
    """

    value: float
    stationarity: float
    multiplier: float = 0.0
    integral: float = 0.0
    step: float = 0.0
    inner: int = 0


@dataclass(frozen=True)
class Dual:
    """The ball's part of a solver's state.

    Attributes:
        reach: the logarithm of the largest factor by which the multiplier may change next,
            with the sign of its last change.
        stiffness: the least curvature that the objective has shown, for a unit of quadrature weight.
        anchor: the values that the quadrature points are heading for.
    """

    multiplier: float = 0.0
    reach: float = 4.0
    stiffness: float = float("inf")
    anchor: Array | None = None


@dataclass(frozen=True)
class Trust:
    """The trust region's part of a solver's state.

    Attributes:
        weight: of the step's squared norm in the quadratic model.
        radius: the norm that a step should not exceed.
    """

    weight: float = 0.0
    radius: float = float("inf")


@dataclass(frozen=True)
class State:
    """All that a solver carries from one iteration to the next; ``minimise`` resumes from it.

    Attributes:
        secants: BFGS's pairs of a step and the change in the derivative over it.
        sides: −1 and 1 where the last step headed for a lower and an upper bound. It only saves time.
        trust: that of the next step; None before the first, and without a trust region.
        x: the iterate.
        dual: the ball's multiplier, and what guides its next change.
        history: a line for the start, and one for each iteration.
    """

    x: Array
    dual: Dual = Dual()
    secants: tuple[tuple[Array, Array], ...] = ()
    history: tuple[Iteration, ...] = ()
    sides: Array | None = field(default=None, kw_only=True)
    trust: Trust | None = field(default=None, kw_only=True)

    @property
    def iterations(self) -> int:
        """The steps taken so far."""
        return max(len(self.history) - 1, 0)


class Stop(Enum):
    """Why a solver stopped. The value says what to do about it."""

    CONVERGED = "Converged."
    MAX_ITERATIONS = "Not converged: the iterations ran out. Raise max_iterations and resume."
    STALLED = (
        "Not converged: no step lowers the cost. Either rounding hides further progress (loosen the "
        "tolerance), or the cost is not smooth here (check it with taylor_test)."
    )
    BLOCKED = (
        "Not converged: the cost falls toward a point beyond which it does not exist, as where a model blows "
        "up. Keep the unknowns away from there by bounds or a tighter prior, or take more time steps."
    )


@dataclass(frozen=True)
class Result:
    """The outcome of ``minimise``. Without convergence, ``x`` is the best feasible point found.

    Attributes:
        evaluation: the objective at ``x``.
        state: where the solver stopped; pass it to ``minimise`` to go on.
        value: the objective's value at ``x``.
        multiplier: the ball's λ; 0 if there is none or it is inactive.
        stationarity: the solver's measure, which is zero at a minimiser.
        stop: why it stopped.
    """

    x: Array = field(repr=False)
    value: float
    multiplier: float
    stationarity: float
    stop: Stop
    evaluation: Evaluation = field(repr=False)
    state: State = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance."""
        return self.stop is Stop.CONVERGED

    @property
    def message(self) -> str:
        """Why it stopped, and what to do about it."""
        return self.stop.value

    @property
    def history(self) -> tuple[Iteration, ...]:
        """A line for the start, and one for each iteration."""
        return self.state.history

    @property
    def iterations(self) -> int:
        """The steps taken, with those before it was resumed."""
        return self.state.iterations

    @property
    def inner_iterations(self) -> int:
        """The conjugate-gradient iterations of all steps."""
        return sum(iteration.inner for iteration in self.history)
