"""Strong-constraint 4D-VAR for a system's parameters together with its initial state (2.25)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...inputs.errors import InputError
from ...optim import Box, Newton, NormBall
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array
from ..cost import FourDVar
from ..model import BreakdownError
from ..profile import Profile
from ..unknowns import Unknown, Unknowns
from .given_covariances import require_inverse
from .system import System, running
from .window import Window

_NUDGE = 1e-4  # of a prior's standard deviation, in a central difference
_SOLVER = Newton(tolerance=1e-6)


@dataclass(frozen=True, eq=False)
class ParameterFit:
    """The result of ``fit_parameters``.

    Attributes:
        parameters: as ``Analysis.parameters``.
        system: at the estimates. Any method runs on it.
        initial_state: the best one.
        converged: whether the solver met its tolerance.
        warnings: reasons to doubt the estimates.
    """

    parameters: pd.DataFrame
    system: System
    initial_state: Array
    converged: bool
    warnings: list[str]


def fit_parameters(
    build: Callable[..., System], parameters: Mapping[str, Unknown], *, solver: Newton = _SOLVER
) -> ParameterFit:
    """Estimate the keyword arguments of a function that makes a system, which is taken as a perfect model.

    They may act on its steps and its readings, and not on its background or sigmas. Their derivatives are
    central differences. For the PDE, ``assimilate`` has exact ones, and is faster.
    """
    if not parameters or not all(isinstance(each, Unknown) for each in parameters.values()):
        raise InputError(f"parameters is {parameters!r}. Give a dict with an Unknown for each name.")
    unknowns = Unknowns(parameters)
    origin = np.zeros(len(unknowns))
    first = _Member(build, unknowns, unknowns.values(origin))
    require_inverse("covariance", first.system.covariance, first.system._layout)
    profile = Profile(first.at, unknowns, first.cost.space, solver, len(unknowns))
    with running("The fit", "Check the model, the background and the parameters' means."):
        try:
            result, point = profile.minimise(first.cost.mean)
        except UndefinedStartError as error:
            raise BreakdownError(error.breakdown or "the cost overflows") from None
        assert isinstance(point.member, _Member)
        return ParameterFit(
            unknowns.table(point.standard, point.covariance),
            point.member.system,
            result.x,
            result.converged,
            ([] if result.converged else [result.message]) + point.warnings(),
        )


class _Member:
    box: Box | None = None
    ball: NormBall | None = None

    def __init__(self, build: Callable[..., System], unknowns: Unknowns, values: Array) -> None:
        self._build, self._unknowns, self._values = build, unknowns, values
        self.system = system = build(**dict(zip(unknowns.names, values.tolist(), strict=True)))
        if not (isinstance(system, System) and system._observations):
            raise InputError(f"build returned {system!r}. Make it return a system that has readings.")
        window = Window(system, 0, system.steps, sorted(system._observations), weak=False)
        self.cost: FourDVar = window.cost(system.mean)

    def at(self, values: Array) -> "_Member":
        other = _Member(self._build, self._unknowns, values)
        self.system._layout.require(
            all(
                new.shape == old.shape and np.linalg.norm(new - old) <= 1e-9 * np.linalg.norm(old)
                for new, old in zip(other._weights(), self._weights(), strict=True)
            ),
            "a parameter changes the system's mean, covariance or sigmas. Keep it out of those.",
        )
        return other

    def _weights(self) -> tuple[Array, Array, Array]:
        """What the parameters must leave alone; of the covariance, its product with one vector."""
        cost = self.cost
        return cost.mean, cost.precision, cost.covariance.apply(np.sqrt(np.arange(cost.mean.size) + 1.0))

    def sensitivities(self, control: Array) -> Array:
        unknowns, rows = self._unknowns, []
        standard = unknowns.standard(self._values)
        for index, nudge in enumerate(_NUDGE * np.eye(len(unknowns))):
            ends = [unknowns.values(standard + side * nudge) for side in (-1, 1)]  # within the limits
            costs = [self.at(values).cost for values in ends]
            below, above = (cost.model.linearise(control).predicted - cost.values for cost in costs)
            rows.append((above - below) / (ends[1][index] - ends[0][index] or 1.0))
        return np.array(rows)
