"""The assimilation window, in numbers or in date-times.

A time has three forms. The *user's time* is a number or a date-time, as in the tables. The *model's time* t
is the number in the equation. A *position* counts steps from the start, and is whole at each time *level*.
``TimeGrid`` converts between them.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError

type Moment = float | str | date | np.datetime64

_SLACK = 1e-6  # of a step: what rounding may put between a written time and the grid
# The largest grading. At 1,000 steps its first step is already 1e-12 of the window.
_STEEPEST = 4
# More steps than this are a slip, as when a step's length is given in the wrong unit.
_MOST_STEPS = 100_000_000
_FURTHEST = 1000  # windows that a forecast may span


@dataclass(frozen=True, init=False)
class TimeGrid:
    """The assimilation window and its time steps.

    With numbers, the model's time t is those numbers. With date-times it is seconds since ``start``.

    Args:
        end: the end of the window, as a number or a date-time.
        steps: the number of time steps.
        start: the start of the window, in the form of ``end``.
        grading: 1 gives equal steps. Above 1, level n lies near ``(n / steps)^grading`` of the window, which
            resolves the fast decay of a rough state. The lengths then differ by powers of two, so that a few
            matrix factorisations serve them all.

    Examples:
        >>> TimeGrid("2021-03-02", 24, start="2021-03-01").step
        3600.0
    """

    start: Any
    end: Any
    steps: int
    grading: float

    def __init__(self, end: Moment, steps: int, *, start: Moment = 0.0, grading: float = 1.0) -> None:
        first = _moment("start", start)
        last = _moment("end", end)
        if _kind(first) != _kind(last):
            raise InputError(f"start is {_kind(first)} and end is {_kind(last)}. Give both in one form.")
        if not first < last:
            raise InputError(f"end ({last}) must come after start ({first}).")
        if not isinstance(steps, Integral) or steps < 1:
            raise InputError(f"steps must be a whole number of at least 1, not {steps!r}.")
        if steps > _MOST_STEPS:
            raise InputError(f"{steps:,} steps are over the limit of {_MOST_STEPS:,}. Take fewer.")
        if not (isinstance(grading, Real) and 1 <= float(grading) <= _STEEPEST):
            raise InputError(f"grading must be a number from 1 to {_STEEPEST}, not {grading!r}.")
        for name, value in {
            "start": first,
            "end": last,
            "steps": int(steps),
            "grading": float(grading),
        }.items():
            object.__setattr__(self, name, value)

    @property
    def dated(self) -> bool:
        """Whether the window's start and end are date-times, and not numbers."""
        return isinstance(self.start, pd.Timestamp)

    @cached_property
    def origin(self) -> float:
        """The model's time t at the window's start. For a grid that was made from date-times it is 0."""
        return 0.0 if self.dated else self.start

    @property
    def step(self) -> float:
        """The mean length of a time step; in seconds, if the times are date-times."""
        span = self.end - self.start
        return (span.total_seconds() if self.dated else span) / self.steps

    @cached_property
    def lengths(self) -> NDArray[np.float64]:
        """An array of the length of each time step; in seconds, if the times are date-times."""
        return self.step * self._relative

    @cached_property
    def _relative(self) -> NDArray[np.float64]:
        """The lengths, in mean steps."""
        ideal = np.diff(np.arange(self.steps + 1.0) ** self.grading)
        rounded = np.exp2(np.rint(np.log2(ideal / ideal[-1])))
        return rounded / rounded.mean()

    @cached_property
    def _levels(self) -> NDArray[np.float64]:
        """The time of each level, in mean steps from the start."""
        return np.concatenate([[0], np.cumsum(self._relative[:-1]), [self.steps]])

    def clock(self, positions: Any = None) -> NDArray[np.float64]:
        """Return the model's time t, which formulas see, at positions on the grid.

        Args:
            positions: numbers of steps from the start, which may be fractions. By default they are all time
                levels, from 0 to ``steps``.
        """
        return self.origin + self.step * (self._levels if positions is None else self._elapsed(positions))

    def _elapsed(self, positions: Any) -> NDArray[np.float64]:
        return _along(np.asarray(positions, dtype=float), np.arange(self.steps + 1), self._levels)

    def model_time(self, times: Any) -> NDArray[np.float64]:
        """Convert times to the model's time t, which formulas see. Date-times become seconds since the start.

        Args:
            times: numbers or date-times, whichever the window has.
        """
        times = as_times(times)
        if len(times) and _kind(times[0]) != _kind(self.start):
            raise InputError(
                f"the time {times[0]} is {_kind(times[0])}, but the window's start is {_kind(self.start)}. "
                f"Give both in one form.{self._hint(times[0])}"
            )
        return np.asarray(self.origin + (times - self.start).total_seconds() if self.dated else times, float)

    def user_time(self, clock: float) -> Any:
        """Convert the model's time t to a number or a date-time, whichever the window has.

        Args:
            clock: the time t that formulas see. With date-times it is in seconds since the start.
        """
        return self.start + pd.Timedelta(seconds=clock - self.origin) if self.dated else clock

    def _hint(self, time: Any) -> str:
        if not self.dated:
            return (
                " If a table's times, such as 20210131, are plain numbers, set its time_format to 'number'."
            )
        if not isinstance(time, pd.Timestamp):
            return " If a table's numbers stand for dates, set its time_format: 'excel', 'unix' or '%Y%m%d'."
        return " A table's time_zone places its times in a zone."

    def position(self, times: Any) -> NDArray[np.float64]:
        """Return how many steps each time lies after the start. Between two levels that is a fraction.

        Outside the window it extrapolates, to a negative number or to more than ``steps``.

        Args:
            times: numbers or date-times, whichever the window has.
        """
        elapsed = (self.model_time(times) - self.origin) / self.step
        position = _along(elapsed, self._levels, np.arange(self.steps + 1))
        with np.errstate(invalid="ignore"):  # an infinite time stays so, for the caller to refuse
            return np.where(np.abs(position - np.rint(position)) <= _SLACK, np.rint(position), position)

    def contains(self, times: Any) -> NDArray[np.bool_]:
        """Return a boolean array that says which times lie in the window, ends included.

        Args:
            times: numbers or date-times, whichever the window has.
        """
        position = self.position(times)
        return (position >= 0) & (position <= self.steps)

    def at(self, positions: Any) -> pd.Index:
        """Return the times at positions on the grid, as numbers or date-times, whichever the window has.

        Args:
            positions: numbers of steps from the start, which may be fractions.
        """
        offsets = self._elapsed(positions) / self.steps * (self.step * self.steps)
        return pd.Index(self.start + (pd.to_timedelta(offsets, unit="s") if self.dated else offsets))

    def extended(self, until: Moment) -> "TimeGrid":
        """Return the grid with further steps as long as its last, such as a forecast needs.

        Args:
            until: the time that it must reach. If it does so already, the grid itself is returned.
        """
        last = float(self.lengths[-1])
        beyond = (self.model_time(until)[0] - self.clock()[-1]) / last - _SLACK
        if beyond <= 0:
            return self
        if not beyond <= _FURTHEST * self.steps:
            raise InputError(
                f"the time {until} is over {_FURTHEST} windows after the window {self}. Check it, or "
                "lengthen the window."
            )
        more = int(np.ceil(beyond))
        end = self.end + (pd.Timedelta(seconds=more * last) if self.dated else more * last)
        return self._with_lengths(self.start, end, np.append(self.lengths, np.full(more, last)), self.origin)

    def between(self, first: int, last: int) -> "TimeGrid":
        """Return the part of the grid between two time levels. Its model's time t is that of the whole grid.

        Args:
            first: the index of the level at which the part starts, where 0 is the window's start.
            last: the index of the level at which it ends.
        """
        start, end = self.at([first, last])
        return self._with_lengths(start, end, self.lengths[first:last], float(self.clock(first)))

    def _with_lengths(self, start: Any, end: Any, lengths: NDArray[np.float64], origin: float) -> "TimeGrid":
        grid = _Derived(end, len(lengths), start=start, grading=self.grading)
        mean = lengths.mean() if self.grading > 1 else lengths[-1]
        vars(grid).update(lengths=lengths, _relative=lengths / mean, origin=origin)
        return grid

    def __str__(self) -> str:
        return f"{self.start} to {self.end}"


