"""What fails when the exponents leave the admissible range.

From a pole |x|^−γ in 2D, the maximum of y falls like t^(−γ/2), so y lies in L^r′(0, T; C) just if γr′ < 2.
Theorem 3.1 of Castro (2025) needs 2 < β < 2/γ and 2 < r′ < 4β/(β + 2), and so covers 2 < r′ < 4/(1 + γ).
This sweeps γ and r′ across both borders.

mpirun -n 2 python demos/studies/inadmissible_exponents.py
"""

import numpy as np
import pandas as pd
from shared.norms import label_refinement, maximum, rate
from shared.study import COLOURS, Study, run
from unbounded_start import Pole

from lowreg4dvar import TimeGrid

GAMMAS = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5]
TIME_EXPONENTS = [2.1, 2.5, 3.0, 4.0, 5.0, 6.0]
SENSORS = {"pole": [0, 0], "away": [0.5, 0]}
MARGIN = 0.2  # of the power of h: nearer to 0, three meshes cannot tell its sign


def main(study: Study) -> None:
    meshes = np.array(study.sized([12, 16, 24], [20, 40, 80, 160], [40, 80, 160, 320]))
    times = TimeGrid(1.0, study.sized(32, 128, 192), grading=4)
    study.note(
        f"The linear equation on the square, from |x|^−γ times a Gaussian, with {times.steps} graded steps. "
        "A power p is that of a + c h^p through the three finest meshes: p > 0 is convergence."
    )
    clock = times.clock()
    powers = []
    squares = {}
    for gamma in GAMMAS:
        peaks = []
        records = []
        for cells in meshes:
            model, initial = Pole(2, gamma).start(cells, times)
            peaks.append([maximum(state) for state in model.states(initial, clock)])
            records.append(model.simulate(initial, list(SENSORS.values()), clock))
        for exponent in TIME_EXPONENTS:
            power = rate(1 / meshes, np.trapezoid(np.power(peaks, exponent), clock))
            powers.append([gamma, exponent, exponent < 4 / (1 + gamma), power, 2 - gamma * exponent])
        squares[gamma] = pd.DataFrame(np.trapezoid(np.square(records), clock, axis=1), meshes, list(SENSORS))
    sweep = pd.DataFrame(powers, columns=["γ", "r′", "admissible", "power", "2−γr′"])
    misfits = pd.DataFrame(
        [
            [gamma, rate(1 / meshes, table["pole"]), 2 - 2 * gamma, *table.pct_change().iloc[-1]]
            for gamma, table in squares.items()
        ],
        columns=["γ", "power on the pole", "2−2γ", "last change on the pole", "last change away"],
    ).set_index("γ")
    study.table("state_norm", sweep, "The power of h in ∫ max|y|^r′ dt, beside the predicted one.")
    study.table("misfit", misfits, "A sensor's ∫ y² dt: its power of h, and its last relative change.")
    draw(study, sweep, squares)

    inside = sweep[sweep["admissible"]]
    outside = sweep[~sweep["admissible"]]
    study.statement(
        "Theorem 3.1",
        "Castro 2025, Theorem 3.1",
        "In 2D, for u in L^β with β > 2, y lies in L^r′(0, T; C) if 2 < r′ < 4β/(β + 2).",
        f"At the {len(inside)} admissible pairs of γ and r′ the norm's power of h is at least "
        f"{inside['power'].min():.2f}.",
        "All above 0.",
        (inside["power"] > 0).all(),
        least_power=inside["power"].min(skipna=False),
    )
    clear = outside[outside["2−γr′"].abs() >= MARGIN]
    right = np.sign(clear["power"]) == np.sign(clear["2−γr′"])
    study.check(
        "border of divergence",
        "The pole's scaling",
        "Without a source, the norm is finite just if γr′ < 2, which is a wider range than the theorem's.",
        f"Of {len(outside)} inadmissible pairs, {len(outside) - len(clear)} have γr′ within {MARGIN} of 2 "
        f"and cannot be decided. Of the rest, {(clear['power'] > 0).sum()} converge and "
        f"{(clear['power'] < 0).sum()} diverge; {right.sum()} do as predicted. The theorem also allows a "
        "rough source, which is not tried here.",
        "All as predicted.",
        right.all(),
        share_right=right.mean(),
        converging=(clear["power"] > 0).sum(),
    )
    pole = misfits["power on the pole"]
    away = misfits["last change away"].abs().max()
    study.check(
        "β above d is needed",
        "Our reading of Assumption 3.1(3)",
        "β must exceed d, so that the state is continuous in space and the cost is defined.",
        f"The pole is in such an L^β just if γ < 1. A sensor on it has a ∫ y² dt with the power "
        f"{pole[0.75]:.2f} at γ = 0.75, {pole[1.0]:.2f} at γ = 1 and {pole[1.25]:.2f} at γ = 1.25: with "
        f"β < d the cost can be infinite. For a sensor away from it, the last refinement changes it by at "
        f"most {away:.1%}.",
        "On the pole, a power above 0 for all γ < 1 and below 0 for all γ > 1.",
        (pole[pole.index < 1] > 0).all() and (pole[pole.index > 1] < 0).all(),
        power_inside=pole[0.75],
        power_outside=pole[1.5],
        change_away=away,
    )


def draw(study: Study, sweep: pd.DataFrame, squares: dict[float, pd.DataFrame]) -> None:
    """Draw the plane of exponents, and the misfit of a sensor on the pole."""
    caption = (
        "Left: where the norm of y in L^r′(C) converges (blue) and diverges (orange), with its power of h; "
        "grey is too near 0 to tell. Right: the misfit of a sensor on the pole against zero readings."
    )
    with study.axes("exponents", caption, columns=2, height=4.2) as (plane, misfit):
        gammas = np.linspace(0.1, 1.65, 100)
        plane.fill_between(
            gammas, 2, 4 / (1 + gammas), gammas < 1, color=COLOURS[0], alpha=0.15, label="Theorem 3.1"
        )
        plane.plot(gammas, 2 / gammas, color="black", linewidth=0.8, label="γr′ = 2")
        for gamma, exponent, power in sweep[["γ", "r′", "power"]].to_numpy():
            colour = COLOURS[0 if power >= MARGIN else 1 if power <= -MARGIN else 4]
            plane.plot(gamma, exponent, "o", color=colour)
            plane.annotate(f"{power:z.1f}", (gamma, exponent), (5, 2), textcoords="offset points", size=8)
        plane.set(xlabel="γ", ylabel="r′", xlim=(0.1, 1.65), ylim=(1.9, 6.9))
        plane.legend(loc="upper right", ncols=2, frameon=False)
        for gamma, table in squares.items():
            misfit.loglog(table["pole"], "o-", markersize=3, label=f"γ = {gamma:g}")
        label_refinement(misfit, "∫ y(0, t)² dt")
        misfit.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True)


if __name__ == "__main__":
    run(main)
