"""The transmission rate as a function of time (Zubelli, Loria and Albani 2024, section 5).

    python demos/studies/zubelli_transmission.py [--out DIR] [--size tiny|quick|full]

It reruns their synthetic study, fits Chicago in 2020 and Canada in 2021, and draws the counterparts of
Figures 2 to 6. The data are downloaded, or read from the folder that LOWREG4DVAR_DATA names.

The paper only draws its true transmission, so the two-peak curve here is ours. It gives no units for its
weight either, so weights are chosen by rule, and swept about that choice.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from shared.study import Cause, Study, run

import seir
from lowreg4dvar.inputs.public import public_file
from lowreg4dvar.outputs.figures import GREY
from seir.figures import dated
from seir.smooth.severity import weekly_mean

MODEL = seir.SEVERITY.having(transmission=seir.Parameter(0.001, 4, value=2))  # the paper's β₀ = 2
PEOPLE = 270_000
DAYS = 300
DATES = pd.date_range("2020-01-01", periods=DAYS)
RATES = {"admission": 0.05, "death": 0.1}  # ours: (11) needs data
PAPERS_SPACING = 10  # days between the knots: "ten times coarser" than the model's daily steps
VACCINATION_START = "2021-06-15"  # in Canada, as the paper has it
RULES = "evidence", "discrepancy", "l-curve"
SOURCE = "Zubelli et al. 2024"
CREDIT = (
    "Data: Chicago Department of Public Health, in V. Albani's extract (GPL-3.0); "
    "COVID-19 Canada Open Data Working Group (CC BY 4.0)."
)


@dataclass(frozen=True)
class Size:
    """How much one size of the study tries."""

    seeds: int
    noises: tuple[float, ...]
    rules: tuple[str, ...]
    factors: tuple[float, ...]  # of the chosen weight
    spacing: int


SIZES = {
    "tiny": Size(1, (0, 0.05, 0.2), RULES[:1], (), 5),
    "quick": Size(1, (0, 0.01, 0.05, 0.1, 0.2), RULES, (10, 0.1), 4),
    "full": Size(3, (0, 0.01, 0.05, 0.1, 0.2), RULES, (100, 10, 0.1, 0.01), 2),
}


def transmission(t: np.ndarray) -> np.ndarray:
    """Return the true transmission rate, with its peaks on days 27 and 177. The curve is ours."""
    return 0.11 + 0.8 * np.exp(-(((t - 27) / 12) ** 2)) + 0.45 * np.exp(-(((t - 177) / 15) ** 2))


def vaccination(t: np.ndarray) -> np.ndarray:
    """Return the true vaccination rate, which is 1% a day from day 50 to day 100."""
    return np.where((t >= 50) & (t < 100), 0.5 / 50, 0.0)


def true_cases(vaccinated: bool) -> pd.Series:
    """Return the new mild infections, from (1) to (7) as printed, in steps of at most a tenth of a day."""

    def slopes(t: float, y: np.ndarray) -> list[float]:
        s, e, ia, im, is_, ic, _ = y
        new = transmission(t) * s * (0.58 * ia + im + 0.1 * is_ + 0.01 * ic) / PEOPLE
        return [
            -new - vaccinated * vaccination(t) * s,
            new - e / 5.1,
            0.17 * e / 5.1 - ia / 14,
            0.83 * e / 5.1 - (1 / 14 + RATES["admission"]) * im,
            RATES["admission"] * im - (1 / 12 + 0.4) * is_,
            0.4 * is_ - (1 / 9 + RATES["death"]) * ic,
            0.83 * e / 5.1,
        ]

    solution = solve_ivp(
        slopes, (0, DAYS), [PEOPLE - 7, 0, 0, 7, 0, 0, 0], t_eval=np.arange(DAYS + 1), max_step=0.1
    )
    return pd.Series(np.diff(solution.y[-1]), DATES)


def distance(ours: pd.Series, truth: pd.Series | np.ndarray) -> float:
    """Return the Euclidean distance from the truth, relative to the truth's norm."""
    return float(np.linalg.norm(ours - truth) / np.linalg.norm(truth))


