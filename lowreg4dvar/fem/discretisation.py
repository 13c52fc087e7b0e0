"""What a ``ParabolicModel`` is made of: the equation on a mesh and a time grid, at some parameters.

Estimating parameters and forecasting need the same equation at other values and on other times. So the model
has two parts. A ``Statement`` holds what never changes, and a ``Discretisation`` is its assembly for one set
of parameters and one time grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from keyword import iskeyword
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..assim.schedule import Schedule
from ..assim.unknowns import Unknown
from ..inputs.errors import InputError, located, require_choice
from ..inputs.readings import Sites
from ..inputs.sensor_tables import as_points
from ..inputs.timegrid import Moment, TimeGrid, as_times
from ..optim.space import Array
from .evolution.discrete import DiscreteModel
from .evolution.schemes import SCHEMES
from .evolution.stage_slopes import Terms
from .evolution.stepping import Stepper
from .meshes.domain import Domain
from .parallel import anywhere
from .resources import Plan
from .spatial.assembly import absorb_affine_reaction, assemble_equation, weak_form
from .spatial.assumptions import model_departures
from .spatial.boundary import Boundary, Condition
from .spatial.capacity import Capacity
from .spatial.checks import check_diffusivity
from .spatial.coefficients import Coefficient, Symbols
from .spatial.dofs import Dofs
from .spatial.field_space import FieldSpace
from .spatial.integration import Integration
from .spatial.point_sources import DiracMasses, PointSource
from .spatial.prior_means import at_its_mean
from .spatial.reaction import Reaction
from .spatial.resolution import unresolved_source
from .spatial.sites import site_evaluation
from .spatial.varying import Varying

# The symbols of formulas, which cannot name a parameter.
_TAKEN = ["x", "y", "z", "t", "state", "pi", "e"]
# The names of a result's own fields, which cannot name a parameter that is a field.
_FIELDS = ["initial", "initial_state", "final", "background", "adjoint", "truth", "sd", "forecast"]


@dataclass(frozen=True, eq=False)
class Statement:
    """The part of a model that depends on neither parameters nor times. ``ParabolicModel`` explains it."""

    domain: Domain
    dofs: Dofs
    plan: Plan
    diffusivity: Coefficient
    velocity: Coefficient
    source: Coefficient
    reaction: Coefficient
    conditions: Sequence[Condition]
    scheme: str
    cellwise: bool
    may_expand: bool
    capacity: Coefficient = 1.0
    point_sources: Sequence[PointSource] = ()

    @cached_property
    def integration(self) -> Integration:
        """The quadrature of the reaction and of the L^β ball."""
        return Integration(self.dofs)

    @cached_property
    def field_space(self) -> FieldSpace:
        """The space of a parameter that is a field. It is the state's, with no value held at zero."""
        symbols = Symbols(self.domain, TimeGrid(1.0, 1))
        return FieldSpace(
            self.dofs, self.integration, np.zeros(self.dofs.size, bool), symbols, False, self.plan
        )

    @cached_property
    def dirac_masses(self) -> DiracMasses:
        """The Dirac masses of the point sources, of which there must be some."""
        return DiracMasses(self.point_sources, self.dofs)


