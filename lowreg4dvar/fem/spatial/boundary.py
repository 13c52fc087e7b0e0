"""Boundary conditions, as a user states them and as they are laid on a mesh.

Each condition names its part of the boundary by a tag or by a formula. Where two cover the same facet, the
later one holds. A Dirichlet value fixes dofs, while a flux and a Robin condition add terms to the weak form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from ...inputs.errors import InputError, located
from ...inputs.formula import NUMPY, Formula
from ...inputs.sensor_tables import AXES
from ...optim.space import Array
from ..meshes.domain import Domain, point_text, rounding
from ..parallel import anywhere
from .checks import first_place, require_finite
from .coefficients import Coefficient, Symbols
from .dofs import Dofs
from .pointwise import pointwise
from .snapshot import snapshot

type Where = int | str | Callable[[Array], Array] | None


@dataclass(frozen=True)
class Dirichlet:
    """A boundary condition that fixes the state: ``y = value``.

    Attributes:
        value: any coefficient, such as a number, a formula or a sensor's ``Record``.
        where: a facet tag, a tag's name, a condition such as ``"x < 0.1"``, a NumPy function of the (3, n)
            coordinates, or None for the whole boundary. A condition must hold at all of a facet's vertices.
    """

    value: Coefficient = 0.0
    where: Where = None


@dataclass(frozen=True)
class Flux:
    """A Neumann boundary condition: ``k ∇y · n = flux``, which is positive into the domain.

    Attributes:
        flux: any coefficient. Zero is an insulated boundary.
        where: a facet tag, a tag's name, a condition such as ``"x < 0.1"``, a NumPy function of the
            coordinates, or None for the whole boundary. It must lie on the outer boundary.
    """

    flux: Coefficient
    where: Where = None


@dataclass(frozen=True)
class Robin:
    """A boundary that exchanges with its surroundings: ``k ∇y · n = transfer · (ambient − y)``.

    Attributes:
        transfer: the transfer coefficient, which is nowhere negative.
        ambient: the state of the surroundings, as any coefficient.
        where: a facet tag, a tag's name, a condition such as ``"x < 0.1"``, a NumPy function of the
            coordinates, or None for the whole boundary. It must lie on the outer boundary.
    """

    transfer: Coefficient
    ambient: Coefficient = 0.0
    where: Where = None


type Condition = Dirichlet | Flux | Robin


def condition_snapshot(condition: Condition) -> Condition:
    """Return the condition with a ``snapshot`` of each of its coefficients."""
    match condition:
        case Dirichlet(value):
            return replace(condition, value=snapshot(value))
        case Flux(flux):
            return replace(condition, flux=snapshot(flux))
        case Robin(transfer, ambient):
            return replace(condition, transfer=snapshot(transfer), ambient=snapshot(ambient))
    return condition  # Boundary refuses it by its number


class Boundary:
    """The conditions, laid on a mesh. Facets that none covers are insulated.

    Attributes:
        free: the dofs without a Dirichlet condition.
        pinned: the dofs whose Dirichlet value is always zero.
        inflows: pairs of a load on facets and their measure.
        transfers: pairs of a Robin coefficient and its measure.
        values: by time, the Dirichlet values, with zero at the free dofs.
        driven: some Dirichlet value is not zero.
        homogeneous: y = 0 on the whole boundary.
    """

    def __init__(self, conditions: Sequence[Condition], dofs: Dofs, symbols: Symbols) -> None:
        self._dofs = dofs
        self._symbols = symbols
        domain = symbols.domain
        mesh = dofs.mesh
        facets = mesh.topology.index_map(domain.dimension - 1)
        holder = np.full(facets.size_local + facets.num_ghosts, -1, dtype=np.int32)
        for number, condition in enumerate(conditions):
            with located(f"boundary {number + 1}"):
                holder[_find_facets(condition, domain)] = number
        covered = np.flatnonzero(holder >= 0).astype(np.int32)
        ds = dofs.measure(
            "ds", subdomain_data=dmesh.meshtags(mesh, domain.dimension - 1, covered, holder[covered])
        )

        self.free = np.ones(dofs.size, dtype=bool)
        self.pinned = np.zeros(dofs.size, dtype=bool)
        self.inflows: list[tuple[Any, Any]] = []
        self.transfers: list[tuple[Any, Any]] = []
        self._expressions: list[tuple[Array, Any]] = []
        self._varies = self.driven = False
        for number, condition in enumerate(conditions):
            own = np.flatnonzero(holder == number).astype(np.int32)
            with located(f"boundary {number + 1}"):
                if not anywhere(mesh.comm, own.size):
                    raise InputError("later entries cover all of its facets. Put the general entry first.")
                self._lay(condition, own, ds(number))
        zero = all(isinstance(c, Dirichlet) for c in conditions) and not self.driven
        self.homogeneous = zero and not anywhere(
            mesh.comm, (holder[dmesh.exterior_facet_indices(mesh.topology)] < 0).any()
        )
        self.values = self._by_time(self._expressions)

    def _lay(self, condition: Condition, facets: Array, ds: Any) -> None:
        dofs = self._dofs
        symbols = self._symbols
        nodes = fem.locate_dofs_topological(dofs.space, dofs.mesh.topology.dim - 1, facets)
        nodes = nodes[nodes < dofs.size]
        match condition:
            case Dirichlet(value):
                expression = symbols.scalar(value)
                zero = symbols.is_zero(expression)
                self.free[nodes] = False
                self.pinned[nodes] = zero
                self._expressions.append((nodes, expression))
                self._varies |= symbols.varies(expression)
                self.driven |= not zero
                return
            case Flux(flux):
                inflow = symbols.scalar(flux)
            case Robin(transfer, ambient):
                transfer = symbols.scalar(transfer)
                inflow = symbols.scalar(ambient)
                values = pointwise(transfer, dofs, symbols)
                covered = np.isin(np.arange(dofs.size), nodes)
                for when in symbols.moments(transfer):
                    if place := first_place(covered & ~(values() >= 0), dofs):
                        raise InputError(f"transfer is negative or undefined at {place}{when}. Correct it.")
                self.transfers.append((transfer, ds))
                inflow = inflow if symbols.is_zero(inflow) else transfer * inflow
        if not symbols.is_zero(inflow):
            self.inflows.append((inflow, ds))

    def derivative(self, parameter: str) -> Callable[[float], Array] | None:
        """Return the Dirichlet values' derivative in a parameter, as a function of time; None for zero."""
        slopes = list(zip((nodes for nodes, _ in self._expressions), self.slopes(parameter), strict=True))
        return None if all(self._symbols.is_zero(slope) for _, slope in slopes) else self._by_time(slopes)

    def slopes(self, parameter: str) -> list[Any]:
        """Return the derivative of each Dirichlet value, in UFL."""
        return [self._symbols.derivative(value, parameter) for _, value in self._expressions]

    def _by_time(self, expressions: list[tuple[Array, Any]]) -> Callable[[float], Array]:
        dofs = self._dofs
        symbols = self._symbols
        parts = [(nodes, pointwise(expression, dofs, symbols)) for nodes, expression in expressions]

        def at(time: float) -> Array:
            symbols.set_time(time)
            values = np.zeros(dofs.size)
            for nodes, evaluate in parts:
                values[nodes] = evaluate()[nodes]
            require_finite(values, dofs, f"a boundary value at t = {time:g}")
            return values

        if self._varies:
            return at
        steady = at(symbols.times.origin)
        return lambda _: steady


