"""The parabolic model."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from keyword import iskeyword
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike

from ..assim.unknowns import Unknown
from ..inputs.errors import InputError, choose, located, require_choice
from ..inputs.sensor_tables import as_points
from ..inputs.timegrid import Moment, TimeGrid, as_times
from ..optim.space import Array
from .evolution.discrete import DiscreteModel
from .evolution.sampling import Schedule
from .evolution.schemes import SCHEMES
from .evolution.sensitivity import Sensitivity
from .evolution.stepping import Stepper
from .inversion.assumptions import model_departures
from .meshes.domain import Domain
from .resources import Plan, Resources
from .spatial.assembly import absorb_affine_reaction, assemble_equation, weak_form
from .spatial.boundary import Boundary, Condition, Dirichlet, condition_snapshot
from .spatial.checks import check_diffusivity
from .spatial.coefficients import Coefficient, Symbols
from .spatial.control import Control
from .spatial.dofs import Dofs
from .spatial.integration import Integration
from .spatial.reaction import Reaction
from .spatial.snapshot import snapshot

_TAKEN = ["x", "y", "z", "t", "state", "pi", "e"]


class ParabolicModel:
    """``∂y/∂t − div(k ∇y) + v·∇y + g(y) = ℓ``, discretised in space and time.

    A coefficient is a number, a formula in x, y, z and t, a UFL expression, a DOLFINx function, a Python
    function of the UFL symbols ``(x)`` or ``(x, t)``, a ``Record``, or a dict of those by cell tag.
    A formula may name ``parameters``, and a function may take them as its last arguments.

    The model keeps the values that its coefficients have when it is made. A later change to a
    ``fem.Constant``, a ``fem.Function`` or a variable that a function uses does not reach it. To vary a
    number, name it in ``parameters`` and call ``having``; to vary a field, make another model.

    Args:
        mesh: a DOLFINx mesh, or a ``Domain`` to give it tags.
        diffusivity: k, a coefficient or a matrix of them.
        times: the window and its steps.
        reaction: g, a formula in ``state``, or a function of the UFL symbols ``(y)`` or ``(y, x, t)``.
        source: ℓ.
        velocity: v, a list of coefficients.
        boundary: with none, y = 0 on the whole boundary; with any, the rest is insulated.
        parameters: by name, a number or an ``Unknown``, which ``assimilate`` estimates. The model
            itself runs at an unknown's mean.
        scheme: ``"backward-euler"``, ``"imex"`` (g at the old step) or ``"sdirk2"`` (second order).
        degree: of the Lagrange elements, 1 or 2.
        control: the initial state is ``"nodal"``, in the state's space, or ``"cellwise"`` constant.
        route: ``"stepping"`` forbids the expansion in time, which changes only the speed.
        resources: the memory, the sparse solver and the use of ranks, where their defaults do not serve.
    """

    def __init__(
        self,
        mesh: dmesh.Mesh | Domain,
        *,
        diffusivity: Coefficient,
        times: TimeGrid,
        reaction: Coefficient = None,
        source: Coefficient = 0.0,
        velocity: Coefficient = None,
        boundary: Condition | Sequence[Condition] = (),
        parameters: Mapping[str, float | Unknown] | None = None,
        scheme: str = "backward-euler",
        degree: int = 1,
        control: Literal["nodal", "cellwise"] = "nodal",
        route: Literal["auto", "stepping"] = "auto",
        resources: Resources | None = None,
    ) -> None:
        scheme = choose("scheme", scheme, SCHEMES)
        require_choice("degree", degree, [1, 2])
        control = choose("control", control, ["nodal", "cellwise"])
        route = choose("route", route, ["auto", "stepping"])
        domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        self.mesh, self.scheme, self._domain, self._may_expand = domain.mesh, scheme, domain, route == "auto"
        self._dofs = dofs = Dofs(domain.mesh, ("Lagrange", degree), domain._outline)
        self._plan = Plan(resources or Resources(), dofs.comm, domain.dimension, dofs.total, times.steps)
        self._integration, self._cellwise = Integration(dofs), control == "cellwise"
        conditions = boundary if isinstance(boundary, Sequence) else [boundary]
        conditions = [condition_snapshot(each) for each in conditions or [Dirichlet()]]
        self._given = *map(snapshot, (diffusivity, velocity, source, reaction)), conditions
        self._discretise(parameters or {}, times, None)

    def _discretise(
        self, parameters: Mapping[str, float | Unknown], times: TimeGrid, control: Control | None
    ) -> None:
        """Make all that depends on the parameters or the times."""
        _check_parameters(parameters)
        self.parameters, self.times = dict(parameters), times
        domain, dofs, integration, plan = self._domain, self._dofs, self._integration, self._plan
        diffusivity, velocity, source, reaction, conditions = self._given
        symbols = Symbols(domain, times, parameters)
        self._longer: Self | None = None

        def unless_zero(name: str, value: Coefficient, shape: tuple[int, ...]) -> Any:
            with located(name):
                expression = None if value is None else symbols.shaped(value, shape)
            return None if symbols.is_zero(expression) else expression

        with located("diffusivity"):
            k = symbols.shaped(diffusivity, (domain.dimension,) * 2)
            symmetric = check_diffusivity(k, dofs, symbols)
        v, load = unless_zero("velocity", velocity, (domain.dimension,)), unless_zero("source", source, ())
        with located("reaction"):
            g = None if reaction is None else Reaction(reaction, integration.points, symbols)
        laid = Boundary(conditions, dofs, symbols)
        for name in parameters:
            if name not in symbols.used:
                raise InputError(f"no coefficient uses the parameter '{name}'. Use it, or remove it.")
        weak = weak_form(dofs, integration if g else None, laid, k, v, load)
        equation = assemble_equation(dofs, integration, symbols, laid, weak, symmetric and v is None, g, plan)
        if not SCHEMES[self.scheme].explicit:
            equation = absorb_affine_reaction(equation, times.origin)
        stepper = Stepper(equation, times, SCHEMES[self.scheme])
        control = control or Control(
            dofs, integration, laid.pinned, Symbols(domain, times), self._cellwise, plan
        )
        self._discrete = DiscreteModel(stepper, control, self._may_expand)
        self._symbols, self._sensitivity = symbols, Sensitivity(stepper, symbols, weak, laid, g)
        self._departures = model_departures(symbols, laid, k, symmetric, v, g)

    def having(self, **parameters: float | Unknown) -> Self:
        """The same model with these parameters fixed at numbers, or with other priors."""
        for name in parameters:
            require_choice("a parameter's name", name, self.parameters)
        return self._changed(self.parameters | parameters, self.times)

    def _changed(self, parameters: Mapping[str, float | Unknown], times: TimeGrid) -> Self:
        other = copy(self)
        self._plan.forget("by time")
        other._discretise(parameters, times, self._discrete.control)
        return other

    def _reaching(self, times: Any) -> Self:
        """This model, or if one of the times is after its window, the same with more steps."""
        times = as_times(times)
        longer = self.times.extended(times.max()) if len(times) else self.times
        if longer is self.times:
            return self
        if longer != getattr(self._longer, "times", None):
            with located(f"a forecast to {times.max()}, whose last step ends at {longer.end}"):
                self._plan.require_steps(longer.steps)
                self._longer = self._changed(self.parameters, longer)
        assert self._longer is not None
        return self._longer

    def _require_known(self) -> None:
        for name in self._unknowns:
            raise InputError(
                f"only assimilate, which is the default method, estimates the parameter '{name}'. Give it a "
                f"number, as in model.having({name}=...)."
            )

    @property
    def _unknowns(self) -> dict[str, Unknown]:
        return {name: each for name, each in self.parameters.items() if isinstance(each, Unknown)}

    def project(self, field: Coefficient) -> fem.Function:
        """A field as an initial state, by L² projection, so that it may be unbounded."""
        control = self._discrete.control
        return control.dofs.function(control.project(field), "initial_state")

    def state(self, initial: Coefficient, time: Moment) -> fem.Function:
        """y at one time in the window, from this initial state."""
        [state] = self.states(initial, time)
        return state

    def states(self, initial: Coefficient, times: Any) -> list[fem.Function]:
        """y at each of these times, from one run."""
        discrete = self._discrete
        fields = discrete.fields(discrete.control.project(initial), self._positions(times))
        return [discrete.dofs.function(values, "state") for values in fields]

    def simulate(
        self, initial: Coefficient, points: ArrayLike, times: Any, *, names: Sequence[str] | None = None
    ) -> Array:
        """y from this initial state, as ``values[time, point]``, the same on every rank.

        ``names`` are what an error calls the points.
        """
        schedule, shape = self._schedule(points, times, names)
        return self._discrete.read(self._discrete.control.project(initial), schedule).reshape(shape)

    def _schedule(
        self, points: ArrayLike, times: Any, names: Sequence[str] | None = None
    ) -> tuple[Schedule, tuple[int, int]]:
        """Every point at every time, and the shape of those values."""
        points, times = as_points(points), as_times(times)
        schedule, _ = self._discrete.schedule(
            points,
            np.tile(np.arange(len(points)), len(times)),
            self._positions(times).repeat(len(points)),
            lambda i: f"point {i + 1}" if names is None else f"sensor '{names[i]}'",
        )
        return schedule, (len(times), len(points))

    def _positions(self, times: Any) -> Array:
        times = as_times(times)
        if not len(times):
            raise InputError("times is empty. Give at least one.")
        outside = ~self.times.contains(times)
        if outside.any():
            raise InputError(
                f"the time {times[outside][0]} is outside the window {self.times}. Widen the window."
            )
        return self.times.position(times)


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        if not (isinstance(name, str) and name.isidentifier()) or iskeyword(name) or name in _TAKEN:
            raise InputError(
                f"{name!r} cannot name a parameter. Use letters, digits and _, and none of "
                f"{', '.join(_TAKEN)} or Python's keywords."
            )
        if not (isinstance(value, Unknown) or (isinstance(value, Real) and math.isfinite(value))):
            raise InputError(f"the parameter '{name}' is {value!r}. Give a finite number or an Unknown.")
