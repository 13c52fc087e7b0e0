"""A case's true minimiser, which is the product's at a tight tolerance, and the problem as peers get it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import DIFFUSIVITY, NOISE, Case, S
from peers.problem import Array, Problem, nodes
from whole_run import result_folder, run

_TIGHT = "[solver]\ntolerance = 1e-11"
_STATIONARY = 1e-4  # in posterior standard deviations


def reference(case: Case) -> Path:
    """The result folder. It is kept for later runs, in which the peers check it again."""
    tight = replace(case, extra=_TIGHT)
    folder = result_folder(tight)
    if not (folder / "summary.json").exists():
        run(tight)
    if _summary(folder)["stationarity"] > _STATIONARY:
        raise RuntimeError(f"{folder} is too far from stationary to serve as the minimiser. Delete it.")
    return folder


def initial_state(folder: Path, cells: int) -> Array:
    """A result's u on the grid of nodes."""
    field = np.empty((cells + 1, cells + 1))
    with np.load(folder / "fields.npz") as arrays:
        field[nodes(arrays["points"][arrays["cells"]], cells)] = arrays["initial"]
    return field


def problem(case: Case, steps: int | None = None) -> Problem:
    """With ``steps``, the window ends after so many, and the cost leaves out the later readings."""
    folder = reference(case)
    table = pd.read_csv(folder / "fit.csv").pivot(index="time", columns="sensor")
    later = table["residual"].to_numpy()[steps or case.steps :]
    return Problem(
        diffusivity=DIFFUSIVITY,
        step=1 / case.steps,
        reaction={None: 0.0, S.reaction: 2.0}[case.reaction],
        noise=NOISE,
        sigma=case.sigma,
        length=case.length or 0.0,
        points=np.column_stack([table[axis].iloc[0] for axis in "xy"]),
        readings=table["value"].to_numpy()[:steps],
        minimiser=initial_state(folder, case.cells),
        cost=_summary(folder)["cost"] - np.sum((later / NOISE) ** 2) / 2,
    )


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text())
