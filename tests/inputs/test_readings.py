import numpy as np
import pandas as pd
import pytest

from lowreg4dvar import InputError, Readings, TimeGrid

LONG = "sensor,x,y,time,value\nNé,0.25,0.5,0.1,1.5\nb,0.75,0.5,0.1,-2.25\nNé,0.25,0.5,0.2,1.125\n"
SENSORS = "sensor,x,y\nNé,0.25,0.5\nb,0.75,0.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, sensors=None, sigma=0.1, **options):
        (tmp_path / "r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "s.csv").write_text(sensors or "", encoding="utf-8")
        return Readings.from_table(
            tmp_path / "r.csv", sensors=sensors and tmp_path / "s.csv", sigma=sigma, **options
        )

    return read


@pytest.mark.parametrize(
    ("content", "sensors"),
    [
        (LONG, None),
        (LONG.encode("utf-8-sig"), None),
        (LONG.encode("utf-16"), None),
        (LONG.encode("cp1252"), None),
        (LONG.replace("é", "e\u0301"), None),
        (LONG.replace("\n", "\r\n"), None),
        (LONG.replace(",", ";").replace(".", ","), None),
        (LONG.replace(",", "\t"), None),
        (LONG.replace(",", "   "), None),
        ("A title, with time in it\n\n" + LONG + ",,,,\n\n", None),
        (LONG.replace("sensor,x,y,time,value", " Sensor, X, Y, TIME, Value"), None),
        (LONG.replace("\n", ",\n"), None),
        (LONG.replace("Né", '"Né "').replace("1.5", '"1.5"').replace("-", "−"), None),
        ("sensor,time,value\nNé,0.1,1.5\nb,0.1,-2.25\nNé,0.2,1.125\nb,0.2,NA\n", SENSORS),
        ("time,Né,b\n0.1,1.5,-2.25\n0.2,1.125,\n", SENSORS),
    ],
)
def test_every_form_gives_the_same_readings(read, content, sensors):
    assert read(content, sensors).to_frame().to_numpy().tolist() == [
        ["Né", 0.25, 0.5, 0.1, 1.5, 0.1, True],
        ["b", 0.75, 0.5, 0.1, -2.25, 0.1, True],
        ["Né", 0.25, 0.5, 0.2, 1.125, 0.1, True],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.replace("-2.25", "broken"), "r.csv, row 3, column 'value': 'broken'"),
        (LONG.replace("-2.25", "1e999"), "row 3, column 'value': '1e999'"),
        (LONG.replace("-2.25", "inf"), "row 3"),
        (LONG.replace("\nb", "\n\n,,,,\nb").replace("1.125", "?"), "row 6, column 'value'"),
        (LONG.replace("\nb", '\n"b,\nc"').replace("1.125", "?"), "row 5, column 'value'"),
        (LONG.replace(",1.5", "").replace("1.125", "1,1"), "row 2: has 4 cells"),
        ("x,time,value\n0,0,True\n", "row 2, column 'value': 'True'"),
        (LONG.replace("-2.25", '"2,250"'), "row 3"),
        (LONG.replace("b,0.75", "b,"), "row 3, column 'x'"),
        (LONG.replace("0.25,0.5,0.2", "0.3,0.5,0.2"), "row 4.*another position"),
        (LONG.replace(",0.1,", ",,"), "row 2, column 'time'.*undated='drop'"),
        (LONG + "b,1\n", "row 5: has 2 cells"),
        (LONG.replace("value", "reading"), "no column 'value'"),
        (LONG.replace("time", "t"), "column 'time'"),
        (LONG.replace("y,", "x,"), "two columns named 'x'"),
        ("x,time,value\n0,01/02/2024,1\n", "date_order='dmy'"),
        ("x,time,value\n0,2024-02-01 10:00Z,1\n0,2024-02-01 11:00,1\n", "row 3.*time zone"),
        ("x,time,value,sigma\n0,0,1,0\n", "row 2, column 'sigma'"),
        ("x,time,value\n", "no rows"),
        ("x,time,value\n0,0,\n", "every value is blank"),
        (LONG.encode() + b"\xe9,0,0,0,0\n", "line 5: is not UTF-8"),
        (b"PK\x03\x04\x00\x00", "not text"),
    ],
)
def test_errors_name_the_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_names_and_digits_are_kept(read):
    values = np.random.default_rng(0).normal(size=500) * np.logspace(-20, 20, 500)
    rows = "".join(f"00{row % 2},0,{row},{value}\n" for row, value in enumerate(values.tolist()))
    readings = read("sensor,x,time,value\n" + rows)
    assert readings.sensors.index.tolist() == ["000", "001"]
    np.testing.assert_array_equal(readings.frame["value"], values)


