"""Carpio and Pierret's SEIJR model (7.1), its SIJR simplification (7.11), and the prior built from both.

SEIJR has two susceptible groups (S2 is confined), the exposed, the infective, the diagnosed J, the recovered
and the dead. While few are infected, SIJR is linear and has a closed form, which gives the first guesses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lowreg4dvar.inputs.errors import InputError, require_choice
from lowreg4dvar.optim import Box, Newton, minimise

from ..model import Model, Parameter
from .least_squares import LeastSquares
from .model import StagedModel
from .parts import Prior, Stage, settled
from .problem import StagedProblem

LONGEST_LEAD = 45.0
_FORCE = "(I + exposed_factor * E + diagnosed_factor * J) * (transmission / N)"

SEIJR = Model(
    compartments=["S1", "S2", "E", "I", "J", "R", "D"],
    infected=["E", "I", "J"],
    flows={
        "S1->E": f"S1 * ({_FORCE})",
        "S2->E": f"protected_factor * S2 * ({_FORCE})",
        "E->I": "progression * E",
        "I->J": "diagnosis * I",
        "I->R": "diagnosis * recovery / (diagnosis + recovery) * I",
        "I->D": "mortality * I",
        "J->R": "recovery * J",
        "J->D": "mortality * J",
    },
    parameters={
        "transmission": Parameter(1e-6, 2, 0.672, 0.1),
        "recovery": Parameter(1e-6, 1, 1 / 10, 0.1),
        "mortality": Parameter(1e-6, 1, 1 / 10, 0.1),
        "diagnosis": Parameter(1e-6, 1, 1 / 5, 0.1),
        "diagnosed_factor": Parameter(1e-6, 1, 1 / 14, 0.1),
        "exposed_factor": Parameter(1e-6, 1, 1 / 2, 0.1),
        "protected_factor": Parameter(1e-6, 1, 1e-6, 0.1),
        "progression": Parameter(1e-6, 2, 1 / 2, 0.1),
    },
    observed="I->J",
)
"""The paper's β, γ₂, δ, α, ℓ, q, p and k are, in this order, the parameters below, and 1/γ₁ = 1/γ₂ + 1/α.
Their backgrounds are those of its §7.4; the bounds are ours.
"""

GUESSES = {name: p.background for name, p in SEIJR.parameters.items()} | {"protected_factor": 0.0}


def _closed_form(times: Any, rates: Mapping[str, Any]) -> dict[str, Any]:
    """(7.12), (7.13) and (7.15), in CasADi's numbers or symbols."""
    transmission = rates["transmission"]
    diagnosis = rates["diagnosis"]
    recovery = rates["recovery"]
    growth = transmission - diagnosis - diagnosis * recovery / (diagnosis + recovery) - rates["mortality"]
    decay = recovery + rates["mortality"]
    gap = casadi.sqrt((growth + decay) ** 2 + 4 * diagnosis * rates["diagnosed_factor"] * transmission)
    gap = casadi.fmax(gap, 1e-7)  # a double root is the limit of two close ones
    slow = (growth - decay - gap) / 2
    fast = (growth - decay + gap) / 2

    def both(mode: Any) -> tuple[Any, Any]:
        infective = ((growth - slow) * mode(fast) - (growth - fast) * mode(slow)) / gap
        return infective, diagnosis * (mode(fast) - mode(slow)) / gap

    def integral(root: Any) -> Any:
        root = root + 1e-100 * (root == 0)
        return casadi.expm1(root * times) / root

    infective, diagnosed = both(lambda root: casadi.exp(root * times))
    infective_days, diagnosed_days = both(integral)
    return {
        "I": infective,
        "J": diagnosed,
        "total I->J": diagnosis * infective_days,
        "total J->R": recovery * diagnosed_days,
        "total J->D": rates["mortality"] * diagnosed_days,
    }


def _rates(given: Mapping[str, float]) -> dict[str, Any]:
    for name in given:
        require_choice("the parameter", name, GUESSES)
    return GUESSES | {name: settled(name, value) for name, value in given.items()}


def sijr(times: ArrayLike, **parameters: float) -> pd.DataFrame:
    """Return the SIJR model's closed-form solution, from one infective at time 0.

    Args:
        times: in days.
        parameters: values for those of ``SEIJR``. The others keep the paper's.

    Returns:
        A row for each time, with the compartments ``I`` and ``J``, and the running totals of the flows into
        and out of ``J``.
    """
    days = np.atleast_1d(np.asarray(times, dtype=float))
    columns = _closed_form(casadi.DM(days), _rates(parameters))
    return pd.DataFrame({name: column.full().ravel() for name, column in columns.items()}, days)


@dataclass(frozen=True)
class Guesses:
    """The result of ``two_step_prior``: means for a prior of ``lead`` and of ``SEIJR``'s parameters.

    Attributes:
        first: the transmission and the lead from SIJR (7.14), with the rest as given.
        second: all of them refitted with SEIJR (7.16).
    """

    first: dict[str, float]
    second: dict[str, float]
    converged: bool


def two_step_prior(cases: ArrayLike, population: float, **clinical: float) -> Guesses:
    """Find means for a prior from an outbreak's free growth, first with SIJR and then with SEIJR (§7.3.2).

    One curve cannot settle nine numbers, so the second step is held to the first by the paper's prior, with
    the first step's residual as the noise.

    Args:
        cases: the cumulative diagnosed cases of days 1, 2 and so on.
        population: the number of people.
        clinical: guesses in place of those of Table 7.1 and §7.4.
    """
    counts = np.asarray(cases, dtype=float)
    rates = _rates(clinical)
    if not (counts.ndim == 1 and len(counts) > 2 and np.all(counts >= 0) and 0 <= counts[0] < counts[-1]):
        raise InputError("the cases must be cumulative counts that grow, for three days or more, none blank.")
    days = np.arange(1.0, len(counts) + 1)
    x = casadi.MX.sym("x", 2)
    curve = _closed_form(x[1] + days, rates | {"transmission": x[0]})["total I->J"]
    squares = LeastSquares(x, (curve - counts) / counts[-1])
    grid = [np.array([rate, lead]) for rate in np.geomspace(0.1, 3, 25) for lead in (1, 5, 15, 30)]
    start = min(grid, key=lambda point: squares(point).value)
    found = minimise(squares, start, Newton(1e-7), feasible=Box(0.0, np.array([np.inf, LONGEST_LEAD])))
    rates["transmission"], lead = map(float, found.x)

    stage = Stage(len(counts), {name: Prior(mean, 0.1) for name, mean in rates.items()})
    staged = StagedModel(SEIJR, population, [stage], {"E": 1}, lead=Prior(lead, 10, upper=LONGEST_LEAD))
    noise = max(counts[-1] * np.sqrt(2 * found.value / (len(counts) - 2)), 1.0)
    problem = StagedProblem(staged, pd.DataFrame({"total I->J": counts}, days), {"total I->J": noise})
    refitted = problem.maximise()
    second = {name.removesuffix("[1]"): float(value) for name, value in refitted.values.items()}
    return Guesses({"lead": lead, **rates}, second, found.converged and refitted.converged)
