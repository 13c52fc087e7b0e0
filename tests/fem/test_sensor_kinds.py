"""Sensors that move, that average, or that read any linear functional."""

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
import ufl
from dense import DenseProblem
from dolfinx import mesh as dmesh
from linear_gaussian import LinearGaussian, affine_steps
from numpy.testing import assert_allclose
from stacked import markov

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin
from lowreg4dvar.assim import ensemble_filter, kalman_filter
from lowreg4dvar.optim import Space, taylor_test

COMM = MPI.COMM_WORLD
SQUARE = [[0, 0], [1, 1]]
N = 6
TIMES = np.arange(1, 9) / 8


def table(times=TIMES):
    """A boat that passes one place twice, and four sensors at rest."""
    rows = [("boat", 0.2 + abs(time - 0.5), 0.3 + abs(time - 0.5), time) for time in times]
    fixed = {"post": (0.8, 0.2), "well": (0.5, 0.5), "pond": (0.25, 0.5), "slope": (0.6, 0.6)}
    rows += [(name, *place, time) for name, place in fixed.items() for time in times[1::2]]
    frame = pd.DataFrame(rows, columns=["sensor", "x", "y", "time"])
    return frame.assign(value=np.random.default_rng(0).normal(0, 0.2, len(frame)))


class Mixed:
    """One sensor of each kind, and its dense twin."""

    def __init__(self, **options):
        mesh = lr.grid_mesh(SQUARE, [N, N])
        self.model = lr.ParabolicModel(mesh, diffusivity=0.05, times=lr.TimeGrid(1, 8), **options)
        left = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < 0.5, 1, 0)
        self.readings = lr.Readings.from_table(table(), sigma=0.05, moving=["boat"]).measuring(
            {
                "well": lr.Segment([0.5, 1 / 6], [0.5, 5 / 6]),
                "pond": lr.Region("x < 0.5"),
                "slope": lr.LinearFunctional(lambda y: left * y.dx(0) * ufl.dx),
            }
        )
        self.dense = DenseProblem(N, 0.05, 1.0, 8)

    def rows(self, frame):
        """All three footprints end on lines of nodes, where the trapezoidal rule is exact."""
        x, y = np.rint(self.dense.nodes.T * N)
        footprints = {
            "well": (x == 3) * np.where((y == 1) | (y == 5), 0.5, 1) / 4,
            "pond": np.where(x == 3, 0.5, x < 3) / N**2 / 0.5,
            "slope": (x == 3) / N,
        }
        hats = self.dense.hats(frame[["x", "y"]])
        return np.array([footprints.get(name, row) for name, row in zip(frame["sensor"], hats, strict=True)])

    def reference(self, rate=0.0, steps=8):
        dense = DenseProblem(N, 0.05, steps / 8, steps)
        background, error = (np.linalg.inv(dense.matern(sigma, 0.4)) for sigma in (0.6, 1))
        return LinearGaussian(
            dense, affine_steps(dense, lambda _: dense.mass), background, rate**2 / 8 * error
        )


@pytest.mark.parallel
@pytest.mark.parametrize("features", ["offsets", "correlated", "offsets weak drift"])
def test_the_analysis_and_the_scores_are_the_dense_ones(features):
    mixed = Mixed()
    frame = mixed.readings.to_frame()
    names = frame["sensor"].to_numpy()
    times = frame["time"].to_numpy()
    same = names[:, None] == names
    noise = 0.05**2 * np.eye(len(frame))
    options = {}
    if "correlated" in features:
        options["correlation_time"] = 0.3
        noise = 0.05**2 * same * markov(times, 0.3)
    if "offsets" in features:
        options["offsets"] = 0.1
        noise += 0.1**2 * same
    if "weak" in features:
        options |= {"model_error": lr.ModelError(0.3, 0.4), "sensor_error": lr.SensorError(0.07, 0.5)}
        noise += 0.07**2 * same * markov(times, 0.5)
    analysis = lr.assimilate(mixed.model, mixed.readings, lr.Matern(0.6, 0.4), **options)
    reference = mixed.reference(0.3 * ("weak" in features))
    rows = mixed.rows(frame)
    reference.check(analysis, rows, noise)

    inverse = np.linalg.inv(reference.prior(rows, times)[1] + noise)
    weights = inverse @ frame["value"]
    scores = analysis.posterior.scores()
    assert len(scores) == 5
    for name, score in scores.iterrows():
        own = names == name
        expected = weights[own] @ np.linalg.solve(inverse[own][:, own], weights[own]) / own.sum()
        assert_allclose(score["chi_square"], expected, rtol=0.04)  # modes under 0.03 are left out


