"""What ``fit`` and ``forecast`` write and say.

Each table joins all regions, and the report has the pictures of each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lowreg4dvar.outputs.figures import png
from lowreg4dvar.outputs.result_folder import ResultFolder

from ..figures import draw_fit, draw_rt
from ..forecasting import Forecast
from ..regions import RegionFits
from ..reports import WEEK
from ..smooth.estimate import SmoothFit
from ..weekly.estimate import SHRINKAGE, Fit
from .fit_choices import Hub
from .results import finish, write_result

_STALE = 3 * WEEK  # days from the latest informed Rt to the end, beyond what delays explain
_RECENT = 8 * WEEK  # days that the report shows first


def fit_tables(*, weekly: bool, days: int | None, flow: bool) -> list[str]:
    """Name the tables of a fit with a forecast of so many days. ``flow`` says if its model observes one."""
    wanted = {
        "weeks": weekly,
        "weekdays": not weekly,
        "forecast": days,
        "scenarios": days and flow,
        "quantiles": days and flow and days >= WEEK,
    }
    return ["rt", "parameters", "fit", "corrections", *filter(wanted.get, wanted)]


def save_fits(
    folder: ResultFolder,
    outcome: RegionFits,
    forecasts: Mapping[str, Forecast],
    settings: dict[str, Any],
    notes: Sequence[str],
    hub: Hub,
    *,
    by_region: bool,
) -> None:
    """Write the result folder, print each region's latest Rt, and exit with code 3 if a fit failed."""
    fits = outcome.fits
    # The people in a compartment do not add up from day to day.
    flows = {region: ahead for region, ahead in forecasts.items() if fits[region].model.observes_flow}
    parts = {
        "rt": {region: fit.rt for region, fit in fits.items()},
        "weeks": {region: fit.weeks for region, fit in fits.items() if isinstance(fit, Fit)},
        "weekdays": {region: fit.weekdays for region, fit in fits.items() if isinstance(fit, SmoothFit)},
        "parameters": {region: fit.parameters for region, fit in fits.items()},
        "fit": {region: fit.states for region, fit in fits.items()},
        "corrections": {region: fit.reports.corrections.set_index("date") for region, fit in fits.items()},
        "forecast": {region: ahead.daily() for region, ahead in forecasts.items()},
        "scenarios": {region: ahead.scenarios() for region, ahead in flows.items()},
    }
    tables = {name: pd.concat(part, names=["region"]).reset_index() for name, part in parts.items() if part}
    if not by_region:
        tables = {name: table.drop(columns="region") for name, table in tables.items()}
    if weeks := [
        ahead.quantiles(hub.locations.get(region, region), **hub.options)
        for region, ahead in flows.items()
        if len(ahead.members) >= WEEK
    ]:
        tables["quantiles"] = pd.concat(weeks)
    regions = {region: _describe(fit) for region, fit in fits.items()}
    summary = {
        "converged": not outcome.failures and all(fit.converged for fit in fits.values()),
        "regions": regions,
        "failures": outcome.failures,
        "notes": list(notes),
        "warnings": _warnings(outcome, by_region),
        "settings": settings,
    }
    pictures = {region: _pictures(fit, forecasts.get(region)) for region, fit in fits.items()}
    page = {"fits": fits, "forecasts": flows, "pictures": pictures, "by_region": by_region}
    write_result(folder, tables, summary, "fits.html", **page)
    for region, fit in fits.items():
        own = regions[region]
        unit = "weeks" if isinstance(fit, Fit) else "days"
        latest = fit.latest
        print(
            f"{region}: Rt {latest.rt:.2f} ({latest.lower:.2f} to {latest.upper:.2f})",
            f"on {latest.date:%Y-%m-%d},",
            f"{latest.pace()[0]}." if latest.informed else "which no report informs.",
            f"Probability of Rt above 1: {latest.probability()}.",
            f"{unit.title()}: {own[unit]}, not informed: {len(own[f'uninformed_{unit}'])}.",
            f"Reports listed in corrections.csv: {own['corrections']}.",
        )
    finish(folder.path, summary)


def _pictures(fit: Fit | SmoothFit, forecast: Forecast | None) -> list[bytes]:
    """Draw the recent weeks with the forecast, and then the whole series if it is much longer."""
    long = len(fit.states) > 1.25 * _RECENT
    pictures: list[bytes] = []
    for days in [_RECENT, None] if long else [None]:
        figure = Figure(figsize=(10.5, 2.8 if pictures else 3.6), layout="tight")
        left, right = figure.subplots(1, 2)
        draw_rt(left, fit, days)
        draw_fit(right, fit, None if pictures else forecast, days)
        pictures.append(png(figure))
    return pictures


def _warnings(outcome: RegionFits, by_region: bool) -> list[str]:
    warnings = [f"{region} was not fitted: {reason}" for region, reason in outcome.failures.items()]
    for region, fit in outcome.fits.items():
        if isinstance(fit, SmoothFit):
            own = [*fit.notes, *["The fit did not converge; this is its last iterate."] * (not fit.converged)]
        else:
            own = [] if fit.converged else ["Some weeks did not converge; weeks.csv says which."]
            own += fit.warnings
        if (silent := (fit.rt.index[-1] - fit.latest.date).days) > _STALE:
            own.append(
                f"The last {silent} days have too few reports to inform Rt, so the latest one is that old."
            )
        warnings += [f"{region}: {warning}" if by_region else warning for warning in own]
    return warnings


def _describe(fit: Fit | SmoothFit) -> dict[str, Any]:
    latest = fit.latest
    shared = {
        "converged": fit.converged,
        "population": fit.population,
        "dispersion": fit.dispersion,
        "corrections": len(fit.reports.corrections),
        "last": {"date": f"{fit.rt.index[-1]:%Y-%m-%d}", **fit.rt.iloc[-1][["rt", "lower", "upper"]]},
        "latest": asdict(latest) | {"date": f"{latest.date:%Y-%m-%d}", "doubling_time": latest.doubling_time},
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
