"""Madrid's first wave in stages (Carpio and Pierret): Tables 7.2 to 7.4, Figures 7.1 to 7.5, and the control.

    python demos/studies/carpio_madrid.py [--out DIR] [--size tiny|quick|full]

The chains are saved in DIR as they run, and a second run goes on from them.
"""

import numpy as np
import pandas as pd
from shared.study import Cause, Claim, Study, run

from seir import staged
from seir.figures import dated
from seir.staged import madrid

# By size: the steps of the three periods' chains, those that adapt, the thinning, the control's samples.
SIZES = {
    "tiny": ((40, 40, 40), 0, 5, 5),
    "quick": ((6000, 4000, 4000), 2000, 20, 100),
    "full": ((180_000, 200_000, 200_000), 10_000, 100, 1000),
}
SOURCE = "Carpio and Pierret"
DAY_NUMBERS = Cause("missing data", "The paper gives neither its day numbers nor the population.")
NOT_CONVERGED = Cause(
    "slip in the paper",
    "Its chains had not converged: their mean scores far below their best sample, and that below the MAP.",
)
CONFINED = Cause(
    "slip in the paper",
    "Its optimum of Table 7.2 leaves 1.6 million people in S₁, and its later tables start from under 20,000, "
    "which the stated prior rules out.",
)
RATES = [*staged.SEIJR.parameters]  # β, γ₂, δ, α, ℓ, q, p, k
PEOPLE = [f"initial {name}" for name in ("S1", "I", "J", "E", "R", "D")]


def published(stages: list[list[float]], others: dict[str, float]) -> pd.Series:
    """Return one of the paper's columns by the names of our unknowns."""
    rates = {f"{name}[{n}]": v for n, row in enumerate(stages, 1) for name, v in zip(RATES, row, strict=True)}
    return pd.Series(rates | others).dropna()


def lockdown(stages: list[list[float]], *others: float) -> pd.Series:
    """Return a column of Table 7.2, from its rates by stage, and then t_in and the two ρ."""
    return published(stages, dict(zip(["lead", "S1->S2[2]", "S1->S2[3]"], others, strict=True)))


def release(stages: list[list[float]], *thousands: float) -> pd.Series:
    """Return a column of Table 7.3 or 7.4, from its rates by stage and its initial people."""
    return published(stages, dict(zip(PEOPLE, 1000 * np.array(thousands), strict=True)))


# fmt: off
PAPER = {  # by table: v_mean, v_max, and log p of these two and of the prior's mean
    "7_2": (
        lockdown([[.6570, .1279, .1173, .1410, .1031, .4909, np.nan, .5121],
                  [.7072, .0867, .0475, .1949, .1160, .5204, .0902, .4974],
                  [.6439, .0889, .0197, .2284, .1195, .4760, .0615, .4888]], 8.4233, .7346, .2231),
        lockdown([[.6613, .1501, .0351, .2014, .0608, .5447, np.nan, .3930],
                  [.8231, .0674, .0309, .3175, .0760, .4704, .1395, .5016],
                  [.6720, .0739, .0123, .2596, .1016, .3950, .0136, .3583]], 5.3002, .7203, .1068),
        (-5734, -124, -21_431),
    ),
    "7_3": (
        release([[.7646, .6878, .0214, .3287, .2129, .4565, .2876, .4455]], 18.6, 33.5, 99.8, 29, 121.9, 12),
        release([[.7081, .2931, .0099, .2425, .1960, .4387, .2220, .4060]], 13.7, .9, 47.4, 28.2, 227.2, 12),
        (-12_980, -2020, -406_460),
    ),
    "7_4": (
        release([[.6925, .4028, .0119, .1183, .1664, .4245, .1966, .3405],
                 [.7382, .5595, .0151, .2553, .2196, .4443, .3036, .4465]],
                17.1, 4.8, 35, 20.6, 273.6, 13.5),
        release([[.6514, .3668, .0102, .1032, .0897, .4202, .1476, .2591],
                 [.6588, .8198, .0182, .2489, .2956, .5386, .3683, .4888]],
                16.6, 1.8, 27.4, 30.8, 280.1, 13.5),
        (-626, -398, -32_489),
    ),
}
# fmt: on


