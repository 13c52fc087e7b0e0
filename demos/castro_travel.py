"""Castro et al.'s (2021) model with travel, on a synthetic twin and on 375 Chinese cities in January 2020.

    python demos/castro_travel.py [--size tiny|quick|full] [--out DIR]

tiny is the twin alone, and needs no data. quick adds the cities' first 14 days, fitted in two ways. full
adds other assumptions about those reports, and the misfit's profiles in μ and α. The data are
downloaded, or read from the folder that LOWREG4DVAR_DATA names.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import seir
from lowreg4dvar.outputs.figures import BLUE, GREY, ORANGE, plain_axes
from seir import travel
from seir.travel.figures import regions_figure

LI = {"unreported_factor": 0.55, "reported": 0.14}  # Li et al. (2020)
SYMBOLS = {"unreported_factor": "μ", "reported": "α"}
LAG = 5  # Castro et al. (2021, §4)
PAPER = {"moving": ["S", "E", "Iu", "R"], "travel_factor": seir.Parameter(1, 1.75)}
START = "2020-01-10"
FROM_WUHAN = {"Wuhan": {"E": 500, "Iu": 500}}  # our first guess


def noisy_reports(run: travel.Run, random: np.random.Generator) -> pd.DataFrame:
    mean = run.observed.shift(LAG, freq="D")
    return pd.DataFrame(random.poisson(mean * random.gamma(20, 0.05, mean.shape)), mean.index, mean.columns)


def twin(out: Path) -> None:
    random, regions = np.random.default_rng(0), list("ABCDE")
    trips = random.uniform(1000, 6000, (5, 5)) * (1 - np.eye(5))
    mobility = travel.Mobility(regions, usual=trips).balanced()
    network = travel.Network(seir.SEIUR, dict.fromkeys(regions, 2e6), mobility, **PAPER)
    truth = {"transmission": dict(zip(regions, [1.0, 1.4, 0.85, 1.2, 1.1], strict=True)), **LI}
    run = travel.simulate(network, {"A": {"E": 800, "Iu": 400}}, "2024-01-01", 36, seed=1, **truth)
    reports = noisy_reports(run, random)
    fit = travel.fit(
        network, reports[:21], regional="transmission", initial={"A": {"E": 500, "Iu": 500}}, lag=LAG
    )
    ahead = travel.forecast(fit, 15)
    table = fit.parameters.loc["transmission"].assign(truth=truth["transmission"])
    table.to_csv(out / "twin_transmission.csv")
    ahead.total.scenarios().to_csv(out / "twin_scenarios.csv")
    figure = regions_figure(fit, ahead)
    for axes in figure.axes:
        later = reports[21:].get(axes.get_title(), reports[21:].sum(axis=1))
        axes.plot(later, "+", color="black", markersize=4, label="withheld")
    figure.axes[0].legend(fontsize=8, frameon=False)
    figure.suptitle("Synthetic twin: reports a day", size=11)
    figure.savefig(out / "twin.png", dpi=110)
    bands, people = ahead.daily(), run.populations.sum(axis=1)
    covered = reports[21:].stack().between(bands["lower"], bands["upper"]).mean()
    print("Synthetic twin: 5 regions, 21 days, a stochastic truth.")
    print(f"  The population changes by {np.ptp(people):g} people.")
    inside = table["truth"].between(table["lower"], table["upper"]).sum()
    print(f"  {inside} of 5 regional β lie in their 95% bands.")
    print(f"  The 15-day forecast's 95% band holds {covered:.0%} of the withheld reports.")


def fitted(
    rows: list[dict], label: str, network: travel.Network, counts: pd.DataFrame, **options: Any
) -> travel.NetworkFit:
    """Fit, and add a row to the table. Regional parameters are Wuhan's."""
    began = time.process_time()
    fit = travel.fit(network, counts, **{"start": START, "lag": LAG} | options)
    own = fit.parameters.query("region in ['all', 'Wuhan']").droplevel("region")
    row = {"fit": label, "unknowns": len(fit.parameters), "seconds": time.process_time() - began}
    words = []
    for name, symbol in SYMBOLS.items():
        found = own.loc[name]
        row |= {
            f"{name}_{column}": found[column] for column in ("estimate", "sd", "lower", "upper", "at_bound")
        }
        words.append(f"{symbol} {found.estimate:.2f} ± {found.sd:.2f}{' (bound)' if found.at_bound else ''}")
    number, error = fit.reproduction.loc["Wuhan"]
    row |= {"re": number, "re_sd": error, "dispersion": fit.dispersion, "converged": fit.converged}
    row |= {"expected": fit.fitted.sum(axis=None), "reported": counts.sum(axis=None)}
    print(
        f"  {label}: {', '.join(words)}, Rₑ {number:.1f} ± {error:.1f}; "
        f"expects {row['expected']:,.0f} reports of {row['reported']:,.0f}; "
        f"{row['unknowns']} unknowns in {row['seconds']:.0f} s"
        f"{'' if fit.converged else '; NOT CONVERGED'}."
    )
    rows.append(row)
    return fit


