"""Compressed tables, NetCDF time series, and formats that are only named."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import seir
from lowreg4dvar import InputError, Readings
from lowreg4dvar.inputs import netcdf, packing, workbook
from lowreg4dvar.inputs.errors import SetupError

TABLE = b"time,T\n1,2.5\n2,3.5\n"
DAYS = pd.date_range("2022-06-14", periods=3)
GRID = np.array([[1.1, 2.5], [1.2, np.nan], [1.3, 2.75]])
EXPECTED = [
    ["up", 0.1, DAYS[0], 1.1],
    ["up", 0.1, DAYS[1], 1.2],
    ["up", 0.1, DAYS[2], 1.3],
    ["low", 0.7, DAYS[0], 2.5],
    ["low", 0.7, DAYS[2], 2.75],
]


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(content):
    data = io.BytesIO()
    member = tarfile.TarInfo("run/a.csv")
    member.size = len(content)
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    tarred,
    lambda content: zipped({"run/": "", "run/a.csv": content, "__MACOSX/run/._a.csv": "\0"}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_table(file, logged, monkeypatch, pack):
    assert logged(pack(TABLE))[1] == [2.5, 3.5]
    assert seir.read_counts(file(pack(b"date,cases\n2022-06-14,7\n"))).frame["cases"].tolist() == [7]
    monkeypatch.setattr(packing, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        logged(pack(TABLE * 10**4))


@pytest.mark.parametrize("pack", PACKERS)
def test_a_damaged_one_gives_our_error_or_the_whole_table(logged, pack):
    whole = pack(TABLE)
    with pytest.raises(InputError, match=r"cannot be unpacked|is not text"):
        logged(whole[:-12])
    for place in range(12, len(whole), len(whole) // 8):
        try:
            assert logged(whole[:place] + bytes([whole[place] ^ 85]) + whole[place + 1 :])[1] == [2.5, 3.5]
        except InputError as error:
            assert "r.csv" in str(error)


def test_an_archive_of_several_files(logged):
    archive = zipped({"README.txt": "Synthetic.", "data/a.csv": TABLE})
    with pytest.raises(InputError, match=r"README\.txt, data/a\.csv.*sheet="):
        logged(archive)
    assert logged(archive, sheet="A.csv")[1] == logged(archive, sheet=2)[1] == [2.5, 3.5]


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"PAR1\x15\x04\0", "Parquet"),
        (b"\x28\xb5\x2f\xfd\0", "Zstandard"),
        (b'"TOB1","hut"\n\0', "Campbell"),
        (b"<!DOCTYPE html>\n<p>time", "web page"),
        (b'[{"time": 1}]', "JSON"),
        (b"\x89HDF\r\n\x1a\n\0", "NetCDF or HDF5"),
        (b"CDF\x01\0\0", "NetCDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(logged, start, name):
    with pytest.raises((InputError, SetupError), match=name):
        logged(start)


def test_a_formatted_cell_far_below_a_sheets_data_is_passed_over(logged, monkeypatch):
    book = openpyxl.Workbook()
    for row in [["time", "T"], [1, 2.5], [], [2, 3.5]]:
        book.active.append(row)
    book.active["C1048576"].number_format = "0.00"
    book.save(data := io.BytesIO())
    written = []
    monkeypatch.setattr(workbook, "_written", lambda cell: written.append(cell) or str(cell))
    assert logged(data.getvalue())[1] == [2.5, 3.5]
    assert len(written) == 6


@pytest.fixture
def stored(tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")

    def write(variables, engine="h5netcdf", **options):
        xarray.Dataset(variables).to_netcdf(tmp_path / "r.nc", engine=engine, **options)
        return tmp_path / "r.nc"

    return write


STATIONS = {"name": ("station", ["up", "low"], {"cf_role": "timeseries_id"}), "x": ("station", [0.1, 0.7])}
RAGGED = STATIONS | {"time": ("obs", DAYS[[0, 1, 2, 0, 2]]), "temp": ("obs", [1.1, 1.2, 1.3, 2.5, 2.75])}
LAYOUTS = {
    "orthogonal": STATIONS | {"time": DAYS, "temp": (("time", "station"), GRID)},
    "single precision, stations first, another name for the time, bounds and flags": STATIONS
    | {
        "t": ("t", [0, 24 - 1e-9, 48], {"units": "hours since 2022-06-14 02:00 +02:00", "bounds": "edges"}),
        "edges": (("t", "side"), np.zeros((3, 2))),
        "temp": (("station", "t"), GRID.T.astype("f4")),
        "flag": (("station", "t"), np.zeros((2, 3), "i1"), {"flag_values": [0, 1]}),
    },
    "incomplete": STATIONS
    | {
        "time": (("station", "obs"), np.array([DAYS, [DAYS[0], DAYS[2], None]], "M8[ns]")),
        "temp": (("station", "obs"), [[1.1, 1.2, 1.3], [2.5, 2.75, np.nan]]),
    },
    "contiguous ragged": RAGGED | {"size": ("station", [3, 2], {"sample_dimension": "obs"})},
    "indexed ragged": RAGGED | {"index": ("obs", [0, 0, 0, 1, 1], {"instance_dimension": "station"})},
}


def rows_of(readings):
    return sorted(
        readings.to_frame()[["sensor", "x", "time", "value"]].to_numpy().tolist(), key=lambda r: r[1:]
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_each_layout_of_netcdf(stored, layout, engine):
    assert rows_of(Readings.from_table(stored(LAYOUTS[layout], engine), sigma=1)) == EXPECTED


def test_netcdf_with_a_variable_for_each_sensor(stored, file):
    unwritten = np.nan_to_num(GRID[:, 1], nan=9.969209968386869e36)
    variables = {"time": DAYS, "up": ("time", GRID[:, 0]), "low": ("time", unwritten)}
    path = stored(variables, encoding={"low": {"_FillValue": None}})
    options = {"sensors": file("sensor,x\nup,0.1\nlow,0.7\n", "s.csv"), "sigma": 1}
    assert rows_of(Readings.from_table(file(gzip.compress(path.read_bytes())), **options)) == EXPECTED
    zoned = Readings.from_table(path, time_zone="Asia/Tokyo", **options)
    assert zoned.frame["time"].iloc[0] == DAYS[0].tz_localize("UTC")


def test_netcdf_with_several_variables_and_a_marker(stored):
    grids = {"temp": (("time", "depth"), np.nan_to_num(GRID, nan=-999)), "wet": (("time", "depth"), GRID)}
    path = stored({"time": DAYS, "depth": [0.1, 0.7]} | grids)
    with pytest.raises(InputError, match=r"no column 'value'.*temp, wet"):
        Readings.from_table(path, sigma=1)
    columns = {"value": "temp", "x": "depth"}
    with pytest.raises(InputError, match=r"missing=\[-999\]"):
        Readings.from_table(path, sigma=1, columns=columns)
    found = rows_of(Readings.from_table(path, sigma=1, columns=columns, missing=[-999]))
    assert [row[1:] for row in found] == [row[1:] for row in EXPECTED]


def test_counts_in_netcdf(stored):
    path = stored({"time": DAYS, "region": ["a", "b"], "cases": (("region", "time"), [[1, 2, 3], [4, 5, 6]])})
    frame = seir.read_counts(path, region_column="region").frame
    assert frame.index.equals(DAYS)
    assert frame.to_dict("list") == {"a": [1, 2, 3], "b": [4, 5, 6]}


def test_netcdf_without_its_extra_says_what_to_install(logged, monkeypatch):
    monkeypatch.setattr(netcdf, "find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r"r\.csv: is a NetCDF file.*pip install 'lowreg4dvar\[netcdf\]'"):
        logged(b"\x89HDF\r\n\x1a\n")
