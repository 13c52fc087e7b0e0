"""Bad input to the stepwise methods gets one error that names the remedy."""

import numpy as np
import pytest
from scipy import sparse

from lowreg4dvar import InputError
from lowreg4dvar.assim import (
    DiagonalCovariance,
    OperatorCovariance,
    ensemble_filter,
    forecast_differences,
    four_d_var,
    kalman_filter,
    numpy_system,
    sample_covariance,
    three_d_var,
)
from lowreg4dvar.optim import BFGS

UNIT = np.eye(2)


def system(**changes):
    given = {"step": UNIT, "values": np.ones((4, 2)), "sigma": 1, "mean": [1, 2], "covariance": UNIT}
    return numpy_system(**given | changes)


def large():
    size = 4001
    covariance = DiagonalCovariance(1)
    return numpy_system(
        sparse.eye_array(size), np.ones((2, size)), 1, mean=np.ones(size), covariance=covariance
    )


def exploding():
    return system(step=lambda x, level: np.exp(400 * x), jacobian="differences")


CASES = {
    "a row for each level": lambda: system(values=[1, 2]),
    "at least one reading": lambda: system(values=np.full((3, 2), np.nan)),
    "Say what is read": lambda: system(values=np.ones((3, 1))),
    "one for each sensor": lambda: system(sigma=[1, 2, 3]),
    "sigma must be a number above 0": lambda: system(sigma=[1, 0]),
    "mean must be a vector": lambda: system(mean=[[1, 2]]),
    "a 2 × 2 matrix": lambda: system(covariance=0.5),
    "symmetric": lambda: system(covariance=[[1, 0.5], [0, 1]]),
    "negative eigenvalue": lambda: system(model_error=[[1, 2], [2, 1]]),
    "Check its size": lambda: system(covariance=DiagonalCovariance([1, 2, 3])),
    "step must be a matrix of the shape": lambda: system(step=np.eye(3)),
    "its own Jacobian": lambda: system(jacobian="differences"),
    "go together. Give both": lambda: system(observe=UNIT, positions=[0, 1]),
    "Did you mean 'covariance'": lambda: system().having(covariances=UNIT),
    "must return a vector of 2": lambda: ensemble_filter(system(step=lambda x, level: x[0]), 3),
    "Give jacobian": lambda: kalman_filter(system(step=lambda x, level: x)),
    "Give observe_jacobian": lambda: three_d_var(system(observe=lambda x, level: x)),
    "limited to 4,000 unknowns": lambda: kalman_filter(large()),
    "at least 1, such as 1.02": lambda: kalman_filter(system(), inflation=0.02),
    "members must be a whole number": lambda: ensemble_filter(system(), 1),
    "two or more rows of 2": lambda: ensemble_filter(system(), np.ones((2, 5))),
    "needs a system with positions": lambda: ensemble_filter(system(), 3, localisation=1),
    "with a model_error": lambda: four_d_var(system(), form="state"),
    "window must be": lambda: four_d_var(system(), window=0),
    "must be a Newton": lambda: four_d_var(system(), solver=BFGS()),
    "model_error is singular": lambda: four_d_var(system(model_error=np.ones((2, 2)))),
    "no variance is zero": lambda: three_d_var(system(covariance=DiagonalCovariance([1, 0]))),
    "does not undo": lambda: three_d_var(system(covariance=OperatorCovariance(*[lambda x: 2 * x] * 3))),
    "cannot span": lambda: sample_covariance(UNIT),
    "static and share": lambda: sample_covariance(UNIT, static=UNIT),
    "only 3 steps": lambda: forecast_differences(kalman_filter(system()), 1, 3),
    "Kalman filter broke down: the state after step 1": lambda: kalman_filter(exploding()),
    "ensemble filter broke down": lambda: ensemble_filter(exploding(), 3),
    "3D-VAR broke down": lambda: three_d_var(exploding()),
    "4D-VAR broke down": lambda: four_d_var(exploding()),
}


@pytest.mark.parametrize("message", CASES)
def test_it_is_refused(message):
    with pytest.raises(InputError, match=message):
        CASES[message]()


def test_the_filters_take_a_singular_model_error():
    estimate = kalman_filter(system(values=[[1, 2], [np.nan] * 2], model_error=np.diag([0, 1])))
    assert estimate.sd[-1] ** 2 == pytest.approx([0.5, 1.5])


def test_readings_that_say_nothing_leave_the_background():
    for method in three_d_var, four_d_var:
        estimate = method(system(observe=0 * UNIT))
        assert estimate.converged
        assert estimate.state() == pytest.approx([1, 2])
