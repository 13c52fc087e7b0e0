"""Files as people have them: the right values, or a message that names the option that settles them."""

import io
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from lowreg4dvar import InputError, Readings
from lowreg4dvar.inputs import extent, settings, workbook
from lowreg4dvar.inputs.sensor_tables import read_sensors
from lowreg4dvar.inputs.table import read_table
from lowreg4dvar.inputs.table_file import TableFile
from lowreg4dvar.inputs.text import MAX_BYTES

HEAD = "sensor,x,time,value\n"
ROWS = "Né,0.25,0.5,1234.5\nb,0.75,0.5,-2.25\nNé,0.25,1.5,7\n"
CLEAN = HEAD + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [["Né", 0.25, 0.5, 1234.5], ["b", 0.75, 0.5, -2.25], ["Né", 0.25, 1.5, 7]]
NUMBERED = {"columns": {"sensor": 1, "x": 2, "value": 4}, "time_column": 3}


def rows_of(readings):
    return readings.to_frame()[["sensor", "x", "time", "value"]].to_numpy().tolist()


def book(**sheets):
    import openpyxl

    whole = openpyxl.Workbook()
    data = io.BytesIO()
    whole.remove(whole.active)
    for title, rows in sheets.items():
        sheet = whole.create_sheet(title)
        for row in rows:
            sheet.append(row)
    whole.save(data)
    return data.getvalue()


FORMS = {
    "cp1252, title, semicolons, decimal commas": (
        ("Température – été;;;\r\n\r\n" + EUROPEAN.replace("\n", "\r\n")).encode("cp1252"),
        {},
        "Windows-1252",
    ),
    "no header, a mark, a trailing comma": (
        ROWS.replace("\n", ",\n").encode("utf-8-sig"),
        NUMBERED,
        "no header",
    ),
    "no header, some trailing commas": (ROWS.replace("\n", ",\n", 2), NUMBERED | {"header": 0}, ""),
    "no header, a title": ("Run 4;;;\n" + EUROPEAN.partition("\n")[2], NUMBERED, "starts on row 2"),
    "a header, columns by number": ("a,b,c,d\n" + ROWS, NUMBERED, "the header"),
    "other names": (
        "Id,Tiefe,Zeit,T,value\n" + ROWS.replace("\n", ",9\n"),
        {"columns": {"sensor": "id", "x": "Tiefe", "value": "T"}, "time_column": "zeit"},
        "unused value",
    ),
    "Latin-1": (CLEAN.encode("latin-1"), {}, "Windows-1252"),
    "a named encoding": (CLEAN.encode("cp850"), {"encoding": "cp850"}, ""),
    "UTF-16 with no mark": (CLEAN.encode("utf-16-le"), {}, ""),
    "CR": (CLEAN.replace("\n", "\r"), {}, ""),
    "CR CR LF": (CLEAN.replace("\n", "\r\r\n"), {}, ""),
    "a rare delimiter": (CLEAN.replace(",", "~"), {"delimiter": "~"}, ""),
    "thousands commas": (CLEAN.replace("1234.5", '"1,234.5"'), {}, "thousands"),
    "thousands points": (EUROPEAN.replace("1234", "1.234"), {}, "thousands"),
    "thousands spaces": (EUROPEAN.replace("1234", "1\u202f234"), {}, ""),
    "quoted decimal commas": (
        '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        {"decimal": ","},
        "",
    ),
    "details that name a column": ("Time,12:00\nSensor,many\n" + CLEAN, {}, "starts on row 3"),
    "units in the header": ("# Sensor  X (m)  Time [s]  Value (°C)\n" + ROWS.replace(",", "  "), {}, ""),
    "two rows of units": (HEAD + ",m,s,°C\n,,,Avg\n" + ROWS, {}, "row 3 .* units"),
    "units with a number": (HEAD + "-,1,s,K\n" + ROWS, {"skip_rows": [2]}, ""),
    "footnotes": (
        CLEAN + "\n,,,\n* Checked, twice, by hand, in May, 2020\nSource: us,,,\n",
        {},
        "end on row 4",
    ),
    "totals": (CLEAN + "Total,1.25,2.5,1239.25\n", {}, "Total"),
    "unlabelled totals": (CLEAN + "all,1.25,2.5,1239.25\n", {"last_row": 4}, ""),
    "joined files": (CLEAN.replace("\nb", f"\n# restart\n{HEAD}b"), {}, "rows 3, 4"),
    "an undated row": (CLEAN.replace("\nb", "\nb,0.75,,3\nb"), {}, "without a time are left out: 3"),
    "merged cells": (CLEAN.replace("0.75,0.5", "0.75,"), {"undated": "above"}, ""),
    "a copied row": (CLEAN + "b,0.75,0.5,-2.25\n", {}, "copies of earlier rows are left out: 5"),
    "a corrected row": (CLEAN + "Né,0.25,1.5,8\n", {"repeats": "first"}, "only the first"),
    "marks for gaps": (CLEAN + "b,0.75,2,-9999.0\nb,0.75,3,ERR\n", {"missing": [-9999, "err"]}, "2 values"),
    "extra columns of one name": (HEAD[:-1] + ",flag,flag\n" + ROWS.replace("\n", ",a,b\n"), {}, "not used"),
    "a name without its accent": (CLEAN.replace("Né,0.25,1.5", "NE,0.25,1.5"), {}, "'NE' as 'Né'"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_readings(file, form):
    content, options, note = FORMS[form]
    readings = Readings.from_table(file(content), sigma=1, **options)
    assert rows_of(readings) == EXPECTED
    assert pd.Series([" ".join(readings.notes)]).str.contains(note).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("Né", "Юг1 Север").encode("cp1251"), "line 2.*encoding='cp1251'"),
        (HEAD + "-,1,s,K\n" + ROWS, r"row 2.*skip_rows=\[2\]"),
        (CLEAN.replace("-2.25", "-9999"), r"row 3.*missing=\[-9999\]"),
        (CLEAN.replace("-2.25", "#DIV/0!"), r"row 3.*missing=\['#DIV/0!'\]"),
        (CLEAN.replace("-2.25", '"-2,25"'), "row 3.*one decimal mark"),
        (ROWS, "no row names a column 'time'.*time_column=1"),
        (HEAD[:-1] + ",note\n" + ROWS.replace("\n", ",a\n").replace(",a", ',"a', 1), "from row 2 runs over"),
        ("x (m),x (ft),time,value\n1,3,0,5\n", r"two columns named 'x'.*columns=\{'x': 1\}"),
        (b"\xd0\xcf\x11\xe0\0", "xlsx"),
        ("", "empty"),
    ],
    ids=range(10),
)
def test_what_is_open_is_asked(file, content, message):
    with pytest.raises(InputError, match=message):
        Readings.from_table(file(content), sigma=1)


