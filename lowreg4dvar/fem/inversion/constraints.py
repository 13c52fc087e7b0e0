"""The constraints on the initial state, as a user states them and as sets for the optimiser.

The thesis's theory needs a bound on ``∫ |u|^β`` and no smoothness, which suits a rough state. Pointwise
bounds, such as a concentration's sign, may come with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...inputs.errors import InputError, located, require_above
from ...optim import Box, NormBall
from ..spatial.checks import first_place
from ..spatial.coefficients import Coefficient
from ..spatial.field_space import FieldSpace

_ROUNDING = 1e-12  # relative to the largest bound; a formula such as sin(pi*x) is not quite 0 at the boundary


@dataclass(frozen=True)
class LebesgueBall:
    """The bound ``∫ |u|^beta dx ≤ bound`` on the initial state u, as a ``constraint`` of ``assimilate``.

    It limits the peaks of a rough state without asking for smoothness.

    Attributes:
        beta: the exponent, above 1. A larger one weighs peaks more.
        bound: the largest integral that is allowed. ``Posterior.bound`` suggests one.
    """

    beta: float
    bound: float

    def __post_init__(self) -> None:
        require_above("the constraint's beta", self.beta, 1)
        require_above("the constraint's bound", self.bound)


@dataclass(frozen=True)
class LebesguePenalty:
    """The term ``weight · ∫ |u|^beta dx`` in the cost, as a ``constraint`` of ``assimilate``.

    It penalises the initial state u where a ``LebesgueBall`` would bound it, as the thesis suggests after its
    Assumption 3.2. The minimiser is that of the ball whose Lagrange multiplier is ``weight``.

    Attributes:
        beta: the exponent, above 1.
        weight: the positive factor on the integral.
    """

    beta: float
    weight: float

    def __post_init__(self) -> None:
        require_above("the penalty's beta", self.beta, 1)
        require_above("the penalty's weight", self.weight)


@dataclass(frozen=True)
class Bounds:
    """Pointwise bounds ``lower ≤ u ≤ upper`` on the initial state u, as a ``constraint`` of ``assimilate``.

    They hold at each node, or on each cell of a cellwise control.

    Attributes:
        lower: a number or any other coefficient; None for no lower bound.
        upper: the upper bound in the same forms.
    """

    lower: Coefficient = None
    upper: Coefficient = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("Bounds needs a lower or an upper side. Give one.")


type Constraint = (
    LebesgueBall | LebesguePenalty | Bounds | Sequence[LebesgueBall | LebesguePenalty | Bounds] | None
)


def feasible_sets(constraint: Constraint, control: FieldSpace) -> tuple[Box | None, NormBall | None]:
    """Return a user's constraint as a box and a ball on the initial state's values. Either may be None."""
    given = [] if constraint is None else constraint if isinstance(constraint, Sequence) else [constraint]
    balls = [each for each in given if isinstance(each, LebesgueBall | LebesguePenalty)]
    bounds = [each for each in given if isinstance(each, Bounds)]
    if len(balls) > 1 or len(bounds) > 1 or len(balls) + len(bounds) < len(given):
        raise InputError(
            f"constraint is {constraint!r}. Give a LebesgueBall or a LebesguePenalty, Bounds, or a list of "
            "one of each."
        )
    box = _box(bounds[0], control) if bounds else None
    ball = _ball(balls[0], control) if balls else None
    if box and ball:
        least = ball.integral(box.project(np.zeros(control.dofs.size)), control.space)
        if least >= ball.bound:
            raise InputError(
                f"between lower and upper, the integral of |u|^{ball.exponent:g} is at least {least:.6g}, "
                f"which leaves no room under the bound {ball.bound:g}. Loosen one."
            )
    return box, ball


def _ball(given: LebesgueBall | LebesguePenalty, control: FieldSpace) -> NormBall:
    if isinstance(given, LebesguePenalty):
        return NormBall(given.beta, np.inf, control.quadrature, penalty=given.weight)
    return NormBall(given.beta, given.bound, control.quadrature)


def _box(bounds: Bounds, control: FieldSpace) -> Box:
    sides = []
    for name, unbounded in (("lower", -np.inf), ("upper", np.inf)):
        with located(f"the constraint's {name}"):
            side = getattr(bounds, name)
            absent = side is None or (isinstance(side, float) and side == unbounded)
            sides.append(np.full(control.dofs.size, unbounded) if absent else control.interpolate(side))
    lower, upper = sides
    slack = _ROUNDING * control.space.max(np.abs(sides).max(initial=0.0, where=np.isfinite(sides)))
    if place := first_place(lower > upper, control.dofs):
        raise InputError(f"the constraint's lower is above upper near {place}. Correct one.")
    if place := first_place(~control.free & ((lower > slack) | (upper < -slack)), control.dofs):
        raise InputError(
            f"the constraint's lower and upper exclude 0 near {place}, where the boundary holds u at 0. "
            "Use a formula that allows it."
        )
    return Box(np.where(control.free, lower, 0.0), np.where(control.free, upper, 0.0))
