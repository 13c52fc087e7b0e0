"""The parabolic model."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike

from ..inputs.errors import InputError, located, require_choice
from ..inputs.sensor_tables import as_points
from ..inputs.timegrid import Moment, TimeGrid, as_times
from ..optim.space import Array
from .assembly import absorb_affine_reaction, assemble_equation
from .assumptions import model_departures
from .boundary import Boundary, Condition, Dirichlet
from .checks import check_diffusivity
from .coefficients import Coefficient, Symbols
from .control import Control
from .discrete import DiscreteModel
from .dofs import Dofs
from .domain import Domain
from .integration import Integration
from .reaction import Reaction
from .resources import Plan, Resources
from .sampling import Schedule
from .schemes import SCHEMES
from .stepping import Stepper


class ParabolicModel:
    """``∂y/∂t − div(k ∇y) + v·∇y + g(y) = ℓ``, discretised in space and time.

    A coefficient is a number, a formula in x, y, z and t, a UFL expression, a DOLFINx function, a Python
    function of the UFL symbols ``(x)`` or ``(x, t)``, a ``Record``, or a dict of those by cell tag.
    To change a coefficient, build a new model.

    Args:
        mesh: a DOLFINx mesh, or a ``Domain`` to give it tags.
        diffusivity: k, a coefficient or a matrix of them.
        reaction: g, a formula in ``state``, or a function of the UFL symbols ``(y)`` or ``(y, x, t)``.
        source: ℓ.
        velocity: v, a list of coefficients.
        boundary: with none, y = 0 on the whole boundary; with any, the rest is insulated.
        scheme: ``"backward-euler"``, ``"imex"`` (g at the old step) or ``"sdirk2"`` (second order).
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
        scheme: str = "backward-euler",
        degree: int = 1,
        control: Literal["nodal", "cellwise"] = "nodal",
        route: Literal["auto", "stepping"] = "auto",
        resources: Resources | None = None,
    ) -> None:
        require_choice("scheme", scheme, SCHEMES)
        require_choice("degree", degree, [1, 2])
        require_choice("control", control, ["nodal", "cellwise"])
        require_choice("route", route, ["auto", "stepping"])
        domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        self.mesh, self.times, self.scheme = domain.mesh, times, scheme
        dofs, symbols = Dofs(domain.mesh, ("Lagrange", degree)), Symbols(domain, times)
        plan = Plan(resources or Resources(), dofs.comm, domain.dimension, dofs.total, times.steps)
        integration = Integration(dofs)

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
        conditions = boundary if isinstance(boundary, Sequence) else [boundary]
        laid = Boundary(conditions or [Dirichlet()], dofs, symbols)
        equation = assemble_equation(dofs, integration, symbols, laid, k, symmetric, v, load, g, plan)
        if not SCHEMES[scheme].explicit:
            equation = absorb_affine_reaction(equation, times.origin)
        self._discrete = DiscreteModel(
            Stepper(equation, times, SCHEMES[scheme]),
            Control(dofs, integration, laid.pinned, symbols, control == "cellwise", plan),
            may_expand=route == "auto",
        )
        self._symbols = symbols
        self._departures = model_departures(symbols, laid, k, symmetric, v, g)

    def project(self, field: Coefficient) -> fem.Function:
        """A field as an initial state, by L² projection, so that it may be unbounded."""
        control = self._discrete.control
        return control.dofs.function(control.project(field), "initial_state")

    def state(self, initial: Coefficient, time: Moment) -> fem.Function:
        """y at one time in the window, from this initial state."""
        discrete = self._discrete
        [values] = discrete.fields(discrete.control.project(initial), self._positions(time))
        return discrete.dofs.function(values, "state")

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
        if not len(times):
            raise InputError("times is empty. Give at least one.")
        schedule, _ = self._discrete.schedule(
            points,
            np.tile(np.arange(len(points)), len(times)),
            self._positions(times).repeat(len(points)),
            lambda i: f"point {i + 1}" if names is None else f"sensor '{names[i]}'",
        )
        return schedule, (len(times), len(points))

    def _positions(self, times: Any) -> Array:
        times = as_times(times)
        outside = ~self.times.contains(times)
        if outside.any():
            raise InputError(
                f"the time {times[outside][0]} is outside the window {self.times}. Widen the window."
            )
        return self.times.position(times)
