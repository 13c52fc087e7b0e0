"""Parameters and offsets with the initial state, against dense joint solves."""

from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import ufl
from dense import DenseProblem
from scipy.optimize import least_squares, minimize_scalar
from support import ROOT

import lowreg4dvar as lr
from lowreg4dvar.fem.evolution.sensitivity import sensitivities
from lowreg4dvar.optim import BFGS, Newton

N = 5
END = 0.5
STEPS = 5
SIGMA = 0.01
POINTS = np.random.default_rng(2).uniform(0.15, 0.85, (6, 2))
TIMES = np.array([0.05, 0.1, 0.2, 0.33, 0.4, 0.5])
PRIORS = {"k": lr.Unknown(0.03, factor=2), "c": lr.Unknown(1.0, sigma=1.0)}
BACKGROUND = lr.Matern(1.5, 0.6)


def predict(u, k, size, times=TIMES, steps=STEPS):
    dense = copy(GRID)
    dense.k = k
    dense.size = size
    dense.steps = steps
    return dense.predict(u, np.tile(POINTS, (len(times), 1)), np.repeat(times, 6))[0].reshape(-1, 6)


GRID = DenseProblem(N, 0.05, END, STEPS, scheme="imex")
ROOT_OF_B = np.linalg.cholesky(np.linalg.inv(GRID.matern(1.5, 0.6)))
TRUTH = 3 * np.sin(np.pi * GRID.nodes[:, 0]) * np.sin(2 * np.pi * GRID.nodes[:, 1])
NOISE = SIGMA * np.random.default_rng(0).normal(size=(6, 6))
VALUES = predict(TRUTH, 0.05, 2) + 0.1 * np.sin(np.arange(6)) + NOISE
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES, SIGMA)


def model(reaction="c * atan(state)", **parameters):
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [N, N])
    times = lr.TimeGrid(END, STEPS)
    return lr.ParabolicModel(
        mesh, diffusivity="k", reaction=reaction, times=times, scheme="imex", parameters=parameters
    )


def unpack(z):
    """From whitened unknowns to u, k, c and the offsets."""
    return ROOT_OF_B @ z[:-8], 0.03 * 2 ** z[-8], 1 + z[-7], 0.2 * z[-6:]


@cache
def dense_fit(correlation_time=None):
    memory = np.exp(-abs(TIMES - TIMES[:, None]) / correlation_time) if correlation_time else np.eye(6)

    def residuals(z):
        *rest, offsets = unpack(z)
        return np.append(
            np.linalg.solve(np.linalg.cholesky(memory), predict(*rest) + offsets - VALUES) / SIGMA, z
        )

    return least_squares(residuals, np.zeros(len(TRUTH) + 8), "3-point", xtol=1e-12, ftol=1e-14)


def dense_deviation(quantity):
    best = dense_fit()
    slopes = [
        (quantity(*unpack(best.x + h)) - quantity(*unpack(best.x - h))) / 2e-5 for h in 1e-5 * np.eye(24)
    ]
    return np.sqrt(np.einsum("i...,ij,j...->...", slopes, np.linalg.inv(best.jac.T @ best.jac), slopes))


def at_nodes(analysis, function):
    return analysis.model.simulate(function, GRID.nodes, 0)[0]


