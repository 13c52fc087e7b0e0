"""The commands ``fit``, ``forecast`` and ``demo``.

``fit`` and ``forecast`` are one function, and differ only in their defaults. It turns the flags into a model
and options, fits each region, and writes the result folder.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer
from typer import Argument, Option

from lowreg4dvar.inputs.errors import InputError, require_above
from lowreg4dvar.outputs.command import Overwrite, Resume
from lowreg4dvar.outputs.csv_text import csv_text
from lowreg4dvar.outputs.result_folder import ResultFolder
from lowreg4dvar.outputs.single_file import SingleFile

from ..checkpoint import begin_run, checkpoint_names, fingerprint
from ..forecasting import forecast, week_anchor
from ..regions import fit_regions
from ..reports import WEEK
from ..simulation import synthetic_outbreak
from ..smooth.options import Smooth
from ..weekly.cycling import Carried, Published
from .fit_choices import Hub, Method, chosen_method, declared_model, given_completeness
from .fit_results import fit_tables, save_fits
from .options import Lag, ModelName, Out, Seed
from .reading_flags import flagged_counts
from .results import input_files, result_names

_FORECAST_DAYS = 15


def fit_command(
    context: typer.Context,
    cases: Annotated[Path, Argument(metavar="CASES.csv", help="By default with the columns date and cases.")],
    *,
    out: Out,
    population: Annotated[float | None, Option(metavar="PEOPLE", help="Of the region.")] = None,
    method: Annotated[
        Method | None,
        Option(help="One Rt a week, or one a day. [default: weekly in fit, smooth in forecast]"),
    ] = None,
    latent: Annotated[
        float | None, Option(metavar="DAYS", help="From infection to onset. [default: 2 to 5]")
    ] = None,
    infectious: Annotated[
        float | None, Option(metavar="DAYS", help="From onset to recovery. [default: 2 to 5]")
    ] = None,
    generation_time: Annotated[
        float | None, Option(metavar="DAYS", help="Its mean, in place of the two periods.")
    ] = None,
    generation_sd: Annotated[float | None, Option(metavar="DAYS", help="The generation time's sd.")] = None,
    immunity: Annotated[
        float | None, Option(metavar="DAYS", help="How long it lasts on average. [default: for ever]")
    ] = None,
    report_delay: Annotated[
        str | None,
        Option(
            metavar="DAYS",
            help="If the last counts will grow: the mean delay, or shares by day as 0.5,0.3,0.2.",
        ),
    ] = None,
    report_delay_sd: Annotated[
        float | None, Option(metavar="DAYS", help="That delay's sd. [default: half of it]")
    ] = None,
    model: ModelName = "seir",
    cycle: Annotated[
        Literal["carried", "published"] | None,
        Option(help="Weekly: published is the thesis's. [default: carried]"),
    ] = None,
    delay: Annotated[
        float | None, Option(metavar="DAYS", help="Smooth: the mean of a gamma delay from onset to report.")
    ] = None,
    delay_sd: Annotated[
        float | None, Option(metavar="DAYS", help="Smooth: that delay's sd. [default: half the delay]")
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
    scheme: Annotated[Literal["rk4", "euler"], Option(help="euler is the thesis's daily step.")] = "rk4",
    lag: Lag = 0,
    days: Annotated[
        int | None, Option(min=1, help="To forecast. [default: 15 in forecast, none in fit]")
    ] = None,
    week_ends: Annotated[
        str | None,
        Option(metavar="WEEKDAY", help="Of quantiles.csv, as saturday. [default: the last date's]"),
    ] = None,
    reference_date: Annotated[
        str | None, Option(metavar="DATE", help="Of quantiles.csv: the end of the week with the horizon 0.")
    ] = None,
    location: Annotated[
        list[str] | None, Option(metavar="CODE", help="In quantiles.csv; or REGION=CODE, for each region.")
    ] = None,
    target: Annotated[
        str | None, Option(metavar="NAME", help="In quantiles.csv. [default: wk inc case]")
    ] = None,
    population_column: Annotated[
        str | None, Option(metavar="COLUMN", help="In place of --population.")
    ] = None,
    region: Annotated[
        list[str] | None, Option(metavar="NAME", help="Fit only this one; may be repeated.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Regions fitted at once. [default: one a core]")] = None,
    seed: Seed = 0,
    resume: Resume = False,
    overwrite: Overwrite = False,
    reading: dict[str, Any],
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
    forecasting = context.info_name != "fit"
    late = given_completeness(report_delay, report_delay_sd, reading)
    method = chosen_method(
        method,
        cycle,
        [*smooth, *{"imported_column"} & set(reading)],
        prefer_smooth=forecasting or bool(late) or "report_date_column" in reading,
    )
    if method == "smooth":
        own: dict[str, Any] = {"method": Smooth(**smooth)}
    else:
        cycle = cycle or "carried"
        own = {"cycling": Carried() if cycle == "carried" else Published()}
    if (population is None) == (population_column is None):
        raise InputError("Give either --population or --population-column.")
    if population is not None:
        require_above("--population", population)
    counts = flagged_counts(cases, reading, population_column=population_column, region=region)
    if population is not None and counts.frame.shape[1] > 1:
        raise InputError(
            f"{cases}: has several regions. Choose one with --region, or add --population-column."
        )
    periods = {
        name: value for name, value in (("latent", latent), ("infectious", infectious)) if value is not None
    }
    declared = declared_model(model, periods, (generation_time, generation_sd), immunity)
    options = {
        "model": declared,
        "kind": counts.kind,
        "dispersion": dispersion,
        "scheme": scheme,
        "lag": lag,
        "seed": seed,
    } | own
    reporting = {
        "absent": counts.absent,
        "completeness": late or counts.completeness,
        "imported": counts.imported,
    }
    identity = fingerprint(counts.frame, population or counts.populations, options, *_identifying(reporting))
    days = days or (_FORECAST_DAYS if forecasting else None)
    hub = Hub.of(list(counts.frame), location or [], target, week_ends, reference_date)
    week_anchor(counts.frame.index[-1], week_ends, reference_date)
    if (hub.locations or hub.options) and not (declared.observes_flow and days and days >= WEEK):
        raise InputError(
            "The hub's flags are for quantiles.csv, which needs counts of a flow and --days 7 or more."
        )
    assumed = {
        "generation_time": generation_time,
        "generation_sd": generation_sd,
        "immunity": immunity,
        "report_delay": report_delay,
        "report_delay_sd": report_delay_sd,
    }
    assumed |= {
        name: reading.get(name) for name in ("start", "end", "as_of", "report_date_column", "imported_column")
    }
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
        **periods,
        **{name: value for name, value in assumed.items() if value is not None},
    }
    by_region = "region_column" in reading or bool(reading.get("wide"))
    weekly = method == "weekly"
    names = result_names(fit_tables(weekly=weekly, days=days, flow=declared.observes_flow))
    names += checkpoint_names(counts.frame if weekly else [])
    inputs = input_files(cases, model, reading.get("join"))
    with ResultFolder(out, names, inputs=inputs, overwrite=overwrite, resume=resume) as folder:
        if resume and not folder.resumed:
            print(f"Note: {out} held no checkpoint, so the run starts anew.")
        checkpoints = begin_run(folder, identity)
        outcome = fit_regions(
            counts.frame,
            counts.populations if population is None else dict.fromkeys(counts.frame, population),
            jobs=jobs or -1,
            checkpoints=checkpoints if weekly else None,
            **options | reporting,
        )
        if not outcome.fits:
            folder.clear_checkpoint()
            raise InputError("{}, '{}': {}".format(cases, *next(iter(outcome.failures.items()))))
        forecasts = {name: forecast(fit, days, seed=seed) for name, fit in outcome.fits.items() if days}
        save_fits(folder, outcome, forecasts, settings, counts.notes, hub, by_region=by_region)


def demo(
    context: typer.Context,
    out: Out = Path("seir-demo"),
    method: Annotated[Method, Option(help="One Rt a week, or one a day.")] = "smooth",
    overwrite: Overwrite = False,
) -> None:
    """Fit and forecast a synthetic outbreak with two waves. Its cases.csv has the true Rt too."""
    waves = 1.15 + 0.4 * np.sin(np.arange(168) / 16)
    weekdays = [1.2, 1.15, 1.1, 1.05, 1, 0.8, 0.7]
    table = synthetic_outbreak(waves, weekdays=weekdays).reset_index()
    SingleFile(out / "cases.csv", overwrite=overwrite).write(b"".join(csv_text(table)))
    print(f"A synthetic outbreak, with its true Rt, is in {out / 'cases.csv'}.")
    fit_command(
        context,
        out / "cases.csv",
        out=out,
        population=5e6,
        method=method,
        latent=3,
        infectious=4,
        overwrite=overwrite,
        reading={"kind": "daily"},
    )


def _identifying(reporting: dict[str, Any]) -> list[Any]:
    """Return what tells a weekly fit with these options from another. Without them that is nothing."""
    late = reporting["completeness"]
    each = list(late.values()) if isinstance(late, dict) else [late]
    return [*filter(None, [reporting["absent"]]), *each, *(own.shares for own in each)]
