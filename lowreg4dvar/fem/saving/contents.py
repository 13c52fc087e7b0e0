"""What every method writes: fields, tables and the summary, gathered from all ranks.

The files are streamed to rank 0 and written into a staging folder, which then replaces the earlier result in
one step. So a run that is killed leaves the old result or the new one, and never a mixture.
"""

import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import dolfinx
import numpy as np
import pandas as pd
from dolfinx import fem
from petsc4py import PETSc

from ... import __version__
from ...outputs import folder as files
from ...outputs.csv_text import csv_text
from ...outputs.grids import CELL_TYPES, Field, Grid, write_fields, write_series
from ...outputs.report import write_report
from ..discretisation import Discretisation
from ..meshes.orientation import vtk_cells
from ..parallel import on_root, shared_out
from ..spatial.dofs import Dofs
from ..spatial.stored_field import PARAMETER, field_arrays
from ..streamed_gather import StreamedGather
from .requests import OutputRequest
from .shared_folder import SharedFolder


@dataclass
class ResultContents:
    """What a result folder will hold.

    Attributes:
        tables: by their files' names.
        functions: the fields for ParaView, by name. ``initial_state`` is one.
        snapshots: the states at the levels that were asked for.
        final: the state at the window's end.
        changing: the parameters that are fields and change in time, each at the snapshots' levels.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    functions: dict[str, fem.Function]
    snapshots: list[fem.Function]
    final: fem.Function
    changing: dict[str, list[fem.Function]] = field(default_factory=dict)


def write_result(
    model: Discretisation,
    request: OutputRequest,
    folder: SharedFolder,
    contents: ResultContents,
    began: float,
    sections: Sequence[Callable[[], Any]],
) -> None:
    """Write all files aside, and then put them in the place of any earlier result.

    Args:
        sections: each draws one section of the report, which the ranks do side by side. Empty for no report.
    """
    comm = model.comm
    summary = contents.summary
    tables = contents.tables
    functions = contents.functions
    summary["notes"] += [note for note in (*request.notes, *folder.notes) if note not in summary["notes"]]
    staged = folder.stage()
    gather = StreamedGather(comm)
    grid = _grid(gather, model.dofs)
    fields = {name: _field(gather, function) for name, function in functions.items()}
    moments = model.times.clock(request.levels)
    series = {
        moment: {
            name: _field(gather, each[index])
            for name, each in ({"state": contents.snapshots} | contents.changing).items()
        }
        for index, moment in enumerate(moments)
    }
    estimated = {PARAMETER + name: functions[name] for name in summary["fields"]}
    arrays = field_arrays(
        gather, {"initial": functions["initial_state"], "final": contents.final} | estimated
    )
    texts = {name: gather.blocks([*csv_text(table, comm.rank, comm.size)]) for name, table in tables.items()}

    def write() -> None:
        write_fields(staged / files.ANALYSIS, grid, fields)
        if series:
            write_series(staged / files.STATES, grid, "state", series)
        files.write_arrays(staged / files.FIELDS, arrays)
        for name, text in texts.items():
            files.write_blocks(staged / name, text())
        summary["seconds"] += time.perf_counter() - began
        files.write_summary(staged, summary | {"tables": list(tables)})

    gather.write(write)
    if sections:
        drawn = shared_out(comm, *sections)
        on_root(comm, lambda: write_report(staged / files.REPORT, summary, *drawn))
    folder.publish()


def run_summary(model: Discretisation, fit: pd.DataFrame, case: dict[str, Any] | None) -> dict[str, Any]:
    """Return the entries that every method's summary has: the problem's size, the versions and the case."""
    return {
        "time": asdict(model.times) | {"scheme": model.statement.scheme},
        "unknowns": model.control.dofs.total,
        "readings": int(fit["used"].sum()),
        "ranks": model.comm.size,
        "versions": {
            "lowreg4dvar": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "case": case,
    }


def _grid(gather: StreamedGather, dofs: Dofs) -> Grid:
    """Offer the mesh for writing, with the dofs as its points in their global order."""
    topology = dofs.mesh.topology
    dofmap = dofs.space.dofmap
    nodes = dofmap.list.shape[1]
    numbering = topology.index_map(topology.dim)
    local = vtk_cells(dofs.space)
    whole = np.int32 if numbering.size_global * nodes < 2**31 else np.int64
    parts = (
        np.pad(dofs.coordinates.T, ((0, 0), (0, 3 - topology.dim))),
        dofmap.index_map.local_to_global(local.ravel()).astype(whole),
        nodes * (np.arange(*numbering.local_range, dtype=whole) + 1),
        np.full(len(local), CELL_TYPES[topology.dim, nodes], dtype=np.uint8),
    )
    return Grid(*map(gather.rows, parts))


def _field(gather: StreamedGather, function: fem.Function) -> Field:
    space = function.function_space
    values = function.x.array[: space.dofmap.index_map.size_local]
    return Field(gather.rows(values), cellwise=space.ufl_element().degree == 0)
