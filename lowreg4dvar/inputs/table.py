"""Tables from text files, workbooks, NetCDF files and data frames: the one reader of both packages.

It tells the kind of file by its first bytes, reads the cells, joins a second table if one is named, and gives
the chosen columns their standard names. It does not yet interpret any column.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from .dated_cells import Table as Table
from .delimited import DelimitedFile
from .errors import InputError
from .layout import bare
from .netcdf import is_netcdf, read_netcdf
from .packing import unpacked
from .spellings import spelt_as
from .table_file import TableFile
from .table_file import TableSource as TableSource
from .text import MAX_BYTES, read_bytes, reading

_NO_OPTION = "<no option>"  # stands in a message for one that a joined table does not take


def read_table(
    source: TableSource,
    key: str | int | Sequence[str],
    name: str = "the table",
    text: Collection[str] | None = None,
    option: str | None = None,
    needed: Callable[[Table], np.ndarray] | None = None,
) -> Table:
    """Read a file, or wrap a data frame, which messages then call ``name``.

    Args:
        key: the header is the line that names this column, or one of these. With a number there may be none.
        text: to read a large file fast, the only columns that are wanted as text.
        option: the one that chooses the key's column, if it has one of its own.
        needed: tells which rows must be found in a joined table. The others are left out if they are not.
    """
    file = TableFile.of(source)
    options = file.options
    notes = [] if file.log is None else file.log
    keys = [str(key)] if isinstance(key, str | int) else list(key)
    chosen = dict(options.columns) | {k: k for k in keys if "+" in k}
    sought = [str(chosen.get(k, k)) for k in keys]
    sought += [part.strip() for k in sought if "+" in k for part in k.split("+")]
    if options.join_on:
        sought = [options.join_on.partition("=")[0].strip()]
    if options.header == 0 or sought[-1].isdecimal() or sought[0].isdecimal():
        sought = []
    if isinstance(file.source, pd.DataFrame):
        frame = file.source.reset_index() if set(sought) & set(file.source.index.names) else file.source
        frame = frame.set_axis(range(1, len(frame) + 1)).rename(columns=str)
        table = Table(frame, name, notes=notes, options=options, naming=file.naming)
    else:
        choose = file.naming(option, 1) if option else file.naming("columns", options.columns | {keys[0]: 1})
        remedy = f"Name that column, or choose one by its name or number, as in {choose}."
        with reading(file.source):
            data = unpacked(read_bytes(Path(file.source), MAX_BYTES), file, notes)
            if is_netcdf(data):
                table = _from_netcdf(file, data, sought, notes)
            else:
                table = _from_text(file, DelimitedFile(data, file, sought, remedy, notes), text, notes)
    if (repeated := table.frame.columns.duplicated()).any():
        raise InputError(
            f"{table.name}: has two columns named '{table.frame.columns[repeated][0]}'. Rename one."
        )
    if table.frame.empty:
        raise InputError(f"{table.name}: has a header and no rows. Add the data below it.")
    if options.join and options.join_on:
        table = _looked_up(table, options.join, options.join_on, needed)
    return _renamed(table, chosen) if chosen else table


def _from_netcdf(file: TableFile, data: bytes, keys: list[str], notes: list[str]) -> Table:
    frame, roles = read_netcdf(data, file, keys, notes)
    time = roles.pop("time")
    table = Table(
        frame, str(file.source), notes=notes, options=file.options, naming=file.naming, from_file=True
    )
    table = replace(table, roles={key: time for key in keys if key in ("time", "date")}).in_roles()
    return replace(table, roles=roles)


def _from_text(
    file: TableFile, cells: DelimitedFile, text: Collection[str] | None, notes: list[str]
) -> Table:
    every = range(len(cells.columns))
    names = set(map(bare, text or ()))
    written = cache(lambda: cells.read(every))
    frame = (
        written() if text is None else cells.read([], [i for i in every if bare(cells.columns[i]) in names])
    )
    settled = file.options, file.naming, cells.points_are_decimal, cells.delimiter
    return Table(frame, str(file.source), cells.decimal, notes, written, *settled, from_file=True)


def _looked_up(table: Table, path: str, on: str, needed: Callable[[Table], np.ndarray] | None) -> Table:
    """With the other columns of the row of a second table that each row refers to."""
    own, _, theirs = (part.strip() for part in on.partition("="))
    file = TableFile(Path(path), encoding=table.options.encoding).named(
        lambda option, value: table.naming(option, value) if option == "encoding" else _NO_OPTION
    )
    try:
        other = read_table(file, theirs or own)
        key = other.pick(theirs or own)
        keys = pd.Index(other.text(key))
        other.refuse(keys.duplicated(), key, "appears twice. Keep one row.")
    except InputError as error:
        raise InputError(_without_options(str(error))) from None
    rows = keys.get_indexer(np.asarray(spelt_as(table.labels(table.pick(own)), keys), dtype=object))
    if needed:
        kept = (rows >= 0) | needed(table)
        table = table.only(kept)
        rows = rows[kept]
    notes = list(map(_without_options, other.notes))  # which tell of the rows that were left out
    lacking = " ".join([f"is not in the column '{key}' of {other.name}. Add it there.", *notes])
    table.refuse(rows < 0, table.pick(own), lacking)
    table.notes += notes
    added = other.frame[[name for name in other.frame if name != key and name not in table]]
    origin = other.name, pd.Series(other.frame.index[rows], table.frame.index)
    frame = table.frame.join(added.iloc[rows].set_axis(table.frame.index))
    return replace(table, frame=frame, joined_from=dict.fromkeys(added, origin))


def _without_options(message: str) -> str:
    """A joined table's message, with a remedy that works in place of those that need an option."""
    if _NO_OPTION not in message:
        return message
    kept = [sentence for sentence in re.split(r"(?<=[.?]) (?=[A-Z])", message) if _NO_OPTION not in sentence]
    return " ".join([*kept, "A joined table takes no option but the encoding, so change the file itself."])


def _renamed(table: Table, chosen: dict[str, str | int]) -> Table:
    """With the chosen columns under the names that they stand for. ``a+b`` joins two with a space."""
    names = dict[str, str]()
    joined = {}
    for name, column in chosen.items():
        if isinstance(column, str) and "+" in column and column not in table:
            joined[name] = table.joined([part.strip() for part in column.split("+")])
        elif names.setdefault(table.pick(column), name) != name:
            raise InputError(f"{table.name}: the column '{column}' is chosen twice. Choose it for one name.")
    displaced = {
        old: f"unused {old} ({number})"
        for number, old in enumerate(table.frame, 1)
        if bare(old) in map(bare, chosen)
    }
    headers = {name: old for old, name in names.items()} | {name: str(chosen[name]) for name in joined}
    names = displaced | names
    written = table.written
    frame = table.frame.rename(columns=names).assign(**joined)
    renamed = written and cache(lambda: written().rename(columns=names))
    return replace(table, frame=frame, written=renamed, headers=table.headers | headers)
