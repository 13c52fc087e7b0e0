"""The twin experiment K, whose unknown is a log-normal diffusivity, and the product's process on it.

    python benchmarks/field_case.py READINGS CELLS PROBLEM [--near]

A whole run writes the problem with its minimiser, for the peers, and its result folder beside that. With
``--near`` it reads that file, and stops within 1% of the minimiser. Both print their iterations as JSON.
"""

import json
import math
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from cases import DIFFUSIVITY, NOISE
from peers.problem import GOAL, Array, Problem, distance, nodes

import lowreg4dvar as lr

STEPS = 50
PRIOR = lr.Unknown(DIFFUSIVITY, factor=2, length=0.3)
TRUTH = f"{DIFFUSIVITY} * exp(sin(5*x) * cos(4*y))"
INITIAL = "sin(pi*x) * sin(pi*y) * (1 + cos(7*x) * cos(5*y))"
POINTS = np.random.default_rng(0).uniform(0.08, 0.92, (64, 2))
TIMES = np.arange(1, STEPS + 1) / STEPS

_TRUE_CELLS = 150  # a mesh that no solve has


class _Near(Exception):
    """The search is within the goal."""


def model_of(cells: int, steps: int = STEPS) -> lr.ParabolicModel:
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [cells] * 2)
    return lr.ParabolicModel(mesh, diffusivity="k", parameters={"k": PRIOR}, times=lr.TimeGrid(1.0, steps))


def true_readings() -> Array:
    """Return the synthetic readings ``[step, sensor]``, from a finer mesh and twice the steps."""
    values = model_of(_TRUE_CELLS, 2 * STEPS).having(k=TRUTH).simulate(INITIAL, POINTS, TIMES)
    return np.random.default_rng(0).normal(values, NOISE)


def solve(model: lr.ParabolicModel, values: Array, **options: Any) -> lr.Analysis:
    readings = lr.Readings.from_arrays(POINTS, TIMES, values, NOISE)
    return lr.assimilate(model, readings, lr.KnownState(INITIAL), **options)


def problem_of(model: lr.ParabolicModel, values: Array, analysis: lr.Analysis, cells: int) -> Problem:
    """Return the problem as a peer gets it, with the product's minimiser."""
    state = analysis.result.state
    return Problem(
        diffusivity=DIFFUSIVITY,
        step=1 / STEPS,
        reaction=0.0,
        noise=NOISE,
        sigma=math.log(PRIOR.factor),
        length=PRIOR.length,
        points=POINTS,
        readings=values,
        minimiser=_log_ratio(model, state, cells),
        cost=state.history[-1].value,
        initial=_on_grid(model, model.discretisation.control.project(INITIAL), cells),
    )


def _log_ratio(model: lr.ParabolicModel, state: Any, cells: int) -> Array:
    return _on_grid(model, state.blocks["parameters.k"].ravel() - math.log(DIFFUSIVITY), cells)


def _on_grid(model: lr.ParabolicModel, values: Array, cells: int) -> Array:
    field = np.empty((cells + 1, cells + 1))
    field[nodes(model.discretisation.dofs.space.tabulate_dof_coordinates(), cells)] = values
    return field


def main() -> None:
    parser = ArgumentParser()
    parser.add_argument("readings", type=Path, help="a saved array of readings")
    parser.add_argument("cells", type=int)
    parser.add_argument("problem", type=Path, help="a saved Problem")
    parser.add_argument("--near", action="store_true", help="stop within 1%% of its minimiser")
    given = parser.parse_args()

    model = model_of(given.cells)
    values = np.load(given.readings)
    minimiser = Problem.load(given.problem).minimiser if given.near else None
    counts = {}

    def watch(state: Any) -> None:
        counts["newton"] = state.iterations
        counts["cg"] = sum(record.inner for record in state.history)
        if minimiser is not None and distance(_log_ratio(model, state, given.cells), minimiser) <= GOAL:
            raise _Near

    with suppress(_Near):
        analysis = solve(model, values, callback=watch)
        if given.near or not analysis.result.converged:
            raise RuntimeError(f"The search ended short of the minimiser: {analysis.result.message}")
        analysis.save(given.problem.with_name("result"), overwrite=True)
        problem_of(model, values, analysis, given.cells).save(given.problem)
    print(json.dumps(counts))


if __name__ == "__main__":
    main()
