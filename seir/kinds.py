"""Whether counts are what they are said to be: daily, weekly or running totals.

Fitting running totals as daily counts gives a plausible and wrong Rt. Totals hardly ever fall, while daily
counts fall about every other day, so the share of falls tells them apart.
"""

from typing import Literal

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.cells import Cells
from lowreg4dvar.inputs.errors import InputError, choose

from .reports import Kind

type Stated = Kind | Literal["auto"] | None

_ENOUGH = 10  # changes from one report to the next
_FEW_FALLS = 0.05  # of the changes: running totals fall only by corrections
_MANY_FALLS = 0.25  # of the changes: more than corrections could explain


def settle_kind(
    frame: pd.DataFrame, stated: Stated, table: Cells, *, weeks: bool, spaced: bool = False
) -> Kind:
    """Return the kind of a table's counts. What contradicts the stated kind is refused, and a doubt noted.

    ``"auto"`` is daily, or weekly if the dates were ``weeks``, and refuses a doubt. None refuses nothing.
    ``spaced`` says that the days between the dates are accounted for.
    """
    stated = choose("kind", stated, [None, "auto", "daily", "cumulative", "weekly"])
    kind: Kind = ("weekly" if weeks else "daily") if stated is None or stated == "auto" else stated
    weekly, cumulative, own = (table.naming("kind", choice) for choice in ("weekly", "cumulative", kind))
    for name, values in frame.items():
        values = values.dropna()
        if kind == "cumulative" and (share := _falls(values)) > _MANY_FALLS:
            raise InputError(
                f"{table.name}: '{name}' falls in {share:.0%} of its changes, so it is no running total. "
                f"Leave out {cumulative}, or choose another column."
            )
        if kind != "cumulative" and (sign := like_a_total(values)):
            doubt = f"'{name}' {sign}."
            if stated == "auto" and not _is_exponential(values):
                raise InputError(f"{table.name}: {doubt} If it is one, set {cumulative}; if not, {own}.")
            table.note(f"{doubt} If it is one, set {cumulative}.")
            if stated != "auto":
                break
    dated = frame.dropna(how="all").index
    if (
        stated
        and not spaced
        and kind == "daily"
        and len(dated) > 2
        and (dated[1:] - dated[:-1]).min().days >= 7
    ):
        in_weeks = not ((dated[1:] - dated[:-1]).days % 7).to_numpy().any()
        sums = f"For weekly sums dated by their last day, set {weekly}. " if in_weeks else ""
        raise InputError(
            f"{table.name}: the dates are a week or more apart. {sums}If each count covers the days since "
            f"the one before, set {table.naming('absent', 'next')}; if the other days had no case, "
            f"{table.naming('absent', 'zero')}."
        )
    return kind


def like_a_total(values: pd.Series) -> str | None:
    """Return in words why counts, in order and without gaps, look like running totals; or None."""
    share = _falls(values)
    if share <= _FEW_FALLS and values.iloc[-1] >= 0.8 * values.max():
        return f"{'hardly ever' if share else 'never'} falls, like a running total"
    return None


def hardly_falls(steps: np.ndarray) -> bool:
    """Tell whether these changes are those of running totals."""
    return _share_of_falls(steps) <= _FEW_FALLS


def _falls(values: pd.Series) -> float:
    return _share_of_falls(np.diff(values))


def _share_of_falls(steps: np.ndarray) -> float:
    """Return the share of the changes that are falls; NaN if the changes are too few to tell."""
    changes = np.count_nonzero(steps)
    return float(np.sum(steps < 0) / changes) if changes >= _ENOUGH else np.nan


def _is_exponential(values: pd.Series) -> bool:
    """Return whether counts grow exponentially. They then look like their totals, and grow as fast."""
    logs = np.log(values[values > 0].to_numpy())
    third = max(len(logs) // 3, 1)
    return (
        len(logs) >= 3
        and logs[-1] - logs[-1 - third] >= 0.8 * (logs[-1 - third] - logs[-1 - 2 * third]) > 0.3
    )