@pytest.mark.parametrize(
    ("cells", "beside", "expected"),
    [
        ("1,234 2,5", "1", [1.234, 2.5]),
        ("1,234 0,125", "1", [1.234, 0.125]),
        ("1,234 5678", "1", [1.234, 5678]),
        ("1,234 1,234,567", "1", [1234, 1234567]),
        ("1,234 987.5", "1", [1234, 987.5]),
        ("1.234 987,5", "1", [1234, 987.5]),
        ("1.234 12", "0.5", [1.234, 12]),
        ("1,234 12", "0,5", [1.234, 12]),
        ("1.234 12", "2.345,5", [1234, 12]),
        ("12,34,567 1'000", "1", [1234567, 1000]),
        ("1.234 12", "0.000", [1.234, 12]),
        ("1,234 -9999", "1", None),
        ("1,234 12", "1", None),
        ("1.234 12", "1", None),
        ("1.000 2.000", "1", None),
        ("1,234 12", "0.5", None),
        ("1.234 12", "0,5", None),
        ("1,234 1.5", "1", None),
    ],
)
@pytest.mark.parametrize("text", [None, []])
def test_the_column_settles_its_marks_or_asks(file, cells, beside, expected, text):
    path = file("a\tb\n" + "".join(f"{cell}\t{beside}\n" for cell in cells.split()))
    if expected:
        assert read_table(path, "a", text=text).numbers("a").tolist() == expected
        return
    with pytest.raises(InputError, match=r"row 2.*For 1\d\d\d set decimal="):
        read_table(path, "a", text=text).numbers("a")
    thousands = TableFile(path, decimal={",": ".", ".": ","}[cells[1]])
    assert read_table(thousands, "a", text=text).numbers("a")[0] == int(cells[0] + cells[2:5])


