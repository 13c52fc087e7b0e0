"""Weights that are chosen, against the dense marginal likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from gaussian_twin import POINTS, SIGMA, TIMES, rows, twin
from scipy.optimize import minimize

import lowreg4dvar as lr
from lowreg4dvar import (
    L2,
    InputError,
    Matern,
    Readings,
    assimilate,
    cost_function,
)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("covariance", "given", "noise"),
    [
        ("l2", L2("auto"), 1),
        ("matern", Matern("auto", "auto"), 1),
        ("matern", Matern("auto", 0.4), 50),
        ("l2", L2(0.2), 0.1),
    ],
    ids=str,
)
def test_auto_finds_the_dense_likelihood_s_maximum(covariance, given, noise):
    """The sigma that the readings state is ``noise`` times too large."""
    case = twin(covariance)
    forward = case.dense.predict(0 * case.prior[0], *rows(POINTS, TIMES))[1]
    values = case.values.ravel()
    readings = Readings.from_arrays(POINTS, TIMES, case.values, noise * SIGMA)
    analysis = assimilate(case.model, readings, given, noise="given" if noise == 1 else "auto")

    def deviance(logarithms):
        weights = {"noise": 1.0} | vars(given) | dict(zip(analysis.chosen, np.exp(logarithms), strict=True))
        prior = getattr(case.dense, covariance)(
            *(weights[name] for name in ("sigma", "length") if name in weights)
        )
        spread = forward @ np.linalg.solve(prior, forward.T) + (
            weights["noise"] * noise * SIGMA
        ) ** 2 * np.eye(len(values))
        return values @ np.linalg.solve(spread, values) + np.linalg.slogdet(spread)[1]

    chosen = np.log(list(analysis.chosen.values()))
    assert deviance(chosen) - minimize(deviance, chosen, method="Nelder-Mead", tol=1e-2).fun < 0.3
    again = Readings.from_arrays(POINTS, TIMES, case.values, noise * SIGMA * analysis.chosen.get("noise", 1))
    fixed = replace(given, **{name: value for name, value in analysis.chosen.items() if name != "noise"})
    assert assimilate(case.model, again, fixed).cost == pytest.approx(analysis.cost, rel=1e-8)
    assert analysis.converged
    assert not analysis.warnings
    assert "marginal likelihood" in analysis.notes[-1]


def test_auto_on_a_semilinear_model_settles_near_the_true_weights():
    case = twin("matern", 12, 2)
    analysis = assimilate(case.model, case.readings, Matern("auto", 0.4), noise="auto")
    assert analysis.chosen == pytest.approx({"sigma": 1.0, "noise": 1.0}, rel=0.3)
    assert not analysis.warnings


def test_what_auto_cannot_do():
    case = twin("l2")
    with pytest.raises(InputError, match="measure = 'counting'"):
        assimilate(case.model, case.readings, L2("auto"), measure="lebesgue")
    with pytest.raises(InputError, match=r"analysis\.chosen"):
        cost_function(case.model, case.readings, L2("auto"))
    with pytest.raises(InputError, match="nothing to go by"):
        assimilate(case.model, Readings.from_arrays([[0, 0.5]], [0.1], [[1.0]], 1), L2("auto"))
    quiet = assimilate(case.model, Readings.from_arrays(POINTS, TIMES, 0 * case.values, SIGMA), L2("auto"))
    assert quiet.converged
    assert "do not differ from the background" in quiet.warnings[0]


def test_the_three_rules_for_sigma():
    case = twin("l2")
    sigmas = assimilate(case.model, case.readings, L2(0.3)).posterior.sigmas()
    assert sigmas["likelihood"] == pytest.approx(
        assimilate(case.model, case.readings, L2("auto")).chosen["sigma"], rel=0.05
    )
    assert 2 * assimilate(case.model, case.readings, L2(sigmas["discrepancy"])).misfit == pytest.approx(
        case.values.size, rel=0.03
    )
    near = [assimilate(case.model, case.readings, L2(sigmas["l_curve"] * 1.2**k)) for k in range(-3, 4)]
    curve = np.log([[a.misfit for a in near], [a.background * 1.44**k for k, a in enumerate(near)]])
    slopes = (curve[:, 2:] - curve[:, :-2]) / 2
    bends = np.diff(curve, 2)
    assert abs(np.argmax((slopes[1] * bends[0] - slopes[0] * bends[1]) / np.hypot(*slopes) ** 3) - 2) <= 1


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("sigma", [0.2, "auto"])
def test_auto_does_not_depend_on_the_unit(unit, sigma):
    case = twin("l2")

    def chosen(unit):
        readings = Readings.from_arrays(POINTS, TIMES, unit * case.values, 1.0)
        analysis = assimilate(
            case.model, readings, L2(sigma if sigma == "auto" else unit * sigma), noise="auto"
        )
        assert not analysis.warnings
        return {name: value / unit for name, value in analysis.chosen.items()}

    assert chosen(unit) == pytest.approx(chosen(1.0), rel=0.06)


def test_a_length_that_ends_at_the_limit_of_its_search_gets_a_warning():
    rod = lr.grid_mesh([0, 1], [10])
    model = lr.ParabolicModel(rod, diffusivity=0.01, times=lr.TimeGrid(1.0, 4), boundary=[lr.Flux(0)])
    level = Readings.from_arrays([0.1, 0.4, 0.6, 0.9], [0.0, 1.0], np.ones((2, 4)), 0.01)
    analysis = assimilate(model, level, Matern(1.0, "auto"))
    assert analysis.chosen == {"length": 4.0}
    assert any("length ended at its upper limit" in warning for warning in analysis.warnings)
