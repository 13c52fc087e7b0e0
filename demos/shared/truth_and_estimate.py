"""Pictures of an estimated history or field, beside its truth and with its error bars."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pandas as pd
from dolfinx.fem import Function
from matplotlib.figure import Figure

from lowreg4dvar.outputs.figures import BLUE, ORANGE, plain_axes

_WORLD = MPI.COMM_WORLD


def show_history(path: str, history: pd.DataFrame, truth: np.ndarray, label: str) -> None:
    """Draw a table of ``analysis.histories()``, and print how near it is to the true values."""
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    time = history["time"]
    axes.fill_between(time, history["lower"], history["upper"], color=BLUE, alpha=0.2, lw=0, label="95% band")
    axes.plot(time, history["estimate"], color=BLUE, label="estimate")
    axes.plot(time, truth, "--", color=ORANGE, label="truth")
    axes.set(xlabel="time", ylabel=label, title="From synthetic readings")
    axes.legend(frameon=False)
    plain_axes(axes)
    _save(figure, path, truth, history["estimate"], (history["lower"] <= truth) & (truth <= history["upper"]))


def show_field(
    path: str, estimate: Function, sd: Function, truth: Callable[..., np.ndarray], label: str
) -> None:
    """Draw a field in 2D, its sd and the true function of x and y, and print how near they are."""
    space = estimate.function_space
    columns = np.vstack([space.tabulate_dof_coordinates().T[:2], estimate.x.array, sd.x.array])
    x, y, found, spread = np.hstack(_WORLD.allgather(columns[:, : space.dofmap.index_map.size_local]))
    true = truth(x, y)
    figure = Figure(figsize=(10, 3), layout="constrained")
    figure.suptitle("From synthetic readings")
    panels = {"truth": true, "estimate": found, "standard deviation": spread}
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        scale = {"cmap": "magma"} if values is spread else {"vmin": true.min(), "vmax": true.max()}
        figure.colorbar(axes.tripcolor(x, y, values, shading="gouraud", **scale), label=label, shrink=0.8)
        axes.margins(0)
        axes.set(title=title, xlabel="x", ylabel="y", aspect=1)
    _save(figure, path, true, found, np.abs(found - true) <= 1.96 * spread)


def _save(figure: Figure, path: str, truth: np.ndarray, estimate: np.ndarray, covered: np.ndarray) -> None:
    if _WORLD.rank == 0:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
        error = np.linalg.norm(estimate - truth) / np.linalg.norm(truth)
        print(f"The estimate is {error:.1%} from the truth, and its band holds {np.mean(covered):.0%} of it.")
