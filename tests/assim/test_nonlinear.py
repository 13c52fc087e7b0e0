"""The methods on Lorenz's models, against SciPy's least squares and a published score."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from stepwise import lorenz63, rmse, twin

from lowreg4dvar.assim import (
    DiagonalCovariance,
    ensemble_filter,
    four_d_var,
    kalman_filter,
    numpy_system,
    three_d_var,
)
from lowreg4dvar.optim import Newton

START = np.array([1.509, -1.531, 25.46])
SHORT = partial(lorenz63, steps=5)


def test_ten_members_track_lorenz_63_as_published():
    """The usual set-up, whose published score is 0.6: all three variables are read every 0.25."""
    truth, system = twin(lorenz63, START, 1000, variance=2)
    estimate = ensemble_filter(system, 10, inflation=1.02, rotate=True)
    assert 0.5 < rmse(estimate, truth, skip=64) < 0.7
    assert not estimate.warnings


def test_localisation_lets_ten_members_track_lorenz_96():
    def step(x, level):
        def rate(x):
            ring = np.concatenate([x[-2:], x, x[:1]])
            return (ring[3:] - ring[:-3]) * ring[1:-2] - x + 8

        a = rate(x)
        b = rate(x + 0.025 * a)
        c = rate(x + 0.025 * b)
        return x + (a + 2 * b + 2 * c + rate(x + 0.05 * c)) / 120

    angles = 2 * np.pi * np.arange(40) / 40
    ring = 40 / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
    truth, system = twin(step, 2 + 3 * np.sin(7 * angles), 200, variance=1, positions=ring)
    plain, local = (ensemble_filter(system, 10, inflation=1.04, localisation=far) for far in (None, 12))
    assert rmse(local, truth, skip=50) < 0.35
    assert not local.warnings
    assert rmse(plain, truth, skip=50) > 1
    assert "lost the state" in plain.warnings[0]


def test_the_extended_filter_follows_the_scalar_recursion():
    values = np.array([[np.nan], [1.1], [0.7], [1.4]])
    mean = 0.8
    variance = 0.3
    system = numpy_system(
        lambda x, level: np.sin(x) + 0.1 * level,
        values,
        0.2,
        mean=[mean],
        covariance=[[variance]],
        model_error=[[0.05]],
        jacobian=lambda x, level: np.diag(np.cos(x)),
        observe=lambda x, level: x**3,
        observe_jacobian="differences",
    )
    for level, value in enumerate(values[1:, 0]):
        mean, variance = np.sin(mean) + 0.1 * level, np.cos(mean) ** 2 * variance + 0.05
        variance = 1 / (1 / variance + (3 * mean**2 / 0.2) ** 2)
        mean += variance * 3 * mean**2 * (value - mean**3) / 0.2**2
    estimate = kalman_filter(system)
    assert_allclose([estimate.state()[0], estimate.sd[-1, 0] ** 2], [mean, variance], rtol=1e-8)


@pytest.mark.parametrize("form", ["strong", "forcing", "state"])
@pytest.mark.parametrize("error", [0.3, 1e-3])
def test_4d_var_finds_the_least_squares_solution(form, error):
    values = np.array([[2.0, 610], [0.5, 500], [np.nan, 370], [-1.5, 300], [-2.2, 220]])

    def observe(x, level=None):
        return np.array([x[0], x[2] ** 2])

    def states(control):
        path = [control[:3]]
        for forcing in control[3:].reshape(-1, 3):
            path.append(SHORT(path[-1]) + (form != "strong") * error * forcing)
        return np.array(path)

    def residuals(control):
        misfit = np.nan_to_num((observe(states(control).T).T - values) / [0.5, 20])
        return np.concatenate([misfit.ravel(), (control[:3] - START) / 2, control[3:]])

    best = least_squares(residuals, np.append(START, np.zeros(12)), "3-point", method="trf", ftol=1e-14)
    system = numpy_system(
        SHORT,
        values,
        [0.5, 20],
        mean=START,
        covariance=DiagonalCovariance(2),
        model_error=DiagonalCovariance(error),
        jacobian="differences",
        observe=observe,
        observe_jacobian="differences",
    )
    estimate = four_d_var(system, form=form)
    assert estimate.converged
    assert 9 * estimate.chi_squared == pytest.approx(2 * best.cost)
    assert_allclose(estimate.means, states(best.x), atol=1e-4)


def test_weak_beats_strong_when_the_model_is_wrong():
    def pushed(state, level):
        return SHORT(state) + np.array([0.4, -0.4, 0.4])

    truth, system = twin(pushed, START, 40, 0.1, model=SHORT, jacobian="differences")
    system = system.having(model_error=DiagonalCovariance(0.4))
    strong, weak = (four_d_var(system, window=10, form=form) for form in ("strong", "state"))
    assert strong.converged
    assert weak.converged
    assert rmse(weak, truth) < rmse(strong, truth) / 2
    assert strong.warnings
    assert not weak.warnings


def test_cycled_methods_do_better_than_the_readings():
    truth, system = twin(SHORT, START, 60, variance=2, jacobian="differences")
    system = system.having(covariance=0.5 * np.eye(3))
    for estimate in three_d_var(system), four_d_var(system, window=5), kalman_filter(system, inflation=1.05):
        assert estimate.converged
        assert rmse(estimate, truth) < 0.9


def test_a_run_that_did_not_converge_says_so():
    system = twin(SHORT, START, 20, variance=2, jacobian="differences")[1]
    estimate = four_d_var(system, window=10, solver=Newton(max_iterations=1))
    assert not estimate.converged
    assert "converged=False" in repr(estimate)
    assert "Levels 0 to 10: not converged" in estimate.warnings[0]
