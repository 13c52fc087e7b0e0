"""The errors that a user can mend, and help in wording them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Names what is wrong and the remedy. Under MPI every rank raises it together."""


class SetupError(ImportError):
    """Says what to install, or how to launch."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's or a key's name before the message of any ``InputError`` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The remedy for a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    close = get_close_matches(str(word), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"The choices are: {listing(names, 40)}."


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")


def require_above(name: str, value: Any, least: float = 0.0) -> None:
    if not (isinstance(value, Real) and least < float(value) < float("inf")):
        raise InputError(f"{name} must be a number above {least:g}, not {value!r}.")
