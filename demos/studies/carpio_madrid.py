"""Madrid's first wave in stages (Carpio and Pierret): Tables 7.2 to 7.4, Figures 7.2 to 7.5, and the control.

    python demos/studies/carpio_madrid.py [--out DIR] [--size tiny|quick|full]

The chains are saved in DIR as they run, and a second run goes on from them.
"""

import time

import numpy as np
import pandas as pd
from shared.study import Study, run

from seir import staged
from seir.staged import madrid

# By size: the steps of the three periods' chains, those that adapt, the thinning, the control's samples.
SIZES = {
    "tiny": ((40, 40, 40), 0, 5, 5),
    "quick": ((6000, 4000, 4000), 2000, 20, 100),
    "full": ((180_000, 60_000, 200_000), 10_000, 100, 1000),
}
SOURCE = "Carpio and Pierret"
RATES = [*staged.SEIJR.parameters]  # β, γ₂, δ, α, ℓ, q, p, k
PEOPLE = [f"initial {name}" for name in ("S1", "I", "J", "E", "R", "D")]


def published(stages: list[list[float]], others: dict[str, float]) -> pd.Series:
    rates = {f"{name}[{n}]": v for n, row in enumerate(stages, 1) for name, v in zip(RATES, row, strict=True)}
    return pd.Series(rates | others).dropna()


def lockdown(stages: list[list[float]], *others: float) -> pd.Series:
    return published(stages, dict(zip(["lead", "S1->S2[2]", "S1->S2[3]"], others, strict=True)))


def release(stages: list[list[float]], *thousands: float) -> pd.Series:
    return published(stages, dict(zip(PEOPLE, 1000 * np.array(thousands), strict=True)))


# fmt: off
PAPER = {  # by table: v_mean, v_max, and log p of v_max
    "7_2": (
        lockdown([[.6570, .1279, .1173, .1410, .1031, .4909, np.nan, .5121],
                  [.7072, .0867, .0475, .1949, .1160, .5204, .0902, .4974],
                  [.6439, .0889, .0197, .2284, .1195, .4760, .0615, .4888]], 8.4233, .7346, .2231),
        lockdown([[.6613, .1501, .0351, .2014, .0608, .5447, np.nan, .3930],
                  [.8231, .0674, .0309, .3175, .0760, .4704, .1395, .5016],
                  [.6720, .0739, .0123, .2596, .1016, .3950, .0136, .3583]], 5.3002, .7203, .1068),
        -124,
    ),
    "7_3": (
        release([[.7646, .6878, .0214, .3287, .2129, .4565, .2876, .4455]], 18.6, 33.5, 99.8, 29, 121.9, 12),
        release([[.7081, .2931, .0099, .2425, .1960, .4387, .2220, .4060]], 13.7, .9, 47.4, 28.2, 227.2, 12),
        -2020,
    ),
    "7_4": (
        release([[.6925, .4028, .0119, .1183, .1664, .4245, .1966, .3405],
                 [.7382, .5595, .0151, .2553, .2196, .4443, .3036, .4465]],
                17.1, 4.8, 35, 20.6, 273.6, 13.5),
        release([[.6514, .3668, .0102, .1032, .0897, .4202, .1476, .2591],
                 [.6588, .8198, .0182, .2489, .2956, .5386, .3683, .4888]],
                16.6, 1.8, 27.4, 30.8, 280.1, 13.5),
        -398,
    ),
}
# fmt: on


def prior(study: Study) -> None:
    cases = madrid.ministry_counts()["cases"].to_numpy()[:20]
    guesses, days, errors = staged.two_step_prior(cases, madrid.POPULATION), np.arange(1, 21), []
    ours, theirs = (
        np.array([guesses.first["transmission"], guesses.first["lead"]]),
        np.array([0.6720, 5.9905]),
    )
    with study.axes("figure_7_2", "Figure 7.2: the first step of the prior.") as axes:
        axes.set(xlabel="day (1 is 2020-02-25)", ylabel="cumulative cases", xticks=days[4::5])
        axes.plot(days, cases, ".", color="black", label="counts")
        for label, (rate, lead) in {"ours": ours, "the paper's": theirs}.items():
            curve = staged.sijr(days + lead, transmission=rate)["total I->J"].to_numpy()
            axes.plot(days, curve, label=f"SIJR, {label}")
            errors.append(np.sqrt(np.mean((curve - cases) ** 2)))
        axes.legend(frameon=False)
    study.claim(
        f"{SOURCE}, (7.14)",
        "SIJR fits the first 20 days with β = {:.3f} and t_in = {:.1f}.".format(*theirs),
        "β = {:.3f} and t_in = {:.1f}, {:.0f} cases RMS from the counts, where theirs are {:.0f} off with "
        "our day "
        "numbers. Both should be within 10%.".format(*ours, *errors),
        np.allclose(ours, theirs, rtol=0.1),
    )


