"""The inversion of a log-normal diffusivity beside hIPPYlib's Newton-CG. docs/peers.md explains it."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import lowreg4dvar as lr

from .beside_peers import HIPPYLIB
from .harness import measuring
from .harness.benchmark import Benchmark, Figures, Row, Unavailable
from .harness.cases import DIFFUSIVITY, NOISE, Case
from .peers.problem import GOAL, Array, Problem, distance, nodes

PRIOR = lr.Unknown(DIFFUSIVITY, factor=2, length=0.3)
TRUTH = f"{DIFFUSIVITY} * exp(sin(5*x) * cos(4*y))"
INITIAL = "sin(pi*x) * sin(pi*y) * (1 + cos(7*x) * cos(5*y))"

_STEPS = 50
_TRUE_CELLS = 150  # a mesh that no solve has


class _Near(Exception):
    """The search is within the goal."""


def model_of(case: Case) -> lr.ParabolicModel:
    return case.model(diffusivity="k", parameters={"k": PRIOR})


@cache
def true_readings(tiny: bool) -> Array:
    """Return the synthetic readings ``[step, sensor]``, from a finer mesh and twice the steps."""
    case = Case(_TRUE_CELLS, _STEPS).sized(tiny)
    case = replace(case, steps=2 * case.steps)
    values = model_of(case).having(k=TRUTH).simulate(INITIAL, case.points, case.times[1::2])
    return np.random.default_rng(0).normal(values, NOISE)


def solve(case: Case, folder: Path, near: bool) -> Figures:
    """Solve for the readings in a folder, and return the iterations.

    A whole run writes its result folder there, and the problem with its minimiser. One that is to end
    ``near`` reads that problem, and stops within the goal.
    """
    model = model_of(case)
    values = np.load(folder / "readings.npy")
    minimiser = Problem.load(folder / "problem.npz").minimiser if near else None
    counts: Figures = {}

    def watch(state: Any) -> None:
        counts["newton"] = state.iterations
        counts["cg"] = sum(record.inner for record in state.history)
        if near and distance(_log_ratio(model, state, case.cells), minimiser) <= GOAL:
            raise _Near

    with suppress(_Near):
        readings = lr.Readings.from_arrays(case.points, case.times, values, NOISE)
        analysis = lr.assimilate(model, readings, lr.KnownState(INITIAL), callback=watch)
        if near or not analysis.converged:
            raise RuntimeError(f"The search ended short of the minimiser: {analysis.result.message}")
        analysis.save(folder / "result", **case.keys.get("output", {}))
        _problem(case, model, values, analysis.result.state).save(folder / "problem.npz")
    return counts


def compare(cells: int, tiny: bool) -> Figures:
    """Time the product to its default tolerance and to the goal, and hIPPYlib to the goal if it is there."""
    if not tiny:
        compare(cells, tiny=True)  # compiles the forms
    case = Case(cells, _STEPS).sized(tiny)
    with TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "readings.npy", true_readings(tiny))
        whole = measuring.in_new_process(partial(solve, case, folder, near=False))
        near = measuring.in_new_process(partial(solve, case, folder, near=True))
        problem = Problem.load(folder / "problem.npz")
    figures = {"whole_seconds": whole.cpu, "seconds": near.cpu, "gigabytes": near.gigabytes, **near.result}
    with suppress(Unavailable):
        peer = HIPPYLIB.run(problem)
        figures |= {
            "peer_seconds": peer.cpu,
            "peer_gigabytes": peer.gigabytes,
            "peer_iterations": len(peer.result.durations),
            "ratio": peer.cpu / near.cpu,
        }
    return figures


def _problem(case: Case, model: lr.ParabolicModel, values: Array, state: Any) -> Problem:
    return Problem(
        diffusivity=DIFFUSIVITY,
        step=1 / case.steps,
        reaction=0.0,
        noise=NOISE,
        sigma=math.log(PRIOR.factor),
        length=PRIOR.length,
        points=case.points,
        readings=values,
        minimiser=_log_ratio(model, state, case.cells),
        cost=state.history[-1].value,
        initial=_on_grid(model, model.discretisation.control.project(INITIAL), case.cells),
    )


def _log_ratio(model: lr.ParabolicModel, state: Any, cells: int) -> Array:
    return _on_grid(model, state.blocks["parameters.k"].ravel() - math.log(DIFFUSIVITY), cells)


def _on_grid(model: lr.ParabolicModel, values: Array, cells: int) -> Array:
    field = np.empty((cells + 1, cells + 1))
    field[nodes(model.discretisation.dofs.space.tabulate_dof_coordinates(), cells)] = values
    return field


FIELD = Benchmark(
    "cells",
    {
        "our whole run": "{whole_seconds} s",
        "ours to 1%": "{seconds} s, {gigabytes:.2f} GB",
        "Newton steps (CG)": "{newton} ({cg})",
        "hIPPYlib to 1%": "{peer_seconds} s, {peer_gigabytes:.2f} GB",
        "its iterations": "{peer_iterations}",
        "its time / ours": "{ratio:.1f}",
    },
    {str(cells): Row(f"{cells}²", partial(compare, cells), sampled=cells == 32) for cells in (32, 64, 128)},
)
