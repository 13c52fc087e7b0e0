"""Counts whose latest days will still grow."""

import numpy as np
import pandas as pd
import pytest

import seir
from benchmarks.epidemics import late_reports
from seir.reports import as_reports

KNOWN = seir.SEIR.having(latent=3, infectious=4)
FLAGS = "--population 1e9 --latent 3 --infectious 4"
DAYS = pd.date_range("2023-03-06", periods=70, name="date")
MEANS = pd.Series(150 * np.exp(0.025 * np.arange(70)), DAYS, name="cases")
RT = (1 + 3 * 0.025) * (1 + 4 * 0.025)
DELAYS = np.array([0.1, 0.25, 0.25, 0.15, 0.1, 0.07, 0.05, 0.03])


def triangle(seed=0, scale=1.0, closed=()):
    """What each report added. Nothing is reported on the ``closed`` weekdays, and so comes a day later."""
    counts = np.random.default_rng(seed).poisson(scale * np.outer(MEANS, DELAYS))
    dates = DAYS.repeat(len(DELAYS))
    reported = dates + pd.to_timedelta(np.tile(np.arange(len(DELAYS)), len(DAYS)), unit="D")
    for weekday in closed:
        reported += pd.to_timedelta(1 * (reported.day_of_week == weekday), unit="D")
    rows = pd.DataFrame({"date": dates, "reported": reported, "cases": counts.ravel()})
    return rows[reported <= DAYS[-1]].groupby(["date", "reported"])["cases"].sum()


KNOWN_SO_FAR = triangle().groupby("date").sum()


def test_the_shares_are_found_although_the_outbreak_grows():
    late = seir.Completeness.from_reports(triangle())
    assert late.on(DAYS[::-1][:9]) == pytest.approx([*DELAYS.cumsum(), 1], abs=0.025)
    assert late.mean_delay == pytest.approx(DELAYS @ np.arange(8), abs=0.05)


def test_an_office_that_is_closed_at_weekends():
    late = seir.Completeness.from_reports(triangle(closed=(5, 6)), as_of=DAYS[-1])
    assert DAYS[-1].day_name() == "Sunday"
    assert late.on(DAYS[::-1][:5]) == pytest.approx([0, 0, *DELAYS.cumsum()[:3]], abs=0.025)


def test_delays_that_vary_have_larger_errors():
    steady = triangle(scale=5)
    dates, reported = (steady.index.get_level_values(level) for level in (0, 1))
    slow = (dates.isocalendar().week.to_numpy() % 2 == 0) & ((reported - dates).days <= 2)
    varying = steady * np.where(slow, 0.4, 1.0)
    errors = [seir.Completeness.from_reports(own).common_error for own in (steady, varying)]
    assert errors[0] < 0.12
    assert errors[1] == pytest.approx(np.log(1 / 0.4) / 2, rel=0.25)


@pytest.mark.parametrize("method", ["smooth", "weekly"])
@pytest.mark.slow
def test_a_warning_without_the_delays_and_the_right_rt_with_them(run_on, method):
    line = f"fit {FLAGS} --method {method}"
    plain = run_on(KNOWN_SO_FAR, line).summary
    assert plain["regions"]["cases"]["last"]["rt"] < 1
    assert "--report-delay" in plain["warnings"][-1]
    shares = ",".join(map(str, DELAYS))
    for table, flag in [
        (triangle(), "--report-date-column reported"),
        (KNOWN_SO_FAR, f"--report-delay {shares}"),
    ]:
        summary = run_on(table, f"{line} {flag}").summary
        latest = summary["regions"]["cases"]["latest"]
        assert latest["rt"] == pytest.approx(RT, abs=0.08)
        assert latest["lower"] < RT < latest["upper"]
        assert summary["warnings"] == []


