"""The result of ``assimilate``.

In data assimilation the *analysis* is the estimate that combines the background with the readings: the
maximum of the posterior. ``Analysis`` holds it with its diagnostics, computes the posterior on demand, and
writes the result folder.
"""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from numpy.typing import ArrayLike

from ...assim.control import INITIAL
from ...assim.schedule import Schedule
from ...assim.solve import Solution
from ...assim.tune import Tuning
from ...inputs.readings import Readings
from ...inputs.table import TableSource
from ...inputs.timegrid import Moment
from ...optim.curvature import Curvature
from ...optim.space import Array
from ...outputs import folder as files
from ..inversion.priors import KnownState, Matern
from ..inversion.problem import Inversion
from ..model import ParabolicModel
from ..saving.contents import ResultContents
from ..saving.requests import OutputRequest
from ..spatial.assumptions import problem_departures
from ..spatial.coefficients import Coefficient
from .bands import sd_at_fitted, sd_at_readings
from .diagnostics import inconsistency, instability
from .optimality import first_order, second_order
from .parameter_table import parameter_table
from .posterior import Posterior
from .result import AssimilationResult
from .sections import ShownFields, column_sd
from .smoothed import Smoothed

_SUMMARISED = "iterations cost misfit background multiplier constraint_value stationarity at_bounds route"

_WITH_MODEL_ERROR = "stepping, to estimate the model error of each step"


