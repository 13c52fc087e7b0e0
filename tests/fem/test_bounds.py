"""Pointwise bounds through ``assimilate`` and the case file."""

import json

import numpy as np
import pytest
from dense import DenseProblem
from scipy.linalg import eigh
from scipy.optimize import lsq_linear, minimize_scalar

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case

N = 6
TIMES = np.array([0.1, 0.25, 0.5])
POINTS = np.random.default_rng(3).uniform(0.1, 0.9, (10, 2))
ROWS = np.tile(POINTS, (3, 1)), TIMES.repeat(10)
DENSE = DenseProblem(N, 0.05, 0.5, 4)
X, Y = DENSE.nodes.T
VALUES = DENSE.predict(3 * np.sin(np.pi * X) * np.sin(2 * np.pi * Y), *ROWS)[0]
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES.reshape(3, 10), 0.1)
BOUNDS = lr.Bounds(lower=0, upper="1 + x")
BACKGROUND = lr.Matern(1.5, 0.4)


def model(k=0.05):
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [N, N])
    return lr.ParabolicModel(mesh, diffusivity="k", times=lr.TimeGrid(0.5, 4), parameters={"k": k})


def dense_solve(k):
    jacobian = DenseProblem(N, k, 0.5, 4).predict(0 * X, *ROWS)[1]
    matrix = np.vstack([jacobian / 0.1, np.linalg.cholesky(DENSE.matern(1.5, 0.4)).T])
    return lsq_linear(matrix, np.append(VALUES / 0.1, 0 * X), (0 * X, 1 + X), "bvls", 1e-14), matrix


@pytest.mark.parallel
def test_the_analysis_and_its_curvature_are_the_dense_ones():
    analysis = lr.assimilate(model(), READINGS, BACKGROUND, constraint=BOUNDS)
    best, matrix = dense_solve(0.05)
    assert analysis.converged
    assert analysis.cost == pytest.approx(best.cost, rel=1e-9)
    assert analysis.simulate(DENSE.nodes, 0)[0] == pytest.approx(best.x, abs=1e-6)
    assert analysis.at_bounds == np.mean(best.active_mask != 0)
    assert analysis.optimality.gradient < 1e-6
    free = np.ix_(*2 * [best.active_mask == 0])
    least = eigh((matrix.T @ matrix)[free], DENSE.matern(1.5, 0.4)[free], eigvals_only=True)[0]
    assert analysis.curvature.least == pytest.approx(least, rel=0.02)
    assert any("leave the active bound out" in note for note in analysis.posterior.notes)


def test_with_an_unknown_parameter():
    best = minimize_scalar(lambda z: dense_solve(0.05 * 2**z)[0].cost + z**2 / 2, (0, 0.5), tol=1e-6)
    analysis = lr.assimilate(model(lr.Unknown(0.05, factor=2)), READINGS, BACKGROUND, constraint=BOUNDS)
    assert analysis.converged
    assert analysis.cost == pytest.approx(best.fun, rel=1e-8)
    assert analysis.model.parameters["k"] == pytest.approx(0.05 * 2**best.x, rel=1e-3)


def test_a_case_with_bounds_and_the_ball(tmp_path):
    READINGS.to_frame().drop(columns="used").to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "case.toml").write_text("""
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [6, 6] }
        model = { diffusivity = 0.05, control = "cellwise" }
        time = { end = 0.5, steps = 4 }
        observations.file = "readings.csv"
        background.sigma = 0.5
        constraint = { beta = 3, bound = 0.2, lower = 0 }
    """)
    analysis = run_case(tmp_path, tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["converged"]
    assert summary["multiplier"] > 0
    assert 0.3 < summary["at_bounds"] < 0.9
    assert analysis.result.x.min() == 0
    assert summary["constraint_value"] == pytest.approx(0.2)
    assert "at a pointwise bound" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lr.Bounds("x", 0.5), r"lower is above upper near \("),
        (lr.Bounds(1), "where the boundary holds u at 0"),
        (lr.Bounds("1 / x"), "lower: it is not finite"),
        ([lr.Bounds("x * y * (1 - x) * (1 - y)"), lr.LebesgueBall(2, 1e-5)], "leaves no room"),
        ([BOUNDS, BOUNDS], "a list of one of each"),
    ],
)
def test_refusals(constraint, message):
    with pytest.raises(lr.InputError, match=message):
        lr.assimilate(model(), READINGS, BACKGROUND, constraint=constraint)