def times(file, cells, **options):
    return read_table(TableFile(file("time;v\n" + ";1\n".join([*cells, ""])), **options), "time").times(
        "time"
    )


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        (["03/04/21", "13/04/21"], {}, "2021-04-03"),
        (["03/04/21", "03/14/21"], {}, "2021-03-04"),
        (["03/04/21"], {"date_order": "mdy"}, "2021-03-04"),
        (["21/04/03"], {"date_order": "ymd"}, "2021-04-03"),
        (["31.12.99 23:59:30,5"], {}, "1999-12-31 23:59:30.5"),
        (["2021/4/3 12:15 am"], {}, "2021-04-03 00:15"),
        (["20210403T1030Z", "2021-04-03T11+02"], {}, "2021-04-03 10:30Z"),
        (["2021-04-03"], {"time_format": "%d/%m/%Y"}, "2021-04-03"),
        (["2021-04-02 24:00"], {}, "2021-04-03"),
        (["Sat, 3 Apr 2021 1:05 PM"], {}, "2021-04-03 13:05"),
        (["April 3, 2021", "4-abr-21", "5. März 2021"], {}, "2021-04-03"),
        (["2020-W53", "2021W01"], {}, "2021-01-03"),
        (["2021-W13-6"], {}, "2021-04-03"),
        (["Semana 1"], {"year": 2019}, "2019-01-06"),
        (["2020-53"], {"time_format": "%G-%V"}, "2021-01-03"),
        (["44289.25"], {"time_format": "excel"}, "2021-04-03 06:00"),
        (["86400"], {"time_format": "unix"}, "1970-01-02 00:00Z"),
        (["20210403"], {"time_format": "%Y%m%d"}, "2021-04-03"),
        (["2021-04-03T02:00-05:30", "2021-04-03 08:00 CEST"], {}, "2021-04-03 07:30Z"),
        (["03 04 2021 02h +0200"], {"time_format": "%d %m %Y %Hh %z"}, "2021-04-03 00:00Z"),
        (["2021-04-03 02:00"], {"time_zone": "Europe/Madrid"}, "2021-04-03 00:00Z"),
    ],
)
def test_dates(file, cells, options, first):
    assert times(file, cells, **options)[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/21"], "row 2.*2021-04-03 or 2021-03-04 or 2003-04-21.*date_order='dmy'"),
        (["01/03/2021", "02/03/2021", "03/03/2021"], "date_order='dmy' or date_order='mdy'"),
        (["21/03/01", "21/03/02", "21/03/31"], "date_order='ymd'"),
        (["13/04/2021", "14/04/2021", "04/15/2021"], "row 4.*like the others"),
        (["2021-02-28", "2021-02-30"], "row 3"),
        (["2021-02-28", "today"], "row 3"),
        (["2021-04-03 10:00 IST"], "time_format"),
        (["Week 5"], "year=2020"),
        (["10:00"], "has no date"),
    ],
)
def test_dates_that_are_open_are_asked(file, cells, message):
    with pytest.raises(InputError, match=message):
        times(file, cells)


@pytest.mark.parametrize(
    ("zone", "night"), [("Europe/Berlin", "2021-10-31"), ("America/New_York", "2021-03-14")]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_clock_change_is_asked_about_and_then_followed(file, zone, night, step):
    true = pd.date_range(pd.Timestamp(night, tz=zone), periods=12, freq="30min")[::step].repeat(2)
    frame = pd.DataFrame({"x": [0, 1] * 12, "time": true.strftime("%d/%m/%Y %H:%M"), "value": 5})
    path = file(frame.to_csv(index=False))
    with pytest.raises(InputError, match=f"clocks change.*time_zone='{zone}'"):
        Readings.from_table(path, sigma=1)
    assert Readings.from_table(path, sigma=1, time_zone=zone).frame["time"].tolist() == true.tolist()


def test_a_clock_that_never_changes_passes(file):
    cells = pd.date_range("2021-03-13", "2021-11-08", freq="h")
    assert times(file, cells.astype(str)).equals(cells)
    with pytest.raises(InputError, match=r"2021-03-28 02:00.*skipped by the clocks"):
        times(file, cells.astype(str), time_zone="Europe/Berlin")
    with pytest.raises(InputError, match=r"2021-10-31 02:00.*comes twice"):
        times(file, cells[1000:].astype(str), time_zone="Europe/Berlin")


def test_a_wide_logger_file_with_a_day_of_nan(file):
    moments = pd.date_range("2016-07-01", periods=4 * 24, freq="h")
    lines = [
        f"{t.month}/{t.day}/16 {t.hour}:00,{'NaN,NaN' if t.day == 2 else f'{t.hour}.125,{t.day}'},ok\n"
        for t in moments
    ]
    sensors = file("Sensor;X\nforet;0,5\nLac;1,5\n", "s.csv")
    readings = Readings.from_table(
        file("Time,Forêt (°C),LAC,status\n" + "".join(lines)), sensors=sensors, sigma=1
    )
    kept = moments[moments.day != 2]
    record = readings.record("foret")
    assert record.times.tolist() == kept.tolist()
    assert record.values.tolist() == (kept.hour + 0.125).tolist()
    assert "48 values are missing" in " ".join(readings.notes)
    assert "= 2016-07-01" in " ".join(readings.notes)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("x,Date,Time,value\n0,13.04.2021,10:30,1\n", {}),
        ("x,made,day,hour,value\n0,2020-01-01,13.04.2021,10:30,1\n", {"time_column": "day+hour"}),
        ("x time value\n0 2021-04-13 10:30:00 1\n", {}),
    ],
)
def test_dates_and_clock_times_are_joined(file, content, options):
    assert Readings.from_table(file(content), sigma=1, **options).frame["time"].item() == datetime(
        2021, 4, 13, 10, 30
    )


