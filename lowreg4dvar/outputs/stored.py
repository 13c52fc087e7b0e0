"""A result folder of either package, read back.

The tables come back with their types: names stay text even if they look like numbers, times become
date-times, and each float has the bits that were written.
"""

from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..inputs.apostrophes import unguarded
from ..inputs.errors import InputError
from ..inputs.text import reading
from .folder import SUMMARY, damaged, read_summary

_NAMES = ("sensor", "parameter", "region")
_TIMES = ("time", "date")


@dataclass(frozen=True, eq=False)
class StoredResult:
    """A result's summary and tables, as ``load_result`` returns them.

    Attributes:
        summary: the contents of ``summary.json``.
        tables: by their files' names without ``.csv``, such as ``"fit"`` and ``"rt"``.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def load_result(folder: str | PathLike[str]) -> StoredResult:
    """Read a result folder's summary and tables, exactly as they were written.

    It needs no DOLFINx. ``load_field`` reads the fields of the same folder.

    Args:
        folder: one that ``save``, ``lowreg4dvar`` or ``seir`` wrote, in this release or an earlier one.

    Returns:
        An object with the dict ``summary``, and the data frames ``tables`` by names such as ``"fit"``.
    """
    folder = Path(folder)
    if folder.is_dir() and not (folder / SUMMARY).exists():
        raise InputError(f"{folder} has no {SUMMARY}, so it holds no whole result. Finish its run: --resume.")
    summary = read_summary(folder)
    paths = [folder / name for name in summary["tables"]] if "tables" in summary else folder.glob("[!.]*.csv")
    return StoredResult(summary, {path.stem: _table(path) for path in sorted(paths)})


def _table(path: Path) -> pd.DataFrame:
    with reading(path):
        try:
            table = pd.read_csv(path, dtype=object, keep_default_na=False, na_values=[""])
        except ValueError:
            raise damaged(path) from None
    return pd.DataFrame({unguarded(name): _column(name, cells) for name, cells in table.items()})


def _column(name: str, cells: pd.Series) -> pd.Series:
    if name not in _NAMES:
        if cells.isin(["True", "False"]).all():
            return cells == "True"
        for kind in (int, float):
            with suppress(ValueError, OverflowError):
                return cells.astype(kind)  # as Python reads them, to the last bit
    return _times(cells) if name in _TIMES else cells.map(unguarded, na_action="ignore")


def _times(cells: pd.Series) -> pd.Series:
    """Ours are ISO. Those of probes are as their user wrote them, and may stay text."""
    zoned = cells.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$").all()
    try:
        return pd.to_datetime(cells, format="ISO8601", utc=bool(zoned))
    except ValueError:
        return cells