def profiles(out: Path, fits: dict[str, travel.NetworkFit]) -> None:
    """Hold μ or α, fit the rest again, and see what the reports' misfit makes of it."""
    grids = {"unreported_factor": [0.2, 0.4, 0.55, 0.8, 1], "reported": [0.02, 0.06, 0.14, 0.4, 0.8]}
    figure, rows = Figure(figsize=(9, 3.4), layout="tight"), []
    for axes, (name, grid) in zip(figure.subplots(1, 2), grids.items(), strict=True):
        for (label, fit), colour in zip(fits.items(), (BLUE, ORANGE), strict=True):
            initial = fit.parameters["background"].drop("all", level="region").unstack("name")
            options = {"dispersion": fit.dispersion, "initial": initial, "start": START, "lag": LAG}
            held = [travel.fit(fit.network.having(**{name: v}), fit.counts, **options) for v in grid]
            rise = np.array([each.misfit - fit.misfit for each in held])
            rows += [(label, name, v, r, each.converged) for v, r, each in zip(grid, rise, held, strict=True)]
            axes.plot(grid, rise, "o-", color=colour, label=label)
            print(f"  {label}: across the range of {SYMBOLS[name]} the misfit varies by {np.ptp(rise):.1f}.")
        axes.axvline(LI[name], color=GREY, linestyle=":", label="Li et al.")
        axes.set(xlabel=f"{SYMBOLS[name]}, held", ylabel="rise in the reports' misfit")
        axes.legend(fontsize=8, frameon=False)
        plain_axes(axes)
    figure.savefig(out / "china_profiles.png", dpi=110)
    columns = ["reports", "held", "value", "rise", "converged"]
    pd.DataFrame(rows, columns=columns).to_csv(out / "china_profiles.csv", index=False)


def china(out: Path, full: bool) -> None:
    cases, mobility = travel.china.cases(), travel.china.mobility()
    network, counts = travel.Network(seir.SEIUR, cases.populations, mobility, **PAPER), cases.frame[:14]
    print(f"375 cities, 10 to 23 January 2020. {travel.china.CREDIT}")
    routes = mobility.otherwise(1).usual[:, [mobility.regions.index("Wuhan")]].toarray().ravel() > 0
    others = counts.sum().drop("Wuhan")
    unreached = others.drop(network.regions[routes])
    print(
        f"  The table lists {routes.sum()} routes from Wuhan. Of {others.sum():.0f} reports elsewhere, "
        f"{unreached.sum():.0f} are from {np.count_nonzero(unreached)} cities on none of them."
    )
    print(f"  Li et al.: μ {LI['unreported_factor']}, α {LI['reported']}. Ours, Wuhan's where regional:")
    rows: list[dict] = []
    regional = ["transmission", "unreported_factor"]
    shown = {
        "regional": fitted(rows, "regional β and μ", network, counts, regional=regional),
        "from_wuhan": fitted(
            rows, "shared, only Wuhan infected at first", network, counts, initial=FROM_WUHAN
        ),
    }
    if full:
        shown["shared"] = fitted(rows, "shared", network, counts)
        spread, variance = np.bartlett(2 * LAG + 3)[1:-1], (counts / 2).clip(lower=2) ** 2
        fitted(rows, "shared, lag spread over 0 to 10 days", network, counts, lag=spread / spread.sum())
        fitted(rows, "shared, balanced mobility", replace(network, mobility=mobility.balanced()), counts)
        fitted(rows, "shared, Gaussian errors of 50%, at least 2", network, counts, variance=variance)
        run = travel.simulate(network, {"Wuhan": {"E": 2000, "Iu": 2000}}, START, 14 - LAG, **LI)
        reports = noisy_reports(run, np.random.default_rng(0))
        synthetic = fitted(rows, "synthetic, from Li et al.'s μ and α", network, reports, initial=FROM_WUHAN)
        profiles(out, {"real reports": shown["shared"], "synthetic reports": synthetic})
    pd.DataFrame(rows).to_csv(out / "china_beside_li.csv", index=False)
    for name, fit in shown.items():
        fit.parameters.to_csv(out / f"china_{name}.csv")
        figure = regions_figure(fit)
        figure.suptitle(f"Reports a day. {travel.china.CREDIT}", size=11)
        figure.savefig(out / f"china_{name}.png", dpi=110)
    learned = shown["regional"].parameters.loc["unreported_factor", "learned"]
    print(f"  The reports remove a fifth of the variance of μ in {(learned > 0.2).sum()} of 375 cities.")
    print("  On the regional fit:", *shown["regional"].notes, sep="\n    ")


def main(out: Path, size: str = "quick") -> None:
    out = Path(out)
    out.mkdir(parents=True, exist_ok=True)
    twin(out)
    if size != "tiny":
        china(out, full=size == "full")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out/castro_travel"))
    parser.add_argument("--size", choices=["tiny", "quick", "full"], default="quick")
    main(**vars(parser.parse_args()))
