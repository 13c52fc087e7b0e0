"""``lowreg4dvar twin``: synthetic readings for a case.

The truth is run on a finer mesh and time grid than the case's, so that the experiment does not commit the
*inverse crime* of testing a model on its own output. The readings keep the case's sensors and times where it
has them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..fem.inversion.priors import ModelError, SensorError, automatic
from ..fem.model import ParabolicModel
from ..fem.parallel import WORLD, on_root
from ..fem.twin import sample_prior, scatter_sensors, schedule_like, true_readings
from ..inputs.dates import is_epoch
from ..inputs.errors import InputError, listing, located
from ..inputs.readings import Readings
from ..inputs.sensor_tables import AXES, read_sensors
from ..outputs.csv_text import csv_text
from ..outputs.single_file import SingleFile
from .build import CaseFile
from .case import ObservationsSection

# Sensors that are scattered if neither the case nor ``--sensors`` gives any.
_SENSORS = 25
_DRAWN = ("model_error", "sensor_error")
# A plain table is misread under these keys.
_LAYOUT_KEYS = (
    "encoding",
    "sheet",
    "delimiter",
    "header",
    "skip_rows",
    "last_row",
    "columns",
    "join",
    "decimal",
)


def write_twin(
    path: Path,
    *,
    truth: str | None = None,
    out: Path | None = None,
    sensors: int | None = None,
    every: int | None = None,
    noise: float | None = None,
    parameters: Sequence[str] = (),
    finer: int = 1,
    seed: int = 0,
    overwrite: bool = False,
) -> str:
    """Write synthetic readings as a CSV file, and return a message that says what is in it.

    The arguments are the options of ``lowreg4dvar twin``.
    """
    file = CaseFile(path)
    given = file.case.observations
    out = out or file.file(given.file)
    initial = truth or file.case.output.truth
    if initial is None:
        raise InputError("No true initial state is given. Add --truth FORMULA, or --truth prior.")
    inputs = [each for each in file.inputs() if each != file.file(given.file)]
    target = SingleFile(out, inputs=inputs, overwrite=overwrite, named=True)
    on_root(WORLD, target.check)
    unfit = _keys_that_misread(given, out)
    if unfit and out.resolve() == file.file(given.file).resolve():
        raise InputError(
            f"{path}: synthetic readings are a plain CSV file, which does not fit observations.{unfit[0]}. "
            "Write them to another file with --out."
        )
    if given.sigma == "auto" and not noise:
        raise InputError(f"{path} leaves observations.sigma to be chosen. Add --noise, above 0.")
    model = file.model(finer)
    if parameters:
        with located("--parameter"):
            model = model.having(**dict(map(_assignment, parameters)))
    drivers = model.discretisation.symbols.sensors
    frame = _layout(file, model, sensors, every, noise, seed)
    frame = frame[frame["x"].notna() & ~frame["sensor"].isin(drivers)].copy()

    with located("truth"):
        state = model.project(_drawn(file, model, seed) if initial == "prior" else initial)
    positions = frame.drop_duplicates("sensor").set_index("sensor").filter(AXES)
    errors = file.errors()
    drawn = {name: errors[name] for name in _DRAWN if errors[name] and _has_numbers(errors[name])}
    with located(path):
        footprints = {name: each for name, each in file.footprints().items() if name in positions.index}
        schedule = schedule_like(
            model.discretisation, Readings(positions, frame, str(out)).measuring(footprints)
        )
        frame["value"] = true_readings(model.discretisation, state, schedule, seed, **drawn)
    sd = frame["sigma"] if noise is None else noise
    frame["value"] += sd * np.random.default_rng(seed).standard_normal(len(frame))
    count = len(frame)

    if drivers:
        real = file.all_readings.to_frame()
        frame = pd.concat([frame, real[real["sensor"].isin(drivers)]])[real.columns]
        frame = frame.fillna(dict.fromkeys(AXES[1:], 0.0))  # a column that the mesh has no axis for
    if frame["x"].isna().any():  # a sensor that only drives the model; the table of sensors has the others
        frame = frame.drop(columns=list(AXES), errors="ignore")
    if given.time_zone and model.times.dated:
        frame["time"] = frame["time"].dt.tz_convert(given.time_zone)
    if given.time_format and "time_format" not in unfit and model.times.dated:
        frame["time"] = frame["time"].dt.strftime(given.time_format)
    table = frame.drop(columns="used").rename(
        columns={} if "time_column" in unfit else {"time": given.time_column}
    )

    notes = on_root(model.mesh.comm, lambda: target.write(b"".join(csv_text(table)))) or []
    unknowns = model.discretisation.unknowns
    remarks = {
        **{f"A [{name}] is drawn.": name in drawn for name in _DRAWN},
        **{
            f"No [{name}] is drawn, as that takes one number for each key, and a rate in place of a step's "
            "sigma.": errors[name] and name not in drawn
            for name in _DRAWN
        },
        f"At their priors' means, as no --parameter sets them: {listing(unknowns)}.": unknowns,
        f"To read them, leave out of [observations]: {listing(unfit)}.": unfit,
        "The sensors have no offsets.": given.offsets is not None,
    }
    wrote = (
        f"Wrote {count:,} synthetic readings of {len(positions)} sensors to {out}, from "
        f"{model.discretisation.dofs.total:,} unknowns and {model.times.steps:,} steps."
    )
    lines = [" ".join([wrote, *filter(remarks.get, remarks)]), *(f"Note: {note}" for note in notes)]
    return "\n".join(lines + [f"Warning: {text}" for text in model.discretisation.warnings])


def _keys_that_misread(given: ObservationsSection, out: Path) -> list[str]:
    """Return the keys of ``[observations]`` under which a plain CSV file at ``out`` would be misread."""
    keys = [key for key in _LAYOUT_KEYS if getattr(given, key) not in (None, [], {}, ".")]
    if str(given.time_column).isdecimal():
        keys.append("time_column")
    if is_epoch(given.time_format):
        keys.append("time_format")
    if out.suffix.lower() in (".xlsx", ".nc", ".nc4", ".gz", ".bz2", ".xz", ".zip"):
        keys.append("file")
    return keys


def _drawn(file: CaseFile, model: ParabolicModel, seed: int) -> Any:
    background = file.background()
    if background is None:
        raise InputError(f"{file.path} has no [background] to draw from. Add one, or give a formula.")
    return sample_prior(model, background, seed=seed)[0]


def _has_numbers(error: ModelError | SensorError) -> bool:
    """Return whether an error can be drawn. A step's sigma would mean another error on the finer steps."""
    sized = error.rate if isinstance(error, ModelError) else not isinstance(error.sigma, dict)
    return bool(sized) and not automatic(error)


