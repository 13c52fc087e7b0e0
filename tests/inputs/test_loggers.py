"""Synthetic files in the layouts of real loggers: the right readings, or a remedy that works."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

from lowreg4dvar import InputError, Readings, TableFile
from lowreg4dvar.inputs.sensor_tables import read_sensors

VALUES = [12.125, 12.375, 11.875]
TIMES = ["2022-06-14 23:30:00", "2022-06-15 00:00:00", "2022-06-15 00:30:00"]
TOA5 = (
    '"TOA5","hut","CR300","{}","Std.10","CPU:a.cr3","5","Half"\n'
    '"TIMESTAMP","RECORD","T"\n"TS","RN","Deg C"\n"","","Smp"\n'
)
LVM = "LabVIEW Measurement\t\nDate\t2022/06/14\n***End_of_Header***\t\n\nChannels\t1\t\nSamples\t{}\t\n"

LOGGERS = {
    "Campbell TOA5, downloaded twice": (
        TOA5.format(71)
        + f'"{TIMES[0]}",0,12.125\n"{TIMES[1]}",1,12.375\n'
        + TOA5.format(72)
        + f'"{TIMES[1]}",1,12.375\n"{TIMES[2]}",2,11.875\n"2022-06-15 01:00:00",3,"NAN"\n',
        {"time_column": "TIMESTAMP"},
    ),
    "Campbell arrays, with no header": (
        "101,2022,165,2330,12.125\n101,2022,165,2400,12.375\n101,2022,166,30,11.875\n",
        {"time_column": "2+3+4", "time_format": "%Y %j %H%M", "columns": {"T": 5}},
    ),
    "HOBO, with events": (
        '"Plot Title: 17"\n"#","Date Time, GMT-04:00","Temp, °C (LGR S/N: 17)","Stopped (LGR S/N: 17)"\n'
        "1,06/14/22 11:30:00 PM,12.125\n2,06/15/22 12:00:00 AM,12.375\n3,06/15/22 12:30:00 AM,11.875\n"
        "4,06/15/22 12:41:07 AM,,Logged\n",
        {"time_column": 2, "columns": {"T": "Temp, °C"}},
    ),
    "HOBO, with details beside and below the data": (
        f"time\tT\n{TIMES[0]}\t12.125\tDetails\n{TIMES[1]}\t12.375\tSerial\t17\n{TIMES[2]}\t11.875\n"
        "\t\tMax: 12.375\n\t\tSamples\t3\n",
        {},
    ),
    "iButton, with unquoted decimal commas": (
        "1-Wire/iButton Part Number: DS1921G\nStart: Jun 14 23:30:00 2022\n\nDate/Time,Unit,Value\n"
        "14.06.22 23:30:00,C,12,125\n15.06.22 00:00:00,C,12,375\n15.06.22 00:30:00,C,11,875\n",
        {"time_column": "Date/Time", "decimal": ","},
    ),
    "a serial number in the first row alone": (
        f"n,Time,T,Serial Number\n1,{TIMES[0]},12.125,0104\n2,{TIMES[1]},12.375\n3,{TIMES[2]},11.875\n",
        {},
    ),
    "Solinst csv": (
        "Serial_number:\n2041\nLEVEL\nUNIT: m\nOffset: 0.000000 m\nT\nUNIT: °C\nDate,Time,ms,LEVEL,T\n"
        "6/14/2022,11:30:00 pm,0,9.1,12.125\n6/15/2022,12:00:00 am,0,9.2,12.375\n"
        "6/15/2022,12:30:00 am,0,9.2,11.875\n",
        {},
    ),
    "Solinst lev": (
        "Data file for DataLogger.\n[Channel 1]\n  Unit  =m\n[Data]\n3\n2022/06/14 23:30:00.0   9.1  12.125\n"
        "2022/06/15 00:00:00.0   9.2  12.375\n2022/06/15 00:30:00.0   9.2  11.875\nEND OF DATA FILE\n",
        {"time_column": 1, "columns": {"T": 3}, "skip_rows": [5]},
    ),
    "three decimals between semicolons": (
        "time;T\n14.06.2022 23:30;12,125\n15.06.2022 00:00;12,375\n15.06.2022 00:30;11,875\n",
        {},
    ),
    "dates as one number": ("time,T\n202206142330,12.125\n202206150000,12.375\n202206150030,11.875\n", {}),
    "a clock as one number": (
        "day,clock,T\n140622,233000,12.125\n150622,0,12.375\n150622,3000,11.875\n",
        {"time_column": "day+clock", "time_format": "%d%m%y %H%M%S"},
    ),
    "a million empty rows": (
        "time,T\n"
        + "".join(f"{t},{v}\n" for t, v in zip(TIMES, VALUES, strict=True))
        + ",\n" * 10**6
        + "Note: none\n",
        {},
    ),
}


@pytest.mark.parametrize("name", LOGGERS)
def test_a_loggers_file(logged, name):
    content, options = LOGGERS[name]
    assert logged(content, **options)[:2] == (TIMES, VALUES)


def test_labview_with_two_segments(logged):
    head = "X_Value\tT\tComment\n"
    text = LVM.format(2) + head + "0.000\t12.125\tstart\n0.500\t12.375\n\nChannels\t1\t\nSamples\t1\t\n"
    assert logged(text + head + "1.000\t11.875\n", time_column="X_Value")[:2] == (
        ["0.0", "0.5", "1.0"],
        VALUES,
    )


def column(cells):
    return "time,T\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells))


def remedy(error, option):
    """The value that a message proposes for an option."""
    return ast.literal_eval(re.search(rf"{option}=(\[.*?\]|\{{.*?\}}|'.*?'|\d+)", str(error.value))[1])


WARM = [18.4, 19.1, 21.7, 20.2]
YEAR = np.round(5 + 25 * np.sin(np.arange(40)), 2).tolist()


@pytest.mark.parametrize(
    ("good", "markers"),
    [
        *(
            (WARM, [marker])
            for marker in (-99, -99.9, 99.9, -6999, 7999, -11111, 9.97e36, -32768, -4321, 8765)
        ),
        (WARM, [-7999, -9999, 6999]),
        (WARM, [-273.15, -273.15]),
        (WARM, [51234.5]),
        (YEAR, [-99]),
        (YEAR, [85.0] * 3),
        ([101325, 101290, 101340], [9999]),
        ([0, 0, 0], [-9999]),
        ([3.5], [1e30]),
    ],
)
def test_a_marker_is_asked_about_whatever_else_is_declared(logged, good, markers):
    text = column([*markers, "off", *good])
    with pytest.raises(InputError, match=r"row 2.*mark for no value") as error:
        logged(text, missing=["off"])
    assert logged(text, missing=remedy(error, "missing"))[1] == good
    assert logged(text, missing=["off"], outliers=remedy(error, "outliers"))[1] == [*markers, *good]


@pytest.mark.parametrize(
    "values",
    [
        [0, 0, 0, 0, 31.4, 0, 0],
        [0, 0.2, 0, 0.4, 0.2, 44.6, 0],
        [2.1, 2.2, 2.0, 310.7, 2.4],
        [71.5, 88.2, 100, 100, 100, 99.9, 99],
        [1012, 1009, 999, 1011],
        [-1020.5, -999, -950.25],
        [4.0] * 9,
        [20, 20, 80, 80, 80, 20],
        [1e-30, 1e-14, 1e-6, 0.4],
        [12, 140, 999, 1100, 30],
    ],
)
def test_good_readings_are_not_asked_about(logged, values):
    assert logged(column(values))[1] == values


def test_what_stands_out_and_is_kept_gets_a_note(logged):
    assert "row 5 of 'T' lies far outside" in logged(column([2.1, 2.2, 2.0, 310.7]))[2]
    _, values, notes = logged(column([2.1, -9999]), missing=["NA"])
    assert values == [2.1, -9999]
    assert "lies far outside" in notes


def test_each_sensor_is_judged_by_its_own_readings(file):
    rows = "".join(f"air,0,{n},{v}\nlevel,1,{n},90000\n" for n, v in enumerate(WARM))
    assert len(Readings.from_table(file("sensor,x,time,value\n" + rows), sigma=1)) == 8
    with pytest.raises(InputError, match=r"row 10.*missing=\[7999\]"):
        Readings.from_table(file(f"sensor,x,time,value\n{rows}air,0,9,7999\n"), sigma=1)


@pytest.mark.parametrize(
    "row", ["up,0.2 m,1 m", "up,O.2,l", "up,tbd,tbd", "up,#REF!,#N/A", "up,?,", "up,,", "up"]
)
@pytest.mark.parametrize("place", [2, 3, 4])
def test_a_faulty_row_is_refused_wherever_it_stands(file, row, place):
    rows = ["sensor,x,y", "north well,0.5,1", "low,0.9,1"]
    rows.insert(place - 1, row)
    with pytest.raises(InputError, match=rf"row {place}\b.*skip_rows=\[{place}\]"):
        read_sensors(file("\n".join(rows) + "\n"), [])


@pytest.mark.parametrize(
    "units", ["name,m,m", ",[ft],[ft]", "Fühler,Ost,Nord", "-,m2/s,1/s", "(1),(2),(3)", ",-,-"]
)
@pytest.mark.parametrize("footer", ["Surveyed by hand in May,,", "END", "# 2 sensors"])
def test_units_and_footnotes_are_still_passed_over(file, units, footer):
    sensors = read_sensors(file(f"sensor,x,y\n{units}\nup,0.5,1\nlow,0.9,1\n{footer}\n"), [])
    assert sensors["x"].to_dict() == {"up": 0.5, "low": 0.9}


@pytest.mark.parametrize(
    ("cells", "first"),
    [([44726.5, 44726.75], "2022-06-14 12:00:00"), ([220629, 220630, 220701, 220702], "2022-06-29 00:00:00")],
)
def test_numbers_that_may_be_dates_are_asked_about(logged, cells, first):
    text = "time,T\n" + "".join(f"{cell},1\n" for cell in cells)
    with pytest.raises(InputError, match=r"look like dates.*time_format='number'") as error:
        logged(text)
    assert logged(text, time_format=remedy(error, "time_format"))[0][0] == first
    assert logged(text, time_format="Number")[0] == [str(float(cell)) for cell in cells]


@pytest.mark.parametrize(
    ("header", "cells"),
    [("time (s)", [40000, 40001]), ("time", [36000, 39600]), ("time", [1655249400, 1655251200])],
)
def test_seconds_stay_numbers(logged, header, cells):
    assert logged(f"{header},T\n{cells[0]},1\n{cells[1]},2\n")[0] == [str(float(cell)) for cell in cells]


@pytest.mark.parametrize("zone", ["Europe/Madrid", "-04:00", "UTC+5:30", "utc", "america/lima"])
@pytest.mark.parametrize("header", ["Date Time, GMT-04:00", "time (UTC-4)", "Date-Time (EDT)"])
def test_the_headers_offset_places_the_times(logged, header, zone):
    text = f'"{header}",T\n2022-01-14 10:00,1\n'
    assert logged(text, columns={"time": header}, time_zone=zone)[0] == ["2022-01-14 14:00:00+00:00"]
    times, _, notes = logged(text, time_column=header)
    assert times == ["2022-01-14 10:00:00"]
    assert "time_zone='UTC'" in notes


@pytest.mark.parametrize("time_column", ["datetime", "datetime+tz_cd"])
def test_a_column_of_zones(logged, time_column):
    def rdb(summer, winter):
        head = "# A synthetic record\n#\nagency_cd\tdatetime\ttz_cd\tT\tT_cd\n5s\t20d\t6s\t14n\t10s\n"
        return head + f"USGS\t2022-11-06 01:30\t{summer}\t1.5\tA\nUSGS\t2022-11-06 01:30\t{winter}\t1.6\tP\n"

    expected = ["2022-11-06 06:30:00+00:00", "2022-11-06 07:30:00+00:00"]
    assert logged(rdb("-05:00", "MDT"), time_column=time_column)[0] == expected
    with pytest.raises(InputError, match=r"row 5.*CDT is ambiguous") as error:
        logged(rdb("CDT", "CST"), time_column=time_column)
    assert (
        logged(rdb("CDT", "CST"), time_column=time_column, time_zone=remedy(error, "time_zone"))[0]
        == expected
    )
    with pytest.raises(InputError, match="row 6"):
        logged(rdb("MDT", "XYZ"), time_column=time_column)


def test_a_zone_that_is_a_place_in_the_field_is_left_alone(logged):
    assert logged("time,zone,T\n2022-01-14 10:00,WEST,1\n")[0] == ["2022-01-14 10:00:00"]


@pytest.mark.parametrize(
    "rows",
    [
        "1,4.5,2\n2,3\n3,4.5,2\n",
        "1,4.5,2\n2,4,25,2\n3,4.5,2\n",
        "1,4.5,ok\n2,4,25,ok\n3,4.5,ok\n",
        "1,4.5,ok\n2,4,25,ok\n",
        "1,4,5,ok\n2,4,25,ok\n3,4,5,ok\n",
    ],
)
def test_a_row_whose_numbers_may_have_slipped_is_asked_about(logged, rows):
    with pytest.raises(InputError, match=r"row [23]: has \d cells.*ragged='allow'"):
        logged("time,T,other\n" + rows)
    assert len(logged("time,T,other\n" + rows, ragged="allow")[1]) == rows.count("\n")


@pytest.mark.parametrize("second", ["time,U,T\n3,5,6\n", "time,T,U,V\n3,5,6,7\n"])
def test_a_second_header_with_other_columns_is_refused(logged, second):
    text = "time,T,U\n1,1,2\n2,3,4\n" + second
    with pytest.raises(InputError, match="row 4: is a second header") as error:
        logged(text)
    assert logged(text, last_row=remedy(error, "last_row"))[1] == [1, 3]


@pytest.mark.parametrize(
    "text",
    ["0.5,1.5\n1.5,2.5\n", "when,Unit,Value\n0.5,C,1.5\n1.5,C,2.5\n", "t\tprobe 1\n0.5\t1.5\n1.5\t2.5\n"],
)
@pytest.mark.parametrize("places", ["T 0.25\n", "name,depth\nT,0.25\n", "sensor,x\nT,0.25\nU,0.5\n"])
def test_following_each_remedy_ends_in_the_readings(file, text, places):
    own = {}
    theirs = {}
    for _ in range(5):
        try:
            sensors = TableFile(file(places, "s.csv"), **theirs)
            readings = Readings.from_table(file(text), sensors=sensors, sigma=1, **own)
            break
        except InputError as error:
            option, value = re.search(r"(time_column|columns)=(\{.*?\}|\d+)", str(error)).groups()
            (theirs if "s.csv" in str(error) else own)[option] = ast.literal_eval(value)
    found = readings.to_frame()[["sensor", "x", "time", "value"]]
    assert found.to_numpy().tolist() == [["T", 0.25, 0.5, 1.5], ["T", 0.25, 1.5, 2.5]]


@pytest.mark.parametrize(
    "text",
    ["time\tT\n2022-06-14 10:00\t987\n2022-06-14 11:00\t1.013\n", 'time,T\n2022-06-14 10:00,"1,013"\n'],
)
def test_what_may_well_be_thousands_is_still_asked_about(logged, text):
    with pytest.raises(InputError, match="For 1013 set decimal"):
        logged(text)


def test_sensors_that_are_named_by_numbers(file):
    sensors = pd.DataFrame({"sensor": ["0.50", "2.0", "1.1", "1.10"], "x": [1, 2, 3, 4]})
    wide = Readings.from_table(file("time;0,5;2 (m);1.1\n0;5;6;7\n"), sensors=sensors, sigma=1)
    long = Readings.from_table(file("sensor,time,value\n.5,0,5\n2,0,6\n1.1,0,7\n"), sensors=sensors, sigma=1)
    for readings in (wide, long):
        assert readings.to_frame()[["x", "value"]].to_numpy().tolist() == [[1, 5], [2, 6], [3, 7]]


def test_a_file_that_is_cut_anywhere_in_its_last_line_says_so(logged):
    whole = "time,U,T\n2022-06-14 10:00,7.5,214.25\n2022-06-14 11:00,7.5,215.75\n"
    last = "2022-06-14 12:00,7.5,216.25"
    for length in range(1, len(last)):
        try:
            _, values, said = logged(whole + last[:length])
            assert values[2:] in ([], [216], [216.2])
        except InputError as error:
            said = str(error)
        assert "ends in mid-line" in said
    assert logged(whole + last)[1:] == logged(whole + last + "\n")[1:]
    assert logged(whole + last[:-5], last_row=4)[1][2] == 2


def test_negative_numbers_as_ledgers_write_them(logged):
    text = column(["1.08-", "(2.5)", '"(1,234.5)"', "－３．０", "90.5", "(9999)"])
    _, values, notes = logged(text, missing=[-9999])
    assert values == [-1.08, -2.5, -1234.5, -3, 90.5]
    assert "1.08- are read as -1.08" in notes
    for cell in ("(-1)", "-1-", "(1", "1-2"):
        with pytest.raises(InputError, match="row 3"):
            logged(column([1, cell, 2]))


def test_a_reading_in_a_mistyped_month_is_named(logged):
    times = pd.date_range("2022-06-14", periods=9, freq="h").astype(str).tolist()
    times[4] = times[4].replace("-06-", "-07-")
    text = "time,T\n" + ",1\n".join([*times, ""])
    with pytest.raises(InputError, match=r"row 6.*mistyped"):
        logged(text)
    assert logged(text, outliers="keep")[0] == times
