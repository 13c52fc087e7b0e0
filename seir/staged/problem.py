"""The posterior (7.10) of a staged model's unknowns, and its maximum.

With Gaussian priors and Gaussian noise, the negative log posterior is a sum of squares. The Gauss-Newton
method minimises it within the bounds, and its Hessian gives the Laplace approximation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim import Box, Newton, Result, minimise
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from .least_squares import LeastSquares
from .model import StagedModel, Values
from .native import compiled
from .observations import Observations
from .stepping import ROUNDING

_COARSE = 0.1  # the error of the time steps, in standard deviations of the noise, that calls for more


@dataclass(frozen=True)
class MapEstimate:
    """The result of ``StagedProblem.maximise``: the maximum a posteriori (MAP).

    Attributes:
        values: the unknowns, by name.
        log_density: the posterior's log density there, up to a constant.
        converged: whether the solver met its tolerance.
        message: how the solve ended, with a remedy if need be.
        covariance: of the Gauss-Newton Laplace approximation, which ignores the bounds.
        maxima: the log density that each start led to, the highest first.
        step_error: the most that halving the time step moves a fitted value, in units of its noise.
    """

    values: pd.Series
    log_density: float
    converged: bool
    message: str
    covariance: pd.DataFrame = field(repr=False)
    maxima: tuple[float, ...]
    step_error: float


Estimate = MapEstimate  # its name in the first release


class StagedProblem:
    """The posterior of a staged model's unknowns, given counts with Gaussian noise (7.5).

    Args:
        staged: the model, with a ``Prior`` for each unknown.
        data: indexed by day or date; blanks are missing. Each column is named for what it counts: a
            compartment ``"J"``, a day's flow ``"I->J"``, a flow since the start ``"total J->D"``, a
            compartment at the start ``"initial D"``, or a sum of those.
        noise: the standard deviation for each column: a number, or one for each row.

    Examples:
        >>> import seir
        >>> from seir.staged import Prior, Stage, StagedModel, StagedProblem
        >>> def outbreak(transmission):
        ...     stage = Stage(end=20, parameters={"transmission": transmission, "infectious": 4})
        ...     return StagedModel(seir.SIR, 1e5, [stage], initial={"I": 10})
        >>> counts = outbreak(0.5).simulate()[["I"]]
        >>> problem = StagedProblem(outbreak(Prior(0.4, sd=0.2)), counts, noise={"I": 5})
        >>> round(float(problem.maximise().values["transmission[1]"]), 2)
        0.5
    """

    def __init__(self, staged: StagedModel, data: pd.DataFrame, noise: Mapping[str, ArrayLike]) -> None:
        if not staged.priors:
            raise InputError("nothing in the staged model is unknown. Give a Prior for what is to be found.")
        self.staged = staged
        self.names = list(staged.priors)
        self._observations = Observations(staged, data, noise)
        self._mean, self._sd, lower, upper = np.array(
            [[prior.mean, prior.sd, prior.lower, prior.upper] for prior in staged.priors.values()]
        ).T
        self.box = Box(lower, upper)

    def _residuals(self, unknowns: Any, refinement: int = 1) -> tuple[Any, Any]:
        """Of the data and then the prior, in standard deviations; and whether no compartment is negative."""
        staged = self.staged
        table = self._observations.table
        counted = self._observations.counted
        path = staged.path(unknowns, counted, refinement)
        fitted = casadi.DM(self._observations.operator(counted)) @ casadi.vec(path)
        misfits = (fitted - table["observed"].to_numpy()) / table["sd"].to_numpy()
        negative = path[: len(staged.model.compartments), :] < -ROUNDING * staged.population
        residuals = casadi.vertcat(misfits, (unknowns - self._mean) / self._sd)
        return residuals, casadi.sumsqr(casadi.vec(negative)) == 0

    @cached_property
    def objective(self) -> LeastSquares:
        """Minus the log density, of the unknowns in units of their priors' standard deviations."""
        scaled = casadi.MX.sym("scaled", len(self.names))
        return LeastSquares(scaled, *self._residuals(scaled * self._sd), damped=True)

    @cached_property
    def _densities(self) -> Callable[[Array], Array]:
        unknowns = casadi.MX.sym("unknowns", len(self.names))
        residuals, allowed = self._residuals(unknowns)
        density = casadi.if_else(allowed, -casadi.sumsqr(residuals) / 2, -np.inf)
        return compiled(casadi.Function("density", [unknowns], [density]))

    def log_density(self, values: Values | None = None) -> float:
        """Return the posterior's log density up to a constant, which is the exponent of (7.10).

        It is −∞ outside the bounds, and where a compartment turns negative.

        Args:
            values: the unknowns by name. Those not named take their prior's mean.
        """
        x = self.staged.vector(values)
        return -self.objective(x / self._sd).value if np.all(x == self.box.project(x)) else -np.inf

    def log_densities(self, block: Array) -> Array:
        """Return the posterior's log density for each row of an array of unknowns, in the order of ``names``.

        It runs as machine code, which is compiled on the first call.
        """
        densities = np.full(len(block), -np.inf)
        inside = ((block >= self.box.lower) & (block <= self.box.upper)).all(axis=1)
        if inside.any():
            densities[inside] = np.fmax(self._densities(block[inside])[:, 0], -np.inf)  # NaN to −∞
        return densities

    def fitted(self, values: Values | None = None) -> pd.DataFrame:
        """Return a table of each count's ``series``, ``day``, ``observed`` value, ``sd`` and ``fitted``
        value.

        Args:
            values: the unknowns by name. Those not named take their prior's mean.
        """
        path = self.staged.paths(self.staged.vector(values)[None])
        operator = self._observations.operator([flow.name for flow in self.staged.model.flows])
        return self._observations.table.assign(fitted=operator @ path.ravel())

    def prior_draws(self, count: int, random: np.random.Generator) -> Array:
        """Draw so many rows of unknowns from the prior, within the bounds."""
        from scipy.stats import truncnorm

        lower, upper = ((bound - self._mean) / self._sd for bound in (self.box.lower, self.box.upper))
        return truncnorm.rvs(
            lower, upper, self._mean, self._sd, (count, len(self.names)), random_state=random
        )

    def maximise(
        self, guess: Values | None = None, *, starts: int = 1, seed: int = 0, max_iterations: int = 500
    ) -> MapEstimate:
        """Find the posterior's maximum by the Gauss-Newton method.

        Args:
            guess: the unknowns at which to start, by name. Those not named take their prior's mean.
            starts: the number of starts. All but the first are draws of the prior, in case of several maxima.
            seed: of those draws.
            max_iterations: for each start.
        """
        require_count("starts", starts)
        first = self.staged.vector(guess)
        sd = self._sd
        if not np.isfinite(self.log_density(guess)):
            self.staged.simulate(guess)  # which names a compartment that is negative
            raise InputError("the posterior is zero at the first guess. Give a guess within the bounds.")
        others = self.prior_draws(starts - 1, np.random.default_rng(seed))
        solver = Newton(1e-7, 1e-7, max_iterations, hessian="gauss-newton")
        box = Box(self.box.lower / sd, self.box.upper / sd)
        results: list[Result] = [
            minimise(self.objective, x / sd, solver, feasible=box)
            for x in [first, *others]
            if np.isfinite(self.objective(x / sd).value)
        ]
        best = min(results, key=lambda result: result.value - 1e-6 * result.converged)
        x = self.box.project(best.x * sd)
        at = self.objective(best.x)
        finer = casadi.evalf(self._residuals(casadi.MX(casadi.DM(x)), refinement=2)[0]).full().ravel()
        error = float(np.abs(finer - at.residuals).max())
        advice = (
            f" The time steps err by {error:.2g} noise sd: raise steps_per_day." if error > _COARSE else ""
        )
        return MapEstimate(
            pd.Series(x, self.names),
            -best.value,
            best.converged,
            best.message + advice,
            pd.DataFrame(at.covariance * np.outer(sd, sd), self.names, self.names),
            tuple(sorted((-result.value for result in results), reverse=True)),
            error,
        )

    def identity(self) -> dict[str, Any]:
        """Return all that decides the posterior as plain values, by which a saved chain knows its problem."""
        table = self._observations.table
        data = table[["series", "day", "observed"]].to_numpy().tolist()
        return self.staged.identity() | {"data": data, "noise": table["sd"].tolist()}
