"""Writing the result folder."""

import platform
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
from dolfinx import fem, io, plot
from petsc4py import PETSc

from .. import __version__
from ..outputs import folder as files
from ..outputs.fields import Field, Piece
from ..outputs.report import write_report
from .dofs import Dofs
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
        discrete.dofs.function(values, "state")
        for values in discrete.fields(control, np.append(request.levels, times.steps))
    )
    shown = {"Background": analysis.background_state, "Analysis": analysis.initial_state}
    summary = _summary(analysis, case)
    if request.truth is not None:
        shown["Truth"] = discrete.control.dofs.function(request.truth, "truth")
        summary["error"] = analysis.error(shown["Truth"])
    tables = {files.FIT: analysis.fit}
    if request.probes:
        rows, schedule = request.probes
        tables[files.PROBES] = rows.assign(estimate=discrete.read(control, schedule))

    on_root(comm, lambda: files.clear(folder))
    _write_xdmf(
        folder / files.ANALYSIS,
        [(f, times.origin) for f in (*shown.values(), analysis.adjoint)],
        discrete.dofs,
    )
    if snapshots:
        series = list(zip(snapshots, times.origin + times.step * request.levels, strict=True))
        _write_xdmf(folder / files.STATES, series, discrete.dofs)
    arrays = field_arrays({"initial": analysis.initial_state, "final": final})

    def write() -> None:
        files.write_arrays(folder / files.FIELDS, arrays)
        for name, table in tables.items():
            files.write_table(folder / name, table)
        summary["seconds"] += time.perf_counter() - began
        files.write_summary(folder, summary)

    on_root(comm, write)
    if request.report:
        fields = [_picture(title, function, "initial") for title, function in shown.items()]
        fields.append(_picture("Adjoint p(0)", analysis.adjoint, "signed"))
        fields.append(_picture("State at the end", final, "own"))
        cells, types, points = plot.vtk_mesh(discrete.dofs.space)
        pieces = comm.gather(Piece(cells, types, points, fields))
        dimension = model.mesh.topology.dim
        on_root(comm, lambda: write_report(folder / files.REPORT, summary, analysis.fit, pieces, dimension))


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


def _write_xdmf(path: Path, series: list[tuple[fem.Function, float]], state: Dofs) -> None:
    """XDMF keeps values at the geometry's nodes, so whichever has the lower degree is raised."""
    mesh = state.mesh
    degree = max(state.degree, mesh.geometry.cmaps[0].degree)
    if degree > mesh.geometry.cmaps[0].degree:
        mesh = fem.interpolate_geometry(mesh, fem.coordinate_element(mesh.topology.cell_type, degree))
    spaces = fem.functionspace(mesh, ("DG", 0)), fem.functionspace(mesh, ("Lagrange", degree))
    with io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for function, moment in series:
            given = function.function_space.ufl_element().degree
            written = fem.Function(spaces[given > 0], name=function.name)
            if given in (0, degree):
                written.x.array[written.function_space.dofmap.list] = function.x.array[
                    function.function_space.dofmap.list
                ]
            else:
                written.interpolate(function)
            file.write_function(written, moment)


def _picture(title: str, function: fem.Function, scale: str) -> Field:
    cellwise = function.function_space.ufl_element().degree == 0
    owned = function.function_space.dofmap.index_map.size_local
    return Field(title, function.x.array[: owned if cellwise else None], cellwise, scale)
