"""Baselines that need no model, and the verdict on a model beside them.

A sensor that was left out is compared with interpolation between the others, and a forecast with persistence
of the last reading. A model that does not beat these has added nothing, and the verdict says so.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...inputs.readings import Readings
from ...inputs.timegrid import TimeGrid
from ...optim.space import Array
from ...outputs.verdict import beside, honesty

_GAP = 1.5  # times a sensor's usual interval, beyond which its record has a gap
_ALIGNED = 1e-6  # of the sensors' extent, within which two coordinates are the same


class Interpolation:
    """Plain interpolation between sensors: linear along a column, and else by inverse squared distance.

    Each record is linear in time between its readings. In its gaps it counts only where no other reads. The
    track of a sensor that moves is linear in time too.

    Args:
        usable: a mask of the readings to interpolate between. Those without a position are passed over, and
            so are those of other functionals than the state's values and means.
    """

    def __init__(self, readings: Readings, usable: Array, times: TimeGrid) -> None:
        placed = readings.sensors.loc[readings.frame["sensor"][readings.of_the_state].unique()].dropna()
        frame = readings.frame[usable & readings.frame["sensor"].isin(placed.index)]
        values = frame["value"].groupby([frame["sensor"].to_numpy(), times.position(frame["time"])]).mean()
        self._records = {name: record.droplevel(0) for name, record in values.groupby(level=0)}
        self._points = placed
        self._times = times
        self._latest: tuple[Array, Array] | None = None
        self._tracks = {}
        for name in readings.moving:
            own = readings.frame[readings.frame["sensor"] == name]
            self._tracks[name] = own[list(placed)].groupby(times.position(own["time"])).mean()

    def without(self, sensor: str, times: Any) -> Array:
        """Interpolate the other sensors' readings to this sensor's position; NaN if there are none."""
        positions = self._times.position(times)
        others = [name for name in self._records if name != sensor]
        if not others or sensor not in self._points.index:
            return np.full(len(positions), np.nan)
        values, reading = self._all_at(positions)[:, :, [name != sensor for name in self._records]]
        reading = (reading > 0) | ~reading.any(axis=1, keepdims=True)
        if self._tracks:
            places = np.stack([self._places(name, positions) for name in others], axis=1)
            moments = zip(places - self._places(sensor, positions)[:, None], values, reading, strict=True)
            return np.array([_weights(apart[seen]) @ row[seen] for apart, row, seen in moments])
        offsets = (self._points.loc[others] - self._points.loc[sensor]).to_numpy()
        patterns, which = np.unique(np.packbits(reading, axis=1), axis=0, return_inverse=True)
        patterns = np.unpackbits(patterns, axis=1, count=len(others)).astype(bool)
        weights = np.zeros(patterns.shape)
        for row, pattern in zip(weights, patterns, strict=True):
            row[pattern] = _weights(offsets[pattern])
        return np.sum(weights[which] * values, axis=1)

    def _all_at(self, positions: Array) -> Array:
        """Return each sensor's values at these times, and whether it was reading, both as ``[time, sensor]``.

        Sensors often read at the same times, so the latest answer is kept.
        """
        if self._latest is None or not np.array_equal(self._latest[0], positions):
            found = np.array([_at(record, positions) for record in self._records.values()])
            self._latest = positions, found.transpose(1, 2, 0)
        return self._latest[1]

    def _places(self, sensor: str, positions: Array) -> Array:
        """Return a row of the sensor's coordinates for each of these times."""
        if sensor not in self._tracks:
            return np.tile(self._points.loc[sensor].to_numpy(), (len(positions), 1))
        track = self._tracks[sensor]
        return np.column_stack([np.interp(positions, track.index, track[axis]) for axis in track])


