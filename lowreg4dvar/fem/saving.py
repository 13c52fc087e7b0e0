"""Writing the result folder."""

import platform
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
from dolfinx import fem, io
from petsc4py import PETSc

from .. import __version__
from ..optim.space import Array
from ..outputs import folder as files
from ..outputs.grids import Field, Grid, write_fields, write_series
from ..outputs.report import write_report
from .dofs import Dofs
from .domain import owned_cells
from .parallel import on_root
from .requests import OutputRequest
from .stored_field import field_arrays

if TYPE_CHECKING:
    from .analysis import Analysis


def save_analysis(analysis: "Analysis", request: OutputRequest, case: dict[str, Any] | None = None) -> None:
    """``summary.json`` comes after the numbers and the fields, so a folder that has it is whole."""
    began = time.perf_counter()
    model, folder, control = analysis.model, request.folder, analysis.result.x
    discrete, comm, times = model._discrete, model.mesh.comm, model.times
    *snapshots, final = (
        discrete.dofs.function(values)
        for values in discrete.fields(control, np.append(request.levels, times.steps))
    )
    functions = {
        "background": analysis.background_state,
        "initial_state": analysis.initial_state,
        "adjoint": analysis.adjoint,
    }
    summary = _summary(analysis, case)
    if request.truth is not None:
        functions["truth"] = discrete.control.dofs.function(request.truth)
        summary["error"] = analysis.error(functions["truth"])
    tables = {files.FIT: analysis.fit}
    if request.probes:
        rows, schedule = request.probes
        tables[files.PROBES] = rows.assign(estimate=discrete.read(control, schedule))

    grid, fields = _gather_grid(discrete.dofs), {name: _gather_field(f) for name, f in functions.items()}
    series = dict(zip(times.clock(request.levels), map(_gather_field, snapshots), strict=True))
    last, arrays = _gather_field(final), field_arrays({"initial": analysis.initial_state, "final": final})

    def write() -> None:
        files.clear(folder)
        write_fields(folder / files.ANALYSIS, grid, fields)
        if series:
            write_series(folder / files.STATES, grid, "state", series)
        files.write_arrays(folder / files.FIELDS, arrays)
        for name, table in tables.items():
            files.write_table(folder / name, table)
        summary["seconds"] += time.perf_counter() - began
        files.write_summary(folder, summary)
        if request.report:
            write_report(folder / files.REPORT, summary, analysis.fit, grid, fields | {"final": last})

    on_root(comm, write)


def _summary(analysis: "Analysis", case: dict[str, Any] | None) -> dict[str, Any]:
    model, problem = analysis.model, analysis._problem
    names = "converged iterations cost misfit background multiplier constraint_value stationarity seconds"
    return {
        **{name: getattr(analysis, name) for name in names.split()},
        "message": analysis.result.message,
        "cg_iterations": analysis.result.inner_iterations,
        "optimality": asdict(analysis.optimality),
        "warnings": analysis.warnings,
        "notes": analysis.notes,
        "assumptions": analysis.assumptions,
        "route": analysis.route,
        "constraint": problem.ball and {"beta": problem.ball.exponent, "bound": problem.ball.bound},
        "time": asdict(model.times) | {"scheme": model.scheme},
        "unknowns": model._discrete.control.dofs.total,
        "readings": int(analysis.fit["used"].sum()),
        "ranks": model.mesh.comm.size,
        "history": [asdict(iteration) for iteration in analysis.result.history],
        "versions": {
            "lowreg4dvar": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "case": case,
    }


def _gather_grid(dofs: Dofs) -> Grid:
    """The dofs as points, in their global order. Only rank 0 gets any."""
    dimension, local = dofs.mesh.topology.dim, dofs.space.dofmap.list[owned_cells(dofs.mesh)]
    order = io.utils.cell_perm_vtk(dofs.mesh.topology.cell_type, local.shape[1])
    cells = dofs.space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)[
        :, np.argsort(order)
    ]
    points = np.pad(dofs.coordinates.T, ((0, 0), (0, 3 - dimension)))
    return Grid(dimension, _stack(dofs.comm, points), _stack(dofs.comm, cells.astype(np.int32)))


def _gather_field(function: fem.Function) -> Field:
    space = function.function_space
    values = function.x.array[: space.dofmap.index_map.size_local]
    return Field(_stack(space.mesh.comm, values), cellwise=space.ufl_element().degree == 0)


def _stack(comm: Any, part: Array) -> Array:
    return np.concatenate(comm.gather(part) or [part[:0]])
