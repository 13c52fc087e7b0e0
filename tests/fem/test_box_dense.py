"""Pointwise bounds on a field, alone and with the ball, against SciPy's solvers on a dense model."""

from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
from dense import DenseProblem
from scipy.optimize import brentq, lsq_linear

import lowreg4dvar as lr
from lowreg4dvar.optim import Box, EmptySetError, Newton, NormBall, State, active_set, minimise
from lowreg4dvar.optim.problem import ConstrainedProblem

N = 8
K = 0.05
END = 0.5
NOISE = 0.01
COMM = MPI.COMM_WORLD


def on_ranks(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


class Twin:
    """The truth is negative on half of the square, and high on a strip."""

    def __init__(self, covariance="l2", size=0, steps=6, **options):
        self.dense = dense = DenseProblem(N, K, END, steps, size, "imex")
        x, y = dense.nodes.T
        random = np.random.default_rng(1)
        self.points = random.uniform(0.1, 0.9, (12, 2)).repeat(6, axis=0)
        self.times = random.uniform(0, END, len(self.points))
        truth = 3 * np.sin(np.pi * x) * np.sin(2 * np.pi * y) + 2 * (x > 0.6)
        self.values = random.normal(dense.predict(truth, self.points, self.times)[0], NOISE)
        self.prior = dense.l2(0.4) if covariance == "l2" else dense.matern(1.5, 0.3)
        self.model = lr.ParabolicModel(
            lr.grid_mesh([[0, 0], [1, 1]], [N, N]),
            diffusivity=K,
            reaction=f"{size} * atan(state)" if size else None,
            times=lr.TimeGrid(END, steps),
            scheme="imex",
            **options,
        )
        table = dict(zip("xy", self.points.T, strict=True), time=self.times, value=self.values)
        self.cost = lr.cost_function(
            self.model,
            lr.Readings.from_table(pd.DataFrame(table), sigma=NOISE),
            lr.L2(0.4, mean=0.2) if covariance == "l2" else lr.Matern(1.5, 0.3, mean=0.2),
        )
        self.control = self.model.discretisation.control

    def sets(self, lower, upper, beta=None, bound=None):
        free = self.control.free
        ball = beta and NormBall(beta, bound, self.control.quadrature)
        return Box(np.where(free, lower, 0.0), np.where(free, upper, 0.0)), ball

    def solve(self, sets, start=None, solver=None):
        box, ball = sets
        result = minimise(
            self.cost,
            self.cost.mean if start is None else start,
            solver,
            space=self.cost.space,
            feasible=sets,
        )
        assert COMM.allreduce(np.array_equal(result.x, box.project(result.x)), MPI.LAND)
        assert ball is None or ball.integral(result.x, self.cost.space) <= ball.bound
        return result

    def at_nodes(self, x):
        return self.model.simulate(self.control.dofs.function(x, "u"), self.dense.nodes, 0.0)[0]

    def reference(self, lower, upper, beta=None, bound=None):
        """Gauss-Newton steps by bounded-variable least squares, and the multiplier by Brent's method."""
        dense = self.dense
        root = np.linalg.cholesky(self.prior).T
        u = np.clip(np.full(len(root), 0.2), lower, upper)

        def excess(multiplier):
            nonlocal u
            for _ in range(300):
                predicted, jacobian = (
                    dense.predict(u, self.points, self.times)
                    if dense.size
                    else (self._jacobian @ u, self._jacobian)
                )
                rows = [jacobian / NOISE, root]
                sides = [(self.values - predicted) / NOISE, root @ (0.2 - u)]
                if multiplier:
                    size = np.maximum(abs(u), 1e-3 if beta > 2 else 1e-12)
                    weight = np.sqrt(multiplier * beta * (beta - 1) * dense.weights * size ** (beta - 2))
                    rows.append(np.diag(weight))
                    sides.append(
                        -multiplier * beta * dense.weights * np.sign(u) * abs(u) ** (beta - 1) / weight
                    )
                step = lsq_linear(
                    np.vstack(rows), np.concatenate(sides), (lower - u, upper - u), "bvls", tol=1e-14
                ).x
                u = u + step
                if abs(step).max() < 1e-9:
                    return dense.weights @ abs(u) ** beta - bound if beta else -1
            raise AssertionError("the dense solve did not converge")

        multiplier = 0.0
        if excess(0.0) > 0:
            high = next(10.0**power for power in range(1, 12) if excess(10.0**power) < 0)
            excess(multiplier := brentq(excess, high / 10, high, rtol=1e-9))
        return u, multiplier

    @cached_property
    def _jacobian(self):
        return self.dense.predict(np.zeros(len(self.prior)), self.points, self.times)[1]

    def compare(self, *limits):
        expected, multiplier = COMM.bcast(self.reference(*limits) if COMM.rank == 0 else None)
        result = self.solve(self.sets(*limits))
        assert result.converged
        np.testing.assert_allclose(self.at_nodes(result.x), expected, rtol=0, atol=1e-6)
        assert result.multiplier == pytest.approx(multiplier, rel=1e-6)
        held = np.isclose(expected, limits[0], atol=1e-12) | np.isclose(expected, limits[1], atol=1e-12)
        exactly = self.control.free & np.isin(result.x, limits[:2])
        assert COMM.allreduce(exactly.sum()) == held.sum() > 0
        return result


@pytest.mark.parametrize(
    ("covariance", "size", "steps"),
    [on_ranks("l2", 0, 60), ("matern", 0, 6), ("l2", 2, 3), ("matern", 2, 3)],
)
def test_a_box_alone_and_with_the_ball(covariance, size, steps):
    twin = Twin(covariance, size, steps)
    twin.compare(0.0, np.inf)
    assert twin.compare(-0.5, 2.5, 3, 1.0).multiplier > 0


@pytest.mark.parametrize(
    "limits",
    [
        (-np.inf, 1.0),
        (0.3, np.inf, 2, 0.2),
        (0.0, np.inf, 1.5, 0.3),
        (0.0, 2.0, 5, 0.5),
        (0.0, np.inf, 3, 1e3),
    ],
    ids=str,
)
def test_other_limits(limits):
    Twin().compare(*limits)


@pytest.mark.parametrize("covariance", ["l2", on_ranks("matern")])
def test_the_interior_path_leads_to_the_same_minimiser(covariance, monkeypatch):
    paths = []
    follow = active_set.follow_path
    monkeypatch.setattr(active_set, "_SETBACKS", 0)
    monkeypatch.setattr(active_set, "follow_path", lambda *given: paths.append(1) or follow(*given))
    Twin(covariance).compare(0.0, 2.5)
    assert paths


@pytest.mark.parametrize("options", [on_ranks({"control": "cellwise"}), {"degree": 2}], ids=str)
def test_other_controls(options):
    """Against the cost's own Hessian, made dense. For β = 2 the ball only adds to it."""
    twin = Twin(**options)
    cost = twin.cost
    free = np.concatenate(COMM.allgather(twin.control.free))
    own = np.split(np.arange(len(free)), np.cumsum(COMM.allgather(len(cost.mean))))[COMM.rank]
    sets = twin.sets(0.0, 2.5, 2, 0.4)
    result = twin.solve(sets)
    origin = cost(0 * cost.mean)

    def whole(derivative):
        return np.concatenate(COMM.allgather(derivative))[free]

    units = np.eye(len(free))[free][:, own]
    hessian = [whole(origin.hessian(unit) + result.multiplier * sets[1].derivative(unit)) for unit in units]
    root = np.linalg.cholesky(hessian)
    expected = lsq_linear(
        root.T, -np.linalg.solve(root, whole(origin.derivative)), (0, 2.5), "bvls", tol=1e-14
    ).x
    assert result.converged
    assert result.history[-1].integral == pytest.approx(0.4, rel=1e-8)
    np.testing.assert_allclose(whole(result.x), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("size", [0, 2])
def test_an_unfinished_solve_is_feasible_and_resumes(size):
    twin = Twin("matern", size)
    sets = twin.sets(0.1, np.inf, 3, 0.3)
    whole = twin.solve(sets)
    part = twin.solve(sets, solver=Newton(max_iterations=2))
    assert whole.converged
    assert not part.converged
    assert part.history[-1].integral > 0.3
    for state in (part.state, State(part.state.x, part.state.dual, history=part.history)):
        resumed = twin.solve(sets, state)
        assert resumed.converged
        np.testing.assert_allclose(resumed.x, whole.x, atol=1e-7)


def test_iterative_solvers_and_plain_numbers_for_bounds(monkeypatch):
    monkeypatch.setattr(active_set, "_SETBACKS", 0)
    twin = Twin(resources=lr.Resources(solver="iterative"))
    result = twin.solve((Box(0.0, 2.5), None))
    assert result.converged
    np.testing.assert_allclose(twin.at_nodes(result.x), twin.reference(0.0, 2.5)[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("ball", [(), (3, 1.0)], ids=["box", "both"])
def test_a_warm_start_is_cheap(ball):
    twin = Twin()
    sets = twin.sets(0.0, np.inf, *ball)
    cold = twin.solve(sets)
    assert twin.solve(sets, cold.x).iterations <= bool(ball)
    for start in (1.001 * cold.x, cold.x + 1e-6):
        warm = twin.solve(sets, start)
        assert warm.converged
        assert warm.inner_iterations < cold.inner_iterations
        np.testing.assert_allclose(warm.x, cold.x, atol=1e-7)


def test_bounds_that_hold_nothing_form_no_rows():
    twin = Twin(steps=60)
    result = twin.solve(twin.sets(-100.0, 100.0))
    assert result.converged
    assert result.iterations == 1
    assert not hasattr(twin.cost.preconditioner.factor, "eigenvalues")
    np.testing.assert_allclose(result.x, minimise(twin.cost, twin.cost.mean).x, atol=1e-7)


@pytest.mark.parallel
def test_bounds_that_hold_everything():
    twin = Twin()
    result = twin.solve(twin.sets(50.0, np.inf))
    assert result.converged
    assert np.array_equal(result.x, 50 * twin.control.free)
    with pytest.raises(EmptySetError, match=r"at least 1914\.06, and the ball allows 3"):
        twin.solve(twin.sets(50.0, np.inf, 2, 3.0))


@pytest.mark.parametrize("ball", [(), (3, 1.0)], ids=["box", "both"])
def test_the_preconditioner_at_a_result_inverts_the_reduced_hessian(ball):
    twin = Twin()
    sets = twin.sets(0.0, np.inf, *ball)
    space = twin.cost.space
    result = twin.solve(sets)
    point = ConstrainedProblem(twin.cost, space, *sets).at(result.x, replace(result.state.dual, anchor=None))
    active = point.active()
    direction = ~active * np.random.default_rng(COMM.rank).normal(size=len(active))
    product = point.evaluation.hessian(direction) + point.ball_hessian(direction)
    error = point.preconditioner()(product) - direction
    assert not error[active].any()
    assert space.norm(error) < 0.05 * space.norm(direction)
    block = np.array([point.derivative + 1, direction])
    np.testing.assert_allclose(
        point.preconditioner()(block), list(map(point.preconditioner(), block)), atol=1e-12
    )


@pytest.mark.parallel
def test_the_lumped_preconditioner_of_large_problems_finds_the_same_minimisers(monkeypatch):
    monkeypatch.setattr("lowreg4dvar.assim.low_rank.preconditioner._LARGE", 0)
    twin = Twin("l2", 0, 60)
    twin.compare(0.0, 2.5)
    assert twin.compare(0.0, 2.5, 3, 1.0).multiplier > 0
    assert twin.cost.preconditioner._lumped is not None
