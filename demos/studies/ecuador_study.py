"""Guayas and Pichincha, from reported cases and from excess deaths (chapter 5, and the article of 2025).

    python demos/studies/ecuador_study.py [--tests TESTS.csv [--sigma-pcr CASES]] [--size SIZE] [--out DIR]

"The thesis" is Castro (2025), and "the article" is Castro and De los Reyes (2025). The data are downloaded,
or read from the folder that LOWREG4DVAR_DATA names.

The thesis's PCR tests by province are not public. TESTS.csv gives them: a column date, with each week's last
day, and a column of that week's tests for each province. Without it an ASSUMED series stands in, and all that
rests on it is marked and not compared. With --sigma-pcr too, the cases' errors follow (5.24) and are not
negative binomial.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from shared.ecuador_figures import POSTERIORS, SYMBOLS, draw_article, draw_thesis
from shared.ecuador_provinces import END, FATALITY, SOURCES, Province
from shared.study import Cause, Claim, Study, run
from statsmodels.tsa.stattools import acf, pacf

import seir
from seir import ecuador, thesis

THESIS = "Castro 2025"
ARTICLE = "Castro and De los Reyes 2025"

# What the papers print, by province.
EXCESS = {"Guayas": 23_672, "Pichincha": 15_174}
RESIDUAL_SD = {"Guayas": 45.25, "Pichincha": 27.29}
NORMALITY = {"Guayas": (0.41, 0.41, 3.31), "Pichincha": (0.49, -0.23, 2.36)}  # p, skewness and kurtosis
PEAKS = {  # of Ir, by source: in the thesis, in the article, and the article's date
    "Guayas": {"cases": (3999, 3670, "2020-04-02"), "deaths": (15_760, 18_386, "2020-03-12")},
    "Pichincha": {"cases": (4466, 7490, "2021-04-22"), "deaths": (3847, 1624, "2020-07-16")},
}
TABLE_5_1 = pd.DataFrame(
    {
        "iterations": [8, 10, 8, 9, 11],
        "cost": [3.003, 4.908, 4.212, 3.258, 14.59],
        "rate": [1.37, 1.10, 1.97, 1.74, 2.14],
    },
    pd.to_datetime(["2020-03-13", "2020-06-19", "2020-11-20", "2021-04-09", "2021-05-28"]),
)
TABLE_5_2 = {
    "Guayas": {"cases": 0.7579, "deaths": 0.8486, "robust": 0.4789},
    "Pichincha": {"cases": 0.5826, "deaths": 0.7210, "robust": 0.2868},
}

ONSETS = Cause(
    "missing data",
    "The papers fit 'active cases', which they do not define. Only dates of report are public.",
)
REGISTRY = Cause("unknown", "The papers may have had another edition of the registry's deaths.")
TWO_VALUES = Cause("unknown", "The thesis and the article print different peaks from the same data.")
#: By province, why the date of the peak from deaths may differ.
DATES = {
    "Guayas": Cause(
        "slip in the paper", "Its text puts Guayas's peaks between the last weeks of March and early April."
    ),
    "Pichincha": Cause("unknown", "Our curve stays near its peak for weeks, so small changes move the date."),
}
SETTINGS = Cause(
    "missing data", "The papers publish neither the weeks' backgrounds nor how σ of deaths becomes C of Ir."
)


def mortality(study: Study, own: Province) -> None:
    """Compare the excess deaths and the SARIMA model's residuals."""
    name = own.name
    excess = own.excess
    study.number(
        f"{name}: excess deaths",
        f"{ARTICLE}, §2.1",
        "Excess deaths from 3 February 2020 to 23 July 2021",
        EXCESS[name],
        excess.total,
        relative=0.1,
        detail="Its 95% interval is {:,.0f} to {:,.0f}.".format(*excess.interval),
        cause=Cause("unknown", "It needs a baseline of 212 deaths a week. 2017 to 2019 had 240 to 253."),
    )
    study.number(
        f"{name}: residual sd",
        f"{THESIS}, §5.2.6",
        "The standard deviation of the weekly residuals",
        RESIDUAL_SD[name],
        excess.diagnostics["sd"],
        relative=0.1,
        cause=REGISTRY,
    )
    # The three printed statistics fix the size of their sample, since JB = n (S² + (K − 3)² / 4) / 6.
    p_value, skewness, kurtosis = NORMALITY[name]
    count = round(6 * stats.chi2(2).isf(p_value) / (skewness**2 + (kurtosis - 3) ** 2 / 4))

    def normality(residuals: pd.Series) -> list[float]:
        return [stats.jarque_bera(residuals).pvalue, stats.skew(residuals), stats.kurtosis(residuals) + 3]

    study.number(
        f"{name}: normality",
        f"{ARTICLE}, Appendix A",
        "The residuals' Jarque-Bera p-value, skewness and kurtosis",
        NORMALITY[name],
        normality(excess.residuals.iloc[-count:]),
        absolute=0.15,
        detail=f"Those are of the last {count} residuals, the number that the printed values imply. All "
        + "{} give {:.2f}, {:.2f}, {:.2f}.".format(len(excess.residuals), *normality(excess.residuals)),
        cause=REGISTRY,
    )
    tests = excess.diagnostics
    study.statement(
        f"{name}: white residuals",
        f"{THESIS}, Figure 5.3",
        "The residuals are uncorrelated and normal.",
        f"The Ljung-Box test has p = {tests['ljung_box']:.2f}, and Jarque-Bera's {tests['jarque_bera']:.2f}.",
        "Both above 0.05.",
        min(tests["ljung_box"], tests["jarque_bera"]) > 0.05,
    )


