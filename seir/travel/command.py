"""The command ``seir travel``, and its result folder."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from typer import Argument, Option

from lowreg4dvar.inputs.errors import InputError, require_choice
from lowreg4dvar.outputs import folder as files
from lowreg4dvar.outputs.command import Overwrite
from lowreg4dvar.outputs.figures import png
from lowreg4dvar.outputs.pages import write_page

from ..checkpoint import forget_run
from ..library import MODELS
from ..model import Model, Parameter
from ..results import FILES, write_result
from ..tables import read_counts
from .estimate import NetworkFit
from .fitting import fit
from .forecasting import NetworkForecast, forecast
from .mobility import read_mobility
from .network import Network
from .unknowns import SHARED


def travel_command(
    cases: Annotated[Path, Argument(metavar="CASES.csv", help="Columns: date, region, cases, population.")],
    trips: Annotated[
        Path, Argument(metavar="MOBILITY.csv", help="Columns: origin, destination, day, travellers.")
    ],
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder.")],
    model: Annotated[str, Option(help="sir, seir, seiur or a TOML file.")] = "seiur",
    staying: Annotated[
        list[str] | None, Option(help="A compartment that does not travel; may be repeated. [default: Ir]")
    ] = None,
    regional: Annotated[
        list[str] | None, Option(help="A parameter that differs by region; may be repeated.")
    ] = None,
    travel_factor: Annotated[
        tuple[float, float], Option(metavar="LOWER UPPER", help="True travellers for each one listed.")
    ] = (1.0, 1.75),
    lag: Annotated[int, Option(min=0, metavar="DAYS", help="From onset to report.")] = 0,
    days: Annotated[int, Option(min=0, help="To forecast.")] = 0,
    other_days: Annotated[
        float | None, Option(metavar="SHARE", help="Of the mean travel, on days that the table lacks.")
    ] = None,
    every_day: Annotated[bool, Option("--every-day", help="The mobility has no column day.")] = False,
    day_one: Annotated[str | None, Option(metavar="DATE", help="Where the mobility numbers days.")] = None,
    date_format: Annotated[str | None, Option(help="Such as %d/%m/%Y, for dates not in ISO form.")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Fit regions that exchange travellers, and forecast their reports."""
    counts = read_counts(
        cases, region_column="region", population_column="population", date_format=date_format
    )
    if unknown := [region for region in counts.frame if region not in counts.populations]:
        raise InputError(f"{cases}: {unknown[0]} has no population. Give it in one of its rows.")
    mobility = read_mobility(
        trips,
        counts.frame.columns,
        day_column=None if every_day else "day",
        day_one=day_one,
        date_format=None if day_one else date_format,
    )
    if not model.endswith(".toml"):
        require_choice("--model", model, MODELS)
    declared = MODELS.get(model) or Model.from_toml(model)
    for name in staying or []:
        require_choice("--staying", name, declared.compartments)
    network = Network(
        declared,
        {region: counts.populations[region] for region in counts.frame},
        mobility if other_days is None else mobility.otherwise(other_days),
        moving=[name for name in declared.compartments if name not in (staying or ["Ir"])],
        travel_factor=Parameter(*travel_factor),
    )
    files.claim(out, overwrite, FILES)
    found = fit(network, counts.frame, regional=regional or (), lag=lag)
    ahead = forecast(found, days, seed=seed) if days else None
    notes = list(dict.fromkeys([*counts.notes, *found.notes, *(ahead.run.notes if ahead else ())]))
    settings = {"cases": cases, "mobility": trips, "model": model, "moving": network.moving, "lag": lag}
    settings |= {"regional": regional or [], "other_days": other_days, "seed": seed}
    _save(out, found, ahead, notes, settings)
    print(*(f"Note: {note}" for note in notes), f"Open {out / files.REPORT}.", sep="\n")
    if not found.converged:
        raise typer.Exit(3)


def _save(
    out: Path, found: NetworkFit, ahead: NetworkForecast | None, notes: list[str], settings: dict[str, Any]
) -> None:
    from .figures import regions_figure

    series = pd.DataFrame({"reported": found.counts.unstack(), "fitted": found.fitted.unstack()})
    tables = {"parameters": found.parameters, "reproduction": found.reproduction, "fit": series}
    tables |= {"forecast": ahead.daily()} if ahead else {}
    summary = {name: getattr(found, name) for name in ("converged", "iterations", "cost", "dispersion")}
    summary |= {"regions": found.counts.shape[1], "notes": notes, "settings": settings}
    forget_run(out)
    write_result(out, {name: table.reset_index() for name, table in tables.items()}, summary)
    write_page(
        out / files.REPORT,
        __package__,
        "travel.html",
        summary=summary,
        fit=found,
        shared=found.parameters.reset_index().query(f"region == '{SHARED}'"),
        picture=png(regions_figure(found, ahead)),
    )
