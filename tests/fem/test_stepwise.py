"""The filters and weak 4D-VAR on the PDE, against dense algebra and against ``assimilate``."""

import numpy as np
import pytest
from dense import DenseProblem
from numpy.testing import assert_allclose
from stepwise import COMM, conditioned, whole

import lowreg4dvar as lr
from lowreg4dvar.assim import ensemble_filter, four_d_var, kalman_filter, three_d_var

N = 6
K = 0.05
END = 0.4
STEPS = 4
POINTS = np.array([[0.5, 0.5], [0.31, 0.77], [0.75, 0.25], [0.2, 0.3]])
TIMES = np.linspace(0, END, STEPS + 1)
VALUES = np.random.default_rng(0).normal(0.5, 0.2, (STEPS + 1, len(POINTS)))
VALUES[1] = np.nan
VALUES[3, 2] = np.nan
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES, 0.1)
BACKGROUND = lr.Matern(0.5, 0.5, mean=0.2)


def build(**options):
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [N, N])
    return lr.ParabolicModel(mesh, diffusivity=K, times=lr.TimeGrid(END, STEPS), **options)


@pytest.fixture(scope="module")
def model():
    return build()


@pytest.mark.parallel
def test_all_methods_agree_with_dense_algebra(model):
    dense = DenseProblem(N, K, END, STEPS)
    system = lr.parabolic_system(model, READINGS, BACKGROUND)
    step = np.linalg.solve(dense.mass + dense.dt * K * dense.laplace, dense.mass)
    given = step, dense.hats(POINTS), VALUES, 0.1, np.full(len(step), 0.2)
    prior = np.linalg.inv(dense.matern(0.5, 0.5))
    error = np.linalg.inv(dense.l2(0.01))
    means, covariances, _ = conditioned(*given, prior, error)
    nodes = system.decode(system.mean).function_space.tabulate_dof_coordinates()[: system.mean.size, :2]
    hats = dense.hats(nodes)
    assert_allclose(four_d_var(system).means, conditioned(*given, prior, 0 * error)[0] @ hats.T, atol=1e-6)

    system = lr.parabolic_system(model, READINGS, BACKGROUND, model_error=lr.L2(0.01))
    exact = kalman_filter(system)
    assert_allclose(exact.state().x.array[: len(hats)], hats @ means[-1], atol=1e-9)
    assert_allclose(exact.sd[-1] ** 2, hats @ covariances[-1].diagonal(), atol=1e-9)
    assert_allclose(three_d_var(system).means[0], exact.means[0], atol=1e-6)
    for form in ("forcing", "state"):
        assert_allclose(four_d_var(system, form=form).means, means @ hats.T, atol=1e-6)
    ensemble = ensemble_filter(system, 1000, localisation=20)
    assert_allclose(ensemble.means, exact.means, atol=0.08)
    assert_allclose(whole(ensemble.sd), whole(exact.sd), rtol=0.12, atol=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("background", [lr.L2(0.3), BACKGROUND], ids=["l2", "matern"])
def test_draws_have_the_backgrounds_covariance(model, background):
    system = lr.parabolic_system(model, READINGS, background)
    ranks = whole(np.full(system.mean.size, COMM.rank))
    unit = np.eye(len(ranks))[:, ranks == COMM.rank]
    root = whole(system.covariance.colour(unit))
    expected = whole(system.covariance.apply(unit))
    assert_allclose(root.T @ root, expected, atol=2e-3 * expected.max())


@pytest.mark.parametrize("scheme", [pytest.param("imex", marks=pytest.mark.parallel), "sdirk2"])
@pytest.mark.slow
def test_a_driven_semilinear_model_agrees_with_assimilate(scheme):
    boundary = lr.Dirichlet("0.5 + t", where="x == 0")
    model = build(reaction="2*atan(state)", source="t", boundary=boundary, scheme=scheme)
    readings = READINGS.withhold("s2")
    analysis = lr.assimilate(model, readings, BACKGROUND)
    system = lr.parabolic_system(model, readings, BACKGROUND, model_error=lr.Matern(1e-4, 0.5))
    for form, tolerance in ("strong", 1e-6), ("state", 1e-4):
        estimate = four_d_var(system, form=form)
        assert estimate.converged
        assert_allclose(estimate.state(0).x.array, analysis.initial_state.x.array, atol=tolerance)
    final = analysis.state(END).x.array[: system.mean.size]
    unaided = model.state(BACKGROUND.mean, END).x.array[: system.mean.size]
    correction = np.linalg.norm(whole(final - unaided))
    for estimate, share in (kalman_filter(system), 0.05), (ensemble_filter(system, 200), 0.3):
        assert np.linalg.norm(whole(estimate.means[-1] - final)) < share * correction


def test_readings_between_steps_move_only_when_asked(model):
    late = lr.Readings.from_arrays(POINTS, TIMES + np.array([0.04, 0, 0, -0.04, 0]), VALUES, 0.1)
    with pytest.raises(lr.InputError, match=r"0\.04 is between two steps, as are 6 more"):
        kalman_filter(lr.parabolic_system(model, late, BACKGROUND))
    moved = lr.parabolic_system(model, late, BACKGROUND, between_steps="nearest")
    assert "7 readings are moved" in moved.notes[-1]
    on_time = lr.parabolic_system(model, READINGS, BACKGROUND)
    assert_allclose(kalman_filter(moved).means, kalman_filter(on_time).means)


def test_what_a_filter_cannot_take_is_refused(model):
    with pytest.raises(lr.InputError, match="cannot have a mean"):
        lr.parabolic_system(model, READINGS, BACKGROUND, model_error=BACKGROUND)
    with pytest.raises(lr.InputError, match="control = 'nodal'"):
        lr.parabolic_system(build(control="cellwise"), READINGS, lr.L2(1))
