"""``seir excess``: deaths beyond a seasonal forecast, from a table of deaths to a result folder."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from matplotlib.figure import Figure
from typer import Argument, Option

from lowreg4dvar.inputs.errors import InputError, located
from lowreg4dvar.outputs.command import Overwrite
from lowreg4dvar.outputs.figures import png
from lowreg4dvar.outputs.result_folder import ResultFolder

from ..figures import draw_diagnostics, draw_excess
from ..mortality import Excess, Fatality, excess_mortality
from .options import Out
from .reading_flags import counts_flags, flagged_counts
from .results import finish, input_files, result_names, write_result


@counts_flags("deaths")
def excess(
    deaths: Annotated[
        Path, Argument(metavar="DEATHS.csv", help="From all causes, with three earlier years.")
    ],
    *,
    out: Out,
    start: Annotated[
        datetime, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first day that may have an excess.")
    ],
    end: Annotated[
        datetime | None,
        Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The total's last day. [default: the last whole week's]",
        ),
    ] = None,
    order: Annotated[
        tuple[int, int, int] | None,
        Option(metavar="P D Q", min=0, help="Of the ARIMA model. [default: by AIC]"),
    ] = None,
    fatality: Annotated[float | None, Option(help="Deaths per reported case: also write infections.")] = None,
    region: Annotated[str | None, Option(metavar="NAME", help="One of a table's several.")] = None,
    overwrite: Overwrite = False,
    reading: dict[str, Any],
) -> None:
    """Estimate excess deaths against a seasonal forecast."""
    counts = flagged_counts(deaths, reading, region=region)
    if counts.frame.shape[1] > 1:
        raise InputError(f"{deaths}: has several regions. Choose one with --region.")
    link = None if fatality is None else Fatality(fatality)
    settings = {
        "file": deaths,
        "start": start.date(),
        "end": end and end.date(),
        "kind": counts.kind,
        "fatality": fatality,
    }
    names = result_names(["excess", "infections"] if link else ["excess"])
    with ResultFolder(
        out, names, inputs=input_files(deaths, reading.get("join")), overwrite=overwrite
    ) as folder:
        with located(deaths):
            found = excess_mortality(counts.frame.iloc[:, 0], start, end, kind=counts.kind, order=order)
        _save(folder, found, link, list(counts.notes), settings)


def _save(
    folder: ResultFolder, found: Excess, link: Fatality | None, notes: list[str], settings: dict[str, Any]
) -> None:
    infections = link.infections(found.weeks["excess"].dropna()) if link else None
    tables = {"excess": found.weeks} | ({} if infections is None else {"infections": infections})
    summary = {
        name: getattr(found, name) for name in ("converged", "total", "interval", "order", "diagnostics")
    }
    summary |= {
        "aic": {str(order): aic for order, aic in found.aic.items()},
        "notes": notes,
        "warnings": [] if found.converged else ["The SARIMA estimate did not converge. Try another --order."],
        "settings": settings,
    }
    weeks = Figure(figsize=(10.5, 3.6), layout="tight")
    residuals = Figure(figsize=(10.5, 5), layout="tight")
    draw_excess(weeks.subplots(), found)
    draw_diagnostics(residuals.subplots(2, 2), found)
    tables = {name: table.reset_index() for name, table in tables.items()}
    write_result(folder, tables, summary, "excess.html", deaths=png(weeks), residuals=png(residuals))
    print("Excess deaths: {:,.0f} (95% interval {:,.0f} to {:,.0f}).".format(found.total, *found.interval))
    finish(folder.path, summary)
