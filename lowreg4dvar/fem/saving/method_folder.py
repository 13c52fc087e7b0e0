"""The result folder of a filter or a cycle of windows."""

import time
from typing import Any

from ...outputs import folder as files
from ...outputs.report import METHOD_TITLES, field_section, method_section
from ..stepwise.method_run import MethodRun
from .contents import run_summary, write_result
from .requests import OutputRequest
from .scene import scene_of
from .shared_folder import SharedFolder


def save_run(
    run: MethodRun, request: OutputRequest, folder: SharedFolder, case: dict[str, Any] | None = None
) -> None:
    began, model, estimate = time.perf_counter(), run.model, run.estimate
    dofs, system = model._discrete.dofs, estimate.system
    summary = {
        "method": run.method,
        "title": run.title,
        "converged": run.converged,
        "chi_squared": estimate.chi_squared,
        "seconds": run.seconds,
        "warnings": run.warnings,
        "notes": run.notes,
        "resources": model._discrete.equation.plan.summary(),
        "history": run.history,
        **run_summary(model, run.fit, case),
    }
    vectors = {"background": system.mean, "initial_state": estimate.means[0], "final": estimate.means[-1]}
    if run._truth and run.errors:
        vectors |= {"truth": run._truth[0], "final_truth": run._truth[-1]}
        summary |= {"error": run.errors["analysis"][-1], "errors": run.errors}
    if estimate.sd is not None:
        vectors["final_sd"] = estimate.sd[-1]
    functions = {name: dofs.function(vector) for name, vector in vectors.items()}
    tables = {files.FIT: run.fit} | ({} if run.probes is None else {files.PROBES: run.probes})
    snapshots = [estimate.state(int(level)) for level in request.levels]
    final = functions["final"]
    sections = []
    if request.report:
        shown = dict(functions)
        if run.method["name"] != "four_d_var" and 0 not in system._observations:
            del shown["initial_state"]  # no reading has touched it
        scene = scene_of(dofs, shown, final)
        sections = [
            lambda: field_section(scene, run.fit, METHOD_TITLES),
            lambda: method_section(summary, run.fit, system.times),
        ]
    write_result(model, request, folder, summary, tables, functions, snapshots, final, began, sections)
