"""The kinds of value that the keys of a case file take.

Pydantic reports a value that fits no member of a union once for each member. These types check the value
themselves, so that a user gets one sentence that says what is allowed.
"""

from datetime import date
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
)

from ..inputs.errors import respelt


def one_of(description: str, *kinds: type) -> Any:
    """Return a validator that allows values of these types, within lists and tables too.

    Args:
        description: completes its error message, which is "... is not {description}."
    """

    def check(value: Any) -> Any:
        nested = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        if isinstance(value, bool) or not isinstance(value, kinds):
            raise ValueError(f"{value!r} is not {description}.")
        for entry in nested:
            check(entry)
        return value

    return AfterValidator(check)


Coefficient = Annotated[Any, one_of("a number, a formula, a list or a table", int, float, str, list, dict)]
Moment = Annotated[Any, one_of("a number or a date-time", int, float, str, date)]


def _hyperparameter(value: Any) -> Any:
    if respelt(value, ["auto"]) == "auto":
        return "auto"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < float("inf"):
        raise ValueError(f"{value!r} is not a number above 0, or 'auto'.")
    return float(value)


def _lengths(value: Any) -> Any:
    if isinstance(value, list) and not 1 <= len(value) <= 3:
        raise ValueError(f"has {len(value)} entries. Give one length, or one for each axis.")
    return list(map(_hyperparameter, value)) if isinstance(value, list) else _hyperparameter(value)


def _size(value: Any) -> Any:
    try:
        return _hyperparameter(value)
    except ValueError as error:
        varying = " If it varies in space, give that shape as profile." * isinstance(value, str | dict)
        raise ValueError(f"{error}{varying}") from None


Hyperparameter = Annotated[Any, AfterValidator(_hyperparameter)]
Size = Annotated[Any, AfterValidator(_size)]
Lengths = Annotated[Any, AfterValidator(_lengths)]
BySensor = Annotated[
    Any,
    one_of("a number, a table of numbers by sensor, or 'auto'", int, float, dict, str),
    AfterValidator(lambda sigma: respelt(sigma, ["auto"])),
]
# A choice that the Python API checks. In small letters it is the same to a checkpoint, however it is typed.
Word = Annotated[str, AfterValidator(str.lower)]
TWO = Field(min_length=2, max_length=2)
THREE = Field(min_length=3, max_length=3)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]
