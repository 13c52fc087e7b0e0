"""Priors with a length for each axis or a profile, and coefficients interpolated between readings."""

from mpi4py import MPI

import numpy as np
import pytest
from dense import DenseProblem
from linear_gaussian import LinearGaussian, affine_steps, cell_sum
from numpy.testing import assert_allclose

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case
from lowreg4dvar.fem.inversion import blocks
from lowreg4dvar.fem.inversion.covariances import GivenCovariance, WhiteNoise

COMM = MPI.COMM_WORLD
SQUARE = [[0, 0], [1, 1]]


def square(n, steps):
    model = lr.ParabolicModel(lr.grid_mesh(SQUARE, [n, n]), diffusivity=0.05, times=lr.TimeGrid(1, steps))
    random = np.random.default_rng(0)
    values = random.normal(0, 0.3, (2, 4))
    readings = lr.Readings.from_arrays(random.uniform(0.1, 0.9, (4, 2)), [0.25, 1], values, 0.05)
    return model, readings, DenseProblem(n, 0.05, 1.0, steps)


def stretched_matern(dense, lengths):
    """The covariance of ``(1 − div Θ ∇) u = noise`` with Θ = diag(lengths²) / 8, at a variance of 1."""
    theta = np.diag(np.square(lengths)) / 8
    operator = dense.mass + cell_sum(dense, lambda _, mass, slopes: mass.sum() * slopes.T @ theta @ slopes)
    inverse = np.linalg.inv(operator)
    return 4 * np.pi * np.sqrt(np.linalg.det(theta)) * inverse @ dense.mass @ inverse


@pytest.mark.parallel
@pytest.mark.parametrize("rate", [None, 0.4])
def test_lengths_and_profiles_give_the_dense_analysis(rate):
    model, readings, dense = square(6, 4)
    error = rate and lr.ModelError(rate, [0.2, 0.7], profile="2 - y")
    analysis = lr.assimilate(
        model, readings, lr.Matern(0.5, [0.9, 0.3], profile="1 + 2 * x"), model_error=error
    )
    x, y = dense.nodes.T
    background = 0.25 * np.outer(1 + 2 * x, 1 + 2 * x) * stretched_matern(dense, [0.9, 0.3])
    step_error = (rate or 0) ** 2 * dense.dt * np.outer(2 - y, 2 - y) * stretched_matern(dense, [0.2, 0.7])
    LinearGaussian(dense, affine_steps(dense, lambda _: dense.mass), background, step_error).check(analysis)
    sd = analysis.posterior.sd()
    places = sd.function_space.tabulate_dof_coordinates()[:, :2]
    at_nodes = analysis.posterior.sd_at(dense.nodes, [0])[0]
    assert_allclose(sd.x.array, dense.hats(places) @ at_nodes, rtol=0.02, atol=1e-9)


def test_white_noise_with_a_profile_under_a_ball_and_bounds():
    model, readings, dense = square(6, 4)
    background = lr.L2(0.2, profile="0.5 + x")
    analysis = lr.assimilate(
        model, readings, background, constraint=[lr.LebesgueBall(3, 0.01), lr.Bounds(-9, 9)]
    )
    factors = 0.5 + dense.nodes[:, 0]
    fit = analysis.fit
    prior = dense.l2(0.2) / np.outer(factors, factors)
    _, cost, multiplier = dense.solve(
        fit[["x", "y"]], fit["time"], fit["value"].to_numpy(), np.full(8, 400.0), prior, 0 * factors, 3, 0.01
    )
    assert multiplier > 0
    assert_allclose([analysis.cost, analysis.multiplier], [cost, multiplier], rtol=1e-5)


def test_a_new_kind_of_covariance_takes_a_profile(monkeypatch):
    """A new kind is wrapped as the manual says. This one is white noise again, so the answer is known."""
    model, readings, _ = square(6, 4)
    background = lr.L2(0.2, profile="0.5 + x")
    expected = lr.assimilate(model, readings, background)
    monkeypatch.setattr(blocks, "WhiteNoise", lambda space: GivenCovariance(space, WhiteNoise(space)))
    assert lr.assimilate(model, readings, background).error(expected.initial_state) < 1e-6


def test_stretching_the_mesh_and_the_length_alike_changes_nothing():
    """With an insulated boundary, where the prior has a Robin condition."""

    def sd(width, length):
        mesh = lr.grid_mesh([[0, 0], [width, 1]], [8, 8])
        model = lr.ParabolicModel(mesh, diffusivity=1, boundary=lr.Flux(0), times=lr.TimeGrid(1, 1))
        readings = lr.Readings.from_arrays([[0.3 * width, 0.4]], [0], [[1.0]], 0.1)
        posterior = lr.assimilate(model, readings, lr.Matern(2, length)).posterior
        return posterior.sd_at([[0, 0.5], [width / 2, 0], [width, 1]], [0])

    assert_allclose(sd(300, [150, 0.5]), sd(1, 0.5), rtol=1e-6)


