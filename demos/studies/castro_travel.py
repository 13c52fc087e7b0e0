"""Travel between regions (Castro et al. 2021): a synthetic twin, and 375 Chinese cities in January 2020.

    python demos/studies/castro_travel.py [--size tiny|quick|full] [--out DIR]

tiny is the twin alone, and needs no data. quick adds the cities' first 14 days, by the iterated ensemble
filter of Li et al. (2020), whose μ the paper quotes, and by three variational fits. full has their 300
members, a twin of the filter, other assumptions about the reports, and the variational misfit's profiles in
μ and α. The data are downloaded, or read from the folder that LOWREG4DVAR_DATA names.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gamma
from shared.study import Cause, Study, run

import seir
from seir import travel
from seir.travel.figures import regions_figure

LI = {"unreported_factor": 0.55, "reported": 0.14}  # Li et al. (2020)
TOLERANCES = {"unreported_factor": 0.08, "reported": 0.05}
SYMBOLS = {"unreported_factor": "μ", "reported": "α"}
SOURCE = "Castro et al. 2021"
LAG = 5  # Castro et al. (2021, §4)
PAPER = {"moving": ["S", "E", "Iu", "R"], "travel_factor": seir.Parameter(1, 1.75)}
START = "2020-01-10"
MOST_SEEDS = 2000  # Li et al.: the most exposed, and unreported infected, in Wuhan at the start
# Li et al.: the shares of the reports that are 0, 1, 2… days late, with a mean of 9 days.
DELAY = np.diff(gamma(1.85, scale=9 / 1.85).cdf([*range(-1, 119), np.inf]))
FROM_WUHAN = {"Wuhan": {"E": 500, "Iu": 500}}  # our first guess


def noisy_reports(truth: travel.Run, random: np.random.Generator) -> pd.DataFrame:
    """Return a run's synthetic reports: late, and negative binomial with the dispersion 0.05."""
    mean = truth.observed.shift(LAG, freq="D")
    return pd.DataFrame(random.poisson(mean * random.gamma(20, 0.05, mean.shape)), mean.index, mean.columns)


def twin(study: Study) -> None:
    """Fit five synthetic regions, and check the bands against their truth."""
    random = np.random.default_rng(0)
    regions = list("ABCDE")
    trips = random.uniform(1000, 6000, (5, 5)) * (1 - np.eye(5))
    mobility = travel.Mobility(regions, usual=trips).balanced()
    network = travel.Network(seir.SEIUR, dict.fromkeys(regions, 2e6), mobility, **PAPER)
    truth = {"transmission": dict(zip(regions, [1.0, 1.4, 0.85, 1.2, 1.1], strict=True)), **LI}
    truly = travel.simulate(network, {"A": {"E": 800, "Iu": 400}}, "2024-01-01", 36, seed=1, **truth)
    reports = noisy_reports(truly, random)
    fit = travel.fit(
        network, reports[:21], regional="transmission", initial={"A": {"E": 500, "Iu": 500}}, lag=LAG
    )
    ahead = travel.forecast(fit, 15)
    table = fit.parameters.loc["transmission"].assign(truth=truth["transmission"])
    study.table("twin_transmission", table.drop(columns="at_bound"), "The twin's regional transmission β.")
    study.table(
        "twin_scenarios", ahead.total.scenarios(), "The twin's total cases in the paper's three scenarios."
    )
    figure = regions_figure(fit, ahead)
    for axes in figure.axes:
        later = reports[21:].get(axes.get_title(), reports[21:].sum(axis=1))
        axes.plot(later, "+", color="black", markersize=4, label="withheld")
    figure.axes[0].legend(fontsize=8, frameon=False)
    study.figure(
        "twin",
        figure,
        "A synthetic twin with a stochastic truth: reports a day, the fit to 21 days, and the forecast.",
    )
    bands = ahead.daily()
    change = np.ptp(truly.populations.sum(axis=1))
    covered = reports[21:].stack().between(bands["lower"], bands["upper"]).mean()
    inside = table["truth"].between(table["lower"], table["upper"]).sum()
    study.check(
        "people are conserved",
        "Equation (11), with its slips mended",
        "Travel moves people between regions, and loses none.",
        f"The total population changes by {change:g} people.",
        "No change.",
        change == 0,
        change=change,
    )
    study.check(
        "twin",
        "A synthetic twin",
        "The regional parameters' bands and the forecast's hold the truth.",
        f"{inside} of 5 true β lie in their 95% bands, and the forecast's band holds {covered:.0%} of the "
        "withheld reports.",
        "At least 4, and 85%.",
        inside >= 4 and covered >= 0.85,
        inside=inside,
        covered=covered,
    )


