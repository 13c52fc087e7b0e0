"""The errors that a user can mend, and help in wording them.

Each message says what is wrong, where, and what to do. ``located`` adds the place as an error passes outward,
so the code that finds a fault need not know which file or key it came from.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """A file, a key or an argument is wrong. The message names it and gives the remedy.

    Under MPI every rank raises it together.
    """


class SetupError(ImportError):
    """The installation or the launch is at fault. The message says what to install, or how to launch."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's or a key's name before the message of any ``InputError`` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return items as a list in words, of which at most so many are shown."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return the remedy for a name that is not among the choices: the closest one, or else all of them."""
    names = [str(choice) for choice in choices]
    close = get_close_matches(str(word), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"The choices are: {listing(names, 40)}."


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value of the argument ``name`` that is not exactly one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")


def respelt[T](value: T, choices: Iterable[object]) -> T:
    """Return the choice that differs from a word only in capitals, accents or hyphens, or else the word."""

    def letters(word: str) -> str:
        return re.sub(r"[-_\s\u0300-\u036f]", "", unicodedata.normalize("NFKD", word)).casefold()

    if not isinstance(value, str):
        return value
    alike: list[Any] = [word for word in choices if isinstance(word, str) and letters(word) == letters(value)]
    return alike[0] if len(alike) == 1 else value


def choose[T](name: str, value: T, choices: Iterable[object]) -> T:
    """Return one of the product's own words, however it was capitalised: ``"IMEX"`` gives ``"imex"``.

    Names that a user has declared, of which ``S`` and ``s`` may be two, go through ``require_choice``.
    """
    choices = list(choices)
    value = respelt(value, choices)
    require_choice(name, value, choices)
    return value


def require_above(name: str, value: Any, least: float = 0.0) -> None:
    """Refuse a value of the argument ``name`` that is not a finite number above ``least``."""
    if not (isinstance(value, Real) and least < float(value) < float("inf")):
        raise InputError(f"{name} must be a number above {least:g}, not {value!r}.")