class _Derived(TimeGrid):
    """A part or an extension of a grid, whose steps' lengths do not follow from its fields."""

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and np.array_equal(self.lengths, vars(other)["lengths"])

    __hash__ = TimeGrid.__hash__


def _along(values: NDArray[np.float64], given: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.float64]:
    """From one scale of the levels to another. They agree at the window's ends, and beyond."""
    return values + np.interp(values, given, wanted - given)


def as_times(times: Any) -> pd.Index:
    """One time or many, as an index of floats or of date-times."""
    index = pd.Index(times if np.ndim(times) else [times])
    if pd.api.types.is_numeric_dtype(index):
        return index.astype(float)
    return index if isinstance(index, pd.DatetimeIndex) else pd.Index([_moment("time", t) for t in index])


def _moment(name: str, value: Any) -> Any:
    if isinstance(value, Real) and np.isfinite(float(value)):
        return float(value)
    try:
        moment = pd.to_datetime(value, format="ISO8601" if isinstance(value, str) else None)
    except (ValueError, TypeError, OverflowError):
        moment = None
    if not isinstance(moment, pd.Timestamp):
        raise InputError(f"{name} is {value!r}. Give a number, or a date-time such as 2018-02-18 10:30.")
    return moment


def _kind(moment: Any) -> str:
    if not isinstance(moment, pd.Timestamp):
        return "a number"
    return "a date-time with a time zone" if moment.tzinfo else "a date-time without a time zone"
