"""The result of an assimilation."""

import time
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from numpy.typing import ArrayLike

from ...assim.cost import CostAt
from ...assim.profile import ProfileAt
from ...inputs.readings import Readings
from ...inputs.table import TableSource
from ...inputs.timegrid import Moment
from ...optim import Result
from ...optim.curvature import Curvature
from ...outputs.report import rms_by_sensor
from ..inversion.assumptions import problem_departures
from ..inversion.problem import AssimilationProblem
from ..saving.analysis_folder import analysis_tables, save_analysis
from ..saving.requests import OutputRequest
from ..spatial.coefficients import Coefficient
from .doubts import inconsistency, instability
from .forecast import forecast_bands, predict_readings
from .optimality import first_order, second_order
from .posterior import Posterior
from .summary import summary_text

_CHOSEN = {"sigma": "background sigma", "length": "length", "noise": "the readings' sigmas times"}


class Analysis:
    """The estimated initial state, and how it was reached. Under MPI, call its methods on every rank.

    Attributes:
        initial_state: u.
        background_state: u_b.
        adjoint: p(0).
        model: with any unknown parameters fixed at their estimates.
        parameters: for each unknown parameter and offset, its ``prior`` mean, its ``estimate`` and ``sd``,
            a 95% band from ``lower`` to ``upper``, and the share of its variance that is ``informed``.
        cost: J, the sum of ``misfit`` and ``background``, which holds the parameters' term too.
        multiplier: λ; 0 without a constraint.
        constraint_value: ``∫ |u|^β``; None without a constraint.
        at_bounds: the share of u's values that are at a pointwise bound; None without ``Bounds``.
        fit: each reading, with its ``fitted`` value and its ``residual``, reading minus fit; and with
            ``huber``, the ``weight`` that it kept.
        optimality: the residuals of the optimality system.
        assumptions: those of the thesis that the case leaves.
        warnings: reasons to doubt the analysis.
        notes: what was left out or settled in the input.
        route: how the model was taken through time, and why.
        chosen: the values of what was given as ``"auto"``: ``sigma``, ``length``, and the factor ``noise``.
        resources: the memory's budget, its planned use, and the solvers that were chosen.
        result: the optimiser's, with the history and a state to resume from.
        converged: whether the solver met its tolerance. If not, ``warnings`` says why.
        iterations: the solver's steps.
        stationarity: the solver's measure at u, which is zero at a minimiser.
        seconds: the wall time that the assimilation took.
    """

    def __init__(
        self,
        problem: AssimilationProblem,
        result: Result,
        began: float,
        chosen: dict[str, float],
        joint: ProfileAt | None,
    ) -> None:
        self._problem, self.model, self.result = problem, problem.model, result
        discrete, cost, ball = problem.model._discrete, result.evaluation, problem.ball
        assert isinstance(cost, CostAt)
        self._cost, self._joint = cost, joint
        dofs, space = discrete.control.dofs, discrete.control.space
        self.initial_state = dofs.function(result.x, "initial_state")
        self.background_state = dofs.function(problem.cost.mean, "background")
        self.adjoint = dofs.function(space.riesz(cost.misfit_derivative), "adjoint")

        self.converged, self.iterations = result.converged, result.iterations
        self.cost, self.misfit, self.background = result.value, cost.misfit, cost.background
        standard, covariance = (joint.standard, joint.covariance) if joint else (np.zeros(0), np.eye(0))
        self.background += float(standard @ standard) / 2
        self.parameters: pd.DataFrame = problem.unknowns.table(standard, covariance)
        self.multiplier, self.stationarity = result.multiplier, result.stationarity
        self.constraint_value = ball.integral(result.x, space) if ball else None
        self.at_bounds = None
        if box := problem.box:
            held = discrete.control.free & ((result.x <= box.lower) | (result.x >= box.upper))
            self.at_bounds = float(space.sum(held.sum()) / space.sum(discrete.control.free.sum()))
        fitted = problem.fitted(cost.linearisation.predicted)
        self.fit: pd.DataFrame = problem.readings.to_frame().assign(fitted=fitted)
        self.fit["residual"] = self.fit["value"] - fitted
        if problem.cost.huber is not None:
            self.fit["weight"] = cost.weights
            problem.notes.append(
                f"Huber's misfit cuts the weight of {np.sum(cost.weights < 0.5):,} readings by over half."
            )

        self.optimality = first_order(problem, result.x, cost, result.multiplier)
        self.assumptions = self.model._departures + problem_departures(
            discrete.equation, problem.background, problem.measure, ball.exponent if ball else None
        )
        self.warnings = ([] if result.converged else [result.message]) + problem.doubts + problem.warnings
        self.warnings += joint.warnings() if joint else []
        self.warnings += instability(self) or inconsistency(self)
        self.notes, self.route, self.chosen = problem.notes, discrete.route, chosen
        if chosen:
            values = ", ".join(f"{_CHOSEN[name]} {value:g}" for name, value in chosen.items())
            self.notes.append(f"Chosen by marginal likelihood: {values}.")
        self.resources = discrete.equation.plan.summary()
        self.seconds = time.perf_counter() - began

    @cached_property
    def posterior(self) -> Posterior:
        """Standard deviations, samples, and checks of the weights and the sensors."""
        problem, cost = self._problem, self._cost
        if problem.cost.huber is not None:
            problem = problem.reweighted(cost.weights)
            cost = problem.cost(self.result.x)
        return Posterior(problem, self.result.x, cost, bool(self.multiplier or self.at_bounds), self._joint)

    @cached_property
    def curvature(self) -> Curvature:
        """The second-order condition. It takes some tens of Hessian actions."""
        return second_order(self._problem, self.result.x, self._cost, self.multiplier)

    def state(self, time: Moment) -> fem.Function:
        """y at one time. After the window, it is a forecast."""
        return self.model._reaching(time).state(self.initial_state, time)

    def simulate(self, points: ArrayLike, times: Any) -> np.ndarray:
        """y as ``values[time, point]``."""
        return self.model._reaching(times).simulate(self.initial_state, points, times)

    def forecast(self, until: Moment, count: int = 10) -> pd.DataFrame:
        """What each sensor will read, less its noise, at so many times from the window's end to ``until``.

        Each ``estimate`` has its ``sd``, and a 95% band from ``lower`` to ``upper``.
        """
        return forecast_bands(self, until, count)

    def predict(self, readings: Readings) -> pd.DataFrame:
        """The like of ``fit`` for other readings, such as later ones that are to check a forecast."""
        return predict_readings(self, readings)

    def error(self, truth: Coefficient) -> float:
        """The L² distance from u to the projection of a known initial state, relative to its norm."""
        control = self.model._discrete.control
        true = control.project(truth)
        return control.space.norm(self.result.x - true) / (control.space.norm(true) or 1.0)

    def rms(self) -> pd.DataFrame:
        """For each sensor: its readings, whether they were used, and the residuals' mean and RMS."""
        return rms_by_sensor(self.fit)

    def summary(self) -> str:
        """A few lines on the solve, the fit and the parameters, with all notes and warnings."""
        return summary_text(self)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        probes: TableSource | None = None,
        snapshots: int = 5,
        truth: Coefficient = None,
        uncertainty: bool = False,
        forecast: Moment | None = None,
        later: Readings | None = None,
        report: bool = True,
        overwrite: bool = False,
    ) -> None:
        """Write the result folder.

        Args:
            probes: a table of x, y, z and time, at which the state is wanted.
            snapshots: how many states to write for ParaView, evenly spread over the window.
            truth: the true initial state of a twin experiment, to compare with.
            uncertainty: add standard deviations, and scores that check the sensors.
            forecast: add a forecast to this time, with bands. The probes may then reach as far.
            later: readings to set beside it.
            overwrite: replace a result that is already in the folder.
        """
        request = OutputRequest(
            self.model,
            Path(folder),
            probes,
            snapshots,
            truth,
            report,
            overwrite,
            None,
            uncertainty,
            forecast,
            later,
        )
        tables = analysis_tables(request, parameters=len(self.parameters) > 0)
        with request.claim(tables, [Path(self._problem.readings.source)]) as claimed:
            save_analysis(self, request, claimed)
