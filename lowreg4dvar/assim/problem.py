"""A problem of data assimilation: the unknowns, the model that they drive, and the readings.

A ``Problem`` is an immutable value. Other hyperparameters, fixed parameters, probes and forecasts are each
another problem that is made from it, so that one ``solve`` and one posterior serve them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..optim.space import Array
from .blocks.parameters import PARAMETERS, Parameters
from .control import Control
from .cost import FourDVar
from .dynamics import Dynamics
from .joint import JointModel
from .misfit import Misfit
from .model import ObservedModel
from .schedule import Schedule
from .unknowns import Unknowns

NOISE = "noise"  # the hyperparameter that multiplies all the readings' sigmas


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``misfit(model(m)) + ½ Σ ‖m_b − mean_b‖²_{B_b⁻¹}`` over the blocks b of the control.

    It never changes. Its methods return other problems.

    Attributes:
        for_posterior: a posterior will be asked for, so the solve keeps what that needs.
    """

    control: Control
    model: ObservedModel
    misfit: Misfit
    for_posterior: bool = False

    @classmethod
    def of(cls, control: Control, dynamics: Dynamics, misfit: Misfit, for_posterior: bool = False) -> Self:
        """Return the problem in which the blocks drive a model that steps through time."""
        return cls(control, JointModel(control, dynamics), misfit, for_posterior)

    @cached_property
    def cost(self) -> FourDVar:
        """J as an objective for ``minimise``. It keeps the low-rank factor, once that has been built."""
        control = self.control
        cost = FourDVar.of(self.model, self.misfit, control.mean, control.prior, control.space)
        cost.preconditioner.for_posterior = self.for_posterior
        cost.preconditioner.constrained = bool(self.control.ball or self.control.bounds)
        cost.preconditioner.rough = control.renews  # every reading then has a weak mode of its own
        return cost

    @property
    def quadratic(self) -> bool:
        """Whether J is quadratic, as for a linear model under least squares."""
        return self.model.linear and self.misfit.huber is None

    @property
    def joint_model(self) -> JointModel:
        """The model, for a problem that was made by ``of``."""
        assert isinstance(self.model, JointModel)
        return self.model

    @property
    def unknowns(self) -> Unknowns:
        """The model's unknown parameters; perhaps none."""
        return self._parameters.unknowns if self._parameters else Unknowns({})

    @property
    def centre(self) -> Array:
        """The mean of those parameters' prior, in their standard coordinates."""
        return self._parameters.centre if self._parameters else np.zeros(0)

    @property
    def _parameters(self) -> Parameters | None:
        return next((block for block in self.control if isinstance(block, Parameters)), None)

    def having(self, hyperparameters: Mapping[str, float]) -> Self:
        """Return the problem with other hyperparameters. ``noise`` multiplies the present sigmas."""
        misfit = self.misfit.scaled(hyperparameters.get(NOISE, 1.0))
        return replace(self, control=self.control.having(hyperparameters), misfit=misfit)

    def fixing(self, parameters: Array) -> Self:
        """Return the problem that is left when the model's unknown parameters take these values."""
        if PARAMETERS not in self.control:
            return self
        return self.of(
            self.control.without(PARAMETERS), self.joint_model.dynamics.having(parameters), self.misfit
        )

    def observing(self, schedule: Schedule, controls: Array) -> tuple[Self, Array]:
        """Return the problem whose model gives the readings of another schedule, none of which is fitted.

        If that reaches beyond the window, blocks gain the later steps. So this also returns the given
        control, or each of a batch, with what it leads those blocks to expect there.
        """
        nothing = np.zeros(len(schedule))
        return self._reading(schedule, Misfit(nothing, nothing), controls)

    def also_observing(self, schedule: Schedule, precision: Array, controls: Array) -> tuple[Self, Array]:
        """Return the same as ``observing``, for the problem's own readings followed by the schedule's.

        The new readings have this precision, or 0 if they are not fitted. Their values are of no account.
        """
        misfit = self.misfit.followed_by(schedule.sensors, schedule.times, precision)
        return self._reading(self.joint_model.dynamics.schedule.followed_by(schedule), misfit, controls)

    def _reading(self, schedule: Schedule, misfit: Misfit, controls: Array) -> tuple[Self, Array]:
        dynamics = self.joint_model.dynamics.observing(schedule)
        parts = self.control.split(controls)
        continued = [block.continued(parts[block.name], dynamics) for block in self.control]
        if all(new is old for (new, _), old in zip(continued, self.control, strict=True)):
            return self.of(self.control, dynamics, misfit), controls
        control = replace(self.control, blocks=tuple(block for block, _ in continued))
        return self.of(control, dynamics, misfit), control.join({new.name: part for new, part in continued})
