"""The adjoint with Dirac sources lies in W^(1,β′), and not in H¹.

Near a sensor with the residual ρ, the adjoint p of (3.13) in Castro (2025) is ρ times a Green's function,
and |∇p| grows like distance^(1−d). So ∫|∇p|^q changes like h^(d − q(d−1)) under refinement: it converges for
q = β′ < d/(d − 1), and diverges for q = 2.

The p here is the one that the optimiser uses, the derivative of ``cost_function``'s misfit. That is p at
the window's start, so p(t) comes from the window (t, T).

mpirun -n 2 python demos/studies/dirac_adjoint.py
"""

from functools import reduce

from mpi4py import MPI

import numpy as np
import pandas as pd
from dolfinx import fem
from shared.norms import gradient_integral, label_refinement, maximum, rate
from shared.study import COLOURS, Study, run

from lowreg4dvar import L2, ParabolicModel, Readings, TimeGrid, cost_function, grid_mesh, reactions

DIFFUSIVITY = 0.1
SENSORS = np.array([[1, 1, 1], [2, 2, 2]]) / 3  # never at a node, and alike in the cells of every mesh
CLEARANCE = 0.25  # from the sensors, of the nodes where p is compared with the series
EXPONENTS = {2: (4, 2.5), 3: (5, 2.2)}  # β and r′, by dimension
CASES = {"2D": (2, None), "2D semilinear": (2, reactions.arctan(2)), "3D": (3, None)}
STATE = "3 * sin(pi*x) * sin(pi*y)"


def residuals(time: np.ndarray) -> np.ndarray:
    """Return the residuals ρ = y − z, as ``values[time, sensor]``."""
    return np.stack([1 - time, -0.5 * np.cos(1.5 * np.pi * time)], axis=-1)


def adjoints(
    dimension: int, reaction: str | None, cells: int, steps: int, starts: list
) -> list[fem.Function]:
    """Return p at each of these times, of which the first is 0, from readings that leave those residuals."""
    mesh = grid_mesh([[0] * dimension, [1] * dimension], [cells] * dimension)
    models = [
        ParabolicModel(
            mesh,
            diffusivity=DIFFUSIVITY,
            reaction=reaction,
            times=TimeGrid(1.0, steps, start=start, grading=4),
            scheme="sdirk2",
        )
        for start in starts
    ]
    sensors = SENSORS[:, :dimension]
    fields = []
    for model, state in zip(models, models[0].states(STATE, starts), strict=True):
        field = model.project(state)
        clock = model.times.clock()
        values = model.simulate(field, sensors, clock) - residuals(clock)
        cost = cost_function(
            model, Readings.from_arrays(sensors, clock, values, 1), L2(1), measure="lebesgue"
        )
        owned = slice(cost.mean.size)
        field.x.array[owned] = cost.space.riesz(cost(field.x.array[owned].copy()).misfit_derivative)
        field.x.scatter_forward()
        fields.append(field)
    return fields


def series(points: np.ndarray) -> np.ndarray:
    """Return ``p(x, 0) = Σ ∫ ρ(t) G(t, x, sensor) dt``, with the heat kernel G as a product of sine series.

    Heat takes longer than the first of the times to cross the clearance.
    """
    nodes, weights = np.polynomial.legendre.leggauss(60)
    span = -np.log(CLEARANCE**2 / (100 * DIFFUSIVITY)) / 2
    times = np.exp(span * (nodes - 1))
    waves = np.pi * np.arange(1, 81)
    decay = np.exp(-DIFFUSIVITY * np.outer(times, waves**2))

    def kernel(along: np.ndarray, source: float) -> np.ndarray:
        return 2 * (decay * np.sin(waves * source)) @ np.sin(np.outer(waves, along))

    return sum(
        (span * weights * times * residual) @ reduce(np.multiply, map(kernel, points.T, sensor))
        for sensor, residual in zip(SENSORS, residuals(times).T, strict=True)
    )


