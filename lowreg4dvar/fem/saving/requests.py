"""What to write about an analysis, checked before the solve so that no solve is lost to a typo.

The probes are located, the forecast's end is checked and the folder is claimed while a mistake still costs
only seconds.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ...assim.schedule import Schedule
from ...inputs.errors import InputError, located
from ...inputs.readings import Readings
from ...inputs.sensor_tables import AXES, coordinates
from ...inputs.table import read_table
from ...inputs.table_file import TableFile, TableSource
from ...inputs.timegrid import Moment
from ...outputs import folder as files
from ...outputs.grids import series_names
from ...outputs.result_folder import ResultFolder
from ...outputs.units import Units
from ..discretisation import Discretisation
from ..spatial.coefficients import Coefficient
from .scene import frame_levels
from .shared_folder import SharedFolder


class OutputRequest:
    """The checked arguments of ``Analysis.save``, which describes each.

    Attributes:
        probes: the user's rows as they were written, and where and when they read the state.
        notes: what had to be settled in reading them.
        levels: the time levels of the snapshots.
        frames: the time levels of the report's pictures.
        truth: the true initial state, projected on the control's space.
    """

    def __init__(
        self,
        model: Discretisation,
        folder: Path,
        *,
        probes: TableSource | None,
        snapshots: int,
        truth: Coefficient,
        report: bool,
        overwrite: bool,
        time_format: str | None = None,
        uncertainty: bool = False,
        forecast: Moment | None = None,
        later: Readings | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if snapshots < 0:
            raise InputError(f"snapshots must be 0 or more, not {snapshots}.")
        self.folder = folder
        self.report = report
        self.uncertainty = uncertainty
        self.forecast = forecast
        self.later = later
        self._comm = model.comm
        self._overwrite = overwrite
        self._histories = any(each.dofs is None for each in model.varying.values())
        self._inputs = [] if later is None else [Path(later.source)]
        if later is not None and forecast is None:
            raise InputError("later readings check a forecast. Give forecast, the time at which it ends.")
        reach = model if forecast is None else model.forecasting(forecast)
        if later is not None:
            with located(later.source):
                positions = model.times.position(later.frame["time"])
                last = model.times.position(forecast)[0]
            for row in later.frame.index[(positions <= model.times.steps) | (positions > last)]:
                raise InputError(
                    f"{later.source}, row {row}: is not between the window's end and {forecast}, so it "
                    "does not check the forecast. Leave it out of later."
                )
        clock = model.times.clock()
        moments = np.linspace(clock[-1], clock[0], min(snapshots, len(clock)))
        self.levels = np.unique(np.interp(moments, clock, np.arange(len(clock))).round())
        self.frames = frame_levels(model.dofs, model.times) if report else np.zeros(0)
        self.units = Units.of(units)
        added = ["estimate", "sd"] if uncertainty else ["estimate"]
        self.notes: list[str] = []
        if probes is not None:
            probes = TableFile.of(TableFile.beside(probes, "probes"))
            probes.log = self.notes
            sources = probes.source, probes.options.join
            self._inputs += [Path(source) for source in sources if isinstance(source, str | Path)]
        self.probes = None if probes is None else _read_probes(reach, probes, time_format, added)
        with located("truth"):
            self.truth = None if truth is None else model.control.project(truth)

    def tables(self, parameters: bool, scores: bool) -> list[str]:
        """Name the tables that not every result has.

        Args:
            parameters: the run estimates any, or any offsets.
            scores: it checks the sensors, if error bars are asked for.
        """
        wanted = {
            files.PARAMETERS: parameters,
            files.HISTORIES: self._histories,
            files.SCORES: scores and self.uncertainty,
            files.FORECAST: self.forecast is not None,
            files.LATER: self.later is not None,
        }
        return [name for name, written in wanted.items() if written]

    def claim(self, names: Iterable[str], inputs: Iterable[Path], *, resume: bool = False) -> SharedFolder:
        """Return the folder, for a ``with`` block around the solve and the saving.

        Args:
            names: the files that this kind of run writes beside those that every kind does.
            inputs: the files that it reads, beside the probes and the later readings.
        """
        common = [files.SUMMARY, files.FIT, files.FIELDS, files.ANALYSIS]
        if len(self.levels):
            common += [files.STATES, *series_names(Path(files.STATES), "state", len(self.levels))]
        if self.probes:
            common.append(files.PROBES)
        if self.report:
            common.append(files.REPORT)
        folder = ResultFolder(
            self.folder,
            [*common, *names],
            inputs=[*self._inputs, *inputs],
            overwrite=self._overwrite,
            resume=resume,
        )
        return SharedFolder(self._comm, folder)


def _read_probes(
    model: Discretisation, source: TableSource, time_format: str | None, added: list[str]
) -> tuple[pd.DataFrame, Schedule]:
    table = read_table(source, "time", "the probes")
    times = table.times("time", table.options.time_format or time_format, by=AXES)
    points = coordinates(table).to_numpy()
    with located(table.name):
        outside = ~model.times.contains(times)
    table.refuse(
        outside,
        "time",
        f"is outside the window {model.times}. Widen the window, ask for a forecast, or remove the row.",
    )
    for column in filter(table.__contains__, added):
        raise InputError(f"{table.name}: has a column '{column}', which the result would replace. Rename it.")
    distinct, first, sites = np.unique(points, axis=0, return_index=True, return_inverse=True)
    schedule, _ = model.discrete.schedule(
        distinct,
        sites,
        model.times.position(times),
        lambda index: f"{table.name}, row {table.frame.index[first[index]]}: the probe",
        notes=table.notes,
    )
    return table.with_decimal_points(), schedule
