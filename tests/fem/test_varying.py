"""Parameters that are fields or histories: linear ones against dense algebra, and all by the Taylor test."""

import numpy as np
import pandas as pd
import pytest
from dense import DenseProblem
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear, minimize
from stacked import markov
from stepwise import COMM

import lowreg4dvar as lr
from lowreg4dvar.assim import four_d_var, kalman_filter
from lowreg4dvar.optim import Newton, taylor_test

CELLS = 12
K = 0.05
STEPS = 8
SIGMA = 0.02
X = np.linspace(0, 1, CELLS + 1)
GRID = lr.TimeGrid(0.8, STEPS, grading=2)
CLOCK = GRID.clock()
POINTS = np.array([0.0, 0.21, 0.5, 0.77])
TIMES = np.linspace(0.05, 0.7, 7)
VALUES = np.random.default_rng(0).normal(0.1, 0.1, (len(TIMES), len(POINTS))).cumsum(axis=0)
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES, SIGMA)


class Rod:
    """``y′ − k y″ = s(x) + w(x, t) + p(t) δ(x − 0.4)``, with ``y(0) = top(t)`` and the flux q(t) at 1.

    All unknowns are one dense vector, in which the state is linear. It uses none of the product's code.
    """

    def __init__(self, priors, more_steps=0):
        self.clock = np.append(CLOCK, CLOCK[-1] + GRID.lengths[-1] * np.arange(1, more_steps + 1))
        count = CELLS + 1
        second = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
        second[[0, -1], [0, -1]] = 1
        self.stiffness = second * CELLS
        self.mass = (3 * np.diag(second.diagonal()) - second) / (6 * CELLS)
        self.priors = {name: prior(self) for name, prior in priors.items()}
        ends = np.cumsum([len(each) for each in self.priors.values()])
        self.own = {
            name: np.eye(ends[-1])[end - len(self.priors[name]) : end]
            for name, end in zip(priors, ends, strict=True)
        }
        self.prior = block_diag(*self.priors.values())
        self.levels = [self.own.get("u", np.zeros((count, ends[-1])))]
        for level, length in enumerate(np.diff(self.clock), start=1):
            self.levels.append(self.step(level, length))
        self.forward = self.read(np.tile(POINTS, len(TIMES)), TIMES.repeat(len(POINTS)))
        self.covariance = self.forward @ self.prior @ self.forward.T + SIGMA**2 * np.eye(VALUES.size)
        gain = np.linalg.solve(self.covariance, self.forward @ self.prior).T
        self.estimate = gain @ VALUES.ravel()
        self.posterior = self.prior - gain @ self.forward @ self.prior

    def step(self, level, length):
        count = CELLS + 1

        def at(name, size, knot):
            return (
                self.own[name][knot * size :][:size]
                if name in self.own
                else np.zeros((size, len(self.prior)))
            )

        load = self.mass @ (at("s", count, 0) + at("w", count, level)) + self.hats([0.4]).T @ at(
            "p", 1, level
        )
        load[-1:] += at("q", 1, level)
        rhs = self.mass @ self.levels[-1] + length * load
        matrix = self.mass + length * K * self.stiffness
        matrix[0] = np.eye(count)[0]
        rhs[:1] = at("top", 1, level)
        return np.linalg.solve(matrix, rhs) + at("errors", count, level - 1)

    def hats(self, points):
        return np.maximum(0, 1 - CELLS * abs(np.asarray(points)[:, None] - X))

    def read(self, points, times):
        tents = np.array([np.interp(times, self.clock, unit) for unit in np.eye(len(self.clock))]).T
        return np.einsum("in,ia,nab->ib", tents, self.hats(points), np.array(self.levels), optimize=True)

    def sd(self, rows):
        return np.sqrt(np.sum(rows @ self.posterior * rows, axis=1))

    def white(self, sigma):
        return sigma**2 * np.linalg.inv(self.mass)

    def deviance(self):
        return (
            VALUES.ravel() @ np.linalg.solve(self.covariance, VALUES.ravel())
            + np.linalg.slogdet(self.covariance)[1]
        )


