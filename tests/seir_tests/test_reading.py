"""Counts as people have them, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import seir
from lowreg4dvar.inputs.table_file import TableOptions
from seir.cli import app
from seir.commands.reading_flags import TABLE

pytestmark = pytest.mark.usefixtures("no_pictures")

DAYS = pd.date_range("2021-04-12", periods=35)
CASES = np.random.default_rng(0).poisson(1000, len(DAYS))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "c.csv").write_bytes(text.encode())
        return tmp_path / "c.csv"

    return write


@pytest.fixture
def fit(file, tmp_path):
    """Runs ``seir fit``, and returns its summary."""

    def run(text, *flags):
        fixed = ["--population", "1e7", "--latent", "3", "--infectious", "4", "--jobs", "1", "--overwrite"]
        words = ["fit", str(file(text)), "--out", str(tmp_path / "out"), *fixed, *flags]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads((tmp_path / "out/summary.json").read_text())

    return run


def table(dates, values):
    return pd.DataFrame({"date": dates, "cases": values}).to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("\ufeff2021-04-12,1,\n2021-04-13,1234,\n", {"date_column": 1, "value_column": "2"}),
        ("Casos\nDATE;Cases\n13/4/21;1.234\n;7\n12/4/21;1\n13/4/21;1.234\nTotal;1.235\n", {"decimal": ","}),
        ("date,cases\n2021-04-12T00:00+02:00,1\n2021-04-13T23:00-05:00,1234\n", {}),
        ("date,cases\n2021-04-11T23:00Z,1\n2021-04-13T01:00Z,1234\n", {"time_zone": "Europe/Madrid"}),
        ("date,cases\n20210412,1\n20210413,1000\n20210413,234\n", {"repeats": "all"}),
        ("date,cases\n44298,1\n44299,9\n44299,1234\n", {"repeats": "last", "date_format": "excel"}),
        ("cases\n1\n1234\n", {"first_date": "2021-04-12"}),
        (
            "date,r,cases\n2021-04-12,Cañar,1\n2021-04-13,CANAR,1234\n2021-04-13,b,2\n",
            {"region_column": 2, "region": "canar"},
        ),
        (
            "r,12/4/2021,13/4/2021,Total\na,1,1234,1235\nTotal,1,1234,1235\n",
            {"wide": True, "region_column": "r"},
        ),
        ("date,a,remark,\n2021-04-12,1,late,\n2021-04-13,1234,,\n", {"wide": True}),
    ],
    ids=range(10),
)
def test_each_form_gives_the_clean_counts(file, text, options):
    frame = seir.read_counts(file(text), **options).frame
    assert frame.index.equals(DAYS[:2])
    assert frame.to_numpy().tolist() == [[1], [1234]]


def test_populations_are_joined_whatever_their_capitals_and_a_faulty_one_is_named(file, tmp_path):
    cases = file("date,r,cases\n2021-04-12,Cañar,1\n2021-04-12,Loja,2\n")
    people = tmp_path / "people.csv"
    options = {"region_column": "r", "population_column": "people", "join": str(people), "join_on": "r"}
    people.write_text("r,people\nCANAR,281396\nLOJA,521154\n")
    assert seir.read_counts(cases, **options).populations == {"Cañar": 281396, "Loja": 521154}
    people.write_text("r,people\nCANAR,#REF!\nLOJA,521154\n")
    with pytest.raises(seir.InputError, match=r"people\.csv: row 2 .*#REF!"):
        seir.read_counts(cases, **options)


def test_every_option_is_a_flag():
    assert {*TABLE, "time_format"} == set(TableOptions.model_fields)  # that one is --date-format


def test_messages_name_the_flags_that_settle_them(fit):
    days = pd.date_range("2021-04-01", periods=12)
    text = table(days.strftime("%m/%d/%Y"), [*(f"{count:,}" for count in CASES[:11]), "-"])
    flags = []
    for asked in ("--date-order mdy", "--decimal '.'", "--missing '-'"):
        with pytest.raises(seir.InputError, match=asked):
            fit(text, *flags)
        flags += asked.replace("'", "").split()
    assert fit(text, *flags)["regions"] == fit(table(days[:11], CASES[:11]))["regions"]
    with pytest.raises(seir.InputError, match=r"--time-zone.*no time zone"):
        fit(text, "--time-zone", "Madrid")


def test_weekly_totals(fit):
    sundays = DAYS[6::7]
    sums = CASES.reshape(-1, 7).sum(axis=1)
    with pytest.raises(seir.InputError, match="--kind weekly"):
        fit(table(sundays, sums))
    named = fit(table(sundays.strftime("%G-W%V"), sums))["regions"]
    assert named == fit(table(sundays, sums), "--kind", "weekly")["regions"]
    assert named["cases"]["last"]["rt"] == pytest.approx(1, abs=0.15)


def test_a_series_of_zeros_has_no_rt(fit, tmp_path):
    with pytest.raises(seir.InputError, match="no case in it, so there is no Rt"):
        fit(table(DAYS, 0))
    assert not (tmp_path / "out/rt.csv").exists()


def test_running_totals_given_as_daily_counts_and_the_reverse(file, fit):
    totals = table(DAYS, CASES.cumsum())
    with pytest.raises(seir.InputError, match=r"never falls.*--kind cumulative.*--kind daily"):
        fit(totals)
    with pytest.raises(seir.InputError, match=r"no running total.*--kind cumulative"):
        fit(table(DAYS, CASES), "--kind", "cumulative")
    for kind in (None, "daily"):
        assert "kind='cumulative'" in seir.read_counts(file(totals), kind=kind).notes[0]
    assert not seir.read_counts(file(totals), kind="cumulative").notes
    growth = table(DAYS, np.round(5 * 1.2 ** np.arange(len(DAYS))))
    assert seir.read_counts(file(growth), kind="auto").kind == "daily"


def test_a_choice_may_be_typed_in_any_capitals(file, fit):
    text = table(DAYS[:15], CASES[:15].cumsum())
    loud = fit(text, "--kind", "Cumulative", "--scheme", "EULER", "--model", "SEIR", "--date-order", "YMD")
    assert loud["regions"] == fit(text, "--kind", "cumulative", "--scheme", "euler")["regions"]
    counts = seir.read_counts(file(text), kind="CUMULATIVE")
    found = seir.fit(counts.frame["cases"], 1e7, kind="Cumulative", method="Weekly", scheme="Euler")
    assert counts.kind == "cumulative"
    assert found.scheme == "euler"
    assert found.reports.frame["count"].tolist() == CASES[1:15].tolist()


@pytest.mark.parametrize("place", [0, 11, 34])
@pytest.mark.parametrize("years", [1, -1, 10])
@pytest.mark.parametrize("order", ["as typed", "sorted", "newest first"])
def test_a_mistyped_year_is_named(file, place, years, order):
    slip = DAYS[place] + pd.DateOffset(years=years)
    days = [*DAYS[:place], slip, *DAYS[place + 1 :]]
    days = {"as typed": days, "sorted": sorted(days), "newest first": days[::-1]}[order]
    row = days.index(slip) + 2
    with pytest.raises(seir.InputError, match=rf"row {row},.*mistyped.*skip_rows=\[{row}\].*outliers='keep'"):
        seir.read_counts(file(table(days, CASES)))
    assert slip in seir.read_counts(file(table(days, CASES)), outliers="keep").frame.index


def test_a_mistyped_date_is_named_in_any_layout(file):
    days = DAYS.astype(str).str.replace("2021-04-20", "2021-06-20")
    wide = pd.DataFrame([CASES, CASES], pd.Index(["a", "b"], name="r"), days)
    with pytest.raises(seir.InputError, match=r"header '2021-06-20'.*mistyped"):
        seir.read_counts(file(wide.to_csv()), wide=True, region_column="r")
    long = wide.T.rename_axis("date").stack().rename("cases")
    with pytest.raises(seir.InputError, match=r"row 18,.*mistyped"):
        seir.read_counts(file(long.to_csv()), region_column="r")


@pytest.mark.parametrize(
    "days",
    [
        DAYS[np.random.default_rng(1).permutation(35)],
        DAYS[:18].append(DAYS[18:] + pd.Timedelta(days=300)),
        DAYS[1:].insert(0, DAYS[0] - pd.Timedelta(days=45)),
        pd.date_range("2019-01-01", periods=35, freq="MS"),
    ],
    ids=["shuffled", "two seasons", "an early first case", "monthly"],
)
def test_dates_that_are_merely_uneven_pass(file, days):
    assert len(seir.read_counts(file(table(days, CASES))).frame) == 35


@pytest.mark.parametrize("cell", ["<5", "n.d.", "-", "few"])
def test_a_faulty_first_count_is_not_taken_for_units(file, cell):
    path = file(f"day,cases\nSat,{cell}\nSun,8\nMon,9\n")
    with pytest.raises(seir.InputError, match="row 2"):
        seir.read_counts(path, first_date=DAYS[0])
    counts = seir.read_counts(path, first_date=DAYS[0], missing=[cell]).frame["cases"]
    assert counts.dropna().to_dict() == {DAYS[1]: 8, DAYS[2]: 9}


def test_a_marker_among_counts_is_asked_about_and_a_backlog_is_not(file):
    usual = [3, 0, 5, 4, 0, 2]
    for count in (99, 2417, -6):
        assert seir.read_counts(file(table(DAYS[:7], [*usual, count]))).frame["cases"].iloc[-1] == count
    for marker in (-99, 9999, -7777):
        series = pd.Series([*usual, marker], DAYS[:7].astype(str))
        with pytest.raises(seir.InputError, match=rf"row 8.*missing=\[{marker}\]"):
            seir.read_counts(file(table(DAYS[:7], series.to_numpy())))
        with pytest.raises(seir.InputError, match=rf"row 2, column '2021-04-18'.*missing=\[{marker}\]"):
            seir.read_counts(
                file(series.to_frame("a").T.to_csv(index_label="r")), wide=True, region_column="r"
            )
