"""Print how the time to read a table grows with its rows, and how soon a file beyond a limit is refused.

    python benchmarks/reading.py [ROWS ...]

The readings are synthetic, from 64 sensors. Times are CPU times within this run. Linux only.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from table import Table, figure

from lowreg4dvar import Readings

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


FORMS = {
    "plain CSV": (plain, 1),
    "cp1252, title, semicolons, day first": (european, 1),
    "parted by spaces": (spaced, 1),
    "xlsx": (workbook, 10),  # on a tenth of the rows
}


def seconds(work: Callable[[], object]) -> float:
    """The least of up to three."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 3:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def growth(folder: Path, sizes: list[int]) -> None:
    table = Table({"form": 36, "rows": 9, "seconds": 0, "µs a row": 0, "against the fewest rows": 0})
    for name, (write, fewer) in FORMS.items():
        each = []
        for rows in (size // fewer for size in sizes):
            write(readings(rows), folder / "readings")
            each.append(seconds(partial(Readings.from_table, folder / "readings")) / rows)
            table.row(name, f"{rows:,}", *map(figure, [each[-1] * rows, each[-1] * 1e6, each[-1] / each[0]]))


def refusals(folder: Path) -> None:
    with (folder / "large").open("wb") as file:
        file.truncate(5 * 10**9)
    with ZipFile(folder / "packed", "w", ZIP_DEFLATED, compresslevel=1) as book, book.open("a", "w") as part:
        for _ in range(600):
            part.write(b" " * 10**6)
    calls = {
        "a table of 5 GB": "Readings.from_table('large')",
        "a workbook that unpacks to 600 MB": "Readings.from_table('packed')",
        "a case file of 5 GB": "read_settings(Path('large'), Section, [])",
        "a formula of 10 million characters": "Formula('x+' * 5_000_000, 'x')",
        "a formula 4,000 deep": "Formula('-' * 4000 + 'x', 'x')",
    }
    table = Table({f"refused within {HEADROOM} MB": 36, "ms": 6, "message": 0})
    for name, call in calls.items():
        command = [sys.executable, "-c", _CAPPED, call]
        taken, message = subprocess.check_output(command, cwd=folder, text=True).split(" ", 1)
        table.row(name, figure(1000 * float(taken)), "…" + message.strip()[-90:])


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        growth(Path(scratch), [int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
        print()
        refusals(Path(scratch))
