"""Sensors' readings, and the coefficients that are made of them.

``Readings`` are the observations z of the inverse problem, in one long table whatever layout the file had. A
``Record`` is one sensor's series used as an input of the model, such as a boundary value, and not as
something to fit.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, choose, located, suggestion
from .footprints import Footprint, LinearFunctional, Region, Segment
from .sensor_tables import AXES, as_points, parse_readings
from .table_file import TableFile, TableSource
from .timegrid import TimeGrid, as_times


@dataclass(frozen=True, eq=False)
class Record:
    """A time series that drives the model, such as a measured boundary value.

    It is linear between its entries, and serves wherever a coefficient does. ``Readings.record`` makes one.

    Attributes:
        sensor: the sensor that it came from, whose readings are then not fitted as well.
        times: numbers or date-times, in the form of the window's.
        values: one for each time.
    """

    times: Any
    values: ArrayLike
    sensor: str | None = None


@dataclass(frozen=True, eq=False)
class Interpolated:
    """A coefficient that is interpolated between values at scattered points, such as several records.

    Along a line of points it is piecewise linear, and constant beyond the ends. Elsewhere it is kriged with a
    linear variogram, with distances measured in the mesh's extent along each axis.

    Attributes:
        points: a row of coordinates for each value.
        values: each a number, a ``Record``, or a formula in t and the parameters.
    """

    points: ArrayLike
    values: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Sites:
    """The distinct things that are read: one for a sensor at rest, and one for each place of one that moves.

    Attributes:
        sensors: the name of each site's sensor.
        points: each site's position.
        of_readings: for each reading, the number of its site.
        footprints: by name, of the sensors that do not read a point's value.
    """

    sensors: pd.Index
    points: NDArray[np.float64]
    of_readings: NDArray[np.intp]
    footprints: Mapping[str, Footprint]


@dataclass(frozen=True, eq=False)
class Readings:
    """The observations: values that sensors read, each at its own time and with its own error.

    Make them with ``from_table`` or ``from_arrays``. Under MPI every rank holds them all.

    Attributes:
        sensors: the positions, indexed by name, in the columns x, y, z or the first of those. A sensor that
            moves has that of its first row.
        frame: the columns sensor, time, value, sigma and used, indexed by the row in the source. If any
            sensor moves, it has each reading's coordinates too.
        source: what messages call the readings.
        notes: what the reader left out or had to settle.
        footprints: by name, what some sensors read in place of the value at their position.
    """

    sensors: pd.DataFrame = field(repr=False)
    frame: pd.DataFrame = field(repr=False)
    source: str
    notes: tuple[str, ...] = ()
    footprints: Mapping[str, Footprint] = field(default_factory=dict)

    @classmethod
    def from_table(
        cls,
        table: TableSource,
        *,
        sensors: TableSource | None = None,
        sigma: float | Mapping[str, float] | None = None,
        time_column: str | int = "time",
        time_format: str | None = None,
        missing: Sequence[float | str] = (),
        moving: bool | Sequence[str] = False,
        **options: Any,
    ) -> Self:
        """Read the readings from a file or a data frame.

        A *long* table has a row for each reading, with the columns sensor, x, y, z, time, value and perhaps
        sigma. A *wide* one has the time and then a column for each sensor, and needs a table of ``sensors``.

        Args:
            table: a CSV or other text file, a workbook, a NetCDF file, a data frame, or a ``TableFile``.
            sensors: sensor, x, y, z and perhaps sigma, for a table without coordinates.
            sigma: the standard deviation of a reading's error, where no table gives it; or one by sensor.
                If no reading has one, ``assimilate`` chooses the whole error model.
            time_column: the name or the number of the column of times; ``"date+time"`` joins two.
            time_format: a ``strptime`` format, for date-times whose form is not recognised.
            missing: numbers and words that stand for no reading, such as -9999.
            moving: the sensors whose position may change from row to row of a long table, or True for all.
            options: the others of docs/tables.md, such as ``decimal``, ``date_order`` and ``time_zone``.

        Returns:
            The readings. Their ``notes`` say what was left out or had to be settled.

        Examples:
            >>> import pandas as pd
            >>> wide = pd.DataFrame({"time": [0, 60], "top": [12.1, 12.4], "bottom": [8.0, 8.1]})
            >>> places = pd.DataFrame({"sensor": ["top", "bottom"], "x": [0.1, 0.9]})
            >>> readings = Readings.from_table(wide, sensors=places, sigma=0.05)
            >>> len(readings)
            4
        """
        file = TableFile.of(
            table, time_format=time_format, missing=missing if np.size(missing) else None, **options
        )
        return cls(*parse_readings(file, sensors, sigma, time_column, moving))

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        times: Any,
        values: ArrayLike,
        sigma: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Make readings from arrays, for sensors at rest that share their times.

        Args:
            points: a row of coordinates for each sensor.
            times: numbers or date-times.
            values: the array ``values[time, sensor]``, with NaN for gaps.
            sigma: the standard deviations of the errors, broadcast against ``values``.
            names: of the sensors; by default s1, s2 and so on.
        """
        points = as_points(points)
        times = as_times(times)
        values = np.asarray(values)
        if values.shape != (len(times), len(points)):
            raise InputError(
                f"values has the shape {values.shape}. It needs a row for each time and a column for "
                f"each sensor: {(len(times), len(points))}."
            )
        names = names if names is not None else [f"s{number + 1}" for number in range(len(points))]
        if len(names) != len(points):
            raise InputError(f"there are {len(names)} names for {len(points)} points. Give one for each.")
        sigma = np.nan if sigma is None else sigma
        try:
            sigmas = np.broadcast_to(sigma, values.shape)
        except ValueError:
            raise InputError(
                f"sigma has the shape {np.shape(sigma)}. Give one number, one for each of the {len(points)} "
                "sensors, or one for each value."
            ) from None
        columns = {
            "sensor": np.tile(np.array(names, dtype=object), len(times)),
            **dict(zip(AXES, np.tile(points.T, len(times)), strict=False)),
            "time": times.repeat(len(points)),
            "value": values.ravel(),
            "sigma": sigmas.ravel(),
        }
        return cls.from_table(pd.DataFrame(columns))

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def have_sigmas(self) -> bool:
        """Whether the readings came with the standard deviations of their errors."""
        return bool(self.frame["sigma"].notna().any())

    @cached_property
    def sensor_index(self) -> NDArray[np.intp]:
        """An array with an entry for each reading: the position of its sensor in the table ``sensors``."""
        return self.sensors.index.get_indexer(self.frame["sensor"])

    @cached_property
    def sites(self) -> Sites:
        """The distinct places or footprints that are read, and which of them each reading reads."""
        if "x" not in self.frame:
            return Sites(self.sensors.index, self.sensors.to_numpy(), self.sensor_index, self.footprints)
        places = self.frame[["sensor", *self.sensors.columns]]
        numbers = places.groupby(list(places), sort=False, dropna=False).ngroup().to_numpy()
        distinct = places.drop_duplicates().set_index("sensor")
        return Sites(distinct.index, distinct.to_numpy(), numbers, self.footprints)

    @property
    def moving(self) -> list[str]:
        """The names of the sensors that read at several places."""
        return self.sites.sensors[self.sites.sensors.duplicated()].unique().tolist()

    @property
    def of_the_state(self) -> NDArray[np.bool_]:
        """A mask of the readings that are a value or a mean of the state, and so have its unit."""
        others = [name for name, each in self.footprints.items() if isinstance(each, LinearFunctional)]
        return ~self.frame["sensor"].isin(others).to_numpy()

    def measuring(self, footprints: Mapping[str, Footprint]) -> Self:
        """Return a copy in which some sensors read a mean or another functional of the state.

        Args:
            footprints: by a sensor's name, a ``Segment``, a ``Region`` or a ``LinearFunctional``.
                That sensor's position then serves only to show it, and to localise an ensemble.
        """
        self._of(list(footprints))
        for name, footprint in footprints.items():
            if not isinstance(footprint, Segment | Region | LinearFunctional):
                raise InputError(
                    f"sensor '{name}' measures {footprint!r}. Give a Segment, a Region or a LinearFunctional."
                )
            if name in self.moving:
                raise InputError(
                    f"sensor '{name}' moves, so it reads points. Give each of its footprints a name."
                )
            if self.sensors.loc[name].isna().any():
                raise InputError(
                    f"sensor '{name}' has no position. Give it one to be shown at, such as its centre."
                )
        return replace(self, footprints={**self.footprints, **footprints})

    def to_frame(self) -> pd.DataFrame:
        """Return the readings as a long table of sensor, coordinates, time, value, sigma and used."""
        frame = self.frame.reset_index(drop=True)
        points = self.sites.points[self.sites.of_readings]
        frame = frame.assign(**dict(zip(self.sensors.columns, points.T, strict=True)))
        return frame[["sensor", *self.sensors.columns, "time", "value", "sigma", "used"]]

    def record(self, sensor: str) -> Record:
        """Return one sensor's readings as a ``Record``, to drive a boundary or another coefficient with.

        A sensor that drives the model is not fitted as well.

        Args:
            sensor: the sensor's name.
        """
        rows = self.frame[self._of([sensor])]
        return Record(pd.Index(rows["time"]), rows["value"].to_numpy(), sensor)

    def records(self, *sensors: str) -> Interpolated:
        """Return several sensors' records, interpolated between their positions, to drive a boundary with.

        A name may be a pattern, in which ``*`` stands for any text and ``?`` for one character.

        Args:
            sensors: the sensors' names, or patterns for them.
        """
        known = self.sensors.index
        names: list[str] = []
        for name in sensors:
            names += (
                [name] if name in known else [each for each in known if fnmatchcase(each, name)] or [name]
            )
        names = list(dict.fromkeys(names))
        if not names:
            raise InputError("no sensor is named. Name those whose records are to be interpolated.")
        records = [self.record(name) for name in names]
        places = self.sensors.loc[names]
        for name in places.index[places.isna().any(axis=1) | places.index.isin(self.moving)]:
            raise InputError(
                f"{self.source}: sensor '{name}' has no fixed position to interpolate from. Give it one."
            )
        return Interpolated(places.to_numpy(), records)

    def withhold(self, *sensors: str) -> Self:
        """Return a copy in which these sensors are not fitted.

        The analysis still predicts them, so they are an independent check of it.

        Args:
            sensors: the sensors' names.
        """
        if not sensors:
            return self
        return replace(self, frame=self.frame.assign(used=self.frame["used"] & ~self._of(sensors)))

    def within(self, times: TimeGrid) -> Self:
        """Return the readings that lie in a window of time, with a note of how many were left out.

        Args:
            times: the ``TimeGrid`` whose start and end are the window, ends included.
        """
        with located(self.source):
            inside = times.contains(self.frame["time"])
        if inside.all():
            return self
        note = f"{self.source}: {np.sum(~inside):,} readings outside the window {times} are left out."
        return replace(self.select(inside), notes=(*self.notes, note))

    def select(self, rows: NDArray[np.bool_]) -> Self:
        """Return a part of the readings, with only the sensors that still have one.

        Args:
            rows: a boolean mask with an entry for each row of ``frame``, true for those to keep.
        """
        frame = self.frame[rows]
        return replace(self, sensors=self.sensors[self.sensors.index.isin(frame["sensor"])], frame=frame)

    def weights(self, measure: str, times: TimeGrid) -> NDArray[np.float64]:
        """Return each reading's weight w in the cost, and 0 for one that is not used.

        ``"counting"`` gives 1. ``"lebesgue"`` gives the trapezoidal rule over the sensor's own times.

        Args:
            measure: ``"counting"`` or ``"lebesgue"``.
            times: the window, whose clock the trapezoidal rule uses.
        """
        measure = choose("measure", measure, ["counting", "lebesgue"])
        weights = self.frame["used"].to_numpy(dtype=float)
        if measure == "counting":
            return weights
        clock = times.model_time(self.frame["time"])
        for sensor, rows in self.frame.groupby("sensor").indices.items():
            moments, which, repeats = np.unique(clock[rows], return_inverse=True, return_counts=True)
            if len(moments) < 2 and weights[rows].any():
                raise InputError(
                    f"{self.source}: sensor '{sensor}' reads at one time only, which has Lebesgue measure "
                    "zero. Use measure = 'counting', or withhold the sensor."
                )
            gaps = np.diff(moments, prepend=moments[0], append=moments[-1])
            weights[rows] *= ((gaps[:-1] + gaps[1:]) / (2 * repeats))[which]
        return weights

    def _of(self, sensors: Sequence[str]) -> pd.Series:
        for name in sensors:
            if not isinstance(name, Hashable):
                raise InputError(f"{name!r} is not a sensor's name. Pass names one by one, as in *names.")
            if name not in self.sensors.index:
                cause = next((note for note in self.notes if f"column '{name}'" in note), None)
                choices = cause or suggestion(name, self.sensors.index)
                raise InputError(f"{self.source} has no readings of a sensor '{name}'. {choices}")
        return self.frame["sensor"].isin(sensors)
