"""The methods of ``lowreg4dvar.assim`` on compartmental models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import seir
from lowreg4dvar.assim import ensemble_filter, four_d_var, kalman_filter, three_d_var
from lowreg4dvar.assim.stepwise.span import Span
from lowreg4dvar.optim import taylor_test

MODEL = seir.SEIR.having(latent=3, infectious=4)
INITIAL = {"S": 5e6, "E": 100, "I": 200, "R": 1}
OUTBREAK = seir.synthetic_outbreak(np.interp(range(70), [25, 45], [1.8, 0.8]), dispersion=0.01)


@pytest.mark.parametrize("observed", ["E->Ir", "Ir"])
def test_the_system_is_the_model_and_its_derivative_is_exact(observed):
    model, initial = seir.SEIUR.having(observed=observed), {"S": 1e5, "E": 90, "Ir": 40, "Iu": 60, "R": 5}
    run = seir.simulate(model, initial, 10)
    system = seir.compartment_system(model, run[observed], initial)
    estimate = kalman_filter(system)
    assert estimate.chi_squared < 1e-20
    assert_allclose(estimate.state()[list(initial)], run.iloc[-1][list(initial)], rtol=1e-10)
    assert estimate.state(9)["rt"] == pytest.approx(run["rt"].iloc[-1])
    loose = system.having(model_error=np.eye(system.mean.size))
    cost = Span(loose, 0, 10, range(10), weak=True).problem(system.mean).cost
    point, direction = 0.05 * np.random.default_rng(0).normal(size=(2, cost.mean.size))
    assert taylor_test(cost, cost.mean + point, direction, hessian=False).gradient_order > 1.95


@pytest.mark.parametrize(
    ("method", "bound"),
    [
        (kalman_filter, 0.2),
        (lambda system: ensemble_filter(system, 40), 0.2),
        (four_d_var, 0.08),
        (lambda system: four_d_var(system, form="state"), 0.08),
        (lambda system: four_d_var(system, form="strong", window=14), 0.2),
    ],
    ids=["extended", "ensemble", "forcing", "state", "cycled"],
)
def test_rt_is_found(method, bound):
    system = seir.compartment_system(MODEL, OUTBREAK["cases"], INITIAL, dispersion=0.01)
    estimate = method(system)
    rt = np.array([estimate.state(day)["rt"] for day in range(70)])
    assert estimate.converged
    assert not estimate.warnings
    assert (system.times[:70] == OUTBREAK.index).all()
    assert abs(rt - OUTBREAK["rt"])[10:].mean() < bound
    assert estimate.state()[list(INITIAL)].sum() == pytest.approx(sum(INITIAL.values()))


def test_3d_var_follows_the_counts_over_a_gap():
    counts = OUTBREAK["cases"][:20].where(np.arange(20) != 7)
    estimate = three_d_var(seir.compartment_system(MODEL, counts, INITIAL, spread=0.3))
    assert estimate.converged
    assert estimate.state(19)["E"] / 3 == pytest.approx(counts.iloc[19], rel=0.25)
    assert (estimate.means[7] == estimate.forecasts[7]).all()


@pytest.mark.parametrize(
    ("counts", "initial", "message"),
    [
        (OUTBREAK["cases"][::7], INITIAL, "a row for each day"),
        ([3, -1], INITIAL, "day 1 is -1"),
        (OUTBREAK, INITIAL, "one series"),
        ([3, 4], {"S": 100, "I": 1}, "some people in E"),
    ],
)
def test_bad_input_is_refused(counts, initial, message):
    with pytest.raises(seir.InputError, match=message):
        seir.compartment_system(MODEL, counts, initial)
