"""The options for reading a table, as flags that any command can take."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Literal

from typer import Option

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.inputs.table_file import TableFile, TableSource, as_flag

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "encoding": (str, "NAME", "Such as cp1251, for text that is not Unicode or Western."),
    "sheet": (str, "NAME", "Of a workbook; or its number."),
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
}


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command with these flags in place of its argument ``reading``, which gets those that are given."""

    @wraps(command)
    def with_flags(**given: Any) -> None:
        flags = {name: given.pop(name) for name in _FLAGS}
        command(**given, reading={name: value for name, value in flags.items() if value not in (None, [])})

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, Option(as_flag(name, "").split()[0], metavar=metavar, help=text)
            ],
        )
        for name, (kind, metavar, text) in _FLAGS.items()
    ]
    vars(with_flags)["__signature__"] = inspect.Signature([*own, *added])
    with_flags.__annotations__ = {each.name: each.annotation for each in [*own, *added]}
    return with_flags


def flagged(source: TableSource, reading: dict[str, Any] | None) -> TableFile:
    """The file with those options, whose messages name flags."""
    options = dict(reading or {})
    pairs = [pair.split("=", 1) for pair in options.pop("columns", [])]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("--columns takes a name and a column. Write it like --columns cases=3.")
    try:
        return TableFile.of(source, columns=dict(pairs), **options).named(as_flag)
    except InputError as error:
        flag, _, rest = str(error).partition(" ")
        raise InputError(f"--{flag.replace('_', '-')} {rest}") from None
