"""The estimated state at any time and place, and its posterior variance.

A solution holds only the control vector. The *smoothed* state is the model's run from it, which has used the
readings both before and after each time. Probes, fields and forecasts are all read from that run, by giving
the problem another observation schedule.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from dolfinx import fem
from scipy import sparse

from ...assim.blocks.initial_state import KnownInitialState
from ...assim.control import INITIAL
from ...assim.gaussian import PosteriorCovariance
from ...assim.low_rank.posterior import LowRankLaplace
from ...assim.schedule import Schedule
from ...assim.solve import Solution
from ...assim.state_space.posterior import StateSpaceLaplace
from ...assim.variable_projection import ParameterModes
from ...inputs.timegrid import Moment
from ...optim.space import Array, Operator
from ..discretisation import Discretisation
from ..evolution.discrete import DiscreteModel
from ..inversion.blocks import SENSOR_ERROR
from ..inversion.covariances import diagonal_of
from ..inversion.dynamics import ParabolicDynamics
from ..linalg.matrix import offset
from .variances import exact_variances, sampled_variances

_FEW_DOFS = 1500  # up to which the smoother runs on the whole mesh, and gives a field's variance exactly


class Smoothed:
    """A solution on the parabolic model. Times are positions, and may lie after the window.

    Attributes:
        model: with any unknown parameters fixed at their estimates.
        parts: the estimate of each block, by name.
        notes: on standard deviations whose sampling error has stayed too large.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self._problem = solution.problem
        self._control = solution.result.x
        dynamics = self._problem.joint_model.dynamics
        assert isinstance(dynamics, ParabolicDynamics)
        self.model: Discretisation = dynamics.at(self._problem.joint_model.inputs(self._control))
        self.schedule: Schedule = dynamics.schedule
        self.parts: dict[str, Array] = solution.parts
        self.notes: list[str] = []
        self._discrete: DiscreteModel = dynamics.discrete

    def read(self, schedule: Schedule) -> Array:
        """Return the schedule's readings, less their noise."""
        problem, control = self._problem.observing(schedule, self._control)
        inputs = problem.joint_model.inputs(control)
        dynamics = problem.joint_model.dynamics
        assert isinstance(dynamics, ParabolicDynamics)
        return dynamics.at(inputs).discrete.read(
            inputs["initial"], schedule, dynamics.forcing(inputs)
        ) + inputs.get("readings", 0)

    def fields(self, positions: Array) -> Array:
        """Return the state at each position, as a batch."""
        problem, control = self._problem.observing(self.until(positions.max()), self._control)
        inputs = problem.joint_model.inputs(control)
        dynamics = problem.joint_model.dynamics
        assert isinstance(dynamics, ParabolicDynamics)
        return dynamics.at(inputs).discrete.fields(inputs["initial"], positions, dynamics.forcing(inputs))

    def state(self, time: Moment) -> fem.Function:
        """Return the state at one of the user's times."""
        [values] = self.fields(self.model.reaching(time).positions(time))
        return self.model.dofs.function(values, "state")

    def state_sd(self, time: Moment) -> fem.Function:
        """Return the posterior standard deviation of the state at one of the user's times."""
        [position] = self.model.reaching(time).positions(time)
        return self.model.dofs.function(self.field_sd(position, f"y at {time}"), "sd")

    def at_probes(self, probes: Schedule, uncertainty: bool) -> dict[str, Array]:
        """Return the columns that a table of probes gains."""
        return {"estimate": self.read(probes)} | ({"sd": self.sd(probes)} if uncertainty else {})

    def at_readings(self) -> dict[str, Array]:
        """Return the columns that the table of the problem's own readings gains."""
        problem = self._problem
        point = self.solution.point
        columns = {"fitted": point.linearisation.predicted}
        if SENSOR_ERROR in problem.control:
            link = problem.control[SENSOR_ERROR].link(problem.joint_model.dynamics)
            columns[SENSOR_ERROR] = link.forward(self.parts[SENSOR_ERROR])
        if problem.misfit.huber is not None:
            columns["weight"] = point.misfit_at.weights
        return columns

    @cached_property
    def spread(self) -> ParameterModes | None:
        """The variance that the unknown scalar parameters add to other estimates; None if there are none."""
        return ParameterModes(self.solution.reduced) if self.solution.reduced else None

    def sd(self, schedule: Schedule) -> Array:
        """Return the posterior standard deviation of the schedule's readings, less their noise."""
        return self._with_parameters(self.solution.laplace.variances_at(schedule), schedule)

    def fitted_sd(self) -> Array:
        """Return the posterior standard deviation of the fitted readings, less their noise.

        Without a model error or a drift, it needs independent errors and a complete posterior.
        """
        laplace = self.solution.laplace
        assert isinstance(laplace, StateSpaceLaplace | LowRankLaplace)
        return self._with_parameters(
            laplace.fitted_variances(), self.schedule.select(self._problem.misfit.used)
        )

    def _with_parameters(self, variances: Array, schedule: Schedule) -> Array:
        """Return the standard deviations, from the variances at fixed parameters."""
        if self.spread:
            problem, controls = self._problem.observing(
                schedule, np.vstack([self._control, self.spread.controls])
            )
            variances += self.spread.variances(problem.joint_model.linearise(controls[0]), controls[1:])
        return np.sqrt(variances)

    @cached_property
    def initial_sd(self) -> Array:
        """The posterior standard deviation of the initial state, at this rank's dofs."""
        if isinstance(self._problem.control[INITIAL], KnownInitialState):
            return np.zeros(self._discrete.control.dofs.size)
        posterior = self.solution.laplace.initial
        batch = self._problem.model.block
        prior = diagonal_of(self._problem.control[INITIAL].prior)
        variances = None if prior is None else exact_variances(posterior, prior, batch)
        if variances is None:
            variances = self.sampled_variances(posterior, lambda vectors: vectors, lambda duals: duals, "u")
        if self.spread:
            variances = variances + np.sum(
                self._problem.control.split(self.spread.controls)[INITIAL] ** 2, axis=0
            )
        return np.sqrt(variances)

    def field_sd(self, position: float, name: str) -> Array:
        """Return the state's posterior standard deviation at this rank's dofs.

        Args:
            position: the time, counted in steps.
            name: what a note on the sampling error calls this field.
        """
        dofs = self._discrete.dofs
        until = self.until(position)
        if self._problem.control.renews and dofs.total <= _FEW_DOFS:
            first = offset(dofs.comm, dofs.size)
            everywhere = replace(
                until.select(np.zeros(dofs.total, dtype=int)),
                evaluation=sparse.eye_array(dofs.total, dofs.size, k=-first, format="csr"),
                sites=np.arange(dofs.total),
            )
            return self.sd(everywhere)[first : first + dofs.size]
        modes = self.spread.controls if self.spread else np.empty((0, self._control.size))
        problem, controls = self._problem.observing(until, np.vstack([self._control, modes]))
        state = problem.joint_model.linearise(controls[0]).of_state(position)
        variances = self.sampled_variances(
            self.solution.laplace.observing(until).joint, state.tangent, state.adjoint, name
        )
        return np.sqrt(variances + (self.spread.variances(state, controls[1:]) if self.spread else 0.0))

    def sampler(self, seed: int) -> Callable[[int], Array]:
        """Return a function that draws a batch of so many departures of u from its estimate."""
        comm = self._discrete.dofs.comm
        draw = partial(self.solution.laplace.initial.draw, np.random.default_rng([seed, comm.rank]))
        if self.spread is None:
            return draw
        modes = self._problem.control.split(self.spread.controls)[INITIAL]
        shared = np.random.default_rng([seed, comm.size])  # the modes' amplitudes are the same on every rank
        return lambda count: draw(count) + shared.standard_normal((count, len(modes))) @ modes

    def sampled_variances(
        self, posterior: PosteriorCovariance, tangent: Operator, adjoint: Operator, name: str
    ) -> Array:
        """Return the variance of each entry of a linear map, and note a sampling error that is too large."""
        largest = max(self._discrete.control.dofs.size, self._discrete.dofs.size, self.model.times.steps + 1)
        variances, error = sampled_variances(
            posterior, tangent, adjoint, self._discrete.control.plan, largest, self._control.size
        )
        if error is not None:
            self.notes.append(f"The standard deviation of {name} has a sampling error of up to {error:.1%}.")
        return variances

    def until(self, position: float) -> Schedule:
        """Return a schedule with one empty reading at this position, which makes a model run that far."""
        times = self.model.times
        clock = times.clock(min(position, times.steps)) + max(position - times.steps, 0) * times.lengths[-1]
        nothing = sparse.csr_array((1, self._discrete.dofs.size))
        return Schedule(
            nothing,
            np.zeros(1, dtype=int),
            np.array([position], dtype=float),
            np.array([clock]),
            np.full(1, -1),
            self.schedule.ranks,
        )
