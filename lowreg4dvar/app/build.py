"""From a case file to the objects of the Python API.

``case.py`` has checked the keys and their types. What is left is to read the files that they name, and to
make the model, the readings and the priors. Each error is located at the key that caused it.
"""

import math
import os
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, overload

from mpi4py import MPI

import numpy as np
import pandas as pd

from ..assim import Unknown
from ..fem.assimilate import assimilate
from ..fem.inversion.constraints import Bounds, LebesgueBall, LebesguePenalty
from ..fem.inversion.first_readings import is_first_readings
from ..fem.inversion.priors import L2, Background, ErrorScales, KnownState, Matern, ModelError, SensorError
from ..fem.meshes.domain import grid_mesh
from ..fem.meshes.files import read_mesh
from ..fem.model import ParabolicModel
from ..fem.parallel import WORLD
from ..fem.resources import Plan, Resources
from ..fem.results.analysis import Analysis
from ..fem.spatial.boundary import Condition, Dirichlet, Flux, Robin
from ..fem.spatial.point_sources import PointSource
from ..fem.spatial.stored_field import StoredField, load_field
from ..inputs.errors import InputError, located
from ..inputs.footprints import Footprint, Region, Segment
from ..inputs.formula import Formula
from ..inputs.meshes.formats import companion_files
from ..inputs.readings import Readings
from ..inputs.sensor_tables import AXES
from ..inputs.settings import read_settings
from ..inputs.table_file import TableFile, TableOptions, as_key
from ..inputs.timegrid import TimeGrid, as_times
from ..optim import Newton
from ..optim.space import Array
from ..outputs.folder import FIELDS, SUMMARY, read_summary
from .case import BoundarySection, Case, TableSection, UnknownSection
from .fingerprint import fingerprint


