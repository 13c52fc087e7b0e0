"""The optimality system as the bound shrinks.

A twin experiment is solved under ∫|u|^β ≤ b, from a b that does not bind to one that leaves almost nothing.
The conditions (3.14) and (4.51) of Castro (2025) are assembled anew from each result's u, p(0) and λ, and
λ is compared with the slope of the least cost in b.

mpirun -n 2 python demos/studies/shrinking_ball.py
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem, la
from shared.norms import power_integral
from shared.study import Study, run

import lowreg4dvar as lr
from lowreg4dvar.optim import Newton

BETA = 4.5
SIGMA = 1.0
NUDGE = 1e-3  # of b, in a central difference
EQUATIONS = {"linear": None, "semilinear": lr.reactions.arctan(2)}
TRUTH = "((x - 0.31)^2 + (y - 0.62)^2)^-0.2 * sin(pi*x) * sin(pi*y)"


def twin(reaction: str | None, cells: int, steps: int) -> Callable[[float | None], lr.Analysis]:
    """Return a solver for any bound b, or for none, on synthetic readings of a model twice as fine."""
    model, finer = (
        lr.ParabolicModel(
            lr.grid_mesh([[0, 0], [1, 1]], [factor * cells] * 2),
            diffusivity=0.02,
            reaction=reaction,
            times=lr.TimeGrid(0.5, factor * steps),
            scheme="imex",
        )
        for factor in (1, 2)
    )
    sensors = lr.scatter_sensors(model, 16)
    times = model.times.clock()[1:]
    readings = lr.synthetic_readings(finer, TRUTH, sensors, times, sigma=0.05)

    def solve(bound: float | None) -> lr.Analysis:
        ball = None if bound is None else lr.LebesgueBall(BETA, bound)
        return lr.assimilate(
            model, readings, lr.L2(SIGMA), constraint=ball, measure="lebesgue", solver=Newton(1e-9)
        )

    return solve


def nodal(field: ufl.core.expr.Expr, like: fem.Function) -> np.ndarray:
    """Return ``∫ field φ`` for each inner node, on every rank."""
    space = like.function_space
    vector = fem.assemble_vector(fem.form(field * ufl.TestFunction(space) * ufl.dx))
    vector.scatter_reverse(la.InsertMode.add)
    return inner(vector.array, space)


def inner(values: np.ndarray, space: fem.FunctionSpace) -> np.ndarray:
    """Return the values at the nodes inside the square, gathered from all ranks."""
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :2]
    inside = np.abs(points - 0.5).max(axis=1) < 0.5 - 1e-9
    return np.concatenate(MPI.COMM_WORLD.allgather(values[: len(points)][inside]))


def conditions(analysis: lr.Analysis, bound: float) -> dict[str, float]:
    """Return the optimality system's residuals. Powers of u take the nodal weights ∫φ, as in the solver."""
    control = analysis.initial_state
    multiplier = analysis.multiplier
    u = inner(control.x.array, control.function_space)
    weights = nodal(1, control)
    adjoint = nodal(analysis.adjoint, control)
    background = nodal(control / SIGMA**2, control)
    ball = multiplier * BETA * weights * np.abs(u) ** (BETA - 2) * u
    integral = weights @ np.abs(u) ** BETA
    return {
        "b": bound,
        "J": analysis.cost,
        "λ": multiplier,
        "integral / b": integral / bound,
        "exact integral / b": power_integral(control, BETA) / bound,
        "complementarity": multiplier * abs(bound - integral) / analysis.cost,
        "gradient": np.linalg.norm(adjoint + background + ball) / np.linalg.norm(adjoint),
        "converged": analysis.converged,
    }


def sweep(solve: Callable[[float | None], lr.Analysis], shares: list[float]) -> pd.DataFrame:
    """Solve for each b, which is a share of the free minimiser's integral b₀."""
    free = conditions(solve(None), 1.0)["integral / b"]
    rows = []
    for share in shares:
        bound = share * free
        below, analysis, above = (solve(bound * (1 + sign * NUDGE)) for sign in (-1, 0, 1))
        row = {"b / b₀": share, **conditions(analysis, bound)}
        row["converged"] &= below.converged and above.converged
        rows.append(row | {"−dJ/db": (below.cost - above.cost) / (2 * NUDGE * bound)})
    return pd.DataFrame(rows)


def asymptote(solve: Callable[[float | None], lr.Analysis], bounds: pd.Series) -> pd.Series:
    """As b → 0, Hölder's inequality gives ``J = J(0) − ‖p(0)‖_β′ b^(1/β)``, with the adjoint of u = 0."""
    at_zero = solve(1e-30).adjoint
    conjugate = BETA / (BETA - 1)
    weights = nodal(1, at_zero)
    norm = (weights @ np.abs(nodal(at_zero, at_zero) / weights) ** conjugate) ** (1 / conjugate)
    return norm / BETA * bounds ** (-1 / conjugate)


