"""Optimal control: the mildest measure that keeps an epidemic from growing again (7.21).

The control is one parameter, such as the protection of the confined. The cost weighs any growth of the
outbreak against the measure's strictness.
"""

from dataclasses import dataclass
from functools import partial

import casadi
import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, located, require_above, require_choice
from lowreg4dvar.optim import Box, Newton, minimise
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from .least_squares import LeastSquares
from .model import StagedModel, Values
from .parts import Migration
from .stepping import ROUNDING, StagedStepper

_SCAN = 11  # the cost need not be convex, so Newton starts beside the best of so many values


@dataclass(frozen=True)
class Measure:
    """The result of ``ControlProblem.solve``: the best value of the controlled parameter.

    Attributes:
        value: of the parameter.
        cost: the cost at that value.
        converged: whether Newton's method met its tolerance.
        iterations: its number of steps.
        growth: F, the watched compartment's change in people a day, at the end of each day.
    """

    value: float
    cost: float
    converged: bool
    iterations: int
    growth: pd.Series

    @property
    def control_time(self) -> float:
        """The first day from which the compartment grows no more; NaN if it still grows on the last."""
        growing = self.growth.index[self.growth > 0].to_numpy().max(initial=0)
        return np.nan if growing == len(self.growth) else growing + 1.0


class ControlProblem:
    """Choose one parameter for the days that follow a staged model, whose last stage gives the others.

    It minimises ``½ Σ (F⁺)² + ½ weight · (p − cheapest)²``, with F the watched compartment's slope.

    Args:
        staged: the model of the days so far.
        parameter: the name of p.
        days: how many days the measure lasts.
        weight: c, in (people a day)² for a unit of p².
        cheapest: the value that costs nothing. The paper's is 0, which favours the strictest measure.
        bounds: the least and the greatest value of p.
        watched: the compartment that must not grow; by default the first infected compartment.
        arrivals: with ``departures``, they open the system (7.20) during these days.

    Attributes:
        objective: (p, ``given``) → the cost with its exact derivatives, (7.22) and (7.25).
    """

    def __init__(
        self,
        staged: StagedModel,
        parameter: str,
        days: int,
        weight: float,
        *,
        cheapest: float = 1.0,
        bounds: tuple[float, float] = (0.0, 1.0),
        watched: str | None = None,
        arrivals: Migration | None = None,
        departures: Migration | None = None,
    ) -> None:
        model = staged.model
        size = len(staged.model.compartments)
        watched = watched or model.infected[0]
        require_choice("the parameter", parameter, model.parameters)
        require_choice("watched", watched, model.compartments)
        require_count("days", days)
        require_above("weight", weight)
        if not (0 <= bounds[0] < bounds[1] < np.inf and np.isfinite(cheapest)):
            raise InputError(f"the bounds {bounds} and cheapest must be finite, with 0 ≤ lower < upper.")
        self._staged = staged
        self._bounds = bounds
        people = np.zeros((2, days))
        for row, (name, migration) in enumerate({"arrivals": arrivals, "departures": departures}.items()):
            with located(name):
                if migration:
                    require_above("the scale, which is known here,", migration.scale)
                    people[row] = migration.daily(model, days) * np.array(migration.scale)

        value = casadi.MX.sym("p")
        given = casadi.MX.sym("given", size + len(model.parameters))
        parameters = [
            value if name == parameter else given[i] for i, name in enumerate(model.parameters, size)
        ]
        drive = casadi.vertcat(casadi.repmat(casadi.vertcat(*parameters), 1, days), people)
        stepper = StagedStepper(model, staged.steps_per_day, (), (arrivals, departures))
        path = stepper.advance.mapaccum(days)(given[:size], drive, 1.0)
        growth = stepper.slope.map(days)(path, drive)[model.compartments.index(watched), :].T
        residuals = casadi.vertcat(casadi.fmax(growth, 0), np.sqrt(weight) * (value - cheapest))
        self.objective = LeastSquares(value, residuals, given=given)
        self._outcome = casadi.Function("outcome", [value, given], [growth, path])

    def given(self, values: Values | None = None) -> Array:
        """Return what the cost is given: the staged model's final state, then its last stage's parameters."""
        staged = self._staged
        state = staged.paths(staged.vector(values)[None])[0, -1, : len(staged.model.compartments)]
        return np.append(state, staged.coefficients(values).iloc[:, -1])

    def solve(self, values: Values | None = None) -> Measure:
        """Find the best value of the parameter, by Newton's method (7.24).

        Args:
            values: the staged model's unknowns by name, such as ``maximise().values``. By default, the
                priors' means.
        """
        given = self.given(values)
        cost = partial(self.objective, given=given)
        grid = np.linspace(*self._bounds, _SCAN)[:, None]
        scan = [cost(value) for value in grid]
        best = int(np.argmin([at.value for at in scan]))
        if not np.isfinite(scan[best].value):
            raise InputError(
                "the model has no finite path for these values. Check them, or raise steps_per_day."
            )
        # Growth is a steep wall. From its foot Newton's steps overshoot, so they start on the wall's side.
        beyond = best - int(np.sign(scan[best].derivative[0]))
        ends = [end for end in (best, beyond) if 0 <= end < _SCAN and np.isfinite(scan[end].value)]
        start = grid[max(ends, key=lambda end: scan[end].residuals[:-1].sum())]
        found = minimise(cost, start, Newton(1e-8, hessian="exact"), feasible=Box(*self._bounds))
        growth, path = (part.full() for part in self._outcome(found.x, given))
        for day, compartment in np.argwhere(~(-ROUNDING * self._staged.population <= path.T))[:1]:
            raise InputError(
                f"{self._staged.model.compartments[compartment]} is negative by day {day + 1}. "
                "Lower its share of the departures, or give the shares as names alone."
            )
        days = pd.RangeIndex(1, len(growth) + 1, name="day")
        return Measure(
            float(found.x[0]), found.value, found.converged, found.iterations, pd.Series(growth[:, 0], days)
        )

    def spread(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Solve for each of some samples, to see how uncertain the best measure is.

        Args:
            samples: a row of the staged model's unknowns for each, such as ``Chain.samples(count)``.

        Returns:
            For each, the ``value``, ``cost``, ``control_time``, ``converged`` and ``peak_growth``.
        """
        columns = ["value", "cost", "control_time", "converged"]
        measures = [self.solve(row) for _, row in samples.iterrows()]
        table = pd.DataFrame(
            [[getattr(m, name) for name in columns] for m in measures], samples.index, columns
        )
        return table.assign(peak_growth=[measure.growth.max() for measure in measures])


Control = ControlProblem  # its name in the first release