#: By name: the product's prior, and the dense one.
PRIORS = {
    "s": (lr.Unknown(0, 0.3, covariance="l2"), lambda rod: rod.white(0.3)),
    "w": (
        lr.Unknown(0, 0.2, covariance="l2", correlation_time=0.4),
        lambda rod: np.kron(markov(rod.clock, 0.4), rod.white(0.2)),
    ),
    "p": (lr.Unknown(0, 0.5, correlation_time=0.2), lambda rod: 0.25 * markov(rod.clock, 0.2)),
    "q": (lr.Unknown(0, 0.1, correlation_time=0.3), lambda rod: 0.01 * markov(rod.clock, 0.3)),
    "top": (lr.Unknown(0, 0.6, correlation_time=1.0), lambda rod: 0.36 * markov(rod.clock, 1.0)),
    "u": (lr.L2(0.1), lambda rod: rod.white(0.1)),
    "errors": (lr.ModelError(0.05), lambda rod: np.kron(np.diag(np.diff(rod.clock)), rod.white(0.05))),
}


def rod_model(names, **others):
    parameters = {name: PRIORS[name][0] if name in names else 0.0 for name in ("s", "w", "p", "q", "top")}
    return lr.ParabolicModel(
        lr.grid_mesh([0, 1], [CELLS]),
        diffusivity=K,
        source="s + w",
        point_sources=lr.PointSource([0.4], "p"),
        boundary=[lr.Dirichlet("top", where="x == 0"), lr.Flux("q", where="x == 1")],
        parameters=parameters | others,
        times=GRID,
    )


def at_nodes(function, values):
    """The dense values in the order of a function's dofs."""
    return np.interp(function.function_space.tabulate_dof_coordinates()[:, 0], X, values)


@pytest.mark.parametrize(
    "names", ["s", "p", "u s", "top q", "w", pytest.param("u s w p q top errors", marks=pytest.mark.parallel)]
)
def test_linear_unknowns_agree_with_dense_algebra(names):
    names = names.split()
    rod = Rod({name: PRIORS[name][1] for name in names}, more_steps=2)
    background = PRIORS["u"][0] if "u" in names else lr.KnownState(0)
    error = PRIORS["errors"][0] if "errors" in names else None
    analysis = lr.assimilate(rod_model(names), READINGS, background, model_error=error)
    assert analysis.converged
    assert analysis.iterations <= 2
    assert analysis.cost == pytest.approx(
        VALUES.ravel() @ np.linalg.solve(rod.covariance, VALUES.ravel()) / 2, rel=1e-6
    )
    assert_allclose(analysis.simulate(X, rod.clock), np.array(rod.levels) @ rod.estimate, atol=1e-6)
    times = np.array([0.3, rod.clock[-1]])
    expected = rod.sd(rod.read([0.6, 0.6], times))
    assert_allclose(analysis.posterior.sd_at([0.6], times)[:, 0], expected, rtol=0.02)
    for name, table in analysis.histories().groupby("parameter"):
        rows = rod.own[name][: STEPS + 1]
        assert_allclose(table["estimate"], rows @ rod.estimate, atol=1e-6)
        assert_allclose(table["sd"], rod.sd(rows), rtol=0.02)
    for name in sorted({"s", "w"} & set(names)):
        rows = rod.own[name].reshape(-1, CELLS + 1, len(rod.prior))[5 if name == "w" else 0]
        field = analysis.field(name, CLOCK[5])
        assert_allclose(field.x.array, at_nodes(field, rows @ rod.estimate), atol=1e-6)
        assert_allclose(analysis.field_sd(name, CLOCK[5]).x.array, at_nodes(field, rod.sd(rows)), rtol=0.02)


