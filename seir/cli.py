"""The command line. Exit 0: done. 2: bad input. 3: some fit failed or did not converge."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer
from typer import Argument, Option

from lowreg4dvar.inputs.errors import InputError, located, require_choice
from lowreg4dvar.outputs.command import Overwrite, Resume, application, run_command
from lowreg4dvar.outputs.folder import REPORT, claim, write_table

from . import results
from .checkpoint import begin_run, fingerprint, forget_run
from .forecasting import forecast
from .library import MODELS
from .model import Model
from .mortality import Fatality, excess_mortality
from .reading_flags import flagged, reading_flags
from .regions import fit_regions
from .simulation import synthetic_outbreak
from .smooth.options import Smooth
from .tables import read_counts
from .travel.command import travel_command
from .weekly.cycling import Carried, Published

app = application("Fit epidemic models to public counts.")

Method = Literal["weekly", "smooth"]
Out = Annotated[Path, Option(metavar="DIR", help="The result folder.")]
Kind = Annotated[
    Literal["auto", "daily", "cumulative", "weekly"],
    Option(help="Weekly sums are dated by their last day. auto is daily, and asks if that is in doubt."),
]
Column = Annotated[str, Option(help="Its name or its number.")]
FirstDate = Annotated[str | None, Option(metavar="DATE", help="The rows are consecutive days from this one.")]
RegionColumn = Annotated[str | None, Option(help="For a table of several regions.")]
DateFormat = Annotated[
    str | None, Option(help="Such as %d/%m/%Y, or excel, for dates that are not recognised.")
]
Wide = Annotated[
    bool, Option("--wide", help="A column for each region; with --region-column, for each date.")
]


def fit_command(
    context: typer.Context,
    cases: Annotated[Path, Argument(metavar="CASES.csv", help="By default with the columns date and cases.")],
    out: Out,
    population: float | None = None,
    method: Annotated[
        Method | None,
        Option(help="One Rt a week, or one a day. [default: weekly in fit, smooth in forecast]"),
    ] = None,
    latent: Annotated[float | None, Option(metavar="DAYS", help="Hold it fixed. [default: 2 to 5]")] = None,
    infectious: Annotated[
        float | None, Option(metavar="DAYS", help="Hold it fixed. [default: 2 to 5]")
    ] = None,
    model: Annotated[str, Option(help="sir, seir, seiur, severity or a TOML file.")] = "seir",
    cycle: Annotated[
        Literal["carried", "published"] | None,
        Option(help="Weekly: published is the thesis's. [default: carried]"),
    ] = None,
    delay: Annotated[
        float | None, Option(metavar="DAYS", help="Smooth: the mean of a gamma delay from onset to report.")
    ] = None,
    delay_sd: Annotated[
        float | None, Option(metavar="DAYS", help="Smooth. [default: half the delay]")
    ] = None,
    ascertainment: Annotated[
        float | None,
        Option(metavar="SHARE", help="Smooth: the share of cases that is reported. [default: 1]"),
    ] = None,
    weekday: Annotated[bool | None, Option(help="Smooth: a factor for each weekday. [default: on]")] = None,
    swings: Annotated[
        bool | None, Option(help="Smooth: passing swings in the reporting. [default: on]")
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME", help="Smooth: a parameter that changes; may be repeated.")
    ] = None,
    roughness: Annotated[
        float | None, Option(help="Smooth: log Rt wanders by this × √days. [default: from the data]")
    ] = None,
    dispersion: Annotated[
        float | None, Option(help="φ in variance = mean + φ mean². [default: from the data]")
    ] = None,
    scheme: Literal["rk4", "euler"] = "rk4",
    lag: Annotated[int, Option(min=0, metavar="DAYS", help="From onset to report.")] = 0,
    days: Annotated[
        int | None, Option(min=1, help="To forecast. [default: 15 in forecast, none in fit]")
    ] = None,
    kind: Kind = "auto",
    date_column: Column = "date",
    value_column: Column = "cases",
    region_column: RegionColumn = None,
    population_column: Annotated[str | None, Option(help="In place of --population.")] = None,
    region: Annotated[list[str] | None, Option(help="Fit only this one; may be repeated.")] = None,
    date_format: DateFormat = None,
    wide: Wide = False,
    first_date: FirstDate = None,
    jobs: Annotated[int | None, Option(min=1, help="Regions fitted at once. [default: one a core]")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    resume: Resume = False,
    overwrite: Overwrite = False,
    reading: dict[str, Any] | None = None,
) -> None:
    asked = {
        "delay": delay,
        "delay_sd": delay_sd,
        "ascertainment": ascertainment,
        "weekday": weekday,
        "swings": swings,
        "varying": vary,
        "roughness": roughness,
    }
    smooth: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    method = _method(method, cycle, smooth, forecasting=context.info_name != "fit")
    if method == "smooth":
        own: dict[str, Any] = {"method": Smooth(**smooth)}
    else:
        cycle = cycle or "carried"
        own = {"cycling": Carried() if cycle == "carried" else Published()}
    if (population is None) == (population_column is None):
        raise InputError("Give either --population or --population-column.")
    counts = read_counts(
        flagged(cases, reading),
        date_column=date_column,
        value_column=value_column,
        region_column=region_column,
        population_column=population_column,
        date_format=date_format,
        wide=wide,
        first_date=first_date,
        region=region,
        kind=kind,
    )
    if population is not None and counts.frame.shape[1] > 1:
        raise InputError(
            f"{cases}: has several regions. Choose one with --region, or add --population-column."
        )
    if not model.endswith(".toml"):
        require_choice("--model", model, MODELS)
    periods = {
        name: value for name, value in (("latent", latent), ("infectious", infectious)) if value is not None
    }
    declared = (MODELS.get(model) or Model.from_toml(model)).having(observed=None, **periods)
    options = {
        "model": declared,
        "kind": counts.kind,
        "dispersion": dispersion,
        "scheme": scheme,
        "lag": lag,
        "seed": seed,
    } | own
    identity = fingerprint(counts.frame, population or counts.populations, options)
    checkpoints = begin_run(out, identity, results.FILES, resume=resume, overwrite=overwrite)
    outcome = fit_regions(
        counts.frame,
        counts.populations if population is None else dict.fromkeys(counts.frame, population),
        jobs=jobs or -1,
        checkpoints=checkpoints if method == "weekly" else None,
        **options,
    )
    if not outcome.fits:
        forget_run(out)
        raise InputError("{}, '{}': {}".format(cases, *next(iter(outcome.failures.items()))))
    days = days or (15 if context.info_name != "fit" else None)
    forecasts = {name: forecast(fit, days, seed=seed) for name, fit in outcome.fits.items() if days}
    settings = {
        "file": cases,
        "model": model,
        "method": method,
        **(smooth if method == "smooth" else {"cycle": cycle}),
        "dispersion": dispersion,
        "scheme": scheme,
        "kind": counts.kind,
        "lag": lag,
        "seed": seed,
    }
    summary = results.save_fits(
        out, outcome, forecasts, settings | periods, counts.notes, by_region=bool(region_column or wide)
    )
    _tell(summary)
    _finish(out, summary["converged"])


app.command("fit", help="Estimate Rt, week by week or day by day.")(reading_flags(fit_command))
app.command("forecast", help="Fit, and then forecast the reports.")(reading_flags(fit_command))
app.command("travel")(travel_command)


@app.command()
@reading_flags
def excess(
    deaths: Annotated[
        Path, Argument(metavar="DEATHS.csv", help="From all causes, with three earlier years.")
    ],
    out: Out,
    start: Annotated[datetime, Option(formats=["%Y-%m-%d"], help="The first day that may have an excess.")],
    end: Annotated[datetime | None, Option(formats=["%Y-%m-%d"], help="The total's last day.")] = None,
    order: Annotated[
        tuple[int, int, int] | None, Option(metavar="P D Q", min=0, help="[default: by AIC]")
    ] = None,
    fatality: Annotated[float | None, Option(help="Deaths per reported case: also write infections.")] = None,
    kind: Kind = "auto",
    date_column: Column = "date",
    value_column: Column = "deaths",
    region_column: RegionColumn = None,
    region: str | None = None,
    date_format: DateFormat = None,
    wide: Wide = False,
    first_date: FirstDate = None,
    overwrite: Overwrite = False,
    reading: dict[str, Any] | None = None,
) -> None:
    """Estimate excess deaths against a seasonal forecast."""
    counts = read_counts(
        flagged(deaths, reading),
        date_column=date_column,
        value_column=value_column,
        region_column=region_column,
        date_format=date_format,
        wide=wide,
        first_date=first_date,
        region=region,
        kind=kind,
    )
    if counts.frame.shape[1] > 1:
        raise InputError(f"{deaths}: has several regions. Choose one with --region.")
    link = None if fatality is None else Fatality(fatality)
    claim(out, overwrite, results.FILES)
    with located(deaths):
        found = excess_mortality(counts.frame.iloc[:, 0], start, end, kind=counts.kind, order=order)
    infections = link.infections(found.weeks["excess"].dropna()) if link else None
    settings = {
        "file": deaths,
        "start": start.date(),
        "end": end and end.date(),
        "kind": counts.kind,
        "fatality": fatality,
    }
    results.save_excess(out, found, infections, settings, counts.notes)
    print("Excess deaths: {:,.0f} (95% interval {:,.0f} to {:,.0f}).".format(found.total, *found.interval))
    _finish(out, found.converged)


@app.command()
def demo(
    context: typer.Context,
    out: Out = Path("seir-demo"),
    method: Method = "smooth",
    overwrite: Overwrite = False,
) -> None:
    """Fit and forecast a synthetic outbreak with two waves. Its cases.csv has the true Rt too."""
    claim(out, overwrite, [*results.FILES, "cases.csv"])
    waves, weekdays = 1.15 + 0.4 * np.sin(np.arange(168) / 16), [1.2, 1.15, 1.1, 1.05, 1, 0.8, 0.7]
    write_table(out / "cases.csv", synthetic_outbreak(waves, weekdays=weekdays).reset_index())
    print(f"A synthetic outbreak, with its true Rt, is in {out / 'cases.csv'}.")
    fit_command(context, out / "cases.csv", out, 5e6, method, latent=3, infectious=4, overwrite=True)


def _method(given: Method | None, cycle: str | None, smooth: dict[str, Any], *, forecasting: bool) -> Method:
    """An option that belongs to one method chooses it, unless the other is named."""
    method = given or ("weekly" if cycle else "smooth" if smooth or forecasting else "weekly")
    if method == "smooth" and cycle:
        raise InputError("--cycle belongs to --method weekly. Leave one of them out.")
    if method == "weekly" and smooth:
        flag = next(iter(smooth)).replace("_", "-").replace("varying", "vary")
        raise InputError(f"--{flag} belongs to --method smooth. Use that, without --cycle, or leave it out.")
    return method


def _tell(summary: dict[str, Any]) -> None:
    for name, own in summary["regions"].items():
        unit = "weeks" if "weeks" in own else "days"
        print(
            "{}: Rt {rt:.2f} ({lower:.2f} to {upper:.2f}) on {date}.".format(name, **own["last"]),
            f"{unit.title()}: {own[unit]}, not informed: {len(own[f'uninformed_{unit}'])}.",
            f"Reports listed in corrections.csv: {own['corrections']}.",
        )
        for note in own.get("notes", ()):
            print(f"Note: {note}")
    for name, reason in summary["failures"].items():
        print(f"{name} was not fitted: {reason}")
    for note in summary["notes"]:
        print(f"Note: {note}")


def _finish(out: Path, converged: bool) -> None:
    print(f"{'' if converged else 'NOT CONVERGED in full. '}Open {out / REPORT}.")
    if not converged:
        raise typer.Exit(3)


def main() -> None:
    run_command(app, "seir")
