"""Runge-Kutta steps of any length for a declared model, closed (7.1) or open (7.20).

The length of a step is a symbol, so the unknown time before the first count can be differentiated like any
other unknown.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi

from ..dynamics import dynamics
from ..model import Model
from .parts import Migration

ROUNDING = 1e-9  # the share of the population by which a compartment may fall below zero
_KEPT_WHOLE = {"never_inline": True}  # so that a day is compiled once, however many days there are


class StagedStepper:
    """CasADi functions that step a model. The state is the compartments, then the ``counted`` flows' totals.

    The drive is the parameters, then the people a day who arrive and who leave.

    Attributes:
        slope: (state, drive) → the state's rate of change.
        advance: (state, drive, days) → the state so much later, in ``steps`` steps.
    """

    def __init__(
        self,
        model: Model,
        steps: int,
        counted: Sequence[str] = (),
        migrations: Sequence[Migration | None] = (None, None),
    ) -> None:
        engine = dynamics(model, "euler")
        size = len(model.compartments)
        count = len(model.parameters)
        state = casadi.SX.sym("state", size + len(counted))
        drive = casadi.SX.sym("drive", count + 2)
        population = casadi.SX.sym("N")
        days = casadi.SX.sym("days")
        rates = engine.rates(state[:size], drive[:count], population)
        change = casadi.sparsify(casadi.DM(engine.change)) @ rates
        net = 0
        for migration, people in zip(migrations, (drive[count], -drive[count + 1]), strict=True):
            if migration:
                change = change + people * _shares(model, migration, state)
                net = net + people
        flows = [flow.name for flow in model.flows]
        change = casadi.densify(casadi.vertcat(change, *(rates[flows.index(name)] for name in counted)))
        slope = casadi.Function("change", [state, drive, population], [change])

        first = casadi.sum1(state[:size])
        later = state
        step = days / steps
        for taken in range(steps):
            slopes: list[Any] = []
            for part in (0.0, 0.5, 0.5, 1.0):
                trial = later + part * step * slopes[-1] if slopes else later
                slopes.append(slope(trial, drive, first + (taken + part) * step * net))
            later = later + step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        self.slope = casadi.Function("slope", [state, drive], [slope(state, drive, first)])
        self.advance = casadi.Function("advance", [state, drive, days], [casadi.cse(later)], _KEPT_WHOLE)


def _shares(model: Model, migration: Migration, state: Any) -> Any:
    given = migration.shares
    if isinstance(given, Mapping):
        return casadi.DM([given.get(name, 0.0) for name in model.compartments])
    sizes = casadi.vertcat(*(state[i] if name in given else 0 for i, name in enumerate(model.compartments)))
    return sizes / casadi.sum1(sizes)