@pytest.mark.parallel
def test_bounds_hold_a_field_and_a_history():
    rod = Rod({name: PRIORS[name][1] for name in ("u", "s", "p")})
    model = rod_model(
        [],
        s=lr.Unknown(0, 0.3, lower=-0.4, covariance="l2"),
        p=lr.Unknown(0, 0.5, upper=0.0, correlation_time=0.2),
    )
    values = VALUES * [1, 1, 0.8, -0.6]
    analysis = lr.assimilate(model, lr.Readings.from_arrays(POINTS, TIMES, values, SIGMA), lr.L2(0.1))
    matrix = np.vstack([rod.forward / SIGMA, np.linalg.inv(np.linalg.cholesky(rod.prior))])
    sides = (
        np.where(rod.own["s"].any(axis=0), -0.4, -np.inf),
        np.where(rod.own["p"].any(axis=0), 0.0, np.inf),
    )
    expected = lsq_linear(
        matrix, np.append(values / SIGMA, 0 * rod.estimate), sides, method="bvls", tol=1e-14
    )
    assert set(expected.active_mask) == {-1, 0, 1}
    assert analysis.cost == pytest.approx(expected.cost, rel=1e-6)
    assert_allclose(analysis.histories()["estimate"], rod.own["p"] @ expected.x, atol=1e-6)
    assert analysis.optimality.gradient < 1e-6


def test_auto_finds_the_dense_likelihood_s_maximum():
    model = rod_model(
        [], s=lr.Unknown(0, "auto", covariance="l2"), top=lr.Unknown(0, "auto", correlation_time="auto")
    )
    chosen = lr.assimilate(model, READINGS, lr.KnownState(0)).chosen

    def deviance(logarithms):
        source, sigma, time = np.exp(logarithms)
        return Rod(
            {"s": lambda rod: rod.white(source), "top": lambda rod: sigma**2 * markov(rod.clock, time)}
        ).deviance()

    found = np.log(
        [chosen[f"parameters.{name}"] for name in ("s.sigma", "top.sigma", "top.correlation_time")]
    )
    assert deviance(found) - minimize(deviance, found, method="Nelder-Mead", tol=0.02).fun < 0.3


def test_a_source_field_with_model_error_on_a_mesh_larger_than_the_reduced_model():
    dense = DenseProblem(16, 0.02, 0.5, 10)
    source = lr.Unknown(0, 1.0, length=0.3)
    model = lr.ParabolicModel(
        lr.grid_mesh([[0, 0], [1, 1]], [16, 16]),
        diffusivity=0.02,
        source="s",
        parameters={"s": source},
        times=lr.TimeGrid(0.5, 10),
    )
    points = np.random.default_rng(0).uniform(0.2, 0.8, (4, 2))
    readings = lr.synthetic_readings(
        model.having(s="sin(5*x)"), 0, points, np.linspace(0.05, 0.5, 10), sigma=0.01
    )
    slight, none = (
        lr.assimilate(model, readings, lr.L2(0.01), model_error=error)
        for error in (lr.ModelError(1e-6, 0.3), None)
    )
    assert "for each site" in str(slight.resources)
    assert slight.result.inner_iterations < 20
    assert_allclose(slight.field("s").x.array, none.field("s").x.array, atol=1e-5)
    sd = [each.posterior.sd_at(dense.nodes[::50], 0.4) for each in (slight, none)]
    assert_allclose(*sd, rtol=0.02)


KINDS = {
    "field": {"length": 0.5},
    "history": {"correlation_time": 0.3},
    "both": {"length": 0.5, "correlation_time": 0.3},
}


