"""A sudden release, recovered with the L^β ball, with a smoothing background and with pointwise bounds.

Each synthetic release is a disc of constant height on clean ground, so it is not in H¹. All methods get the
same readings. Those marked "told" take one number from the truth, which a user would have to know; the rest
choose their weights from the readings alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from scipy.optimize import brentq
from shared.square_twin import nodes
from shared.study import Study, run

import lowreg4dvar as lr

BETA = 3
SIGMA = 0.01
TIMES = np.linspace(0.05, 0.5, 10)
WEAK = 10  # times the likeliest sigma, where a constraint is to do the regularising
SMOOTH = "Matérn"
BALL = "L³ ball"
CAP = "|u| ≤ M"
TOLD_BALL = "L³ ball, told b"
TOLD_CAP = "|u| ≤ M, told M"
ERRORS = ["peak", "position", "mass", "L²"]
RULES = (
    "L² alone, Matérn and u ≥ 0 take the sigma, and the length, of greatest marginal likelihood, which "
    f"ignores constraints. The others have an L² background with {WEAK} times that sigma. Their b or M is "
    "that at which the residuals' RMS equals the noise (the discrepancy principle), unless it is told: then "
    "b is the truth's ∫|u|³, and M its height, which gives the peak away. u ≥ 0 knows the sign."
)


@dataclass
class Release:
    """A disc of constant height on clean ground."""

    centre: np.ndarray
    radius: float
    height: float

    @classmethod
    def drawn(cls, seed: int) -> "Release":
        random = np.random.default_rng(seed)
        return cls(random.uniform(0.25, 0.75, 2), random.uniform(0.05, 0.09), random.uniform(3, 6))

    def integral(self, power: float) -> float:
        return np.pi * self.radius**2 * self.height**power

    def on(self, model: lr.ParabolicModel) -> ufl.core.expr.Expr:
        x, y, radius, height = fem.Constant(model.mesh, np.array([*self.centre, self.radius, self.height]))
        position = ufl.SpatialCoordinate(model.mesh)
        return ufl.conditional((position[0] - x) ** 2 + (position[1] - y) ** 2 < radius**2, height, 0)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.height * (np.linalg.norm(points - self.centre, axis=1) < self.radius)

    def errors(self, points: np.ndarray, values: np.ndarray) -> list[float]:
        """Return an estimate's ``ERRORS``: relative, and the position's in radii.

        The position is the centroid of what exceeds half the peak.
        """
        position = np.average(points, axis=0, weights=np.maximum(values - values.max() / 2, 0))
        cell = (len(points) ** 0.5 - 1) ** -2
        return [
            values.max() / self.height - 1,
            np.linalg.norm(position - self.centre) / self.radius,
            cell * values.sum() / self.integral(1) - 1,
            np.linalg.norm(values - self.at(points)) / np.linalg.norm(self.at(points)),
        ]


def by_discrepancy(
    solve: Callable[..., lr.Analysis], constraint: Callable[[float], Any], start: float
) -> lr.Analysis:
    """Solve under the constraint whose size, to 3%, leaves the residuals that the noise would."""
    tried: dict[float, lr.Analysis] = {}

    def excess(logarithm: float) -> float:
        if logarithm not in tried:
            warm = replace([*tried.values()][-1].result.state, history=()) if tried else None
            tried[logarithm] = solve(constraint=constraint(np.exp(logarithm)), resume=warm)
        return np.log(residual(tried[logarithm]))

    near = np.log(start)
    step = np.copysign(0.5, excess(near))
    while excess(near + step) * step > 0:
        near += step
        if len(tried) > 10:  # the mesh is too coarse to fit so well; the table shows the residual
            return tried[near]
    return tried[brentq(excess, near, near + step, xtol=0.03)]


def residual(analysis: lr.Analysis) -> float:
    """Return the RMS of the residuals, in standard deviations of the noise."""
    return (2 * analysis.misfit / len(analysis.fit)) ** 0.5


def recover(model: lr.ParabolicModel, readings: lr.Readings, told: Release) -> dict[str, lr.Analysis]:
    """Return each method's analysis. Only the methods that say so use the true release, ``told``."""
    solve = partial(lr.assimilate, model, readings)
    positive = lr.Bounds(lower=0)
    ball = lr.LebesgueBall(BETA, told.integral(BETA))
    plain = solve(lr.L2("auto"))
    likeliest, weak = (partial(solve, lr.L2(factor * plain.chosen["sigma"])) for factor in (1, WEAK))
    peak = MPI.COMM_WORLD.allreduce(plain.result.x.max(initial=0.0), MPI.MAX)
    return {
        "L² alone": plain,
        SMOOTH: solve(lr.Matern("auto", "auto")),
        BALL: by_discrepancy(weak, lambda size: lr.LebesgueBall(BETA, size**BETA), peak / 5),
        CAP: by_discrepancy(weak, lambda size: lr.Bounds(-size, size), peak / 2),
        "u ≥ 0": likeliest(constraint=positive),
        TOLD_BALL: weak(constraint=ball),
        TOLD_CAP: weak(constraint=lr.Bounds(-told.height, told.height)),
        "u ≥ 0 and ball, told b": weak(constraint=[positive, ball]),
    }


