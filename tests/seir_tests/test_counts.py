"""Tables of counts, and the rules for their faults."""

import numpy as np
import pandas as pd
import pytest

import seir
from seir.reports import as_reports


def series(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values)), dtype=float)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,place,cases\n2024-03-02,a,3\n2024-03-01,a,1\n2024-03-01,b,2\n", {"region_column": "place"}),
        ("date;a;b\n01/03/2024;1;2\n02/03/2024;3;\n", {"wide": True, "date_format": "%d/%m/%Y"}),
        (
            "place,lat,2024-03-01,2024-03-02\na,0.5,1,3\nb,0.7,2,NA\n",
            {"wide": True, "region_column": "place"},
        ),
    ],
)
def test_long_and_wide_tables_agree(tmp_path, text, options):
    (tmp_path / "c.csv").write_text(text)
    frame = seir.read_counts(tmp_path / "c.csv", **options).frame
    assert list(frame) == ["a", "b"]
    assert frame.index.tolist() == list(pd.date_range("2024-03-01", periods=2))
    np.testing.assert_array_equal(frame, [[1, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases\n2024-03-01,1\n2024-03-01,2\n", "row 3.*twice.*several regions"),
        ("date,cases\n01/03/2024,1\n", "row 2.*date_order"),
        ("date;cases\n2024-03-01;12\n2024-03-02;1.500\n", "row 3.*thousands"),
        ("date,count\n2024-03-01,1\n", "no column 'cases'"),
    ],
)
def test_table_errors(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(seir.InputError, match=message):
        seir.read_counts(tmp_path / "c.csv")


def test_faults_are_settled_and_listed_by_date():
    values = [0, 0, *[50] * 8, -120, *[50] * 4, 0, 0, 150, *[50] * 6, 900, *[50] * 6, 0]
    reports = as_reports(series(values))
    listed = reports.corrections
    assert (listed["date"] - pd.Timestamp("2024-01-01")).dt.days.tolist() == [10, 17, 24, 31]
    assert [rule.split()[1] for rule in listed["rule"]] == ["negative", "zeros:", "backlog,", "zero"]
    assert (reports.frame["count"] / reports.frame["days"] == 50).all()
    assert reports.total == sum(values)


@pytest.mark.parametrize("values", [[1, 0, 0, 2, 0, 1, 0, 0, 0, 1, 0], np.round(3 * 1.35 ** np.arange(25))])
def test_small_counts_and_fast_growth_are_no_faults(values):
    reports = as_reports(series(values))
    assert reports.corrections.empty
    assert reports.frame["count"].tolist() == list(values)


def test_a_gap_in_running_totals_is_one_longer_report():
    frame = as_reports(series([10, 20, np.nan, np.nan, 50, 60]), "cumulative").frame
    assert frame.to_numpy().tolist() == [[10, 1], [30, 3], [10, 1]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (series([0] * 20), "no case"),
        (series([5] * 70)[::7], "kind to 'weekly'"),
        (series(np.arange(100) * 100), "kind to 'cumulative'"),
        (pd.Series([1, 2, 3]), "dates as its index"),
    ],
)
def test_a_series_that_cannot_be_fitted(given, message):
    with pytest.raises(seir.InputError, match=message):
        seir.fit(given, 1e5)
