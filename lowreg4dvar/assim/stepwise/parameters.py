"""Strong-constraint 4D-VAR for a system's parameters together with its initial state (thesis (2.25)).

The user gives a function from the parameters to a system. The initial state is eliminated for each trial of
the parameters (variable projection), and the derivatives in the parameters are central differences.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...inputs.errors import InputError
from ...optim import Newton, State
from ...optim.space import Array
from ..cost import CostAt
from ..problem import Problem
from ..unknowns import Unknown, Unknowns
from ..variable_projection import ReducedObjective
from .given_covariances import require_inverse
from .run_state import solving
from .span import Span
from .system import System, running

_NUDGE = 1e-4  # of a prior's standard deviation, in a central difference
_UNCHANGED = 1e-9  # the relative change of a prior or a sigma that is only rounding
_SOLVER = Newton(tolerance=1e-6)


@dataclass(frozen=True, eq=False)
class ParameterFit:
    """The result of ``fit_parameters``.

    Attributes:
        parameters: a table with each parameter's ``prior`` mean, ``estimate``, ``sd``, 95% band from
            ``lower`` to ``upper``, and the share of its variance that is ``informed``.
        system: the system at the estimates. Any method runs on it.
        initial_state: the estimate of the first state.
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
    """Estimate a system's parameters together with its initial state, taking the model as perfect.

    The derivatives are central differences. For the PDE, ``assimilate`` has exact ones, and is faster.

    Args:
        build: makes the system from the parameters, which it takes as keyword arguments. They may act on its
            steps and its readings, and not on its background or its sigmas.
        parameters: the prior of each, by name. Each is one number; a field or a history is refused.
        solver: the settings of Newton's method.

    Returns:
        The fit, whose ``parameters`` is a table of the estimates and their standard deviations.

    Examples:
        >>> from lowreg4dvar.assim import Unknown, fit_parameters, numpy_system
        >>> def decay(rate):
        ...     return numpy_system([[rate]], [[8.0], [4.0], [2.0]], 0.01, mean=[5.0], covariance=[[25.0]])
        >>> fit = fit_parameters(decay, {"rate": Unknown(0.7, sigma=0.3)})
        >>> round(float(fit.parameters.loc["rate", "estimate"]), 2)
        0.5
    """
    if not parameters or not all(
        isinstance(each, Unknown) and not each.varies for each in parameters.values()
    ):
        raise InputError(
            f"parameters is {parameters!r}. Give an Unknown for each name, and no field or history."
        )
    unknowns = Unknowns(parameters)
    origin = np.zeros(len(unknowns))
    family = _Family(build, unknowns)
    control = family.first.control
    require_inverse("covariance", _system(family.first).covariance, _system(family.first)._layout)
    objective = ReducedObjective(family.at, family.sensitivities, unknowns, control.space, solver)
    with running("The fit", "Check the model, the background and the parameters' means."), solving():
        result, point = objective.minimise(State(control.mean), origin)
        return ParameterFit(
            unknowns.table(point.standard, point.covariance),
            _system(point.problem),
            result.x,
            result.converged,
            ([] if result.converged else [result.message]) + point.warnings(),
        )


class _Family:
    """The problems that the user's function makes, for each of the parameters' values.

    Attributes:
        first: the one at the priors' means.
    """

    def __init__(self, build: Callable[..., System], unknowns: Unknowns) -> None:
        self._build = build
        self._unknowns = unknowns
        self.first = self._problem(unknowns.values(np.zeros(len(unknowns))))

    def at(self, values: Array) -> Problem:
        problem = self._problem(values)
        _system(self.first)._layout.require(
            all(
                new.shape == old.shape and np.linalg.norm(new - old) <= _UNCHANGED * np.linalg.norm(old)
                for new, old in zip(_error_statistics(problem), _error_statistics(self.first), strict=True)
            ),
            "a parameter changes the system's mean, covariance or sigmas. Keep it out of those.",
        )
        return problem

    def sensitivities(self, values: Array, point: CostAt) -> Array:
        unknowns = self._unknowns
        standard = unknowns.standard(values)
        rows = []
        for index, nudge in enumerate(_NUDGE * np.eye(len(unknowns))):
            ends = [unknowns.values(standard + side * nudge) for side in (-1, 1)]  # within the limits
            problems = map(self.at, ends)
            below, above = (
                each.model.linearise(point.control).predicted - each.misfit.values for each in problems
            )
            rows.append((above - below) / (ends[1][index] - ends[0][index] or 1.0))
        return np.array(rows)

    def _problem(self, values: Array) -> Problem:
        system = self._build(**dict(zip(self._unknowns.names, values.tolist(), strict=True)))
        if not (isinstance(system, System) and system._observations):
            raise InputError(f"build returned {system!r}. Make it return a system that has readings.")
        return Span(system, 0, system.steps, sorted(system._observations), weak=False).problem(system.mean)


def _system(problem: Problem) -> System:
    assert isinstance(problem.model, Span)
    return problem.model.system


def _error_statistics(problem: Problem) -> tuple[Array, Array, Array]:
    """Return what the parameters must leave alone; of the covariance, its product with one vector."""
    control = problem.control
    return control.mean, problem.misfit.precision, control.prior.apply(np.sqrt(np.arange(control.size) + 1.0))