def test_forecasts_and_filters_read_the_same_functionals():
    mixed = Mixed()
    priors = {"background": lr.Matern(0.6, 0.4), "model_error": lr.ModelError(0.3, 0.4)}
    analysis = lr.assimilate(mixed.model, mixed.readings, **priors)
    frame = mixed.readings.to_frame()
    known = mixed.rows(frame), frame["time"], frame["value"].to_numpy(), 0.05**2 * np.eye(len(frame))
    reference = mixed.reference(0.3, steps=10)

    forecast = analysis.forecast(1.25, 3)
    assert_allclose(forecast.loc[forecast["sensor"] == "boat", ["x", "y"]], [[0.7, 0.8]] * 3)
    _, mean, sd = reference.posterior(*known, mixed.rows(forecast), forecast["time"])
    assert_allclose(forecast[["estimate", "sd"]].T, [mean, sd], atol=1e-5)
    later = analysis.predict(lr.Readings.from_table(table([1.125, 1.2]), sigma=1, moving=True))
    assert_allclose(
        later["fitted"], reference.posterior(*known, mixed.rows(later), later["time"])[1], atol=1e-5
    )

    system = lr.parabolic_system(mixed.model, mixed.readings, **priors)
    final = analysis.state(1).x.array
    assert_allclose(kalman_filter(system).state(8).x.array, final, atol=1e-6)
    sampled = ensemble_filter(system, members=200, localisation=5.0).state(8).x.array
    assert np.linalg.norm(sampled - final) < 0.4 * np.linalg.norm(final)


@pytest.mark.parallel
def test_taylor_with_a_reaction():
    mixed = Mixed(reaction="atan(state)")
    cost = lr.cost_function(mixed.model, mixed.readings, lr.Matern(0.6, 0.4), offsets=0.1)
    random = np.random.default_rng(COMM.rank)
    point, direction = (cost.covariance.colour(random.normal(size=cost.mean.size)) for _ in range(2))
    orders = taylor_test(cost, point, direction, space=Space(comm=COMM), step=0.1)
    assert orders.gradient_order > 1.9
    assert orders.hessian_order > 2.8


@pytest.mark.parallel
def test_means_of_a_quadratic_over_a_tag_a_weight_and_a_slanting_segment():
    mesh = lr.grid_mesh(SQUARE, [4, 4])
    cells = dmesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)
    domain = lr.Domain(mesh, dmesh.meshtags(mesh, 2, cells, 7), names={"west": 7})
    model = lr.ParabolicModel(domain, diffusivity=1, boundary=lr.Flux(0), times=lr.TimeGrid(1, 1), degree=2)
    footprints = {"s1": lr.Region("west"), "s2": lr.Region("x"), "s3": lr.Segment([0, 0.1], [1, 0.8])}
    layout = lr.Readings.from_arrays([[0.5, 0.5]] * 3, [0], [[0, 0, 0]], 1).measuring(footprints)
    readings = lr.synthetic_readings(model, "x^2 + y", layout, sigma=1e-9)
    assert_allclose(readings.frame["value"], [1 / 12 + 1 / 2, 1 / 2 + 1 / 2, 1 / 3 + 0.45], atol=1e-5)


