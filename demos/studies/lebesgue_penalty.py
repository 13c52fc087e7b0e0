"""An L^β term in the cost, in the place of the ball.

After Assumption 3.2, Castro (2025) remarks that adding weight · ∫|u|^β to the cost would secure a solution
too, at the price of changing the cost. Without either, the optimal control is minus the adjoint p(0) times
the background's variance. In 3D that has a pole like 1/r at each sensor, which lies outside L^β for β ≥ 3.
So ∫|u|^β must grow under refinement without the term, and converge with it.

mpirun -n 2 python demos/studies/lebesgue_penalty.py
"""

import numpy as np
import pandas as pd
from shared.norms import label_refinement, power_integral, rate
from shared.square_twin import END, REACTION, SENSORS, TRUTH, square_model
from shared.study import Study, run

import lowreg4dvar as lr
from lowreg4dvar.optim import Newton

BETA = 5  # the thesis asks for 3 < β < 6 in 3D
WEIGHT = 1e6  # on the cube, where u is about 0.01: the term then binds near the sensor alone
SAME = 1e-5  # the relative distance within which two controls count as one
SOURCE = "Castro 2025, remark after Assumption 3.2"


def on_the_cube(cells: int, steps: int) -> dict[str, float]:
    """Return ∫|u|^β at the minimisers with and without the term, for one sensor that always reads 1."""
    mesh = lr.grid_mesh([[0, 0, 0], [1, 1, 1]], [cells] * 3)
    model = lr.ParabolicModel(mesh, diffusivity=0.1, times=lr.TimeGrid(END, steps, grading=4))
    times = model.times.clock()[1:]
    # The readings are weak, so the residual stays near 1 on these meshes, and so does the pole's strength.
    readings = lr.Readings.from_arrays([[0.5, 0.5, 0.5]], times, np.ones((len(times), 1)), 10.0)
    found = {"converged": True}
    for name, term in {"without": None, "with": lr.LebesguePenalty(BETA, WEIGHT)}.items():
        analysis = lr.assimilate(model, readings, lr.L2(1.0), constraint=term, measure="lebesgue")
        found[name] = power_integral(analysis.initial_state, BETA)
        found["converged"] &= analysis.converged
    return found


def beside_the_ball(reaction: str | None, cells: int, steps: int, bounds: list[float]) -> pd.DataFrame:
    """For each bound b, solve with the ball, and then with the term whose weight is the ball's multiplier."""
    finer, model = (square_model(n * cells, n * steps, reaction=reaction, scheme="imex") for n in (2, 1))
    readings = lr.synthetic_readings(finer, TRUTH, SENSORS, np.linspace(0.05, END, 10), sigma=0.05)

    def solve(constraint: lr.LebesgueBall | lr.LebesguePenalty) -> lr.Analysis:
        return lr.assimilate(model, readings, lr.L2(0.3), constraint=constraint, solver=Newton(1e-9))

    rows = {}
    for bound in bounds:
        ball = solve(lr.LebesgueBall(BETA, bound))
        penalised = solve(lr.LebesguePenalty(BETA, ball.multiplier))
        rows[bound] = {
            "λ": ball.multiplier,
            "distance": penalised.error(ball.initial_state),
            "cost with the ball": ball.cost,
            "cost with the term": penalised.cost,
            "converged": ball.converged and penalised.converged,
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("b")


def main(study: Study) -> None:
    meshes, steps = study.sized(([4, 6, 8], 12), ([8, 12, 16], 32), ([8, 16, 24, 32], 48))
    cube = pd.DataFrame.from_dict({cells: on_the_cube(cells, steps) for cells in meshes}, "index")
    study.note(
        f"β = {BETA}. On the unit cube, with k = 0.1 and {steps} graded steps, one sensor at the centre "
        "reads throughout. A power p is that of a + c h^p through the three finest meshes: p > 0 is "
        "convergence. The comparison with the ball is on the synthetic twin of the other studies."
    )
    study.table("cube", cube.rename_axis("cells"), "∫|u|^β at the minimiser, with and without the term.")
    powers = {name: rate(1 / cube.index, cube[name]) for name in ("with", "without")}
    study.statement(
        "existence",
        SOURCE,
        "With an L^β term in the cost and no ball, the problem has a solution in L^β.",
        f"With the term, ∫|u|^β has the power {powers['with']:.2f}. Without it, it has "
        f"{powers['without']:.2f}, where the pole predicts {3 - BETA}.",
        "All solves converge, and the power is above 0 with the term and below 0 without.",
        cube["converged"].all() and powers["without"] < 0 < powers["with"],
        with_term=powers["with"],
        without=powers["without"],
    )

    cells, steps = study.sized((6, 5), (24, 20), (64, 40))
    bounds = study.sized([0.1], [0.5, 0.1, 0.01], [0.5, 0.1, 0.01])
    equations = {"linear": None, "semilinear": REACTION}
    tables = {name: beside_the_ball(reaction, cells, steps, bounds) for name, reaction in equations.items()}
    table = pd.concat(tables, names=["equation"])
    study.table("ball", table, "The ball with the bound b, beside the term with the weight λ.")
    added = table["cost with the term"] - table["cost with the ball"]
    gap = (added / (table["λ"] * table.index.get_level_values("b")) - 1).abs().max()
    study.check(
        "same minimiser as the ball",
        "Lagrangian duality",
        "With the ball's multiplier λ as its weight, the term gives the ball's minimiser, and adds λb to J.",
        f"In {len(table)} cases the controls are within {table['distance'].max():.0e} in L², and the added "
        f"cost is λb to {gap:.0e}.",
        f"Both below {SAME:.0e}.",
        table["converged"].all() and max(table["distance"].max(), gap) < SAME,
        distance=table["distance"].max(),
        gap=gap,
    )
    with study.axes("refinement", "∫|u|^β at the minimiser on the cube, under refinement.") as axes:
        axes.loglog(cube[["without", "with"]], "o-", label=["without the term", "with the term"])
        label_refinement(axes, "∫|u|^β")
        axes.legend(frameon=False)


if __name__ == "__main__":
    run(main)