def _assignment(text: str) -> tuple[str, float | str]:
    name, _, value = text.partition("=")
    if not value.strip():
        raise InputError(f"{text!r} does not set a number or a formula. Write it like k=0.02.")
    try:
        return name.strip(), float(value)
    except ValueError:
        return name.strip(), value


def _layout(
    file: CaseFile,
    model: ParabolicModel,
    count: int | None,
    every: int | None,
    noise: float | None,
    seed: int,
) -> pd.DataFrame:
    """Return the rows to fill: the case's own sensors and times, where it has them and no option differs."""
    given = file.case.observations
    grid = file.times
    wanted = (count is None or every is None) and file.file(given.file).exists()
    existing = file.readings().to_frame() if wanted else None
    if existing is not None and count is None and every is None:
        if not noise and existing["sigma"].isna().all():
            raise InputError(f"{file.path} gives no observations.sigma. Add it, or add --noise.")
        return existing.assign(sigma=noise) if noise else existing
    if given.moving:
        raise InputError(
            f"{file.path} has sensors that move, whose tracks a twin takes from {given.file}. Write their "
            "places and times there, with any values, and leave out --sensors and --every."
        )
    if given.sensors:
        if count is not None:
            raise InputError(f"{file.path} takes its sensors from {given.sensors.file}. Leave out --sensors.")
        sensors = read_sensors(file.file(given.sensors), [])
    elif existing is not None and count is None:
        sensors = existing.drop_duplicates("sensor").set_index("sensor").filter([*AXES, "sigma"])
    else:
        points = scatter_sensors(model, count or _SENSORS, seed=seed)
        names = [f"s{number + 1}" for number in range(len(points))]
        sensors = pd.DataFrame(points, names, list(AXES[: points.shape[1]])).assign(sigma=np.nan)
    if existing is not None and every is None:
        times = pd.Index(existing["time"]).unique()
    elif (every or 1) <= grid.steps:
        times = grid.at(np.arange(every or 1, grid.steps + 1, every or 1))
    else:
        raise InputError(f"--every {every} is more than the case's {grid.steps} steps. Lower it.")
    rows = pd.DataFrame({"time": times}).merge(sensors.rename_axis("sensor").reset_index(), how="cross")
    rows = rows.assign(value=0.0, sigma=noise or rows["sigma"])
    if given.sigma is None and rows["sigma"].isna().any():
        raise InputError(f"{file.path} gives no observations.sigma. Add it, or add --noise.")
    return Readings.from_table(rows, sigma=None if given.sigma == "auto" else given.sigma).to_frame()
