"""The uncertainty of an analysis, by the Laplace approximation.

The posterior is taken to be Gaussian about the analysis. ``assim.laplace`` does the linear algebra. This
module states its results in a user's terms: fields, points, times and sensors.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from ...assim.consistency import disagreement
from ...assim.control import INITIAL
from ...assim.covariance import hyperparameters_of
from ...assim.spectrum import Spectrum
from ...inputs.errors import InputError, choose, require_above
from ...inputs.sensor_tables import AXES, as_points
from ...inputs.timegrid import Moment, as_times
from ...optim import NormBall
from ...optim.space import Array
from ..inversion.priors import L2
from ..inversion.problem import Inversion
from .bands import ReadingErrors
from .baselines import overall, scores_by_sensor
from .left_out import left_out_readings
from .smoothed import Smoothed

_BOUND_BATCHES = 25  # of samples for ``bound``. Of 400 samples, 20 lie beyond the 95% quantile.
_BOUND_BATCH = 16


class Posterior:
    """The Gaussian about the analysis whose precision is J's Gauss-Newton Hessian (Laplace's method).

    For a linear model it is exact. It takes the priors and the sigmas to be right, and without a model error
    the equation too. An active constraint moves its centre and not its width. Every further unknown widens
    it. Under MPI, call its methods on every rank.

    Attributes:
        informed_modes: how many directions of u the readings know better than the background does.
        degrees_of_freedom: the degrees of freedom for signal, or effective number of parameters. It counts
            all directions of the unknowns, each by the share of its prior variance that the readings remove.
        notes: what limits its meaning or its accuracy.
    """

    def __init__(
        self, inversion: Inversion, smoothed: Smoothed, constrained: bool, errors: ReadingErrors
    ) -> None:
        self._errors = errors
        self._inversion = inversion
        self._smoothed = smoothed
        self._laplace = smoothed.solution.laplace
        self._model = smoothed.model
        self._space = smoothed.model.control
        self._complete = self._laplace.complete
        self.informed_modes = int(np.sum(self._spectrum.eigenvalues > 1))
        self.degrees_of_freedom = self._laplace.degrees_of_freedom()
        self.notes = smoothed.notes
        self.notes += [note for holds, note in [
            (not self._complete, _TRUNCATED),
            (constrained, _BALL),
            (smoothed.solution.reduced is not None, _PARAMETERS),
            (not smoothed.solution.problem.model.linear, _LINEARISED),
            (inversion.errors.measure == "lebesgue", _LEBESGUE),
        ] if holds]  # fmt: skip

    def sd(self, time: Moment | None = None) -> fem.Function:
        """Return the posterior standard deviation at each point of the mesh, as a DOLFINx function.

        Args:
            time: by default the result is that of the initial state u. With a time in the window or after it,
                it is that of the state y then. That is partly sampled, to 0.5%, and takes some hundreds of
                sweeps. With model error on a mesh of up to 1,500 dofs it is exact.
        """
        if time is None:
            if isinstance(self._inversion.errors.background, L2) and _WHITE not in self.notes:
                self.notes.append(_WHITE)
            return self._space.dofs.function(self._smoothed.initial_sd, "sd")
        return self._smoothed.state_sd(time)

    def sd_at(self, points: ArrayLike, times: Any) -> Array:
        """Return the posterior standard deviation of the state y at some points and times.

        Args:
            points: a row of coordinates for each point.
            times: times in the window or after it.

        Returns:
            The array ``values[time, point]``.
        """
        schedule, shape = self._model.reaching(times).schedule(points, times)
        return self._smoothed.sd(schedule).reshape(shape)

    def deviation(self, time: Moment | None = None) -> fem.Function:
        """Return the posterior standard deviation at each point of the mesh. It is another name for ``sd``.

        Args:
            time: a time at which the state is wanted; by default the start.
        """
        return self.sd(time)

    def deviation_at(self, points: ArrayLike, times: Any) -> Array:
        """Return the state's posterior standard deviation as ``values[time, point]``, as ``sd_at`` does.

        Args:
            points: a row of coordinates for each point.
            times: times in the window or after it.
        """
        return self.sd_at(points, times)

    def samples(self, count: int, *, seed: int = 0) -> list[fem.Function]:
        """Draw initial states from the posterior, as DOLFINx functions.

        Args:
            count: the number of draws.
            seed: of the random numbers. The draws also depend on the number of ranks.
        """
        if count < 1:
            raise InputError(f"count must be 1 or more, not {count}.")
        draw = self._smoothed.sampler(seed)
        batch = self._laplace.problem.model.block
        batches = (draw(min(batch, count - first)) for first in range(0, count, batch))
        initial = self._smoothed.parts[INITIAL]
        return [
            self._space.dofs.function(initial + change, "sample") for changes in batches for change in changes
        ]

    def sigmas(self) -> dict[str, float | None]:
        """Return the background's sigma as three rules for the regularisation would choose it.

        Returns:
            A sigma by each of the marginal likelihood, the discrepancy principle and the L-curve. None means
            that the rule has no answer up to about five times the present sigma.
        """
        sigma = float(hyperparameters_of(self._laplace.problem.control[INITIAL].prior).get("sigma", 0))
        multiples = self._spectrum.multiples()
        return {
            rule: sigma * multiple**0.5 if sigma and multiple and self._complete else None
            for rule, multiple in multiples.items()
        }

    def bound(self, beta: float, probability: float = 0.95) -> float:
        """Suggest a bound b for ``LebesgueBall``: a posterior quantile of ``∫ |u|^beta``, from 400 samples.

        A smaller bound adds to what the readings and the background say; one far smaller contradicts them.
        If the analysis has a ball of its own, the samples are centred on the estimate without that ball.
        Their seed is fixed, so the answer is the same each time.

        Args:
            beta: the ball's exponent, above 1.
            probability: the posterior probability that the integral is at most b.
        """
        require_above("beta", beta, 1)
        if not 0 < probability < 1:
            raise InputError(f"probability must be between 0 and 1, not {probability!r}.")
        control = self._space
        draw = self._smoothed.sampler(0)
        ball = NormBall(beta, 1.0, control.quadrature)
        pull = self._laplace.problem.control.split(self._laplace.point.derivative)[INITIAL]
        centre = self._smoothed.parts[INITIAL] - self._laplace.initial.apply(pull)
        changes = (change for _ in range(_BOUND_BATCHES) for change in draw(_BOUND_BATCH))
        return float(np.quantile([ball.integral(centre + c, control.space) for c in changes], probability))

    def scores(self) -> pd.DataFrame:
        """Return a table of how well each fitted sensor is predicted by the others.

        ``left_out`` is the RMS of that prediction's errors over sigma. ``chi_square`` weighs them by the
        prediction's own variance too, and is near 1 a reading; ``p_value`` is the chance of more.
        ``rms`` is in the readings' unit, as is plain interpolation's ``interpolation_rms``. With a model
        error or a sensor error, ``coverage`` is the share of the readings that the prediction's 95% band
        holds.
        """
        readings = self._inversion.readings
        counts = np.bincount(readings.sensor_index, self._laplace.problem.misfit.used)
        squares, chi_squares = self._left_out
        kept = np.flatnonzero(counts)
        if not self._complete:  # what the missing modes explain would be taken for a fault
            squares[:] = chi_squares[:] = np.nan
        columns = {
            "readings": counts[kept].astype(int),
            "left_out": np.sqrt(squares[kept] / counts[kept]),
            "chi_square": chi_squares[kept] / counts[kept],
            "p_value": chdtrc(counts[kept], chi_squares[kept]),
        }
        scores = pd.DataFrame(columns, index=readings.sensors.index[kept].rename("sensor"))
        in_units = scores_by_sensor(self.left_out_fit, "interpolation")
        return scores.join(in_units[["rms", "interpolation_rms", "coverage"]])

    def left_out(self) -> dict[str, Any] | None:
        """Sum up how well each fitted sensor is predicted by the others, without solving again.

        The hyperparameters have seen all sensors, so this flatters a little; ``validate`` does not.

        Returns:
            A dict with the ``rms`` error over all sensors, the ``interpolation_rms``, the bands'
            ``coverage``, the numbers of ``sensors`` and of ``wins`` over interpolation, and a ``verdict`` in
            words. It is None with only one fitted sensor.
        """
        scores = self.scores()
        return overall(scores, "interpolation", "At a sensor that is left out") if len(scores) > 1 else None

    def band_at(self, points: ArrayLike, times: Any) -> tuple[Array, Array]:
        """Return a 95% band for what a new sensor would read, with its noise and its own errors.

        Args:
            points: a row of coordinates for each point.
            times: times in the window or after it.

        Returns:
            The lower and the upper ends, each as ``values[time, point]``.
        """
        schedule, shape = self._model.reaching(times).schedule(points, times)
        band = self._errors.band(self._smoothed.read(schedule), self._smoothed.sd(schedule))
        return band["lower"].reshape(shape), band["upper"].reshape(shape)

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
        """Choose where to add sensors, greedily: each is the best candidate given those before it.

        Without a model error, a model that is nonlinear or changes in time is replaced for this by a constant
        linear one, with the coefficients of mid-window. An analysis with ``measure="lebesgue"`` is refused.

        Args:
            candidates: a row of coordinates for each possible position.
            count: the number of sensors to choose.
            times: at which each new sensor would read.
            sigma: the standard deviation of its noise.
            criterion: ``"variance"`` (A-optimal design) or ``"information"`` (D-optimal design).
            names: of the candidates.

        Returns:
            A row for each chosen sensor, with its position, the ``information`` in nats that it adds, and the
            ``variance`` of the initial state, integrated over the mesh, that it removes.
        """
        criterion = choose("criterion", criterion, ["variance", "information"])
        require_above("sigma", sigma)
        if self._inversion.errors.measure != "counting":
            raise InputError("new sensors are placed under measure = 'counting' alone. Set that.")
        points = as_points(candidates)
        times = as_times(times).unique()
        if not 1 <= count <= len(points):
            raise InputError(f"{count} sensors cannot be chosen from {len(points)} candidates. Add some.")
        problem = self._laplace.problem
        schedule = self._model.schedule(points, times, names)[0]
        schedule = schedule.of_sensors(len(self._inversion.readings.sensors) + schedule.sites)
        if not (problem.control.renews or problem.joint_model.dynamics.invariant or _FROZEN in self.notes):
            self.notes.append(_FROZEN)
        best = islice(self._laplace.placements(schedule, sigma, criterion == "variance"), count)
        chosen, information, variance = map(list, zip(*best, strict=True))
        index = pd.Index(chosen if names is None else [names[number] for number in chosen], name="sensor")
        table = pd.DataFrame(points[chosen], index, list(AXES[: points.shape[1]]))
        return table.assign(information=information, variance=variance)

    def warnings(self) -> list[str]:
        """Return a warning about the sensor that the others predict worst, if it stands out.

        Only that one is named, because a faulty sensor drags its neighbours' scores along.
        """
        if not self._complete:
            return []
        scores = self.scores()
        name = scores["chi_square"].idxmax()
        typical = max(scores["chi_square"].median(), 1.0)
        worst = scores.loc[name]
        if (disagreement(worst.chi_square * worst.readings / typical, worst.readings, len(scores)) or 0) < 1:
            return []
        return [
            f"Sensor '{name}' disagrees with the others: its χ² is {worst.chi_square:.3g} a reading, where "
            "1 is expected. Check its position, offset and sigma, or withhold it."
        ]

    @cached_property
    def _spectrum(self) -> Spectrum:
        return self._laplace.spectrum()

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return self._laplace.left_out()

    @cached_property
    def left_out_fit(self) -> pd.DataFrame:
        """A table of each fitted reading as the other sensors predict it, beside plain ``interpolation``.

        ``fitted``, ``lower`` and ``upper`` are known only with a model error or a sensor error.
        """
        squares = self._left_out[0] if self._complete else np.nan * self._left_out[0]
        return left_out_readings(self._inversion, self._smoothed.solution, squares, self._errors.band_factor)


_TRUNCATED = (
    "Not all modes that the readings inform could be kept. So the standard deviations take far longer, and "
    "the sensors and the background's sigma are not checked. Raise the resources' memory."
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
