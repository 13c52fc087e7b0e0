"""The solver's state on disk, in a form that any number of ranks can take up."""

import json
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ..fem.funnel import Funnel
from ..fem.inversion.weights import WeighedState
from ..fem.parallel import together
from ..fem.spatial.control import Control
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
        assert isinstance(state, WeighedState)
        history = [asdict(iteration) for iteration in state.history]
        funnel, anchor = Funnel(self._dofs.comm), state.dual.anchor
        arrays = {
            "fingerprint": self._fingerprint,
            "control": funnel.rows(self._dofs.to_rows(state.x)),
            "reach": state.dual.reach,
            "stiffness": state.dual.stiffness,
            **({} if anchor is None else {"anchor": funnel.rows(self._points.to_rows(anchor))}),
            "parameters": state.parameters,
            "weights": json.dumps({"chosen": state.chosen, "warnings": state.warnings}),
            **{name: np.array([line[name] for line in history]) for name in history[0]},
        }
        funnel.write(lambda: write_arrays(self._path, arrays))

    def load(self) -> State:
        with together(self._dofs.comm):
            arrays = read_arrays(self._path)
        if arrays.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self._path} belongs to another case: its keys or its files have changed. Only [solver], "
                "[resources] and [output] may. Undo the change, or use --overwrite in place of --resume."
            )
        columns = [arrays[field.name].tolist() for field in fields(Iteration)]
        history = tuple(map(Iteration, *columns))
        anchor = self._points.from_rows(arrays["anchor"]) if "anchor" in arrays else None
        dual = Dual(history[-1].multiplier, float(arrays["reach"]), float(arrays["stiffness"]), anchor)
        control = self._dofs.from_rows(arrays["control"])
        parameters, weights = (
            np.array(arrays.get("parameters", [])),
            json.loads(str(arrays.get("weights", "{}"))),
        )
        return WeighedState(control, dual, history=history, parameters=parameters, **weights)
