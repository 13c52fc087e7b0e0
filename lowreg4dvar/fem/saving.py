"""Writing the result folder."""

import platform
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
import pandas as pd
from dolfinx import fem, io
from petsc4py import PETSc

from .. import __version__
from ..inputs.timegrid import as_times
from ..outputs import folder as files
from ..outputs.csv_text import csv_text
from ..outputs.grids import CELL_TYPES, Field, Grid, write_fields, write_series
from ..outputs.report import field_section, fit_section, write_report
from .dofs import Dofs
from .domain import owned_cells
from .forecast import forecast_model
from .funnel import Funnel
from .model import ParabolicModel
from .parallel import on_root, shared_out
from .requests import OutputRequest
from .scene import scene_of
from .stored_field import field_arrays

if TYPE_CHECKING:
    from .analysis import Analysis


def save_analysis(analysis: "Analysis", request: OutputRequest, case: dict[str, Any] | None = None) -> None:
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
    if len(analysis.parameters):
        tables[files.PARAMETERS] = analysis.parameters.reset_index()
    reach = model
    if request.forecast is not None:
        reach = forecast_model(model, request.forecast)
        _add_forecast(analysis, request, summary, tables, functions)
    if request.probes:
        rows, schedule = request.probes
        tables[files.PROBES] = rows.assign(estimate=reach._discrete.read(control, schedule))
    if request.uncertainty:
        posterior, ball = analysis.posterior, analysis._problem.ball
        functions["sd"], tables[files.SCORES] = posterior.deviation(), posterior.scores().reset_index()
        if request.probes:
            tables[files.PROBES]["sd"] = posterior._deviations(request.probes[1], reach)
        analysis.warnings += [text for text in posterior.warnings() if text not in analysis.warnings]
        summary["uncertainty"] = {
            "informed_modes": posterior.informed_modes,
            "degrees_of_freedom": posterior.degrees_of_freedom,
            "sigma_by": posterior.sigmas(),
            "bound": ball and posterior.bound(ball.exponent),
        }
        if discrete.equation.reaction:
            summary["curvature"] = {k: v for k, v in vars(analysis.curvature).items() if k != "direction"}
    if request.uncertainty or request.forecast is not None:
        analysis.notes += [note for note in analysis.posterior.notes if note not in analysis.notes]

    write_result(model, request, summary, tables, functions, snapshots, final, began)
    if request.report:
        increment = discrete.control.dofs.function(control)
        increment.x.array[:] -= analysis.background_state.x.array
        scene, fit = scene_of(discrete.dofs, functions | {"final": final}, increment), analysis.fit
        sections = shared_out(
            comm,
            lambda: field_section(scene, fit),
            lambda: fit_section(summary, tables),
        )
        on_root(comm, lambda: write_report(folder / files.REPORT, summary, *sections))


def _add_forecast(
    analysis: "Analysis",
    request: OutputRequest,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    functions: dict[str, fem.Function],
) -> None:
    until = request.forecast
    assert until is not None
    tables[files.FORECAST], functions["forecast"] = analysis.forecast(until), analysis.state(until)
    if request.uncertainty:
        functions["forecast_sd"] = analysis.posterior.deviation(until)
    summary["forecast"] = {"until": as_times(until)[0], "readings": 0, "rms": None}
    if request.later is not None:
        tables[files.LATER] = later = analysis.predict(request.later)
        errors = later.loc[~later["sensor"].isin(analysis.model._symbols.sensors), "residual"].dropna()
        if len(errors):
            summary["forecast"] |= {"readings": len(errors), "rms": np.sqrt(np.mean(errors**2))}


def write_result(
    model: ParabolicModel,
    request: OutputRequest,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    functions: dict[str, fem.Function],
    snapshots: list[fem.Function],
    final: fem.Function,
    began: float,
) -> None:
    """All but the report. ``summary.json`` comes last, so a folder that has it is whole."""
    comm, folder = model.mesh.comm, request.folder
    summary["notes"] += [note for note in request.notes if note not in summary["notes"]]
    funnel = Funnel(comm)
    grid, fields = (
        _grid(funnel, model._discrete.dofs),
        {name: _field(funnel, f) for name, f in functions.items()},
    )
    moments = model.times.clock(request.levels)
    series = {moment: _field(funnel, state) for moment, state in zip(moments, snapshots, strict=True)}
    arrays = field_arrays(funnel, {"initial": functions["initial_state"], "final": final})
    texts = {name: funnel.blocks([*csv_text(table, comm.rank, comm.size)]) for name, table in tables.items()}

    def write() -> None:
        files.clear(folder)
        write_fields(folder / files.ANALYSIS, grid, fields)
        if series:
            write_series(folder / files.STATES, grid, "state", series)
        files.write_arrays(folder / files.FIELDS, arrays)
        for name, text in texts.items():
            files.write_blocks(folder / name, text())
        summary["seconds"] += time.perf_counter() - began
        files.write_summary(folder, summary | {"tables": list(tables)})

    funnel.write(write)


def run_summary(model: ParabolicModel, fit: pd.DataFrame, case: dict[str, Any] | None) -> dict[str, Any]:
    """The entries that every method's summary has."""
    return {
        "time": asdict(model.times) | {"scheme": model.scheme},
        "unknowns": model._discrete.control.dofs.total,
        "readings": int(fit["used"].sum()),
        "ranks": model.mesh.comm.size,
        "versions": {
            "lowreg4dvar": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "case": case,
    }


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
        "chosen": analysis.chosen,
        "parameters": analysis.parameters.to_dict("index"),
        "at_bounds": analysis.at_bounds,
        "route": analysis.route,
        "constraint": problem.ball and {"beta": problem.ball.exponent, "bound": problem.ball.bound},
        "resources": analysis.resources,
        "history": [asdict(iteration) for iteration in analysis.result.history],
        **run_summary(model, analysis.fit, case),
    }


def _grid(funnel: Funnel, dofs: Dofs) -> Grid:
    """The dofs as points, in their global order."""
    topology, dofmap = dofs.mesh.topology, dofs.space.dofmap
    nodes, numbering = dofmap.list.shape[1], topology.index_map(topology.dim)
    local = dofmap.list[owned_cells(dofs.mesh)][
        :, np.argsort(io.utils.cell_perm_vtk(topology.cell_type, nodes))
    ]
    whole = np.int32 if numbering.size_global * nodes < 2**31 else np.int64
    parts = (
        np.pad(dofs.coordinates.T, ((0, 0), (0, 3 - topology.dim))),
        dofmap.index_map.local_to_global(local.ravel()).astype(whole),
        nodes * (np.arange(*numbering.local_range, dtype=whole) + 1),
        np.full(len(local), CELL_TYPES[topology.dim, nodes], dtype=np.uint8),
    )
    return Grid(*map(funnel.rows, parts))


def _field(funnel: Funnel, function: fem.Function) -> Field:
    space = function.function_space
    values = function.x.array[: space.dofmap.index_map.size_local]
    return Field(funnel.rows(values), cellwise=space.ufl_element().degree == 0)
