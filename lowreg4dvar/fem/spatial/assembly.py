"""From the weak form to the matrices of an ``Equation``.

The mass matrix is M, the stiffness matrix K and the load f. Each is assembled once if it does not depend on
time, and otherwise when a step asks for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import ufl

from ...optim.space import Array
from ..compiling import compiled_form
from ..linalg import Matrix
from ..meshes.geometry import has_simplices
from ..parallel import anywhere
from ..resources import Plan
from .boundary import Boundary
from .capacity import Capacity
from .checks import require_finite
from .coefficients import Symbols
from .dofs import Dofs
from .equation import Equation, Operators
from .integration import Integration
from .reaction import Reaction

# Copies of a kept matrix, counting those that products with batches need.
_COPIES = 4


@dataclass(frozen=True)
class WeakForm:
    """The UFL forms of M, K and f, and of what stabilisation adds to T. None stands for zero."""

    mass: ufl.Form
    stiffness: ufl.Form
    load: ufl.Form | None
    upwind: ufl.Form | None


def weak_form(
    dofs: Dofs,
    integration: Integration | None,
    boundary: Boundary,
    diffusivity: Any,
    velocity: Any | None,
    source: Any | None,
    capacity: Capacity | None = None,
    point_loads: Sequence[ufl.Form] = (),
) -> WeakForm:
    """Return the forms of Galerkin's method, with streamline upwinding (SUPG) where advection dominates.

    ``integration`` is the reaction's, if there is one. The point sources are not upwinded, as the test
    functions' slopes have no value on a cell's border.
    """
    y = dofs.trial
    phi = dofs.test
    dx = dofs.measure()
    diffusion = ufl.dot(diffusivity, ufl.grad(y))
    stored = capacity.expression * y if capacity else y
    mass = stored * phi * dx
    stiffness = ufl.inner(diffusion, ufl.grad(phi)) * dx
    stiffness += sum(transfer * y * phi * ds for transfer, ds in boundary.transfers)
    load = [inflow * phi * ds for inflow, ds in boundary.inflows] + list(point_loads)
    load += [] if source is None else [source * phi * dx]
    upwind_test = None
    if velocity is not None:
        transport = ufl.dot(velocity, ufl.grad(y))
        upwind = _upwind_time(velocity, diffusivity, dofs) * ufl.dot(velocity, ufl.grad(phi))
        mass += stored * upwind * dx
        stiffness += (transport * phi + (transport - ufl.div(diffusion)) * upwind) * dx
        load += [] if source is None else [source * upwind * dx]
        if integration:
            upwind_test = integration.points.trial * upwind * integration.measure
    return WeakForm(mass, stiffness, sum(load) if load else None, upwind_test)


def assemble_equation(
    dofs: Dofs,
    integration: Integration,
    symbols: Symbols,
    boundary: Boundary,
    weak: WeakForm,
    symmetric: bool,
    reaction: Reaction | None,
    plan: Plan,
    capacity: Capacity | None = None,
) -> Equation:
    """Assemble a weak form into the ``Equation`` that the time stepping works on."""
    upwind_test = None if weak.upwind is None else matrix_by_time(weak.upwind, symbols, plan)
    mass_at, stiffness_at = (matrix_by_time(form, symbols, plan) for form in (weak.mass, weak.stiffness))
    autonomous = not symbols.varies(*integrands(weak.stiffness), *integrands(weak.mass))

    @lru_cache(maxsize=1)
    def operators(time: float) -> Operators:
        test = integration.test + upwind_test(time) if upwind_test else integration.test
        return Operators(mass_at(time), stiffness_at(time), test)

    first = operators(symbols.times.clock()[1])
    require_finite(first.stiffness.diagonal(), dofs, "the velocity or a Robin transfer")
    return Equation(
        dofs,
        boundary.free,
        integration,
        (lambda _: first) if autonomous else operators,
        None if weak.load is None else load_by_time(weak.load, dofs, symbols),
        boundary.values if boundary.driven else None,
        reaction,
        autonomous,
        symmetric,
        plan,
        capacity,
    )


def absorb_affine_reaction(equation: Equation, time: float) -> Equation:
    """Move ``g = c · y + d`` into K and f, if nothing depends on time, so that the model counts as linear."""
    reaction = equation.reaction
    comm = equation.dofs.comm
    if reaction is None or not reaction.affine or reaction.varies or not equation.autonomous:
        return equation
    zero = np.zeros_like(equation.integration.weights)
    slope = reaction(zero, time, 1)
    offset = equation.operators(time).test.apply(reaction(zero, time))
    require_finite(slope, equation.integration.points, "the reaction")
    load = equation.load
    if anywhere(comm, offset.any()):
        load = lambda t: (equation.load(t) if equation.load else 0) - offset  # noqa: E731
    symmetric = equation.symmetric and not anywhere(comm, (slope < 0).any())
    return replace(equation.frozen(time, slope), load=load, boundary=equation.boundary, symmetric=symmetric)


def _upwind_time(velocity: Any, diffusivity: Any, dofs: Dofs) -> Any:
    """``τ = h / (2 p |v|) · max(0, 1 − 1/Pe)``, with the cell's length h and with k along the flow."""
    reference = ufl.dot(ufl.JacobianInverse(dofs.mesh), velocity)
    parts = [reference[axis] for axis in range(len(reference))]
    if has_simplices(dofs.mesh):
        crossings = (sum(map(abs, parts)) + abs(sum(parts))) / 2  # |v| / h
    else:
        crossings = ufl.sqrt(ufl.dot(reference, reference))
    rate = 2 * dofs.degree * crossings
    advective = ufl.dot(velocity, velocity) ** 2
    diffusive = rate * ufl.dot(velocity, ufl.dot(diffusivity, velocity))  # their ratio is Pe
    return ufl.conditional(ufl.gt(advective, diffusive), (1 - diffusive / advective) / rate, 0.0)


def integrands(form: ufl.Form) -> list[Any]:
    """Return the expression under each integral of a form."""
    return [integral.integrand() for integral in form.integrals()]


def matrix_by_time(form: ufl.Form, symbols: Symbols, plan: Plan) -> Callable[[float], Matrix]:
    """Return a function from the time to a bilinear form's matrix."""
    compiled = compiled_form(form)
    matrix = Matrix.assemble(compiled)
    if not symbols.varies(*integrands(form)):
        return lambda _: matrix
    kept: dict[float, Matrix | None] = {}
    size = _COPIES * 12 * matrix.entries / plan.comm.size

    def at(time: float) -> Matrix:
        """From the second visit on, a time's matrix is kept if memory allows."""
        if known := kept.get(time):
            return known
        symbols.set_time(time)
        matrix.reassemble(compiled)
        kept[time] = matrix.scaled(1.0) if time in kept and plan.grow("matrices by time", size) else None
        return kept[time] or matrix

    return at


def load_by_time(form: ufl.Form, dofs: Dofs, symbols: Symbols) -> Callable[[float], Array]:
    """Return a function from the time to a linear form's vector."""
    compiled = compiled_form(form)

    def at(time: float) -> Array:
        symbols.set_time(time)
        load = dofs.assemble(compiled)
        require_finite(load, dofs, f"a source or a boundary flux at t = {time:g}")
        return load

    if symbols.varies(*integrands(form)):
        return at
    steady = at(symbols.times.origin)
    return lambda _: steady
