"""TOML files, checked against a schema, with one message that names the key.

Python's ``tomllib`` parses the text, and Pydantic checks it. This module forgives what editors and Windows do
to such a file (typographic quotes, backslashes in paths), and words the first error for a user.
"""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from .errors import InputError, respelt, suggestion
from .text import MEGABYTE, decode, read_bytes

# No file of settings comes near this, so a larger one is some other file.
MAX_BYTES = MEGABYTE
MAX_DEPTH = 32  # of keys and lists in each other. No schema has 8, and tomllib's cost grows with the square.

_PATH = re.compile(r"""\b(?:file|sensors|probes|candidates|join|result) *= *("[^"\n]*"|'[^'\n]*')""")
_FOREIGN_COMMENT = re.compile(rb"^([ \t]*#)(?=[^\r\n]*[\x80-\xff])[^\r\n]*", re.MULTILINE)
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*|'''
    r"""'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
_NEEDLESSLY_QUOTED = re.compile(r"'(?:[+-]?\d[\d.eE+-]*|true|false)'")
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f\u3000", '"""\'\'--   ', "\u200b\ufeff")


class Section(BaseModel):
    """A table of a TOML file, which takes no unknown key and converts no type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_capitals(cls, value: Any, info: ValidationInfo) -> Any:
        return respelt(value, _choices(cls.model_fields[str(info.field_name)].annotation))


def _choices(annotation: Any) -> list[Any]:
    """The words of an annotation such as ``Literal["a", "b"] | None``."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in _choices(part)]


def read_settings[S: Section](path: Path, schema: type[S], notes: list[str]) -> S:
    """Read a TOML file and check it against a schema. What had to be settled is added to ``notes``."""
    data = read_bytes(path, MAX_BYTES)
    if b"\0" not in data:
        data = _FOREIGN_COMMENT.sub(rb"\1", data)  # its encoding does not matter
    text = _PATH.sub(_with_slashes, decode(data, path, notes))
    keys = _parse(text, path, notes)
    _require_shallow(keys, path)
    try:
        return schema.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error, schema)}") from None


def _with_slashes(path: re.Match[str]) -> str:
    """TOML would read ``"data\\readings.csv"`` as having a carriage return."""
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "/", path[0])


def _require_shallow(keys: dict[str, Any], path: Path) -> None:
    for section, value in keys.items():
        level = [value]
        for _ in range(MAX_DEPTH):
            nested = [entry for entry in level if isinstance(entry, dict | list)]
            level = [
                part for entry in nested for part in (entry.values() if isinstance(entry, dict) else entry)
            ]
        if level:
            raise InputError(
                f"{path}: '{section[:40]}' is nested deeper than {MAX_DEPTH} levels. Check its brackets."
            )


def _parse(text: str, path: Path, notes: list[str]) -> dict[str, Any]:
    outline = _TEXT_OR_COMMENT.sub(lambda found: "a" + "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(outline):
        line = outline.count("\n", 0, key.start()) + 1
        raise InputError(
            f"{path}, line {line}: a key has more than the limit of {MAX_DEPTH} dotted parts. Shorten it."
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if (plain := text.translate(_TYPOGRAPHY)) == text:
            slashes = " Write a path with /." if "\\" in text else ""
            raise InputError(
                f"{path}: is not valid TOML: {error}. Text and formulas need quotes.{slashes}"
            ) from None
    notes.append(f"{path}: typographic quotes, dashes and spaces were read as plain ones.")
    return _parse(_PATH.sub(_with_slashes, plain), path, notes)


def describe(errors: ValidationError, schema: type[Section]) -> str:
    """Return one sentence on the most telling of Pydantic's errors, with its key and a remedy."""
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    error: Any = min(errors.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = error["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    match error["type"]:
        case "extra_forbidden":
            for part in place[:-1]:
                if part in schema.model_fields:  # and not a list's index or a dict's key
                    schema = _section(schema.model_fields[part].annotation)
            return f"unknown key '{key}'. {suggestion(place[-1], schema.model_fields)}"
        case "missing":
            return f"'{key}' is missing. Add it."
        case "value_error":
            return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
        case "model_type":
            return f"'{key}' must be a table. Write it as [{key}], with its keys below."
        case "list_type" if len(place) == 1:
            return f"'{key}' must be a list of tables. Write each as [[{key}]]."
        case "int_type" | "float_type" | "bool_type" if _NEEDLESSLY_QUOTED.fullmatch(repr(error["input"])):
            return f"{key} is the text {error['input']!r}. Write it without the quotes."
        case "list_type":
            return f"{key} is {error['input']!r}. Write it as a list, in square brackets."
    return f"{key} is {error['input']!r}. {error['msg'].replace('Input', 'It', 1)}."


def _section(annotation: Any) -> Any:
    """The section inside an annotation such as ``list[S]``, ``dict[str, S]`` or ``S | None``."""
    inner = [part for part in get_args(annotation) if part not in (str, type(None))]
    return _section(inner[0]) if inner else annotation