def series_error(adjoint: fem.Function) -> float:
    """Return the largest error at the nodes clear of the sensors, relative to the largest value there."""
    mesh = adjoint.function_space.mesh
    points = adjoint.function_space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
    distances = np.linalg.norm(points[:, None] - SENSORS[:, : mesh.geometry.dim], axis=2)
    clear = distances.min(axis=1) > CLEARANCE
    exact = series(points[clear])
    error, size = (
        mesh.comm.allreduce(np.abs(values).max(initial=0.0), MPI.MAX)
        for values in (adjoint.x.array[clear] - exact, exact)
    )
    return error / size


def measure(dimension: int, reaction: str | None, cells: int, steps: int, moments: int) -> dict[str, float]:
    """Return the norms of the adjoint's gradient on one mesh, by Gauss's rule at ``moments`` times."""
    beta, outer = EXPONENTS[dimension]
    inner = beta / (beta - 1)
    nodes, weights = np.polynomial.legendre.leggauss(moments)
    first, *later = adjoints(dimension, reaction, cells, steps, [0, *(nodes + 1) / 2])

    def norm(q: float, r: float) -> float:
        return (weights / 2 @ [gradient_integral(field, q) ** (r / q) for field in later]) ** (1 / r)

    return {
        "h": 1 / cells,
        "Lr′(W1,β′)": norm(inner, outer),
        "L2(H1)": norm(2, 2),
        "max p(0)": maximum(first),
        "series error": np.nan if reaction else series_error(first),
    }


def powers(dimension: int, table: pd.DataFrame) -> dict[str, float]:
    """Return the measured powers of h for both norms of the adjoint, each with its prediction."""
    beta = EXPONENTS[dimension][0]
    h = table["h"]
    inner = beta / (beta - 1)
    return {
        "Lr′(W1,β′)": rate(h, table["Lr′(W1,β′)"] ** inner),
        "d−β′(d−1)": dimension - inner * (dimension - 1),
        "L2(H1)": rate(h, table["L2(H1)"] ** 2),
        "2−d": 2 - dimension,
        "series error": np.diff(np.log(table["series error"]))[-1] / np.diff(np.log(h))[-1],
    }


