"""Parameters with the initial state, on a NumPy model and on an epidemic."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import seir
from lowreg4dvar import InputError
from lowreg4dvar.assim import Unknown, fit_parameters, four_d_var, numpy_system


def pendulum(state, gravity, friction):
    angle, speed = state
    speed = speed - 0.1 * (gravity * np.sin(angle) + friction * speed)
    return np.array([angle + 0.1 * speed, speed])


def swing(state, *parameters):
    states = [np.asarray(state)]
    for _ in range(25):
        states.append(pendulum(states[-1], *parameters))
    return np.array(states)


VALUES = swing([1.0, 0.0], 4.0, 0.3) + 0.05 * np.random.default_rng(0).normal(size=(26, 2))


def build(gravity, friction, mean=(0.8, 0.1)):
    step = lambda state, _: pendulum(state, gravity, friction)  # noqa: E731
    return numpy_system(step, VALUES, 0.05, mean=mean, covariance=0.25 * np.eye(2), jacobian="differences")


@pytest.mark.parametrize("most", [np.inf, 0.2])
def test_against_scipy_s_least_squares(most):
    def residuals(z):
        misfit = swing([0.8, 0.1] + z[:2] / 2, 3 * 1.5 ** z[2], 0.1 + 0.2 * z[3]) - VALUES
        return np.append(misfit / 0.05, z)

    bounds = -np.inf, [np.inf, np.inf, np.inf, (most - 0.1) / 0.2]
    best = least_squares(residuals, np.zeros(4), "3-point", bounds, xtol=1e-14, ftol=1e-14)
    fit = fit_parameters(
        build, {"gravity": Unknown(3, factor=1.5), "friction": Unknown(0.1, 0.2, upper=most)}
    )
    gravity = 3 * 1.5 ** best.x[2]
    spread = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert fit.converged
    assert ("at its limit" in " ".join(fit.warnings)) == (most == 0.2)
    assert fit.parameters["estimate"].tolist() == pytest.approx([gravity, 0.1 + 0.2 * best.x[3]], rel=1e-5)
    assert fit.parameters["sd"].tolist() == pytest.approx(spread[2:] * [gravity * np.log(1.5), 0.2], rel=1e-3)
    assert fit.initial_state == pytest.approx([0.8, 0.1] + best.x[:2] / 2, abs=1e-5)
    assert four_d_var(fit.system).means[0] == pytest.approx(fit.initial_state, abs=1e-5)


def test_an_epidemic_s_period_moves_toward_the_truth():
    outbreak = seir.synthetic_outbreak(np.full(25, 2.0))

    def epidemic(infectious):
        model = seir.SEIR.having(latent=3, infectious=infectious, transmission=0.5)
        return seir.compartment_system(model, outbreak["cases"], {"S": 5e6, "E": 100, "I": 100, "R": 1})

    fit = fit_parameters(epidemic, {"infectious": Unknown(6, factor=1.5)})
    assert fit.converged
    assert fit.parameters.loc["infectious", "estimate"] == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Unknown(1), "either sigma, or factor"),
        (lambda: Unknown(0, factor=2), "cannot move a mean of 0"),
        (lambda: Unknown(1, factor=0.5), "factor must be a number above 1"),
        (lambda: Unknown(1, 1, lower=None), "must be numbers"),
        (lambda: Unknown(1, 1, lower=2), "between lower and upper"),
        (lambda: fit_parameters(build, {"gravity": 3}), "an Unknown for each name"),
        (
            lambda: fit_parameters(lambda a: build(4, 0.3, (a, 0)), {"a": Unknown(1, 1)}),
            "changes the system's mean",
        ),
        (
            lambda: fit_parameters(
                lambda a: build(a, 0.3).having(covariance=a * np.eye(2)), {"a": Unknown(3, 1)}
            ),
            "changes the system's mean, covariance",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
