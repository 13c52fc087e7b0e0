"""The parabolic model and its readings, as a ``System`` for the filters, 3D-VAR and cycled 4D-VAR.

A sequential method needs the model one step at a time, and the readings grouped by time level. The system
also keeps the whole inverse problem, from which ``four_d_var`` cuts its windows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ...assim.blocks.model_error import MODEL_ERROR, ModelErrors, StepErrors
from ...assim.control import INITIAL, Control
from ...assim.covariance import Covariance, Scaled
from ...assim.problem import Problem
from ...assim.stepwise.layout import Layout
from ...assim.stepwise.maps import Linearised, Map
from ...assim.stepwise.system import Observation, System
from ...assim.tune import Tuning, tune
from ...inputs.errors import InputError, choose
from ...inputs.readings import Readings
from ...inputs.table import TableSource
from ...inputs.timegrid import Moment
from ...optim import State
from ...optim.space import Array
from ..evolution.discrete import DiscreteModel
from ..evolution.linearised import LinearSteps
from ..evolution.tape import Tape
from ..inversion.covariances import GivenCovariance
from ..inversion.priors import Background, ModelError
from ..inversion.problem import ErrorModel, Inversion, explaining_breakdowns, formulate
from ..model import ParabolicModel
from ..saving.requests import OutputRequest
from ..spatial.coefficients import Coefficient
from .method_run import MethodRun
from .methods import Method

_KEPT = 6  # vectors for each level: a result's three, and the trajectories of a line search


@dataclass(frozen=True, eq=False, repr=False)
class ParabolicSystem(System):
    """The parabolic model as a ``System``. It knows its mesh and sensors, so it can write a result.

    Attributes:
        model: the ``ParabolicModel`` that it was made from.
        inversion: the problem as it was stated, for the package's own use.
        tuning: the problem with its hyperparameters chosen, also for the package's own use.
    """

    model: ParabolicModel = field(kw_only=True)
    inversion: Inversion = field(kw_only=True)
    tuning: Tuning = field(kw_only=True)

    def run(
        self,
        method: Method,
        folder: str | PathLike[str],
        *,
        probes: TableSource | None = None,
        snapshots: int = 5,
        truth: Coefficient = None,
        uncertainty: bool = False,
        forecast: Moment | None = None,
        later: Readings | None = None,
        report: bool = True,
        units: Mapping[str, str] | None = None,
        overwrite: bool = False,
        progress: bool = False,
        **options: Any,
    ) -> MethodRun:
        """Run a method of ``lowreg4dvar.assim`` with its ``options``, and write the result folder.

        It is one call because these methods keep no earlier covariance, and must know the probes beforehand.
        The other arguments are those of ``Analysis.save``.

        Args:
            method: ``kalman_filter``, ``ensemble_filter``, ``three_d_var`` or ``four_d_var``.
            progress: show the levels as they are done, on rank 0.
            options: the method's own arguments, such as ``members=30``.

        Returns:
            The result, with the method's ``estimate`` and the tables ``fit`` and ``probes``.
        """
        request = OutputRequest(
            self.inversion.model,
            Path(folder),
            probes=probes,
            snapshots=snapshots,
            truth=truth,
            report=report,
            overwrite=overwrite,
            uncertainty=uncertainty,
            forecast=forecast,
            later=later,
            units=units,
        )
        tables = request.tables(parameters=self.inversion.estimates_numbers, scores=False)
        with request.claim(tables, [Path(self.inversion.readings.source)]) as claimed:
            run = MethodRun(self, method, options, request, progress)
            run.write(request, claimed)
        return run

    def having(self, **changes: Any) -> Self:
        """Return the system with another ``mean``, ``covariance`` or ``model_error``."""
        other = super().having(**changes)
        problem = self.tuning.problem
        space = self.inversion.model.control
        initial = replace(problem.control[INITIAL], mean=other.mean)
        if "covariance" in changes:
            initial = replace(initial, prior=Scaled(GivenCovariance(space, other.covariance), 1.0))
        control = problem.control.replacing(initial)
        if "model_error" in changes:
            control = self._with_model_error(control, other.model_error)
        problem = Problem.of(control, problem.joint_model.dynamics, problem.misfit)
        return replace(other, tuning=replace(self.tuning, problem=problem))

    def _with_model_error(self, control: Control, covariance: Covariance | None) -> Control:
        first, *others = control.without(MODEL_ERROR)
        if covariance is not None:
            model = self.inversion.model
            shape = GivenCovariance(model.control.of_states, covariance)
            errors = StepErrors(shape, model.times.lengths, 1.0, per_step=True)
            others.insert(0, ModelErrors.of(errors, model.dofs.size))
        return replace(control, blocks=(first, *others))

    def _as_problem(self) -> Problem:
        return self.tuning.problem

    def _error_scale(self, step: int) -> float:
        errors = _step_errors(self.tuning.problem)
        return float(errors.scales[step] / errors.scales[-1]) if errors else 1.0

    def _require_plain(self, method: str) -> None:
        inversion = self.inversion
        for feature in inversion.errors.for_windows(inversion.model):
            raise InputError(f"{method} cannot honour {feature}. Leave that out, or use 4D-VAR.")
        problem = self.tuning.problem
        positions = problem.joint_model.dynamics.schedule.positions
        between = inversion.readings.frame[problem.misfit.used & (positions != np.rint(positions))]
        if len(between):
            raise InputError(
                f"{inversion.readings.source}, row {between.index[0]}: the time {between['time'].iloc[0]} is "
                f"between two steps, as are {len(between) - 1:,} more. Choose steps that meet the readings, "
                "or move each to the nearest step: between_steps='nearest'."
            )


def parabolic_system(
    model: ParabolicModel,
    readings: Readings,
    background: Background | Covariance,
    *,
    model_error: ModelError | Background | None = None,
    between_steps: Literal["refuse", "nearest"] = "refuse",
    resume: State | None = None,
    **errors: Any,
) -> ParabolicSystem:
    """Return the model as a system for the methods of ``lowreg4dvar.assim``. Its levels are the time grid's.

    A state is the values of y that this rank owns, and ``estimate.state(level)`` is a DOLFINx function. What
    is given as ``"auto"`` is chosen here, from all readings at once.

    Args:
        model: the equation, its mesh and its time window.
        readings: the observations.
        background: the prior of the initial state, such as ``Matern(...)``.
        model_error: as for ``assimilate``. Like the background's error, it is zero only where the Dirichlet
            value is the constant 0.
        between_steps: the filters and 3D-VAR take readings at the levels alone, where 4D-VAR interpolates. So
            they refuse one between two levels, unless ``"nearest"`` moves it to the nearer.
        resume: a solver's state, whose choice of what is ``"auto"`` is taken over.
        errors: ``noise`` as for ``assimilate``; and for ``four_d_var`` also its ``sensor_error``,
            ``offsets``, ``correlation_time``, ``huber``, ``measure`` and ``constraint``.

    Examples:
        >>> import lowreg4dvar as lr
        >>> from lowreg4dvar.assim import kalman_filter
        >>> rod = lr.grid_mesh([0, 1], [20])
        >>> model = lr.ParabolicModel(rod, diffusivity=0.05, times=lr.TimeGrid(1.0, 10))
        >>> readings = lr.synthetic_readings(model, "sin(pi*x)", [0.2, 0.5, 0.8], [0.2, 0.6], sigma=0.01)
        >>> system = lr.parabolic_system(model, readings, lr.Matern(sigma=1.0, length=0.5))
        >>> len(kalman_filter(system).means)
        11
    """
    between_steps = choose("between_steps", between_steps, ["refuse", "nearest"])
    discretisation = model.discretisation
    dofs = discretisation.dofs
    steps = model.times.steps
    if discretisation.control.cellwise:
        raise InputError("these methods correct the state itself. Build the model with control = 'nodal'.")
    stated = ErrorModel.of(background, model_error, **errors)
    inversion = formulate(discretisation, readings, stated, at_levels=between_steps == "nearest")
    size = 8 * _KEPT * (steps + 1) * dofs.total / dofs.comm.size
    discretisation.plan.require("trajectory", size, f"the states of {steps:,} steps", "take fewer")
    with explaining_breakdowns():
        tuning = tune(inversion.problem, inversion.ranges, resume)
    initial = tuning.problem.control[INITIAL]
    step_errors = _step_errors(tuning.problem)
    discrete = discretisation.discrete
    linear = None if discrete.equation.reaction else LinearSteps(discrete.stepper)
    return ParabolicSystem(
        initial.mean,
        initial.prior,
        Scaled(step_errors.shape, step_errors.scales[-1]) if step_errors else None,
        model.times.at(np.arange(steps + 1)),
        Layout(dofs.size, discretisation.control.space),
        [_step(discrete, step, linear) for step in range(steps)],
        _observations(tuning.problem, inversion.readings.sites.points[:, : len(dofs.coordinates)]),
        dofs.coordinates.T,
        lambda state: dofs.function(state, "state"),
        discretisation.plan,
        inversion.notes,
        model=model,
        inversion=inversion,
        tuning=tuning,
    )


def _step_errors(problem: Problem) -> StepErrors | None:
    return next((block.prior for block in problem.control if isinstance(block, ModelErrors)), None)


def _step(discrete: DiscreteModel, step: int, linear: LinearSteps | None) -> Map:
    stepper = discrete.stepper
    free = discrete.control.free

    def apply(states: Array) -> Array:
        if linear:
            return stepper.advance(states, step)[0]
        return np.array([stepper.advance(state, step)[0] for state in states])

    def linearise(state: Array) -> Linearised:
        tape = Tape(stepper.advance, None)
        value = tape.advance(state, step)
        slope = linear or LinearSteps(stepper, tape)
        return Linearised(
            value,
            lambda block: slope.tangent_step(free * block, step, False)[0],
            lambda block: free * slope.adjoint_step(block, step, False)[0],
        )

    return Map(apply, linearise, linear is not None)


def _observations(problem: Problem, points: Array) -> dict[int, Observation]:
    """Group the fitted readings by their nearest level."""
    schedule = problem.joint_model.dynamics.schedule
    misfit = problem.misfit
    used = np.flatnonzero(misfit.used)
    used = used[np.argsort(np.rint(schedule.positions[used]), kind="stable")]
    levels, firsts = np.unique(np.rint(schedule.positions[used]), return_index=True)
    return {
        int(level): Observation(
            Map.of_matrix(schedule.evaluation[schedule.sites[rows]], schedule.ranks.sum),
            misfit.values[rows],
            np.sqrt(misfit.variance[rows]),
            points[schedule.sites[rows]],
        )
        for level, rows in zip(levels, np.split(used, firsts[1:]), strict=True)
    }
