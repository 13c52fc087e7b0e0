"""Local times across the changes to and from summer time.

When clocks go forward an hour is skipped, and when they go back one comes twice. With a named zone, the order
of the rows tells the two passes apart. Without one, a record that skips or repeats just such an hour is
probably in local time, and the user is asked for the zone.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import zones

# Between them they change the clock when most of the world does.
_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"]
_ZONES += ["Australia/Sydney", "Pacific/Auckland"]
_HOUR = pd.Timedelta(hours=1)

#: Gives each row a number that is the same for the rows of one series. It is seldom needed.
type Series = Callable[[], NDArray[np.intp]]


def skipped(times: pd.DatetimeIndex, zone: str) -> NDArray[np.bool_]:
    """Return a mask of the times that the zone's clocks never showed."""
    return times.tz_localize(zones.zone(zone), ambiguous=np.ones(len(times), bool), nonexistent="NaT").isna()


def doubled(times: pd.DatetimeIndex, zone: str) -> NDArray[np.bool_]:
    """Return a mask of the times that the zone's clocks showed twice."""
    return times.tz_localize(zones.zone(zone), ambiguous="NaT", nonexistent="shift_forward").isna()


def localise(times: pd.DatetimeIndex, zone: str, series: Series) -> pd.DatetimeIndex:
    """Place local times in a zone.

    The order of a series' rows tells the two passes of a doubled hour apart. Where it does not, the times are
    NaT.
    """
    twice = doubled(times, zone)
    summer = np.ones(len(times), bool)
    unsettled = np.zeros(len(times), bool)
    if twice.any():
        groups = series()
        places = np.flatnonzero(twice)
        nights = (times[twice] + 12 * _HOUR).normalize()
        for (group, _), chosen in pd.Series(places).groupby([groups[twice], nights]):
            steps = np.sign(np.diff(times.asi8[groups == group]))
            rows = chosen.to_numpy()[:: -1 if steps.sum() < 0 else 1]  # the newest may come first
            back = np.flatnonzero(np.diff(times.asi8[rows]) <= 0)
            if len(back) == 1 and abs(steps.sum()) >= 0.5 * np.count_nonzero(steps):
                summer[rows[back[0] + 1 :]] = False
            else:
                unsettled[rows] = True
    return times.where(~unsettled).tz_localize(zones.zone(zone), ambiguous=summer, nonexistent="NaT")


def suspected_change(times: pd.DatetimeIndex, series: Series) -> tuple[NDArray[np.bool_], str] | None:
    """Find a record that repeats or skips the very hour that some zone's clocks do.

    Returns:
        A mask of the rows at which it does, and that zone's name; or None.
    """
    distinct = times.unique().sort_values()
    gaps = distinct[1:] - distinct[:-1]
    if len(gaps) < 3 or (step := gaps.median()) > _HOUR:
        return None
    jumps = np.flatnonzero(gaps == step + _HOUR)
    nights = distinct[(distinct.day_of_week >= 5) & ((distinct.hour < 4) | (distinct.hour == 23))]
    repeated = None
    for zone in _ZONES if len(nights) or len(jumps) else ():
        if len(jumps) <= 2 + len(gaps) / 100 and (found := skipped(distinct[jumps] + step, zone)).any():
            return times.isin(distinct[jumps[found] + 1]), zone
        if (twice := doubled(nights, zone)).any():
            if repeated is None:
                repeated = pd.MultiIndex.from_arrays([series(), times]).duplicated()
            inside = times.isin(nights[twice])
            if (repeated & inside).any() and repeated[~inside].sum() <= np.sum(~inside) / 4:
                return repeated & inside, zone
    return None
