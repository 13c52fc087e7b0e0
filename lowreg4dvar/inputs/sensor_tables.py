"""The layouts in which readings and sensors' positions are written.

A *long* table has a row for each reading. A *wide* one has a row for each time and a column for each sensor,
and its positions come from a second table. Both end as the one long frame that ``Readings`` holds.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .errors import InputError, listing, require_above, suggestion
from .spellings import one_spelling, same_numbers, spelt_as
from .table import Table, read_table
from .table_file import TableFile, TableSource

AXES = ("x", "y", "z")


def as_points(points: ArrayLike) -> np.ndarray:
    """Return a user's points as an array with a row for each. A flat list holds points on a line."""
    array = np.asarray(points, dtype=float)
    if array.ndim not in (1, 2) or not array.size or array[0].size > 3:
        raise InputError(f"points has the shape {array.shape}. Give a row of 1 to 3 coordinates for each.")
    return array.reshape(len(array), -1)


def coordinates(table: Table) -> pd.DataFrame:
    """Return a table's columns x, y, z, up to the last that has any number. A blank is refused."""
    given = [axis for axis in AXES if axis in table and not np.isnan(table.numbers(axis)).all()]
    axes = AXES[: AXES.index(given[-1]) + 1 if given else 1]
    columns = {axis: table.numbers(axis) for axis in axes}
    for axis, values in columns.items():
        blank = np.isnan(values)
        table.refuse(
            blank, axis, f"is no coordinate. Fill it in, or leave the row out with {table.skipping(blank)}."
        )
    return pd.DataFrame(columns)


def read_sensors(source: TableSource, notes: list[str]) -> pd.DataFrame:
    """Read a table of sensors. Return their positions and their sigma (NaN if not given), by name."""
    table = read_table(TableFile.beside(source, "sensors"), ["sensor", "x"], "the sensors").in_roles()
    sensors, rows = _positions(table)
    sensors = sensors.assign(sigma=pd.Series(_sigmas(table)).groupby(np.asarray(rows)).first())
    if "sensor" not in table:
        table.note("has no column 'sensor', so its rows are called s1, s2 and so on.")
    notes += table.notes
    return sensors


def parse_readings(
    file: TableFile,
    sensor_source: TableSource | None,
    sigma: float | Mapping[str, float] | None,
    time_column: str | int,
    moving: bool | Sequence[str] = False,
) -> tuple[pd.DataFrame, pd.DataFrame, str, tuple[str, ...]]:
    """Return the fields of ``Readings``, from the arguments of ``Readings.from_table``."""
    table = read_table(file, time_column, "the readings", ["sensor"], "time_column").in_roles()
    notes = table.notes
    time_column = table.pick(time_column)
    table = table.with_times(time_column)
    times = table.times(time_column, by=["sensor", *AXES])
    sensors = None if sensor_source is None else read_sensors(sensor_source, notes)
    unnamed = sensors is not None and "sensor" not in table and "x" not in table
    if moving and not all(column in table for column in ("sensor", "x", "value")):
        raise InputError(
            f"{table.name}: sensors that move need a long table with the columns sensor, x and value. Write "
            "one, with each reading's position in its row."
        )
    if "value" in table and not (unnamed and _columns_of(table, sensors, time_column)):
        sensors, frame = _long(table, times, sensors, time_column, moving)
        known = {table.find(name) for name in ("sensor", *AXES, time_column, "value", "sigma")}
        if unused := [name for name in table.frame if name not in known]:
            notes.append(f"{table.name}: the columns {listing(unused)} are not used.")
    elif sensors is None or "sensor" in table:
        raise InputError(
            f"{table.name}: has no column 'value' (it has: {listing(table.frame.columns)}). A long table "
            "needs one: choose it as in "
            f"{table.choosing({'value': [1, *table.spare(time_column, 'sigma')][-1]})}. A wide table, with a "
            "column for each sensor, needs a table of sensors beside it."
        )
    else:
        frame = _wide(table, times, sensors, time_column)

    gaps = frame["value"].isna()
    if gaps.all():
        raise InputError(f"{table.name}: every value is blank. Add readings.")
    if gaps.any():
        count = "1 value is missing, in" if gaps.sum() == 1 else f"{gaps.sum():,} values are missing, from"
        notes.append(f"{table.name}: {count} row {gaps.idxmax()}.")
    frame = _settle_repeats(table, times, frame[~gaps])
    names = frame["sensor"].unique().astype(str)
    if silent := sensors.index.difference(names).tolist():
        notes.append(f"{table.name}: no readings of the sensors {listing(silent)}.")
    sensors = sensors.reindex(names)
    sigmas = _complete_sigmas(frame, sensors.pop("sigma"), sigma, table.name)
    return sensors, frame.assign(sensor=frame["sensor"].astype(str), sigma=sigmas), table.name, tuple(notes)