def test_a_thin_layer_needs_a_length_for_each_axis_and_is_told_so():
    mesh = lr.grid_mesh([[0, 0], [500, 2]], [5, 8])
    model = lr.ParabolicModel(mesh, diffusivity=0.02, boundary=lr.Flux(0), times=lr.TimeGrid(4, 4))
    points = [[x, y] for x in (60, 230, 410) for y in (0.25, 0.75, 1.25, 1.75)]
    readings = lr.synthetic_readings(model, "4 * cos(2 * y)", points, [0, 2, 4], sigma=0.05)
    isotropic = lr.assimilate(model, readings, lr.Matern("auto", 200))
    assert any("times the readings' spread" in text for text in isotropic.warnings)
    layered = lr.assimilate(model, readings, lr.Matern("auto", ["auto", "auto"]))
    assert not any("readings' spread" in text for text in layered.warnings)
    assert layered.chosen["length_x"] > 100 * layered.chosen["length_y"]
    assert layered.error("4 * cos(2 * y)") < 0.15 < 1 < isotropic.error("4 * cos(2 * y)")


@pytest.mark.parallel
def test_records_are_linear_between_their_sensors_and_level_beyond():
    places = np.array([0.25, 0.5, 0.75])
    values = np.array([[1.0, 4, 2], [3, 0, 6]])
    readings = lr.Readings.from_arrays(np.column_stack([places, [1, 1, 1]]), [0, 1], values, 0.1)
    top = lr.Dirichlet(readings.records("s*"), "y == 1")
    model = lr.ParabolicModel(
        lr.grid_mesh(SQUARE, [8, 2]), diffusivity=1, boundary=top, times=lr.TimeGrid(1, 2)
    )
    along = np.linspace(0, 1, 11)
    found = model.simulate(0, np.column_stack([along, np.ones(11)]), [0.5, 1])
    assert_allclose(
        found, [np.interp(along, places, row) for row in (values.mean(axis=0), values[1])], atol=1e-12
    )
    assert model.discretisation.symbols.sensors == ["s1", "s2", "s3"]


def test_the_first_readings_leave_out_what_is_withheld_or_late(tmp_path):
    (tmp_path / "sensors.csv").write_text("sensor,x\ntop,0\na,0.2\nheld,0.4\nlate,0.6\nb,0.8\nfoot,1\n")
    (tmp_path / "readings.csv").write_text("time,top,a,held,late,b,foot\n0,1,3,9,,2,5\n1,1,2,3,4,4,5\n")
    (tmp_path / "case.toml").write_text(
        """
        mesh = { interval = [0, 1], cells = [10] }
        model = { diffusivity = 1, capacity = "2 + x" }
        point_source = [{ at = 0.5, rate = { sensor = "top" } }]
        boundary = [{ value = { sensors = ["top", "foot"] } }]
        time = { end = 1, steps = 4 }
        observations = { file = "readings.csv", sensors = "sensors.csv", sigma = 0.1, withhold = ["held"] }
        background = { mean = "first readings", covariance = "matern", sigma = 1, length = [0.3] }
        model_error = { rate = 0.1, profile = "1 + x" }
        output = { report = false }
        """
    )
    analysis = run_case(tmp_path, tmp_path / "out")
    mean = analysis.background_state
    x = mean.function_space.tabulate_dof_coordinates()[:, 0]
    assert_allclose(mean.x.array, np.interp(x, [0, 0.2, 0.8, 1], [1, 3, 2, 5]), atol=1e-9)
    assert any("4 sensors, from 0" in note and "1 more start too late" in note for note in analysis.notes)


def test_bad_priors_and_records_are_refused():
    model, readings, _ = square(3, 4)
    for background, message in [
        (lr.Matern(1, [1, 1, 1]), "background: length has 3 entries. Give one for each axis of the 2D mesh"),
        (lr.L2(1, profile="x - 0.5"), r"background: profile: is not above 0 near \(0.33"),
    ]:
        with pytest.raises(lr.InputError, match=message):
            lr.assimilate(model, readings, background)
    with pytest.raises(lr.InputError, match="length must be a number above 0, not -1"):
        lr.Matern(1, [1, -1])
    with pytest.raises(lr.InputError, match=r"no readings of a sensor 'top\*'"):
        readings.records("s1", "top*")
    for points, message in ([[0, 0], [0, 0]], "two values at"), ([[0, 0], [0, 900]], "far from the mesh"):
        with pytest.raises(lr.InputError, match=message):
            model.project(lr.Interpolated(points, [1, 2]))
