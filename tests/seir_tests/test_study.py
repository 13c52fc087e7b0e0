"""Forecasts and their scores, excess deaths, the blend and the risk."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import seir
from seir import thesis
from seir.forecasting import LEVELS
from seir.scoring import flat_baseline, interval_score

OUTBREAK = seir.synthetic_outbreak(np.full(84, 1.2))["cases"]


def test_a_forecast_holds_what_follows_in_each_form():
    ahead = seir.forecast(seir.fit(OUTBREAK[:56], 5e6))
    assert ahead.members.index.equals(OUTBREAK.index[56:71])
    hub = ahead.quantiles("here").pivot(index="output_type_id", columns="target_end_date", values="value")
    truth = OUTBREAK[56:70].resample("W").sum()
    assert hub.shape == (23, 2)
    assert truth.between(hub.loc[0.025], hub.loc[0.975]).all()
    low, mean, high = ahead.scenarios().iloc[-1]
    assert OUTBREAK[:56].sum() < low < mean < high
    assert mean == pytest.approx(OUTBREAK[:71].sum(), rel=0.15)


def test_an_outbreak_that_is_long_over_is_not_forecast_to_return():
    cases = pd.Series([5, 6, 7] + [0] * 400, pd.date_range("2024-01-01", periods=403))
    assert seir.forecast(seir.fit(cases, 1e5)).members.sum().quantile(0.75) == 0


def test_growth_is_carried_on_only_where_it_has_lasted():
    from seir.weekly.ahead import _persistence

    erratic = pd.Series(np.repeat(np.random.default_rng(0).lognormal(5, 0.3, 12), 7), OUTBREAK.index).round()
    assert _persistence(seir.fit(OUTBREAK, 5e6)) > 0.6
    assert _persistence(seir.fit(erratic, 5e6)) < 0.2


def test_the_score_is_brachers_sum_over_intervals():
    quantiles, truth = np.sort(np.random.default_rng(0).gamma(3, 20, 23)), 131.0
    alphas, lower, upper = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    scores = upper - lower + 2 / alphas * (np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0))
    assert interval_score(quantiles, truth) == pytest.approx(
        (abs(truth - quantiles[11]) / 2 + alphas @ scores / 2) / 11.5
    )


@pytest.mark.parametrize(
    ("missing", "level", "change"), [([], 420, 70), ([16], 420, 70), ([2, 40], 350, 140)]
)
def test_the_baseline_takes_no_missing_day_for_a_zero(missing, level, change):
    past = pd.Series(np.repeat([10.0, 20, 30, 40, 50, 60], 7))  # each week has 70 more than the one before
    past[missing] = np.nan
    assert flat_baseline(past, 1)[[0, 11, -1]] == pytest.approx([level - change, level, level + change])


def test_a_backtest_names_the_forecasts_that_have_no_baseline():
    gappy = OUTBREAK.drop(OUTBREAK.index[3:42:7])  # of the first eight weeks, the last two are whole
    with pytest.warns(UserWarning, match=f"baseline: week 2 after {OUTBREAK.index[55]:%Y-%m-%d}"):
        assert seir.backtest(gappy, 5e6, [OUTBREAK.index[55]])["horizon"].tolist() == [1]
    assert flat_baseline(OUTBREAK * np.nan, 1) is None
    assert flat_baseline(OUTBREAK[:3], 1) is None


def test_a_backtest_cannot_see_the_future():
    origin = OUTBREAK.index[55]
    honest, changed = (
        seir.backtest(s, 5e6, [origin]) for s in (OUTBREAK, OUTBREAK.where(OUTBREAK.index <= origin, 0))
    )
    assert honest["median"].equals(changed["median"])
    assert honest["fitted"].all()
    assert honest["truth"].tolist() == [OUTBREAK[56:63].sum(), OUTBREAK[63:70].sum()]


def test_a_backtest_does_not_pass_the_baseline_off_as_a_fit():
    with pytest.warns(UserWarning, match="No origin was fitted.*'smooth'"):
        seir.backtest(OUTBREAK, 5e6, [OUTBREAK.index[55]], method="smoth")
    with pytest.raises(seir.InputError, match="kind cannot be 'cumulative'"):
        seir.backtest(OUTBREAK.cumsum(), 5e6, [OUTBREAK.index[55]], kind="cumulative")


@pytest.mark.slow
def test_a_known_excess_is_found_and_its_interval_matches_simulation():
    from seir.mortality import _sarima

    dates = pd.date_range("2016-01-04", periods=7 * 228)
    deaths = pd.Series(
        np.random.default_rng(0).poisson(60 + 10 * np.cos(np.arange(len(dates)) * 2 * np.pi / 364)), dates
    )
    deaths.iloc[7 * 210 : 7 * 214] += 100
    excess = seir.excess_mortality(deaths, dates[7 * 208], order=(0, 1, 1))
    assert excess.converged
    assert excess.interval[0] < 2800 < excess.interval[1] < 3400
    assert excess.daily(deaths).sum() == pytest.approx(excess.total)
    past = excess.weeks["observed"][:208]
    fitted = _sarima(past, (0, 1, 1)).filter(
        _sarima(past, (0, 1, 1), simple_differencing=True).fit(disp=False).params
    )
    paths = fitted.simulate(20, anchor="end", repetitions=400, rng=np.random.default_rng(0))
    assert np.ptp(excess.interval) / 2 == pytest.approx(1.96 * paths.sum(axis=0).std(), rel=0.15)
    with pytest.raises(seir.InputError, match="three years"):
        seir.excess_mortality(deaths, dates[700])


@pytest.mark.slow
def test_the_order_with_the_least_aic_of_all_nine_is_chosen(ecuador):
    deaths = ecuador.weekly_deaths()["Guayas"]
    excess = seir.excess_mortality(deaths, "2020-02-03", "2021-07-23", kind="weekly")
    assert set(excess.aic) == {(p, 1, q) for p in range(3) for q in range(3)}
    assert excess.aic[excess.order] == min(excess.aic.values())
    assert excess.total == pytest.approx(23459, rel=0.02)


@pytest.mark.slow
def test_guayas_excess_deaths_from_the_weekly_table(ecuador, monkeypatch):
    # Each order costs two seconds, so CI tries two of them. The slow test above tries all nine.
    monkeypatch.setattr("seir.mortality._ORDERS", [(0, 1, 0), (1, 1, 2)])
    excess = seir.excess_mortality(
        ecuador.weekly_deaths()["Guayas"], "2020-02-03", "2021-07-23", kind="weekly"
    )
    assert excess.total == pytest.approx(23459, rel=0.02)
    assert len(excess.aic) == 2
    assert excess.aic[excess.order] == min(excess.aic.values())


def test_deaths_to_infections_and_back():
    link, deaths = seir.Fatality(0.0684), pd.Series([10.0, 20.0], pd.date_range("2020-04-16", periods=2))
    infections = link.infections(deaths)
    assert infections.loc["2020-04-01", "all"] == pytest.approx(10 / (0.6686 * 0.0684 + 0.3314 * 0.0024))
    pd.testing.assert_series_equal(
        link.deaths(infections["reported"], infections["all"] - infections["reported"]), deaths
    )


def test_what_rests_on_the_tests():
    tests = pd.Series(np.repeat([0.5, 2.0], 6), OUTBREAK.index[6::7])
    assert thesis.testing_variance(tests, OUTBREAK.index, 10).iloc[[41, 42]].tolist() == [800, 200]
    weight = thesis.cases_weight(tests, OUTBREAK.index, 1.25, 1.5)
    assert thesis.blend(0 * OUTBREAK + 1, 0 * OUTBREAK, weight).iloc[0] == pytest.approx(
        1 / (1 + np.exp(1.25))
    )
    fits = [thesis.fit_published(scale * OUTBREAK, 5e6) for scale in (1, 2)]
    assert thesis.robust_rt(*fits, tests)["rt"].tolist() == [*fits[1].rt["rt"][:6], *fits[0].rt["rt"][6:]]
    with pytest.raises(seir.InputError, match="week of 2024-01-01"):
        thesis.cases_weight(tests[1:], OUTBREAK.index, 1, 1)


def test_the_interval_band_holds_the_posteriors_median():
    fit = thesis.fit_published(OUTBREAK, 5e6)
    band = thesis.interval_rt(fit)
    assert fit.rt["rt_undepleted"].between(band["lower"], band["upper"]).all()


def test_table_5_2_hides_errors_that_cancel():
    errors = thesis.validation_errors(pd.Series(np.repeat([0.5, 1.5], 7)), pd.Series(np.ones(14)))
    assert errors == {"ratio": 1, "relative_error": 0.5}


def test_risk_levels_and_their_map(ecuador):
    falling = seir.synthetic_outbreak(np.full(35, 0.7))["cases"]
    fits = {
        "Cañar": seir.fit(falling, 5e6),
        "Napo": seir.fit(seir.synthetic_outbreak(np.full(35, 2.5))["cases"], 5e6),
    }
    levels = seir.Risk().table(fits)["level"]
    assert levels.tolist() == ["low", "extremely high"]
    axes = Figure().subplots()
    seir.risk_map(levels, ecuador.outlines(), axes, name="gn_name")
    [napo] = [patch for patch in axes.patches if to_hex(patch.get_facecolor()) == "#8f001c"]
    assert napo.get_path().contains_point((-77.81, -0.99))  # Tena, its capital
    with pytest.raises(seir.InputError, match="'Atlantis' matches 0"):
        seir.risk_map(pd.Series({"Atlantis": "low"}), ecuador.outlines(), axes)
