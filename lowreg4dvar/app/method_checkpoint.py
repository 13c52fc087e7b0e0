"""The course of a filter or a cycle on disk.

Each save adds a *part* with the levels since the last one, and then replaces ``checkpoint.npz``, which counts
the parts and holds what the method carries. So a level is written once, and no save is half done.

An array has a row for each unknown, in the order of the run that wrote it. Each run's first part says which
order that is.
"""

import json
import time
from typing import Any

import numpy as np

from ..assim.stepwise.course import Course
from ..assim.stepwise.stage import Stage
from ..assim.tune import Tuning
from ..fem.funnel import Funnel
from ..fem.stepwise.gathered import Gathered
from ..optim import State
from ..outputs.folder import CHECKPOINT, CHECKPOINT_PARTS
from .checkpoint import Checkpoint, choice_arrays, history_from

_PAUSE = 1.0  # seconds between two saves, at the least
_SHARE = 0.01  # of the time so far, likewise, so that a long run makes few parts
_THRIFT = 50  # times as long as checkpoint.npz took to write, likewise
_STAGE = ("level", "readings", "squares", "iterations", "failure")


class MethodCheckpoint:
    """Fills a course and its gathered columns from a checkpoint, and saves them there as it goes on."""

    def __init__(
        self, checkpoint: Checkpoint, tuning: Tuning, course: Course, columns: dict[str, Gathered]
    ) -> None:
        self._checkpoint = checkpoint
        self._dofs = checkpoint.model.dofs
        self._tuning = tuning
        self._course = course
        self._columns = columns
        self._parts = 0
        self._numbered = False
        if checkpoint.found:
            self._load(checkpoint.found)
        self._levels = course.done
        self._stages = len(course.stages)
        self._began = time.monotonic()
        self._due = self._began + _PAUSE
        course.on_change = self._save_if_due

    def _save_if_due(self) -> None:
        """By the first rank's clock, and at the end."""
        course = self._course
        if course.done > course.system.steps or self._dofs.comm.bcast(time.monotonic() >= self._due):
            self._save_part()
            before = time.monotonic()
            self._save_carried()
            now = time.monotonic()
            self._due = now + max(_PAUSE, _SHARE * (now - self._began), _THRIFT * (now - before))

    def _save_part(self) -> None:
        course = self._course
        funnel = Funnel(self._dofs.comm)
        if self._numbered and self._levels == course.done:
            return
        levels = slice(self._levels, course.done)
        stages = [{name: getattr(stage, name) for name in _STAGE} for stage in course.stages[self._stages :]]
        arrays: dict[str, Any] = {"stages": json.dumps(stages)}
        arrays |= {name: funnel.rows(track[levels].T) for name, track in course.tracks.items()}
        arrays |= {name: column.at(levels) for name, column in self._columns.items()}
        if not self._numbered:
            arrays["numbering"] = self._checkpoint.numbering(funnel)
        self._checkpoint.write(_part(self._parts), funnel, arrays)
        self._parts = self._parts + 1
        self._numbered = True
        self._levels = course.done
        self._stages = len(course.stages)

    def _save_carried(self) -> None:
        course = self._course
        comm = self._dofs.comm
        funnel = Funnel(self._dofs.comm)
        arrays: dict[str, Any] = {"parts": self._parts, "levels": course.done, "ranks": comm.size}
        if course.covariance is not None:
            arrays["covariance"] = funnel.rows(course.covariance[course.layout.own])
        if course.members is not None:
            shared, own = (generator.bit_generator.state for generator in course.generators)
            arrays["members"] = funnel.rows(course.members.T)
            arrays["generators"] = json.dumps({"shared": shared, "own": comm.gather(own)})
        if course.search:
            arrays |= self._checkpoint.state_arrays(funnel, course.search)
        arrays |= self._checkpoint.block_arrays(funnel, "carried", course.carried)
        self._checkpoint.write(CHECKPOINT, funnel, arrays | choice_arrays(self._tuning))

    def _load(self, carried: dict[str, Any]) -> None:
        course = self._course
        self._parts = int(carried["parts"])
        for number in range(self._parts):
            part = self._checkpoint.read(_part(number))
            first = course.done
            if "numbering" in part:
                own = self._checkpoint.own_rows(part["numbering"])
            course.stages += [Stage(**stage) for stage in json.loads(str(part["stages"]))]
            levels = slice(first, course.done)
            for name in filter(part.__contains__, ("means", "forecasts", "sd")):
                course.tracks[name][levels] = part[name][own].T
            for name in filter(part.__contains__, self._columns):
                self._columns[name].at(levels)[:] = part[name]
        if "covariance" in carried:
            order = course.layout.whole(own)
            course.covariance = carried["covariance"][np.ix_(order, order)]
        if "members" in carried:
            course.members = carried["members"][own].T
            course.generators = self._generators(**json.loads(str(carried["generators"])))
        course.carried = self._checkpoint.blocks("carried")
        course.search = self._checkpoint.state()
        if "iterate" in carried:  # the first release's form, whose first column is the window's first state
            course.search = State(np.array(carried["iterate"][own][:, 0]), history=history_from(carried))

    def _generators(self, shared: dict[str, Any], own: list[dict[str, Any]]) -> list[np.random.Generator]:
        """On another number of ranks each gets a new stream, as an old one would repeat another's draws."""
        comm = self._dofs.comm
        seeds = np.random.SeedSequence(own[0]["state"]["state"], spawn_key=[comm.rank])
        generators = [np.random.default_rng(seeds) for _ in range(2)]
        generators[0].bit_generator.state = shared
        if len(own) == comm.size:
            generators[1].bit_generator.state = own[comm.rank]
        return generators


def resumed_from(checkpoint: Checkpoint, steps: int) -> str:
    """A note for the result."""
    found = checkpoint.found
    search = f", at iteration {len(found['value']) - 1:,} of the next solve" if "value" in found else ""
    return (
        f"The run went on from a checkpoint with {found['levels']:,} of its {steps + 1:,} levels{search}. "
        f"It was written on {found['ranks']} rank{'s' * (int(found['ranks']) > 1)}."
    )


def _part(number: int) -> str:
    return f"{CHECKPOINT_PARTS}/part_{number}.npz"
