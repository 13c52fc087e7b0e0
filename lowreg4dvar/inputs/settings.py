"""TOML files, checked against a schema, with one message that names the key."""

import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError, suggestion
from .text import read_text


class Section(BaseModel):
    """A table of a TOML file, which takes no unknown key and converts no type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def read_settings[S: Section](path: Path, schema: type[S], notes: list[str]) -> S:
    try:
        return schema.model_validate(tomllib.loads(read_text(path, notes)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. Text and formulas need quotes.") from None
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_describe(first, schema)}") from None


def _describe(error: Any, schema: type[Section]) -> str:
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
        case "list_type":
            return f"{key} is {error['input']!r}. Write it as a list, in square brackets."
    return f"{key} is {error['input']!r}. {error['msg'].replace('Input', 'It', 1)}."


def _section(annotation: Any) -> Any:
    """The section inside an annotation such as ``list[S]``, ``dict[str, S]`` or ``S | None``."""
    inner = [part for part in get_args(annotation) if part not in (str, type(None))]
    return _section(inner[0]) if inner else annotation
