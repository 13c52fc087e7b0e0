"""Ecuador's provinces in 2020: scenarios, a week's fit, Rₑ and 15-day forecasts (Castro et al. 2021).

    python demos/studies/ecuador_forecasts.py [--size tiny|quick|full] [--out DIR]

It draws the counterparts of Figures 1 to 5. The paper fits and forecasts each province alone, and so do we.
Only Figure 1 has travel. We know of no public data on it, so that figure's travel is ASSUMED.
"""

import numpy as np
import pandas as pd
from shared.study import Cause, Study, run

import seir
from seir import ecuador, thesis, travel
from seir.figures import dated

SOURCE = "Castro et al. 2021"
LAG = 5  # days from a test to its report (§4)
WEEK = slice("2020-06-26", "2020-07-02")  # the week that is fitted last
MEMBERS = 80
# The paper perturbs the initial state and the parameters by normal errors whose size it does not give. These
# are the relative sizes in (5.26) and (5.29) of Castro (2025).
STATE_SD = 0.2
TRANSMISSION_SD = 0.02
FIGURE_4 = "Azuay", "Bolívar", "Cañar", "El Oro", "Esmeraldas", "Guayas", "Pastaza", "Pichincha"
#: Figure 5, cumulative cases: on 3 July, and the optimistic, mean and pessimistic ones on 17 July.
FIGURE_5 = {"Esmeraldas": (2157, 2470, 2672, 2865), "Santa Elena": (944, 974, 1008, 1072)}
TRAVELLING = 0.005  # assumed: the share of the country that travels to another province each day
LI = {"unreported_factor": 0.55, "reported": 0.14}  # Li et al. (2020), the paper's source of backgrounds
UNPUBLISHED = Cause(
    "missing data",
    "The tests that set C, the size of the perturbations and the series of Ir are not published.",
)


def scenarios(study: Study, cases: pd.DataFrame, people: dict[str, float]) -> None:
    """Draw Figure 1, from the cases up to 17 March 2020. The scenarios are ours."""
    sizes = np.array(list(people.values()))
    trips = np.outer(sizes, sizes) * (1 - np.eye(len(sizes)))
    trips *= TRAVELLING * sizes.sum() / trips.sum()
    known = cases[:"2020-03-17"].sum().clip(lower=0)
    initial = pd.DataFrame({"Ir": known, "Iu": known * (1 / LI["reported"] - 1), "E": known / LI["reported"]})
    background = seir.SEIUR.parameters["transmission"].background
    choices = {
        "no measures": (1, 1),
        "no travel": (0, 1),
        "no travel, 25% less transmission": (0, 0.75),
        "no travel, 50% less transmission": (0, 0.5),
    }
    caption = (
        f"After Figure 1. ASSUMED: {TRAVELLING:.1%} of the country travels daily, between two provinces in "
        "proportion to both populations; μ and α are Li et al.'s, and the rest the middles of their ranges."
    )
    with study.axes("figure_1", caption) as axes:
        for label, (mobility, contacts) in choices.items():
            routes = travel.Mobility(list(people), usual=mobility * trips)
            network = travel.Network(seir.SEIUR, people, routes, moving=["S", "E", "Iu", "R"])
            spread = travel.simulate(
                network, initial, "2020-03-18", 240, transmission=contacts * background, **LI
            )
            axes.plot(spread["Ir"]["Pichincha"], label=label)
        dated(axes, "Pichincha: reported infected, Ir, in scenarios from 17 March 2020 [assumed travel]")


def weeks_fit(study: Study, fits: dict[str, seir.Fit]) -> None:
    """Draw Figure 2, and test that the curve follows the reports."""
    gaps = {}
    with study.axes("figure_2", "After Figure 2: the fit to 26 June to 2 July 2020.", 1, 2) as pair:
        for axes, name in zip(pair, ("Azuay", "Carchi"), strict=True):
            states = fits[name].states.shift(LAG, freq="D")
            totals = states["reported"].fillna(0).cumsum()
            before = totals[: pd.Timestamp(WEEK.start) - pd.Timedelta(days=1)].iloc[-LAG:]
            fitted = before.iloc[-1] + states["fitted"][WEEK].cumsum()
            axes.plot(before, "o", label="the five days before")
            axes.plot(totals[WEEK], "o", label="the week that is fitted")
            axes.plot(pd.concat([before.iloc[-1:], fitted]), color="#1f5fa8", label="fit")
            dated(axes, f"{name}: cumulative reported cases")
            gaps[name] = (fitted - totals[WEEK]).abs().max() / (totals.iloc[-1] - before.iloc[-1])
    study.statement(
        "Figure 2",
        f"{SOURCE}, Figure 2",
        "The model's curve fits the week's reports in Azuay and Carchi.",
        "Its largest distance from the cumulative reports, as a share of the week's cases, is "
        + " and ".join(f"{gap:.0%} in {name}" for name, gap in gaps.items())
        + ".",
        "Within 25%.",
        max(gaps.values()) <= 0.25,
        UNPUBLISHED,
    )


