import pandas as pd
import pytest

from lowreg4dvar import Readings


@pytest.fixture
def file(tmp_path):
    def write(content, name="r.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def logged(file):
    """Reads a file with the one sensor T, and gives its times as text, its values and the notes."""

    def read(content, **options):
        sensors = pd.DataFrame({"sensor": ["T"], "x": [0.5]})
        readings = Readings.from_table(file(content), sensors=sensors, sigma=1, **options)
        record = readings.record("T")
        times = record.times.tz_convert("UTC") if getattr(record.times, "tz", None) else record.times
        return list(map(str, times)), record.values.tolist(), " ".join(readings.notes)

    return read
