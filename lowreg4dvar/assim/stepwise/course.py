"""A method's run so far. It is all that the method needs to go on, so a checkpoint has only this to keep."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...optim import State
from ...optim.space import Array
from .estimate import Estimate
from .stage import Callback, Stage
from .system import System


class Course:
    """A method fills it in, and starts after the levels that it already has.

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
        self.stages: list[Stage] = []
        self.carried: dict[str, Array] = {}
        self.tracks = defaultdict[str, Array](lambda: np.empty((system.steps + 1, system.mean.size)))
        self.covariance: Array | None = None
        self.members: Array | None = None
        self.generators: list[np.random.Generator] = []
        self.search: State | None = None
        self.on_change: Callable[[], None] = lambda: None

    @property
    def done(self) -> int:
        """The number of levels, which is the next one's index."""
        return self.stages[-1].level + 1 if self.stages else 0

    def searched(self, state: State) -> None:
        if state.iterations:
            self.search = state
            self.on_change()

    def reached(self, *stages: Stage, callback: Callback) -> None:
        self.search = None
        for stage in stages:
            self.stages.append(replace(stage, forecast_variances=None, variances=None, window=None))
            if callback:
                callback(stage)
        self.on_change()

    def estimate(self) -> Estimate:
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
