"""A run's state on disk, in a form that any number of ranks can take up."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..fem.funnel import Funnel
from ..fem.inversion.weights import WeighedState
from ..fem.parallel import together
from ..fem.saving.shared_folder import SharedFolder
from ..fem.spatial.control import Control
from ..inputs.errors import InputError
from ..optim import Iteration, State
from ..optim.result import Dual
from ..outputs.folder import CHECKPOINT, read_arrays


class Checkpoint:
    """The files that the case with this fingerprint keeps in a result folder.

    Attributes:
        found: the arrays of ``checkpoint.npz``, if the run goes on from it; else none.
    """

    def __init__(self, folder: SharedFolder, fingerprint: str) -> None:
        self._folder = folder
        self._fingerprint = fingerprint
        self.found = self.read(CHECKPOINT) if folder.resumed else {}

    def read(self, name: str) -> dict[str, Any]:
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

    def write(self, name: str, funnel: Funnel, arrays: dict[str, Any]) -> None:
        """The first file of a new run takes the place of all of an earlier one's."""
        self._folder.write_checkpoint(name, funnel, {"fingerprint": self._fingerprint, **arrays})


def save_state(checkpoint: Checkpoint, control: Control, state: State) -> None:
    """That of Newton's method, in a case without a ``[method]``."""
    assert isinstance(state, WeighedState)
    funnel, anchor = Funnel(control.dofs.comm), state.dual.anchor
    arrays = {
        "control": funnel.rows(control.dofs.to_rows(state.x)),
        "reach": state.dual.reach,
        "stiffness": state.dual.stiffness,
        **({} if anchor is None else {"anchor": funnel.rows(control.integration.points.to_rows(anchor))}),
        "parameters": state.parameters,
        "weights": json.dumps({"chosen": state.chosen, "warnings": state.warnings}),
        **history_columns(state),
    }
    checkpoint.write(CHECKPOINT, funnel, arrays)


def load_state(checkpoint: Checkpoint, control: Control) -> State | None:
    if not (arrays := checkpoint.found):
        return None
    history = history_from(arrays)
    anchor = control.integration.points.from_rows(arrays["anchor"]) if "anchor" in arrays else None
    return WeighedState(
        control.dofs.from_rows(arrays["control"]),
        Dual(history[-1].multiplier, float(arrays["reach"]), float(arrays["stiffness"]), anchor),
        history=history,
        parameters=arrays["parameters"],
        **json.loads(str(arrays["weights"])),
    )


def history_columns(state: State) -> dict[str, Any]:
    history = [asdict(iteration) for iteration in state.history]
    return {name: np.array([line[name] for line in history]) for name in history[0]}


def history_from(arrays: dict[str, Any]) -> tuple[Iteration, ...]:
    return tuple(map(Iteration, *(arrays[field.name].tolist() for field in fields(Iteration))))
