"""The parabolic equation as a user states it.

``ParabolicModel`` checks its arguments, copies their present values, and hands them to a ``Discretisation``,
which does the numerical work. It can be run forward on its own, or be given to ``assimilate``.
"""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

from dolfinx import fem
from dolfinx import mesh as dmesh
from numpy.typing import ArrayLike

from ..assim.unknowns import Unknown
from ..inputs.errors import choose, require_choice
from ..inputs.timegrid import Moment, TimeGrid
from ..optim.space import Array
from .discretisation import Discretisation, Statement
from .evolution.schemes import SCHEMES
from .meshes.domain import Domain
from .resources import Plan, Resources
from .spatial.boundary import Condition, Dirichlet, condition_snapshot
from .spatial.coefficients import Coefficient
from .spatial.dofs import Dofs
from .spatial.point_sources import PointSource
from .spatial.snapshot import snapshot


class ParabolicModel:
    """The equation ``c ∂y/∂t − div(k ∇y) + v·∇y + g(y) = ℓ`` for a state y, discretised in space and time.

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
        capacity: c, such as a heat capacity by volume or a storativity. The priors are not weighted by it.
        reaction: g, a formula in ``state``, or a function of the UFL symbols ``(y)`` or ``(y, x, t)``.
        source: ℓ.
        point_sources: wells and other Dirac masses, which are added to ℓ.
        velocity: v, a list of coefficients.
        boundary: with none, y = 0 on the whole boundary; with any, the rest is insulated.
        parameters: by name, an ``Unknown``, which ``assimilate`` estimates; or a number or any other
            coefficient. The model itself runs at an unknown's mean.
        scheme: ``"backward-euler"``, ``"imex"`` (g at the old step) or ``"sdirk2"`` (second order).
        degree: of the Lagrange elements, 1 or 2.
        control: the initial state is ``"nodal"``, in the state's space, or ``"cellwise"`` constant.
        route: ``"stepping"`` forbids the expansion in time, which changes only the speed.
        resources: the memory, the sparse solver and the use of ranks, where their defaults do not serve.

    Attributes:
        discretisation: what the package's own algorithms work on. Its members may change in any release.

    Examples:
        >>> import lowreg4dvar as lr
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> model.simulate("sin(pi*x)", points=[0.5], times=[0.0, 1.0]).round(1)
        array([[1. ],
               [0.6]])
    """

    def __init__(
        self,
        mesh: dmesh.Mesh | Domain,
        *,
        diffusivity: Coefficient,
        times: TimeGrid,
        capacity: Coefficient = 1.0,
        reaction: Coefficient = None,
        source: Coefficient = 0.0,
        point_sources: PointSource | Sequence[PointSource] = (),
        velocity: Coefficient = None,
        boundary: Condition | Sequence[Condition] = (),
        parameters: Mapping[str, Coefficient | Unknown] | None = None,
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
        dofs = Dofs(domain.mesh, ("Lagrange", degree), domain.outline)
        conditions = boundary if isinstance(boundary, Sequence) else [boundary]
        wells = point_sources if isinstance(point_sources, Sequence) else [point_sources]
        statement = Statement(
            domain,
            dofs,
            Plan(resources or Resources(), dofs.comm, domain.dimension, dofs.total, times.steps),
            diffusivity=snapshot(diffusivity),
            velocity=snapshot(velocity),
            source=snapshot(source),
            reaction=snapshot(reaction),
            conditions=[condition_snapshot(each) for each in conditions or [Dirichlet()]],
            scheme=scheme,
            cellwise=control == "cellwise",
            may_expand=route == "auto",
            capacity=snapshot(capacity),
            point_sources=[
                replace(each, at=snapshot(each.at), rate=snapshot(each.rate))
                if isinstance(each, PointSource)
                else each
                for each in wells
            ],
        )
        self.discretisation = Discretisation.of(statement, _snapshots(parameters or {}), times)
        self.mesh = domain.mesh
        self.scheme = scheme
        self.parameters = self.discretisation.parameters
        self.times = times

    def having(self, **parameters: Coefficient | Unknown) -> Self:
        """Return a copy of the model with other values or priors for some of its ``parameters``.

        Args:
            parameters: by name, a coefficient to fix the parameter at, or an ``Unknown`` to estimate it.
        """
        other = copy(self)
        other.discretisation = self.discretisation.having(_snapshots(parameters))
        other.parameters = other.discretisation.parameters
        return other

    def project(self, field: Coefficient) -> fem.Function:
        """Turn a field into an initial state by L² projection.

        Unlike interpolation, a projection also works for a field that is unbounded at some points.

        The result is zero wherever the boundary holds the state at the constant 0.

        Args:
            field: any coefficient, such as a formula in x, y and z.

        Returns:
            A DOLFINx function in the space of the initial state.
        """
        control = self.discretisation.control
        return control.dofs.function(control.project(field), "initial_state")

    def state(self, initial: Coefficient, time: Moment) -> fem.Function:
        """Run the model, and return its state y at one time as a DOLFINx function.

        Args:
            initial: the initial state, as any coefficient.
            time: a time in the window. Between two steps the state is interpolated.
        """
        [state] = self.states(initial, time)
        return state

    def states(self, initial: Coefficient, times: Any) -> list[fem.Function]:
        """Run the model once, and return its state y at several times as DOLFINx functions.

        Args:
            initial: the initial state, as any coefficient.
            times: times in the window.
        """
        model = self._checked()
        fields = model.discrete.fields(model.control.project(initial), model.positions(times))
        return [model.dofs.function(values, "state") for values in fields]

    def simulate(
        self, initial: Coefficient, points: ArrayLike, times: Any, *, names: Sequence[str] | None = None
    ) -> Array:
        """Run the model, and return its state y at some points and times.

        Args:
            initial: the initial state, as any coefficient.
            points: a row of coordinates for each point.
            times: times in the window.
            names: what an error message calls the points.

        Returns:
            The array ``values[time, point]``, which is the same on every rank.
        """
        model = self._checked()
        schedule, shape = model.schedule(points, times, names)
        return model.discrete.read(model.control.project(initial), schedule).reshape(shape)

    def _checked(self) -> Discretisation:
        """Return the discretisation. A plain run has no result to hold its warnings, so Python shows them."""
        for text in self.discretisation.warnings:
            if self.mesh.comm.rank == 0:
                warnings.warn(text, stacklevel=2, skip_file_prefixes=(str(Path(__file__).parent),))
        return self.discretisation


def _snapshots(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: replace(each, mean=snapshot(each.mean)) if isinstance(each, Unknown) else snapshot(each)
        for name, each in parameters.items()
    }