def test_a_second_tables_messages_ask_for_its_own_options(file):
    path = file("sensor;x\na;1,234\n")
    with pytest.raises(InputError, match=r"sensors=TableFile\(\.\.\., decimal=','\)"):
        read_sensors(path, [])
    assert read_sensors(TableFile(path, decimal=","), [])["x"].item() == 1.234
    with pytest.raises(InputError, match=r"unknown option 'decimals'\. Did you mean 'decimal'"):
        TableFile(path, decimals=",")


def test_a_workbook(file):
    rows = [
        ["Logger"],
        [],
        [None, *HEAD[:-1].split(","), "remark"],
        *([None, *row] for row in EXPECTED),
        ["Note: none"],
    ]
    readings = Readings.from_table(file(book(about=[["Read me"]], data=rows)), sigma=1)
    assert rows_of(readings) == EXPECTED
    assert readings.frame.index.tolist() == [4, 5, 6]
    moments = [datetime(2021, 4, 3), datetime(2021, 4, 3, 6)]
    path = file(book(a=rows, b=[["x", "time", "value"], *([0, moment, 1.234] for moment in moments)]))
    with pytest.raises(InputError, match=r"several sheets.*sheet='a'"):
        Readings.from_table(path, sigma=1)
    assert rows_of(Readings.from_table(path, sigma=1, sheet=2)) == [
        ["s1", 0, moment, 1.234] for moment in moments
    ]
    with pytest.raises(InputError, match="thousands"):
        Readings.from_table(file(book(a=[["x", "time", "value"], [0, 0, "1.234"]])), sigma=1)


def test_what_is_beyond_a_limit_is_refused_unread(file, monkeypatch):
    with file("").open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_table(sparse.name, "time")
    with pytest.raises(InputError, match="limit of 1 MB"):
        settings.read_settings(file(" " * 1_000_001), settings.Section, [])
    for delimiter in ", ":
        with pytest.raises(InputError, match="20,000 columns"):
            read_table(file("time" + f"{delimiter}a" * (extent.MAX_COLUMNS + 1)), "time")
    monkeypatch.setattr(workbook, "MAX_CELLS", 50)
    with pytest.raises(InputError, match="50 cells"):
        read_table(file(book(a=[["time"] * 10] * 6)), "time")
    monkeypatch.setattr(workbook, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(file(""), "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("sheet.xml", np.zeros(10**6))
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(packed.filename, "time")


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        ("name,x\na,0.5\n", "'id'"),
        ("id,x\na,0.5\nb,1,2,3\nc,1\n", "row 3"),
        ("id,x,id\na,0.5,a\n", "two columns"),
    ],
)
def test_a_joined_tables_messages_name_no_option_that_it_does_not_take(tmp_path, second, fault):
    (tmp_path / "first.csv").write_text("sensor,time,value\na,1,2\n")
    (tmp_path / "second.csv").write_text(second)
    with pytest.raises(InputError, match=rf"second\.csv.*{fault}") as caught:
        Readings.from_table(
            tmp_path / "first.csv", sigma=1, join=tmp_path / "second.csv", join_on="sensor=id"
        )
    assert "=" not in str(caught.value)
    assert "<" not in str(caught.value)
