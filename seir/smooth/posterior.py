"""The Laplace posterior of a fit, carried to its curves and to Rt by their linearisations.

Draws are not run through the model: over months, the small errors of a Gaussian in the transmission would
compound into outbreaks that the reports rule out.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from lowreg4dvar.assim.markov.posterior import MarkovPosterior
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.band import BAND

from ..reporting.expected import scaled
from .cost import Point

_STEP = 1e-6


class Posterior:
    """A held unknown keeps its prior's variance, and the others follow it as a new fit would.

    Quantities are given by their derivatives in the recursion's variables: the unknowns, and then the path.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self._run = point.run
        self._course = point.cost.course
        self.variables = len(point.x) + point.run.path.size

    @cached_property
    def _given_held(self) -> MarkovPosterior:
        cost = self.point.cost
        return MarkovPosterior(self.point.information, cost.prior.covariance, cost.held)

    @cached_property
    def _held_errors(self) -> Array:
        """A row for each held unknown, which moves it by its standard deviation."""
        cost = self.point.cost
        held = np.flatnonzero(cost.held)
        errors = np.zeros((len(held), len(cost.held)))
        errors[np.arange(len(held)), held] = cost.prior.covariance.precision.diagonal()[held] ** -0.5
        return errors

    @cached_property
    def mean_moves(self) -> Array:
        """How the prior's mean moves with the error of each held unknown."""
        moves = np.zeros_like(self._held_errors)
        for index, slope in self.point.cost.prior.follows.items():
            moves += np.outer(self._held_errors[:, index], slope)
        return moves

    @cached_property
    def _held_moves(self) -> Array:
        """How all variables move with the error of each held unknown."""
        point = self.point
        pulls = point.cost.prior.covariance.solve(self.mean_moves)
        for pull, error in zip(pulls, self._held_errors, strict=True):
            pull -= point.gauss_newton(error)
        moves = self._held_errors + self._given_held.apply(pulls)
        return point.recursion.tangent(moves) if len(moves) else np.zeros((0, self.variables))

    def sd(self, jacobian: sparse.csr_array) -> Array:
        """Return the standard deviations of many quantities, each of which is local in time."""
        cost = self.point.cost
        posterior = MarkovPosterior(self.point.information_for([jacobian]), cost.prior.covariance, cost.held)
        through_held = np.sum((jacobian @ self._held_moves.T) ** 2, axis=1)
        return np.sqrt(posterior.local_variances(jacobian) + through_held)

    def root(self, jacobian: sparse.csr_array) -> Array:
        """Return R for the covariance ``R Rᵀ`` of a few quantities. Its last columns are the held errors'."""
        derivatives = self.point.recursion.adjoint(jacobian.toarray())
        values, vectors = np.linalg.eigh(self._given_held.apply(derivatives) @ derivatives.T)
        # The symmetric root does not depend on the eigenvectors' signs, so neither do the draws.
        own = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return np.hstack([own, jacobian @ self._held_moves.T])

    def of_unknowns(self, jacobian: sparse.csr_array, start: int = 0) -> sparse.csr_array:
        """Write derivatives in the unknowns from ``start`` on as derivatives in the variables."""
        shape = jacobian.shape[0], self.variables
        return sparse.csr_array((jacobian.data, jacobian.indices + start, jacobian.indptr), shape)

    def of_path(self, times: Array, entries: Array | int, slopes: Array) -> sparse.csr_array:
        """Return a row for each of some entries of the path, with its slope."""
        columns = len(self.point.x) + times * self._run.path.shape[1] + entries
        return sparse.csr_array((slopes, columns, np.arange(len(slopes) + 1)), (len(slopes), self.variables))

    def _log_parameter(self, name: str) -> sparse.csr_array:
        """Differentiate the logarithm of an unknown parameter at each day's noon."""
        course = self._course
        basis = noon(course.bases[name])
        if not course.logarithmic:
            column = course.columns[list(course.bases).index(name)]
            basis = scaled(basis, 1 / noon(self._run.parameters)[:, column])
        return self.of_unknowns(basis, course.slices[name].start)

    def curves(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Parameters at each day's noon, with their 95% bands."""
        declared = self._course.engine.model.parameters
        tables = {}
        for name in names:
            values = noon(self._run.parameters)[:, list(declared).index(name)]
            table = _band("estimate", values, self.sd(self._log_parameter(name)))
            tables[name] = table.clip(declared[name].lower, declared[name].upper)
        return tables

    def rt(self) -> pd.DataFrame:
        """Rt at each day's noon with its 95% band, and without depletion."""
        course = self._course
        reproduction = course.engine.reproduction
        states = noon(self._run.path)[:, :-1]
        parameters = noon(self._run.parameters)
        rt = reproduction(states, parameters) + 1e-300
        person = _STEP * states[0].sum()
        days = np.arange(course.days)
        jacobian = sparse.csr_array((course.days, self.variables))
        for index, move in enumerate(person * np.eye(states.shape[1])):
            half = (reproduction(states + move, parameters) / rt - 1) / (2 * person)
            jacobian += self.of_path(days, index, half) + self.of_path(days + 1, index, half)
        for name, move in zip(
            course.bases, _STEP * np.eye(parameters.shape[1])[list(course.columns)], strict=True
        ):
            slope = (reproduction(states, parameters * (1 + move)) / rt - 1) / _STEP
            jacobian += scaled(self._log_parameter(name), slope)
        undepleted = reproduction(states, parameters, depleted=False)
        return _band("rt", rt, self.sd(jacobian)).assign(rt_undepleted=undepleted)


def noon(values: Array) -> Array:
    """From the whole times to the middle of each day."""
    return (values[:-1] + values[1:]) / 2


def _band(name: str, values: Array, sd: Array) -> pd.DataFrame:
    reach = np.exp(np.minimum(BAND * sd, 50))
    return pd.DataFrame({name: values, "lower": values / reach, "upper": values * reach})
