"""What a method tells its ``callback`` while it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ...optim import Result, Stop
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array, Operator
from ..cycle import Window
from ..model import BreakdownError
from ..solve import Solution

type Variances = Callable[[Operator], Array]

_ADVICE = {
    Stop.MAX_ITERATIONS: "the iterations ran out. Raise the solver's max_iterations, or shorten the window.",
    Stop.STALLED: "no step lowers the cost. Check the Jacobians, or loosen the solver's tolerance.",
}


class SolvedWindow(NamedTuple):
    """A window of a problem with blocks, its minimiser, and the readings' forecast from its priors."""

    window: Window
    solution: Solution
    forecast: Array


@dataclass(frozen=True)
class Stage:
    """A level that is done, or the last level of a window.

    Attributes:
        readings: how many it took in; perhaps none.
        squares: their χ², or 2J.
        iterations: of its minimisation, if it had one.
        failure: where and why that did not converge.
        forecast_variances: from the filters, which keep no earlier covariance. It takes a linear map from
            a block of states to values that are whole on every rank, and gives each value's variance.
        variances: the same, after the level's readings.
        window: from 4D-VAR on the parabolic model, which keeps no earlier solution.
    """

    level: int
    readings: int = 0
    squares: float = 0.0
    iterations: int | None = None
    failure: str | None = None
    forecast_variances: Variances | None = None
    variances: Variances | None = None
    window: SolvedWindow | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None


type Callback = Callable[[Stage], None] | None


def failure_of(result: Result, first: int, last: int) -> str | None:
    """Say why the minimisation between two levels did not converge; None if it did."""
    where = f"Level {last}" if first == last else f"Levels {first} to {last}"
    return None if result.converged else f"{where}: not converged, as {_ADVICE[result.stop]}"


@contextmanager
def solving() -> Iterator[None]:
    """Turn the ways in which a minimisation cannot start or go on into a ``BreakdownError``."""
    try:
        yield
    except UndefinedStartError as error:
        raise BreakdownError(error.breakdown or "the cost overflows") from None
