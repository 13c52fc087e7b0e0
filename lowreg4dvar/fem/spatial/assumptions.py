"""Where a case leaves the setting of the thesis's theorems. It is solved all the same.

The theorems assume, for example, a symmetric diffusivity, zero boundary values and a bounded monotone
reaction. A result lists the assumptions that its problem does not meet, by the thesis's numbers.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..parallel import anywhere
from .boundary import Boundary
from .coefficients import Symbols, is_uniform
from .equation import Equation
from .reaction import Reaction


def model_departures(
    symbols: Symbols,
    boundary: Boundary,
    diffusivity: Any,
    symmetric: bool,
    velocity: Any,
    reaction: Reaction | None,
    capacity: bool,
    point_sources: bool,
) -> list[str]:
    """Return a sentence for each assumption on the equation that this model does not meet."""
    dimension = symbols.domain.dimension
    checks = {
        "Assumption 3.1(1): the domain is 1D, and the theory is for 2D and 3D.": dimension == 1,
        "Assumption 3.1(2): the diffusivity is not symmetric.": not symmetric,
        "Assumption 3.1(2): the diffusivity depends on time.": symbols.varies(diffusivity),
        "Assumption 3.1(3) is not checked: in 3D it can fail where the diffusivity jumps.": (
            dimension == 3 and not is_uniform(diffusivity)
        ),
        "Equation (3.2): the operator has advection.": velocity is not None,
        "Equation (3.4): the time derivative has a capacity.": capacity,
        "Equation (3.4): the source has Dirac masses, so the state is unbounded.": (
            point_sources and dimension > 1
        ),
        "Equation (3.4): the boundary condition is not y = 0 everywhere.": not boundary.homogeneous,
    }
    if reaction:
        checks |= _reaction_checks(reaction, symbols)
    return [text for text, departs in checks.items() if departs]


def problem_departures(equation: Equation, smooth: bool, measure: str, exponent: float | None) -> list[str]:
    """Return a sentence for each assumption on the cost and the constraint that a problem does not meet.

    Args:
        smooth: the background is Matérn.
        measure: the readings' measure in time.
        exponent: β of the L^β constraint; None without one.
    """
    dimension = equation.dofs.mesh.topology.dim
    most = 6 if dimension == 3 else np.inf
    checks = {
        "Assumption 3.2(1): there is no L^β bound.": exponent is None,
        f"Assumption 3.1(3): β should lie between {dimension} and {most}.": (
            exponent is not None and dimension > 1 and not dimension < exponent < most
        ),
        "Assumption 3.2(3): the Matérn B⁻¹ is not bounded on L².": smooth,
        "Problem (P): the readings are summed over instants, and not integrated in time.": measure
        == "counting",
        "Equation (4.54): the second derivative is proved only in 2D, for β > 4.": (
            equation.reaction is not None and not (dimension == 2 and (exponent or 0) > 4)
        ),
    }
    return [text for text, departs in checks.items() if departs]


def _reaction_checks(reaction: Reaction, symbols: Symbols) -> dict[str, bool]:
    """Assumption 4.1, judged from g's values at states from 0 to ±10¹⁶."""
    comm = symbols.domain.mesh.comm

    def at(sizes: Iterable[float], derivative: int) -> np.ndarray:
        states = [sign * np.float64(size) for size in sizes for sign in (1, -1)]
        return np.array([reaction(state, symbols.times.origin, derivative) for state in states])

    far = np.abs(at([1e16], 0))
    unbounded = np.isinf(far).any() or (far > 1.5 * np.abs(at([1e8], 0))).any()
    falls = any((at([size], 1) < 0).any() for size in [0.0, *np.geomspace(1e-3, 1e3, 25)])
    return {
        "Assumption 4.1(1): g is not bounded.": anywhere(comm, unbounded),
        "Assumption 4.1(1): g may not be twice differentiable everywhere.": anywhere(
            comm, not reaction.smooth
        ),
        "Assumption 4.1(3): g is not increasing.": anywhere(comm, falls),
        "Assumption 4.1: g depends on place or time.": reaction.varies or not reaction.uniform,
    }
