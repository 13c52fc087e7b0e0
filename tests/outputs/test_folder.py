import numpy as np
import pandas as pd
import pytest

from lowreg4dvar import InputError
from lowreg4dvar.outputs.csv_text import csv_text
from lowreg4dvar.outputs.folder import read_arrays, write_arrays


@pytest.mark.parametrize("parts", [1, 3, 50])
def test_a_table_is_written_as_pandas_writes_it(monkeypatch, parts):
    monkeypatch.setattr("lowreg4dvar.outputs.csv_text._CELLS_AT_ONCE", 50)
    odd = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 1e-5, 1e15, 1e16, 5e-324]
    times = pd.date_range("2024-02-01", periods=40).insert(39, pd.Timestamp("2025-01-01 10:30"))[:40]
    columns = {
        'a "name", quoted': ["é", "a,b", 'c"', "d\ne", None] * 8,
        "number": [*odd, *np.random.default_rng(0).normal(size=30) * np.logspace(-9, 20, 30)],
        "repeated": [0.1, 2.0] * 20,
        "count": range(40),
        "used": [True, False] * 20,
        "day": times.normalize(),
        "time": times,
        "zoned": times.tz_localize("UTC"),
    }
    table = pd.DataFrame(columns)
    text = b"".join(block for part in range(parts) for block in csv_text(table, part, parts))
    assert text.decode() == table.to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_arrays_that_numpy_saved_are_read(tmp_path, save):
    arrays = {"rows": np.arange(6.0).reshape(2, 3), "turned": np.arange(6).reshape(2, 3).T, "name": "é"}
    save(tmp_path / "a.npz", format=1, **arrays)
    np.testing.assert_equal(read_arrays(tmp_path / "a.npz"), arrays)


def test_damaged_and_missing_arrays_are_named(tmp_path):
    path = tmp_path / "a.npz"
    with pytest.raises(InputError, match="cannot be read"):
        read_arrays(path)
    write_arrays(path, {"rows": np.zeros((5000, 3))})
    data = path.read_bytes()
    for damaged in (data[:-50], data[:99_000] + b"\1" + data[99_001:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read_arrays(path)