@dataclass(eq=False)
class Discretisation:
    """A statement at some parameters and on a time grid. Its methods return others, and share what they can.

    Attributes:
        discrete: takes an initial state through the steps.
        symbols: what the coefficients' formulas refer to.
        terms: the equation's weak forms, from which its derivatives in the parameters come.
        varying: the values of the parameters that are fields or histories. An unknown one is at its mean.
        departures: the assumptions of the thesis that the equation does not meet.
        source: ℓ in UFL, without the point sources; None for zero.
    """

    statement: Statement
    parameters: dict[str, Any]
    discrete: DiscreteModel
    symbols: Symbols
    terms: Terms
    varying: dict[str, Varying]
    departures: list[str]
    source: Any

    def __post_init__(self) -> None:
        self.domain = self.statement.domain
        self.dofs = self.statement.dofs
        self.plan = self.statement.plan
        self.comm = self.dofs.comm
        self.times = self.discrete.stepper.times
        self.control = self.discrete.control
        self._longer: Self | None = None
        self._latest: Self | None = None

    @classmethod
    def of(
        cls,
        statement: Statement,
        parameters: Mapping[str, Any],
        times: TimeGrid,
        control: FieldSpace | None = None,
    ) -> Self:
        """Assemble the equation. ``control`` is the initial state's space, if that has been made before."""
        _check_parameters(parameters)
        domain = statement.domain
        dofs = statement.dofs
        integration = statement.integration
        scheme = SCHEMES[statement.scheme]
        symbols = Symbols(domain, times)
        varying = _declare(parameters, statement, symbols)

        with located("diffusivity"):
            diffusivity = symbols.shaped(statement.diffusivity, (domain.dimension,) * 2)
            symmetric = check_diffusivity(diffusivity, dofs, symbols)
        capacity = _capacity(statement, symbols)
        velocity = _unless_zero(symbols, "velocity", statement.velocity, (domain.dimension,))
        source = _unless_zero(symbols, "source", statement.source, ())
        reaction = _reaction(statement, symbols)
        boundary = Boundary(statement.conditions, dofs, symbols)
        point_loads = _point_loads(statement, symbols, boundary)
        _require_used(parameters, symbols)

        quadrature = integration if reaction else None
        weak = weak_form(dofs, quadrature, boundary, diffusivity, velocity, source, capacity, point_loads)
        self_adjoint = symmetric and velocity is None
        equation = assemble_equation(
            dofs, integration, symbols, boundary, weak, self_adjoint, reaction, statement.plan, capacity
        )
        if not scheme.explicit:
            equation = absorb_affine_reaction(equation, times.origin)
        stepper = Stepper(equation, times, scheme)
        control = control or FieldSpace(
            dofs, integration, boundary.pinned, Symbols(domain, times), statement.cellwise, statement.plan
        )
        discrete = DiscreteModel(stepper, control, statement.may_expand and not varying)
        terms = Terms(stepper, symbols, weak, boundary, reaction)
        departures = model_departures(
            symbols, boundary, diffusivity, symmetric, velocity, reaction, bool(capacity), bool(point_loads)
        )
        return cls(statement, dict(parameters), discrete, symbols, terms, varying, departures, source)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt that the mesh serves the equation at these parameters."""
        return unresolved_source(self.source, self.dofs, self.symbols)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """The parameters that are to be estimated."""
        return {name: each for name, each in self.parameters.items() if isinstance(each, Unknown)}

    @property
    def numbers(self) -> dict[str, Unknown]:
        """The unknown parameters that are single numbers."""
        return {name: each for name, each in self.unknowns.items() if not each.varies}

    def at(self, values: Mapping[str, Array]) -> Self:
        """Return the model with these values of some varying parameters. The last such model is kept."""
        for model in (self, self._latest):
            if model and not anywhere(
                self.comm,
                not all(np.array_equal(model.varying[name].values, values[name]) for name in values),
            ):
                return model
        self._latest = None  # its factors' memory is needed
        self._latest = self.having(
            {name: replace(self.varying[name], values=np.array(values[name])) for name in values}
        )
        return self._latest

    def having(self, parameters: Mapping[str, Any]) -> Self:
        """Return the model with these parameters fixed at numbers, or with other priors."""
        for name in parameters:
            require_choice("a parameter's name", name, self.parameters)
        return self._assembled_again({**self.parameters, **parameters}, self.times)

    def between(self, first: int, last: int) -> Self:
        """Return the model with only the steps from one time level to another."""
        if (first, last) == (0, self.times.steps):
            return self
        stepper = self.discrete.stepper.between(first, last)
        discrete = DiscreteModel(stepper, self.control, self.discrete.may_expand)
        varying = {name: each.between(first, last) for name, each in self.varying.items()}
        return replace(self, discrete=discrete, terms=replace(self.terms, stepper=stepper), varying=varying)

    def reaching(self, times: Any) -> Self:
        """Return this model, or if one of the times is after its window, the same with more steps."""
        times = as_times(times)
        longer = self.times.extended(times.max()) if len(times) else self.times
        if longer is self.times:
            return self
        if self._longer is None or longer != self._longer.times:
            with located(f"a forecast to {times.max()}, whose last step ends at {longer.end}"):
                self.plan.require_steps(longer.steps)
                self._longer = self._assembled_again(self.parameters, longer)
        return self._longer

    def forecasting(self, until: Moment) -> Self:
        """Return the model with the steps that reach this time, which must be after the window."""
        with located("forecast"):
            if self.times.position(until)[0] <= self.times.steps:
                raise InputError(f"{until} is not after the window {self.times}. Give a later time.")
        return self.reaching(until)

    def schedule(
        self, points: ArrayLike, times: Any, names: Sequence[str] | None = None
    ) -> tuple[Schedule, tuple[int, int]]:
        """Return the readings of every point at every time, and their shape ``[time, point]``."""
        points = as_points(points)
        times = as_times(times)
        schedule, _ = self.discrete.schedule(
            points,
            np.tile(np.arange(len(points)), len(times)),
            self.positions(times).repeat(len(points)),
            lambda index: f"point {index + 1}" if names is None else f"sensor '{names[index]}'",
        )
        return schedule, (len(times), len(points))

    def schedule_of(
        self,
        sites: Sites,
        positions: Array,
        required: Array | bool,
        source: str = "",
        notes: list[str] | None = None,
    ) -> tuple[Schedule, Array]:
        """Return the schedule of sensors' readings, and for each site whether it is in the mesh.

        Args:
            positions: each reading's time, counted in steps.
            required: marks the readings whose sites must be in the mesh.
            source: what messages call the readings.
        """
        needed = np.zeros(len(sites.points), dtype=bool)
        needed[sites.of_readings[np.broadcast_to(required, len(positions))]] = True
        prefix = f"{source}: " if source else ""
        matrix, inside = site_evaluation(
            sites,
            self.dofs,
            Symbols(self.domain, self.times),
            lambda site: f"{prefix}sensor '{sites.sensors[site]}'",
            needed,
            notes,
        )
        return self.discrete.reading(matrix, sites.of_readings, positions), inside

    def positions(self, times: Any) -> Array:
        """Return times in the window, counted in steps from its start."""
        times = as_times(times)
        if not len(times):
            raise InputError("times is empty. Give at least one.")
        outside = ~self.times.contains(times)
        if outside.any():
            raise InputError(
                f"the time {times[outside][0]} is outside the window {self.times}. Widen the window."
            )
        return self.times.position(times)

    def _assembled_again(self, parameters: Mapping[str, Any], times: TimeGrid) -> Self:
        self.plan.forget("by time")
        return self.of(self.statement, parameters, times, self.control)


def _declare(parameters: Mapping[str, Any], statement: Statement, symbols: Symbols) -> dict[str, Varying]:
    """Give the symbols their parameters, and return the values of those that vary."""
    varying = {}
    for name, given in parameters.items():
        value = given.mean if isinstance(given, Unknown) else given
        if isinstance(given, Unknown) and given.varies:
            bare = Symbols(statement.domain, symbols.times)
            with located(f"the mean of the parameter '{name}'"):
                value = at_its_mean(given, statement.field_space, bare)
            symbols.notes += bare.notes
        if isinstance(value, Varying):
            varying[name] = value
        with located(f"the parameter '{name}'"):
            symbols.declare(name, value, isinstance(given, Unknown))
    return varying


def _capacity(statement: Statement, symbols: Symbols) -> Capacity | None:
    if isinstance(statement.capacity, Real) and statement.capacity == 1:
        return None
    with located("capacity"):
        return Capacity(statement.capacity, statement.dofs, symbols)


def _reaction(statement: Statement, symbols: Symbols) -> Reaction | None:
    if statement.reaction is None:
        return None
    with located("reaction"):
        return Reaction(statement.reaction, statement.integration.points, symbols)


def _point_loads(statement: Statement, symbols: Symbols, boundary: Boundary) -> list[Any]:
    if not statement.point_sources:
        return []
    loads = statement.dirac_masses.loads(symbols, boundary.free)
    symbols.notes += statement.dirac_masses.notes
    return loads


def _require_used(parameters: Mapping[str, Any], symbols: Symbols) -> None:
    for name in parameters:
        if name not in symbols.used:
            raise InputError(f"no coefficient uses the parameter '{name}'. Use it, or remove it.")


def _unless_zero(symbols: Symbols, name: str, value: Coefficient, shape: tuple[int, ...]) -> Any:
    with located(name):
        expression = None if value is None else symbols.shaped(value, shape)
    return None if symbols.is_zero(expression) else expression


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    for name, given in parameters.items():
        if name in _FIELDS and isinstance(given, Unknown) and given.is_field:
            raise InputError(f"a result has a field '{name}' of its own. Give the parameter another name.")
        if not (isinstance(name, str) and name.isidentifier()) or iskeyword(name) or name in _TAKEN:
            raise InputError(
                f"{name!r} cannot name a parameter. Use letters, digits and _, and none of "
                f"{', '.join(_TAKEN)} or Python's keywords."
            )
