"""The checkpoint of a filter or a cycle of windows.

Each save adds a *part* with the levels since the last one, and then replaces ``checkpoint.npz``, which counts
the parts and holds what the method carries. So a level is written once, and no save is half done.

An array has a row for each unknown, in the order of the run that wrote it. Each run's first part says which
order that is.
"""

import json
import time
from typing import Any

import numpy as np

from ..assim.stepwise.run_state import AnalysisStep, RunState
from ..assim.tune import Tuning
from ..fem.stepwise.gathered import Gathered
from ..fem.streamed_gather import StreamedGather
from ..optim import State
from ..outputs.folder import CHECKPOINT, CHECKPOINT_PARTS
from .checkpoint import Checkpoint, choice_arrays, history_from

# The wait between two saves is the longest of these three.
_PAUSE = 1.0  # seconds
_SHARE = 0.01  # of the time so far, so that a long run makes few parts
_THRIFT = 50  # times as long as checkpoint.npz took to write, so that this takes at most 2% of the run
_STAGE = ("level", "readings", "squares", "iterations", "failure")


class MethodCheckpoint:
    """Restores a method's run state and gathered columns from a checkpoint, and saves them as it goes on."""

    def __init__(
        self, checkpoint: Checkpoint, tuning: Tuning, run_state: RunState, columns: dict[str, Gathered]
    ) -> None:
        self._checkpoint = checkpoint
        self._dofs = checkpoint.model.dofs
        self._tuning = tuning
        self._run_state = run_state
        self._columns = columns
        self._parts = 0
        self._numbered = False
        if checkpoint.found:
            self._load(checkpoint.found)
        self._levels = run_state.done
        self._stages = len(run_state.stages)
        self._began = time.monotonic()
        self._due = self._began + _PAUSE
        run_state.on_change = self._save_if_due

    def _save_if_due(self) -> None:
        """Save if the first rank's clock says so, or if the run has ended."""
        run_state = self._run_state
        if run_state.done > run_state.system.steps or self._dofs.comm.bcast(time.monotonic() >= self._due):
            self._save_part()
            before = time.monotonic()
            self._save_carried()
            now = time.monotonic()
            self._due = now + max(_PAUSE, _SHARE * (now - self._began), _THRIFT * (now - before))

    def _save_part(self) -> None:
        run_state = self._run_state
        gather = StreamedGather(self._dofs.comm)
        if self._numbered and self._levels == run_state.done:
            return
        levels = slice(self._levels, run_state.done)
        stages = [
            {name: getattr(stage, name) for name in _STAGE} for stage in run_state.stages[self._stages :]
        ]
        arrays: dict[str, Any] = {"stages": json.dumps(stages)}
        arrays |= {name: gather.rows(track[levels].T) for name, track in run_state.tracks.items()}
        arrays |= {name: column.at(levels) for name, column in self._columns.items()}
        if not self._numbered:
            arrays["numbering"] = self._checkpoint.numbering(gather)
        self._checkpoint.write(_part(self._parts), gather, arrays)
        self._parts = self._parts + 1
        self._numbered = True
        self._levels = run_state.done
        self._stages = len(run_state.stages)

    def _save_carried(self) -> None:
        run_state = self._run_state
        comm = self._dofs.comm
        gather = StreamedGather(self._dofs.comm)
        arrays: dict[str, Any] = {"parts": self._parts, "levels": run_state.done, "ranks": comm.size}
        if run_state.covariance is not None:
            arrays["covariance"] = gather.rows(run_state.covariance[run_state.layout.own])
        if run_state.members is not None:
            shared, own = (generator.bit_generator.state for generator in run_state.generators)
            arrays["members"] = gather.rows(run_state.members.T)
            arrays["generators"] = json.dumps({"shared": shared, "own": comm.gather(own)})
        if run_state.search:
            arrays |= self._checkpoint.state_arrays(gather, run_state.search)
        arrays |= self._checkpoint.block_arrays(gather, "carried", run_state.carried)
        self._checkpoint.write(CHECKPOINT, gather, arrays | choice_arrays(self._tuning))

    def _load(self, carried: dict[str, Any]) -> None:
        run_state = self._run_state
        self._parts = int(carried["parts"])
        for number in range(self._parts):
            part = self._checkpoint.read(_part(number))
            first = run_state.done
            if "numbering" in part:
                own = self._checkpoint.own_rows(part["numbering"])
            run_state.stages += [AnalysisStep(**stage) for stage in json.loads(str(part["stages"]))]
            levels = slice(first, run_state.done)
            for name in filter(part.__contains__, ("means", "forecasts", "sd")):
                run_state.tracks[name][levels] = part[name][own].T
            for name in filter(part.__contains__, self._columns):
                self._columns[name].at(levels)[:] = part[name]
        if "covariance" in carried:
            order = run_state.layout.whole(own)
            run_state.covariance = carried["covariance"][np.ix_(order, order)]
        if "members" in carried:
            run_state.members = carried["members"][own].T
            run_state.generators = self._generators(**json.loads(str(carried["generators"])))
        run_state.carried = self._checkpoint.blocks("carried")
        run_state.search = self._checkpoint.state()
        if "iterate" in carried:  # the first release's form, whose first column is the window's first state
            run_state.search = State(np.array(carried["iterate"][own][:, 0]), history=history_from(carried))

    def _generators(self, shared: dict[str, Any], own: list[dict[str, Any]]) -> list[np.random.Generator]:
        """Restore the random generators. On another number of ranks, each gets a new stream of its own.

        An old stream would repeat the draws of another rank.
        """
        comm = self._dofs.comm
        seeds = np.random.SeedSequence(own[0]["state"]["state"], spawn_key=[comm.rank])
        generators = [np.random.default_rng(seeds) for _ in range(2)]
        generators[0].bit_generator.state = shared
        if len(own) == comm.size:
            generators[1].bit_generator.state = own[comm.rank]
        return generators


def resumed_from(checkpoint: Checkpoint, steps: int) -> str:
    """Return the note that tells from which level and iteration a run was resumed."""
    found = checkpoint.found
    search = f", at iteration {len(found['value']) - 1:,} of the next solve" if "value" in found else ""
    return (
        f"The run went on from a checkpoint with {found['levels']:,} of its {steps + 1:,} levels{search}. "
        f"It was written on {found['ranks']} rank{'s' * (int(found['ranks']) > 1)}."
    )


def _part(number: int) -> str:
    return f"{CHECKPOINT_PARTS}/part_{number}.npz"
