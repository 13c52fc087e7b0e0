"""What a method tells its ``callback`` while it runs."""

from collections.abc import Callable
from dataclasses import dataclass

from ...optim.space import Array, Operator

type Variances = Callable[[Operator], Array]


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
    """

    level: int
    readings: int = 0
    squares: float = 0.0
    iterations: int | None = None
    failure: str | None = None
    forecast_variances: Variances | None = None
    variances: Variances | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None


type Callback = Callable[[Stage], None] | None
