"""The L^β term in the cost, against SciPy on the dense problem and against the ball that it stands for."""

import json

import numpy as np
import pytest
from dense import DenseProblem
from scipy.optimize import minimize

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case

N = 6
TIMES = np.array([0.1, 0.25, 0.5])
POINTS = np.random.default_rng(3).uniform(0.1, 0.9, (10, 2))
DENSE = DenseProblem(N, 0.05, 0.5, 4)
X, Y = DENSE.nodes.T
VALUES, JACOBIAN = DENSE.predict(
    3 * np.sin(np.pi * X) * np.sin(2 * np.pi * Y), np.tile(POINTS, (3, 1)), TIMES.repeat(10)
)
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES.reshape(3, 10), 0.1)
BACKGROUND = lr.Matern(1.5, 0.4)


def model(k=0.05, reaction=None):
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [N, N])
    times = lr.TimeGrid(0.5, 4)
    return lr.ParabolicModel(mesh, diffusivity="k", reaction=reaction, times=times, parameters={"k": k})


@pytest.mark.parallel
@pytest.mark.parametrize("beta", [1.5, 4.5])
def test_the_minimiser_is_the_dense_one(beta):
    precision = DENSE.matern(1.5, 0.4)
    weight = 40 / N**2  # times the quadrature weight of an inner node

    def cost(u):
        residual = (JACOBIAN @ u - VALUES) / 0.1
        value = residual @ residual / 2 + u @ precision @ u / 2 + weight * np.sum(abs(u) ** beta)
        slope = weight * beta * np.sign(u) * abs(u) ** (beta - 1)
        return value, residual @ JACOBIAN / 0.1 + precision @ u + slope

    best = minimize(cost, 0 * X, jac=True, method="BFGS", options={"gtol": 1e-9})
    analysis = lr.assimilate(model(), READINGS, BACKGROUND, constraint=lr.LebesguePenalty(beta, 40))
    assert analysis.converged
    assert analysis.cost == pytest.approx(best.fun, rel=1e-9)
    assert analysis.simulate(DENSE.nodes, 0)[0] == pytest.approx(best.x, abs=1e-5)
    assert analysis.optimality.gradient < 1e-6


@pytest.mark.parametrize(
    ("made", "bounds", "options"),
    [
        ({"reaction": "2*atan(state)"}, [], {}),
        ({}, [lr.Bounds(lower=0)], {}),
        ({"k": lr.Unknown(0.04, factor=2)}, [], {}),
        ({}, [], {"model_error": lr.Matern(0.3, 0.4)}),
    ],
    ids=["reaction", "bounds", "parameter", "model error"],
)
def test_the_ball_through_its_minimiser_has_its_weight_as_multiplier(made, bounds, options):
    def solve(constraint):
        return lr.assimilate(model(**made), READINGS, BACKGROUND, constraint=[constraint, *bounds], **options)

    penalised = solve(lr.LebesguePenalty(3, 40))
    ball = solve(lr.LebesgueBall(3, penalised.constraint_value))
    assert penalised.converged
    assert ball.multiplier == pytest.approx(40, rel=1e-4)
    assert penalised.cost == pytest.approx(ball.cost + 40 * penalised.constraint_value, rel=1e-7)


CASE = """
[mesh]
interval = [0, 1]
cells = [10]
[model]
diffusivity = 0.05
[time]
end = 0.5
steps = 4
[observations]
file = "readings.csv"
sigma = 0.1
[background]
sigma = 1
[output]
uncertainty = true
[constraint]
beta = 3
penalty = 40
"""


def test_a_case_takes_it_and_its_summary_has_the_whole_cost(tmp_path):
    (tmp_path / "readings.csv").write_text("x,time,value\n0.3,0.25,1\n0.7,0.5,-1\n")
    (tmp_path / "case.toml").write_text(CASE)
    run_case(tmp_path / "case.toml", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    terms = summary["misfit"] + summary["background"] + 40 * summary["constraint_value"]
    assert summary["cost"] == pytest.approx(terms)
    assert "penalty" in (tmp_path / "out" / "report.html").read_text()


def test_a_case_refuses_a_bound_beside_it(tmp_path):
    (tmp_path / "case.toml").write_text(f"{CASE}bound = 1")
    with pytest.raises(lr.InputError, match="alternatives"):
        run_case(tmp_path / "case.toml", tmp_path / "out")
