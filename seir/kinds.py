"""Whether counts are what they are said to be: daily, weekly or running totals."""

from typing import Literal

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.cells import Cells
from lowreg4dvar.inputs.errors import InputError, require_choice

from .reports import Kind

type Stated = Kind | Literal["auto"] | None

_ENOUGH = 10  # changes from one report to the next
_FEW_FALLS = 0.05  # of the changes: running totals fall only by corrections
_MANY_FALLS = 0.25


def settle_kind(frame: pd.DataFrame, stated: Stated, table: Cells, *, weeks: bool) -> Kind:
    """The kind of the columns. What contradicts the stated one is refused, and a doubt about it is noted.

    ``"auto"`` is daily, or weekly if the dates were ``weeks``, and refuses a doubt. None refuses nothing.
    """
    require_choice("kind", stated, [None, "auto", "daily", "cumulative", "weekly"])
    kind: Kind = ("weekly" if weeks else "daily") if stated is None or stated == "auto" else stated
    weekly, cumulative, own = (table.naming("kind", choice) for choice in ("weekly", "cumulative", kind))
    series = {name: values.dropna() for name, values in frame.items()}
    steps = {name: np.diff(values) for name, values in series.items()}
    falls = {
        n: np.sum(s < 0) / np.count_nonzero(s) for n, s in steps.items() if np.count_nonzero(s) >= _ENOUGH
    }
    for name, share in falls.items():
        if kind == "cumulative" and share > _MANY_FALLS:
            raise InputError(
                f"{table.name}: '{name}' falls in {share:.0%} of its changes, so it is no running total. "
                f"Leave out {cumulative}, or choose another column."
            )
        if kind != "cumulative" and share <= _FEW_FALLS and _ends_near_its_top(series[name]):
            doubt = f"'{name}' {'hardly ever' if share else 'never'} falls, like a running total."
            if stated == "auto" and not _is_exponential(series[name]):
                raise InputError(f"{table.name}: {doubt} If it is one, set {cumulative}; if not, {own}.")
            table.note(f"{doubt} If it is one, set {cumulative}.")
            if stated != "auto":
                break
    dated = frame.dropna(how="all").index
    if stated and kind == "daily" and len(dated) > 2 and (dated[1:] - dated[:-1]).min().days >= 7:
        raise InputError(
            f"{table.name}: the dates are a week or more apart. "
            f"For sums dated by their last day, set {weekly}."
        )
    return kind


def _ends_near_its_top(values: pd.Series) -> bool:
    return bool(values.iloc[-1] >= 0.8 * values.max())


def _is_exponential(values: pd.Series) -> bool:
    """Such counts and their running totals look alike, and grow at the same rate."""
    logs = np.log(values[values > 0].to_numpy())
    third = max(len(logs) // 3, 1)
    return (
        len(logs) >= 3
        and logs[-1] - logs[-1 - third] >= 0.8 * (logs[-1 - third] - logs[-1 - 2 * third]) > 0.3
    )
