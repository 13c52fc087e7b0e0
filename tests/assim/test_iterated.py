"""Iterated filtering against least squares, and the ensemble filter's bounds and vectorised steps."""

import numpy as np
import pytest

from lowreg4dvar import assim
from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim import Box

LEVELS = np.arange(12)
READINGS = 0.7 * LEVELS + np.random.default_rng(0).normal(0, 2, len(LEVELS))
LEAST_SQUARES = LEVELS @ READINGS / (LEVELS @ LEVELS)
STEP = np.array([[1.0, 1.0], [0.0, 1.0]])  # a position, and its constant speed


def line(step=STEP, **options):
    return assim.numpy_system(
        step, READINGS[:, None], 2.0, mean=[0, 0], covariance=np.eye(2), observe=[[1.0, 0.0]], **options
    )


def far_off(random):
    return np.column_stack([np.zeros(200), random.normal(3, 0.15, 200)])


def test_the_passes_forget_a_wrong_first_guess_and_reach_least_squares():
    found = assim.iterated_filter(line(), far_off, [1], passes=40, cooling=0.98)
    assert abs(found.history[0, 0] - LEAST_SQUARES) > 1
    # The mean over the levels weighs early readings more than least squares does, within its error of 0.09.
    assert found.parameters[0] == pytest.approx(LEAST_SQUARES, abs=0.09)


def test_the_estimate_keeps_to_its_bounds():
    found = assim.iterated_filter(line(), far_off, [1], passes=20, bounds=Box([-np.inf, 2.0], np.inf))
    assert found.last.members[:, 1].min() >= 2
    assert found.parameters[0] == pytest.approx(2, abs=0.05)


def test_a_vectorised_step_gives_what_the_matrix_does():
    vectorised = line(lambda states, _: states @ STEP.T, vectorised=True)
    np.testing.assert_allclose(
        assim.ensemble_filter(vectorised, 10).means, assim.ensemble_filter(line(), 10).means, atol=1e-12
    )


def test_a_vectorised_step_must_return_every_row():
    with pytest.raises(InputError, match="a row for each"):
        assim.ensemble_filter(line(lambda states, _: states[0], vectorised=True), 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": [2]}, "indices of the state"),
        ({"parameters": []}, "indices of the state"),
        ({"parameters": [0]}, "some spread"),
        ({"cooling": 1.5}, "cooling"),
        ({"passes": 0}, "passes"),
        ({"draw": lambda _: np.zeros((5, 3))}, "rows of 2"),
        ({"bounds": Box(np.zeros(3), 1.0)}, "bounds must be a Box"),
    ],
)
def test_slips_in_a_call_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        assim.iterated_filter(line(), **{"draw": far_off, "parameters": [1]} | changes)
