"""How the CPU time to read a table grows with its rows, and how soon a file beyond a limit is refused.

The readings are synthetic, from 64 sensors.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from lowreg4dvar import Readings

from .harness.benchmark import ROOT, Benchmark, Figures, Row
from .harness.measuring import cpu_seconds

SENSORS = 64
HEADROOM = 100  # MB of address space that a refusal may take, beyond that of the imports

_CAPPED = f"""
import resource, sys, time
from pathlib import Path
import openpyxl
from lowreg4dvar import InputError, Readings
from lowreg4dvar.inputs.formula import Formula
from lowreg4dvar.inputs.settings import Section, read_settings
cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + {HEADROOM} * 10**6
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
large = packed = Path(sys.argv[2])
began = time.process_time()
try:
    eval(sys.argv[1])
except InputError as error:
    print(time.process_time() - began, error)
"""


def readings(rows: int) -> pd.DataFrame:
    random, which = np.random.default_rng(0), np.arange(rows) % SENSORS
    x, y = random.uniform(size=(2, SENSORS))[:, which]
    columns = {"x": x, "y": y, "time": np.arange(rows) // SENSORS / 1000, "value": random.normal(size=rows)}
    return pd.DataFrame({"sensor": [f"s{number}" for number in which], **columns, "sigma": 0.01})


def plain(frame: pd.DataFrame, path: Path) -> None:
    frame.to_csv(path, index=False)


def european(frame: pd.DataFrame, path: Path) -> None:
    codes, steps = pd.factorize(frame["time"])
    dates = pd.date_range("2024-01-13", periods=len(steps), freq="min").strftime("%d.%m.%Y %H:%M")
    text = frame.assign(time=dates[codes]).to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    path.write_text(f"Mesures synthétiques\r\n{text}Note: fin\r\n", encoding="cp1252", newline="")


def spaced(frame: pd.DataFrame, path: Path) -> None:
    frame.to_csv(path, index=False, sep=" ")


def workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [list(frame), *frame.itertuples(index=False)]:
        sheet.append(row)
    book.save(path)


def growth(write: Callable[[pd.DataFrame, Path], None], most: int, tiny: bool) -> Figures:
    """Time the reading of so many rows, and of a tenth of them. The least of two times counts."""
    rows = 10 * 2 * SENSORS if tiny else most
    seconds = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "readings")
        for count in (rows // 10, rows):
            write(readings(count), path)
            seconds.append(min(cpu_seconds(partial(Readings.from_table, path))[1] for _ in range(2)))
    return {"rows": rows, "seconds": seconds[1], "growth": seconds[1] / seconds[0]}


def refusal(call: str, tiny: bool) -> Figures:
    """Time a call that must be refused, in a process with little memory to spare."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "input")
        if "packed" in call:
            with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as book, book.open("a", "w") as part:
                for _ in range(600):
                    part.write(b" " * 10**6)
        elif "large" in call:
            with path.open("wb") as file:
                file.truncate(5 * 10**9)
        command = [sys.executable, "-c", _CAPPED, call, path]
        seconds, message = subprocess.check_output(command, cwd=ROOT, text=True).split(" ", 1)
    return {"milliseconds": 1000 * float(seconds), "message": message.replace(folder, "").strip()[-90:]}


READING = Benchmark(
    "table",
    {"rows": "{rows}", "CPU seconds": "{seconds:2s}", "times as long as a tenth of them": "{growth:.1f}"},
    {
        "csv": Row("plain CSV", partial(growth, plain, 10**6)),
        "european": Row("cp1252, with a title, semicolons and dates", partial(growth, european, 10**6)),
        "spaced": Row("parted by spaces", partial(growth, spaced, 10**6)),
        "xlsx": Row("xlsx", partial(growth, workbook, 10**5)),
    },
)
_REFUSED = {
    "table": ("a table of 5 GB", "Readings.from_table(large)"),
    "workbook": ("a workbook that unpacks to 600 MB", "Readings.from_table(packed)"),
    "case": ("a case file of 5 GB", "read_settings(large, Section, [])"),
    "long": ("a formula of 10 million characters", "Formula('x+' * 5_000_000, 'x')"),
    "deep": ("a formula 4,000 deep", "Formula('-' * 4000 + 'x', 'x')"),
}
REFUSALS = Benchmark(
    f"refused within {HEADROOM} MB",
    {"milliseconds": "{milliseconds:2s}", "message": "…{message}"},
    {name: Row(label, partial(refusal, call), name == "deep") for name, (label, call) in _REFUSED.items()},
)
