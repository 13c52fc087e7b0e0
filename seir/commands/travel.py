"""``seir travel``: a fit of regions that exchange travellers, from two tables to a result folder."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

from lowreg4dvar.inputs.errors import InputError, listing, located, require_choice
from lowreg4dvar.inputs.table_file import as_flag
from lowreg4dvar.outputs.command import Overwrite
from lowreg4dvar.outputs.figures import png
from lowreg4dvar.outputs.result_folder import ResultFolder

from ..model import Parameter
from ..tables import Counts
from ..travel import Mobility, Network, NetworkFit, NetworkForecast, fit, forecast, read_mobility
from ..travel.figures import regions_figure
from ..travel.unknowns import SHARED
from .options import Lag, ModelName, Out, Seed, chosen_model
from .reading_flags import REPORTING, TABLE, counts_flags, flagged, flagged_counts, reading_flags
from .results import finish, input_files, result_names, write_result


@reading_flags("trips_reading", TABLE, prefix="mobility_")
@counts_flags("cases", REPORTING, region_column="region")
def travel(
    cases: Annotated[Path, Argument(metavar="CASES.csv", help="Columns: date, region, cases, population.")],
    trips: Annotated[
        Path, Argument(metavar="MOBILITY.csv", help="Columns: origin, destination, day, travellers.")
    ],
    *,
    out: Out,
    model: ModelName = "seiur",
    staying: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A compartment that does not travel; may be repeated. [default: Ir]"),
    ] = None,
    regional: Annotated[
        list[str] | None, Option(metavar="NAME", help="A parameter that differs by region; may be repeated.")
    ] = None,
    travel_factor: Annotated[
        tuple[float, float], Option(metavar="LOWER UPPER", help="True travellers for each one listed.")
    ] = (1.0, 1.75),
    lag: Lag = 0,
    days: Annotated[int, Option(min=0, help="To forecast.")] = 0,
    other_days: Annotated[
        float | None, Option(metavar="SHARE", help="Of the mean travel, on days that the table lacks.")
    ] = None,
    every_day: Annotated[bool, Option("--every-day", help="The mobility has no column day.")] = False,
    day_one: Annotated[str | None, Option(metavar="DATE", help="Where the mobility numbers days.")] = None,
    mobility_date_format: Annotated[
        str | None, Option(metavar="FORMAT", help="Where it differs from --date-format.")
    ] = None,
    population_column: Annotated[
        str, Option(metavar="COLUMN", help="Its name or its number.")
    ] = "population",
    weekday: Annotated[bool, Option(help="Allow for each region's weekday factors.")] = False,
    seed: Seed = 0,
    overwrite: Overwrite = False,
    reading: dict[str, Any],
    trips_reading: dict[str, Any],
) -> None:
    """Fit regions that exchange travellers, and forecast their reports.

    The flags from --encoding on are for CASES.csv. Each has a twin for MOBILITY.csv, as in
    --mobility-columns travellers=trips or --mobility-date-order dmy.
    """
    counts = flagged_counts(cases, reading, population_column=population_column)
    if unknown := [region for region in counts.frame if region not in counts.populations]:
        raise InputError(f"{cases}: {unknown[0]} has no population. Give it in one of its rows.")
    daily, notes = _daily(cases, counts)
    mobility = read_mobility(
        flagged(trips, trips_reading, _as_mobility_flag),
        counts.frame.columns,
        day_column=None if every_day else "day",
        day_one=day_one,
        date_format=mobility_date_format or (None if day_one else reading.get("date_format")),
    )
    if isolated := _isolated(mobility):
        notes.append(
            f"{trips}: nobody travels to or from {listing(isolated)}. If some do, check the spelling."
        )
    declared = chosen_model(model)
    for name in staying or []:
        require_choice("--staying", name, declared.compartments)
    with located("--travel-factor"):
        factor = Parameter(*travel_factor)
    network = Network(
        declared,
        {region: counts.populations[region] for region in counts.frame},
        mobility if other_days is None else mobility.otherwise(other_days),
        moving=[name for name in declared.compartments if name not in (staying or ["Ir"])],
        travel_factor=factor,
    )
    settings = {"cases": cases, "mobility": trips, "model": model, "moving": network.moving, "lag": lag}
    settings |= {"kind": counts.kind, "regional": regional or [], "other_days": other_days, "seed": seed}
    names = result_names(["parameters", "reproduction", "fit", *(["forecast"] if days else [])])
    inputs = input_files(cases, trips, model, reading.get("join"), trips_reading.get("join"))
    with ResultFolder(out, names, inputs=inputs, overwrite=overwrite) as folder:
        found = fit(
            network,
            daily,
            regional=regional or (),
            lag=lag,
            weekday=weekday,
            absent=counts.absent,
            completeness=counts.completeness,
        )
        ahead = forecast(found, days, seed=seed) if days else None
        _save(folder, found, ahead, [*counts.notes, *notes, *mobility.notes], settings)


def _as_mobility_flag(option: str, value: Any) -> str:
    if option.endswith("_column"):
        value = {option.removesuffix("_column"): value}
        option = "columns"
        if value == {"day": None}:
            return "--every-day"
    return as_flag(f"mobility_{option}" if option in [*TABLE, "date_format"] else option, value)


def _isolated(mobility: Mobility) -> list[str]:
    matrices = list(mobility.by_day.values()) or [mobility.usual]
    travellers = sum(matrix.sum(axis=0) + matrix.sum(axis=1) for matrix in matrices)
    return list(pd.Index(mobility.regions)[travellers == 0])


def _daily(path: Path, counts: Counts) -> tuple[pd.DataFrame, list[str]]:
    """Each day's new counts, and notes on those that are left out."""
    if counts.kind == "weekly":
        raise InputError(f"{path}: has weekly sums. Give daily counts, or fit each region alone by seir fit.")
    frame = counts.frame
    faults = {}
    if counts.kind == "cumulative":
        totals = frame.asfreq("D")
        frame = totals.diff().iloc[1:]
        faults["running totals that follow a gap"] = frame.isna() & totals.iloc[1:].notna()
    faults["negative corrections"] = frame < 0
    notes = [
        f"{path}: {fault} count as missing: {listing(cells)}."
        for fault, marks in faults.items()
        if (cells := [f"{name} on {day:%Y-%m-%d}" for (day, name), marked in marks.stack().items() if marked])
    ]
    return frame.mask(frame < 0), notes