def with_gamma_1(values: pd.DataFrame) -> pd.DataFrame:
    """Columns of unknowns, and the undiagnosed's recovery rate γ₁ that follows from them."""
    for column in values.filter(like="recovery["):
        diagnosis = values[column.replace("recovery", "diagnosis")]
        values = values.assign(**{f"undiagnosed_{column}": 1 / (1 / values[column] + 1 / diagnosis)})
    return values


def period(study: Study, problem: staged.StagedProblem, name: str) -> tuple[staged.Estimate, staged.Chain]:
    number, (paper_mean, paper_best, paper_score) = list(PAPER).index(name), PAPER[name]
    (steps, adapt, thin, _), title = SIZES[study.size], f"Table {name.replace('_', '.')}"
    estimate = problem.maximise(starts=study.sized(1, 1, 4))
    saving = {"folder": study.out / f"chain_{name}_{study.size}", "resume": True, "save_every": 5000}
    chain = staged.sample(problem, steps[number], adapt=adapt, thin=thin, start=estimate, **saving)
    if name == "7_2":
        score = problem.log_density(paper_best)
        study.claim(
            f"{SOURCE}, {title}",
            f"v_max, the likeliest of its samples, has log p = {paper_score}.",
            f"It scores {score:.1f} here, and should be within 15%. It is far from the maximum: our MAP "
            f"scores {estimate.log_density:.1f}. {estimate.message}",
            abs(score / paper_score - 1) < 0.15,
            v_max=score,
            map=estimate.log_density,
        )

    points = {"paper v_mean": paper_mean, "paper v_max": paper_best, "MAP": estimate.values}
    table = with_gamma_1(pd.DataFrame(points).reindex(problem.names).T).T.join(chain.summary)
    derived = with_gamma_1(chain.samples(4000)).drop(columns=problem.names)
    table.loc[derived.columns, ["mean", "sd"]] = derived.agg(["mean", "std"]).T.to_numpy()
    study.table(f"table_{name}", table.rename_axis("unknown"), f"{title}: the paper's, and our posterior.")
    inside = table["paper v_mean"].between(table["lower"], table["upper"])[paper_mean.index]
    final = chain.final_populations()
    study.claim(
        f"{SOURCE}, {title}",
        f"The posterior means of {len(inside)} unknowns.",
        f"{inside.sum()} lie in our 95% intervals, and 90% should. {chain.draws.shape[1]} walkers took "
        f"{steps[number]:,} steps. {chain.message} Our MAP scores {estimate.log_density:.1f}, and the "
        f"paper's v_max {paper_score} as printed. "
        + "Affected by the end: {:,.0f} to {:,.0f}.".format(*final["affected"].quantile([0.025, 0.975])),
        inside.mean() >= 0.9,
        map_converged=estimate.converged,
    )

    stem, label = f"figure_7_{number + 3}", f"Figure 7.{number + 3}"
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
    began = time.process_time()
    settings = {"walkers": 500, "thin": 50, "moves": "stretch", "start": "prior", "save_every": 2000}
    chain = staged.sample(problem, 10_000, **settings, folder=study.out / "chain_as_published", resume=True)
    scores = [problem.log_density(values) for values in (chain.best, chain.mean)]
    study.claim(
        f"{SOURCE}, §7.4.1",
        "Five million stretch moves from the prior sample the posterior; v_max scores −124, and v_mean "
        "−5,734.",
        f"They take {time.process_time() - began:.0f} s, and score {scores[0]:.0f} and {scores[1]:.0f}. "
        f"{chain.message}",
        chain.converged,
    )


def control(study: Study, estimate: staged.Estimate, chain: staged.Chain) -> None:
    """The paper gives no figures here: the 60 days, the weight and the travellers are assumptions of ours."""
    travel = {
        "arrivals": staged.Migration(20_000, {"S1": 0.5, "S2": 0.449, "E": 0.001, "R": 0.05}),
        "departures": staged.Migration(20_000, ["S1", "S2", "E", "I", "R"]),
    }
    values, rows, samples = {}, {}, chain.samples(SIZES[study.size][3])
    for name, settings in {"closed": {}, "open": travel, "closed, cost as printed": {"cheapest": 0}}.items():
        problem = staged.Control(chain.problem.staged, "protected_factor", 60, 1e4, **settings)
        spread = problem.spread(samples)
        values[f"best p, {name}"], (lower, upper) = spread["value"], spread["value"].quantile([0.025, 0.975])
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
    study.claim(
        f"{SOURCE}, (7.21)",
        "A control problem chooses the measures. The paper gives no figures.",
        "For the 60 days from 3 July, with a weight of 10⁴, the best p is {:.2f} in the closed system, and "
        "{:.2f} with "
        "20,000 assumed travellers a day.".format(*table["at the MAP"]),
        None,
    )


def main(study: Study) -> None:
    study.note(
        madrid.CREDIT + " Below the full size, the chains stop before they converge." * (study.size != "full")
    )
    study.credit = madrid.CREDIT
    prior(study)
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
