"""Chapter 5 of Castro's thesis for Guayas and Pichincha: reported cases and excess deaths, 2020 to 2021.

    python demos/ecuador_study.py [--tests TESTS.csv [--sigma-pcr CASES]] [--out DIR]

It draws the counterparts of Figures 5.1 to 5.17, and prints ours beside the papers' figures. The data are
downloaded, or read from the folder that LOWREG4DVAR_DATA names.

The thesis's PCR tests by province are not public. TESTS.csv gives them: a column date, with each week's last
day, and a column of that week's tests for each province. Without it an ASSUMED series stands in, and all that
rests on it is marked. With --sigma-pcr too, the cases' errors follow (5.24) and are not negative binomial.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from ecuador_figures import draw_all

import seir
from seir import ecuador, thesis

END = pd.Timestamp("2021-09-02")
VALIDATION = pd.date_range("2021-06-03", periods=12 * 7)  # days of death
FATALITY = {"Guayas": seir.Fatality(0.0684), "Pichincha": seir.Fatality(0.0217)}
WEIGHTS = {"Guayas": (3.75, 1.0), "Pichincha": (1.25, 1.5)}  # steepness and midpoint of (5.27)
# For Guayas and Pichincha: the thesis's, then the article's (Castro and De los Reyes 2025) where it differs.
PAPERS = {
    "excess deaths to 23 July 2021": ("23,672", "15,174"),
    "residual sd, deaths a week": ("45.25", "27.29"),
    "peak of Ir, from cases": ("3,999; 3,670", "4,466; 7,490"),
    "peak of Ir, from deaths": ("15,760; 18,386", "3,847; 1,624"),
    "Table 5.2 ratio, cases": ("0.7579", "0.5826"),
    "Table 5.2 ratio, deaths": ("0.8486", "0.7210"),
    "Table 5.2 ratio, robust": ("0.4789", "0.2868"),
}


@dataclass
class Study:
    """One province. Dicts and columns are by source: cases, deaths, and the robust blend."""

    excess: seir.Excess
    tests: pd.Series
    fits: dict[str, seir.Fit]
    infected: pd.DataFrame
    validation: pd.DataFrame
    figures: dict[str, str]


def study(
    name: str, cases: pd.Series, deaths: pd.Series, people: float, tests: pd.Series, sigma_pcr: float | None
) -> Study:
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
    origins, predicted = VALIDATION[::7] - pd.Timedelta(days=fatality.lag + 1), {}
    for source, (series, given) in sources.items():
        ahead = thesis.rolling_forecast(series, people, origins, **given)
        predicted[source] = fatality.deaths(ahead["Ir"], ahead["Iu"])
    validation = blended(pd.DataFrame(predicted), fatality.lag).assign(observed=daily)

    figures = {
        "excess deaths to 23 July 2021": "{:,.0f} ({:,.0f} to {:,.0f})".format(
            excess.total, *excess.interval
        ),
        "residual sd, deaths a week": f"{excess.diagnostics['sd']:.2f}",
        **{
            f"peak of Ir, from {s}": f"{infected[s].max():,.0f} on {infected[s].idxmax():%Y-%m-%d}"
            for s in fits
        },
        "peak of all infections by (5.23)": f"{infections['all'].max():,.0f}",
    }
    for source in (*fits, "robust"):
        errors = thesis.validation_errors(validation[source], validation["observed"])
        figures[f"Table 5.2 ratio, {source}"] = "{ratio:.2f} (relative error {relative_error:.2f})".format(
            **errors
        )
    return Study(excess, tests, fits, infected, validation, figures)


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--tests", type=Path)
parser.add_argument("--sigma-pcr", type=float)
parser.add_argument("--out", type=Path, default=Path("out/ecuador"))
options = parser.parse_args()
if options.sigma_pcr and not options.tests:
    parser.error("--sigma-pcr needs --tests")

counts, all_deaths, studies = ecuador.cases(), ecuador.daily_deaths(), {}
weeks = pd.date_range("2020-03-05", END, freq="7D")
for name in FATALITY:
    people = counts.populations[name]
    if options.tests:
        tests = 1000 * seir.read_counts(options.tests, value_column=name).frame[name] / people
    else:
        tests = pd.Series(np.linspace(0.2, 2.0, len(weeks)), weeks)  # per thousand people; assumed, not data
    studies[name] = study(name, counts.frame[name][:END], all_deaths[name], people, tests, options.sigma_pcr)

mark = "" if options.tests else " [assumed tests]"
for column, (name, own) in enumerate(studies.items()):
    print(f"\n{name:<50}{'ours':<32}the papers'")
    for label, value in own.figures.items():
        print(f"  {label + mark * ('robust' in label):<48}{value:<32}{PAPERS.get(label, ('', ''))[column]}")
    for source, fit in own.fits.items():
        print(f"  From {source}: {fit.weeks['converged'].sum()} of {len(fit.weeks)} weeks converged.")
        shares = fit.parameters.groupby("name").agg({"learned": "median", "at_bound": "mean"})
        for row in shares.loc[list(seir.SEIUR.parameters)].itertuples():
            print(f"    {row.Index:<20}a week removes {row.learned:4.0%} of its variance;", end="")
            print(f" at a bound in {row.at_bound:.0%} of weeks")
print("\nTable 5.1: Guayas from deaths, with the least curvature of §5.2.3")
sample = pd.to_datetime(["2020-03-13", "2020-06-19", "2020-11-20", "2021-04-09", "2021-05-28"])
print(studies["Guayas"].fits["deaths"].weeks.loc[sample].to_string(float_format="{:.3g}".format))

country = seir.fit_regions(counts.frame[:END], counts.populations)
draw_all(studies, country.fits, options.out, mark)
print(f"\n{ecuador.CREDIT}\nFigures: {options.out}")