def _find_facets(condition: Condition, domain: Domain) -> Array:
    if not isinstance(condition, Dirichlet | Flux | Robin):
        raise InputError(f"is {condition!r}. Give a Dirichlet, a Flux or a Robin.")
    where = condition.where
    mesh = domain.mesh
    tags = domain.facets
    exterior = dmesh.exterior_facet_indices(mesh.topology)
    if where is None:
        return exterior
    if callable(where) or (isinstance(where, str) and where not in tags.names and set(where) & set("<>=")):
        marker = _marker(where, domain) if isinstance(where, str) else where
        facets = dmesh.locate_entities_boundary(mesh, domain.dimension - 1, marker)
    else:
        facets = tags.find(where)  # with ghosts, which a later condition would not take over
        facets = facets[facets < mesh.topology.index_map(domain.dimension - 1).size_local]
        if not isinstance(condition, Dirichlet) and anywhere(mesh.comm, not np.isin(facets, exterior).all()):
            raise InputError(f"tag {where!r} has facets inside the mesh. A flux needs the outer boundary.")
    if not anywhere(mesh.comm, facets.size):
        low, high = map(point_text, domain.corners)
        raise InputError(
            f"where = {where!r} holds on no facet of the boundary. The mesh spans {low} to {high}, "
            "and a condition must hold at all of a facet's vertices."
        )
    return facets


def _marker(text: str, domain: Domain) -> Callable[[Array], Array]:
    """A condition in which ``==``, ``<=`` and ``>=`` forgive what rounding the coordinates would change.

    So they forgive alike in any unit. Row 0 of a value is at the point, and each other row a nudge away.
    """
    formula = Formula(text, AXES[: domain.dimension])
    nudges = rounding(domain.corners) * np.eye(3, domain.dimension + 1, 1)[..., None]

    def at_most(left: Any, right: Any) -> Array:
        excess = np.atleast_2d(left - right)
        changes = np.nan_to_num(np.abs(excess[1:] - excess[0]), posinf=0)
        return 1.0 * (excess[0] <= np.where(changes == 1, 0, changes).sum(axis=0))  # 1: a condition flipped

    forgiving = {
        **NUMPY,
        "le": at_most,
        "ge": lambda left, right: at_most(right, left),
        "eq": lambda left, right: at_most(left, right) * at_most(right, left),
    }

    def holds(x: Array) -> Array:
        nudged = x[:, None] + nudges
        return (formula.evaluate(dict(zip(AXES, nudged, strict=True)), forgiving) + 0 * nudged[0])[0] != 0

    return holds