@pytest.mark.parametrize(
    ("kind", "scheme", "degree"),
    [
        pytest.param("both", "imex", 1, marks=pytest.mark.parallel),
        pytest.param("history", "sdirk2", 1, marks=pytest.mark.parallel),
        ("field", "backward-euler", 1),
        pytest.param("both", "sdirk2", 2, marks=pytest.mark.slow),
    ],
)
def test_every_term_passes_the_taylor_test(kind, scheme, degree):
    """The flow is fast enough for upwinding."""
    priors = {name: lr.Unknown(0.5, 0.2, **KINDS[kind]) for name in ("a", "v", "b")}
    model = lr.ParabolicModel(
        lr.grid_mesh([[0, 0], [1, 1]], [4, 4]),
        diffusivity="k",
        capacity="1 + b^2",
        velocity=["v", 0.3],
        reaction=lambda y, a: a * y**3,
        source="sin(b + t)",
        boundary=[lr.Dirichlet("a * b", where="x == 0"), lr.Robin("k", "v", where="x == 1")],
        parameters=priors | {"k": lr.Unknown(0.02, factor=1.5, **KINDS[kind])},
        times=lr.TimeGrid(0.8, 4, grading=2),
        scheme=scheme,
        degree=degree,
    )
    readings = lr.Readings.from_arrays(np.column_stack([POINTS, POINTS[::-1]]), TIMES, VALUES, SIGMA)
    cost = lr.cost_function(model, readings, lr.Matern(0.5, 0.5), model_error=lr.ModelError(0.1, 0.5))
    noise = np.random.default_rng(COMM.rank).normal(size=(3, cost.mean.size))
    offset, one, other = cost.covariance.colour(noise) / 2
    assert (
        taylor_test(cost, cost.mean + offset, one / 5, space=cost.space, hessian=False).gradient_order > 1.95
    )
    run = cost.model.linearise(cost.mean + offset)
    changes = run.tangent(one)
    assert cost.space.pair(run.adjoint(changes), other) == pytest.approx(
        changes @ run.tangent(other), rel=1e-9
    )


def layered(**parameters):
    boundary = lr.Dirichlet("sin(6*t)", where="x == 0")
    return lr.ParabolicModel(
        lr.grid_mesh([0, 1], [20]),
        diffusivity="k",
        source="a",
        boundary=boundary,
        parameters=parameters,
        times=lr.TimeGrid(2, 20),
    )


@pytest.mark.parametrize(
    "error", [pytest.param(None, marks=pytest.mark.slow), lr.ModelError(0.003, 0.3)], ids=["strong", "weak"]
)
@pytest.mark.slow
def test_a_log_diffusivity_is_recovered_with_a_number_and_saved(shared_path, error):
    model = layered(k=lr.Unknown(0.1, factor=2, length=0.6), a=lr.Unknown(0, 1))
    truth = model.having(k="0.1 * exp(0.6 * cos(3*x))", a=0.3)
    readings = lr.synthetic_readings(truth, 0, np.linspace(0.1, 0.9, 9), np.linspace(0.1, 2, 20), sigma=0.003)
    options = {"background": lr.KnownState(0), "model_error": error}
    begun = lr.assimilate(model, readings, **options, solver=Newton(max_iterations=1))
    analysis = lr.assimilate(model, readings, **options, resume=begun.result.state, solver=Newton(1e-4))
    k = analysis.field("k")
    x = k.function_space.tabulate_dof_coordinates()[:, 0]
    sd = analysis.field_sd("k").x.array
    assert analysis.converged
    assert (abs(k.x.array - 0.1 * np.exp(0.6 * np.cos(3 * x))) < 3 * sd).all()
    assert np.median(sd / k.x.array) < 0.15
    assert_allclose(
        analysis.model.simulate(0, [0.5], 1.0), analysis.simulate([0.5], 1.0), atol=0.01 if error else 1e-10
    )

    analysis.save(shared_path, uncertainty=True, forecast=2.5, report=False)
    assert lr.load_result(shared_path).summary["fields"] == ["k"]
    again = layered(k=lr.Unknown(lr.load_field(shared_path, "k"), factor=2, length=0.6), a=0.3)
    assert_allclose(again.simulate(0, [0.5], 1.0), truth.simulate(0, [0.5], 1.0), atol=0.01)