def model_choice(study: Study, own: Province) -> None:
    """Repeat the choice of the SARIMA model's order, which the papers make on Pichincha."""
    chosen = seir.excess_mortality(own.deaths, "2020-02-03", "2021-07-23")
    differences = chosen.weeks["observed"][:"2020-02-02"].diff().dropna()
    lags = [int(np.abs(function(differences, nlags=20)[1:]).argmax()) + 1 for function in (pacf, acf)]
    study.number(
        "SARIMA: first orders",
        f"{THESIS}, Figures 5.1 and 5.2",
        "p and q, from the largest partial and plain autocorrelation of the differences",
        [1, 1],
        lags,
        absolute=0.5,
        cause=Cause("unknown", "The papers read these orders from the plots by eye."),
    )
    gap = chosen.aic[1, 1, 2] - chosen.aic[chosen.order]
    study.statement(
        "SARIMA: least AIC",
        f"{THESIS}, §5.2.5",
        "The order (1, 1, 2) has the least AIC.",
        f"Of nine orders it is {chosen.order}, and (1, 1, 2) lies {gap:.1f} above it.",
        "Within 2 of the least, which the AIC does not tell apart.",
        gap <= 2,
    )


def peaks(study: Study, own: Province) -> None:
    """Compare the height and the date of the peaks of Ir."""
    for source, (in_thesis, in_article, date) in PEAKS[own.name].items():
        infected = own.infected[source]
        name = f"{own.name}: peak from {source}"
        cause = ONSETS if source == "cases" else TWO_VALUES
        places = {"thesis": (f"{THESIS}, §5.4.2", in_thesis), "article": (f"{ARTICLE}, Table 2", in_article)}
        for paper, (place, printed) in places.items():
            what = f"The peak of Ir from {source}"
            study.number(f"{name}, {paper}", place, what, printed, infected.max(), relative=0.15, cause=cause)
        days = (infected.idxmax() - pd.Timestamp(date)).days
        dating = Claim(
            "number",
            f"{ARTICLE}, Table 2",
            f"The date of that peak: {date}.",
            f"{infected.idxmax():%Y-%m-%d}.",
            "Within 7 days, which is one window.",
            abs(days) <= 7,
            ONSETS if source == "cases" else DATES[own.name],
            {"days": days},
        )
        study.claim(f"{name}, date", dating)


def solver(study: Study, guayas: Province) -> None:
    """Compare Table 5.1, which is the article's Table 1 too."""
    weeks = guayas.fits["deaths"].weeks
    ours = weeks.loc[TABLE_5_1.index].assign(cost=lambda table: 2 * table["cost"])  # (5.5) has no ½
    table = ours.join(TABLE_5_1.add_prefix("printed ")).rename_axis("week")
    study.table("table_5_1", table, "Table 5.1: Guayas from deaths, with the least curvature of §5.2.3.")
    details = {
        "iterations": f"Over all {len(weeks)} weeks the median is {weeks['iterations'].median():.0f}, and "
        f"the most {weeks['iterations'].max()}.",
        "cost": "That is twice our cost, as (5.5) has no ½.",
        "rate": f"Over all weeks the median is {weeks['rate'].median():.2f}.",
    }
    causes = {"rate": Cause("missing data", "The papers do not say how they estimate the rate.")}
    for column, detail in details.items():
        study.number(
            f"Table 5.1: {column}",
            f"{THESIS}, Table 5.1",
            f"The {column} in five weeks",
            TABLE_5_1[column],
            ours[column],
            relative=0.3,
            detail=detail,
            cause=causes.get(column, SETTINGS),
        )
    study.statement(
        "Table 5.1: superlinear",
        f"{THESIS}, §5.4",
        "Projected BFGS converges superlinearly.",
        f"The order over the last three iterations is above 1 in {(weeks['rate'] > 1).mean():.0%} of weeks.",
        "In most weeks.",
        (weeks["rate"] > 1).mean() > 0.5,
    )


