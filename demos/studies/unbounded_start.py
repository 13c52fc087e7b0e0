"""An unbounded initial state gives a state that sensors can read.

The initial state has a pole |x|^−γ. It lies in L^β, as γβ < d, but is neither bounded nor in H¹, as
γ > d/2 − 1. So under refinement its maximum and H¹ norm must grow, while by Theorems 3.1 and 4.1 of
Castro (2025) the norm of y in L^r′(0, T; C) must not.

mpirun -n 2 python demos/studies/unbounded_start.py
"""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from dolfinx.mesh import create_submesh, locate_entities
from scipy.integrate import quad
from scipy.special import gamma as gamma_function
from shared.norms import gradient_integral, label_refinement, limit, maximum, power_integral, rate
from shared.study import COLOURS, Study, run

from lowreg4dvar import ParabolicModel, TimeGrid, grid_mesh, reactions

DIFFUSIVITY = 0.05
WIDTH = 0.4
BETA = 4
EQUATIONS = {"linear": None, "semilinear": reactions.arctan(2)}
SENSORS = np.array([[0.5, 0, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]])


@dataclass(frozen=True)
class Pole:
    """``|x|^−γ exp(−|x|² / WIDTH²)`` in (−1, 1)^d, with y = 0 on the boundary.

    Attributes:
        notch: the quadrant x, y < 0 is cut out, so that the pole sits in the re-entrant corner.
        jump: the diffusivity is ten times as large where x > 0, so that the pole sits on the interface.
    """

    dimension: int
    gamma: float
    notch: bool = False
    jump: bool = False

    def start(
        self, cells: int, times: TimeGrid, reaction: str | None = None
    ) -> tuple[ParabolicModel, fem.Function]:
        """Return the model on so many cells a side, and the pole projected onto its mesh."""
        d = self.dimension
        mesh = grid_mesh([[-1] * d, [1] * d], [cells] * d, MPI.COMM_WORLD)
        if self.notch:
            kept = locate_entities(mesh, d, lambda x: np.maximum(x[0], x[1]) > -1e-9)
            mesh = create_submesh(mesh, d, kept)[0]
        x = ufl.SpatialCoordinate(mesh)
        field = (x**2) ** fem.Constant(mesh, -self.gamma / 2) * ufl.exp(-(x**2) / WIDTH**2)
        if self.notch:  # zero on both of its edges
            field *= ufl.sin((2 * ufl.atan2(x[1], x[0]) + np.pi) / 3)
        k = DIFFUSIVITY * (ufl.conditional(x[0] > 0, 10, 1) if self.jump else 1)
        model = ParabolicModel(mesh, diffusivity=k, reaction=reaction, times=times, scheme="sdirk2")
        return model, model.project(field)

    def peak(self, time: Any) -> Any:
        """Return y(0, t) of the linear equation in free space, with neither notch nor jump."""
        half = (self.dimension - self.gamma) / 2
        spread = 4 * DIFFUSIVITY * time
        factor = gamma_function(half) / gamma_function(self.dimension / 2)
        return factor * spread ** (-self.gamma / 2) * (1 + spread / WIDTH**2) ** -half


POLES = {
    "square": Pole(2, 0.45),
    "L-shape": Pole(2, 0.45, notch=True),
    "square, jump": Pole(2, 0.45, jump=True),
    "cube": Pole(3, 0.7),
    "cube, jump": Pole(3, 0.7, jump=True),
}
TIME_EXPONENT = {2: 2.5, 3: 2.2}  # r′, between 2 and 4β / (β + d)


def refine(pole: Pole, reaction: str | None, meshes: list[int], times: TimeGrid) -> pd.DataFrame:
    """Return the norms of the initial state and of the state, with a row for each mesh."""
    clock = times.clock()
    exponent = TIME_EXPONENT[pole.dimension]
    rows = []
    records = []
    for cells in meshes:
        model, initial = pole.start(cells, times, reaction)
        peaks = np.array([maximum(state) for state in model.states(initial, clock)])
        records.append(model.simulate(initial, SENSORS[:, : pole.dimension], clock))
        rows.append(
            {
                "h": 2 / cells,
                "max u": peaks[0],
                "H1 of u": np.sqrt(power_integral(initial, 2) + gradient_integral(initial, 2)),
                "Lβ of u": power_integral(initial, BETA) ** (1 / BETA),
                "Lr′(C) of y": np.trapezoid(peaks**exponent, clock) ** (1 / exponent),
            }
        )
    squares = np.trapezoid(np.square([*(records - records[-1]), records[-1]]).sum(axis=2), clock)
    return pd.DataFrame(rows).assign(**{"sensors from finest": np.sqrt(squares[:-1] / squares[-1])})


def powers(pole: Pole, table: pd.DataFrame) -> dict[str, float]:
    """Return each norm's power of h, as measured and as the pole's scaling predicts."""
    d = pole.dimension
    gamma = pole.gamma
    exponent = TIME_EXPONENT[pole.dimension]
    h = table["h"]
    return {
        "max u": rate(h, table["max u"]),
        "−γ": -gamma,
        "H1 of u": rate(h, table["H1 of u"] ** 2) / 2,
        "d/2−1−γ": d / 2 - 1 - gamma,
        "Lβ of u": rate(h, table["Lβ of u"] ** BETA),
        "d−γβ": d - gamma * BETA,
        "Lr′(C) of y": rate(h, table["Lr′(C) of y"] ** exponent),
        "2−γr′": 2 - gamma * exponent,
        "sensors": rate(h, table["sensors from finest"]),
    }