def reproduction_numbers(study: Study, fits: dict[str, seir.Fit]) -> None:
    """Draw Figure 3, in the paper's colours."""
    with study.axes("figure_3", "After Figure 3: Rₑ by the week's first day of report.", 1, 2) as pair:
        for axes, name in zip(pair, ("Pichincha", "Guayas"), strict=True):
            rt = thesis.interval_rt(fits[name])["rt_undepleted"].shift(LAG - 3, freq="D")["2020-03-27":]
            colours = np.select([rt >= 2, rt > 1], ["#c0392b", "#e1b000"], "#1b9e77")
            axes.bar(rt.index, rt, width=5.5, color=colours)
            axes.axhline(1, color="grey", linewidth=0.8)
            dated(axes, f"{name}: Rₑ; red from 2, green up to 1", legend=False)


def ensemble(fit: seir.Fit, days: int) -> pd.DataFrame:
    """Return each member's cumulative reports after the fit, from perturbed states and with Poisson flows."""
    random = np.random.default_rng(0)
    state = fit.states[list(fit.model.compartments)].iloc[-1]
    parameters = fit.parameters["estimate"].unstack().iloc[-1][list(fit.model.parameters)].to_dict()
    members = []
    for member in range(MEMBERS):
        start = state.copy()
        start[list(fit.model.infected)] *= np.abs(random.normal(1, STATE_SD, len(fit.model.infected)))
        own = parameters | {"transmission": parameters["transmission"] * random.normal(1, TRANSMISSION_SD)}
        path = seir.simulate(fit.model, start.round().to_dict(), days, scheme="euler", seed=member, **own)
        members.append(path[fit.model.observed].to_numpy())
    dates = pd.date_range(WEEK.stop, periods=days + 1)[1:]
    return fit.reports.total + pd.DataFrame(np.transpose(members), dates).cumsum()


def forecasts(study: Study, fits: dict[str, seir.Fit], totals: pd.DataFrame) -> None:
    """Draw Figure 4, and compare the tables of Figure 5."""
    members = {name: ensemble(fit, 16) for name, fit in fits.items() if name in (*FIGURE_4, *FIGURE_5)}
    if set(FIGURE_4) <= set(members):
        caption = (
            "After Figure 4: cumulative cases, 3 to 18 July 2020. The paper does not show what happened."
        )
        with study.axes("figure_4", caption, 4, 2, height=10) as grid:
            for axes, name in zip(grid.flat, FIGURE_4, strict=True):
                axes.plot(members[name], color="#1f5fa8", alpha=0.15, linewidth=0.8)
                axes.plot(members[name].mean(axis=1), color="#d95f02", label=f"mean of {MEMBERS} members")
                axes.plot(totals[name]["2020-06-26":"2020-07-18"], "k.", label="what happened")
                dated(axes, name, legend=name == FIGURE_4[0])
        ends = {name: members[name].iloc[-1] for name in FIGURE_4}
        inside = sum(end.min() <= totals.loc["2020-07-18", name] <= end.max() for name, end in ends.items())
        study.check(
            "Figure 4: coverage",
            "What happened",
            "The optimistic and the pessimistic scenario enclose the cases of 18 July.",
            f"They do in {inside} of the {len(FIGURE_4)} provinces.",
            "In at least 7, as befits the extremes of 80 members.",
            inside >= 7,
        )
    rows = {}
    for name, (start, *printed) in FIGURE_5.items():
        end = members[name].loc["2020-07-17"]
        ours = np.array([end.min(), end.mean(), end.max()])
        happened = totals.loc["2020-07-17", name]
        rows[name, "printed"] = [*printed, happened]
        rows[name, "ours"] = [*ours, happened]
        # The paper's first row is the last known total, so its last row lies 14 days of growth after it.
        new = members[name].iloc[13] - fits[name].reports.total
        detail = f"Their total starts from {start:,}, and ours from {fits[name].reports.total:,.0f}."
        for label, theirs, found in [
            ("mean", printed[1] - start, new.mean()),
            ("scenarios", np.subtract(printed[::2], start), [new.min(), new.max()]),
        ]:
            study.number(
                f"Figure 5: {name}, {label}",
                f"{SOURCE}, Figure 5",
                f"New cases in the forecast's 14 days ({label})",
                theirs,
                found,
                relative=0.2,
                detail=detail,
                cause=UNPUBLISHED,
            )
    table = pd.DataFrame.from_dict(rows, "index", columns=["optimistic", "mean", "pessimistic", "happened"])
    table.index = pd.MultiIndex.from_tuples(table.index, names=["province", "forecast"])
    study.table("figure_5", table.round(), "After Figure 5: cumulative cases on 17 July 2020.")


def main(study: Study) -> None:
    counts = ecuador.cases()
    study.credit = ecuador.CREDIT
    study.note(f"{ecuador.CREDIT} The reports are fitted as the flow into Ir, with negative binomial errors.")
    names = {"Azuay", "Carchi", *FIGURE_5, *study.sized((), FIGURE_4, FIGURE_4)}
    fits = {
        name: thesis.fit_published(
            counts.frame[name][: WEEK.stop], counts.populations[name], lag=LAG, kind="daily"
        )
        for name in sorted(names)
    }
    if study.size != "tiny":
        scenarios(study, counts.frame, counts.populations)
    weeks_fit(study, fits)
    if study.size != "tiny":
        reproduction_numbers(study, fits)
    forecasts(study, fits, counts.frame.cumsum())


if __name__ == "__main__":
    run(main)
