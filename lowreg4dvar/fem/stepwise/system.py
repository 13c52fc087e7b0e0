"""The parabolic model and its readings, as a ``System`` for the filters and for cycled or weak 4D-VAR."""

from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...assim.stepwise.layout import Layout
from ...assim.stepwise.maps import Linearised, Map
from ...assim.stepwise.system import Observation, System
from ...inputs.errors import InputError, choose
from ...inputs.readings import Readings
from ...inputs.table import TableSource
from ...optim.space import Array
from ..evolution.discrete import DiscreteModel
from ..evolution.linearised import LinearSteps
from ..evolution.tape import Tape
from ..inversion.backgrounds import L2, Background, Matern, require_numbers
from ..inversion.problem import AssimilationProblem
from ..model import ParabolicModel
from ..saving.method_folder import save_run
from ..saving.requests import OutputRequest
from ..spatial.coefficients import Coefficient
from ..spatial.points import checked_evaluation
from .method_run import Method, MethodRun

_KEPT = 6  # vectors for each level: a result's three, and the trajectories of a line search


@dataclass(frozen=True, eq=False, repr=False)
class ParabolicSystem(System):
    """What ``parabolic_system`` returns. It knows its mesh and sensors, so it can write a result."""

    _problem: AssimilationProblem = field(kw_only=True)

    def run(
        self,
        method: Method,
        folder: str | PathLike[str],
        *,
        probes: TableSource | None = None,
        snapshots: int = 5,
        truth: Coefficient = None,
        uncertainty: bool = False,
        report: bool = True,
        overwrite: bool = False,
        progress: bool = False,
        **options: Any,
    ) -> MethodRun:
        """Run a method of ``lowreg4dvar.assim`` with its ``options``, and write the result folder.

        It is one call because a filter keeps no earlier covariance, and must know the probes beforehand.
        The other arguments are those of ``Analysis.save``; ``uncertainty`` adds ``sd`` to the probes.
        """
        request = OutputRequest(
            self._problem.model, Path(folder), probes, snapshots, truth, report, overwrite, None, uncertainty
        )
        with request.claim([], [Path(self._problem.readings.source)]) as claimed:
            run = MethodRun(self, method, options, request, progress)
            save_run(run, request, claimed)
        return run


def parabolic_system(
    model: ParabolicModel,
    readings: Readings,
    background: Background,
    *,
    model_error: Background | None = None,
    between_steps: Literal["refuse", "nearest"] = "refuse",
) -> ParabolicSystem:
    """The model as a system for the methods of ``lowreg4dvar.assim``. Its levels are the time grid's.

    A state is the values of y that this rank owns, and ``estimate.state(level)`` is a DOLFINx function.

    Args:
        model_error: ``L2(...)`` or ``Matern(...)`` with no mean: the error that each step adds, whatever
            its length. Like the background's, it is zero only where the Dirichlet value is the constant 0.
        between_steps: a filter takes readings at the levels alone, where ``assimilate`` interpolates. So
            one between two levels is an error, unless ``"nearest"`` moves it to the nearer.
    """
    between_steps = choose("between_steps", between_steps, ["refuse", "nearest"])
    model._require_known()
    discrete, control, steps = model._discrete, model._discrete.control, model.times.steps
    if control.cellwise:
        raise InputError("a filter corrects the state itself. Build the model with control = 'nodal'.")
    if not isinstance(background, L2 | Matern) or not isinstance(model_error, L2 | Matern | None):
        raise InputError(
            "background and model_error must be L2(...) or Matern(...). For another covariance, call "
            "having(...) on the system."
        )
    for given in filter(None, (background, model_error)):
        require_numbers(given)
    if model_error and not (isinstance(model_error.mean, Real) and model_error.mean == 0):
        raise InputError("model_error cannot have a mean. Put a known error into the model's source.")
    problem = AssimilationProblem(model, readings, background, None, "counting")
    dofs, layout = discrete.dofs, Layout(discrete.dofs.size, control.space)
    size = 8 * _KEPT * (steps + 1) * dofs.total / dofs.comm.size
    control.plan.require("trajectory", size, f"the states of {steps:,} steps", "take fewer")
    observations, notes = _observations(model, problem.readings, between_steps == "nearest")
    linear = None if discrete.equation.reaction else LinearSteps(discrete.stepper)
    return ParabolicSystem(
        problem.cost.mean,
        problem.covariance,
        model_error._covariance(control) if model_error else None,
        model.times.at(np.arange(steps + 1)),
        layout,
        [_step(discrete, step, linear) for step in range(steps)],
        observations,
        dofs.coordinates.T,
        lambda state: dofs.function(state, "state"),
        control.plan,
        (*problem.notes, *notes),
        _problem=problem,
    )


def _step(discrete: DiscreteModel, step: int, linear: LinearSteps | None) -> Map:
    stepper, free = discrete.stepper, discrete.control.free

    def apply(states: Array) -> Array:
        if linear:
            return stepper.advance(states, step)[0]
        return np.array([stepper.advance(state, step)[0] for state in states])

    def linearise(state: Array) -> Linearised:
        tape = Tape(stepper.advance, None)
        value, slope = tape.advance(state, step), linear or LinearSteps(stepper, tape)
        return Linearised(
            value,
            lambda block: slope.advance(free * block, step, False)[0],
            lambda block: free * slope.retreat(block, step, False)[0],
        )

    return Map(apply, linearise, linear is not None)


def _observations(
    model: ParabolicModel, readings: Readings, nearest: bool
) -> tuple[dict[int, Observation], list[str]]:
    dofs, used = model._discrete.dofs, readings.frame["used"].to_numpy()
    frame, sites, points = readings.frame[used], readings.sensor_index[used], readings.sensors.to_numpy()
    positions = model.times.position(frame["time"])
    levels = np.rint(positions).astype(int)
    between, notes = frame[positions != levels], []
    if len(between) and not nearest:
        raise InputError(
            f"{readings.source}, row {between.index[0]}: the time {between['time'].iloc[0]} is between two "
            f"steps, as are {len(between) - 1:,} more. Choose steps that meet the readings, or move each to "
            "the nearest step: between_steps='nearest'."
        )
    if len(between):
        notes.append(f"{readings.source}: {len(between):,} readings are moved to the nearest step.")
    matrix, total = checked_evaluation(dofs, points, str, False)[0], model._discrete.control.space.sum
    values, sigma = frame["value"].to_numpy(), frame["sigma"].to_numpy()
    observations = {
        int(level): Observation(
            Map.of_matrix(matrix[sites[rows]], total),
            values[rows],
            sigma[rows],
            points[sites[rows], : len(dofs.coordinates)],
        )
        for level, rows in frame.groupby(levels).indices.items()
    }
    return observations, notes
