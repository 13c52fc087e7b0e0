"""The second-order condition of the semilinear problem, and the quadratic growth that it gives.

The least curvature μ of the Lagrangian comes from the second derivative (4.54). The growth
2 (J(u) − J(ū)) / ‖u − ū‖²_{B⁻¹} comes from values of J alone. Both keep to an active ball's surface. Near ū
the growth must tend to μ in the flattest direction, and stay above μ in all others.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from shared.square_twin import BETA, END, REACTION, SENSORS, SETTING, TRUTH, owned_values, square_model
from shared.study import Study, run

import lowreg4dvar as lr
from lowreg4dvar.assim import FourDVar
from lowreg4dvar.optim import taylor_test

BALL = lr.LebesgueBall(BETA, 0.5)
BACKGROUND = lr.L2(0.3)
SIGMA = 0.05
LENGTHS = np.geomspace(1e-4, 1, 9)  # of a move, as shares of ‖ū‖
CASES = {"No ball": None, "Active ball": BALL}
THEORY = "Second-order theory, which the thesis leaves to other work"


def sine(across: int, up: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the product of two sines with these wave numbers."""
    return lambda x: np.sin(across * np.pi * x[0]) * np.sin(up * np.pi * x[1])


def growth(cost: FourDVar, analysis: lr.Analysis, direction: np.ndarray) -> pd.Series:
    """Return the growth along a direction or its opposite, whichever is less, by the length of the move.

    Each moved control is scaled back onto an active ball.
    """
    space = cost.space
    best = analysis.result.x
    weights = space.gram(np.ones(best.size))  # those with which the ball integrates

    def integral(control: np.ndarray) -> float:
        return space.pair(weights, np.abs(control) ** BETA)

    def ratio(length: float) -> float:
        control = best + length * space.norm(best) / space.norm(direction) * direction
        scale = (integral(best) / integral(control)) ** (1 / BETA)
        control *= scale if analysis.multiplier else 1
        return (
            2 * (cost(control).value - analysis.cost) * (BACKGROUND.sigma / space.norm(control - best)) ** 2
        )

    return pd.Series([min(ratio(length), ratio(-length)) for length in LENGTHS], LENGTHS)


def examine(
    study: Study, name: str, models: dict[int, lr.ParabolicModel], readings: lr.Readings, axes: Axes
) -> pd.DataFrame:
    """Test and draw one case, and return its curvature and growth on each mesh."""
    rows = {}
    for cells, model in models.items():
        analysis = lr.assimilate(model, readings, BACKGROUND, constraint=CASES[name])
        cost = lr.cost_function(model, readings, BACKGROUND)
        curvature = analysis.curvature
        flattest = growth(cost, analysis, curvature.direction)
        settled = analysis.converged and curvature.converged
        rows[cells] = analysis.multiplier, curvature.least, flattest.iloc[0], flattest.min(), settled
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["λ", "μ", "growth nearby", "least growth", "converged"]
    )
    numbers = study.sized([1], [1, 3, 9], [1, 2, 4, 8, 16])
    sines = [owned_values(model, sine(across, up)) for across in numbers for up in numbers]
    others = pd.DataFrame([growth(cost, analysis, direction) for direction in sines])

    least = curvature.least
    drift = abs(curvature.least / table["μ"].iloc[-2] - 1)
    if CASES[name] is None:  # J is the same with the ball
        order = taylor_test(cost, analysis.result.x, sines[0], space=cost.space).hessian_order
        study.statement(
            "second derivative",
            "Castro 2025, (4.54)",
            "For d = 2 the cost has a second derivative, in which the adjoint weighs g″.",
            f"With it, the remainder of J's expansion has order {order:.2f}.",
            "Within 0.2 of 3.",
            abs(order - 3) < 0.2,
            order=order,
        )
    study.check(
        f"curvature: {name.lower()}",
        THEORY,
        "The sufficient condition: the Lagrangian's second derivative is coercive in the critical "
        "directions.",
        f"{name}: μ = {least:.3f} on {cells}² cells, {drift:.1%} from that on the mesh before.",
        "μ is positive on every mesh, and the last two are within 10%.",
        table["converged"].all() and table["μ"].min() > 0 and drift < 0.1,
        least=least,
        drift=drift,
        multiplier=analysis.multiplier,
    )
    nearby = flattest.iloc[0]
    other = others.iloc[:, 0].min()
    lowest = min(flattest.min(), others.min(axis=None))
    study.check(
        f"growth: {name.lower()}",
        THEORY,
        "Under that condition J grows at least quadratically near ū, among admissible controls.",
        f"{name}: at {LENGTHS[0]:g} of ‖ū‖ the growth is {nearby:.3f} in the flattest direction, and at "
        f"least {other:.3g} in {len(sines)} others. Out to moves as long as ū, its least is {lowest:.3f}.",
        "The first is within 2% of μ, and the second no lower.",
        abs(nearby / least - 1) < 0.02 and other >= nearby > 0,
        nearby=nearby,
        other=other,
        lowest=lowest,
    )
    axes.loglog(others.T, color="#8a8f98", linewidth=0.8)[0].set_label("sine waves")
    axes.loglog(flattest, "o-", label="flattest direction")
    axes.axhline(least, color="black", linestyle=":", label=f"μ = {least:.3f}")
    axes.set(title=name, xlabel="length of the move / ‖ū‖", ylabel="growth")
    axes.set_ylim(bottom=abs(least) / 4)
    axes.legend(frameon=False, fontsize="small", loc="lower center", ncols=3)
    return table


def main(study: Study) -> None:
    meshes, steps = study.sized(([6, 8], 5), ([16, 32, 64], 20), ([16, 32, 64, 128], 50))
    fine = square_model(2 * meshes[-1], 2 * steps, reaction=REACTION, scheme="imex")
    readings = lr.synthetic_readings(fine, TRUTH, SENSORS, np.linspace(0.05, END, 10), sigma=SIGMA)
    models = {cells: square_model(cells, steps, reaction=REACTION, scheme="imex") for cells in meshes}
    study.note(
        f"{SETTING} The ball has b = {BALL.bound}. {len(SENSORS)} sensors give synthetic readings with "
        f"noise {SIGMA}, from {2 * meshes[-1]}² cells and {2 * steps} steps. They are assimilated with "
        f"{steps} steps. A linear model would have μ ≥ 1; only g″ can bring it lower."
    )
    with study.axes("growth", "The growth of J about ū, on the finest mesh.", columns=2) as pair:
        panels = dict(zip(CASES, pair, strict=True))
        tables = {name: examine(study, name, models, readings, axes) for name, axes in panels.items()}
    caption = "The least curvature, and the growth of J in its direction."
    study.table("curvature", pd.concat(tables, names=["case", "cells"]), caption)


if __name__ == "__main__":
    run(main)
