"""Every public table loads as it was published, and agrees with a plain reading by the csv module."""

import csv
from datetime import date, datetime, timedelta

import pytest

import seir
from lowreg4dvar import Readings
from lowreg4dvar.inputs.sensor_tables import read_sensors
from lowreg4dvar.inputs.table import read_table
from lowreg4dvar.inputs.table_file import TableFile


def plain(path, encoding="utf-8"):
    with path.open(encoding=encoding, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".txt" else ","))


def as_dict(series):
    return {day.date(): count for day, count in series.dropna().items()}


@pytest.mark.parametrize(
    ("name", "dates", "values", "form", "kind"),
    [
        ("canada/cases_timeseries_canada.csv", "date_report", "cases", "%d-%m-%Y", "auto"),
        ("canada/mortality_timeseries_canada.csv", "date_death_report", "deaths", "%d-%m-%Y", "auto"),
        (
            "canada/vaccine_completion_timeseries_canada.csv",
            "date_vaccine_completed",
            "cvaccine",
            "%d-%m-%Y",
            "auto",
        ),
        ("canada/hospitalizations_can.csv", "date", "value", "%Y-%m-%d", "auto"),
        ("chicago/Chicago_Data_20211225.txt", "Date", "Cases - Total", "%d/%m/%Y", "auto"),
        ("madrid/madrid-series.csv", "Fecha", "CASOS_PCR", "%Y-%m-%d", "cumulative"),
    ],
)
def test_a_series(public_data, name, dates, values, form, kind):
    path = public_data / name
    chosen = {"date_column": dates, "value_column": values}
    rows = (row for row in plain(path) if row[values] and row[dates])
    expected = {datetime.strptime(row[dates], form).date(): float(row[values]) for row in rows}
    assert as_dict(seir.read_counts(path, kind=kind, **chosen).frame[values]) == expected
    with pytest.raises(seir.InputError, match="running total"):
        seir.read_counts(path, kind="cumulative" if kind == "auto" else "auto", **chosen)


def test_the_ministrys_series_with_its_footnotes(public_data):
    path = public_data / "madrid/serie_historica_acumulados_2020-04-23.csv"
    counts = seir.read_counts(
        path, date_column="fecha", value_column="casos", region_column="ccaa", kind="cumulative"
    )
    rows = (row for row in plain(path, "latin-1") if row["CCAA"] == "MD" and row["CASOS"])
    expected = {datetime.strptime(row["FECHA"], "%d/%m/%Y").date(): float(row["CASOS"]) for row in rows}
    assert as_dict(counts.frame["MD"]) == expected
    assert counts.frame.shape == (63, 19)


DEATHS = "ecuador-deaths/defunciones_{}_lugar_provincias_por_"


@pytest.mark.parametrize(
    ("name", "year"),
    [
        *(("ecuador-cases/positivas_{}_provincias_por_dia.csv", year) for year in (2020, 2021)),
        *(
            (DEATHS + end, year)
            for end in ("dia.guayas_pichincha.csv", "semana.csv")
            for year in range(2017, 2022)
        ),
    ],
)
def test_ecuador(public_data, name, year):
    def day(header):
        if "semana" in name:
            return date.fromisocalendar(year, int(header.split()[1]), 7)
        return datetime.strptime(header, "%d/%m/%Y").date()

    path = public_data / name.format(year)
    columns = {"region_column": "provincia", "population_column": "población" if year > 2019 else None}
    counts = seir.read_counts(path, wide=True, year=year, kind="auto", **columns)
    assert counts.kind == ("weekly" if "semana" in name else "daily")
    for row in plain(path):
        assert year < 2020 or counts.populations[row["provincia"]] == float(row["poblacion"])
        assert as_dict(counts.frame[row["provincia"]]) == {
            day(k): float(v) for k, v in row.items() if k[-1].isdigit()
        }


def test_chinas_incidence_whose_dates_are_all_the_same(public_data):
    path = public_data / "china-li2020/Incidence.csv"
    with pytest.raises(seir.InputError, match="first_date"):
        seir.read_counts(path, wide=True)
    frame = seir.read_counts(path, wide=True, first_date="2020-01-10").frame
    expected = {date(2020, 1, 10) + timedelta(n): float(row["Wuhan"]) for n, row in enumerate(plain(path))}
    assert as_dict(frame["Wuhan"]) == expected
    assert frame.shape == (30, 375)


@pytest.mark.parametrize(
    ("name", "words", "numbers"),
    [
        ("china-li2020/pop.csv", "City", "Population"),
        ("china-li2020/Mobility.csv", "Origin", "Mobility Index"),
        ("firn-grigoriev/profile.csv", "source_id", "id"),
        ("origins.csv", "file", None),
    ],
)
def test_a_plain_table(public_data, name, words, numbers):
    table = read_table(public_data / name, words)
    rows = plain(public_data / name)
    assert table.text(words).tolist() == [row[words] for row in rows]
    assert not numbers or table.numbers(numbers).tolist() == [float(row[numbers]) for row in rows]


def test_chinas_cities_as_positions(public_data):
    path = public_data / "china-li2020/city_coordinates.csv"
    cities = read_sensors(TableFile(path, columns={"sensor": "code", "x": "long", "y": "lat"}), [])
    expected = {row["Code"]: [float(row["Long"]), float(row["Lat"])] for row in plain(path)}
    assert cities[["x", "y"]].T.to_dict("list") == expected


def test_the_borehole_with_its_times_in_a_second_table(public_data):
    folder = public_data / "firn-grigoriev"
    readings = Readings.from_table(
        folder / "measurement.csv",
        sigma=0.1,
        columns={"x": "depth", "value": "temperature"},
        join=folder / "profile.csv",
        join_on="profile_id=id",
        time_column="date_max+time",
    )
    times = {
        row["id"]: datetime.fromisoformat(f"{row['date_max']} {row['time']}")
        for row in plain(folder / "profile.csv")
    }
    rows = plain(folder / "measurement.csv")
    expected = [[float(row["depth"]), times[row["profile_id"]], float(row["temperature"])] for row in rows]
    assert readings.to_frame()[["x", "time", "value"]].to_numpy().tolist() == expected