def synthetic(study: Study, size: Size) -> None:
    """Recover the transmission rate from synthetic cases, as in Figures 2 to 4."""
    noon = np.arange(DAYS) + 0.5
    truth = transmission(noon)
    clean = {own: true_cases(own) for own in (False, True)}
    rows = []
    shown = {}

    def attempt(nu: float, noise: float, seed: int, rule: str, weight: float | str) -> seir.CurveFit:
        data = clean[nu > 0] * (1 + noise * np.random.default_rng(seed).standard_normal(DAYS))
        sigma = max(noise, 1e-3) * weekly_mean(data)  # without noise, a thousandth for the grid's error
        given = RATES | {"vaccination": pd.Series(nu * vaccination(noon), DATES)}
        fit = seir.fit_curves(
            data,
            PEOPLE,
            MODEL,
            weight=weight,
            sigma=sigma,
            spacing=PAPERS_SPACING if rule == "paper's knots" else size.spacing,
            given=given,
            initial={"Im": 7},
        )
        error = distance(fit.curves["transmission"]["estimate"], truth)
        rows.append([nu, noise, seed, rule, fit.weight, error, fit.misfit, fit.converged])
        return fit

    studies = [*product((0, 1), size.noises), (0.75, 0.05), (1.25, 0.05)]
    for (nu, noise), seed in product(studies, range(size.seeds)):
        fit = attempt(nu, noise, seed, "evidence", "evidence")
        shown.setdefault((nu, noise), fit)
        if nu not in (0, 1):
            continue
        if not seed:
            attempt(nu, noise, seed, "paper's knots", "evidence")
        for rule in size.rules[1:] if noise else ():
            attempt(nu, noise, seed, rule, rule)
        for factor in () if seed else size.factors:
            attempt(nu, noise, seed, "sweep", factor * fit.weight)
    columns = ["vaccination", "noise", "seed", "rule", "weight", "error", "misfit", "converged"]
    table = pd.DataFrame(rows, columns=columns)

    for number, nu, words in ((2, 0, "without"), (3, 1, "with")):
        with study.axes(
            f"figure_{number}",
            f"Figure {number}: synthetic, {words} vaccination. Colours stand for the noise.",
            2,
            2,
            6.5,
        ) as grid:
            swept = table.query(f"vaccination == {nu} and seed == 0 and rule in ('sweep', 'evidence')")
            for axes, column, title in zip(
                grid[0], ("error", "misfit"), ("Error in β", "Misfit"), strict=True
            ):
                for _, own in swept.sort_values("weight").groupby("noise"):
                    axes.loglog(own["weight"], own[column], "o-", markersize=3)
                axes.set_title(f"{title}, normalised, against the weight", size=10)
            draw(
                grid[1],
                {f"noise {noise:.0%}": shown[nu, noise] for noise in size.noises},
                clean[nu > 0],
                truth,
            )
    with study.axes("figure_4", "Figure 4: with the vaccination rate ν wrong, at 5% noise.", 1, 2) as pair:
        draw(pair, {f"ν × {nu}": shown[nu, 0.05] for nu in (0.75, 1, 1.25)}, clean[True], truth)

    errors = table.query("rule != 'sweep'").pivot_table("error", ["rule", "vaccination"], "noise")
    caption = "The normalised error in β by noise. Vaccination is the assumed ν over the true; 0 has none."
    study.table("errors", errors.rename(columns="{:.0%}".format), caption)
    study.note(f"{table['converged'].sum()} of {len(table)} synthetic fits converged.")
    judge_synthetic(study, errors, shown, converged=table["converged"].mean())


def judge_synthetic(
    study: Study, errors: pd.DataFrame, fits: dict[tuple[float, float], seir.CurveFit], converged: float
) -> None:
    """Test what the paper says of its synthetic study. ``fits`` are by vaccination and noise."""
    right = errors.loc["evidence"].loc[[0, 1]]
    least = right.iloc[:, 0].max()
    study.statement(
        "convergence",
        f"{SOURCE}, §4",
        "The regularised solutions converge as the noise vanishes.",
        f"The error in β goes from {right.iloc[:, -1].max():.1%} at 20% noise to {least:.1%} without.",
        "It falls at each level of noise.",
        (right.diff(axis=1).iloc[:, 1:] > 0).all(axis=None),
        least=least,
        converged=converged,
    )
    coarse = errors.loc["paper's knots"]
    study.statement(
        "similar errors",
        f"{SOURCE}, Figures 2 and 3",
        "The error in β is similar at all levels of noise, because the coarse knots limit it.",
        f"With the paper's knots, {PAPERS_SPACING} days apart, it is {coarse.min(axis=None):.1%} to "
        f"{coarse.max(axis=None):.1%}.",
        "Within a factor of 2.",
        coarse.max(axis=None) <= 2 * coarse.min(axis=None),
        Cause("missing data", "The true β is only drawn, and the knots' error depends on its shape."),
    )
    days = {"first peak": [27], "second peak": [177], "baseline": list(range(70, 140))}
    gaps = [
        fit.curves["transmission"]["estimate"].iloc[own].mean() / transmission(np.add(own, 0.5)).mean() - 1
        for (factor, _), fit in fits.items()
        for own in days.values()
        if factor in (0, 1)
    ]
    study.statement(
        "peaks and baseline",
        f"{SOURCE}, Figures 2 and 3",
        "At every level of noise, the two peaks of β and the level between them are identified.",
        f"They are off by at most {np.abs(gaps).max():.0%}.",
        "Within 20%, which is the largest noise.",
        np.abs(gaps).max() <= 0.2,
    )
    wrong = errors.loc["evidence"].loc[[0.75, 1.25], 0.05].max()
    study.statement(
        "wrong vaccination",
        f"{SOURCE}, Figure 4",
        "With ν wrong by 25%, the estimate stays close to the true curve.",
        f"The error is at most {wrong:.1%}.",
        "Under 15%.",
        wrong < 0.15,
    )