def fitted(
    rows: list[dict], label: str, network: travel.Network, counts: pd.DataFrame, **options: Any
) -> travel.NetworkFit:
    """Fit, and add a row to the table. Regional parameters are Wuhan's."""
    fit = travel.fit(network, counts, **{"start": START, "lag": LAG} | options)
    own = fit.parameters.query("region in ['all', 'Wuhan']").droplevel("region")
    row = {"fit": label, "unknowns": len(fit.parameters)}
    for name, symbol in SYMBOLS.items():
        found = own.loc[name]
        row[symbol] = f"{found.estimate:.2f} " + ("(at a bound)" if found.at_bound else f"± {found.sd:.2f}")
    row["Rₑ"] = "{:.1f} ± {:.1f}".format(*fit.reproduction.loc["Wuhan"])
    totals = {"expected": round(fit.fitted.sum(axis=None)), "reported": round(counts.sum(axis=None))}
    rows.append(row | totals | {"converged": fit.converged})
    return fit


def profiles(study: Study, fits: dict[str, travel.NetworkFit]) -> None:
    """Hold μ or α, fit the rest again, and see what the reports' misfit makes of it."""
    grids = {"unreported_factor": [0.2, 0.4, 0.55, 0.8, 1], "reported": [0.02, 0.06, 0.14, 0.4, 0.8]}
    rows = []
    with study.axes(
        "china_profiles", "The misfit, with μ or α held and the rest fitted again.", 1, 2
    ) as pair:
        for axes, (name, grid) in zip(pair, grids.items(), strict=True):
            for label, fit in fits.items():
                initial = fit.parameters["background"].drop("all", level="region").unstack("name")
                options = {"dispersion": fit.dispersion, "initial": initial, "start": START, "lag": LAG}
                held = [travel.fit(fit.network.having(**{name: v}), fit.counts, **options) for v in grid]
                rise = np.array([each.misfit - fit.misfit for each in held])
                rows.append((label, SYMBOLS[name], np.ptp(rise), all(each.converged for each in held)))
                axes.plot(grid, rise, "o-", label=label)
            axes.axvline(LI[name], color="grey", linestyle=":", label="Li et al.")
            axes.set(xlabel=f"{SYMBOLS[name]}, held", ylabel="rise in the reports' misfit")
            axes.legend(fontsize=8, frameon=False)
    table = pd.DataFrame(rows, columns=["reports", "held", "range of the misfit", "converged"])
    study.table("china_profiles", table, "How far the misfit varies along those profiles.")


def most_seeds(network: travel.Network) -> pd.DataFrame:
    """Return the most infected that each city may start with: three days of Wuhan's travellers."""
    mobility = network.mobility
    arrivals = mobility.on(START)[:, [mobility.regions.index("Wuhan")]].toarray().ravel()
    most = pd.Series(3 * arrivals * MOST_SEEDS / network.populations["Wuhan"], mobility.regions)
    most["Wuhan"] = MOST_SEEDS
    return pd.DataFrame({"E": most, "Iu": most})


def li_filter(network: travel.Network, counts: pd.DataFrame, members: int, seed: int) -> travel.FilteredFit:
    """Run the iterated filter with the seeds, the delay and the errors of Li et al."""
    variance = (counts**2 / 4).clip(lower=4)
    return travel.fit_by_filter(
        network, counts, most_seeds(network), variance, lag=DELAY, members=members, seed=seed
    )


def filter_twin(study: Study, network: travel.Network, days: int) -> None:
    """Give the filter synthetic reports of the cities, made with Li et al.'s μ and α."""
    events = travel.simulate(network, (most_seeds(network) / 2).round(), START, days, seed=1, **LI).observed
    by_delay = np.random.default_rng(0).multinomial(events.to_numpy(int), DELAY)
    reports = 0 * events
    for delay in range(days):
        reports.iloc[delay:] += by_delay[: days - delay, :, delay]
    found = li_filter(network, reports, members=100, seed=0).parameters
    errors = (found - pd.Series(LI)).abs()
    study.check(
        "China: the filter on a twin",
        "A synthetic twin of the 375 cities",
        "The iterated filter recovers the μ and α that the reports were made with, 0.55 and 0.14.",
        f"With 100 members it finds {found['unreported_factor']:.2f} and {found['reported']:.2f}.",
        "Within 0.08 and 0.05, as for the real reports.",
        all(errors[name] <= tolerance for name, tolerance in TOLERANCES.items()),
    )


