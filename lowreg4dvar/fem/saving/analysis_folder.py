"""The result folder of an analysis."""

import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from dolfinx import fem

from ...inputs.timegrid import as_times
from ...outputs import folder as files
from ...outputs.report import field_section, fit_section
from ..results.forecast import forecast_model
from .contents import run_summary, write_result
from .requests import OutputRequest
from .scene import scene_of
from .shared_folder import SharedFolder

if TYPE_CHECKING:
    from ..results.analysis import Analysis


def analysis_tables(request: OutputRequest, parameters: bool) -> list[str]:
    """Name the tables that only an analysis has. ``parameters`` says if it estimates any, or any offsets."""
    wanted = {
        files.PARAMETERS: parameters,
        files.SCORES: request.uncertainty,
        files.FORECAST: request.forecast is not None,
        files.LATER: request.later is not None,
    }
    return [name for name, written in wanted.items() if written]


def save_analysis(
    analysis: "Analysis", request: OutputRequest, folder: SharedFolder, case: dict[str, Any] | None = None
) -> None:
    began = time.perf_counter()
    model, control = analysis.model, analysis.result.x
    discrete, times = model._discrete, model.times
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

    sections = []
    if request.report:
        increment = discrete.control.dofs.function(control)
        increment.x.array[:] -= analysis.background_state.x.array
        scene, fit = scene_of(discrete.dofs, functions | {"final": final}, increment), analysis.fit
        sections = [lambda: field_section(scene, fit), lambda: fit_section(summary, tables)]
    write_result(model, request, folder, summary, tables, functions, snapshots, final, began, sections)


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
