"""The Laplace posterior of a fit, carried to its curves and to Rt by their linearisations.

Draws are not run through the model: over months, the small errors of a Gaussian in the transmission would
compound into outbreaks that the reports rule out.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.band import BAND

from .cost import Point, decoupled

_STEP = 1e-6


class Posterior:
    def __init__(self, point: Point) -> None:
        self.point, self._run, self._course = point, point.run, point.cost.course

    @cached_property
    def _held_root(self) -> Array:
        cost = self.point.cost
        return np.diag(cost.prior.precision.diagonal() ** -0.5)[:, cost.held]

    @cached_property
    def mean_root(self) -> Array:
        """How the prior's mean moves with the held unknowns: the columns that they have in ``root``."""
        moves = np.zeros_like(self._held_root)
        for index, slope in self.point.cost.prior.follows.items():
            moves += np.outer(slope, self._held_root[index])
        return moves

    @cached_property
    def root(self) -> Array:
        """R, for the covariance ``R Rᵀ``.

        A held unknown keeps its prior's variance, and the others follow it as a new fit would.
        """
        point, held = self.point, self.point.cost.held
        upper = cholesky(decoupled(point.curvature, held))
        root = solve_triangular(upper, np.diag(1.0 * ~held))
        pull = self.mean_root.T @ point.cost.prior.precision - self._held_root.T @ point.curvature
        root[:, held] = self._held_root + root @ (pull @ root).T
        return root

    def sd(self, jacobian: Array) -> Array:
        """Of the quantities with these derivatives in the course's unknowns."""
        return np.linalg.norm(jacobian @ self.root[: self._course.size], axis=-1)

    @property
    def _log_design(self) -> Array:
        """The derivative of the logarithms of the unknown parameters, at each day's noon."""
        course = self._course
        if course.logarithmic:
            return noon(course.design)
        return noon(course.design) / noon(self._run.parameters)[:, course.columns, None]

    def curves(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Parameters at each day's noon, with their 95% bands."""
        course, tables = self._course, {}
        for name in names:
            row, bounds = list(course.bases).index(name), course.engine.model.parameters[name]
            values = noon(self._run.parameters)[:, course.columns[row]]
            table = _band("estimate", values, self.sd(self._log_design[:, row]))
            tables[name] = table.clip(bounds.lower, bounds.upper)
        return tables

    def rt(self) -> pd.DataFrame:
        """Rt at each day's noon with its 95% band, and without depletion."""
        course, reproduction = self._course, self._course.engine.reproduction
        states, parameters = noon(self._run.path)[:, :-1], noon(self._run.parameters)
        rt, person = reproduction(states, parameters) + 1e-300, _STEP * states[0].sum()
        jacobian, tangent = np.zeros((course.days, course.size)), noon(self._run.tangent)
        for index, move in enumerate(person * np.eye(states.shape[1])):
            slope = (reproduction(states + move, parameters) / rt - 1) / person
            jacobian += slope[:, None] * tangent[:, index]
        for row, move in enumerate(_STEP * np.eye(parameters.shape[1])[list(course.columns)]):
            slope = (reproduction(states, parameters * (1 + move)) / rt - 1) / _STEP
            jacobian += slope[:, None] * self._log_design[:, row]
        undepleted = reproduction(states, parameters, depleted=False)
        return _band("rt", rt, self.sd(jacobian)).assign(rt_undepleted=undepleted)


def noon(values: Array) -> Array:
    """From the whole times to the middle of each day."""
    return (values[:-1] + values[1:]) / 2


def _band(name: str, values: Array, sd: Array) -> pd.DataFrame:
    reach = np.exp(np.minimum(BAND * sd, 50))
    return pd.DataFrame({name: values, "lower": values / reach, "upper": values * reach})
