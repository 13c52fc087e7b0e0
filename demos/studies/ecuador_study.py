"""Guayas and Pichincha, from reported cases and from excess deaths (chapter 5).

    python demos/studies/ecuador_study.py [--tests TESTS.csv [--sigma-pcr CASES]] [--size SIZE] [--out DIR]

It draws the counterparts of Figures 5.1 to 5.17, and sets ours beside the papers' figures. The data are
downloaded, or read from the folder that LOWREG4DVAR_DATA names.

The thesis's PCR tests by province are not public. TESTS.csv gives them: a column date, with each week's last
day, and a column of that week's tests for each province. Without it an ASSUMED series stands in, and all that
rests on it is marked. With --sigma-pcr too, the cases' errors follow (5.24) and are not negative binomial.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from ecuador_figures import draw_all
from shared.study import Study, run

import seir
from seir import ecuador, thesis

END = pd.Timestamp("2021-09-02")
VALIDATION = pd.date_range("2021-06-03", periods=12 * 7)  # days of death
FATALITY = {"Guayas": seir.Fatality(0.0684), "Pichincha": seir.Fatality(0.0217)}
WEIGHTS = {"Guayas": (3.75, 1.0), "Pichincha": (1.25, 1.5)}  # steepness and midpoint of (5.27)
TOLERANCE = 0.1  # within which a figure agrees
# Each figure's place, and for Guayas and Pichincha the thesis's value and any other of the article's.
PAPERS = {
    "excess deaths to 23 July 2021": ("§5.2.5", [23672], [15174]),
    "the residual sd of weekly deaths": ("§5.2.6", [45.25], [27.29]),
    "the peak of Ir, from cases": ("§5.4.2", [3999, 3670], [4466, 7490]),
    "the peak of Ir, from deaths": ("§5.4.2", [15760, 18386], [3847, 1624]),
    "the ratio of errors, cases": ("Table 5.2", [0.7579], [0.5826]),
    "the ratio of errors, deaths": ("Table 5.2", [0.8486], [0.7210]),
    "the ratio of errors, robust": ("Table 5.2", [0.4789], [0.2868]),
}


@dataclass
class Province:
    """One province. Dicts and columns are by source: cases, deaths, and the robust blend."""

    excess: seir.Excess
    tests: pd.Series
    fits: dict[str, seir.Fit]
    infected: pd.DataFrame
    validation: pd.DataFrame
    figures: dict[str, float]
    details: dict[str, str]


def province(
    name: str,
    cases: pd.Series,
    deaths: pd.Series,
    people: float,
    tests: pd.Series,
    sigma_pcr: float | None,
    weeks: int,
) -> Province:
    """``weeks`` are those of the validation."""
    excess, fatality = (
        seir.excess_mortality(deaths, "2020-02-03", "2021-07-23", order=(1, 1, 2)),
        FATALITY[name],
    )
    daily = excess.daily(deaths)
    infections = fatality.infections(daily)["2020-02-28":END]
    sources = {
        "cases": (cases, {"variance": sigma_pcr and thesis.testing_variance(tests, cases.index, sigma_pcr)}),
        "deaths": (infections["reported"], {"observed": "Ir", "variance": fatality.variance(excess)}),
    }
    fits = {
        source: thesis.fit_published(series, people, **given) for source, (series, given) in sources.items()
    }

    def blended(columns: pd.DataFrame, lag: int = 0) -> pd.DataFrame:
        onsets = columns.index - pd.Timedelta(days=lag)
        weight = thesis.cases_weight(tests, onsets, *WEIGHTS[name]).set_axis(columns.index)
        return columns.assign(robust=thesis.blend(columns["cases"], columns["deaths"], weight))

    infected = blended(
        pd.DataFrame({source: seir.ensemble_states(fit)["Ir"] for source, fit in fits.items()})
    )
    origins, predicted = VALIDATION[::7][:weeks] - pd.Timedelta(days=fatality.lag + 1), {}
    for source, (series, given) in sources.items():
        ahead = thesis.rolling_forecast(series, people, origins, **given)
        predicted[source] = fatality.deaths(ahead["Ir"], ahead["Iu"])
    validation = blended(pd.DataFrame(predicted), fatality.lag).assign(observed=daily)

    figures = {
        "excess deaths to 23 July 2021": excess.total,
        "the residual sd of weekly deaths": excess.diagnostics["sd"],
    }
    details = {"excess deaths to 23 July 2021": " (95%: {:,.0f} to {:,.0f})".format(*excess.interval)}
    for source in fits:
        label = f"the peak of Ir, from {source}"
        figures[label], details[label] = infected[source].max(), f" on {infected[source].idxmax():%Y-%m-%d}"
    details["the peak of Ir, from deaths"] += (
        f"; that of all infections by (5.23) is {infections['all'].max():,.0f}"
    )
    for source in (*fits, "robust"):
        label, errors = (
            f"the ratio of errors, {source}",
            thesis.validation_errors(validation[source], validation["observed"]),
        )
        figures[label], details[label] = (
            errors["ratio"],
            f"; the true relative error is {errors['relative_error']:.2f}",
        )
    return Province(excess, tests, fits, infected, validation, figures, details)


def compare(study: Study, name: str, own: Province, mark: str) -> None:
    def text(value: float) -> str:
        return f"{value:,.0f}" if value > 100 else f"{value:.3g}"

    for label, (place, *by_province) in PAPERS.items():
        theirs, ours = by_province[list(FATALITY).index(name)], own.figures[label]
        stated = " in the thesis, and ".join(map(text, theirs)) + " in the article" * (len(theirs) > 1)
        near = any(abs(ours / value - 1) <= TOLERANCE for value in theirs)
        found = f"{text(ours)}{own.details.get(label, '')}{mark * ('robust' in label)}."
        study.claim(f"Castro 2025, {place}", f"{name}, {label}: {stated}.", found, near, figure=ours)
    weeks = pd.concat(fit.weeks for fit in own.fits.values())
    good = int(weeks["converged"].sum())
    study.claim(
        "Castro 2025, Table 5.1",
        f"{name}: the weekly fits converge.",
        f"{good} of {len(weeks)} do, from both sources.",
        good == len(weeks),
        weeks=len(weeks),
    )


def main(study: Study, tests: Path | None = None, sigma_pcr: float | None = None) -> None:
    if sigma_pcr and not tests:
        raise SystemExit("--sigma-pcr needs --tests.")
    counts, deaths, provinces = ecuador.cases(), ecuador.daily_deaths(), {}
    mark, weeks = "" if tests else " [assumed tests]", pd.date_range("2020-03-05", END, freq="7D")
    study.note(
        f"{ecuador.CREDIT} A figure agrees if it is within {TOLERANCE:.0%} of the thesis's or the article's."
    )
    if not tests:
        study.note(
            "The tests by province are not public. What is marked rests on an assumed ramp in their place."
        )
    for name in list(FATALITY)[: study.sized(1, 2, 2)]:
        people = counts.populations[name]
        if tests:
            tested = 1000 * seir.read_counts(tests, value_column=name).frame[name] / people
        else:
            tested = pd.Series(
                np.linspace(0.2, 2.0, len(weeks)), weeks
            )  # per thousand people; assumed, not data
        series = counts.frame[name][:END], deaths[name]
        provinces[name] = province(name, *series, people, tested, sigma_pcr, study.sized(1, 12, 12))
        compare(study, name, provinces[name], mark)

    sample = pd.to_datetime(["2020-03-13", "2020-06-19", "2020-11-20", "2021-04-09", "2021-05-28"])
    table = provinces["Guayas"].fits["deaths"].weeks.loc[sample].rename_axis("week")
    study.table("table_5_1", table, "Table 5.1: Guayas from deaths, with the least curvature of §5.2.3.")
    shares = {
        (name, source): fit.parameters.groupby("name")[["learned", "at_bound"]]
        .agg({"learned": "median", "at_bound": "mean"})
        .loc[list(seir.SEIUR.parameters)]
        for name, own in provinces.items()
        for source, fit in own.fits.items()
    }
    study.table(
        "informed",
        pd.concat(shares, names=["province", "source", "parameter"]),
        "The share of its variance that a typical week removes, and of the weeks in which it is at a bound.",
    )
    country = None if study.size == "tiny" else seir.fit_regions(counts.frame[:END], counts.populations).fits
    draw_all(study, provinces, country, mark)


if __name__ == "__main__":
    run(main, tests={"type": Path}, sigma_pcr={"type": float})
