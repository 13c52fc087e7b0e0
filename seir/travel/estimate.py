"""A fitted network, with its Laplace posterior."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import listing
from lowreg4dvar.optim.space import Array
from lowreg4dvar.outputs.criteria import BAND

from .cost import NetworkCost, NetworkCostAt
from .network import Network
from .simulation import Run, integrate_rows


@dataclass(frozen=True)
class NetworkFit:
    """The result of ``travel.fit``: a network's parameters and initial infections, with their uncertainty.

    Attributes:
        counts: the reports, for every date and region; NaN is missing.
        lag: the shares that are reported after 0, 1, 2… days.
        dispersion: of the negative binomial errors; None where variances were given.
        iterations: Newton's, in all.
        message: whether it converged, and if not, what to do.
    """

    network: Network
    counts: pd.DataFrame = field(repr=False)
    lag: Array = field(repr=False)
    dispersion: float | None
    converged: bool
    iterations: int
    message: str
    _cost: NetworkCost = field(repr=False)
    _point: NetworkCostAt = field(repr=False)

    @property
    def cost(self) -> float:
        """The negative log posterior, but for a constant that depends on the dispersion."""
        return self._point.value

    @property
    def misfit(self) -> float:
        """The reports' part of the cost, which is half their deviance."""
        return self._point.misfit

    @property
    def fitted(self) -> pd.DataFrame:
        """The expected reports, by date of report and region."""
        return pd.DataFrame(self._point.mean, self.counts.index, self.counts.columns)

    @cached_property
    def run(self) -> Run:
        """The compartments at the estimate, by the model's dates."""
        return integrate_rows(self._cost.stepper, self._cost.unknowns.rows(self._point.x[None]))

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks to read before trusting the estimates, such as a parameter that ended on a bound."""
        notes = [*self.network.mobility.notes, *self._cost.reporting.notes, *self.run.notes]
        if not self.converged:
            notes.append(self.message)
        pressed = self.parameters.query("at_bound").index.unique("name")
        if len(pressed):
            notes.append(f"On a bound, which then decides the estimate: {listing(pressed)}.")
        reported = np.nansum(self.counts)
        fitted = np.nansum(self.fitted[self.counts.notna()])
        if abs(fitted - reported) > min(fitted, reported) + 10:
            notes.append(
                f"The fit expects {fitted:,.0f} in all where {reported:,.0f} were reported. The model does "
                "not describe these reports: try regional parameters, or infected in more regions."
            )
        return tuple(notes)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The Laplace covariance of the unknowns' logarithms, regardless of the bounds.

        It is the inverse of the Gauss-Newton matrix.
        """
        index = self._cost.unknowns.index
        inverse = np.linalg.inv(self._point.information)
        return pd.DataFrame((inverse + inverse.T) / 2, index, index)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each unknown's ``estimate``, Laplace ``sd`` and 95% band, by name and region (``"all"`` if shared).

        ``learned`` is the share of the background's variance that the reports removed. Near 0 the
        estimate rests on the background; ``at_bound``, on its bound, and the ``sd`` is only a guide.
        """
        unknowns = self._cost.unknowns
        x = self._point.x
        spread = np.sqrt(np.diagonal(self.covariance))
        box = unknowns.box
        columns = {
            "estimate": np.exp(x),
            "sd": np.exp(x) * spread,
            "lower": np.exp(box.project(x - BAND * spread)),
            "upper": np.exp(box.project(x + BAND * spread)),
            "background": unknowns.background,
            "learned": 1 - (spread * unknowns.departure(x)[1]) ** 2,
            "at_bound": (x <= box.lower) | (x >= box.upper),
        }
        return pd.DataFrame(columns, unknowns.index)

    @cached_property
    def reproduction(self) -> pd.DataFrame:
        """Each region's reproduction number Rₑ without travel or depletion, as ``estimate`` and ``sd``."""
        stepper = self._cost.stepper
        unknowns = self._cost.unknowns
        x = self._point.x

        def number(rows: Array) -> Array:
            states = rows[:, : stepper.size]
            parameters = rows[:, stepper.size + 1 : -1]
            return stepper.engine.reproduction(states, parameters, depleted=False)

        first = unknowns.rows(x)
        step = 1e-5
        shifts = step * np.eye(first.shape[1])
        slopes = np.column_stack([number(first * (1 + s)) - number(first * (1 - s)) for s in shifts])
        slopes = np.divide(slopes, 2 * step * first, out=np.zeros_like(first), where=first > 0)
        changes = np.einsum("rw,rwk->rk", slopes, unknowns.tangent(x, np.linalg.cholesky(self.covariance)))
        columns = {"estimate": number(first), "sd": np.linalg.norm(changes, axis=1)}
        return pd.DataFrame(columns, self.network.regions)
