"""The solver's state on disk, in a form that any number of ranks can take up."""

from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ..fem.control import Control
from ..fem.parallel import on_root
from ..inputs.errors import InputError
from ..optim import Iteration, State
from ..optim.result import Dual
from ..outputs.folder import read_arrays, write_arrays


class Checkpoint:
    """Of Newton's method, for the case with this fingerprint."""

    def __init__(self, path: Path, control: Control, fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._dofs, self._points = control.dofs, control.integration.points

    def save(self, state: State) -> None:
        history = [asdict(iteration) for iteration in state.history]
        arrays = {
            "fingerprint": self._fingerprint,
            "control": self._dofs.gather(state.x),
            "reach": state.dual.reach,
            "stiffness": state.dual.stiffness,
            **({} if state.dual.anchor is None else {"anchor": self._points.gather(state.dual.anchor)}),
            **{name: np.array([line[name] for line in history]) for name in history[0]},
        }
        on_root(self._dofs.comm, lambda: write_arrays(self._path, arrays))

    def load(self) -> State:
        arrays = read_arrays(self._path)
        if arrays.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self._path} belongs to another case: its keys or its files have changed. Only "
                "[solver] and [output] may. Undo the change, or use --overwrite in place of --resume."
            )
        columns = [arrays[field.name].tolist() for field in fields(Iteration)]
        history = tuple(map(Iteration, *columns))
        anchor = self._points.scatter(arrays["anchor"]) if "anchor" in arrays else None
        dual = Dual(history[-1].multiplier, float(arrays["reach"]), float(arrays["stiffness"]), anchor)
        return State(self._dofs.scatter(arrays["control"]), dual, history=history)