def validation(study: Study, own: Province, real_tests: bool) -> pd.DataFrame:
    """Compare Table 5.2, read as true relative errors. Return ours under both readings and both protocols."""
    protocols = {"the thesis's": own.validation, "a week ahead": own.weekly_validation}
    rows = {
        (protocol, source): thesis.validation_errors(table[source], table["observed"]) | {"printed": printed}
        for protocol, table in protocols.items()
        for source, printed in TABLE_5_2[own.name].items()
    }
    for source in (*SOURCES, "robust") if real_tests else SOURCES:
        errors = rows["the thesis's", source]
        study.number(
            f"Table 5.2: {own.name}, {source}",
            f"{THESIS}, Table 5.2",
            "The relative error of the forecast excess deaths",
            errors["printed"],
            errors["relative_error"],
            relative=0.2,
            detail=f"The printed formula, a ratio of sums, gives {errors['ratio']:.2f}. Forecasts a week "
            f"ahead of real data have the error {rows['a week ahead', source]['relative_error']:.2f}.",
            cause=ONSETS if source == "cases" else SETTINGS,
        )
    return pd.DataFrame(rows).T.rename_axis(["protocol", "source"])


def soundness(study: Study, own: Province) -> None:
    """Check that both cycles converge, keep to their infections and are stable."""
    weeks = pd.concat(fit.weeks for fit in own.fits.values())
    doubts = [text for fit in own.fits.values() for text in fit.warnings if text.startswith("The cycle")]
    removed = own.fits["deaths"].states["R"].iloc[-1] / own.people
    infected = own.series["deaths"].sum() / own.people
    study.check(
        f"{own.name}: sound cycles",
        "Conservation of people",
        "Each week converges, and each cycle keeps to its infections and is stable against its last days.",
        f"{weeks['converged'].sum()} of {len(weeks)} weeks converge. From deaths, {removed:.0%} of the "
        f"province end up removed, and the input adds up to {infected:.0%}. " + " ".join(doubts),
        "All converge, and no fit warns of its cycle.",
        weeks["converged"].all() and not doubts,
        removed=removed,
        infected=infected,
    )


def overlap(study: Study, own: Province) -> None:
    """Test whether the two sources' bands of Rt overlap."""

    def share(cases: pd.DataFrame, deaths: pd.DataFrame) -> float:
        cases, deaths = (table[:"2021-07-29"] for table in cases.align(deaths, join="inner"))
        return ((cases["lower"] <= deaths["upper"]) & (deaths["lower"] <= cases["upper"])).mean()

    wide = share(*map(thesis.interval_rt, own.fits.values()))
    narrow = share(*(fit.rt for fit in own.fits.values()))
    study.statement(
        f"{own.name}: Rt bands overlap",
        f"{ARTICLE}, §5",
        "The bands of Rt from the two sources overlap in most weeks.",
        f"The article's interval bands do in {wide:.0%} of the weeks, and the narrower posterior bands in "
        f"{narrow:.0%}.",
        "Both in over half of the weeks.",
        min(wide, narrow) > 0.5,
    )


def reproduction_numbers(study: Study, guayas: pd.DataFrame, pichincha: pd.DataFrame) -> None:
    """Test what the papers say of Rt, which is (5.28), by week and source."""
    roughness = np.log(guayas).diff().std()
    early = guayas[:"2020-04-30"].max()
    calm = guayas["2020-07":"2021-01"].median()
    later = pichincha["2020-07":"2021-06"]
    above = (later > 1).mean()
    excess = later[later > 1].median()
    higher = (pichincha["cases"] > pichincha["deaths"])[pichincha.notna().all(axis=1)].mean()
    both = "{cases:.2f} from cases and {deaths:.2f} from deaths".format_map
    statements = {
        "Guayas: early Rt": (
            f"{THESIS}, Figure 5.14",
            "In the first months, Rt from deaths reached 2 or more.",
            f"Up to April 2020 its maximum is {both(early)}.",
            "At least 2 from deaths.",
            early["deaths"] >= 2,
        ),
        "Guayas: rougher Rt from deaths": (
            f"{THESIS}, Figure 5.14",
            "Rt from deaths fluctuates more than Rt from cases.",
            f"The weekly changes of log Rt have the standard deviation {both(roughness)}.",
            "Larger from deaths.",
            roughness["deaths"] > roughness["cases"],
            ONSETS,
        ),
        "Guayas: Rt about 1": (
            f"{ARTICLE}, Figure 8",
            "From mid-2020 to early 2021, both Rt fluctuate about 1.",
            f"From July to January the median is {both(calm)}.",
            "Both within 0.2 of 1.",
            ((calm - 1).abs() <= 0.2).all(),
        ),
        "Pichincha: Rt slightly above 1": (
            f"{ARTICLE}, Figure 9",
            "From mid-2020 to mid-2021, Rt slightly exceeded 1 in frequent and sometimes long phases.",
            f"The share of weeks above 1 is {both(above)}. The median of those weeks is {both(excess)}.",
            "From both sources, in a quarter of the weeks or more but not in all, with a median below 1.5.",
            above.between(0.25, 1, inclusive="left").all() and (excess < 1.5).all(),
        ),
        "Pichincha: higher Rt from cases": (
            f"{THESIS}, Figure 5.16",
            "Rt from cases is mostly above Rt from deaths.",
            f"It is in {higher:.0%} of the weeks.",
            "In over half.",
            higher > 0.5,
            ONSETS,
        ),
    }
    for name, arguments in statements.items():
        study.statement(name, *arguments)


