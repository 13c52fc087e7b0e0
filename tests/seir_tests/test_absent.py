"""Days without a count, and zeros at the end of an outbreak. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest

import seir
from seir.reporting.absent import infer_absent
from seir.reports import as_reports

DAYS = pd.date_range("2023-03-01", periods=210, name="date")
MEANS = pd.Series(400 * np.exp(0.6 * np.sin(np.arange(210) / 45)), DAYS, name="cases")
RANDOM = np.random.default_rng(0)
DAILY = pd.Series(RANDOM.poisson(MEANS * RANDOM.gamma(50, 0.02, 210)), DAYS, name="cases")
SPARSE = pd.Series(RANDOM.poisson(0.4, 210), DAYS, name="cases")
FLAGS = "--population 3e7 --latent 3 --infectious 4"
CALENDARS = {
    "daily, then weekly": DAYS[:140].append(DAYS[146::7]),
    "Tuesdays and Fridays": DAYS[DAYS.day_of_week.isin([1, 4])],
    "working days": DAYS[DAYS.day_of_week < 5],
    "monthly": DAYS[DAYS.is_month_end],
}


def summed(dates):
    totals = DAILY.cumsum()[dates]
    return totals.diff().fillna(totals).astype(int)


@pytest.mark.parametrize("calendar", list(CALENDARS)[:3])
def test_sums_over_several_days_are_recognised(run_on, calendar):
    result = run_on(summed(CALENDARS[calendar]), f"forecast {FLAGS} --days 7")
    assert "have their cases in the next report" in result.summary["notes"][0]
    assert result.tables["forecast"]["median"].mean() == pytest.approx(MEANS.iloc[-1], rel=0.15)


@pytest.mark.parametrize("method", ["smooth", "weekly"])
def test_monthly_sums_are_asked_about_and_one_option_settles_it(run_on, method):
    monthly = summed(CALENDARS["monthly"])
    for kind in ("auto", "weekly"):
        with pytest.raises(seir.InputError, match="--absent next"):
            run_on(monthly, f"fit {FLAGS} --kind {kind}")
    result = run_on(monthly, f"fit {FLAGS} --absent next --method {method}")
    fitted = result.tables["fit"].set_index("date")["fitted"]
    assert fitted.iloc[-62:].sum() == pytest.approx(monthly.iloc[-2:].sum(), rel=0.05)
    assert "unknown number of days" in result.tables["corrections"]["rule"][0]


def test_monthly_sums_between_zeros_are_pooled():
    frame = as_reports(summed(CALENDARS["monthly"]).reindex(DAYS[:184], fill_value=0)).frame
    assert frame["days"].tolist() == [30, 31, 30, 31, 31]


def test_a_list_that_leaves_out_its_zeros_gets_them_back(run_on):
    result = run_on(SPARSE[SPARSE > 0], f"fit {FLAGS} --method smooth")
    assert "had no case" in result.summary["notes"][0]
    assert result.tables["fit"]["fitted"].mean() == pytest.approx(SPARSE.mean(), rel=0.1)


def test_gaps_stay_gaps():
    assert infer_absent(DAILY[CALENDARS["working days"]]) == "missing"
    assert infer_absent(DAILY.drop(DAYS[50:70])) == "missing"
    assert infer_absent(DAILY.mask(DAYS.day == 9)) == "missing"
    assert infer_absent(SPARSE.mask(SPARSE == 0)) == "missing"  # a blank cell says that it is unknown


def test_a_doubt_is_a_question_in_the_command_and_a_warning_in_python(run_on):
    unclear = pd.Series([4, 7, 5, 3, 8, 6, 5, 9, 4, 6], DAYS[[0, 1, 2, 4, 5, 6, 7, 9, 10, 11]], name="cases")
    question = r"2 days, the first on 2023-03-04.*absent.*zero.*absent.*missing.*absent.*next"
    with pytest.raises(seir.InputError, match=question):
        run_on(unclear, f"fit {FLAGS}")
    with pytest.warns(UserWarning, match=question):
        seir.fit(unclear, 1e6)
    for reading, expected in {"zero": [0, 3], "missing": [np.nan, 3], "next": [1.5, 1.5]}.items():
        reported = (
            run_on(unclear, f"fit {FLAGS} --absent {reading}").tables["fit"].set_index("date")["reported"]
        )
        np.testing.assert_array_equal(reported[DAYS[3:5]], expected)


def test_each_region_has_its_own_reading():
    regions = {"town": SPARSE[SPARSE > 0], "city": summed(CALENDARS["working days"]), "state": DAILY}
    table = pd.concat(regions, names=["place"]).reset_index()
    assert seir.read_counts(table, region_column="place", absent="auto").absent == {
        "town": "zero",
        "city": "next",
    }


@pytest.mark.parametrize("method", ["smooth", "weekly"])
@pytest.mark.parametrize("zeros", [5, 13])
def test_a_finished_outbreak_keeps_its_zeros(method, zeros):
    cases = [2, 5, 9, 20, 33, 41, 36, 28, 17, 12, 8, 3, 2] + [0] * zeros
    totals = pd.Series(np.cumsum(cases), DAYS[: len(cases)])
    fit = seir.fit(
        totals, 900, kind="cumulative", model=seir.SEIR.having(latent=1.5, infectious=1.5), method=method
    )
    assert fit.reports.corrections.empty
    assert seir.forecast(fit).members.sum().median() <= 5


def test_reports_that_stop_at_a_high_level_have_only_paused():
    paused = DAILY[:40].where(DAYS[:40] < DAYS[32], 0)
    assert as_reports(paused).frame.index[-1] == DAYS[31]


@pytest.mark.parametrize("around", ["alone", "a later case", "sporadic cases"])
@pytest.mark.slow
def test_a_short_outbreak_is_no_change_in_reporting(around):
    cases = [12, 9, 14, 31, 88, 240, 170, 80, 41, 19, 6, 5, 2, 1]
    before = [1, 2, 0, 3, 1, 2, 4] * 5 if around == "sporadic cases" else []
    after = [0] * 25 + [1] if around == "a later case" else []
    series = pd.Series(before + cases + after, DAYS[: len(before + cases + after)])
    rt = seir.fit(series, 2500, model=seir.SEIR.having(latent=1.2, infectious=1.5), method="smooth").rt
    own = rt["rt"].iloc[len(before) :]
    assert own.iloc[2:5].min() > 1.5
    assert own.iloc[7:10].max() < 0.8
