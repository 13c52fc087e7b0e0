"""Carpio and Pierret's study of Madrid's first wave: Tables 7.2 to 7.4, Figures 7.2 to 7.5, and the control.

    python demos/carpio_madrid.py [--out DIR] [--size tiny|quick|full]

The chains are saved in DIR as they run, and a second run goes on from them.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from seir import staged
from seir.staged import madrid

# By size: the steps of the three periods' chains, those that adapt, the thinning, the control's samples.
SIZES = {
    "tiny": ((40, 40, 40), 0, 5, 5),
    "quick": ((6000, 4000, 4000), 2000, 20, 100),
    "full": ((180_000, 60_000, 120_000), 10_000, 100, 1000),
}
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


def save(figure: Figure, path: Path) -> None:
    figure.supxlabel(madrid.CREDIT, size=7, color="grey")
    figure.savefig(path, dpi=100)


def prior(out: Path) -> None:
    cases = madrid.ministry_counts()["cases"].to_numpy()[:20]
    guesses = staged.two_step_prior(cases, madrid.POPULATION)
    pd.DataFrame({"SIJR": guesses.first, "SEIJR": guesses.second}).to_csv(out / "prior.csv")
    days, figure = np.arange(1, 21), Figure((5.5, 3.5), layout="constrained")
    axes = figure.add_subplot(xlabel="day (1 is 2020-02-25)", ylabel="cumulative cases", xticks=days[4::5])
    axes.plot(days, cases, ".", label="counts")
    ours = guesses.first["transmission"], guesses.first["lead"]
    for label, (rate, lead) in {"ours": ours, "the paper's": (0.6720, 5.9905)}.items():
        curve = staged.sijr(days + lead, transmission=rate)["total I->J"].to_numpy()
        axes.plot(days, curve, label=f"SIJR, {label}")
        error = np.sqrt(np.mean((curve - cases) ** 2))
        print(f"SIJR, {label}: transmission {rate:.4f}, lead {lead:.2f} days, {error:.0f} cases RMS off.")
    axes.legend(frameon=False)
    save(figure, out / "figure_7_2.png")


def with_gamma_1(values: pd.DataFrame) -> pd.DataFrame:
    """Columns of unknowns, and the undiagnosed's recovery rate γ₁ that follows from them."""
    for column in values.filter(like="recovery["):
        diagnosis = values[column.replace("recovery", "diagnosis")]
        values = values.assign(**{f"undiagnosed_{column}": 1 / (1 / values[column] + 1 / diagnosis)})
    return values


def period(
    problem: staged.StagedProblem, name: str, out: Path, size: str
) -> tuple[staged.Estimate, staged.Chain]:
    number, (paper_mean, paper_best, paper_score) = list(PAPER).index(name), PAPER[name]
    steps, adapt, thin, _ = SIZES[size]
    estimate, began = problem.maximise(starts=4 if size == "full" else 1), time.process_time()
    folder = out / f"chain_{name}_{size}"
    chain = staged.sample(
        problem,
        steps[number],
        adapt=adapt,
        thin=thin,
        start=estimate,
        folder=folder,
        resume=True,
        save_every=5000,
    )
    seconds, walkers = time.process_time() - began, chain.draws.shape[1]
    print(
        f"\nTable {name.replace('_', '.')}. log p of our MAP: {estimate.log_density:.1f}. {estimate.message}"
    )
    print(f"log p of our likeliest sample: {problem.log_density(chain.best):.1f} (paper {paper_score}).")
    if name == "7_2":
        print(f"log p of the paper's v_max: {problem.log_density(paper_best):.1f} (paper {paper_score}).")
    print(f"{walkers} walkers, {steps[number]:,} steps, {seconds:.0f} s. {chain.message}")

    points = {
        "paper v_mean": paper_mean,
        "paper v_max": paper_best,
        "MAP": estimate.values,
        "v_max": chain.best,
    }
    table = with_gamma_1(pd.DataFrame(points).reindex(problem.names).T).T.join(chain.summary)
    derived = with_gamma_1(chain.samples(4000)).drop(columns=problem.names)
    table.loc[derived.columns, ["mean", "sd"]] = derived.agg(["mean", "std"]).T.to_numpy()
    table.rename_axis("unknown").to_csv(out / f"table_{name}.csv", float_format="%.6g")
    inside = table["paper v_mean"].between(table["lower"], table["upper"])[paper_mean.index]
    print(f"{inside.sum()} of the paper's {len(inside)} means lie in our 95% intervals.")
    final = chain.final_populations()
    final.describe(percentiles=[0.025, 0.5, 0.975]).T.to_csv(out / f"final_populations_{name}.csv")
    print("Affected by the end: {:,.0f} to {:,.0f}.".format(*final["affected"].quantile([0.025, 0.975])))

    stem, marks = f"figure_7_{number + 3}", {"MAP": estimate.values, "the paper's v_mean": paper_mean}
    if size != "tiny" or name == "7_2":
        curves = {"MAP": estimate.values} | ({"the paper's v_max": paper_best} if name == "7_2" else {})
        save(staged.fit_figure(problem, curves), out / f"{stem}_fit.png")
        ends = {"MAP": problem.staged.simulate(estimate.values).iloc[-1], "mean": final.mean()}
        save(staged.histograms(final, ends), out / f"{stem}_populations.png")
    if size != "tiny":
        save(
            staged.histograms(chain.samples(20_000), marks, across=8 if number else 9),
            out / f"{stem}_unknowns.png",
        )
    return estimate, chain