def posteriors(study: Study, provinces: dict[str, Province]) -> None:
    """Test what the article says of its Figures 2 and 3."""
    (most_name, most), (least_name, least) = POSTERIORS.values()
    aligned = provinces[most_name].posterior_overlap(most)
    parted = provinces[least_name].posterior_overlap(least)
    study.statement(
        "posteriors align",
        f"{ARTICLE}, Figure 2",
        f"In some weeks the two sources' posteriors of {SYMBOLS[most]} in {most_name} closely align.",
        f"They share over 80% of their area in {(aligned > 0.8).sum()} of {len(aligned)} weeks.",
        "In at least one.",
        aligned.max() > 0.8,
    )
    study.statement(
        "posteriors part",
        f"{ARTICLE}, Figure 3",
        f"In some weeks their posteriors of {SYMBOLS[least]} in {least_name} do not overlap.",
        f"They share under 5% of their area in {(parted < 0.05).sum()} of {len(parted)} weeks.",
        "In at least one.",
        parted.min() < 0.05,
        SETTINGS,
    )


def informed(provinces: dict[str, Province]) -> pd.DataFrame:
    """Return how much of each parameter's variance a typical week removes, and how often it is at a bound."""
    shares = {
        (name, source): fit.parameters.groupby("name")[["learned", "at_bound"]]
        .agg({"learned": "median", "at_bound": "mean"})
        .loc[list(seir.SEIUR.parameters)]
        for name, own in provinces.items()
        for source, fit in own.fits.items()
    }
    return pd.concat(shares, names=["province", "source", "parameter"])


def main(study: Study, tests: Path | None = None, sigma_pcr: float | None = None) -> None:
    if sigma_pcr and not tests:
        raise SystemExit("--sigma-pcr needs --tests.")
    counts = ecuador.cases()
    deaths = ecuador.daily_deaths()
    mark = "" if tests else " [assumed tests]"
    study.credit = ecuador.CREDIT
    study.note(ecuador.CREDIT)
    if not tests:
        study.note("The tests by province are not public. What is marked rests on an assumed ramp.")

    provinces = {}
    errors = {}
    for name in study.sized(["Pichincha"], list(FATALITY), list(FATALITY)):
        people = counts.populations[name]
        weeks = pd.date_range("2020-03-05", END, freq="7D")
        tested = pd.Series(np.linspace(0.2, 2.0, len(weeks)), weeks)  # per thousand people; assumed
        if tests:
            tested = 1000 * seir.read_counts(tests, value_column=name).frame[name] / people
        own = Province(
            name, people, counts.frame[name], deaths[name], tested, sigma_pcr, study.sized(1, 12, 12)
        )
        provinces[name] = own
        mortality(study, own)
        peaks(study, own)
        soundness(study, own)
        overlap(study, own)
        if study.size != "tiny":
            errors[name] = validation(study, own, real_tests=bool(tests))
    study.table(
        "informed",
        informed(provinces),
        "The share of its variance that a typical week removes, and of the weeks in which it is at a bound.",
    )
    if study.size == "tiny":
        return
    caption = f"Table 5.2, under both readings of its measure. The robust rows rest on the tests{mark}."
    study.table("table_5_2", pd.concat(errors, names=["province"]), caption)
    model_choice(study, provinces["Pichincha"])
    solver(study, provinces["Guayas"])
    reproduction_numbers(study, provinces["Guayas"].rt, provinces["Pichincha"].rt)
    posteriors(study, provinces)
    draw_thesis(study, provinces, seir.fit_regions(counts.frame[:END], counts.populations).fits, mark)
    draw_article(study, provinces)


if __name__ == "__main__":
    run(main, tests={"type": Path}, sigma_pcr={"type": float})
