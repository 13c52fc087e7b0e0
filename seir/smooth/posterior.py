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
from lowreg4dvar.outputs.criteria import BAND

from ..reporting.expected import scaled
from .cost import Point

# The relative step of the differences by which Rt is linearised.
_STEP = 1e-6


class CurvePosterior:
    """The Laplace posterior of a fit. A fixed unknown keeps its prior's variance, and the others follow it.

    Quantities are given by their derivatives in the recursion's variables: the unknowns, and then the path.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self._run = point.run
        self._forward = point.cost.forward
        self.variables = len(point.x) + point.run.path.size

    @cached_property
    def _given_fixed(self) -> MarkovPosterior:
        cost = self.point.cost
        return MarkovPosterior(self.point.information, cost.prior.covariance, cost.fixed)

    @cached_property
    def _fixed_errors(self) -> Array:
        """A row for each fixed unknown, which moves it by its standard deviation."""
        cost = self.point.cost
        fixed = np.flatnonzero(cost.fixed)
        errors = np.zeros((len(fixed), len(cost.fixed)))
        errors[np.arange(len(fixed)), fixed] = cost.prior.covariance.precision.diagonal()[fixed] ** -0.5
        return errors

    @cached_property
    def mean_moves(self) -> Array:
        """How the prior's mean moves with the error of each fixed unknown."""
        moves = np.zeros_like(self._fixed_errors)
        for index, slope in self.point.cost.prior.follows.items():
            moves += np.outer(self._fixed_errors[:, index], slope)
        return moves

    @cached_property
    def _fixed_moves(self) -> Array:
        """How all variables move with the error of each fixed unknown."""
        point = self.point
        pulls = point.cost.prior.covariance.solve(self.mean_moves)
        for pull, error in zip(pulls, self._fixed_errors, strict=True):
            pull -= point.gauss_newton(error)
        moves = self._fixed_errors + self._given_fixed.apply(pulls)
        return point.recursion.tangent(moves) if len(moves) else np.zeros((0, self.variables))

    def sd(self, jacobian: sparse.csr_array) -> Array:
        """Return the standard deviations of many quantities, each of which is local in time."""
        cost = self.point.cost
        posterior = MarkovPosterior(self.point.information_for([jacobian]), cost.prior.covariance, cost.fixed)
        through_fixed = np.sum((jacobian @ self._fixed_moves.T) ** 2, axis=1)
        return np.sqrt(posterior.local_variances(jacobian) + through_fixed)

    def root(self, jacobian: sparse.csr_array) -> Array:
        """Return R for the covariance ``R Rᵀ`` of a few quantities.

        Its last columns are the fixed unknowns'.
        """
        derivatives = self.point.recursion.adjoint(jacobian.toarray())
        values, vectors = np.linalg.eigh(self._given_fixed.apply(derivatives) @ derivatives.T)
        # The symmetric root does not depend on the eigenvectors' signs, so neither do the draws.
        own = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return np.hstack([own, jacobian @ self._fixed_moves.T])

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
        forward = self._forward
        basis = noon(forward.bases[name])
        if not forward.logarithmic:
            column = forward.columns[list(forward.bases).index(name)]
            basis = scaled(basis, 1 / noon(self._run.parameters)[:, column])
        return self.of_unknowns(basis, forward.slices[name].start)

    def curves(self, names: list[str]) -> dict[str, pd.DataFrame]:
        """Return a table for each of these parameters, with its value at each day's noon and its 95% band."""
        declared = self._forward.engine.model.parameters
        tables = {}
        for name in names:
            values = noon(self._run.parameters)[:, list(declared).index(name)]
            table = _band("estimate", values, self.sd(self._log_parameter(name)))
            tables[name] = table.clip(declared[name].lower, declared[name].upper)
        return tables

    def rt(self) -> pd.DataFrame:
        """Return a table of Rt at each day's noon, with its 95% band and its value without depletion."""
        forward = self._forward
        reproduction = forward.engine.reproduction
        states = noon(self._run.path)[:, :-1]
        parameters = noon(self._run.parameters)
        rt = reproduction(states, parameters) + 1e-300
        person = _STEP * states[0].sum()
        days = np.arange(forward.days)
        jacobian = sparse.csr_array((forward.days, self.variables))
        for index, move in enumerate(person * np.eye(states.shape[1])):
            half = (reproduction(states + move, parameters) / rt - 1) / (2 * person)
            jacobian += self.of_path(days, index, half) + self.of_path(days + 1, index, half)
        for name, move in zip(
            forward.bases, _STEP * np.eye(parameters.shape[1])[list(forward.columns)], strict=True
        ):
            slope = (reproduction(states, parameters * (1 + move)) / rt - 1) / _STEP
            jacobian += scaled(self._log_parameter(name), slope)
        undepleted = reproduction(states, parameters, depleted=False)
        return _band("rt", rt, self.sd(jacobian)).assign(rt_undepleted=undepleted)


def noon(values: Array) -> Array:
    """Return the values in the middle of each day, from those at the whole times."""
    return (values[:-1] + values[1:]) / 2


def _band(name: str, values: Array, sd: Array) -> pd.DataFrame:
    factor = np.exp(np.minimum(BAND * sd, 50))
    return pd.DataFrame({name: values, "lower": values / factor, "upper": values * factor})
