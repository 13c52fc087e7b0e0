"""The state of a method's run so far, and what the method tells its ``callback`` at each step.

The run state is all that a method needs to go on. So a checkpoint has only this to keep, and a method that is
handed a partly filled one resumes after its last level.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...optim import Result, State, Stop
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array, Operator
from ..cycle import Window
from ..model import BreakdownError
from ..solve import Solution
from .estimate import Estimate
from .system import System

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
class AnalysisStep:
    """One analysis step of a method: a time level that is done, or the last level of a window.

    Attributes:
        level: the index of that time level.
        readings: how many readings it took in; perhaps none.
        squares: their χ², or 2J.
        iterations: of its minimisation, if it had one.
        failure: where and why that did not converge.
        forecast_variances: from the filters, which keep no earlier covariance. It takes a linear map from
            a block of states to values that are whole on every rank, and gives each value's variance.
        variances: such a function for the analysis, which has taken in the level's readings.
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


type Callback = Callable[[AnalysisStep], None] | None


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


class RunState:
    """What a filter or a cycle has done so far. The method fills it in, and skips the levels that it has.

    Attributes:
        tracks: ``means``, ``forecasts`` and perhaps ``sd``. The rows of levels that are done never change.
        stages: of those levels, without their variances.
        covariance: the Kalman filter's, at the last of them.
        members: the ensemble there.
        generators: its random draws: those that the ranks share, and this rank's own.
        carried: the means that a cycle's latest window has for its priors beside the state's, by block.
        search: the solver's state in the level or window that follows, once it has taken a step.
        on_change: is called whenever the run could go on from here.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.layout = system._layout
        self.stages: list[AnalysisStep] = []
        self.carried: dict[str, Array] = {}
        self.tracks = defaultdict[str, Array](lambda: np.empty((system.steps + 1, system.mean.size)))
        self.covariance: Array | None = None
        self.members: Array | None = None
        self.generators: list[np.random.Generator] = []
        self.search: State | None = None
        self.on_change: Callable[[], None] = lambda: None

    @property
    def done(self) -> int:
        """The number of levels that are done, which is the next one's index."""
        return self.stages[-1].level + 1 if self.stages else 0

    def searched(self, state: State) -> None:
        """Note the solver's state within the present level or window."""
        if state.iterations:
            self.search = state
            self.on_change()

    def reached(self, *stages: AnalysisStep, callback: Callback) -> None:
        """Note that these steps are done, and pass each to the callback."""
        self.search = None
        for stage in stages:
            self.stages.append(replace(stage, forecast_variances=None, variances=None, window=None))
            if callback:
                callback(stage)
        self.on_change()

    def estimate(self) -> Estimate:
        """Return the result of the finished run."""
        return Estimate(
            self.system,
            self.tracks["means"],
            self.tracks["forecasts"],
            sum(stage.squares for stage in self.stages),
            self.tracks.get("sd"),
            self.covariance,
            self.members,
            tuple(stage.failure for stage in self.stages if stage.failure),
        )
