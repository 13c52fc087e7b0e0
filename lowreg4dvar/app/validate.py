"""``lowreg4dvar validate``: cross-validation of a case, with the folds shared out among the ranks.

The folds are independent, so each rank builds the model on its own and runs some of them. That scales better
than all ranks working on one fold at a time.
"""

from collections.abc import Sequence
from pathlib import Path

from ..fem.parallel import WORLD, together
from ..fem.results.validation import Validation, claim
from ..fem.validate import validate
from ..inputs.errors import InputError, located
from ..inputs.timegrid import Moment, as_times
from ..outputs.units import Units
from .build import CaseFile


def validate_case(
    path: Path,
    out: Path,
    *,
    sensors: Sequence[str] | None = None,
    hold_back: str | None = None,
    overwrite: bool = False,
) -> Validation:
    """Share out a case's folds among the ranks, and write the folder.

    Ranks that outnumber the folds work on one together.
    """
    file = CaseFile(path)
    if method := file.case.method:
        raise InputError(
            f"{file.path}: validate scores 4D-VAR over the whole window, and not {method.name}. Remove "
            "[method], or check the method with observations.withhold."
        )
    readings = file.readings()
    with located("--hold-back"):
        cut = None if hold_back is None else _moment(hold_back, file)
    solver = file.solver() if file.case.solver.model_fields_set else None
    count = len(readings.sensors if sensors is None else sensors) + (cut is not None)
    group = WORLD.Split(WORLD.rank % max(count, 1))
    with claim(WORLD, out, file.inputs(), overwrite) as folder:
        with together(WORLD):
            model = file.model(comm=group)
            background = file.background()
        with located(file.path):
            options = {"sensors": sensors, "hold_back": cut, "solver": solver, **file.errors()}
            validation = validate(model, readings, background, comm=WORLD, progress=True, **options)
        validation.notes += file.notes
        units = Units(**dict(file.case.output.units or {}))
        validation.write(folder, units, file.case.model_dump(exclude_none=True))
    return validation


def _moment(text: str, file: CaseFile) -> Moment:
    """Return a time as the case would read it: a number, or a date-time in the readings' zone."""
    if not file.times.dated:
        try:
            return float(text)
        except ValueError:
            raise InputError(f"'{text}' is no number. Give a time in the window {file.times}.") from None
    [moment] = as_times(text)
    zone = file.case.observations.time_zone
    if zone and getattr(moment, "tz", zone) is None:
        return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return moment
