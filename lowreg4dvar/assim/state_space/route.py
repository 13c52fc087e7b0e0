"""The state-space route, as ``solve``, ``tune`` and ``laplace`` use it.

A *route* is one way to do a problem's linear algebra. This module only connects the interface
``assim.routes.Route`` to the rest of this folder.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...inputs.errors import InputError
from ...optim import Newton, Result, State
from ...optim.space import Array
from ..control import INITIAL, Control
from ..cost import CostAt
from ..laplace import TOO_MANY_MODES, Innovations
from ..problem import Problem
from ..schur_complement import SchurComplement
from .gains import Settling
from .incremental import Incremental
from .observation_space import ObservationSpace
from .posterior import TOLERANCE, StateSpaceLaplace, observation_space

_RESPONSE_ERROR = 1e-3  # in the control's posterior standard deviations
_SETTLED = 1e-4  # a change of the gains that moves no hyperparameter by a tenth of its standard error
_LIKELIHOOD_ERROR = 0.05  # in the worst of all directions; the likelihood sums them, and most are far better


class StateSpaceRoute:
    """The route for a problem with model error or drift. ``assim.routes.Route`` describes each method."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def first_guess(self) -> Array:
        return self.problem.control.mean

    def minimise(self, start: State, solver: Newton, callback: Callable[[State], None] | None) -> Result:
        return Incremental(self.problem, solver).minimise(start, callback)

    def schur_complement(self, result: Result, sensitivities: Array, constrained: bool) -> SchurComplement:
        """The responses leave the constraints out, and the secants of the outer search make up for that."""
        point = result.evaluation
        assert isinstance(point, CostAt)
        control = self.problem.control
        readings = observation_space(replace(self.problem, misfit=point.misfit_at.reweighted), point)
        sources = readings.solve(sensitivities, _RESPONSE_ERROR)
        responses = -readings.increment(sources)
        # What the inner solve has left of its derivative would otherwise spoil that in the parameters.
        leftover = point.derivative.copy()
        if control.bounds or result.multiplier > 0:
            control.split(leftover)[INITIAL][:] = 0
        correction = control.space.pair(leftover, responses)
        direct, hessian = control.space.once(
            lambda: (sensitivities @ point.sources, sensitivities @ sources.T)
        )
        return SchurComplement(responses, direct + correction, (hessian + hessian.T) / 2, readings.converged)

    def laplace(self, point: CostAt) -> StateSpaceLaplace:
        return StateSpaceLaplace(self.problem, point)

    def informed(self, point: CostAt) -> float | None:
        return StateSpaceLaplace(
            replace(self.problem, misfit=point.misfit_at.reweighted), point
        ).degrees_of_freedom()

    def direct_variances(self, point: CostAt, name: str, functionals: Array) -> Array:
        """The reduced model holds such a block exactly, so its filter gives them with no sweep."""
        readings = observation_space(self.problem, point)
        block = self.problem.control[name]
        space = self.problem.control.space
        covariance_rows = block.prior.apply(functionals)
        seen = block.link(self.problem.joint_model.dynamics).forward(covariance_rows)
        if readings.make_accurate(TOLERANCE):
            sources = space.once(lambda: readings.smoother.solve(seen))
        else:
            sources = readings.solve(seen, _RESPONSE_ERROR)
        prior = space.sum(np.einsum("kn,kn->k", functionals, covariance_rows))
        return np.maximum(prior - np.einsum("kr,kr->k", seen, sources), 0.0)

    def evidence(self, point: CostAt, names: list[str]) -> "_FilterEvidence":
        return _FilterEvidence(observation_space(self.problem, point), point.innovation)

    def inherit(self, other: Problem) -> None:
        """Problems with one model share its reduction anyway."""


class _FilterEvidence:
    """The marginal likelihood, from the innovations of the reduced model's filter."""

    radius = 1e3  # wide, since ``holds_for`` tests the reduced model at the search's end

    def __init__(self, readings: ObservationSpace, innovation: Array) -> None:
        self._readings = readings
        self._innovation = innovation
        if not readings.reduction.follow(readings.linearisation.trajectory):
            raise InputError(TOO_MANY_MODES)

    def innovations(self, control: Control, noise: float, like: Innovations | None = None) -> Innovations:
        used = self._readings.misfit.used
        reduced = self._readings.reduction.model(control, self._readings.misfit, noise)

        def compute() -> Innovations:
            settling = like.choices if like else Settling(_SETTLED)
            smoother = reduced.smoother(settling)
            return Innovations(smoother.whiten(self._innovation)[used], smoother.log_sd()[used], settling)

        return control.space.once(compute)

    def holds_for(self, control: Control, noise: float) -> bool:
        readings = self._readings
        misfit = readings.misfit.scaled(noise)
        there = ObservationSpace(control, readings.linearisation, misfit, readings.reduction)
        before = readings.reduction.projection
        if not there.make_accurate(_LIKELIHOOD_ERROR):
            raise InputError(TOO_MANY_MODES)
        return readings.reduction.projection is before
