"""The posterior variance at every dof, exact where that is cheap and sampled elsewhere."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...assim.posterior import Laplace
from ...optim.diagonal import estimate_diagonal
from ...optim.space import Array, Operator
from ..inversion.problem import AssimilationProblem

_TOLERANCE = 0.005  # the standard error of a sampled standard deviation
_MOST_ROWS = _MOST_EXACT = 4096
_CANCELLED = 1e-4


class FieldVariances:
    """With the parameters taken as known. A sampling error that stays too large is added to ``notes``."""

    def __init__(self, problem: AssimilationProblem, laplace: Laplace, notes: list[str]) -> None:
        self._problem, self._laplace, self._notes = problem, laplace, notes
        self._discrete = problem.model._discrete

    @cached_property
    def initial(self) -> Array:
        """Of u."""
        prior = self._problem.covariance.diagonal()
        variance = None if prior is None else self._exact(prior)
        return (
            self.sampled(lambda vectors: vectors, lambda duals: duals, "u") if variance is None else variance
        )

    def sampler(self, seed: int) -> Callable[[int], Array]:
        """It draws a block of so many departures from the analysis."""
        return partial(self._laplace.draw, np.random.default_rng([seed, self._discrete.dofs.comm.rank]))

    def sampled(self, tangent: Operator, adjoint: Operator, name: str) -> Array:
        """The variance of each entry of a linear function of u."""
        control, draw = self._discrete.control, self.sampler(0)
        row_bytes = 8 * control.space.max(max(control.dofs.size, self._discrete.dofs.size))
        variance, error = estimate_diagonal(
            lambda duals: tangent(self._laplace.apply(adjoint(duals))),
            lambda count: tangent(draw(count)),
            control.space,
            _TOLERANCE,
            int(np.clip(control.plan.free() / 2 / row_bytes, 0, _MOST_ROWS)),
        )
        if error > _TOLERANCE:
            self._notes.append(f"The standard deviation of {name} has a sampling error of up to {error:.1%}.")
        return variance

    def _exact(self, prior: Array) -> Array | None:
        """The prior's less what the readings explain; None if too many entries need a solve of their own."""
        variance, comm = prior - self._laplace.reduction(prior), self._discrete.control.dofs.comm
        # Where the readings leave almost nothing of the prior, the difference has lost its digits.
        doubtful = np.flatnonzero(variance < _CANCELLED * prior)
        counts, block = comm.allgather(len(doubtful)), self._problem.cost.model.block
        if sum(counts) > _MOST_EXACT:
            return None
        numbers = sum(counts[: comm.rank]) + np.arange(len(doubtful))
        for first in range(0, sum(counts), block):
            own = (numbers >= first) & (numbers < first + block)
            units = np.zeros((block, len(prior)), order="F")
            units[numbers[own] - first, doubtful[own]] = 1
            variance[doubtful[own]] = self._laplace.variances(units)[numbers[own] - first]
        return variance