def papers_sampler(problem: staged.StagedProblem, out: Path) -> None:
    began = time.process_time()
    settings = {"walkers": 500, "thin": 50, "moves": "stretch", "start": "prior", "save_every": 2000}
    chain = staged.sample(problem, 10_000, **settings, folder=out / "chain_as_published", resume=True)
    print(f"\nThe paper's five million stretch moves from the prior: {time.process_time() - began:.0f} s.")
    scores = [problem.log_density(values) for values in (chain.best, chain.mean)]
    print("log p of v_max: {:.0f} (paper -124), of v_mean: {:.0f} (paper -5734).".format(*scores))
    print(chain.message)
    chain.summary.to_csv(out / "table_7_2_as_published.csv", float_format="%.6g")


def control(estimate: staged.Estimate, chain: staged.Chain, out: Path, size: str) -> None:
    """The paper gives no figures here: the 60 days, the weight and the travellers are assumptions of ours."""
    travel = {
        "arrivals": staged.Migration(20_000, {"S1": 0.5, "S2": 0.449, "E": 0.001, "R": 0.05}),
        "departures": staged.Migration(20_000, ["S1", "S2", "E", "I", "R"]),
    }
    tables, samples = {}, chain.samples(SIZES[size][3])
    print("\nThe protected factor p for the 60 days from 3 July, with weight 1e4 and assumed travellers:")
    for name, settings in {"closed": {}, "open": travel, "closed, cost as printed": {"cheapest": 0}}.items():
        problem = staged.Control(chain.problem.staged, "protected_factor", 60, 1e4, **settings)
        tables[name] = table = problem.spread(samples)
        low, high = table["value"].quantile([0.025, 0.975])
        print(
            f"{name}: {problem.solve(estimate.values).value:.3f} at the MAP, {low:.3f} to {high:.3f} over "
            f"{len(table)} samples; {table['converged'].sum()} converged, "
            f"{table['control_time'].isna().sum()} still grow on the last day."
        )
    pd.concat(tables, names=["system", "sample"]).to_csv(out / "control.csv")
    values = pd.DataFrame({f"best p, {name}": tables[name]["value"] for name in ("closed", "open")})
    save(staged.histograms(values), out / "control.png")


def main(out: Path, size: str = "quick") -> None:
    out.mkdir(parents=True, exist_ok=True)
    print(madrid.CREDIT)
    prior(out)
    first = problem = madrid.lockdown()
    estimate, chain = period(problem, "7_2", out, size)
    for name in ("7_3", "7_4"):
        problem = madrid.release(problem.staged, estimate.values)
        estimate, chain = period(problem, name, out, size)
    control(estimate, chain, out, size)
    if size == "full":
        papers_sampler(first, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/carpio_madrid"))
    parser.add_argument("--size", choices=SIZES, default="quick")
    main(**vars(parser.parse_args()))