def draw(
    pair: np.ndarray, fits: dict[str, seir.CurveFit], cases: pd.Series, truth: np.ndarray | None
) -> None:
    """Draw the transmissions and their cases: by day number beside a truth, and else by date."""
    days = cases.index if truth is None else np.arange(len(cases))
    pair[1].plot(
        days, cases, color=GREY, linewidth=4, alpha=0.6, label="7-day mean" if truth is None else "true"
    )
    if truth is not None:
        pair[0].plot(days, truth, color=GREY, linewidth=4, alpha=0.6, label="true")
    for label, fit in fits.items():
        pair[0].plot(days, fit.curves["transmission"]["estimate"], linewidth=1, label=label)
        pair[1].plot(days, fit.states["fitted"], linewidth=1)
    for axes, title in zip(pair, ("Transmission β", "Cases a day"), strict=True):
        if truth is None:
            dated(axes, title)
        else:
            axes.set_title(f"{title}, synthetic", size=10)
            axes.legend(fontsize=8, frameon=False)


def column(name: str, date: str, value: str, form: str | None = "%d-%m-%Y") -> pd.Series:
    """Return one column of a public table as a series by date."""
    return seir.read_counts(public_file(name), date_column=date, value_column=value, date_format=form).frame[
        value
    ]


def chicago() -> tuple[pd.Series, float, dict]:
    """Return Chicago's 7-day means of cases in 2020, its population, and the options of their fit."""
    cases, admissions, deaths = (
        column("chicago/Chicago_Data_20211225.txt", "Date", f"{name} - Total", "%d/%m/%Y")
        for name in ("Cases", "Hospitalizations", "Deaths")
    )
    given = dict(seir.severity_rates(cases, admissions, deaths)[["admission", "death"]])
    return weekly_mean(cases)["2020-03-01":"2020-11-20"], 2.7e6, {"given": given, "spacing": 7}


def canada() -> tuple[pd.Series, float, dict]:
    """Return Canada's 7-day means of cases in 2021, its population, and the options of their fit.

    Only the beds in use are published. Admissions are their change, plus what a 12-day stay frees.
    """
    cases = column("canada/cases_timeseries_canada.csv", "date_report", "cases")
    deaths = column("canada/mortality_timeseries_canada.csv", "date_death_report", "deaths")
    doses = column("canada/vaccine_completion_timeseries_canada.csv", "date_vaccine_completed", "cvaccine")
    beds = column("canada/hospitalizations_can.csv", "date", "value", None)
    given = dict(seir.severity_rates(cases, beds.diff() + beds / 12, deaths)[["admission", "death"]])
    doses = weekly_mean(doses.reindex(cases.index, fill_value=0))
    given["vaccination"] = doses.where(doses.index >= VACCINATION_START, 0.0) / 38e6
    options = {"given": given, "spacing": 10, "initial": {"R": cases[:"2020-12-31"].sum() / 0.83}}
    return weekly_mean(cases).loc["2021"], 38e6, options


def real(study: Study, size: Size) -> None:
    """Fit Chicago and Canada, as in Figures 5 and 6."""
    study.note(CREDIT)
    study.credit = CREDIT
    for number, place, load in ((5, "Chicago 2020", chicago), (6, "Canada 2021", canada)):
        means, people, options = load()
        best = seir.fit_curves(means, people, MODEL, **options)
        fits = {"by evidence": best}
        for factor in size.factors:
            weight = factor * best.weight
            fits[f"weight × {factor}"] = seir.fit_curves(
                means, people, MODEL, weight=weight, sigma=best.sigma, **options
            )
        with study.axes(f"figure_{number}", f"Figure {number}: {place}.", 1, 2) as pair:
            draw(pair, fits, means, None)
        study.statement(
            place,
            f"{SOURCE}, Figure {number}",
            f"The model fits {place} closely.",
            f"The normalised misfit of the 7-day means is {best.misfit:.1%}."
            + " NOT CONVERGED." * (not best.converged),
            "Under 5%.",
            best.converged and best.misfit < 0.05,
            misfit=best.misfit,
        )
    vaccinated = best.states["V"].iloc[-1]
    doses = people * options["given"]["vaccination"].loc["2021"].sum()
    source = f"{SOURCE}, §5.2"
    study.number(
        "Canada: immunised", source, "Millions immunised in 2021", 17, vaccinated / 1e6, relative=0.1
    )
    study.number(
        "Canada: share immunised",
        source,
        "Their share of all who were vaccinated",
        0.72,
        vaccinated / doses,
        relative=0.1,
        detail=f"That is of the {doses / 1e6:.1f} million who completed a vaccination from 15 June on.",
    )


def main(study: Study) -> None:
    synthetic(study, SIZES[study.size])
    real(study, SIZES[study.size])


if __name__ == "__main__":
    run(main)
