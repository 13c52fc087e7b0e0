"""The variational cost of a network, (12) of Castro et al. (2021), as an objective for ``minimise``."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from lowreg4dvar.optim import Evaluation
from lowreg4dvar.optim.space import Array, Operator

from ..reports import STRAY
from .reporting import NetworkMisfit, NetworkReporting
from .simulation import integrate_rows
from .stages import NetworkStepper
from .sweeps import NetworkRun
from .unknowns import NetworkUnknowns

_BATCH = 32  # directions in one tangent sweep
_NEAR = 0.5  # in each logarithm: how far an information matrix serves as the preconditioner


@dataclass
class NetworkCost:
    """The reports' misfit plus half the squared departure of the unknowns from their background.

    Attributes:
        reporting: from the model's days to the reports.
    """

    stepper: NetworkStepper
    unknowns: NetworkUnknowns
    reporting: NetworkReporting
    misfit: NetworkMisfit
    _known: tuple[Array, Array] | None = field(default=None, repr=False)

    def __call__(self, x: Array) -> "NetworkCostAt":
        return NetworkCostAt(self, x)

    def information_near(self, point: "NetworkCostAt") -> Array:
        """Return the Gauss-Newton matrix here or close by. It is kept, as each unknown takes a sweep."""
        if self._known is None or np.abs(point.x - self._known[0]).max() > _NEAR:
            self._known = point.x, point.information
        return self._known[1]


class NetworkCostAt(Evaluation):
    """The network's cost at one point, with the derivatives that Newton's method asks for."""

    def __init__(self, cost: NetworkCost, x: Array) -> None:
        self._cost = cost
        self._unknowns = cost.unknowns
        self.x = x
        self._run = NetworkRun(cost.stepper, cost.unknowns.rows(x))
        self.mean = cost.reporting(self._run.observed)
        with np.errstate(invalid="ignore", divide="ignore"):
            self.misfit, self._slope, self._curvature, self._expected = cost.misfit(self.mean)
        offset, self._scale, self._bend = cost.unknowns.departure(x)
        self._pull = cost.unknowns.precision @ offset
        value = self.misfit + float(self._pull @ offset) / 2
        self.value = value if np.isfinite(value) else np.inf

    @cached_property
    def _adjoint(self) -> tuple[Array, list[Array]]:
        derivative, weights = self._run.adjoint(self._cost.reporting.transposed(self._slope))
        return self._unknowns.adjoint(self.x, derivative), weights

    @cached_property
    def _curvatures(self) -> list[Array]:
        return self._run.curvatures(self._adjoint[1])

    @property
    def derivative(self) -> Array:
        return self._adjoint[0] + self._pull * self._scale

    def _action(self, direction: Array, exact: bool) -> Array:
        run = self._run
        reporting = self._cost.reporting
        first = self._unknowns.tangent(self.x, direction[:, None])
        path = [change.copy() for change in run.tangents(first)]
        forcing = (self._curvature if exact else self._expected) * reporting(run.observe(iter(path))[..., 0])
        own = self._scale * (self._unknowns.precision @ (self._scale * direction))
        sources = None
        if exact:
            own += (self._pull * self._bend + self._adjoint[0]) * direction
            sources = [(bend @ change)[..., 0] for bend, change in zip(self._curvatures, path, strict=False)]
        derivative, _ = run.adjoint(reporting.transposed(forcing), sources)
        return self._unknowns.adjoint(self.x, derivative) + own

    def hessian(self, direction: Array) -> Array:
        return self._action(direction, exact=True)

    def gauss_newton(self, direction: Array) -> Array:
        return self._action(direction, exact=False)

    def _whiten(self, changes: Array) -> Array:
        """Turn changes in the mean, by date, region and direction, into a row for each report over its sd."""
        seen = self._expected > 0
        return changes[seen] * np.sqrt(self._expected[seen])[:, None]

    @cached_property
    def jacobian(self) -> Array:
        """The Jacobian of the reports over their sd, with a row for each report and a column for each
        unknown.
        """
        run = self._run
        identity = np.eye(len(self.x))
        columns = []
        for start in range(0, len(identity), _BATCH):
            first = self._unknowns.tangent(self.x, identity[:, start : start + _BATCH])
            columns.append(self._whiten(self._cost.reporting(run.observe(run.tangents(first)))))
        return np.hstack(columns)

    def changes(self, block: Array) -> Array:
        """Return the nonlinear change in the reports that ``jacobian`` linearises.

        There is a column for each row of the block. For counts, the change is that of their logarithms.
        """
        run = integrate_rows(self._cost.stepper, self._unknowns.rows(block))
        there = self._cost.reporting(run.values[..., -1])
        here = self.mean[..., None]
        if self._cost.misfit.variance is not None:
            return self._whiten(there - here)
        return self._whiten((here + STRAY) * np.log((there + STRAY) / (here + STRAY)))

    @cached_property
    def information(self) -> Array:
        """The Gauss-Newton matrix: the reports' Fisher information and the background's precision."""
        background = self._unknowns.precision.toarray() * np.outer(self._scale, self._scale)
        return self.jacobian.T @ self.jacobian + background

    def preconditioner(self, curvature: Array | None) -> Operator:
        """Return the inverse of the Gauss-Newton matrix, with the binding set of the bounds set apart."""
        matrix = self._cost.information_near(self)
        free = ~self._unknowns.box.active(self.x, self.derivative, np.inf)
        factor = cho_factor(np.where(np.outer(free, free) | np.eye(len(free), dtype=bool), matrix, 0))
        return lambda derivative: cho_solve(factor, derivative, check_finite=False)