def compare(study: Study, errors: pd.DataFrame, ours: str, other: str, rival: str) -> None:
    """Check that the method ``ours`` has smaller median errors than the method ``other``."""
    mine, theirs = (errors.loc[name, ERRORS[:3]].abs() for name in (ours, other))
    wins = (mine < theirs).sum()
    left = mine.median()
    right = theirs.median()
    figures = "; ".join(f"{e} {left[e]:.2f} against {right[e]:.2f}, lower in {wins[e]}" for e in wins.index)
    study.check(
        f"{ours} against {other}",
        "After the thesis's introduction to chapter 3",
        f"L^β describes a sharp, local release better than {rival} does. The thesis argues this from the "
        "spaces, and promises no smaller error; we test whether one follows.",
        f"Median errors over {len(mine)} releases, [{ours}] against [{other}]: {figures}.",
        "The ball's are lower in at least two of the three.",
        (left < right).sum() >= 2,
        residual=errors.loc[ours, "residual"].median(),
        **(left / right).add_suffix(" ratio"),
    )


def main(study: Study) -> None:
    cells, steps, sensors, count = study.sized((8, 10, 6, 1), (40, 40, 36, 6), (64, 80, 36, 20))
    fine, model = (
        lr.ParabolicModel(
            lr.grid_mesh([[0, 0], [1, 1]], [n * cells] * 2, MPI.COMM_WORLD),
            diffusivity=0.02,
            times=lr.TimeGrid(TIMES[-1], n * steps),
            scheme="sdirk2",
        )
        for n in (3, 1)
    )
    sites = lr.scatter_sensors(model, sensors)
    points = nodes(3 * cells)
    rows = {}
    pictures = {}
    study.note(
        f"{count} discs of radius 0.05 to 0.09 and height 3 to 6 diffuse in the unit square, with k = 0.02. "
        f"{sensors} sensors read {len(TIMES)} times with noise {SIGMA}. These synthetic readings come from "
        f"a model three times as fine as the {cells}² cells and {steps} steps that assimilate them. {RULES}"
    )
    for seed in range(count):
        release = Release.drawn(seed)
        readings = lr.synthetic_readings(fine, release.on(fine), sites, TIMES, sigma=SIGMA, seed=seed)
        pictures.setdefault("truth", release.at(points))
        for name, analysis in recover(model, readings, release).items():
            [values] = analysis.simulate(points, [0.0])
            active = analysis.multiplier or analysis.at_bounds
            rows[name, seed] = [
                *release.errors(points, values),
                residual(analysis),
                bool(active),
                analysis.converged,
            ]
            pictures.setdefault(name, values)
    index = pd.MultiIndex.from_tuples(rows, names=["method", "release"])
    table = pd.DataFrame(rows.values(), index, [*ERRORS, "residual", "active", "converged"]).sort_index()
    methods = list(pictures)[1:]
    medians = table[[*ERRORS, "residual"]].abs().groupby("method").median().loc[methods]
    counts = table[["active", "converged"]].groupby("method").sum()
    if not table["converged"].all():
        study.note(f"{(~table['converged']).sum()} solves DID NOT CONVERGE; their best iterates are scored.")

    compare(study, table, BALL, SMOOTH, "H¹ regularisation")
    compare(study, table, BALL, CAP, "a bound in L^∞")
    compare(study, table, TOLD_BALL, TOLD_CAP, "a bound in L^∞")
    untold = medians.loc[[name for name in methods if "told" not in name], ERRORS]
    best = "; ".join(f"{error} {untold[error].min():.2f}, by {untold[error].idxmin()}" for error in ERRORS)
    study.note(f"The least median errors of the methods that are told nothing of the truth: {best}.")
    caption = "Median absolute errors: relative, and the position's in radii. The residual is in sigmas."
    study.table("medians", medians.join(counts), f"{caption} The last two columns count releases.")
    study.table("releases", table, "Each release's signed errors.")
    draw(study, table, pictures, sites)


def draw(study: Study, table: pd.DataFrame, pictures: dict[str, np.ndarray], sites: np.ndarray) -> None:
    """Draw each method's errors, and its picture of one release."""
    methods = list(pictures)[1:]
    top = pictures["truth"].max()
    caption = (
        "The errors of each release, with their medians. The position's is in radii; the others are relative."
    )
    with study.axes("errors", caption, columns=len(ERRORS)) as row:
        for axes, error in zip(row, ERRORS, strict=True):
            values = table[error].unstack("release").loc[methods].to_numpy()
            axes.plot(values, range(len(methods)), "o", color="#1f5fa8", alpha=0.4)
            axes.plot(
                np.median(values, axis=1), range(len(methods)), "|", color="#d95f02", markersize=16, mew=2
            )
            axes.axvline(0, color="black", linewidth=0.6)
            axes.set_yticks(range(len(methods)), methods if axes is row[0] else [])
            axes.set(title=error, ylim=(len(methods) - 0.5, -0.5))
    with study.axes("fields", "The first release and its estimates. Dots are sensors.", 3, 3, 8) as grid:
        for axes, (name, values) in zip(grid.flat, pictures.items(), strict=True):
            field = values.reshape(round(len(values) ** 0.5), -1).T
            image = axes.imshow(field, "RdBu_r", vmin=-top, vmax=top, origin="lower", extent=(0, 1, 0, 1))
            axes.plot(*sites[:, :2].T, "k.", markersize=2)
            axes.set(title=name, xticks=[], yticks=[])
            axes.spines[:].set_visible(True)
        axes.figure.colorbar(image, ax=grid, label="u", extend="both")


if __name__ == "__main__":
    run(main)