class CaseFile:
    """A case file, whose mesh, readings and priors are each made when they are first needed.

    Attributes:
        notes: what had to be settled in reading the file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path = path / "case.toml" if path.is_dir() else path
        self.notes: list[str] = []
        self.case = read_settings(path, Case, self.notes)
        with located(f"{path}: time"):
            self.case = _in_the_readings_zone(self.case)
            self.times = TimeGrid(**self.case.time.model_dump(exclude={"scheme"}))
        with located(f"{path}: resources"):
            self.resources = Resources(**dict(self.case.resources))
            Plan(self.resources, WORLD, 1, 0, self.times.steps)

    @overload
    def file(self, name: str) -> Path: ...
    @overload
    def file(self, name: TableSection) -> TableFile: ...

    def file(self, name: str | TableSection) -> Path | TableFile:
        """Resolve a path against the case's folder. A section of sensors or probes gets its options too."""
        if isinstance(name, str):
            return self.path.parent / os.path.expanduser(name)  # noqa: PTH111 (Path's raises for ~$a.xlsx)
        if name is not self.case.output.probes:
            return self.table(self.file(name.file), name, "observations.sensors")
        shared = self.case.observations.model_dump(include={"time_format", "date_order", "time_zone"})
        unset = {key: value for key, value in shared.items() if key not in name.model_fields_set}
        return TableFile.of(self.table(self.file(name.file), name, "output.probes"), **unset)

    def table(self, path: Path, section: TableOptions, key: str) -> TableFile:
        """Return a table file with the options of a ``section``, which messages call ``key``."""
        options = {
            name: value for name, value in section if name in TableOptions.model_fields and value is not None
        }
        if section.join:
            options["join"] = self.file(section.join)
        return TableFile(path, **options).named(as_key(key))

    @cached_property
    def all_readings(self) -> Readings:
        """All readings in the file, with those outside the window, which a boundary's record may need."""
        given = self.case.observations
        readings = Readings.from_table(
            self.table(self.file(given.file), given, "observations"),
            sensors=self.file(given.sensors) if given.sensors else None,
            sigma=1.0 if given.sigma == "auto" else given.sigma,
            time_column=given.time_column,
            moving=given.moving,
        )
        with located(f"{self.path}: observations.averages"):
            return readings.measuring(self.footprints())

    def footprints(self) -> dict[str, Footprint]:
        """Return, by name, what the sensors that average read."""
        averages = self.case.observations.averages
        return {
            name: Segment(*each.segment) if each.segment else Region(each.region)
            for name, each in averages.items()
        }

    @cached_property
    def _ahead(self) -> Array:
        """For each reading, whether it is after the window and within the forecast."""
        until = self.case.output.forecast
        times = self.all_readings.frame["time"]
        if until is None:
            return np.zeros(len(times), dtype=bool)
        with located(f"{self.path}: output.forecast"):
            last = self.times.position(until)[0]
        with located(self.all_readings.source):
            positions = self.times.position(times)
        return (positions > self.times.steps) & (positions <= last)

    def later_readings(self) -> Readings | None:
        """Return the readings after the window that check the forecast; None if there are none."""
        return self.all_readings.select(self._ahead) if self._ahead.any() else None

    def readings(self) -> Readings:
        """Return the readings to assimilate, with the withheld sensors marked."""
        given = self.case.observations
        readings = self.all_readings
        with located(f"{self.path}: observations.withhold"):
            readings = readings.withhold(*map(str, given.withhold))
        readings = readings.select(~self._ahead) if self._ahead.any() else readings
        return readings.within(self.times) if given.crop else readings

    def model(self, finer: int = 0, comm: MPI.Comm = WORLD) -> ParabolicModel:
        """Build the case's model.

        Args:
            finer: how often to halve the cells and the steps, as a twin experiment does for its truth.
            comm: the ranks that share the mesh.
        """
        mesh = self.case.mesh
        given = self.case.model
        times = self.times
        halvings = mesh.refine + finer
        with located(f"{self.path}: mesh"):
            if mesh.file is not None:
                facet_file = None if mesh.facet_file is None else self.file(mesh.facet_file)
                read = partial(
                    read_mesh,
                    self.file(mesh.file),
                    comm=comm,
                    facet_file=facet_file,
                    tag_array=mesh.tag_array,
                )
                domain = read()
                if halvings:
                    nodes = domain.mesh.topology.index_map(0).size_global
                    self._require_room(domain.dimension, nodes << domain.dimension * halvings)
                    domain = read(refine=halvings)
            else:
                cells = [count << halvings for count in mesh.cells or ()]
                if 1 <= len(cells) <= 3:
                    self._require_room(len(cells), math.prod(cells))
                domain = grid_mesh(mesh.interval or mesh.rectangle or mesh.box or (), cells, comm)
        with located(self.path):
            return ParabolicModel(
                domain,
                **{name: self._coefficient(value) for name, value in given},
                boundary=[self._condition(entry) for entry in self.case.boundary],
                point_sources=[
                    PointSource(each.at, self._coefficient(each.rate)) for each in self.case.point_source
                ],
                times=TimeGrid(times.end, times.steps << finer, start=times.start, grading=times.grading),
                parameters={name: self._parameter(name, each) for name, each in self.case.parameters.items()},
                scheme=self.case.time.scheme,
                resources=self.resources,
            )

    def _parameter(self, name: str, given: UnknownSection | float) -> Unknown | float:
        if not isinstance(given, UnknownSection):
            return given
        with located(f"parameters.{name}.mean"):
            earlier = self._earlier_result(given.mean)
            mean = load_field(earlier[0], earlier[1] or name) if earlier else self._coefficient(given.mean)
        return replace(given.unknown(), mean=mean)

    def first_guess(self) -> Any:
        """Return the initial state at which the search starts, if the case gives one."""
        given = self.case.solver.first_guess
        with located(f"{self.path}: solver.first_guess"):
            earlier = self._earlier_result(given)
            return self._earlier_field(*earlier, "first guess") if earlier else given

    def background(self) -> Background | None:
        """Return the background, or None if the case leaves it to the default error model."""
        given = self.case.background
        if given is None:
            return None
        earlier = self._earlier_result(given.mean)
        with located(f"{self.path}: background.mean"):
            mean = self._earlier_field(*earlier, "background") if earlier else given.mean
            if isinstance(mean, str) and not is_first_readings(mean):
                try:
                    Formula(mean, [*AXES, "t"])
                except InputError as error:
                    raise InputError(f"{error} Nor is it a result's folder, or 'first readings'.") from None
        if given.covariance == "known":
            return KnownState(mean)
        if given.covariance == "l2":
            return L2(given.sigma, mean, profile=given.profile)
        return Matern(given.sigma, given.length, mean, profile=given.profile)

    def errors(self) -> dict[str, Any]:
        """Return what the case assumes beside its background, as arguments of ``assimilate``."""
        case = self.case
        given = case.observations
        with located(self.path):
            return {
                "model_error": case.model_error
                and ModelError(**case.model_error.model_dump(exclude={"covariance"})),
                "sensor_error": case.sensor_error and SensorError(**dict(case.sensor_error)),
                "scales": case.error_scales and ErrorScales(**dict(case.error_scales)),
                "offsets": given.offsets,
                "noise": "auto" if given.sigma == "auto" else "given",
                "correlation_time": given.correlation_time,
                "huber": given.huber,
                "measure": given.measure,
                "constraint": self._constraints(),
            }

    def solver(self) -> Newton:
        """Return the solver of a case without a method."""
        return Newton(self.case.solver.tolerance, max_iterations=self.case.solver.max_iterations)

    def assimilate(
        self, model: ParabolicModel, readings: Readings, background: Background | None, **options: Any
    ) -> Analysis:
        """Assimilate with the case's errors, constraints and solver."""
        case = self.case
        return assimilate(
            model,
            readings,
            background,
            uncertainty=case.output.uncertainty or case.output.forecast is not None,
            solver=self.solver(),
            first_guess=self.first_guess(),
            **self.errors(),
            **options,
        )

    def inputs(self) -> list[Path]:
        """List the case's own file, its mesh's files and its tables, which no result may replace."""
        given = self.case.observations
        tables = [given, given.sensors, given.candidates, self.case.output.probes]
        names = [name for table in tables if table for name in (table.file, table.join)]
        files = [self.file(name) for name in (self.case.mesh.file, *names) if name]
        return [self.path, *files, *self._further_mesh_files()]

    def fingerprint(self) -> str:
        """Return a digest that changes with any key or file that a checkpoint depends on."""
        case = self.case
        means = [getattr(each, "mean", None) for each in (case.background, *case.parameters.values())]
        earlier = [found[0] / FIELDS for found in map(self._earlier_result, means) if found]
        tables = [case.observations, case.observations.sensors]
        tables += [case.output.probes] * case.gathers_at_probes
        names = [name for table in tables if table for name in (table.file, table.join)]
        files = [self.file(name) for name in (case.mesh.file, *names) if name]
        files += self._further_mesh_files()
        return fingerprint(case, files + earlier)

    def _further_mesh_files(self) -> list[Path]:
        """Return the file of facet tags, and the files that it and the mesh's own file draw on."""
        given = [self.file(name) for name in (self.case.mesh.file, self.case.mesh.facet_file) if name]
        found = given[1:]
        for path in filter(Path.is_file, given):
            with located(path):
                found += companion_files(path)
        return found

    def _constraints(self) -> list[LebesgueBall | LebesguePenalty | Bounds]:
        given = self.case.constraint
        found = list[LebesgueBall | LebesguePenalty | Bounds]()
        if given and given.beta and given.bound:
            found.append(LebesgueBall(given.beta, given.bound))
        if given and given.beta and given.penalty:
            found.append(LebesguePenalty(given.beta, given.penalty))
        if given and (given.lower, given.upper) != (None, None):
            found.append(Bounds(given.lower, given.upper))
        return found

    def _require_room(self, dimension: int, nodes: int) -> None:
        """Refuse a mesh with about so many nodes before it is made."""
        Plan(self.resources, WORLD, dimension, nodes * self.case.model.degree**dimension)

    def _coefficient(self, value: Any) -> Any:
        """Return a coefficient with records in place of ``{ sensor = ... }`` and ``{ sensors = [...] }``."""
        if isinstance(value, dict) and list(value) == ["sensors"]:
            names = value["sensors"] if isinstance(value["sensors"], list) else [value["sensors"]]
            with located("the records of sensors"):
                return self.all_readings.records(*map(str, names))
        if isinstance(value, dict) and list(value) == ["sensor"]:
            with located(f"the record of '{value['sensor']}' must be among the readings"):
                return self.all_readings.record(str(value["sensor"]))
        if isinstance(value, dict):
            return {tag: self._coefficient(entry) for tag, entry in value.items()}
        return [self._coefficient(entry) for entry in value] if isinstance(value, list) else value

    def _condition(self, entry: BoundarySection) -> Condition:
        if (
            isinstance(entry.value, str)
            and entry.value.isidentifier()
            and entry.value not in {*AXES, "t", "pi", "e", *self.case.parameters}
        ):
            raise InputError(
                f"boundary: the value '{entry.value}' is no parameter. For a sensor's record, write "
                f'value = {{ sensor = "{entry.value}" }}.'
            )
        kind = Dirichlet if entry.value is not None else Flux if entry.flux is not None else Robin
        return kind(**{name: self._coefficient(value) for name, value in entry if value is not None})

    def _earlier_result(self, mean: Any) -> tuple[Path, str | None] | None:
        """Return the folder that a mean or a first guess names, and the field if it names that too."""
        if isinstance(mean, dict) and "result" in mean and set(mean) <= {"result", "field"}:
            return self.file(str(mean["result"])), mean.get("field")
        if isinstance(mean, str) and os.path.isfile(self.path.parent / mean / SUMMARY):  # noqa: PTH113 (a long formula is no valid path)
            return self.file(mean), None
        return None

    def _earlier_field(self, folder: Path, field: str | None, role: str) -> StoredField:
        if field is None:
            window = read_summary(folder)["time"]
            start, end = as_times([window["start"], window["end"]])
            if self.times.start not in (start, end):
                raise InputError(
                    f"{folder} spans {start} to {end}, and this window starts at neither. Say which state "
                    f"to take: mean = {{ result = '{folder.name}', field = 'final' }}, or 'initial'."
                )
            field = "initial" if self.times.start == start else "final"
        self.notes.append(f"The {role} is the {field} state of {folder}.")
        return load_field(folder, field)


def _in_the_readings_zone(case: Case) -> Case:
    """Give the readings' time zone to those times of the window and the forecast that have none."""
    zone = case.observations.time_zone

    def zoned(section: Any, *keys: str) -> Any:
        for key in keys:
            given = getattr(section, key)
            if given is not None and isinstance(time := as_times(given)[0], pd.Timestamp) and not time.tz:
                time = time.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
                if time is pd.NaT:
                    raise InputError(f"{key} ({given}) falls in a clock change of {zone}. Add its offset.")
                section = section.model_copy(update={key: time.isoformat()})
        return section

    if zone is None:
        return case
    return case.model_copy(
        update={"time": zoned(case.time, "start", "end"), "output": zoned(case.output, "forecast")}
    )