def main(study: Study) -> None:
    meshes = {
        2: study.sized([8, 16, 32], [12, 24, 48, 96], [32, 64, 128, 256]),
        3: study.sized([4, 6, 8], [12, 16, 24], [12, 16, 24, 32]),
    }
    times = TimeGrid(1.0, study.sized(8, 48, 64), grading=study.sized(3, 4, 4))
    study.note(
        f"u = |x|^−γ exp(−|x|²/{WIDTH}²) in (−1, 1)^d, k = {DIFFUSIVITY}, T = 1, β = {BETA}. In 2D γ = 0.45 "
        "and r′ = 2.5; in 3D γ = 0.7 and r′ = 2.2. The pole sits in the L-shape's corner, and on the plane "
        f"where k jumps tenfold. The semilinear g is 2 arctan y. Every mesh takes the same {times.steps} "
        "graded steps of sdirk2. A power p is that of a + c h^p through the three finest meshes: p > 0 is "
        "convergence. One initial state can contradict a theorem about all, and cannot prove it."
    )
    tables = {
        (equation, name): refine(pole, reaction, meshes[pole.dimension], times)
        for equation, reaction in EQUATIONS.items()
        for name, pole in POLES.items()
    }
    found = pd.DataFrame({key: powers(POLES[key[1]], table) for key, table in tables.items()}).T
    keys = ["equation", "domain"]
    study.table("norms", pd.concat(tables, names=keys).droplevel(-1), "The norms on each mesh.")
    study.table("powers", found.rename_axis(keys), "The powers of h, each beside the predicted one.")
    draw(study, tables)

    linear = found.loc["linear"]
    peak, energy = (
        (linear[measured] - linear[predicted]).abs().max(skipna=False)
        for measured, predicted in [("max u", "−γ"), ("H1 of u", "d/2−1−γ")]
    )
    study.check(
        "the start is rough",
        "The pole's scaling",
        "The initial state lies in L^β, but is unbounded and outside H¹, so it tests the theorems.",
        f"On the square, the L-shape and the cube the maximum grows like h^−γ to within {peak:.2f} in the "
        f"power, and the H¹ norm like h^(d/2−1−γ) to within {energy:.2f}.",
        "Both within 0.15.",
        peak < 0.15 and energy < 0.15,
        maximum_gap=peak,
        h1_gap=energy,
        maximum_power=linear.loc["square", "max u"],
        h1_power=linear.loc["square", "H1 of u"],
    )
    for equation, source, bound in [
        ("linear", "Theorem 3.1", "‖u‖ in L^β, if there is no source"),
        ("semilinear", "Theorem 4.1", "1 + ‖u‖ in L^β, if g is increasing and g, g′ and g″ are bounded"),
    ]:
        state = found.loc[equation, "Lr′(C) of y"]
        sensors = found.loc[equation, "sensors"]
        study.statement(
            source,
            f"Castro 2025, {source}",
            f"For d < β < 2d/(d − 2) and 2 < r′ < 4β/(β + d), the {equation} state lies in L^r′(0, T; C), "
            f"with a norm of at most a constant times {bound}.",
            f"In five cases that norm converges with powers of h from {state.min():.2f} to "
            f"{state.max():.2f}, and the sensors' records, in L² over time, with {sensors.min():.2f} to "
            f"{sensors.max():.2f}.",
            "All of the first above 0, and of the second above 1.",
            (state > 0).all() and (sensors > 1).all(),
            least_state_power=state.min(skipna=False),
            least_sensor_power=sensors.min(skipna=False),
        )
    (plane, exact_plane), (space, exact_space) = (
        limits(POLES[name], tables["linear", name]) for name in ("square", "cube")
    )
    study.check(
        "heat kernel",
        "The heat kernel",
        "In free space y is largest at the pole, where it has a closed form that starts like t^(−γ/2).",
        f"Extrapolated with the predicted power, the norm in L^r′(C) is {plane:.4f} in 2D against "
        f"{exact_plane:.4f}, and {space:.3f} in 3D against {exact_space:.3f}.",
        "Within 2%.",
        np.allclose([plane, space], [exact_plane, exact_space], rtol=0.02, atol=0),
        ratio_2d=plane / exact_plane,
        ratio_3d=space / exact_space,
    )


def limits(pole: Pole, table: pd.DataFrame) -> tuple[float, float]:
    """Return the norm of y in L^r′(C), extrapolated to h = 0, and from the closed form."""
    exponent = TIME_EXPONENT[pole.dimension]
    ours = limit(table["h"], table["Lr′(C) of y"] ** exponent, 2 - pole.gamma * exponent)
    return ours ** (1 / exponent), quad(lambda t: pole.peak(t) ** exponent, 0, 1)[0] ** (1 / exponent)


def draw(study: Study, tables: dict[tuple[str, str], pd.DataFrame]) -> None:
    """Draw the norms of the initial state and of the state under refinement."""
    titles = {
        "max u": "maximum of u",
        "H1 of u": "H¹ norm of u",
        "Lr′(C) of y": "norm of y in L^r′(C)",
        "sensors from finest": "sensors, against finest",
    }
    caption = (
        "The start grows without bound, and the state slowly settles. Solid: linear. Dashed: semilinear. "
        "A jump in k leaves u as it is, so those curves coincide."
    )
    with study.axes("refinement", caption, columns=4) as panels:
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            for (equation, name), table in tables.items():
                shown = table[table[column] > 0]
                colour = COLOURS[list(POLES).index(name)]
                style = "o-" if equation == "linear" else "--"
                axes.loglog(2 / shown["h"], shown[column], style, color=colour, markersize=3, label=name)
            label_refinement(axes, title)
        for axes in panels[:3]:  # one scale, so that slopes compare
            axes.set_ylim(0.5, 25)
        panels[0].figure.legend(handles=panels[0].lines[: len(POLES)], loc="outside lower center", ncols=5)


if __name__ == "__main__":
    run(main)