def test_complete_counts_seldom_get_the_warning():
    weekdays = [1.3, 1.2, 1.1, 1, 1, 0.8, 0.6]
    outbreaks = [
        seir.synthetic_outbreak(np.linspace(1.5, 0.6, 60 + seed), weekdays=weekdays, seed=seed)
        for seed in range(30)
    ]
    assert sum(len(as_reports(own["cases"]).warnings()) for own in outbreaks) <= 2


@pytest.mark.parametrize("method", ["smooth", "weekly"])
def test_the_delays_error_is_carried_into_the_band(method):
    def width(error):
        late = seir.Completeness.from_delay(DELAYS, error=error)
        rt = seir.fit(KNOWN_SO_FAR, 1e9, model=KNOWN, method=method, dispersion=0.002, completeness=late).rt
        return np.log(rt["upper"] / rt["lower"])

    ratios = width(0.8) / width(0.0)
    assert ratios[DAYS[-4]] > 1.1
    assert ratios[DAYS[24]] == pytest.approx(1, abs=0.08)


def test_totals_by_report_and_a_line_list_give_the_same():
    added = triangle(scale=0.05)
    expected = seir.read_counts(added.reset_index(), report_date_column="reported", as_of=DAYS[-3])
    assert expected.frame["cases"].sum() == added[added.index.get_level_values(1) <= DAYS[-3]].sum()
    totals = added.groupby("date").cumsum().reset_index()
    with pytest.raises(seir.InputError, match=r"hardly ever falls.*cumulative"):
        seir.read_counts(totals, report_date_column="reported")
    cases = added.index.repeat(added).to_frame(index=False).sample(frac=1, random_state=0)
    for table, option in [(totals, {"kind": "cumulative"}), (cases, {"line_list": True})]:
        counts = seir.read_counts(table, report_date_column="reported", as_of=DAYS[-3], **option)
        pd.testing.assert_frame_equal(counts.frame, expected.frame)
        assert counts.completeness["cases"].shares == pytest.approx(expected.completeness["cases"].shares)


def test_the_days_of_a_first_snapshot_are_no_delays():
    rows = triangle().reset_index()
    rows["reported"] = rows["reported"].clip(lower=DAYS[45])
    late = seir.Completeness.from_reports(rows.groupby(["date", "reported"])["cases"].sum())
    assert late.mean_delay == pytest.approx(DELAYS @ np.arange(8), abs=0.1)


def test_a_week_that_has_begun_includes_its_reports_to_come(run_on):
    line = f"forecast {FLAGS} --report-date-column reported --week-ends monday"
    week = (
        run_on(triangle(), line)
        .tables["quantiles"]
        .query("horizon == 1")
        .set_index("output_type_id")["value"]
    )
    truth = MEANS[-6:].sum() + MEANS.iloc[-1] * np.exp(0.025)
    assert week[0.025] < truth < week[0.975] < 1.3 * truth


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report-date-column date --date-column reported", r"row 3.*is before the date"),
        ("--report-date-column reported --as-of 2024-01-01", "reports run from"),
        ("--report-date-column reported --report-delay 3", "Leave out --report-delay"),
        ("--as-of 2023-04-01", "needs the dates of report"),
        ("--report-delay soon", "neither days"),
        ("--report-delay 3 --end 2023-04-01", "Give --as-of"),
        ("", "appears twice.*--report-date-column"),
    ],
)
def test_bad_input_is_named(run_on, flags, message):
    with pytest.raises(seir.InputError, match=message):
        run_on(triangle(), f"fit {FLAGS} {flags}")


def test_germanys_admissions_as_known_in_mid_august(public_data, monkeypatch):
    """The benchmark ``late-reports`` runs eight days."""
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    row = late_reports.compare(pd.Timestamp("2021-08-16"), "smooth", late_reports.fitted("smooth").rt["rt"])
    assert row["whole: error"] < 0.15
    assert row["whole: covered"] == 1
    assert row["uncorrected"] < 1 < row["rt"]
    assert row["warned"]
