"""A NetCDF time series as a table, through xarray.

Each variable becomes a column, with a row for each time and station. The layouts are those of the CF
conventions' discrete sampling geometries: multidimensional arrays, and contiguous or indexed ragged ones.
"""

import math
import warnings
from collections.abc import Collection
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, SetupError, listing
from .table_file import TableFile
from .text import folded
from .workbook import MAX_CELLS

# By a file's first bytes, xarray's engine and the module that it needs.
_ENGINES = {
    b"CDF\x01": ("scipy", "scipy"),
    b"CDF\x02": ("scipy", "scipy"),
    b"CDF\x05": ("netcdf4", "netCDF4"),
    b"\x89HDF": ("h5netcdf", "h5netcdf"),
}
# NetCDF's own fill values, which stand wherever nothing was written and no attribute names another.
_UNWRITTEN = {"f4": 9.9692099683868690e36, "f8": 9.9692099683868690e36, "i2": -32767, "i4": -2147483647}
_PLACES = {"x", "y", "z", "lat", "lon", "latitude", "longitude", "depth", "height", "alt", "altitude"}


def is_netcdf(data: bytes) -> bool:
    """Return whether a file's first bytes are those of NetCDF or HDF5."""
    return data[:4] in _ENGINES


def read_netcdf(
    data: bytes, file: TableFile, keys: Collection[str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table, and the columns that the file's structure marks as its time, sensor and value.

    Args:
        keys: names of which one is to be a variable, unless the file marks a variable as its time.
    """
    engine, module = _ENGINES[data[:4]]
    for needed in ("xarray", module):
        if find_spec(needed) is None:
            extra = needed if needed == "netCDF4" else "'lowreg4dvar[netcdf]'"
            raise SetupError(
                f"{file.source}: is a NetCDF file, which needs {needed}. Run: pip install {extra}"
            )
    import xarray

    source: Any = data if engine == "netcdf4" else BytesIO(data)
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # about attributes that break the conventions
            xarray.open_dataset(source, engine=engine, decode_cf=False, create_default_indexes=False) as raw,
        ):
            _require_room(max((variable.size for variable in raw.variables.values()), default=0), file)
            for variable in raw.variables.values():
                if (code := variable.dtype.str[1:]) in _UNWRITTEN and "_FillValue" not in variable.attrs:
                    _declare_unwritten(variable, variable.dtype.type(_UNWRITTEN[code]))
            return _as_table(xarray.decode_cf(raw, decode_timedelta=False), file, keys, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the engines let out whatever a damaged file causes
        raise InputError(
            f"{file.source}: is a NetCDF or HDF5 file that cannot be read as a time series "
            f"({str(error)[:160]}). Export the table as CSV."
        ) from None


def _declare_unwritten(variable: Any, fill: Any) -> None:
    if (variable.values == fill).any():
        variable.attrs["_FillValue"] = fill


def _require_room(cells: int, file: TableFile) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{file.source}: spans more than the limit of {MAX_CELLS:,} cells. Select the part that you "
            "need, as with xarray's sel."
        )


def _as_table(
    dataset: Any, file: TableFile, keys: Collection[str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    bounds = [variable.attrs.get("bounds") for variable in dataset.variables.values()]
    dataset = _without_ragged_arrays(dataset.drop_vars(filter(None, bounds), errors="ignore"))
    variables = dataset.variables
    time = _time_variable(variables, file, keys)
    dimensions = _dimensions(dataset, time, file)
    kept = [name for name, variable in variables.items() if set(variable.dims) <= set(dimensions)]
    if others := [name for name in dataset.data_vars if name not in kept]:
        notes.append(
            f"{file.source}: the variables {listing(others)} have other dimensions, and are not used."
        )
    sizes = {dimension: dataset.sizes[dimension] for dimension in dimensions}
    _require_room(math.prod(sizes.values()) * len(kept), file)
    columns = {
        name: _plain(variables[name].set_dims(sizes).transpose(*sizes).values.ravel()) for name in kept
    }
    frame = pd.DataFrame(columns).set_axis(range(1, math.prod(sizes.values()) + 1))

    named = [name for name in kept if variables[name].attrs.get("cf_role") == "timeseries_id"]
    stations = [name for name in dimensions if name not in variables[time].dims[-1:]]
    if len(stations) == 1:
        named += [
            n for n in kept if variables[n].dims == tuple(stations) and variables[n].dtype.kind in "OSU"
        ]
        named += [name for name in stations if name in kept and folded(name) not in ("x", "y", "z")]
    measured = [
        name
        for name in dataset.data_vars
        if set(variables[name].dims) == set(dimensions) and _is_measured(name, variables[name], time, named)
    ]
    if measured:  # An incomplete array is padded with rows that hold nothing.
        frame = frame.dropna(subset=[time, *measured], how="all")
    roles = {"time": time} | ({"sensor": named[0]} if named else {})
    if len(measured) == 1 and (stations or named or "x" in frame):
        roles["value"] = measured[0]
    if frame[time].dtype.kind == "M":
        notes.append(f"{file.source}: its times are in UTC, as NetCDF's conventions have it.")
        if str(variables[time].encoding.get("units")).lower().startswith(("day", "hour")):
            frame[time] = frame[time].dt.round("ms")  # as a third of a day is not exactly eight hours
        if file.options.time_zone:
            frame[time] = frame[time].dt.tz_localize("UTC")
    return frame, roles


def _is_measured(name: str, variable: Any, time: str, labels: list[str]) -> bool:
    flags = {"flag_values", "flag_masks"} & set(variable.attrs)
    described = name in (time, *labels) or folded(name) in {*_PLACES, "sigma"}
    return variable.dtype.kind in "iuf" and not flags and not described


def _without_ragged_arrays(dataset: Any) -> Any:
    """With each station's variables repeated for each of its readings."""
    for name, variable in list(dataset.variables.items()):
        if samples := variable.attrs.get("sample_dimension"):
            stations = np.repeat(np.arange(variable.size), variable.values.astype(int))
            return dataset.drop_vars(name).isel({variable.dims[0]: type(variable)(samples, stations)})
        if instances := variable.attrs.get("instance_dimension"):
            return dataset.drop_vars(name).isel({instances: variable.to_base_variable().load().astype(int)})
    return dataset


def _time_variable(variables: Any, file: TableFile, keys: Collection[str]) -> str:
    arrays = {name: variable for name, variable in variables.items() if variable.ndim}
    found = [name for name in arrays if folded(name) in map(folded, keys)]
    found += [
        n for n, v in arrays.items() if v.attrs.get("standard_name") == "time" or v.attrs.get("axis") == "T"
    ]
    dated = [name for name, variable in arrays.items() if variable.dtype.kind == "M"]
    found += sorted(dated, key=lambda name: -arrays[name].size)  # and not each station's day of setting up
    if not found:
        raise InputError(
            f"{file.source}: has no variable '{next(iter(keys), 'time')}', and none that is marked as a "
            f"time. It has: {listing(arrays)}. Choose the time's as you would choose a column."
        )
    if variables[found[0]].dtype.kind == "O" and (calendar := variables[found[0]].encoding.get("calendar")):
        raise InputError(
            f"{file.source}: its times are in the calendar '{calendar}'. Convert them to the standard one, "
            "as with xarray's convert_calendar."
        )
    return str(found[0])


def _dimensions(dataset: Any, time: str, file: TableFile) -> list[str]:
    """Return the dimensions of the table's rows: the chosen variable's, or else the largest series'."""
    own = dataset.variables[time].dims
    chosen = {folded(str(column)) for column in file.options.columns.values()}
    series = {
        name: variable
        for name, variable in dataset.variables.items()
        if set(own) <= set(variable.dims) and variable.dtype.kind in "iuf" and name != time
    }
    ranks = {name: (folded(name) in chosen, variable.ndim) for name, variable in series.items()}
    others = series[max(ranks, key=ranks.__getitem__)].dims if series else ()
    return list(dict.fromkeys([*own, *others]))


def _plain(values: np.ndarray) -> np.ndarray:
    """Text in place of bytes, and a single-precision 0.1 as 0.1, as a table of sensors would write it."""
    if values.dtype.kind == "f" and values.dtype.itemsize == 4:
        distinct, which = np.unique(values, return_inverse=True)
        return distinct.astype(str).astype(float)[which]
    if values.dtype.kind in "OS":
        cells = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in values]
        return np.array(cells, dtype=object)
    return values.astype(values.dtype.newbyteorder("="))
