"""What a solver knows between iterations, and what it returns.

A solver holds only settings. All that changes is in an immutable ``State``, which a callback may store and
``minimise`` resumes from.
"""

from dataclasses import dataclass, field
from enum import Enum

from .objective import Evaluation
from .space import Array


@dataclass(frozen=True)
class Iteration:
    """One line of a solver's convergence history, which describes one iterate x.

    Attributes:
        value: the objective at x, without the Lagrange multiplier's term.
        stationarity: the norm of the gradient by which the solver stops. It is zero at a minimiser.
        multiplier: the Lagrange multiplier λ of the ``NormBall``; 0 if there is none or it is inactive.
        integral: the ball's ``∫ |x|^β``; 0 without a ball.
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
    """The ball's part of a solver's state. Checkpoints store the last three fields under these names.

    Attributes:
        multiplier: the Lagrange multiplier λ.
        reach: the trust radius of log λ, with the sign of λ's last change.
        stiffness: the least curvature that the objective has shown, for a unit of quadrature weight.
        anchor: the auxiliary variable at each quadrature point, which ``auxiliary.py`` explains.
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
    """All that a solver carries from one iteration to the next. Pass it to ``minimise`` to resume.

    Attributes:
        x: the iterate.
        dual: the Lagrange multiplier of the ``NormBall``, and what guides its next change.
        secants: for BFGS, the pairs of a step and the change in the derivative over it.
        history: an ``Iteration`` for the start, and one for each step.
        sides: the last step's active set: −1 at a lower bound, 1 at an upper one, and 0 at a free entry. It
            only saves time.
        trust: the trust region's weight and radius for the next step; None before the first, or without one.
    """

    x: Array
    dual: Dual = Dual()
    secants: tuple[tuple[Array, Array], ...] = ()
    history: tuple[Iteration, ...] = ()
    sides: Array | None = field(default=None, kw_only=True)
    trust: Trust | None = field(default=None, kw_only=True)

    @property
    def iterations(self) -> int:
        """The number of steps that the solver has taken so far."""
        return max(len(self.history) - 1, 0)


class Stop(Enum):
    """The reason why a solver stopped. Each member's value is a message that gives the remedy.

    Attributes:
        CONVERGED: it met its tolerance.
        MAX_ITERATIONS: it ran out of iterations.
        STALLED: no step lowers the objective.
        BLOCKED: the objective falls toward a point beyond which it does not exist.
    """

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
    """The outcome of ``minimise``.

    Attributes:
        x: the minimiser; or without convergence, the best feasible point that was found.
        value: the objective's value at ``x``.
        multiplier: the Lagrange multiplier λ of the ``NormBall``; 0 if there is none or it is inactive.
        stationarity: the norm of the gradient by which the solver stops. It is zero at a minimiser.
        stop: why the solver stopped.
        evaluation: the objective at ``x``, with its derivatives.
        state: the solver's last state. Pass it to ``minimise`` to go on.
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
        """A sentence that says why the solver stopped, with the remedy if it did not converge."""
        return self.stop.value

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The convergence history: an ``Iteration`` for the start, and one for each step."""
        return self.state.history

    @property
    def iterations(self) -> int:
        """The number of the solver's steps, including those before it was resumed."""
        return self.state.iterations

    @property
    def inner_iterations(self) -> int:
        """The number of conjugate-gradient iterations, summed over all of Newton's steps."""
        return sum(iteration.inner for iteration in self.history)