def _settle_repeats(table: Table, times: pd.Index, frame: pd.DataFrame) -> pd.DataFrame:
    """A row that a file has twice counts once. Other readings of a sensor at one time all count."""
    rule = table.options.repeats
    key = ["sensor", "time"]
    repeats = frame.duplicated(key, keep="last" if rule == "last" else "first")
    if not repeats.any():
        return frame
    if rule in ("first", "last"):
        table.note(f"{repeats.sum():,} readings repeat a sensor and a time, and only the {rule} counts.")
        return frame[~repeats]
    if rule is None and table.written:
        copies = table.frame.index[
            table.frame.set_axis(times).reset_index(allow_duplicates=True).duplicated()
        ]
        if len(copies):
            table.note(
                f"copies of earlier rows are left out: {listing(copies)}. To count them, set "
                f"{table.naming('repeats', 'all')}."
            )
            frame = frame[~frame.index.isin(copies)]
            repeats = frame.duplicated(key)
    if repeats.any():
        table.note(
            f"{repeats.sum():,} readings repeat a sensor and a time, from row {repeats.idxmax()}. "
            f"Each counts as a reading of its own; to keep one, set {table.naming('repeats', 'last')}."
        )
    return frame


def _long(
    table: Table,
    times: pd.Index,
    sensors: pd.DataFrame | None,
    time_column: str,
    moving: bool | Sequence[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if sensors is None or "x" in table:
        if "x" not in table:
            spare = table.spare(time_column, "sensor", "value", "sigma")
            choice = f", or choose the column as in {table.choosing({'x': spare[0]})}" if spare else ""
            raise InputError(
                f"{table.name}: has no column 'x'. Add coordinates or a table of sensors with the columns "
                f"sensor and x{choice}."
            )
        own, names = _positions(table, moving)
        if sensors is not None:
            axes = own.columns.intersection(sensors.columns)
            differs = _by_row(((own[axes] - sensors[axes]).abs() > 0).any(axis=1), names)
            table.refuse(
                differs & ~_may_move(names, moving),
                "x",
                "is not where the table of sensors puts this sensor. Correct one.",
            )
        sensors = own.assign(sigma=np.nan if sensors is None else sensors["sigma"])
    elif "sensor" in table:
        names = spelt_as(_names(table), sensors.index)
    elif len(sensors) == 1:
        table.note(
            f"has no column 'sensor', so its values are those of the only sensor, '{sensors.index[0]}'."
        )
        names = pd.Categorical.from_codes(np.zeros(len(times), int), sensors.index)
    else:
        value = table.pick("value")
        chosen = {name: column for name, column in table.options.columns.items() if name != "value"}
        own_name = table.naming("columns", chosen | {sensors.index[0]: table.headers.get(value, value)})
        raise InputError(
            f"{table.name}: has no column 'sensor'. If its values are one sensor's, say whose, as in "
            f"{own_name}. Or choose the column of names, as in {table.choosing({'sensor': 1})}."
        )
    values = table.measured("value", by=names.codes)
    columns = {"sensor": names, "time": times, "value": values, "sigma": _sigmas(table)}
    if moving:
        columns |= {str(axis): along.to_numpy() for axis, along in coordinates(table).items()}
    return sensors, pd.DataFrame(columns | {"used": True}).set_axis(table.frame.index)


def _columns_of(table: Table, sensors: Any, time_column: str) -> dict[Any, str]:
    """The sensor that each column of a wide table is named for."""
    placed = {table.find(name): name for name in sensors.index if name in table}
    placed |= {name: name for name in sensors.index if name in table.frame}  # sensors may differ only in case
    placed.pop(time_column, None)  # a column t is no sensor T's
    unplaced = [name for name in table.frame if name not in placed and name != time_column]
    return placed | same_numbers(unplaced, sensors.index.difference(list(placed.values())))


def _wide(table: Table, times: pd.Index, sensors: pd.DataFrame, time_column: str) -> pd.DataFrame:
    placed = _columns_of(table, sensors, time_column)
    if not placed:
        spare = table.spare(*time_column.split("+"), time_column, "sigma")[-len(sensors) :] or [2]
        raise InputError(
            f"{table.name}: no column is named for a sensor ({listing(sensors.index)}). Make the names "
            "agree, or choose each sensor's column, as in "
            f"{table.choosing(dict(zip(sensors.index[:12], spare, strict=False)))}."
        )
    known = {*placed, table.find(time_column), table.find("sigma")}
    sigmas = _sigmas(table)
    others = [name for name in table.frame.columns if name not in known]
    unread = {_letters(name): name for name in sensors.index if name not in placed.values()}
    for name in others:
        if _letters(name) in unread:
            raise InputError(
                f"{table.name}: the column '{name}' has no position, and the sensor "
                f"'{unread[_letters(name)]}' has no column. Spell them alike."
            )
    if others:
        table.notes.append(f"{table.name}: no position is given for {listing(others)}, so not fitted.")
    # A column without a position can still drive a boundary.
    values = {}
    for name in table.frame.columns:
        if name in placed:
            values[name] = table.measured(name)
        elif name not in known and table.is_numeric(name):
            try:
                values[name] = table.measured(name)
            except InputError as error:
                table.notes.append(f"Passed over: {error}")
    columns = list(values)
    frame = {
        "sensor": pd.Categorical([placed.get(name, name) for name in columns])[
            np.tile(np.arange(len(columns)), len(times))
        ],
        "time": times.repeat(len(columns)),
        "value": np.column_stack(list(values.values())).ravel(),
        "sigma": sigmas.repeat(len(columns)),
        "used": np.tile([name in placed for name in columns], len(times)),
    }
    return pd.DataFrame(frame).set_axis(table.frame.index.repeat(len(columns)))


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _names(table: Table) -> pd.Categorical:
    names = table.labels("sensor")
    table.refuse(names == "", "sensor", "is no name. Fill it in.")
    return names


def _by_row(by_sensor: pd.Series, names: pd.Categorical) -> np.ndarray:
    return by_sensor.reindex(names.categories).to_numpy()[names.codes]


def _may_move(names: pd.Categorical, moving: bool | Sequence[str]) -> np.ndarray:
    """Return, for each row, whether its sensor is one of those that move."""
    if isinstance(moving, bool):
        return np.full(len(names), moving)
    listed = [moving] if isinstance(moving, str) else list(map(str, moving))
    for name in listed:
        if name not in names.categories:
            raise InputError(
                f"moving names '{name}', which is no sensor. {suggestion(name, names.categories)}"
            )
    return names.isin(listed)


def _positions(
    table: Table, moving: bool | Sequence[str] | None = None
) -> tuple[pd.DataFrame, pd.Categorical]:
    """Each sensor's first position, and each row's sensor. Without names, positions are numbered.

    ``moving`` is None for a table of sensors, in which none can.
    """
    points = coordinates(table)
    if "sensor" in table:
        names = one_spelling(table, _names(table), None if moving else points)
    else:
        codes = points.groupby(list(points), sort=False).ngroup()
        names = pd.Categorical.from_codes(codes, [f"s{code + 1}" for code in range(codes.max() + 1)])
    sensors = points[~pd.Series(names.codes).duplicated()].set_axis(names.categories)
    moved = np.any([_by_row(sensors[axis], names) != points[axis] for axis in points], axis=0)
    remedy = (
        "" if moving is None else f", or if it moves, set {table.naming('moving', [names[moved.argmax()]])}"
    )
    table.refuse(
        moved & ~_may_move(names, moving or False),
        "sensor",
        f"has another position in an earlier row. Give each position a name{remedy}.",
    )
    return sensors, names


def _sigmas(table: Table) -> np.ndarray:
    if "sigma" not in table:
        return np.full(len(table.frame), np.nan)
    sigmas = table.with_gaps("sigma")
    table.refuse(sigmas <= 0, "sigma", "is not above 0. Give the standard deviation of the error.")
    return sigmas


def _complete_sigmas(
    frame: pd.DataFrame, by_sensor: pd.Series, default: float | Mapping[str, float] | None, name: str
) -> np.ndarray:
    """A reading's own sigma, else its sensor's, else the argument's. Either all have one, or none."""
    if isinstance(default, Mapping):
        for sensor, value in default.items():
            if sensor not in by_sensor.index:
                raise InputError(
                    f"sigma names '{sensor}', not in {name}. {suggestion(sensor, by_sensor.index)}"
                )
            require_above(f"sigma of '{sensor}'", value)
        by_sensor = by_sensor.fillna(pd.Series(default, dtype=float))
    elif default is not None:
        require_above("sigma", default)
        by_sensor = by_sensor.fillna(float(default))
    sigmas = np.where(frame["sigma"].isna(), _by_row(by_sensor, frame["sensor"].array), frame["sigma"])
    lacking = frame[np.isnan(sigmas) & frame["used"]]
    if len(lacking) and not np.isnan(sigmas).all():
        raise InputError(
            f"{name}, row {lacking.index[0]}: sensor '{lacking['sensor'].iloc[0]}' has no sigma. "
            "Set sigma, the standard deviation of a reading's error, or give it in a column."
        )
    return sigmas
