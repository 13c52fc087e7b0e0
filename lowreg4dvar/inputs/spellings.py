"""Names that are written now with and now without their capitals and accents."""

import numpy as np
import pandas as pd

from .cells import Cells
from .errors import listing
from .text import folded


def one_spelling(table: Cells, names: pd.Categorical, places: pd.DataFrame | None = None) -> pd.Categorical:
    """Each name in its commonest spelling. With ``places`` by row, only those at one place are the same."""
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
    """With the ``known`` spelling, where only case or accents differ."""
    spellings = pd.Series(known, known.map(folded))
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    return _renamed(names, names.categories.map(lambda n: n if n in known else spellings.get(folded(n), n)))


def _renamed(names: pd.Categorical, spellings: pd.Index) -> pd.Categorical:
    codes, distinct = pd.factorize(spellings)
    return pd.Categorical.from_codes(codes[names.codes], distinct.rename(None))
