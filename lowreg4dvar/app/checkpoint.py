"""A run's state on disk, in a form that any number of ranks can take up.

Every method keeps ``checkpoint.npz``, with the state of the solve that it is in and what was chosen for
``"auto"``. A filter or a cycle adds the levels that it has done (``method_checkpoint``).
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from ..assim.solve import JointState
from ..assim.tune import Tuning
from ..fem.discretisation import Discretisation
from ..fem.linalg.matrix import offset
from ..fem.parallel import together
from ..fem.saving.shared_folder import SharedFolder
from ..fem.streamed_gather import StreamedGather
from ..inputs.errors import InputError
from ..optim import Iteration, State
from ..optim.result import Dual, Trust
from ..optim.space import Array
from ..outputs.folder import CHECKPOINT, read_arrays
from ..outputs.rows import Rows


class Checkpoint:
    """The files that the case with this fingerprint keeps in a result folder.

    Attributes:
        found: the arrays of ``checkpoint.npz``, if the run goes on from it; else none.
    """

    def __init__(self, folder: SharedFolder, fingerprint: str, model: Discretisation) -> None:
        self.model = model
        self._folder = folder
        self._fingerprint = fingerprint
        self.found = self.read(CHECKPOINT) if folder.resumed else {}

    def read(self, name: str) -> dict[str, Any]:
        """Return the arrays of one of its files, or refuse a file that is missing or another case's."""
        path = self._folder.path / name
        with together(self._folder.comm):
            if not path.is_file():
                raise InputError(f"{path} is missing. Put it back, or use --overwrite in place of --resume.")
            arrays = read_arrays(path)
        if arrays.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{path} belongs to another case: its keys or its files have changed. Only [solver], "
                "[resources] and [output] may; under a [method], neither [solver] nor the probes whose sd is "
                "asked for. Undo the change, or use --overwrite in place of --resume."
            )
        return arrays

    def write(self, name: str, gather: StreamedGather, arrays: dict[str, Any]) -> None:
        """Write one of its files. The first file of a new run replaces all those of an earlier run."""
        self._folder.write_checkpoint(name, gather, {"fingerprint": self._fingerprint, **arrays})

    def save(self, state: State) -> None:
        """Keep the state of a run that is one solve."""
        assert isinstance(state, JointState)
        gather = StreamedGather(self.model.comm)
        self.write(CHECKPOINT, gather, self.state_arrays(gather, state) | choice_arrays(state))

    def state_arrays(self, gather: StreamedGather, state: State) -> dict[str, Any]:
        """Return a solver's state as the arrays from which ``state`` restores it."""
        control = self.model.control
        history = [asdict(iteration) for iteration in state.history]
        arrays = {name: np.array([line[name] for line in history]) for name in history[0]} | {
            "control": gather.rows(control.dofs.to_rows(state.x)),
            "reach": state.dual.reach,
            "stiffness": state.dual.stiffness,
        }
        if state.trust:
            arrays["trust"] = np.array([state.trust.weight, state.trust.radius])
        if state.dual.anchor is not None:
            arrays["anchor"] = gather.rows(control.integration.points.to_rows(state.dual.anchor))
        if isinstance(state, JointState):
            arrays |= {"parameters": state.parameters} | self.block_arrays(gather, "block", state.blocks)
        return arrays

    def state(self) -> JointState | None:
        """Return the state of the solve that the run was in, if it was in one."""
        arrays = self.found
        if "control" not in arrays:
            return None
        control = self.model.control
        history = history_from(arrays)
        auxiliary = control.integration.points.from_rows(arrays["anchor"]) if "anchor" in arrays else None
        # The first release kept the offsets after the parameters. They follow from the rest in one step.
        parameters = arrays.get("parameters", np.zeros(0))[: len(self.model.numbers)]
        return replace(
            self.choice(),
            x=control.dofs.from_rows(arrays["control"]),
            dual=Dual(history[-1].multiplier, float(arrays["reach"]), float(arrays["stiffness"]), auxiliary),
            history=history,
            trust=Trust(*arrays["trust"].tolist()) if "trust" in arrays else None,
            parameters=parameters,
            blocks=self.blocks("block"),
        )

    def choice(self) -> JointState:
        """Return a state that holds only what the run had chosen for ``"auto"``; perhaps nothing."""
        return JointState(np.zeros(0), **json.loads(str(self.found.get("weights", "{}"))))

    def block_arrays(
        self, gather: StreamedGather, prefix: str, blocks: Mapping[str, Array]
    ) -> dict[str, Any]:
        """Return blocks' values as arrays. Fields have a row for each dof, and their order is kept too."""
        arrays: dict[str, Any] = {}
        for name, values in blocks.items():
            arrays[f"{prefix}.{name}"] = gather.rows(values.T) if values.ndim == 2 else values
            if values.ndim == 2:
                arrays["order"] = self.numbering(gather)
        return arrays

    def blocks(self, prefix: str) -> dict[str, Array]:
        """Return this rank's values of the blocks that ``block_arrays`` gave this prefix."""
        blocks = {}
        for key, stored in self.found.items():
            if key.startswith(f"{prefix}."):
                if stored.ndim == 2:
                    values = np.array(stored[self.own_rows(self.found["order"])].T, order="C")
                else:
                    values = np.array(stored if self.model.comm.rank == 0 else stored[:0])
                blocks[key.removeprefix(f"{prefix}.")] = values
        return blocks

    def numbering(self, gather: StreamedGather) -> Rows:
        """Return the place of each dof in this run's order, in a form that any number of ranks can read."""
        dofs = self.model.dofs
        numbers = offset(dofs.comm, dofs.size) + np.arange(dofs.size)
        return gather.rows(dofs.to_rows(numbers).astype(np.int32 if dofs.total < 2**31 else np.int64))

    def own_rows(self, numbering: Array) -> Array:
        """Return the rows of this rank's dofs, in an array that has the order of that numbering."""
        return self.model.dofs.from_rows(numbering).astype(int)


def choice_arrays(choice: JointState | Tuning) -> dict[str, str]:
    """Return what was chosen for ``"auto"``, as the array from which ``Checkpoint.choice`` restores it."""
    return {"weights": json.dumps({name: getattr(choice, name) for name in ("chosen", "log_sd", "warnings")})}


def history_from(arrays: dict[str, Any]) -> tuple[Iteration, ...]:
    """Return the solver's history from a checkpoint's arrays."""
    return tuple(map(Iteration, *(arrays[field.name].tolist() for field in fields(Iteration))))
