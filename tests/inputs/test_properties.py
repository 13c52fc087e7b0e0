"""Whatever is in a file, a parser gives a result or our own error; and a rewritten table gives the same."""

import csv
import io
import re
from contextlib import suppress
from datetime import datetime, timedelta
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seir
from lowreg4dvar import InputError, Readings
from lowreg4dvar.app.case import Case
from lowreg4dvar.inputs.formula import Formula
from lowreg4dvar.inputs.settings import read_settings

seeded = settings(max_examples=70, deadline=None, derandomize=True, database=None)

CELLS = [
    *[
        "",
        "0",
        "7",
        "-2.5",
        "1,234",
        "1.234",
        "0,5",
        "1e999",
        "9" * 400,
        "-9999",
        "NaN",
        "True",
        "²",
        "é",
        "Total",
    ],
    *[
        '"',
        '"a\nb"',
        "#",
        "\0",
        "\r",
        " ",
        ";",
        "\t",
        ",",
        "\n",
        "time",
        "x",
        "date",
        "10:30",
        "Week 5",
        "2020-W54",
    ],
    *["03/04/21", "2021-10-31 02:30", "2021-03-28T02:30+01:00", "0001-01-01", "9999-12-31 24:00", "20210403"],
]
OPTIONS = {
    "encoding": ["utf-16", "cp1251", "idna"],
    "delimiter": [" ", ";"],
    "header": [0, 1, 3, 99],
    "skip_rows": [[1], [2, 3]],
    "last_row": [1, 3],
    "columns": [{"x": 1}, {"value": "x"}, {"time": "x+time"}, {"cases": 9}, {"date": 2, "sensor": 2}],
    "decimal": [".", ","],
    "missing": [[7, "é"]],
    "time_format": ["excel", "unix", "%d/%m/%y", "%G-W%V", "%z", "%", "%d%d"],
    "date_order": ["dmy", "ymd"],
    "year": [2020],
    "time_zone": ["Europe/Berlin"],
    "undated": ["drop", "above"],
    "repeats": ["all", "last"],
    "ragged": ["allow"],
    "outliers": ["keep"],
}
options = st.lists(
    st.sampled_from([(k, v) for k, values in OPTIONS.items() for v in values]), max_size=2
).map(dict)


def damaged(text, parts, pieces):
    """The text with some of its ``parts`` replaced."""
    tokens = re.split(f"({parts})", text)
    edits = st.dictionaries(st.integers(0, len(tokens) - 1), st.sampled_from(pieces), max_size=4)
    return edits.map(lambda changed: "".join(changed.get(index, token) for index, token in enumerate(tokens)))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@seeded
@given(
    st.one_of(
        damaged("sensor,x,time,value\na,0,1,2\nb,1,1,3\n", "[,\n]", CELLS).map(str.encode),
        damaged("x,time,value\n0,2021-10-31 02:00,2\n0,2021-10-31 02:00,3\n", "[,\n]", CELLS).map(str.encode),
        st.binary(max_size=40),
    ),
    options,
    st.sampled_from(["time", 2]),
)
def test_any_readings_give_a_result_or_our_error(path, content, chosen, time_column):
    path.write_bytes(content)
    with suppress(InputError):
        frame = Readings.from_table(path, sigma=1, time_column=time_column, **chosen).to_frame()
        assert len(frame)
        assert frame[["x", "time", "value"]].notna().all(axis=None)


LAYOUTS = [
    ("date,cases\n2021-04-03,1\n2021-04-04,2\n", {}),
    ("date,cases\n2021-04-03,1\n2021-04-04,2\n", {"first_date": "2020-01-01", "value_column": 2}),
    ("date,x,cases\n2021-04-03,a,1\n2021-04-03,b,2\n", {"region_column": "x", "population_column": 3}),
    ("date,a,b\n2021-04-03,1,2\n2021-04-04,3,4\n", {"wide": True}),
    ("x,2021-04-03,2021-04-04\na,1,2\nb,3,4\n", {"wide": True, "region_column": "x"}),
]


@seeded
@given(st.one_of(st.tuples(damaged(text, "[,\n]", CELLS), st.just(own)) for text, own in LAYOUTS), options)
def test_any_counts_give_a_result_or_our_error(path, table, chosen):
    path.write_bytes(table[0].encode())
    with suppress(InputError):
        frame = seir.read_counts(path, kind="auto", **table[1], **chosen).frame
        assert frame.size
        assert frame.index.is_unique
        assert frame.index.is_monotonic_increasing


@seeded
@given(
    values=st.lists(st.integers(-(10**9), 10**9).map(lambda n: n / 1000), min_size=1, max_size=6),
    start=st.datetimes(datetime(1990, 1, 1), datetime(2040, 1, 1)),
    hours=st.sampled_from([1, 24, 170]),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ",")]),
    delimiter=st.sampled_from(",;\t|"),
    form=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%y/%m/%d", "%d %b %Y"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_rewritten_table_is_read_right_or_asked_about(
    path, values, start, hours, marks, delimiter, form, encoding
):
    moments = [
        start.replace(second=0, microsecond=0) + timedelta(hours=hours * n) for n in range(len(values))
    ]
    cells = [f"{value:,.3f}".translate({44: marks[0], 46: marks[1]}) for value in values]
    rows = [[0, moment.strftime(f"{form} %H:%M"), cell] for moment, cell in zip(moments, cells, strict=True)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [["Été"], ["X", "Time", "Value"], ["m", "", "K"], *rows, ["Fin"]]
    )
    path.write_bytes(text.getvalue().encode(encoding))
    answers = {
        "decimal": marks[1],
        "date_order": "".join(form[1::3]).lower(),
        "time_zone": "UTC",
        "outliers": "keep",
    }
    chosen = {}
    while True:
        try:
            frame = Readings.from_table(path, sigma=1, **chosen).frame
            break
        except InputError as error:
            asked = next(name for name in answers if f"{name}=" in str(error))
            chosen[asked] = answers.pop(asked)
    assert frame["value"].tolist() == values
    assert frame["time"].dt.tz_localize(None).tolist() == moments


SAMPLE = re.sub("#.*", "", files("lowreg4dvar.app").joinpath("sample.toml").read_text(encoding="utf-8"))
TOML = [
    "",
    "0",
    "-1",
    "nan",
    "9" * 5000,
    "true",
    '""',
    "[]",
    "[[1]]",
    "{}",
    "{ file = 1 }",
    "10:30:00",
    "2020-01-01",
]
TOML += [
    "“a”",
    '"a\\b"',
    "[" * 2000,
    "\0",
    "\n",
    "=",
    "sensors",
    "columns",
    "missing",
    "time_zone",
    "header",
    "probes",
]


@seeded
@given(damaged(re.sub(r"\s*\n\s*", "\n", SAMPLE), " = |\n", TOML))
def test_any_case_gives_a_result_or_our_error(path, text):
    path.write_bytes(text.encode())
    try:
        assert read_settings(path, Case, []).time.steps > 0
    except InputError as error:
        assert str(error).startswith(str(path))


@seeded
@given(
    st.text(max_size=12),
    st.sampled_from(["", "(", "-", "sin(", "x^", "x if x else ", "x<"]),
    st.integers(0, 3000),
)
def test_any_formula_gives_a_number_or_our_error(text, opening, depth):
    with suppress(InputError):
        formula = Formula(opening * depth + (text or "x") + ")" * depth * opening.count("("), "x")
        assert isinstance(float(formula.evaluate({"x": 0.7})), float)