def counts(study: Study) -> None:
    """Draw Figure 7.1, the two series of counts."""
    before = madrid.ministry_counts()
    after = madrid.regional_counts(until="2020-09-29")
    titles = "(a) Positive PCR tests, to 22 April", "(b) In hospital or followed at home, from 22 April"
    with study.axes("figure_7_1", "Figure 7.1: the counts. Weekends have none from 4 July.", 1, 2) as pair:
        for axes, table, title in zip(pair, (before, after), titles, strict=True):
            shown = table[["cases", "active", "recovered", "dead"]]
            axes.plot(shown, ".", markersize=3, label=shown.columns)
            dated(axes, title)
    study.number(
        "Figure 7.1: ratio",
        f"{SOURCE}, §7.4.2",
        "The counts of panel (b) over those of panel (a)",
        10,
        after["cases"].max() / before["cases"].max(),
        relative=0.25,
        detail="That is the ratio of the largest cumulative cases in each.",
    )
    active = after["active"]
    study.statement(
        "Figure 7.1: second wave",
        f"{SOURCE}, §7.5",
        "After the borders opened on 2 July, the epidemic grew again.",
        f"The active cases go from {active['2020-07-02']:,.0f} to {active.iloc[-1]:,.0f} on 29 September.",
        "They at least double.",
        active.iloc[-1] >= 2 * active["2020-07-02"],
    )


def prior(study: Study) -> None:
    """Repeat the first step of the prior, and draw Figure 7.2."""
    cases = madrid.ministry_counts()["cases"].to_numpy()[:20]
    guesses = staged.two_step_prior(cases, madrid.POPULATION)
    days = np.arange(1, 21)
    errors = []
    ours = np.array([guesses.first["transmission"], guesses.first["lead"]])
    theirs = np.array([0.6720, 5.9905])
    with study.axes("figure_7_2", "Figure 7.2: the first step of the prior.") as axes:
        axes.set(xlabel="day (1 is 2020-02-25)", ylabel="cumulative cases", xticks=days[4::5])
        axes.plot(days, cases, ".", color="black", label="counts")
        for label, (rate, lead) in {"ours": ours, "the paper's": theirs}.items():
            curve = staged.sijr(days + lead, transmission=rate)["total I->J"].to_numpy()
            axes.plot(days, curve, label=f"SIJR, {label}")
            errors.append(np.sqrt(np.mean((curve - cases) ** 2)))
        axes.legend(frameon=False)
    shorter = staged.two_step_prior(cases[:19], madrid.POPULATION).first
    details = (
        f"Our curve is {errors[0]:.0f} cases RMS from the counts, and theirs {errors[1]:.0f}. With 19 days "
        f"in place of 20 we get {shorter['transmission']:.3f}.",
        f"With 19 days we get {shorter['lead']:.1f}. Another first day moves it by as many days.",
    )
    for symbol, printed, found, detail in zip(("β", "t_in"), theirs, ours, details, strict=True):
        study.number(
            f"Figure 7.2: {symbol}",
            f"{SOURCE}, (7.14)",
            f"{symbol} of the SIJR model, fitted to the free growth",
            printed,
            found,
            relative=0.1,
            detail=detail,
            cause=DAY_NUMBERS,
        )


def scores(study: Study) -> None:
    """Score the paper's own vectors, each under the prior that the paper's v_max of the period before gives.

    Tables 7.3 and 7.4 do not print ρ, which stays at its prior's mean.
    """
    problem = madrid.lockdown()
    for name, (mean, best, printed) in PAPER.items():
        title = f"Table {name.replace('_', '.')}"
        centre = pd.Series({unknown: prior.mean for unknown, prior in problem.staged.priors.items()})
        points = {"v_mean": mean.combine_first(centre), "v_max": best.combine_first(centre), "v_0": centre}
        for (label, point), score in zip(points.items(), printed, strict=True):
            detail = ""
            cause = DAY_NUMBERS
            if name != "7_2":
                cause = Cause("missing data", "The paper describes these counts in words, and omits ρ.")
            if name == "7_3" and label != "v_0":
                gap = (point["initial S1"] - centre["initial S1"]) / problem.staged.priors["initial S1"].sd
                rest = problem.log_density(point) + gap**2 / 2
                detail = f"Without the prior's term for S₁ it is {rest:,.0f}."
                cause = CONFINED
            study.number(
                f"{title}: score of {label}",
                f"{SOURCE}, {title}",
                f"log p of {label}",
                score,
                problem.log_density(point),
                relative=0.15,
                detail=detail,
                cause=cause,
            )
        if name != "7_4":
            problem = madrid.release(problem.staged, points["v_max"])