def _at(record: pd.Series, positions: Array) -> tuple[Array, Array]:
    """Return a record's values at these times, and whether it was reading then."""
    known = record.index.to_numpy()
    padded = np.concatenate([[-np.inf], known, [np.inf]])
    after = np.searchsorted(padded, positions)
    usual = np.median(np.diff(known)) if len(known) > 1 else 0.0
    reading = (padded[after] == positions) | (padded[after] - padded[after - 1] <= _GAP * usual)
    return np.interp(positions, known, record.to_numpy()), reading


def _weights(offsets: Array) -> Array:
    """Return the weights of sensors at these offsets from a point."""
    distances = np.linalg.norm(offsets, axis=1)
    tolerance = _ALIGNED * distances.max()
    if (distances <= tolerance).any():
        return (distances <= tolerance) / np.sum(distances <= tolerance)
    choices = []
    for axis in range(offsets.shape[1]):
        aligned = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1) <= tolerance
        sides = [np.flatnonzero(aligned & (sign * offsets[:, axis] > 0)) for sign in (-1, 1)]
        nearest = [side[distances[side].argmin()] for side in sides if side.size]
        if len(nearest) == 2 or offsets.shape[1] == 1:
            choices.append(nearest)
    weights = distances**-2
    if choices:
        nearest = min(choices, key=lambda pair: distances[pair].sum())
        weights = np.isin(np.arange(len(distances)), nearest) / distances
    return weights / weights.sum()


def scores_by_sensor(table: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Return each sensor's count of readings, errors and coverage, and the baseline's error.

    Args:
        table: readings with ``residual``, ``lower``, ``upper`` and a column with the baseline's values.
    """
    columns = pd.DataFrame(
        {
            "rms": table["residual"] ** 2,
            "bias": table["residual"],
            "coverage": table["value"]
            .between(table["lower"], table["upper"])
            .astype(float)
            .where(table["lower"].notna()),
            f"{baseline}_rms": (table["value"] - table[baseline]) ** 2,
        }
    )
    groups = columns.groupby(table["sensor"], sort=False)
    scores = groups.mean()
    scores[["rms", f"{baseline}_rms"]] **= 0.5
    scores.insert(0, "readings", groups.size())
    return scores


def overall(scores: pd.DataFrame, baseline: str, subject: str) -> dict[str, Any]:
    """Return the scores over all readings of these sensors, with a ``verdict`` in words.

    Args:
        subject: begins the verdict, by saying what was predicted.
    """
    theirs = f"{baseline}_rms"

    def mean(column: pd.Series) -> float | None:
        return float(np.average(column, weights=scores["readings"])) if column.notna().all() else None

    ours, other = (mean(scores[name] ** 2) for name in ("rms", theirs))
    found: dict[str, Any] = {
        "rms": ours and ours**0.5,
        theirs: other and other**0.5,
        "coverage": mean(scores["coverage"]),
        "sensors": len(scores),
        "wins": int((scores["rms"] < scores[theirs]).sum()),
    }
    return found | {"verdict": _verdict(found, baseline, subject)}


def _verdict(found: dict[str, Any], baseline: str, subject: str) -> str:
    ours = found["rms"]
    theirs = found[f"{baseline}_rms"]
    if ours is None:
        return f"{subject}, the model's error is not known."
    text = f"{subject}, the model errs by {ours:.3g} RMS"
    if theirs is None:
        text += "."
    else:
        outcome = {"good": "beats", "fair": "is NO BETTER than", "poor": "LOSES to"}[beside(ours, theirs)[0]]
        text += (
            f", and {baseline} by {theirs:.3g}. The model {outcome} {baseline}, and has the smaller error "
            f"at {found['wins']} of {found['sensors']} sensors."
        )
    if (coverage := found["coverage"]) is not None:
        faults = {"fair": ": they are wider than needed", "poor": ": they are TOO NARROW"}
        fault = faults.get(honesty(coverage)[0], "")
        text += f" The 95% bands hold {coverage:.1%} of the readings{fault}."
    return text
