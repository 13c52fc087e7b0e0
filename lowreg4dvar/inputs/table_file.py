"""A table's file with the options that settle how it is read, and what messages call those.

One option has three spellings: an argument in Python, a key in a case file, and a flag of ``seir``. A file
carries a *naming* function, so that an error's remedy is written the way its reader would type it.
"""

import json
import re
from collections.abc import Callable
from copy import copy
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, Field, PositiveInt, ValidationError, field_validator, model_validator

from .errors import InputError, respelt
from .settings import Section, describe
from .zones import standard_name

#: How the caller would write an option with a value.
type Naming = Callable[[str, Any], str]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def as_argument(option: str, value: Any) -> str:
    """Write an option as an argument in Python."""
    return f"{option}={value!r}"


def as_flag(option: str, value: Any) -> str:
    """Write an option as a flag on the command line."""
    flag = "--" + option.replace("_", "-")
    if value is True:
        return flag
    if isinstance(value, dict):
        value = [f"{name}={column}" for name, column in value.items()]
    words = map(str, value if isinstance(value, list) else [value])
    return " ".join(f"{flag} {word if word.replace('-', '').isalnum() else repr(word)}" for word in words)


def as_key(section: str) -> Naming:
    """Return the naming that writes an option as a key of this section of a case file."""

    def toml_key(key: str) -> str:
        return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key)

    def toml(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{toml_key(key)} = {toml(entry)}" for key, entry in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False)

    return lambda option, value: f"{section}.{option} = {toml(value)}"


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no encoding. Give one such as utf-8, cp1251 or gbk.") from None
    return name


def _delimiter(name: str) -> str:
    mark = _DELIMITER_NAMES.get(name.lower(), name)
    if len(mark) != 1 or mark not in ",;\t| :~^!@&":
        raise ValueError(f"{name!r} cannot part cells. Give a mark such as ';', or tab or space.")
    return mark


def _zone(name: str) -> str:
    if standard := standard_name(name):
        return standard
    raise ValueError(f"{name!r} is no time zone. Give one such as Europe/Madrid, +02:00 or UTC.")


def _column(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int) or not value or str(value)[0] == "-":
        raise ValueError(f"{value!r} is not a column's name, or its number from 1.")
    return value


def _mark(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    try:
        return float(value)
    except (TypeError, OverflowError):
        raise ValueError(f"{value!r} is not a number or a word.") from None


Column = Annotated[Any, AfterValidator(_column)]
Missing = list[Annotated[Any, AfterValidator(_mark)]]


class TableOptions(Section):
    """The options for reading a table, which the manual's page on tables describes. Rows count from 1."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    sheet: Column = None
    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    header: Annotated[int, Field(ge=0, le=10**9)] | None = None
    skip_rows: list[PositiveInt] = Field(default_factory=list)
    last_row: PositiveInt | None = None
    columns: dict[str, Column] = Field(default_factory=dict)
    join: str | None = None
    join_on: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Missing = Field(default_factory=list)
    time_format: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    year: Annotated[int, Field(ge=1700, le=2200)] | None = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    undated: Literal["drop", "above"] | None = None
    repeats: Literal["all", "first", "last"] | None = None
    ragged: Literal["allow"] | None = None
    outliers: Literal["keep"] | None = None

    @field_validator("time_format")
    @classmethod
    def _named_form(cls, form: str | None) -> str | None:
        return respelt(form, ["excel", "unix", "number"])

    @model_validator(mode="after")
    def _joins_on_a_column(self) -> Self:
        if (self.join is None) != (self.join_on is None):
            raise ValueError(
                "join needs the column to join on, such as 'profile_id=id'. Give both or neither."
            )
        return self


class TableFile:
    """A file with options for reading it. It serves wherever a table is taken.

    Args:
        source: a text file, a workbook, a NetCDF file, any of these compressed, or a data frame.
        options: those of docs/tables.md, such as ``decimal``, ``date_order`` and ``time_zone``.

    Examples:
        >>> TableFile("logger.csv", decimal=",", date_order="dmy").options.decimal
        ','
    """

    def __init__(self, source: str | PathLike[str] | pd.DataFrame, **options: Any) -> None:
        self.source = source if isinstance(source, pd.DataFrame) else Path(source)
        self.options = _checked(options)
        self.naming: Naming = as_argument  # writes an option as the caller would, for messages
        self.log: list[str] | None = None  # if set, it collects the notes of whatever reads the table

    @classmethod
    def of(cls, source: "TableSource", **options: Any) -> "TableFile":
        """Return any source of a table as a ``TableFile``, with further options for reading it.

        Args:
            source: a path, a data frame or a ``TableFile``.
            options: those of docs/tables.md. One that is None is passed over.
        """
        file = copy(source) if isinstance(source, TableFile) else cls(source)
        if given := {name: value for name, value in options.items() if value is not None}:
            file.options = _checked(file.options.model_dump(exclude_defaults=True) | given)
        return file

    @classmethod
    def beside(cls, source: "TableSource", argument: str) -> "TableFile":
        """Return a source as a ``TableFile``, for a function's second table, which has no options of its own.

        An error message then asks for ``argument=TableFile(..., option=value)``.

        Args:
            source: a path, a data frame or a ``TableFile``.
            argument: the name of the function's argument, such as ``"sensors"``.
        """
        if isinstance(source, TableFile):
            return source
        return cls(source).named(lambda *option: f"{argument}=TableFile(..., {as_argument(*option)})")

    def named(self, naming: Naming) -> Self:
        """Return a copy whose error messages spell a reading option in another way, such as a command's flag.

        Args:
            naming: takes an option's name and its value, and returns the text that a user would type.
        """
        file = copy(self)
        file.naming = naming
        return file


type TableSource = str | PathLike[str] | pd.DataFrame | TableFile


def _checked(options: dict[str, Any]) -> TableOptions:
    if isinstance(options.get("join"), PathLike):
        options = options | {"join": fspath(options["join"])}
    for name in ("missing", "skip_rows"):
        if isinstance(options.get(name), str | int | float):
            options = options | {name: [options[name]]}
    try:
        return TableOptions.model_validate(options, strict=False)
    except ValidationError as error:
        raise InputError(describe(error, TableOptions).replace("unknown key", "unknown option")) from None