class Analysis(AssimilationResult):
    """The result of ``assimilate``: the estimated state, its fit to the readings, and how it was reached.

    Under MPI, call its methods on every rank.

    Attributes:
        initial_state: the estimate u, as a DOLFINx function.
        background_state: the prior's mean u_b.
        adjoint: the adjoint state at the start, p(0). It is the L² gradient of the misfit at u.
        model: the model, with any unknown parameters fixed at their estimates.
        cost: J, the sum of ``misfit`` and ``background``, which holds the terms of all priors.
        multiplier: the Lagrange multiplier λ of the ``LebesgueBall``; 0 if that is absent or inactive.
        constraint_value: ``∫ |u|^β``; None without a ``LebesgueBall``.
        at_bounds: the share of u's values that are at a pointwise bound; None without ``Bounds``.
        optimality: the residuals of the first-order optimality system.
        assumptions: the assumptions of the thesis's theory that this problem does not meet.
        route: how the model was taken through time, and why.
        resources: the memory's budget, its planned use, and the solvers that were chosen.
        result: the optimiser's result, with u as its ``x``, the history, and a state to resume from.
        iterations: the number of the solver's outer steps.
        stationarity: the size of the gradient by which the solver stops. It is zero at a minimiser.
    """

    def __init__(
        self,
        model: ParabolicModel,
        inversion: Inversion,
        tuning: Tuning,
        solution: Solution,
        began: float,
        fragment: str | None = None,
    ) -> None:
        super().__init__(inversion, tuning, fragment)
        self._smoothed = smoothed = Smoothed(solution)
        self._control = solution.problem.control
        estimates = {name: smoothed.model.parameters[name] for name in inversion.model.unknowns}
        self.model = model.having(**estimates) if estimates else model
        state = tuning.noted_in(solution.state)
        self.result = result = replace(solution.result, x=smoothed.parts[INITIAL], state=state)
        self.converged = result.converged
        self.iterations = result.iterations
        self.stationarity = result.stationarity
        self.multiplier = result.multiplier
        self.cost = result.value
        self.misfit = solution.point.misfit
        self.background = solution.point.background + float(state.parameters @ state.parameters) / 2
        self._describe_initial_state()
        self.fit = self._fit_table(smoothed.at_readings())
        self.parameters, parameter_warnings = parameter_table(smoothed, inversion.readings.sensors.index)

        discrete = smoothed.model.discrete
        errors = inversion.errors
        self.optimality = first_order(smoothed)
        self.assumptions = smoothed.model.departures + problem_departures(
            discrete.equation,
            isinstance(errors.background, Matern),
            errors.measure,
            self._control.ball.exponent if self._control.ball else None,
        )
        if not result.converged:
            self.warnings.insert(0, result.message)
        self.warnings += [text for text in smoothed.model.warnings if text not in self.warnings]
        self.warnings += parameter_warnings + (
            instability(smoothed) or inconsistency(smoothed, self._constrained)
        )
        self.route = _WITH_MODEL_ERROR if errors.model_error else discrete.route
        self.resources = smoothed.model.plan.summary()
        self.seconds = time.perf_counter() - began

    def _describe_initial_state(self) -> None:
        control = self._control
        space = self._inversion.model.control
        initial = self.result.x
        adjoint = space.space.riesz(control.split(self._smoothed.solution.point.misfit_derivative)[INITIAL])
        self.initial_state = space.dofs.function(initial, "initial_state")
        self.background_state = space.dofs.function(control[INITIAL].mean, "background")
        self.adjoint = space.dofs.function(adjoint, "adjoint")
        self.constraint_value = control.ball.integral(initial, space.space) if control.ball else None
        self.at_bounds = None
        if box := control.bounds:
            at_a_bound = space.free & ((initial <= box.lower) | (initial >= box.upper))
            self.at_bounds = float(space.space.sum(at_a_bound.sum()) / space.space.sum(space.free.sum()))

    @property
    def _constrained(self) -> bool:
        parts = self._smoothed.parts
        at_a_bound = any(
            np.isin(parts[block.name], block.limits).any() for block in self._control if block.limits
        )
        return bool(
            self.multiplier
            or self.at_bounds
            or (self._control.limited and self._control.space.max(at_a_bound))
        )

    @cached_property
    def posterior(self) -> Posterior:
        """The Gaussian posterior: standard deviations, samples, and checks of the priors and sensors."""
        return Posterior(self._inversion, self._smoothed, self._constrained, self._reading_errors)

    @cached_property
    def curvature(self) -> Curvature:
        """A numerical check of the second-order optimality condition at the estimate.

        It estimates the least eigenvalue of the Hessian along the active constraints, in some tens of Hessian
        actions. A positive value is evidence of a local minimiser, and no proof.
        """
        return second_order(self._smoothed)

    def bands(self) -> pd.DataFrame:
        """Return the table ``fit`` with a 95% band for each reading, from ``lower`` to ``upper``.

        The band allows for the state's uncertainty, the sensor's own errors and the noise. Withheld sensors
        have one too. A sensor that drives the model has none.
        """
        smoothed = self._smoothed
        inversion = self._inversion
        used = self.fit["used"].to_numpy()
        sd = sd_at_readings(smoothed, smoothed.schedule, inversion.placed & ~used & ~inversion.driving)
        if self._control.renews:
            sd[used] = smoothed.fitted_sd()
            return self._with_bands(sd).assign(sd=sd)
        return self._with_bands(np.fmax(sd, sd_at_fitted(smoothed, inversion)))

    def state(self, time: Moment) -> fem.Function:
        """Return the estimated state y at one time, as a DOLFINx function.

        Args:
            time: a time in the window, or a later one for a forecast.
        """
        return self._smoothed.state(time)

    def simulate(self, points: ArrayLike, times: Any) -> np.ndarray:
        """Return the estimated state y at some points and times.

        Args:
            points: a row of coordinates for each point.
            times: times in the window or after it.

        Returns:
            The array ``values[time, point]``.
        """
        schedule, shape = self._smoothed.model.reaching(times).schedule(points, times)
        return self._smoothed.read(schedule).reshape(shape)

    def error(self, truth: Coefficient) -> float:
        """Return the relative L² error of the estimated initial state, in a twin experiment.

        Args:
            truth: the true initial state, as any coefficient. It is projected on the space of the estimate.
        """
        control = self._inversion.model.control
        true = control.project(truth)
        return control.space.norm(self.result.x - true) / (control.space.norm(true) or 1.0)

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
        units: Mapping[str, str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the result folder: the tables, the fields for ParaView, a summary and the report.

        Args:
            folder: where to write. ``load_result`` and ``load_field`` read it back.
            probes: a table of x, y, z and time, at which the state is wanted.
            snapshots: how many states to write for ParaView, evenly spread over the window.
            truth: the true initial state of a twin experiment, to compare with.
            uncertainty: add standard deviations, bands for readings, and scores that check the sensors. With
                the default error model they are always added.
            forecast: add a forecast to this time, with bands. The probes may then reach as far.
            later: readings after the window, to compare the forecast with.
            report: write the report, a web page with figures.
            units: labels for the report, such as ``{"length": "m", "time": "h", "state": "°C"}``.
            overwrite: replace a result that is already in the folder.
        """
        request = OutputRequest(
            self._smoothed.model,
            Path(folder),
            probes=probes,
            snapshots=snapshots,
            truth=truth,
            report=report,
            overwrite=overwrite,
            uncertainty=uncertainty or self.fragment is not None,
            forecast=forecast,
            later=later,
            units=units,
        )
        tables = request.tables(parameters=len(self.parameters) > 0, scores=True)
        with request.claim(tables, [Path(self._inversion.readings.source)]) as claimed:
            self.write(request, claimed)

    @property
    def _latest(self) -> Smoothed:
        return self._smoothed

    def _fit_to_write(self, request: OutputRequest) -> pd.DataFrame:
        return self.bands() if request.uncertainty else self.fit

    def _fields(self, levels: Array) -> Array:
        return self._smoothed.fields(levels)

    def _at_probes(self, probes: Schedule, uncertainty: bool) -> dict[str, Array]:
        return self._smoothed.at_probes(probes, uncertainty)

    def _headlines(self) -> list[str]:
        used = self.fit[self.fit["used"]]
        outcome = "Converged" if self.converged else "NOT CONVERGED"
        initial_state_alone = len(self._control.blocks) == 1 and not self._inversion.model.unknowns
        priors = "background" if initial_state_alone else "priors"
        lines = [
            f"{outcome} at iteration {self.iterations} "
            f"({self.result.inner_iterations} CG steps) in {self.seconds:.1f} s, by {self.route}.",
            f"Cost {self.cost:.8g} = misfit {self.misfit:.6g} + {priors} {self.background:.6g}.",
            f"RMS residual {np.sqrt(np.mean(used['residual'] ** 2)):.4g} over {len(used):,} readings "
            f"of {used['sensor'].nunique()} sensors.",
        ]
        if self._inversion.errors.model_error:
            lines[2] += " The model error absorbs much of it, so judge the fit by unseen readings."
        ball = self._control.ball
        if ball and ball.penalty:
            lines[1] = f"{lines[1][:-1]} + penalty {self.cost - self.misfit - self.background:.6g}."
            lines.append(f"The integral of |u|^{ball.exponent:g} is {self.constraint_value:.6g}.")
        elif ball:
            status = "kept" if not self.converged else "active" if self.multiplier else "inactive"
            lines.append(
                f"The bound is {status}: the integral of |u|^{ball.exponent:g} is "
                f"{self.constraint_value:.6g} of at most {ball.bound:g}, "
                f"and the multiplier {self.multiplier:.6g}."
            )
        if self.at_bounds is not None:
            lines.append(f"{self.at_bounds:.1%} of u's values are at a pointwise bound.")
        return lines

    def _add_own(self, contents: ResultContents, request: OutputRequest) -> None:
        ball = self._control.ball
        stated = (
            {"bound": None, "penalty": ball.penalty}
            if ball and ball.penalty
            else {"bound": ball and ball.bound}
        )
        contents.summary |= {name: getattr(self, name) for name in _SUMMARISED.split()} | {
            "message": self.result.message,
            "cg_iterations": self.result.inner_iterations,
            "optimality": asdict(self.optimality),
            "assumptions": self.assumptions,
            "constraint": ball and {"beta": ball.exponent} | stated,
            "history": [asdict(iteration) for iteration in self.result.history],
        }
        own = {
            "background": self.background_state,
            "initial_state": self.initial_state,
            "adjoint": self.adjoint,
        }
        if request.truth is not None:
            own["truth"] = self._inversion.model.control.dofs.function(request.truth)
            contents.summary["error"] = self.error(own["truth"])
        contents.functions = own | contents.functions
        if request.uncertainty:
            self._add_uncertainty(contents)
        if request.uncertainty or request.forecast is not None:
            self.notes += [note for note in self.posterior.notes if note not in self.notes]

    def _add_uncertainty(self, contents: ResultContents) -> None:
        smoothed = self._smoothed
        posterior = self.posterior
        control = self._control
        contents.functions["sd"] = posterior.sd()
        contents.tables[files.SCORES] = posterior.scores().reset_index()
        if verdict := posterior.left_out():
            contents.summary["left_out"] = verdict
        if not (control.renews or smoothed.model.varying) and smoothed.model.discrete.equation.reaction:
            curvature = vars(self.curvature)
            contents.summary["curvature"] = {
                name: curvature[name] for name in curvature if name != "direction"
            }
        self.warnings += [text for text in posterior.warnings() if text not in self.warnings]
        contents.summary["uncertainty"] = {
            "informed_modes": posterior.informed_modes,
            "degrees_of_freedom": posterior.degrees_of_freedom,
            "sigma_by": posterior.sigmas(),
            "bound": control.ball and posterior.bound(control.ball.exponent),
        }

    def _shown_fields(self, contents: ResultContents, request: OutputRequest) -> ShownFields:
        model = self._inversion.model
        increment = model.control.dofs.function(self.result.x - self._control[INITIAL].mean)
        errors = self._inversion.errors
        smoothing = request.uncertainty and self._control.renews and model.domain.dimension == 1
        smoothing = smoothing and self._smoothed.solution.laplace.complete  # or each value takes a solve
        known = isinstance(errors.background, KnownState)
        shown = {name: each for name, each in contents.functions.items() if not (known and name == "sd")}
        return ShownFields(
            shown | {"final": contents.final},
            increment,
            of_the_start=errors.model_error is None and not known,
            sd=column_sd(self._smoothed, self._inversion.readings, request.frames) if smoothing else None,
            unseen=self.posterior.left_out_fit if "left_out" in contents.summary else None,
        )
