"""The solver's state on disk, in a form that any number of ranks can take up."""

from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ..fem.dofs import Dofs
from ..fem.parallel import on_root
from ..inputs.errors import InputError
from ..optim import Iteration, State
from ..outputs.folder import read_arrays, write_arrays


class Checkpoint:
    """Of Newton's method, for the case with this fingerprint."""

    def __init__(self, path: Path, dofs: Dofs, fingerprint: str) -> None:
        self._path, self._dofs, self._fingerprint = path, dofs, fingerprint

    def save(self, state: State) -> None:
        history = [asdict(iteration) for iteration in state.history]
        arrays = {
            "fingerprint": self._fingerprint,
            "control": self._dofs.gather(state.x),
            "reach": state.reach,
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
        control = self._dofs.scatter(arrays["control"])
        return State(control, history[-1].multiplier, float(arrays["reach"]), history=history)
