"""Names that are written now with and now without their capitals and accents.

``Bolívar`` and ``BOLIVAR`` in one column are one region, and would otherwise be fitted as two. Likewise a
sensor ``1`` in one table is the sensor ``1.0`` in another.
"""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

from .cells import Cells
from .errors import listing
from .layout import bare
from .text import folded


def one_spelling(table: Cells, names: pd.Categorical, places: pd.DataFrame | None = None) -> pd.Categorical:
    """Return each name in its commonest spelling, and note those that were merged.

    With ``places``, a position for each row, only names at one place are merged.
    """
    plain = names.categories.map(lambda name: folded(name).rstrip("."))
    if plain.is_unique:
        return names
    keys = pd.DataFrame(index=plain) if places is None else places[~pd.Series(names.codes).duplicated()]
    keys = keys.reset_index(drop=True).assign(plain=plain)
    order = np.argsort(-np.bincount(names.codes), kind="stable")
    ranked = keys.assign(spelling=names.categories).iloc[order]
    chosen = ranked.groupby(list(keys))["spelling"].transform("first").sort_index()
    if merged := [f"'{a}' as '{b}'" for a, b in zip(names.categories, chosen, strict=True) if a != b]:
        table.note(f"names are read under one spelling: {listing(merged)}.")
    return _renamed(names, pd.Index(chosen))


def spelt_as(names: pd.Categorical, known: pd.Index) -> pd.Categorical:
    """Return names in their ``known`` spelling, where only case, accents or a number's form differ."""
    spellings = pd.Series(known, known.map(folded))
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    spelt = names.categories.map(lambda n: n if n in known else spellings.get(folded(n), n))
    numbers = same_numbers(spelt.difference(known), known.difference(spelt))
    return _renamed(names, spelt.map(lambda name: numbers.get(name, name)))


def same_numbers(names: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """Pair the names and the others that are one number, such as 1 and 1.0, where no third is that too."""

    def by_number(words: Iterable[str]) -> dict[Decimal, list[str]]:
        found: dict[Decimal, list[str]] = {}
        for word in words:
            if re.fullmatch(r"[+-]?\d*[.,]?\d+", number := bare(str(word)), re.ASCII):
                found.setdefault(Decimal(number.replace(",", ".")), []).append(word)
        return found

    theirs = by_number(others)
    pairs = [(own, theirs.get(number, [])) for number, own in by_number(names).items()]
    return {own[0]: other[0] for own, other in pairs if len(own) == len(other) == 1}


def _renamed(names: pd.Categorical, spellings: pd.Index) -> pd.Categorical:
    codes, distinct = pd.factorize(spellings)
    return pd.Categorical.from_codes(codes[names.codes], distinct.rename(None))
