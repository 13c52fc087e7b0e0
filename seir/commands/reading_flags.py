"""The options for reading a table, as flags that any command can take.

There are some thirty of them, and every command needs them. A decorator adds them to a command's signature,
where Typer finds them, and hands their values over as one dict.
"""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.inputs.table_file import Naming, TableFile, as_flag

from ..tables import Counts, read_counts

type Command = Callable[..., None]
type Flags = dict[str, tuple[Any, str | None, str]]  # each one's type, placeholder and help

_LAYOUT: Flags = {
    "kind": (
        Literal["auto", "daily", "cumulative", "weekly"],
        None,
        "Weekly sums are dated by their last day. auto is daily, and asks if that is in doubt.",
    ),
    "date_column": (str, "COLUMN", "Its name or its number."),
    "value_column": (str, "COLUMN", "Its name or its number."),
    "region_column": (str, "COLUMN", "For a table of several regions."),
    "wide": (bool, None, "A column for each region; with --region-column, for each date."),
    "first_date": (str, "DATE", "The rows are consecutive days from this one."),
    "date_format": (str, "FORMAT", "Such as %d/%m/%Y, or excel, for dates that are not recognised."),
}
REPORTING: Flags = {
    "absent": (
        Literal["auto", "zero", "missing", "next"],
        None,
        "A day without a count had no case, is unknown, or is in the next report. auto asks if in doubt.",
    ),
    "line_list": (bool, None, "Each row is one case."),
    "report_date_column": (str, "COLUMN", "When each row was reported; corrects for the reports to come."),
    "as_of": (str, "DATE", "The day on which the counts were known. Later reports are left out."),
    "start": (str, "DATE", "The first date to fit."),
    "end": (str, "DATE", "The last date to fit."),
}
IMPORTED: Flags = {"imported_column": (str, "COLUMN", "Smooth: of the cases, those infected elsewhere.")}
TABLE: Flags = {
    "encoding": (str, "NAME", "Such as cp1251, for text that is not Unicode or Western."),
    "sheet": (str, "NAME", "Of a workbook, or a file of an archive; or its number."),
    "delimiter": (str, "MARK", "Such as ';', tab or space."),
    "header": (int, "ROW", "The header's row, or 0 for none."),
    "skip_rows": (list[int], "ROW", "Leave it out; may be repeated."),
    "last_row": (int, "ROW", "Where the data end."),
    "columns": (list[str], "NAME=COLUMN", "Call a column by this name; may be repeated."),
    "join": (str, "FILE", "A table with further columns."),
    "join_on": (str, "OURS=THEIRS", "The columns that match the rows of the two."),
    "decimal": (Literal[".", ","], None, "The decimal mark. The other one parts thousands."),
    "missing": (list[str], "VALUE", "Stands for no count, such as -9999; may be repeated."),
    "date_order": (Literal["dmy", "mdy", "ymd"], None, "Of dates such as 03/04/21."),
    "year": (int, "YEAR", "Of dates such as 'Week 5'."),
    "time_zone": (str, "ZONE", "Count the days of this zone, where times have an offset."),
    "undated": (Literal["drop", "above"], None, "Leave such rows out, or give them the date above."),
    "repeats": (Literal["all", "first", "last"], None, "Which rows of one date count; all adds them up."),
    "ragged": (Literal["allow"], None, "Take rows with fewer or more cells than the header."),
    "outliers": (Literal["keep"], None, "Take counts and dates far from the others as they are."),
}


def reading_flags(
    argument: str, flags: Flags, *, prefix: str = "", **defaults: Any
) -> Callable[[Command], Command]:
    """Give a command these flags in place of one argument, which gets a dict of those that have a value.

    Flags with a ``prefix`` repeat others for a second file, so the help leaves them out.
    """
    added = [
        inspect.Parameter(
            prefix + name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults.get(name),
            annotation=Annotated[
                kind | None,
                Option(
                    as_flag(prefix + name, "").split()[0], metavar=metavar, help=text, hidden=bool(prefix)
                ),
            ],
        )
        for name, (kind, metavar, text) in flags.items()
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**given: Any) -> None:
            values = {name: given.pop(prefix + name) for name in flags}
            command(
                **given, **{argument: {n: value for n, value in values.items() if value not in (None, [])}}
            )

        own = [each for each in inspect.signature(command).parameters.values() if each.name != argument]
        vars(with_flags)["__signature__"] = inspect.Signature([*own, *added])
        with_flags.__annotations__ = {each.name: each.annotation for each in [*own, *added]}
        return with_flags

    return decorate


def counts_flags(
    value_column: str, more: Flags | None = None, **defaults: str
) -> Callable[[Command], Command]:
    """Return a decorator that adds the flags for reading counts, and ``more``, as a dict ``reading``."""
    usual = {"kind": "auto", "absent": "auto", "date_column": "date", "value_column": value_column}
    return reading_flags("reading", _LAYOUT | (more or {}) | TABLE, **usual | defaults)


def flagged(path: Path, flags: dict[str, Any], naming: Naming = as_flag) -> TableFile:
    """Return a file with the values of the flags in ``TABLE``. Its error messages name flags too."""
    options = {name: value for name, value in flags.items() if name in TABLE}
    pairs = [pair.split("=", 1) for pair in options.pop("columns", [])]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"a column needs a name too. Write it like {naming('columns', {'name': 3})}.")
    try:
        return TableFile.of(path, columns=dict(pairs), **options).named(naming)
    except InputError as error:
        raise InputError(
            re.sub(r"^\w+", lambda option: naming(option[0], "").split()[0], str(error))
        ) from None


def flagged_counts(path: Path, flags: dict[str, Any], **more: Any) -> Counts:
    """Read counts with the values of a command's flags, and further arguments of ``read_counts``."""
    layout = {name: value for name, value in flags.items() if name not in TABLE}
    return read_counts(flagged(path, flags), **layout, **more)