def trends(study: Study, means: pd.Series) -> None:
    """Test what the paper reads from the lockdown's posterior means."""
    stated = {"diagnosis": ("α rises", 1), "mortality": ("δ falls", -1)}
    for parameter, (words, sign) in stated.items():
        by_stage = means[[f"{parameter}[{stage}]" for stage in (1, 2, 3)]]
        study.statement(
            f"Table 7.2: {words}",
            f"{SOURCE}, §7.4.1",
            f"{words} from stage to stage.",
            "Its posterior means are {:.4f}, {:.4f} and {:.4f}.".format(*by_stage),
            "At both changes of stage.",
            (sign * np.diff(by_stage) > 0).all(),
            NOT_CONVERGED,
        )


def with_gamma_1(values: pd.DataFrame) -> pd.DataFrame:
    """Return columns of unknowns with the undiagnosed's recovery rate γ₁, which follows from them."""
    for column in values.filter(like="recovery["):
        diagnosis = values[column.replace("recovery", "diagnosis")]
        values = values.assign(**{f"undiagnosed_{column}": 1 / (1 / values[column] + 1 / diagnosis)})
    return values


def period(study: Study, problem: staged.StagedProblem, name: str) -> tuple[staged.Estimate, staged.Chain]:
    """Sample one period's posterior, compare it with the paper's table, and draw its figure."""
    number = list(PAPER).index(name)
    paper_mean, paper_best, _ = PAPER[name]
    steps, adapt, thin, _ = SIZES[study.size]
    title = f"Table {name.replace('_', '.')}"
    estimate = problem.maximise(starts=study.sized(1, 1, 4))
    saving = {"folder": study.out / f"chain_{name}_{study.size}", "resume": True, "save_every": 5000}
    chain = staged.sample(problem, steps[number], adapt=adapt, thin=thin, start=estimate, **saving)
    if name == "7_2":
        trends(study, chain.summary["mean"])

    points = {"paper v_mean": paper_mean, "paper v_max": paper_best, "MAP": estimate.values}
    table = with_gamma_1(pd.DataFrame(points).reindex(problem.names).T).T.join(chain.summary)
    derived = with_gamma_1(chain.samples(4000)).drop(columns=problem.names)
    table.loc[derived.columns, ["mean", "sd"]] = derived.agg(["mean", "std"]).T.to_numpy()
    study.table(f"table_{name}", table.rename_axis("unknown"), f"{title}: the paper's, and our posterior.")
    inside = table["paper v_mean"].between(table["lower"], table["upper"])[paper_mean.index]
    final = chain.final_populations()
    means = Claim(
        "number",
        f"{SOURCE}, {title}",
        f"The posterior means of {len(inside)} unknowns.",
        f"{inside.sum()} lie in our 95% intervals. Our MAP scores {estimate.log_density:.1f}. "
        + "Affected by the end: {:,.0f} to {:,.0f}.".format(*final["affected"].quantile([0.025, 0.975])),
        "At least 90% of them do.",
        inside.mean() >= 0.9,
        NOT_CONVERGED if name == "7_2" else CONFINED,
        {"map": estimate.log_density},
    )
    study.claim(f"{title}: means", means)
    study.check(
        f"{title}: our chain",
        "Our sampler",
        "The search for the MAP and the chain have converged.",
        f"{chain.draws.shape[1]} walkers took {steps[number]:,} steps. {chain.message}",
        "The sampler's own limits on R̂ and on the effective sample size.",
        estimate.converged and chain.converged,
        map_converged=estimate.converged,
    )

    stem = f"figure_7_{number + 3}"
    label = f"Figure 7.{number + 3}"
    if study.size != "tiny" or name == "7_2":
        curves = {"MAP": estimate.values} | ({"the paper's v_max": paper_best} if name == "7_2" else {})
        study.figure(f"{stem}_fit", staged.fit_figure(problem, curves), f"{label}: the fit.")
    if study.size != "tiny":
        ends = {"MAP": problem.staged.simulate(estimate.values).iloc[-1], "mean": final.mean()}
        study.figure(
            f"{stem}_populations", staged.histograms(final, ends), f"{label}: the final populations."
        )
        marks = {"MAP": estimate.values, "the paper's v_mean": paper_mean}
        unknowns = staged.histograms(chain.samples(20_000), marks, across=8 if number else 9)
        study.figure(f"{stem}_unknowns", unknowns, f"{label}: the unknowns.")
    return estimate, chain


