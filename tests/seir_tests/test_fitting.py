"""Weekly fits: derivatives, optima, the posterior, and Rt on synthetic outbreaks."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import seir
from lowreg4dvar.optim import Box, taylor_test
from seir.posterior import Gaussian, sample
from seir.weekly.window import WeekCost

DAYS = np.arange(140)
CURVES = {
    "waves": 1.15 + 0.4 * np.sin(DAYS / 16),
    "steps": np.select([DAYS < 35, DAYS < 70, DAYS < 105], [1.7, 0.8, 1.3], 0.9),
    "burnout": np.full(140, 1.8),
}
KNOWN = seir.SEIR.having(latent=3, infectious=4)
OUTBREAK = seir.synthetic_outbreak(CURVES["waves"])
SETTINGS = {
    "default": {},
    "euler": {"scheme": "euler"},
    "published": {"model": seir.SEIUR, "cycling": seir.Published(), "scheme": "euler"},
    "gaussian": {"model": seir.SEIUR.having(observed="Ir"), "cycling": seir.Published(), "variance": 900.0},
}


def costs(name):
    fit = seir.fit(OUTBREAK["cases"][:42], 5e6, **SETTINGS[name])
    return [WeekCost(fit._control, 5e6, week.data, week.background) for week in fit._weeks]


@pytest.mark.parametrize("name", SETTINGS)
def test_taylor_orders(name):
    cost = costs(name)[2]
    spread = np.sqrt(cost.background.covariance.diagonal())
    test = taylor_test(cost, cost.background.mean, spread * np.random.default_rng(0).normal(size=len(spread)))
    assert (test.gradient_order, test.hessian_order) == pytest.approx((2, 3), abs=0.1)


@pytest.mark.parametrize("name", SETTINGS)
def test_optima_match_lbfgsb(name):
    for cost in costs(name):
        ours, scale = cost.solve(cost.background.mean), np.sqrt(cost.background.covariance.diagonal())
        theirs = optimize.minimize(
            lambda z, cost=cost, scale=scale: (cost(z * scale).value, cost(z * scale).derivative * scale),
            cost.background.mean / scale,
            jac=True,
            bounds=np.column_stack([cost.box.lower, cost.box.upper]) / scale[:, None],
            options={"ftol": 0, "gtol": 1e-9},
        )
        assert ours.converged
        assert ours.value == pytest.approx(theirs.fun, rel=1e-8)
        np.testing.assert_allclose(ours.x / scale, theirs.x, atol=1e-4)


def test_the_misfit_is_the_negative_binomial_likelihood():
    cost = costs("euler")[3]
    counts, shape = cost.data[:, 7], cost.data[0, 8]

    def ours_and_scipy(x):
        [state], [values] = cost.control.unpack(x[None], 5e6)
        run = seir.simulate(
            seir.SEIR,
            dict(zip("SEIR", state, strict=True)),
            7,
            scheme="euler",
            **dict(zip(seir.SEIR.parameters, values, strict=True)),
        )
        return np.array(
            [
                cost.part(cost.control.misfit, x)[0],
                -stats.nbinom.logpmf(counts, shape, shape / (shape + run["E->I"] + 0.01)).sum(),
            ]
        )

    ours, theirs = ours_and_scipy(cost.background.mean + 0.3) - ours_and_scipy(cost.background.mean)
    assert ours == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize("centre", [0.5, -3.0, -30.0])
def test_the_posterior_respects_the_bounds(centre):
    """The first entry is a truncated normal, and the second follows it by regression."""
    gaussian = Gaussian(np.array([centre, 0.0]), np.array([[1, 0.5], [0.5, 1.0]]))
    draws = sample(
        gaussian, Box(np.array([0, -np.inf]), np.array([2, np.inf])), 4000, np.random.default_rng(0)
    )
    expected = stats.truncnorm(-centre, 2 - centre, centre)
    assert stats.kstest(draws[:, 0], expected.cdf).pvalue > 0.01
    assert draws[:, 1].mean() == pytest.approx(0.5 * (expected.mean() - centre), abs=0.06)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("dispersion", [pytest.param(0.02, marks=pytest.mark.slow), 0.15])
@pytest.mark.slow
def test_rt_of_synthetic_outbreaks(curve, dispersion):
    tables = []
    for seed in range(3):
        outbreak = seir.synthetic_outbreak(CURVES[curve], dispersion=dispersion, seed=seed)
        fit = seir.fit(outbreak["cases"], 5e6, model=KNOWN)
        assert fit.converged
        assert (fit.weeks["curvature"] > 0).all()
        assert fit.dispersion == pytest.approx(dispersion, rel=0.6)
        tables.append(fit.rt.assign(true=outbreak["rt"]))
    table = pd.concat(tables)
    error, covered = (
        (table["rt"] - table["true"]).abs().mean(),
        table["true"].between(table["lower"], table["upper"]).mean(),
    )
    print(f"error {error:.3f}, coverage {covered:.2f}")
    assert error < 0.15
    assert covered >= 0.85


@pytest.mark.slow
def test_daily_cumulative_and_weekly_counts_agree():
    cases = OUTBREAK["cases"]
    daily = seir.fit(cases[7:], 5e6, model=KNOWN).rt
    assert seir.fit(cases.cumsum()[6:], 5e6, model=KNOWN, kind="cumulative").rt.equals(daily)
    weekly = seir.fit(cases[7:].resample("W").sum(), 5e6, model=KNOWN, kind="weekly").rt
    assert (weekly["rt"] - daily["rt"]).abs().mean() < 0.08


def test_a_lag_moves_the_dates_alone():
    prompt, late = (seir.fit(OUTBREAK["cases"][:35], 5e6, lag=lag) for lag in (0, 5))
    assert late.rt.shift(5, freq="D").equals(prompt.rt)
    assert seir.forecast(late).members.equals(seir.forecast(prompt).members)


def test_missing_is_not_zero_and_its_weeks_are_flagged():
    cases = OUTBREAK["cases"].drop(OUTBREAK.index[63:84])
    rt = seir.fit(cases, 5e6, model=KNOWN).rt
    assert np.flatnonzero(~rt["informed"]).tolist() == [9, 10, 11]
    assert OUTBREAK["rt"][rt.index].between(rt["lower"], rt["upper"]).all()


def test_cases_alone_do_not_inform_the_periods():
    learned = seir.fit(OUTBREAK["cases"], 5e6).parameters["learned"].unstack().median()
    assert learned["latent"] < 0.2 < learned["transmission"]


@pytest.mark.slow
def test_one_regions_failure_does_not_lose_the_others():
    counts = pd.DataFrame({"a": OUTBREAK["cases"], "silent": 0, "b": OUTBREAK["cases"] // 3, "unknown": 1})[
        :35
    ]
    outcome = seir.fit_regions(counts, {"a": 5e6, "silent": 1e5, "b": 1e6}, jobs=2)
    assert list(outcome.fits) == ["a", "b"]
    assert outcome.fits["b"].rt.equals(seir.fit(counts["b"], 1e6).rt)
    assert "no case" in outcome.failures["silent"]
    assert "population" in outcome.failures["unknown"]


@pytest.mark.parametrize("fit", [seir.fit, pytest.param(seir.thesis.fit_published, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_every_week_of_a_large_and_a_small_province_converges(ecuador, fit):
    """The benchmark ``weekly`` runs all 24."""
    counts = ecuador.cases()
    weeks = pd.concat(
        fit(counts.frame[name][:"2021-09-02"], counts.populations[name]).weeks
        for name in ("Guayas", "Galápagos")
    )
    assert len(counts.populations) == 24
    assert len(weeks) > 150
    assert weeks["stationarity"].max() <= 1e-4
    assert weeks["curvature"].min() > 0


def test_running_totals_are_noticed_unless_the_kind_is_given(recwarn):
    totals = OUTBREAK["cases"][:14].cumsum()
    seir.fit(totals, 5e6, kind="daily"), seir.fit(OUTBREAK["cases"][:14], 5e6)
    assert not recwarn
    with pytest.warns(UserWarning, match="'cases' never falls.*kind='cumulative'"):
        seir.fit(totals, 5e6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seir.fit(OUTBREAK, 5e6), "choose a column"),
        (lambda: seir.fit(OUTBREAK["cases"], 5e6, lag=1.5), "lag must be a whole number"),
        (lambda: seir.simulate(seir.SIR, {"S": 99, "I": 1}, 5, transmission=[1, 2]), "each of 5 days"),
        (lambda: seir.synthetic_outbreak(1.2), "a value for each day"),
    ],
)
def test_slips_in_a_call_are_named(call, message):
    with pytest.raises(seir.InputError, match=message):
        call()
