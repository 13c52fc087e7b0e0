"""How sure an analysis is."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ...assim.consistency import disagreement
from ...assim.cost import CostAt
from ...assim.evidence import Evidence
from ...assim.profile import ProfileAt
from ...inputs.errors import InputError, choose, require_above
from ...inputs.sensor_tables import AXES, as_points
from ...inputs.timegrid import Moment, as_times
from ...optim import NormBall
from ...optim.space import Array
from ..evolution.propagator import Propagator
from ..evolution.response import Response, StateResponse
from ..evolution.sampling import Sampling, Schedule
from ..inversion.backgrounds import L2
from ..inversion.problem import AssimilationProblem
from ..model import ParabolicModel
from .parameter_spread import ParameterSpread
from .placement import best_candidates, candidate_model
from .variances import FieldVariances


class Posterior:
    """The Gaussian about the analysis whose precision is J's Gauss-Newton Hessian (Laplace's method).

    For a linear model it is exact. It takes the model, the background and the sigmas to be right. An active
    constraint moves its centre and not its width. Unknown parameters widen it.
    Under MPI, call its methods on every rank.

    Attributes:
        informed_modes: how many directions the readings know better than the background does.
        degrees_of_freedom: for signal; the same count, with each mode weighed by how much it is informed.
        notes: what limits its meaning or its accuracy.
    """

    def __init__(
        self, problem: AssimilationProblem, control: Array, cost: CostAt, held: bool, joint: ProfileAt | None
    ) -> None:
        self._problem, self._control, self._cost = problem, control, cost
        self._discrete, preconditioner = problem.model._discrete, problem.cost.preconditioner
        self._laplace = preconditioner.posterior(cost.linearisation)
        self._complete = preconditioner.complete
        self._spread = ParameterSpread(joint, problem.names) if joint else None
        self._linearised: tuple[ParabolicModel, Propagator] | None = None
        values = self._laplace.modes.eigenvalues
        self.informed_modes = int(np.sum(values > 1))
        self.degrees_of_freedom = float(np.sum(values / (1 + values)))
        self.notes = [note for holds, note in [
            (not self._complete, _TRUNCATED),
            (held, _BALL),
            (joint is not None, _PARAMETERS),
            (not problem.cost.model.linear, _LINEARISED),
            (problem.measure == "lebesgue", _LEBESGUE),
        ] if holds]  # fmt: skip
        self._variances = FieldVariances(problem, self._laplace, self.notes)

    def deviation(self, time: Moment | None = None) -> fem.Function:
        """The pointwise standard deviation of u, or of y at a time in the window or after it.

        That of y is partly sampled, to 0.5%, and takes some hundreds of sweeps.
        """
        discrete = self._discrete
        if time is None:
            if isinstance(self._problem.background, L2) and _WHITE not in self.notes:
                self.notes.append(_WHITE)
            more = np.sum(self._spread.controls**2, axis=0) if self._spread else 0.0
            return discrete.control.dofs.function(np.sqrt(self._variances.initial + more), "sd")
        model = self._problem.model._reaching(time)
        propagator, position = self._propagator(model), model._positions(time)[0]
        response = StateResponse(model._discrete, propagator, position)
        variance = self._variances.sampled(response.tangent, response.adjoint, f"y at {time}")
        if self._spread:
            variance = variance + self._spread.field_variance(model, propagator, position)
        return discrete.dofs.function(np.sqrt(variance), "sd")

    def deviation_at(self, points: ArrayLike, times: Any) -> Array:
        """The standard deviation of y, as ``values[time, point]``."""
        model = self._problem.model._reaching(times)
        schedule, shape = model._schedule(points, times)
        return self._deviations(schedule, model).reshape(shape)

    def samples(self, count: int, *, seed: int = 0) -> list[fem.Function]:
        """Initial states drawn from it. The draws depend on the number of ranks."""
        if count < 1:
            raise InputError(f"count must be 1 or more, not {count}.")
        dofs, draw, block = (
            self._discrete.control.dofs,
            self._joint_sampler(seed),
            self._problem.cost.model.block,
        )
        blocks = (draw(min(block, count - first)) for first in range(0, count, block))
        return [dofs.function(self._control + change, "sample") for changes in blocks for change in changes]

    def sigmas(self) -> dict[str, float | None]:
        """The background's sigma by marginal likelihood, the discrepancy principle and the L-curve.

        None means that the rule has no answer up to about five times the present sigma.
        """
        sigma, multiples = float(self._problem.background.sigma), self._evidence.multiples()
        return {
            rule: sigma * multiple**0.5 if multiple and self._complete else None
            for rule, multiple in multiples.items()
        }

    def bound(self, beta: float, probability: float = 0.95) -> float:
        """The b for which ``∫ |u|^beta ≤ b`` has this probability, from 400 samples.

        A smaller bound adds to what the readings and the background say; one far smaller contradicts them.
        The samples are moved to where the analysis would be without its own ball.
        """
        require_above("beta", beta, 1)
        if not 0 < probability < 1:
            raise InputError(f"probability must be between 0 and 1, not {probability!r}.")
        control, draw = self._discrete.control, self._joint_sampler(0)
        ball = NormBall(beta, 1.0, control.quadrature)
        centre = self._control - self._laplace.apply(self._cost.derivative)
        changes = (change for _ in range(25) for change in draw(16))
        return float(np.quantile([ball.integral(centre + c, control.space) for c in changes], probability))

    def scores(self) -> pd.DataFrame:
        """For each fitted sensor, how well the others predict it.

        ``left_out`` is the RMS of that prediction's errors over sigma. ``chi_square`` weighs them by the
        prediction's own variance too, and is near 1 a reading; ``p_value`` is the chance of more.
        """
        readings, used = self._problem.readings, self._problem.cost.precision > 0
        counts = np.bincount(readings.sensor_index, used)
        squares, chi_squares = self._evidence.left_out(readings.sensor_index)
        kept = np.flatnonzero(counts)
        if not self._complete:  # what the missing modes explain would be taken for a fault
            squares[:] = chi_squares[:] = np.nan
        columns = {
            "readings": counts[kept].astype(int),
            "left_out": np.sqrt(squares[kept] / counts[kept]),
            "chi_square": chi_squares[kept] / counts[kept],
            "p_value": chdtrc(counts[kept], chi_squares[kept]),
        }
        return pd.DataFrame(columns, index=readings.sensors.index[kept].rename("sensor"))

    def place(
        self,
        candidates: ArrayLike,
        count: int,
        *,
        times: Any,
        sigma: float,
        criterion: str = "variance",
        names: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The best ``count`` of these points for further sensors that read at these times, one by one.

        Each comes with the ``information`` that it adds to those before it, in nats, and the ``variance`` of
        u, integrated over the mesh, that it removes. ``criterion`` names the one to choose by. A semilinear
        or time-dependent model is frozen for this, at the analysis and in mid-window.
        """
        criterion = choose("criterion", criterion, ["variance", "information"])
        require_above("sigma", sigma)
        if self._problem.measure != "counting":
            raise InputError("new sensors are placed under measure = 'counting' alone. Set that.")
        points, times = as_points(candidates), as_times(times).unique()
        if not 1 <= count <= len(points):
            raise InputError(f"{count} sensors cannot be chosen from {len(points)} candidates. Add some.")
        frozen = candidate_model(self._problem, self._control, points, times, sigma, names)
        if not frozen.exact and _FROZEN not in self.notes:
            self.notes.append(_FROZEN)
        best = best_candidates(
            frozen, self._laplace.apply, self._variances.sampler(0), count, criterion == "variance"
        )
        chosen, information, variance = map(list, zip(*best, strict=True))
        index = pd.Index(chosen if names is None else [names[number] for number in chosen], name="sensor")
        table = pd.DataFrame(points[chosen], index, list(AXES[: points.shape[1]]))
        return table.assign(information=information, variance=variance)

    def warnings(self) -> list[str]:
        """The sensor that fits worst, if it stands out. A faulty one drags its neighbours' scores along."""
        if not self._complete:
            return []
        scores = self.scores()
        name, typical = scores["chi_square"].idxmax(), max(scores["chi_square"].median(), 1.0)
        worst = scores.loc[name]
        if (disagreement(worst.chi_square * worst.readings / typical, worst.readings, len(scores)) or 0) < 1:
            return []
        return [
            f"Sensor '{name}' disagrees with the others: its χ² is {worst.chi_square:.3g} a reading, where "
            "1 is expected. Check its position, offset and sigma, or withhold it."
        ]

    @cached_property
    def _evidence(self) -> Evidence:
        return self._cost.evidence(self._laplace.modes)

    def _propagator(self, model: ParabolicModel) -> Propagator:
        if self._linearised is None or self._linearised[0] is not model:
            self._linearised = model, model._discrete.linearised(self._control)
        return self._linearised[1]

    def _joint_sampler(self, seed: int) -> Callable[[int], Array]:
        """With the parameters' share, whose amplitudes are the same on every rank."""
        draw, shared = (
            self._variances.sampler(seed),
            np.random.default_rng([seed, self._discrete.dofs.comm.size]),
        )
        if self._spread is None:
            return draw
        modes = self._spread.controls
        return lambda count: draw(count) + shared.standard_normal((count, len(modes))) @ modes

    def _deviations(
        self, schedule: Schedule, model: ParabolicModel | None = None, offsets: Any = None
    ) -> Array:
        """One adjoint sweep for each block of readings."""
        model = model or self._problem.model
        count, block, propagator = (
            len(schedule.sites),
            self._problem.cost.model.block,
            self._propagator(model),
        )
        variances = []
        for first in range(0, count, block):
            part = schedule.select(slice(first, first + block))
            response = Response(
                self._discrete.control, propagator, Sampling.of(part, propagator.coefficients)
            )
            variances.append(self._laplace.variances(response.adjoint(np.eye(len(part.sites)))))
        more = self._spread.variances(model, propagator, schedule, offsets) if self._spread else 0.0
        return np.sqrt(np.concatenate(variances) + more)


_TRUNCATED = (
    "Not all modes that the readings inform were kept, so the standard deviations are too large, "
    "and sensors and weights are not checked. Raise the resources' memory if that was the limit."
)
_BALL = (
    "The standard deviations leave the active bound out. It can only narrow the posterior, so they err on "
    "the large side; but the analysis is then the posterior's peak, and not its mean."
)
_PARAMETERS = (
    "The standard deviations include the parameters' uncertainty. The checks of the weights and the sensors, "
    "the curvature and new sensors' gains take the parameters as known."
)
_WHITE = (
    "The l2 background is white noise, so u's own standard deviation grows as the mesh is refined, and says "
    "little. Those of later states do not. For error bars on u, use matern."
)
_FROZEN = "Sensors were placed with the model frozen, so the gains that they promise are rough."
_LINEARISED = "The standard deviations are those of the model's linearisation about the analysis."
_LEBESGUE = "With the Lebesgue measure, the standard deviations take a reading's variance to be sigma² / w."
