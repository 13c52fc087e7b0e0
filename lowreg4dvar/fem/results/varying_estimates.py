"""The estimates of the parameters that are fields or histories, and their posterior standard deviations.

A *field* varies in space and a *history* in time alone. A log-normal parameter is estimated as its logarithm,
and is turned back into the user's unit here.
"""

import numpy as np
import pandas as pd
from dolfinx import fem

from ...assim.blocks.varying_parameter import VaryingParameter
from ...assim.laplace import Marginal
from ...inputs.errors import InputError, listing
from ...inputs.timegrid import Moment
from ...optim.space import Array
from ...outputs.criteria import BAND
from ..inversion.covariances import diagonal_of
from ..inversion.dynamics import port_of
from ..spatial.varying import Varying
from .smoothed import Smoothed
from .variances import exact_variances


class VaryingEstimates:
    """The fields and histories that one solution has estimated.

    Attributes:
        fields: the estimates that vary in space, by the parameter's name.
    """

    def __init__(self, smoothed: Smoothed) -> None:
        self._smoothed = smoothed
        self._control = smoothed.solution.problem.control
        estimated = {
            name: each for name, each in smoothed.model.varying.items() if port_of(name) in self._control
        }
        self.fields = {name: each for name, each in estimated.items() if each.dofs}
        self._histories = {name: each for name, each in estimated.items() if not each.dofs}

    def field(self, name: str, time: Moment | None) -> fem.Function:
        """Return the estimate of a field as a DOLFINx function, by default at the window's end."""
        varying, clock = self._find(name, time)
        return self._smoothed.model.dofs.function(varying.physical(varying.at(clock)), name)

    def field_sd(self, name: str, time: Moment | None) -> fem.Function:
        """Return a field's posterior standard deviation, by default at the window's end.

        For a log-normal field it is the estimate times the standard deviation of its logarithm.
        """
        varying, clock = self._find(name, time)
        block = self._block(name)
        weights = varying.at(clock, np.eye(block.knots))
        marginal = Marginal(self._smoothed.solution.laplace.joint, self._control, block.name)
        prior = None if self._control.renews else diagonal_of(block.prior)
        batch = self._smoothed.solution.problem.model.block
        variances = None if prior is None else exact_variances(marginal, prior, batch)
        if variances is None:
            variances = self._smoothed.sampled_variances(
                marginal,
                lambda values: weights @ block.by_knot(values),
                lambda duals: block.stored(weights[:, None] * duals[:, None]),
                name,
            )
        if self._smoothed.spread:
            variances = variances + np.sum((weights @ self._spread(block)) ** 2, axis=0)
        slope = np.exp(varying.at(clock)) if varying.sign else 1.0
        return self._smoothed.model.dofs.function(slope * np.sqrt(variances), f"{name}_sd")

    def histories(self, uncertainty: bool) -> pd.DataFrame:
        """Return a row for each history and time level."""
        times = self._smoothed.model.times
        tables = []
        for name, varying in self._histories.items():
            values = varying.values[:, 0]
            table = pd.DataFrame({"parameter": name, "time": times.at(np.arange(times.steps + 1))})
            table["estimate"] = varying.physical(values)
            if uncertainty:
                block = self._block(name)
                sd = np.sqrt(self._history_variances(block))
                ends = varying.physical(
                    np.clip([values - BAND * sd, values + BAND * sd], block.lower, block.upper)
                )
                table["sd"] = sd * (np.exp(values) if varying.sign else 1.0)
                table["lower"], table["upper"] = np.sort(ends, axis=0)
            tables.append(table)
        empty = pd.DataFrame(columns=["parameter", "time", "estimate"])
        return pd.concat(tables, ignore_index=True) if tables else empty

    def _history_variances(self, block: VaryingParameter) -> Array:
        smoothed = self._smoothed
        laplace = smoothed.solution.laplace
        variances = laplace.history_variances(block.name, smoothed.until(smoothed.model.times.steps))
        if variances is None:
            marginal = Marginal(laplace.joint, self._control, block.name)
            own = smoothed.sampled_variances(marginal, lambda values: values, lambda duals: duals, block.name)
            variances = self._control.space.sum(block.by_knot(own).sum(axis=-1))
        if smoothed.spread:
            variances = variances + self._control.space.sum(np.sum(self._spread(block) ** 2, axis=(0, 2)))
        return variances

    def _spread(self, block: VaryingParameter) -> Array:
        """Return the block's change in each mode of the parameters that are numbers."""
        assert self._smoothed.spread is not None
        return block.by_knot(self._control.split(self._smoothed.spread.controls)[block.name])

    def _block(self, name: str) -> VaryingParameter:
        block = self._control[port_of(name)]
        assert isinstance(block, VaryingParameter)
        return block

    def _find(self, name: str, time: Moment | None) -> tuple[Varying, float]:
        """Return a field's estimate, and a time on the model's clock, by default the window's end."""
        if name not in self.fields:
            raise InputError(f"no field '{name}' was estimated. The fields are: {listing(self.fields)}.")
        model = self._smoothed.model
        position = model.times.steps if time is None else model.positions(time)[0]
        return self.fields[name], float(model.times.clock(position))
