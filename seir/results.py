"""The result folders of the ``seir`` commands."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lowreg4dvar import __version__
from lowreg4dvar.outputs import folder as files
from lowreg4dvar.outputs.figures import png
from lowreg4dvar.outputs.pages import write_page

from .checkpoint import forget_run
from .figures import draw_diagnostics, draw_excess, draw_fit, draw_rt
from .forecasting import Forecast
from .mortality import Excess
from .regions import RegionFits
from .smooth.estimate import SmoothFit
from .weekly.estimate import SHRINKAGE, Fit

_TABLES = [
    "rt",
    "weeks",
    "weekdays",
    "parameters",
    "fit",
    "corrections",
    "forecast",
    "scenarios",
    "quantiles",
    "excess",
    "infections",
    "reproduction",
]
FILES = [files.SUMMARY, files.REPORT, *(f"{name}.csv" for name in _TABLES)]


def save_fits(
    folder: Path,
    outcome: RegionFits,
    forecasts: Mapping[str, Forecast],
    settings: dict[str, Any],
    notes: Sequence[str],
    *,
    by_region: bool,
) -> dict[str, Any]:
    """Write the tables, the summary and the report, and return the summary."""
    fits = outcome.fits
    parts = {
        "rt": {region: fit.rt for region, fit in fits.items()},
        "weeks": {region: fit.weeks for region, fit in fits.items() if isinstance(fit, Fit)},
        "weekdays": {region: fit.weekdays for region, fit in fits.items() if isinstance(fit, SmoothFit)},
        "parameters": {region: fit.parameters for region, fit in fits.items()},
        "fit": {region: fit.states for region, fit in fits.items()},
        "corrections": {region: fit.reports.corrections.set_index("date") for region, fit in fits.items()},
        "forecast": {region: ahead.daily() for region, ahead in forecasts.items()},
        "scenarios": {region: ahead.scenarios() for region, ahead in forecasts.items()},
    }
    tables = {name: pd.concat(part, names=["region"]).reset_index() for name, part in parts.items() if part}
    if not by_region:
        tables = {name: table.drop(columns="region") for name, table in tables.items()}
    if forecasts:
        tables["quantiles"] = pd.concat([ahead.quantiles(region) for region, ahead in forecasts.items()])
    summary = {
        "converged": not outcome.failures and all(fit.converged for fit in fits.values()),
        "regions": {region: _describe(fit) for region, fit in fits.items()},
        "failures": outcome.failures,
        "notes": list(notes),
        "settings": settings,
    }
    write_result(folder, tables, summary)
    pictures = {}
    for region, fit in fits.items():
        figure = Figure(figsize=(10.5, 3.2), layout="tight")
        left, right = figure.subplots(1, 2)
        draw_rt(left, fit)
        draw_fit(right, fit, forecasts.get(region))
        pictures[region] = png(figure)
    write_page(
        folder / files.REPORT,
        __package__,
        "fits.html",
        summary=summary,
        fits=fits,
        forecasts=forecasts,
        pictures=pictures,
        by_region=by_region,
    )
    return summary


def save_excess(
    folder: Path,
    excess: Excess,
    infections: pd.DataFrame | None,
    settings: dict[str, Any],
    notes: Sequence[str],
) -> None:
    tables = {"excess": excess.weeks} | ({} if infections is None else {"infections": infections})
    summary = {
        name: getattr(excess, name) for name in ("converged", "total", "interval", "order", "diagnostics")
    }
    summary |= {
        "aic": {str(order): aic for order, aic in excess.aic.items()},
        "notes": list(notes),
        "settings": settings,
    }
    forget_run(folder)
    write_result(folder, {name: table.reset_index() for name, table in tables.items()}, summary)
    deaths, residuals = Figure(figsize=(10.5, 3.6), layout="tight"), Figure(figsize=(10.5, 5), layout="tight")
    draw_excess(deaths.subplots(), excess)
    draw_diagnostics(residuals.subplots(2, 2), excess)
    write_page(
        folder / files.REPORT,
        __package__,
        "excess.html",
        summary=summary,
        deaths=png(deaths),
        residuals=png(residuals),
    )


def _describe(fit: Fit | SmoothFit) -> dict[str, Any]:
    shared = {
        "converged": fit.converged,
        "population": fit.population,
        "dispersion": fit.dispersion,
        "corrections": len(fit.reports.corrections),
        "last": {"date": f"{fit.rt.index[-1]:%Y-%m-%d}", **fit.rt.iloc[-1][["rt", "lower", "upper"]]},
    }
    uninformed = fit.rt.index[~fit.rt["informed"]].strftime("%Y-%m-%d").tolist()
    if isinstance(fit, SmoothFit):
        return shared | {
            "days": len(fit.rt),
            "uninformed_days": uninformed,
            "prior": fit.settings,
            "notes": fit.notes,
        }
    learned = fit.parameters["learned"].groupby("name", sort=False).median()
    free = [name for name in fit.model.parameters if name in learned]
    return shared | {
        "weeks": len(fit.rt),
        "uninformed_weeks": uninformed,
        "informed_parameters": [name for name in free if learned[name] >= SHRINKAGE],
        "uninformed_parameters": [name for name in free if learned[name] < SHRINKAGE],
    }


def write_result(folder: Path, tables: dict[str, pd.DataFrame], summary: dict[str, Any]) -> None:
    """All but the report. The summary comes last, so a folder that has it is whole."""
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    for name, table in tables.items():
        files.write_table(folder / f"{name}.csv", table)
    files.write_summary(
        folder, summary | {"tables": [f"{name}.csv" for name in tables], "versions": {"seir": __version__}}
    )