def test_what_is_left_out_is_listed(read):
    readings = read("time,Né,air,remark\n0,1,5,ok\n0,2,5,ok\n1,-9999,6,ok\n", SENSORS, missing=[-9999])
    assert readings.to_frame().query("used")["value"].tolist() == [1, 2]
    assert readings.record("air").values.tolist() == [5, 5, 6]
    notes = " ".join(readings.notes)
    for part in ("air, remark", "1 value is missing, in row 4", "sensors b", "repeat"):
        assert part in notes


def test_a_readings_sigma_comes_before_its_sensors_and_the_default(read):
    table = "sensor,time,value,sigma\na,0,1,0.5\na,1,1,\nb,0,1,\n"
    sensors = "sensor,x,sigma\na,0,2\nb,1,\n"
    assert read(table, sensors, sigma={"b": 3}).frame["sigma"].tolist() == [0.5, 2, 3]
    with pytest.raises(InputError, match="row 4: sensor 'b' has no sigma"):
        read(table, sensors, sigma=None)


def test_date_times_count_seconds(read):
    grid = TimeGrid(start="2024-02-01T00:00Z", end="2024-02-02T00:00Z", steps=24)
    zoned = read("x,time,value\n0,2024-02-01T03:00+01:00,1\n0,2024-02-01T06:30Z,1\n")
    assert grid.position(zoned.frame["time"]).tolist() == [2, 6.5]
    naive = read("x,time,value\n0,01/02/2024 03:00,1\n", time_format="%d/%m/%Y %H:%M")
    assert naive.frame["time"].tolist() == [pd.Timestamp(2024, 2, 1, 3)]
    with pytest.raises(InputError, match="time zone"):
        naive.within(grid)


def test_lebesgue_weights_integrate_over_each_sensors_own_times():
    times = np.array([0.9, 0.1, 0.15, 0.5, 0.5, 0.7])
    values = np.column_stack([3 * times + 1, np.where(times < 0.6, 1.0, np.nan)])
    readings = Readings.from_arrays([0.2, 0.4], times, values, sigma=1)
    weighted = readings.weights("lebesgue", TimeGrid(1, 10)) * readings.frame["value"]
    assert weighted.groupby(readings.frame["sensor"]).sum().tolist() == pytest.approx([2.0, 0.4])


@pytest.mark.parametrize(
    ("sigma", "names", "message"),
    [([1, 1, 1], None, r"sigma has the shape \(3,\)"), (1, ["a"], "1 names for 2 points")],
)
def test_arrays_that_do_not_go_together(sigma, names, message):
    with pytest.raises(InputError, match=message):
        Readings.from_arrays([0.2, 0.7], [0, 1, 2], np.ones((3, 2)), sigma, names)


def test_a_list_of_names_to_withhold_is_refused_with_the_remedy():
    readings = Readings.from_arrays([0.2, 0.4], [1.0], [[1.0, 2.0]])
    names = list(readings.sensors.index)
    with pytest.raises(InputError, match="one by one"):
        readings.withhold(names)
    assert not readings.withhold(*names).to_frame()["used"].any()