def _save(
    folder: ResultFolder,
    found: NetworkFit,
    ahead: NetworkForecast | None,
    notes: list[str],
    settings: dict[str, Any],
) -> None:
    series = pd.DataFrame({"reported": found.counts.unstack(), "fitted": found.fitted.unstack()})
    tables = {"parameters": found.parameters, "reproduction": found.reproduction, "fit": series}
    tables |= {"forecast": ahead.daily()} if ahead else {}
    tables = {name: table.reset_index() for name, table in tables.items()}
    remarks = dict.fromkeys([*found.notes, *(ahead.run.notes if ahead else ())])
    summary = {name: getattr(found, name) for name in ("converged", "iterations", "cost", "dispersion")}
    summary |= {"regions": found.counts.shape[1], "notes": notes, "settings": settings}
    summary["warnings"] = [remark for remark in remarks if remark not in notes]
    shared = tables["parameters"].query(f"region == '{SHARED}'")
    picture = png(regions_figure(found, ahead))
    write_result(folder, tables, summary, "travel.html", fit=found, shared=shared, picture=picture)
    print(
        f"Regions: {summary['regions']}. Unknowns: {len(found.parameters)}. Iterations: {found.iterations}."
    )
    for row in shared.itertuples():
        print(f"{row.name}: {row.estimate:.3g} ({row.lower:.3g} to {row.upper:.3g}).")
    finish(folder.path, summary)