def filtered(study: Study, network: travel.Network, counts: pd.DataFrame) -> None:
    """Estimate the shared parameters as Li et al. do."""
    members, seeds = study.sized((0, 0), (50, 1), (300, 2))
    fits = [li_filter(network, counts, members, seed) for seed in range(seeds)]
    table = pd.DataFrame([fit.parameters for fit in fits], pd.RangeIndex(seeds, name="seed"))
    study.table("china_filter", table, f"The iterated filter's estimates, with {members} members.")
    caption = "The iterated filter's estimates after each pass, for each seed. Pass 0 is the prior's mean."
    with study.axes("china_filter", caption, columns=2) as pair:
        for axes, (name, symbol) in zip(pair, SYMBOLS.items(), strict=True):
            declared = network.parameters[name]
            for fit in fits:
                axes.plot([declared.background, *fit.history[name]], "o-")
            axes.axhline(LI[name], color="grey", linestyle=":", label="Li et al.")
            axes.set(xlabel="pass", ylabel=symbol, ylim=(declared.lower, declared.upper))
            axes.legend(frameon=False)
    by_seed = {name: ", ".join(f"{value:.2f}" for value in table[name]) for name in LI}
    study.number(
        "China: μ",
        f"{SOURCE}, §3",
        "μ in China before 23 January, quoted from Li et al. with the interval 0.46 to 0.62",
        LI["unreported_factor"],
        table["unreported_factor"].mean(),
        absolute=TOLERANCES["unreported_factor"],
        detail=f"By seed: {by_seed['unreported_factor']}. The prior's mean is 0.6, so this is a weak test.",
        cause=Cause("unknown", "The reports hardly inform μ, so it depends on the filter's details."),
    )
    study.check(
        "China: α",
        "Li et al. 2020, which is not one of the five papers",
        f"The reported share α is {LI['reported']}.",
        f"{table['reported'].mean():.2f}, from a prior's mean of 0.51. By seed: {by_seed['reported']}.",
        "Within 0.05.",
        abs(table["reported"].mean() - LI["reported"]) <= TOLERANCES["reported"],
    )


def china(study: Study) -> None:
    """Fit the 375 cities by the iterated filter, and by 4D-VAR under several assumptions."""
    cases = travel.china.cases()
    mobility = travel.china.mobility()
    network = travel.Network(seir.SEIUR, cases.populations, mobility, **PAPER)
    counts = cases.frame[:14]
    routes = mobility.otherwise(1).usual[:, [mobility.regions.index("Wuhan")]].toarray().ravel() > 0
    others = counts.sum().drop("Wuhan")
    unreached = others.drop(network.regions[routes])
    study.note(
        f"375 cities, 10 to 23 January 2020. {travel.china.CREDIT} The table of mobility lists "
        f"{routes.sum()} routes from Wuhan. Of {others.sum():.0f} reports elsewhere, {unreached.sum():.0f} "
        f"are from {np.count_nonzero(unreached)} cities on none of them."
    )
    rows: list[dict] = []
    study.credit = travel.china.CREDIT
    filtered(study, network, counts)
    regional = fitted(
        rows, "regional β and μ", network, counts, regional=["transmission", "unreported_factor"]
    )
    shared = fitted(rows, "shared", network, counts)
    fitted(rows, "shared, only Wuhan infected at first", network, counts, initial=FROM_WUHAN)
    if study.size == "full":
        filter_twin(study, network, len(counts))
        spread = np.bartlett(2 * LAG + 3)[1:-1]
        variance = (counts / 2).clip(lower=2) ** 2
        fitted(rows, "shared, lag spread over 0 to 10 days", network, counts, lag=spread / spread.sum())
        fitted(rows, "shared, balanced mobility", replace(network, mobility=mobility.balanced()), counts)
        fitted(rows, "shared, Gaussian errors of 50%, at least 2", network, counts, variance=variance)
        truly = travel.simulate(network, {"Wuhan": {"E": 2000, "Iu": 2000}}, START, 14 - LAG, **LI)
        reports = noisy_reports(truly, np.random.default_rng(0))
        synthetic = fitted(rows, "synthetic, from Li et al.'s μ and α", network, reports, initial=FROM_WUHAN)
        profiles(study, {"real reports": shared, "synthetic reports": synthetic})
    study.table(
        "china",
        pd.DataFrame(rows),
        "The variational fits of the cities. Where a parameter is regional, it is Wuhan's.",
    )
    study.figure("china", regions_figure(regional), "The regional variational fit: reports a day.")
    study.note(" ".join(["On the regional fit:", *regional.notes]))
    informed = (regional.parameters.loc["unreported_factor", "learned"] > 0.2).sum()
    study.note(
        f"The variational fit, which takes the model as exact, identifies neither μ nor α. Shared by all "
        f"cities, μ is {rows[1]['μ']} and α is {rows[1]['α']}. The reports remove a fifth of μ's variance in "
        f"{informed} of 375 cities."
    )


def main(study: Study) -> None:
    twin(study)
    if study.size != "tiny":
        china(study)


if __name__ == "__main__":
    run(main)
