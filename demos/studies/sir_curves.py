"""The thesis's Figure 2.3: an SIR epidemic, and its peak under other transmission rates.

The text gives the numbers of part (a). It gives no rates for part (b), so those are ours, and the curves are
checked against the model's closed forms and not against the printed figure.
"""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import lambertw
from shared.study import Study, run

import seir

PEOPLE = 1000
INFECTED = 10
RECOVERY = 0.1
TRANSMISSION = 0.25
START = {"S": PEOPLE - INFECTED, "I": INFECTED, "R": 0}
RATES = (0.08, 0.15, 0.2, TRANSMISSION, 0.4)
DAYS = 600
SHOWN = 160


def epidemic(rate: float) -> pd.DataFrame:
    """Return the compartments on each day from the start, for this transmission rate."""
    days = seir.simulate(seir.SIR, START, DAYS, transmission=rate, infectious=1 / RECOVERY)
    return pd.concat([pd.DataFrame([START]), days[list(START)]], ignore_index=True)


def measures(rate: float, path: pd.DataFrame) -> dict[str, float]:
    """Return the peak and the final size beside their closed forms.

    Those follow from the constancy of S + I − (N / R₀) log S.
    """
    basic = rate / RECOVERY
    share = START["S"] / PEOPLE
    curve = CubicSpline(path.index, path)
    moments = np.linspace(0, DAYS, 100 * DAYS + 1)
    day = moments[curve(moments)[:, 1].argmax()]
    susceptible, peak, _ = curve(day)
    return {
        "R₀": basic,
        "day of peak": day,
        "Rₑ then": basic * susceptible / PEOPLE,
        "peak": peak,
        "exact peak": PEOPLE * (1 - (1 + np.log(basic * share)) / basic) if basic * share > 1 else INFECTED,
        "ever infected": PEOPLE - path["S"].iloc[-1],
        "exactly": PEOPLE * (1 + lambertw(-basic * share * np.exp(-basic)).real / basic),
    }


def main(study: Study) -> None:
    paths = {rate: epidemic(rate) for rate in RATES}
    table = pd.DataFrame({rate: measures(rate, path) for rate, path in paths.items()}).T.rename_axis("rate")
    gaps = (
        (table[["peak", "ever infected"]] / table[["exact peak", "exactly"]].to_numpy() - 1).abs().max(axis=1)
    )
    study.note(
        f"{PEOPLE:,} people, {INFECTED} of them infected, a recovery rate of {RECOVERY}, and daily RK4 steps."
    )

    case = table.loc[TRANSMISSION]
    study.statement(
        "Figure 2.3(a)",
        "Castro 2025, Figure 2.3(a)",
        f"At a transmission rate of {TRANSMISSION}, the infected rise to a peak and then decline.",
        f"They peak at {case['peak']:.1f} on day {case['day of peak']:.1f}, and {case['ever infected']:.1f} "
        f"are ever infected. Both match their closed forms to {gaps[TRANSMISSION]:.0e}.",
        "The peak is after the start, and both match their closed forms to 1e-4.",
        case["day of peak"] > 0 and gaps[TRANSMISSION] < 1e-4,
        peak=case["peak"],
        day=case["day of peak"],
        infected=case["ever infected"],
    )
    grows = table["day of peak"] > 0
    study.statement(
        "Figure 2.3(b)",
        "Castro 2025, Figure 2.3(b)",
        "Measures that lower the transmission rate change the peak.",
        f"From {RATES[-1]} to {RATES[0]} it falls from {table['peak'].iloc[-1]:.0f} to "
        f"{table['peak'].iloc[0]:.0f}.",
        "Each lower rate has a lower peak, within 1e-4 of its closed form.",
        (np.diff(table["peak"]) > 0).all() and gaps.max() < 1e-4,
        gap=gaps.max(),
    )
    turning = (table.loc[grows, "Rₑ then"] - 1).abs().max()
    study.statement(
        "threshold",
        "Castro 2025, §2.4.1",
        "With nearly all susceptible, infections grow if R₀ = β/γ is above 1, and until Rₑ = R₀ S/N falls "
        "to 1.",
        f"They grow for R₀ = {', '.join(f'{each:g}' for each in table.loc[grows, 'R₀'])}, with Rₑ within "
        f"{turning:.0e} of 1 at the peak.",
        "Those are just the R₀ above 1, and Rₑ is within 0.01 of 1.",
        (grows == (table["R₀"] > 1)).all() and turning < 0.01,
        turning=turning,
    )

    study.table("peaks", table, "The peak and the final size, beside their closed forms.")
    caption = "After the thesis's Figure 2.3: (a) the epidemic; (b) the infected, by transmission rate."
    with study.axes("figure_2_3", caption, columns=2) as (left, right):
        left.plot(paths[TRANSMISSION].loc[:SHOWN], label=["susceptible", "infected", "removed"])
        for rate, path in paths.items():
            right.plot(path.loc[:SHOWN, "I"], label=f"β = {rate}")
        for axes, title, label in ((left, "(a)", "people"), (right, "(b)", "infected")):
            axes.set(title=title, xlabel="day", ylabel=label)
            axes.legend(frameon=False)


if __name__ == "__main__":
    run(main)