def main(study: Study) -> None:
    cells, steps = study.sized((6, 3), (32, 20), (96, 50))
    shares = study.sized([2, 0.5, 1e-10], *[[2, 1.1, 0.9, 0.5, 0.2, 1e-2, 1e-4, 1e-7, 1e-10]] * 2)
    study.note(
        f"Synthetic readings of a pole by 16 sensors, integrated over time; {cells} × {cells} cells, {steps} "
        f"imex steps, the L² background, and β = {BETA}. The semilinear g is 2 arctan y. b₀ is the "
        "integral of |u|^β at the minimiser without a bound."
    )
    tables = {}
    for equation, reaction in EQUATIONS.items():
        solve = twin(reaction, cells, steps)
        table = sweep(solve, shares)
        tables[equation] = table.assign(asymptote=asymptote(solve, table["b"]))
    both = pd.concat(tables, names=["equation"]).droplevel(-1)
    study.table("optimality", both, "Complementarity is relative to J, and the gradient equation to p(0).")
    draw(study, tables)

    for (equation, table), theorem in zip(tables.items(), ["3.3", "4.4"], strict=True):
        binds = table["b / b₀"] < 1
        worst = table[["gradient", "complementarity", "integral / b"]].max()
        signs = (table["λ"][binds] > 0).all() and (table["λ"][~binds] == 0).all()
        excess = max(worst["integral / b"] - 1, 0)
        study.statement(
            f"Theorem {theorem}",
            f"Castro 2025, Theorem {theorem}",
            f"A {'' if equation == 'linear' else 'local '}minimiser of the {equation} problem has one λ ≥ 0 "
            "with p(0) + B⁻¹(u − u_b) + λβ|u|^(β−2)u = 0, ∫|u|^β ≤ b and λ(b − ∫|u|^β) = 0.",
            f"{table['converged'].sum()} of {len(table)} bounds converge, and λ reaches "
            f"{table['λ'].max():.2g}. The gradient equation holds to {worst['gradient']:.0e} and "
            f"complementarity to {worst['complementarity']:.0e}; the bound is exceeded by {excess:.0g}.",
            "All converge, these three are below 1e-6, and λ is 0 above b₀ and positive below.",
            table["converged"].all() and signs and max(*worst.iloc[:2], excess) < 1e-6,
            gradient=worst["gradient"],
            complementarity=worst["complementarity"],
            excess=excess,
            free_multiplier=table["λ"][~binds].max(),
        )
    active = both[both["b / b₀"] < 1]
    gap = (active["−dJ/db"] / active["λ"] - 1).abs().max(skipna=False)
    study.check(
        "price of the bound",
        "The envelope theorem",
        "The multiplier is the price of the bound: λ = −dJ/db, for the least cost J. The thesis omits this.",
        f"Central differences over ±{NUDGE:.1%} of b give λ to {gap:.0e}, relative, at {len(active)} active "
        "bounds.",
        "Within 1e-3.",
        gap < 1e-3,
        gap=gap,
    )
    linear, semilinear = ((table["λ"] / table["asymptote"]).iloc[-1] for table in tables.values())
    study.check(
        "small bounds",
        "Hölder's inequality",
        "As b → 0, λ grows like b^(−1/β′) ‖p(0)‖ / β, with the norm in L^β′ of the adjoint at u = 0.",
        f"At b = {shares[-1]:g} b₀, λ is {linear:.3f} of that in the linear problem and {semilinear:.3f} in "
        "the semilinear one.",
        "Within 2%.",
        max(abs(linear - 1), abs(semilinear - 1)) < 0.02,
        linear=linear,
        semilinear=semilinear,
    )


def draw(study: Study, tables: dict[str, pd.DataFrame]) -> None:
    """Draw the constraint, the least cost and the multiplier as the ball shrinks."""
    caption = "As b shrinks below b₀ the bound is met exactly, the least cost rises, and λ is its slope."
    with study.axes("multiplier", caption, columns=3) as (slack, cost, price):
        for equation, table in tables.items():
            radius = table["b / b₀"] ** (1 / BETA)
            active = table[table["λ"] > 0]
            first = equation == "linear"
            [line] = slack.plot(radius, table["integral / b"], "o-" if first else "x--", label=equation)
            colour = line.get_color()
            cost.semilogy(radius, table["J"], "o-" if first else "x--", color=colour)
            for column, style in {"λ": "-", "−dJ/db": "o", "asymptote": ":"}.items():
                label = column if first else None
                price.loglog(active["b / b₀"], active[column], style, color=colour, mfc="none", label=label)
        for axes, title in [(slack, "∫|u|^β / b"), (cost, "least cost J"), (price, "multiplier")]:
            axes.set_xlabel("b / b₀" if axes is price else "radius, (b / b₀)^(1/β)")
            axes.set_title(title, fontsize="medium")
        slack.set_ylim(0, 1.1)
        slack.legend(frameon=False)
        price.legend(frameon=False)


if __name__ == "__main__":
    run(main)
