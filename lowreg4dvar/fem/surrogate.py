"""The linear, time-invariant model whose representers precondition every solve."""

from itertools import islice

import numpy as np
import pandas as pd

from ..assim import Covariance
from ..optim.lowrank import BLOCK
from ..optim.space import Array
from .backgrounds import WhiteNoise
from .discrete import DiscreteModel
from .moments import informative, term_covariances
from .propagator import pays_to_expand, propagator
from .response import Response
from .sampling import Sampling, Schedule
from .stepping import Stepper

_UNFELT = 0.02  # a term's effect on all readings together, in units of their noise
_BATCH = 16  # terms that are added into the representers at once
_MOST_TERMS = 6000  # of all sensors together, in the table of their covariances
_MOST_VALUES = 3e7  # in a block with all sensors, on one rank


class FrozenModel:
    """The model with the coefficients of mid-window, and with g′ at ``control``: an ``assim.Surrogate``.

    An expansion is cut where its terms of the typical direction ``sample`` vanish in the noise.
    """

    def __init__(
        self, model: DiscreteModel, schedule: Schedule, control: Array, sample: Array, scale: Array
    ) -> None:
        equation, times = model.equation, model.stepper.times
        self.exact = equation.autonomous and equation.reaction is None
        # The control must be the state's own free dofs for S to be self-adjoint on it.
        self._commutes = self.exact and not model.control.cellwise and equation.boundary is None
        self._scale = scale
        if self.exact:
            self._propagator = model.propagator
        else:
            middle, slope = times.origin + times.step * times.steps / 2, None
            if equation.reaction:
                state = equation.integration.values.apply(model.control.embed(control))
                slope = np.maximum(np.nan_to_num(equation.reaction(state, middle, 1), posinf=0.0), 0.0)
            stepper = Stepper(equation.frozen(middle, slope), times, model.stepper.scheme)
            self._propagator = propagator(stepper, model.may_expand and pays_to_expand(stepper))

        coefficients = self._propagator.coefficients
        if coefficients is not None:
            terms = islice(self._propagator.terms(model.control.embed(sample)), coefficients.shape[1])
            traces = schedule.ranks.sum(np.array([schedule.evaluation @ term for term in terms]))
            effects = scale[:, None] * (schedule.interpolation @ coefficients) * traces.T[schedule.sites]
            felt = np.flatnonzero(np.linalg.norm(effects, axis=0) > _UNFELT)
            coefficients = coefficients[:, : felt.max(initial=0) + 1]
        self._control, self._sampling = model.control, Sampling(schedule, coefficients)
        response = Response(model.control, self._propagator, self._sampling)
        self.tangent, self.adjoint = response.tangent, response.adjoint

        weighted = np.flatnonzero(scale)
        by_site = pd.Series(weighted).groupby(schedule.sites[weighted]).indices
        self._sites, self.records = list(by_site), [weighted[rows] for rows in by_site.values()]

    def moments(self, covariance: Covariance, threshold: float) -> tuple[list[Array], Array] | None:
        sampling, schedule, space = self._sampling, self._sampling.schedule, self._control.space
        sensors, coefficients = len(self._sites), sampling.coefficients
        affordable = (
            sensors * sampling.count <= _MOST_TERMS
            and sensors * space.max(self._control.dofs.size) <= _MOST_VALUES
        )
        if (
            coefficients is None
            or sampling.count < 3
            or not (self._commutes and isinstance(covariance, WhiteNoise) and affordable)
        ):
            return None
        masses = schedule.evaluation[self._sites].toarray()
        table = term_covariances(self._propagator, masses, sampling.count, covariance, space)
        weights = [
            self._scale[rows, None] * (schedule.interpolation[rows] @ coefficients) for rows in self.records
        ]
        return space.once(lambda: informative(weights, table, threshold))

    def representers(self, combinations: list[Array]) -> Array:
        """One adjoint sweep from each sensor's Dirac mass gives all of that sensor's rows."""
        sampling, schedule = self._sampling, self._sampling.schedule
        bounds = np.cumsum([0, *map(len, combinations)])
        rows = np.empty((bounds[-1], self._control.dofs.size))
        informative = np.flatnonzero(np.diff(bounds))
        for first in range(0, len(informative), BLOCK):
            sensors = informative[first : first + BLOCK]
            weights = [combinations[s] @ schedule.interpolation[self.records[s]] for s in sensors]
            if sampling.coefficients is not None:
                weights = [by_level @ sampling.coefficients for by_level in weights]
            masses = schedule.evaluation[[self._sites[s] for s in sensors]].toarray()
            terms = self._propagator.dual_terms(masses)
            sums = [np.zeros((len(by_term), masses.shape[1])) for by_term in weights]
            for start in range(0, sampling.count, _BATCH):
                batch = list(islice(terms, min(_BATCH, sampling.count - start)))
                for index, (total, by_term) in enumerate(zip(sums, weights, strict=True)):
                    own = np.array([term[index] for term in batch])
                    total += by_term[:, start : start + len(batch)] @ own
            for sensor, total in zip(sensors, sums, strict=True):
                rows[bounds[sensor] : bounds[sensor + 1]] = self._control.restrict(total)
        return rows