@pytest.mark.parametrize("correlation_time", [pytest.param(None, marks=pytest.mark.parallel), 0.2])
@pytest.mark.slow
def test_the_joint_minimiser_is_the_dense_one(correlation_time):
    analysis = lr.assimilate(
        model(**PRIORS), READINGS, BACKGROUND, offsets=0.2, correlation_time=correlation_time
    )
    best = dense_fit(correlation_time)
    u, k, c, offsets = unpack(best.x)
    assert analysis.converged
    assert analysis.cost == pytest.approx(best.cost, rel=1e-9)
    assert analysis.cost == pytest.approx(analysis.misfit + analysis.background)
    assert analysis.parameters["estimate"].tolist() == pytest.approx([k, c, *offsets], abs=1e-5)
    assert at_nodes(analysis, analysis.initial_state) == pytest.approx(u, abs=1e-5)
    assert analysis.fit["fitted"].to_numpy() == pytest.approx((predict(u, k, c) + offsets).ravel(), abs=1e-6)
    assert analysis.model.parameters == pytest.approx({"k": k, "c": c}, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.slow
def test_deviations_and_forecasts_include_the_parameters():
    analysis = lr.assimilate(model(**PRIORS), READINGS, BACKGROUND, offsets=0.2)
    posterior = analysis.posterior
    later = np.array([0.5, 0.675, 0.85])
    expected = dense_deviation(lambda u, k, c, offsets: np.array([k, c, *offsets]))
    assert analysis.parameters["sd"].to_numpy() == pytest.approx(expected, rel=1e-3)
    of_u = dense_deviation(lambda u, *_: u)
    assert at_nodes(analysis, posterior.sd()) == pytest.approx(of_u, rel=0.02)
    draws = [at_nodes(analysis, sample) for sample in posterior.samples(150)]
    assert np.std(draws, axis=0) == pytest.approx(of_u, rel=0.25)

    def ahead(u, k, c, offsets):
        return predict(u, k, c, later, 9) + offsets

    forecast = analysis.forecast(0.85, 3)
    assert forecast["estimate"].to_numpy() == pytest.approx(ahead(*unpack(dense_fit().x)).ravel(), abs=1e-5)
    assert forecast["sd"].to_numpy() == pytest.approx(dense_deviation(ahead).ravel(), rel=0.02)
    of_y = dense_deviation(lambda u, k, c, _: ahead(u, k, c, 0))
    assert posterior.sd_at(POINTS, later) == pytest.approx(of_y, rel=0.02)
    field = at_nodes(analysis, posterior.sd(0.85))
    assert field == pytest.approx(posterior.sd_at(GRID.nodes, 0.85)[0], rel=0.02)
    check = analysis.predict(lr.Readings.from_arrays(POINTS, later, np.ones((3, 6)), SIGMA))
    assert check["residual"].to_numpy() == pytest.approx(1 - forecast["estimate"].to_numpy())


@pytest.mark.parallel
@pytest.mark.slow
def test_under_an_active_ball():
    values = predict(TRUTH, 0.05, 0) + NOISE
    bound = 0.5 * GRID.weights @ abs(TRUTH) ** 3
    rows = np.tile(POINTS, (6, 1)), TIMES.repeat(6), values.ravel(), np.full(36, 0.1**-2)

    def least(z):
        dense = DenseProblem(N, 0.03 * 2**z, END, STEPS)
        return dense.solve(*rows, GRID.matern(1.5, 0.6), 0 * TRUTH, 3, bound)[1] + z**2 / 2

    best = minimize_scalar(least, (0, 1), tol=1e-5)
    readings = lr.Readings.from_arrays(POINTS, TIMES, values, 0.1)
    analysis = lr.assimilate(
        model(None, k=PRIORS["k"]), readings, BACKGROUND, constraint=lr.LebesgueBall(3, bound)
    )
    assert analysis.converged
    assert analysis.multiplier > 0
    assert analysis.iterations < 10
    assert analysis.cost == pytest.approx(best.fun, rel=1e-7)
    assert analysis.model.parameters["k"] == pytest.approx(0.03 * 2**best.x, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("scheme", "reaction"),
    [("backward-euler", "c*state + q"), ("imex", "c*atan(state)"), ("sdirk2", lambda y, c: c * y**3)],
)
@pytest.mark.slow
def test_sensitivities_of_every_term_match_differences(scheme, reaction):
    values = {"k": 0.004, "c": 1.3, "q": 0.7, "b": 0.4, "h": 0.6, "v": 0.9}
    base = lr.ParabolicModel(
        lr.grid_mesh([[0, 0], [1, 1]], [4, 4]),
        diffusivity="k * (1 + x)",
        velocity=["v", "v * v * x"],
        reaction=reaction,
        source=lambda x, t, q: q * ufl.sin(t + x[0]),
        boundary=[lr.Dirichlet("b * b * t", where="x == 0"), lr.Robin("h", "q", where="x == 1")],
        times=lr.TimeGrid(0.5, 3),
        scheme=scheme,
        parameters=values,
    )
    start = base.discretisation.control.project("sin(3*x) + y")
    *_, slopes = sensitivities(base.discretisation.terms, start, list(values))
    for slope, (name, value) in zip(slopes, values.items(), strict=True):
        above, below = (
            base.having(**{name: value * f}).discretisation.discrete.fields(start, np.array([3.0]))[0]
            for f in (1.00001, 0.99999)
        )
        assert slope == pytest.approx((above - below) / (2e-5 * value), rel=1e-6, abs=1e-7)


@pytest.mark.slow
def test_diffusivity_by_region_with_auto_weights_and_a_resumed_run():
    domain = lr.read_mesh(ROOT / "meshes/plate.msh")
    names = list(domain.cells.names)
    unknown = lr.ParabolicModel(
        domain,
        diffusivity=dict(zip(names, ["one", "two"], strict=True)),
        parameters=dict.fromkeys(["one", "two"], lr.Unknown(0.03, factor=2)),
        times=lr.TimeGrid(0.5, 8),
    )
    sensors = lr.scatter_sensors(unknown, 25)
    times = np.linspace(0, 0.5, 9)
    readings = lr.synthetic_readings(
        unknown.having(one=0.02, two=0.06), "sin(3*x) * sin(pi*y)", sensors, times, sigma=0.002
    )
    analysis = lr.assimilate(unknown, readings, lr.Matern("auto", 1.0), noise="auto")
    table = analysis.parameters
    assert analysis.converged
    assert analysis.chosen["noise"] == pytest.approx(1, abs=0.25)
    assert (abs(table["estimate"] - [0.02, 0.06]) < 3 * table["sd"]).all()
    assert (table["informed"] > 0.9).all()

    background = lr.Matern(0.5, 1.0)
    early = lr.assimilate(unknown, readings, background, solver=Newton(max_iterations=1))
    resumed = lr.assimilate(unknown, readings, background, resume=early.result.state)
    assert not early.converged
    assert resumed.result.history[0] == early.result.history[0]
    assert resumed.cost == pytest.approx(lr.assimilate(unknown, readings, background).cost, rel=1e-9)


def test_a_step_into_a_negative_diffusivity_is_taken_back():
    values = predict(TRUTH, 0.004, 0) + NOISE
    readings = lr.Readings.from_arrays(POINTS, TIMES, values, SIGMA)
    analysis = lr.assimilate(model(None, k=lr.Unknown(0.2, sigma=0.5)), readings, BACKGROUND)
    assert analysis.converged
    assert analysis.model.parameters["k"] == pytest.approx(0.004, abs=0.002)


def test_a_graded_window_goes_on_with_its_last_step():
    window = lr.TimeGrid("2020-01-02", 12, start="2020-01-01", grading=2)
    longer = window.extended("2020-01-02 13:00")
    assert longer.clock()[:13] == pytest.approx(window.clock())
    assert set(longer.lengths[11:]) == {window.lengths[-1]}
    assert longer.at([longer.steps - 1])[0] < pd.Timestamp("2020-01-02 13:00") <= longer.end
    assert longer.position(window.end)[0] == 12
    assert window.extended(window.end) is window


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(None, k=1, c=2), "no coefficient uses the parameter 'c'"),
        (lambda: model(None, k=1, t=2), "'t' cannot name a parameter"),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND, offsets=True), "offsets is True"),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND).forecast(1, 2.5), "a whole number"),
        (lambda: model(None, k=None), "the parameter 'k': is None"),
        (lambda: model("state * (x < c)", **PRIORS), "'c' in a comparison"),
        (lambda: model(**PRIORS).having(K=1), "cannot be 'K'"),
        (
            lambda: lr.assimilate(model(**PRIORS), READINGS, BACKGROUND, solver=BFGS()),
            "Newton's method alone",
        ),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND, offsets={"s9": 1}), "no sensor 's9'"),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND, offsets=-1), "offsets: sigma must be"),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND).forecast(0.4), "not after the window"),
        (lambda: lr.assimilate(model(None, k=1), READINGS, BACKGROUND).state(1e6), "over 1000 windows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lr.InputError, match=message):
        call()


def rod(times, **keys):
    return lr.ParabolicModel(lr.grid_mesh([0, 1], [8]), diffusivity=1e-5, times=times, **keys)


def test_a_forecast_passes_the_hour_that_summer_time_repeats():
    hours = pd.date_range("2023-10-28 23:00", periods=7, freq="h", tz="Europe/Berlin")
    short = rod(lr.TimeGrid(hours[2], 4, start=hours[0]))
    readings = lr.synthetic_readings(short, "sin(pi*x)", [0.5], hours[:3], sigma=SIGMA)
    forecast = lr.assimilate(short, readings, BACKGROUND).forecast(hours[-1], 5)
    assert forecast["time"].tolist() == hours[2:].tolist()


def test_a_record_must_reach_the_end_of_a_forecast_s_last_step():
    driven = rod(lr.TimeGrid(1.0, 5), boundary=lr.Dirichlet(lr.Record([0, 1.5], [0, 1])))
    analysis = lr.assimilate(driven, lr.synthetic_readings(driven, 0, [0.5], [1], sigma=SIGMA), BACKGROUND)
    with pytest.raises(lr.InputError, match=r"to 1\.5, whose last step ends at 1\.6.* or the forecast"):
        analysis.forecast(1.5)


def test_a_state_with_other_unknowns_is_not_resumed():
    known = model(None, k=0.05)
    state = lr.assimilate(known, READINGS, BACKGROUND, offsets=0.1).result.state
    with pytest.raises(lr.InputError, match="holds 6 values of 'offsets', and this problem has 1"):
        lr.assimilate(known, READINGS, BACKGROUND, offsets={"s1": 0.1}, resume=state)


def test_a_forecast_ends_at_a_time_between_milliseconds():
    short = rod(lr.TimeGrid("2020-01-01 00:00:01", 3, start="2020-01-01"))
    readings = lr.synthetic_readings(short, "sin(pi*x)", [0.5], [short.times.end], sigma=SIGMA)
    until = short.times.at([5])[0]
    assert lr.assimilate(short, readings, BACKGROUND).forecast(until, 3)["time"].iloc[-1] == until