def test_a_cycle_carries_a_history_on(tmp_path):
    system = lr.parabolic_system(rod_model(["top", "s"]), READINGS, lr.L2(0.1))
    run = system.run(four_d_var, tmp_path, window=6, uncertainty=True, report=False)
    whole = lr.assimilate(system.model, READINGS, lr.L2(0.1)).histories().iloc[-3:-1]
    table = lr.load_result(tmp_path).tables["histories"].iloc[:-1]
    assert run.converged
    assert_allclose(table["time"], whole["time"])
    assert (abs(table["estimate"].to_numpy() - whole["estimate"]) < 2 * table["sd"].to_numpy()).all()
    with pytest.raises(lr.InputError, match="the prior of the parameter 's'"):
        kalman_filter(system)


def test_a_record_can_be_a_history_s_mean():
    record = lr.Record(pd.Index([0.0, 0.8]), np.array([0.0, 0.4]))
    model = rod_model([], top=lr.Unknown(record, 1e-8, correlation_time=1))
    assert_allclose(lr.assimilate(model, READINGS, lr.L2(0.1)).histories()["estimate"], CLOCK / 2, atol=1e-6)


def test_the_default_error_model_chooses_a_history_s_prior_too():
    model = rod_model([], q=lr.Unknown(0, "auto", correlation_time="auto"))
    truth = 1e3 * np.sin(5 * CLOCK)
    exact = lr.synthetic_readings(model.having(q="1e3 * sin(5*t)"), 0, [0.7, 0.85, 1.0], CLOCK, sigma=1.0)
    readings = lr.Readings.from_table(exact.to_frame().drop(columns="sigma"))
    analysis = lr.assimilate(model, readings, lr.KnownState(0))
    assert "parameters.q.sigma" in analysis.fragment
    assert_allclose(analysis.histories()["estimate"][1:], truth[1:], atol=60)


def test_a_first_guess_picks_the_minimiser():
    """One explicit step of ``y′ = y²`` takes two level states to the same reading."""
    model = lr.ParabolicModel(
        lr.grid_mesh([0, 1], [4]),
        diffusivity=1,
        reaction="-state^2",
        boundary=lr.Flux(0),
        times=lr.TimeGrid(0.1, 1),
        scheme="imex",
    )
    readings = lr.Readings.from_arrays([0.5], [0.1], [[2.4]], 0.01)
    found = [
        lr.assimilate(model, readings, lr.Matern(100, 50), first_guess=guess).simulate([0.5], 0.0)
        for guess in (None, "-11")
    ]
    assert_allclose(np.ravel(found), [2, -12], atol=0.05)  # the roots of u + u² / 10 = 2.4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.Unknown(1, "auto"), "one number cannot tell its own sigma"),
        (lambda: lr.Unknown(1, 1, covariance="matern"), "give length with"),
        (lambda: lr.Unknown(1, 1, covariance="gauss"), "l2, matern"),
        (lambda: lr.Unknown(1, 1, correlation_time=-1), "correlation_time"),
        (lambda: rod_model([], p=lr.Unknown("x", 1, correlation_time=1)), "'p': depends on the place"),
        (lambda: rod_model([], s=lr.Unknown("t", 1, length=1)), "'s': depends on time"),
        (lambda: rod_model([], s=lr.Unknown("x - 0.5", factor=2, length=1)), "cannot cross 0"),
        (lambda: rod_model([], s=lr.Unknown("x", 1, upper=0.5, length=1)), "between lower and upper"),
        (lambda: rod_model([], p=lr.Unknown(0, 1, length=1)), "rate: depends on the place"),
        (
            lambda: lr.assimilate(rod_model("s"), READINGS, lr.KnownState(), constraint=lr.Bounds(0)),
            "that is known",
        ),
        (lambda: lr.assimilate(rod_model("s"), READINGS, lr.KnownState(), first_guess=1), "first_guess"),
        (lambda: lr.assimilate(rod_model("s"), READINGS, lr.KnownState()).field("w"), "The fields are: s"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lr.InputError, match=message):
        call()
