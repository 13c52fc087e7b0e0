"""The inputs that analysts have, and the outputs that they need. All inputs are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seir
from seir.dynamics import dynamics

KNOWN = seir.SEIR.having(latent=3, infectious=4)
FLAGS = "--population 1e9 --latent 3 --infectious 4"
DAYS = pd.date_range("2023-03-06", periods=52, name="date")
GROWING = pd.Series(np.random.default_rng(0).poisson(80 * np.exp(0.05 * np.arange(52))), DAYS, name="cases")


def test_a_line_list_is_counted_with_its_zeros():
    rows = {
        "date": ["2023-03-09", "2023-03-06", "2023-03-09", "2023-03-07"],
        "ward": ["a", "a", "a", "b"],
        "origin": ["Imported", "local", "no", "YES"],
    }
    options = {"line_list": True, "region_column": "ward", "imported_column": "origin", "end": "2023-03-10"}
    counts = seir.read_counts(pd.DataFrame(rows), **options)
    assert counts.frame.to_dict("list") == {"a": [1, 0, 0, 2, 0], "b": [0, 1, 0, 0, 0]}
    assert counts.imported.to_dict("list") == {"a": [0, 0, 0, 1, 0], "b": [0, 1, 0, 0, 0]}
    with pytest.raises(seir.InputError, match=r"row 1.*neither imported nor local"):
        seir.read_counts(pd.DataFrame(rows).assign(origin="Peru"), **options)


def test_a_line_list_in_the_command(run_on):
    cases = GROWING[:28] // 10
    rows = pd.DataFrame({"id": range(cases.sum()), "date": cases.index.repeat(cases)})
    with pytest.raises(seir.InputError, match=r"each row is a case, --line-list\."):
        run_on(rows, f"fit {FLAGS}")
    assert (
        run_on(rows, f"fit {FLAGS} --line-list")
        .tables["rt"]
        .equals(run_on(cases, f"fit {FLAGS}").tables["rt"])
    )
    rows.loc[40, "date"] += pd.DateOffset(years=1)
    with pytest.raises(seir.InputError, match=r"row 42.*mistyped"):
        run_on(rows, f"fit {FLAGS} --line-list")


@pytest.mark.parametrize(("mean", "sd"), [(4.7, 2.9), (2.6, 1.3), (15.3, 9.3), (12, 3), (5, 4.5), (4, 4.8)])
def test_a_model_has_the_generation_time_that_was_asked_for(mean, sd):
    """Its infectiousness by age comes from a simulated cohort, whose infections are too few to matter."""
    model = seir.generation_model(mean, sd)
    days = round(mean + 25 * sd)
    run = seir.simulate(model, {"S": 1e12, model.infected[0]: 1e6}, days, transmission=1e-9)
    ages = stats.rv_histogram((run[model.flows[0].name], np.arange(days + 1)))
    assert (ages.mean(), ages.std()) == pytest.approx((mean, sd), rel=0.06)
    backgrounds = np.array([own.background for own in model.parameters.values()])
    assert dynamics(model, "rk4").generation_time(backgrounds) == pytest.approx((mean, sd))


def test_the_report_leads_with_rt_its_probability_and_the_doubling_time(run_on):
    """Rt is that of Wallinga and Lipsitch (2007) for a gamma generation time."""
    line = "fit --population 1e9 --generation-time 5 --generation-sd 2 --method smooth"
    result = run_on(GROWING, line)
    latest = result.summary["regions"]["cases"]["latest"]
    assert latest["rt"] == pytest.approx((1 + 0.05 * 4 / 5) ** (25 / 4), abs=0.04)
    assert latest["doubling_time"] == pytest.approx(np.log(2) / 0.05, rel=0.15)
    assert latest["above_1"] > 0.99
    rt = result.tables["rt"]
    assert pd.Timestamp(latest["date"]) == rt["date"][rt["informed"]].max() < DAYS[-1]
    assert (np.diff(rt[["lower", "lower_50", "rt", "upper_50", "upper"]]) > 0).all()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("5.0 ± 2.0 days", "doubling in 1", "over 99%", "latent period"))


@pytest.mark.parametrize("method", ["smooth", "weekly"])
def test_a_steady_outbreak_may_go_either_way(method):
    steady = pd.Series(np.random.default_rng(1).poisson(40, 52), DAYS)
    latest = seir.fit(steady, 1e9, model=KNOWN, method=method).latest
    assert 0.1 < latest.above_1 < 0.9
    assert latest.pace()[1].startswith("from halving")


@pytest.mark.parametrize("delay", [0, 3])
def test_imported_cases_are_no_transmission(run_on, delay):
    """With 60 imported cases a day and Rt = 0.6, the local ones settle at 90."""
    random = np.random.default_rng(0)
    table = pd.DataFrame({"abroad": random.poisson(60, 52)}, DAYS)
    table["cases"] = table["abroad"] + random.poisson(90, 52)
    line = f"forecast {FLAGS} --delay {delay} --ascertainment 0.5"
    result = run_on(table, f"{line} --imported-column abroad")
    assert result.tables["rt"]["rt"][15:].mean() == pytest.approx(0.6, abs=0.04)
    assert result.tables["forecast"]["median"].mean() == pytest.approx(150, rel=0.12)
    with pytest.raises(seir.InputError, match="are a part of the counts"):
        run_on(table.assign(cases=30), f"{line} --imported-column abroad")


def test_a_first_and_a_last_date(run_on):
    rt = run_on(GROWING, f"fit {FLAGS} --start 2023-03-13 --end 2023-04-09").tables["rt"]
    assert rt.equals(run_on(GROWING[7:35], f"fit {FLAGS}").tables["rt"])
    with pytest.raises(seir.InputError, match="dates run from 2023-03-06"):
        run_on(GROWING, f"fit {FLAGS} --start 2024-01-01")


@pytest.mark.parametrize("method", ["smooth", "weekly"])
@pytest.mark.slow
def test_waning_immunity_lets_people_be_counted_twice(run_on, method):
    rt = 2 + 0.3 * np.sin(np.arange(280) / 20)
    run = seir.simulate(KNOWN.waning(40), {"S": 99e3, "E": 500, "I": 500}, 280, transmission=rt / 4)
    run.index = pd.date_range("2022-01-01", periods=280, name="date")
    cases = run["E->I"].round().rename("cases")
    line = f"fit --population 1e5 --latent 3 --infectious 4 --kind daily --method {method}"
    with pytest.raises(seir.InputError, match="--immunity"):
        run_on(cases, line)
    found = run_on(cases, f"{line} --immunity 40").tables["rt"].set_index("date")[3:]
    assert (found["rt"] - run["rt"]).abs().mean() < 0.05
    assert found["rt_undepleted"].mean() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "fault", ["2023-03-08,b,few,5", "2023-03-07,b,3,5", "soon,b,3,5", "2023-03-08,b,3,many", ",b,3,5\n" * 9]
)
def test_a_fault_in_another_region_does_not_block_ours(tmp_path, fault):
    path = tmp_path / "cases.csv"
    path.write_text(f"date,r,cases,n\n2023-03-06,a,1,9\n2023-03-07,b,2,5\n{fault}\n2023-03-07,a,4,9\n")
    options = {"region_column": "r", "population_column": "n"}
    counts = seir.read_counts(path, region="A", **options)
    assert counts.frame["a"].tolist() == [1, 4]
    assert counts.populations == {"a": 9}
    with pytest.raises(seir.InputError, match="row 4"):
        seir.read_counts(path, region="b", **options)


def test_nor_does_a_region_that_a_joined_table_lacks(tmp_path):
    (tmp_path / "cases.csv").write_text("date,r,cases\n2023-03-06,a,1\n2023-03-06,unknown,2\n")
    (tmp_path / "people.csv").write_text("r,n\na,9\n")
    options = {
        "region_column": "r",
        "population_column": "n",
        "join": str(tmp_path / "people.csv"),
        "join_on": "r",
    }
    assert seir.read_counts(tmp_path / "cases.csv", region="a", **options).populations == {"a": 9}
    with pytest.raises(seir.InputError, match="is not in the column"):
        seir.read_counts(tmp_path / "cases.csv", **options)


def test_nor_does_one_in_a_wide_table(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("date,a,b\n2023-03-06,1,2\n2023-03-07,4,few\n2023-03-08,5,3\n")
    assert seir.read_counts(path, wide=True, region="a").frame["a"].tolist() == [1, 4, 5]
    path.write_text("r,2023-03-06,2023-03-07\nb,2,few\na,1,4\n")
    assert seir.read_counts(path, wide=True, region_column="r", region="a").frame["a"].tolist() == [1, 4]


@pytest.mark.parametrize("method", ["smooth", "weekly"])
def test_a_hubs_weeks_end_on_saturday_whatever_the_last_day(method):
    ahead = seir.forecast(seir.fit(GROWING, 1e9, model=KNOWN, method=method, lag=2), 21)
    hub = ahead.quantiles("06", target="wk inc hosp", week_ends="Saturday").query("output_type_id == 0.5")
    assert DAYS[-1].day_name() == "Wednesday"
    assert (hub["reference_date"] == "2023-04-22").all()
    assert hub["horizon"].tolist() == [1, 2, 3]
    assert (hub["target_end_date"].dt.day_name() == "Saturday").all()
    assert hub["value"].iloc[0] == GROWING[-4:].sum() + ahead.members[:3].sum().median()
    assert hub["value"].iloc[1] == ahead.members[3:10].sum().median()
    assert ahead.quantiles(reference_date="2023-04-29")["horizon"].unique().tolist() == [0, 1, 2]
    with pytest.raises(seir.InputError, match="is a Friday"):
        ahead.quantiles(week_ends="saturday", reference_date="2023-04-28")


def test_the_hubs_codes_and_target_in_the_command(run_on):
    table = (
        pd.concat({"North": GROWING[:30], "South": GROWING[:30]}, names=["place"])
        .to_frame()
        .assign(people=1e7)
    )
    line = "forecast --region-column place --population-column people --week-ends saturday --target cases"
    with pytest.raises(seir.InputError, match="South has no code"):
        run_on(table, f"{line} --location north=01")
    run_on(table, f"{line} --location north=01 --location South=02")
    hub = pd.read_csv("out/quantiles.csv", dtype=str)
    assert set(hub["location"]) == {"01", "02"}
    assert set(hub["target"]) == {"cases"}
    assert set(hub["target_end_date"]) == {"2023-04-08", "2023-04-15"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--generation-time 5", "--generation-sd"),
        ("--generation-time 5 --generation-sd 2 --latent 3", "Leave out --latent"),
        ("--generation-time 5 --generation-sd 0.5", "an sd of 1 or more"),
        ("--immunity 0", "--immunity"),
        ("--week-ends saturday", "--days 7"),
        ("--week-ends caturday --days 7", "saturday"),
        ("--imported-column cases --method weekly", "--imported-column belongs to --method smooth"),
        ("--line-list --wide", "Leave out --wide"),
    ],
)
def test_bad_input_is_named(run_on, flags, message):
    with pytest.raises(seir.InputError, match=message):
        run_on(GROWING, f"fit --population 1e9 {flags}")
