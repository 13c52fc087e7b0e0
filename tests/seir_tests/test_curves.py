"""Parameters as curves in time, against quadrature, SciPy's integrator and its optimiser."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import seir
from lowreg4dvar.optim import BFGS
from seir.smooth.knots import Knots

DATES = pd.date_range("2024-01-01", periods=60)
SIR = seir.SIR.having(infectious=5)
KNOTS = np.arange(0, 61, 15)
TRUE = np.array([0.4, 0.35, 0.1, 0.15, 0.3])


def infections(values):
    def slopes(t, y):
        new = np.interp(t, KNOTS, values) * y[0] * y[1] / 1e5
        return -new, new - y[1] / 5

    run = solve_ivp(
        slopes, (0, 60), [1e5 - 100, 100], t_eval=np.arange(61), rtol=1e-10, atol=1e-8, max_step=1
    )
    return pd.Series(-np.diff(run.y[0]), DATES)


CLEAN = infections(TRUE)
NOISY = CLEAN + 10 * np.random.default_rng(0).standard_normal(60)


def fit(series=NOISY, model=SIR, **options):
    return seir.fit_curves(
        series, 1e5, model, **({"initial": {"I": 100}, "sigma": 10, "spacing": 2} | options)
    )


def estimate(result, name="transmission"):
    return result.curves[name]["estimate"].to_numpy()


def at_noon(values):
    return np.interp(np.arange(60) + 0.5, KNOTS, values)


def test_the_norms_are_exact_for_a_line():
    knots = Knots.every(4, 10)
    assert knots.days.tolist() == [0, 2, 6, 10]
    assert knots.days @ knots.mass() @ knots.days == pytest.approx(1000 / 3)
    assert knots.days @ knots.stiffness() @ knots.days == pytest.approx(10)


def test_the_minimiser_is_scipys_with_an_active_bound():
    fine = (np.arange(6000) + 0.5) / 100
    weight = 300.0

    def residuals(values):
        slope = np.diff(values) / np.sqrt(15)
        level = np.interp(fine, KNOTS, values - 0.4) * 0.1 / 20
        return np.concatenate([(infections(values) - NOISY) / 10, np.sqrt(weight) * np.append(slope, level)])

    theirs = least_squares(residuals, TRUE + 0.03, bounds=(0.125, 4), diff_step=1e-6).x
    bounded = SIR.having(transmission=seir.Parameter(0.125, 4, value=0.4))
    ours = fit(model=bounded, weight=weight, spacing=15, length=20)
    assert ours.converged
    assert theirs[2] == pytest.approx(0.125)
    assert estimate(ours) == pytest.approx(at_noon(theirs), abs=2e-4)


def test_bfgs_in_the_h1_product_does_not_feel_the_knots():
    coarse, fine = (fit(weight=1e4, spacing=days, solver=BFGS(1e-5)) for days in (4, 1))
    assert coarse.converged
    assert fine.converged
    assert fine.iterations < 1.5 * coarse.iterations
    assert estimate(fine) == pytest.approx(estimate(fit(weight=1e4, spacing=1)), abs=2e-4)


@pytest.mark.parametrize("rule", ["evidence", "discrepancy", "l-curve"])
def test_each_rule_beats_a_weight_far_to_either_side(rule):
    chosen = fit(weight=rule)
    errors = [
        np.abs(estimate(result) - at_noon(TRUE)).mean()
        for result in (chosen, fit(weight=chosen.weight / 1e3), fit(weight=chosen.weight * 1e3))
    ]
    assert chosen.converged
    assert errors[0] < min(0.015, *errors[1:])
    if rule == "discrepancy":
        assert np.sqrt(((chosen.states["fitted"] - NOISY) ** 2).mean()) == pytest.approx(10, rel=0.01)


def test_the_noise_and_the_outbreaks_size_are_estimated():
    result = fit(sigma=None, initial=None)
    assert result.converged
    assert result.sigma == pytest.approx((NOISY - CLEAN).std(), rel=0.15)
    assert result.states["I"].iloc[0] == pytest.approx(122, rel=0.3)


def test_another_parameter_varies_and_a_compartment_is_observed():
    model = SIR.having(transmission=0.25, infectious=seir.Parameter(2, 10), observed="I")
    period = np.linspace(7, 3, 60)
    run = seir.simulate(model, {"S": 1e5 - 100, "I": 100}, 60, infectious=period)
    result = fit(run["I"].set_axis(DATES), model, varying="infectious", sigma=0.1)
    assert estimate(result, "infectious") == pytest.approx(period, rel=0.01)


def test_the_nine_compartments_keep_their_people_and_have_the_closed_form_r0():
    rates = {"admission": 0.05, "death": 0.2, "transmission": 0.3}
    run = seir.simulate(
        seir.SEVERITY, {"S": 1e6, "Im": 1e-3}, 40, vaccination=np.repeat([0, 0.01], 20), **rates
    )
    mild = 1 / 14 + 0.05
    severe = 1 / 12 + 0.4
    critical = 1 / 9 + 0.2
    r0 = 0.3 * (0.17 * 0.58 * 14 + 0.83 / mild * (1 + 0.05 / severe * (0.1 + 0.01 * 0.4 / critical)))
    assert run["rt"][0] == pytest.approx(r0)
    assert run["V"][19] == 0
    assert run["V"][39] == pytest.approx(1e6 * (1 - np.exp(-0.2)))
    assert run[list(seir.SEVERITY.compartments)].sum(axis=1).to_numpy() == pytest.approx(1e6)
    with pytest.raises(seir.InputError, match="latent"):
        seir.simulate(seir.SEVERITY, {"S": 1e6}, 3, latent=0)


def test_the_rates_from_data_undo_their_delays():
    cases = pd.Series(100 * 1.1 ** np.arange(60), DATES)
    admissions = 0.05 * cases.shift(1, freq="D")
    rates = seir.severity_rates(cases, admissions, 0.4 * 0.3 * admissions.shift(11, freq="D"))
    assert rates[["admission", "death"]].iloc[20:50].to_numpy() == pytest.approx(
        np.tile([0.05, 0.3], (30, 1))
    )
    assert rates["filled"].tolist() == [True] * 12 + [False] * 48
    assert rates.notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"weight": "discrepancy", "sigma": None}, "Give sigma"),
        ({"weight": "discrepancy", "sigma": 0.1, "spacing": 15}, "Raise sigma"),
        ({"weight": "l-kurve"}, "l-curve"),
        ({"varying": "infectious"}, "fixed"),
        ({"given": {"infectious": pd.Series(5.0, DATES[1:])}}, "2024-01-01"),
        ({"initial": {"I": 2e5}}, "population"),
        ({"spacing": 0}, "spacing"),
    ],
)
def test_bad_input_is_named(options, named):
    with pytest.raises(seir.InputError, match=named):
        fit(**options)
