"""A benchmark is a table. Each row measures some figures, and each column is a format string over them."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRATCH = ROOT / "out" / "bench"

type Figures = dict[str, float | int | str]


class Unavailable(Exception):
    """A row needs something that this machine lacks. The message says what, and how to get it."""


@dataclass(frozen=True)
class Row:
    """One measurement.

    Attributes:
        label: the row's first cell.
        measure: returns the figures. Its argument asks for a tiny size, which only shows that the code runs.
        sampled: CI runs it at that size. A row that differs from another only in its numbers need not be.
    """

    label: str
    measure: Callable[[bool], Figures]
    sampled: bool = True


@dataclass(frozen=True)
class Benchmark:
    """A table of measurements.

    Attributes:
        heading: of the column of labels.
        columns: by heading, a format string such as ``"{newton} ({cg})"``, whose fields are a row's figures.
        rows: by the name that selects and stores each.
    """

    heading: str
    columns: dict[str, str]
    rows: dict[str, Row]


def scratch(*parts: str) -> Path:
    """Return a path among the files that benchmarks keep between their runs."""
    return SCRATCH.joinpath(*parts)


def public_data(name: str) -> Path:
    """Return the folder of a public data set."""
    folder = os.environ.get("LOWREG4DVAR_DATA")
    if not folder or not Path(folder, name).is_dir():
        raise Unavailable(f"LOWREG4DVAR_DATA names no folder that holds {name}")
    return Path(folder, name)