def test_a_twin_of_a_case_is_fitted_checked_and_reported(tmp_path):
    table(np.arange(1, 13) / 8).to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "case.toml").write_text(
        """
        mesh = { rectangle = [[0, 0], [1, 1]], cells = [6, 6] }
        model = { diffusivity = 0.05 }
        time = { end = 1, steps = 8 }
        background = { covariance = "matern", sigma = 0.6, length = 0.6 }
        output = { uncertainty = true, forecast = 1.5 }
        [observations]
        file = "readings.csv"
        sigma = 0.001
        moving = ["boat"]
        averages = { well = { segment = [[0.5, 0], [0.5, 1]] }, pond = { region = "x < 0.5" } }
        """
    )
    write_twin(tmp_path, truth="sin(pi * x) * sin(pi * y)", finer=2, overwrite=True)
    twin = pd.read_csv(tmp_path / "readings.csv")
    heights = np.sin(np.pi * twin["x"]) * np.sin(np.pi * twin["y"])
    heights = twin["sensor"].map({"well": 2 / np.pi, "pond": 4 / np.pi**2}).fillna(heights)
    assert_allclose(twin["value"], heights * np.exp(-0.1 * np.pi**2 * twin["time"]), atol=0.015)

    (tmp_path / "case.toml").write_text((tmp_path / "case.toml").read_text().replace("0.001", "0.02"))
    run_case(tmp_path, tmp_path / "out")
    tables = lr.load_result(tmp_path / "out").tables
    assert_allclose(tables["fit"][["x", "y"]], twin[["x", "y"]])
    assert abs(tables["fit"]["residual"]).max() < 0.05
    assert tables["scores"]["interpolation_rms"].notna().all()
    assert "boat" in (tmp_path / "out" / "report.html").read_text()


def test_plain_interpolation_follows_a_track():
    times = np.array([0.25, 0.5, 1])
    frame = pd.DataFrame(
        {"sensor": np.repeat(["west", "east", "boat"], 3), "x": [0] * 3 + [1] * 3 + [*(0.8 * times)]}
    )
    frame = frame.assign(time=np.tile(times, 3), value=3 * frame["x"])
    model = lr.ParabolicModel(
        lr.grid_mesh([0, 1], [5]), diffusivity=0.1, boundary=lr.Flux(0), times=lr.TimeGrid(1, 4)
    )
    readings = lr.Readings.from_table(frame, sigma=0.1, moving=True)
    scores = lr.assimilate(model, readings, lr.Matern(1, 0.5)).posterior.scores()
    assert scores.loc["boat", "interpolation_rms"] < 1e-12
    assert_allclose(scores.loc["west", "interpolation_rms"], np.sqrt(np.mean((2.4 * times) ** 2)))


@pytest.mark.parametrize(
    ("footprints", "message"),
    [
        ({"wel": lr.Region(1)}, "no readings of a sensor 'wel'"),
        ({"boat": lr.Region("x < 1")}, "sensor 'boat' moves"),
        ({"well": "x < 1"}, "Give a Segment, a Region or a LinearFunctional"),
        ({"well": lr.Segment([0.5], [0.5, 1])}, "sensor 'well': its segment runs from .* the 2D mesh"),
        (
            {"well": lr.Segment([0.5, 0], [0.5, 2])},
            r"sensor 'well': its segment's end at \(0.5, 2\) is 1 outside",
        ),
        ({"well": lr.Region("clay")}, "sensor 'well': the mesh has no cell tag 'clay'"),
        ({"well": lr.Region("x < -0.5")}, "sensor 'well': its region .* holds no part of the mesh"),
        ({"well": lr.Region("x < t")}, "depends on time"),
        ({"well": lr.LinearFunctional(lambda y: y**2 * ufl.dx)}, "linear in the state"),
        ({"well": lr.LinearFunctional(lambda y: (y + 1) * ufl.dx)}, "linear in the state"),
        ({"well": lr.LinearFunctional(lambda y: y)}, "linear in the state"),
    ],
)
def test_bad_footprints_are_refused(footprints, message):
    model = lr.ParabolicModel(lr.grid_mesh(SQUARE, [2, 2]), diffusivity=1, times=lr.TimeGrid(1, 2))
    readings = lr.Readings.from_table(table(), sigma=0.05, moving=True)
    with pytest.raises(lr.InputError, match=message):
        lr.assimilate(model, readings.measuring(footprints), lr.L2(1))


def test_a_sensor_moves_only_if_it_is_said_to():
    for moving, message in (False, r"another position.*moving=\['boat'\]"), (["bot"], "moving names 'bot'"):
        with pytest.raises(lr.InputError, match=message):
            lr.Readings.from_table(table(), sigma=1, moving=moving)
    sensors = pd.DataFrame({"sensor": ["a"], "x": [0.5]})
    with pytest.raises(lr.InputError, match="need a long table"):
        lr.Readings.from_table(pd.DataFrame({"time": [1], "a": [2]}), sensors=sensors, sigma=1, moving=True)