def main(study: Study) -> None:
    meshes = {
        2: study.sized([8, 16, 32], [8, 16, 32, 64], [16, 32, 64, 128]),
        3: study.sized([4, 7, 10], [7, 10, 13, 19], [10, 16, 22, 28]),
    }
    steps = study.sized(48, 128, 256)
    moments = study.sized(1, 3, 3)
    study.note(
        f"The unit square and cube, k = {DIFFUSIVITY}, T = 1, {steps} graded steps of sdirk2, and two "
        "sensors with given residuals, integrated over time. β = 4 and r′ = 2.5 in 2D; β = 5 and r′ = 2.2 in "
        "3D. A norm's power p is that of a + c h^p through the three finest meshes, for the norm raised to "
        "its exponent in space: p > 0 is convergence, and p = 0 is growth like log(1/h)."
    )
    tables = {
        name: pd.DataFrame([measure(d, reaction, cells, steps, moments) for cells in meshes[d]])
        for name, (d, reaction) in CASES.items()
    }
    found = pd.DataFrame({name: powers(CASES[name][0], table) for name, table in tables.items()}).T
    study.table("norms", pd.concat(tables, names=["case"]).droplevel(-1), "The adjoint on each mesh.")
    study.table("powers", found.rename_axis("case"), "The powers of h, each beside the predicted one.")
    draw(study, tables)

    weak = found["Lr′(W1,β′)"]
    energy = found["L2(H1)"]
    order = found["series error"].dropna()
    rise = tables["3D"]["Lr′(W1,β′)"].pct_change().iloc[-1]
    study.statement(
        "regularity of the adjoint",
        "Castro 2025, Lemmas 3.1 and 4.7",
        "For β > d the sensors' Dirac masses lie in W^(−1,β′), and so the adjoint lies in "
        "L^r′(0, T; W^(1,β′)), for the linear and the semilinear equation.",
        f"That norm converges with the power {weak['2D']:.2f} in 2D and {weak['2D semilinear']:.2f} with a "
        f"reaction (predicted 0.67), and {weak['3D']:.2f} in 3D (predicted 0.5). That is slow: the last "
        f"refinement still adds {rise:.0%} in 3D, so the bound rests on the power.",
        "All powers above 0.",
        (weak > 0).all(),
        power_2d=weak["2D"],
        power_semilinear=weak["2D semilinear"],
        power_3d=weak["3D"],
    )
    nodes, weights = np.polynomial.legendre.leggauss(moments)
    predicted = weights / 2 @ np.square(residuals((nodes + 1) / 2)).sum(axis=1) / (2 * np.pi * DIFFUSIVITY**2)
    slope = np.diff(tables["2D"]["L2(H1)"] ** 2)[-1] / np.diff(np.log(meshes[2]))[-1]
    study.check(
        "adjoint outside H¹",
        "Green's function",
        "The adjoint is not in L²(0, T; H¹). The square of that norm grows like log(1/h) Σ∫ρ² dt / (2πk²) in "
        "2D, and like 1/h in 3D.",
        f"Its power is {energy['2D']:.2f} in 2D, {energy['2D semilinear']:.2f} with a reaction, and "
        f"{energy['3D']:.2f} in 3D. The logarithm's factor is {slope:.3f} against {predicted:.3f}.",
        "The powers within 0.15 of 0, 0 and −1, and the factor within 5%.",
        ((energy - found["2−d"]).abs() < 0.15).all() and abs(slope / predicted - 1) < 0.05,
        power_2d=energy["2D"],
        power_3d=energy["3D"],
        factor_ratio=slope / predicted,
    )
    plane, space = (tables[name]["series error"].iloc[-1] for name in order.index)
    study.statement(
        "adjoint equation",
        "Castro 2025, equation (3.13)",
        "The misfit's derivative is p(0), where p solves the backward heat equation with the residuals as "
        "Dirac sources.",
        f"At nodes over {CLEARANCE} from the sensors, p(0) is within {plane:.2%} of the heat kernel's series "
        f"in 2D and {space:.1%} in 3D, and the error falls with the orders {order['2D']:.2f} and "
        f"{order['3D']:.2f}.",
        "Both orders above 1.5, where the elements allow 2.",
        (order > 1.5).all(),
        error_2d=plane,
        error_3d=space,
        order_2d=order["2D"],
        order_3d=order["3D"],
    )


def draw(study: Study, tables: dict[str, pd.DataFrame]) -> None:
    """Draw the adjoint's norms, and its distance from the series, under refinement."""
    caption = "The norm in L^r′(W^(1,β′)) slowly settles, that in L²(H¹) grows, and p(0) nears the series."
    with study.axes("adjoint", caption, columns=3) as (weak, energy, error):
        for colour, (name, table) in zip(COLOURS, tables.items(), strict=False):
            cells = 1 / table["h"]
            style = {"color": colour, "marker": "o", "markersize": 3, "label": name}
            weak.plot(cells, table["Lr′(W1,β′)"], **style)
            energy.plot(cells, table["L2(H1)"] ** 2, **style)
            error.semilogy(cells, table["series error"], **style)
        cells = 1 / tables["2D"]["h"]
        errors = tables["2D"]["series error"]
        [guide] = error.plot(cells, errors.iloc[0] / 2 * (cells.iloc[0] / cells) ** 2, "k:", label="h²")
        label_refinement(weak, "norm in L^r′(W^(1,β′))")
        label_refinement(energy, "square of the norm in L²(H¹)")
        label_refinement(error, "relative error against the series")
        for axes in (weak, energy):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        weak.legend(loc="lower right", frameon=False)
        error.legend(handles=[guide], frameon=False)


if __name__ == "__main__":
    run(main)