def papers_sampler(study: Study, problem: staged.StagedProblem) -> None:
    """Run the paper's sampler as it describes it, on the lockdown."""
    settings = {"walkers": 500, "thin": 50, "moves": "stretch", "start": "prior", "save_every": 2000}
    chain = staged.sample(problem, 10_000, **settings, folder=study.out / "chain_as_published", resume=True)
    best, mean = [problem.log_density(values) for values in (chain.best, chain.mean)]
    study.statement(
        "Figure 7.3: sampler",
        f"{SOURCE}, §7.4.1",
        "Five million stretch moves of 500 walkers from the prior sample the posterior.",
        f"{chain.message} Their best sample scores {best:.0f}, and their mean {mean:.0f}.",
        "The chain converges.",
        chain.converged,
        NOT_CONVERGED,
    )


def control(study: Study, estimate: staged.Estimate, chain: staged.Chain) -> None:
    """Solve (7.21). The paper gives no numbers, so the days, the weight and the travellers are ours."""
    travel = {
        "arrivals": staged.Migration(20_000, {"S1": 0.5, "S2": 0.449, "E": 0.001, "R": 0.05}),
        "departures": staged.Migration(20_000, ["S1", "S2", "E", "I", "R"]),
    }
    values = {}
    rows = {}
    samples = chain.samples(SIZES[study.size][3])
    for name, settings in {"closed": {}, "open": travel, "closed, cost as printed": {"cheapest": 0}}.items():
        problem = staged.Control(chain.problem.staged, "protected_factor", 60, 1e4, **settings)
        spread = problem.spread(samples)
        values[f"best p, {name}"] = spread["value"]
        lower, upper = spread["value"].quantile([0.025, 0.975])
        rows[name] = {
            "at the MAP": problem.solve(estimate.values).value,
            "lower": lower,
            "upper": upper,
            "samples": len(spread),
            "converged": spread["converged"].sum(),
            "still growing at the end": spread["control_time"].isna().sum(),
        }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("system")
    study.table("control", table, "The best protected factor p, and its 95% range over the posterior.")
    study.figure(
        "control", staged.histograms(pd.DataFrame(values).iloc[:, :2]), "The best p over the posterior."
    )
    study.note(
        "The control problem (7.21), for the 60 days from 3 July with a weight of 10⁴: the best p is {:.2f} "
        "in the closed system, and {:.2f} with 20,000 assumed travellers a day.".format(*table["at the MAP"])
    )


def main(study: Study) -> None:
    study.note(
        madrid.CREDIT + " Below the full size, the chains stop before they converge." * (study.size != "full")
    )
    study.credit = madrid.CREDIT
    counts(study)
    prior(study)
    scores(study)
    first = problem = madrid.lockdown()
    estimate, chain = period(study, problem, "7_2")
    for name in ("7_3", "7_4"):
        problem = madrid.release(problem.staged, estimate.values)
        estimate, chain = period(study, problem, name)
    control(study, estimate, chain)
    if study.size == "full":
        papers_sampler(study, first)


if __name__ == "__main__":
    run(main)
