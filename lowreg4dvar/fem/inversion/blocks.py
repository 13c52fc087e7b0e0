"""From the priors that a user states to the blocks of the control vector.

Each unknown of the inverse problem is a block with a mean and a covariance. ``priors.py`` holds the user's
descriptions, which know no mesh. Here they become operators on a mesh and a time grid, and each
hyperparameter that is ``"auto"`` gets a first guess and a range from those.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...assim.blocks.initial_state import InitialState, KnownInitialState
from ...assim.blocks.model_error import MODEL_ERROR, ModelErrors, StepErrors
from ...assim.blocks.sensor_error import SensorErrors
from ...assim.blocks.varying_parameter import VaryingParameter
from ...assim.control import INITIAL
from ...assim.covariance import Covariance, DiagonalCovariance, Known, Scaled
from ...assim.markov_fields import Stationary
from ...assim.schedule import Schedule
from ...assim.stepwise.given_covariances import as_covariance, require_inverse
from ...assim.stepwise.layout import Layout
from ...inputs.errors import InputError, located, require_above, suggestion
from ...inputs.sensor_tables import AXES
from ..discretisation import Discretisation
from ..meshes.domain import cell_widths
from ..spatial.field_space import FieldSpace
from .covariances import GivenCovariance, MaternField, WhiteNoise, with_profile
from .dynamics import port_of
from .priors import (
    Background,
    KnownState,
    ModelError,
    as_field_prior,
    automatic,
    family_of,
    is_auto,
    lengths_of,
)

OFFSETS = "offsets"
SENSOR_ERROR = "sensor_error"

_CONTROLS = 5  # vectors of all steps' errors that a solve holds at once
_LONGEST = 10  # of an axis's length, in the mesh's extent along it. The field is then level along that axis.
# The range in which a log-normal prior's sigma is chosen. Beyond a factor of e^2.5 = 12, draws break the
# model.
_LOG_SIGMAS = (1e-3, 2.5)


class Blocks:
    """Makes the blocks for one model. A number given as ``"auto"`` gets a first guess and a range.

    Attributes:
        ranges: for each such hyperparameter, by its full name, the least and the greatest value that make
            sense.
        extent: the diameter of the mesh's bounding box.
    """

    def __init__(self, model: Discretisation) -> None:
        self._model = model
        self._space = space = model.control
        self._lengths = model.times.lengths
        self.ranges: dict[str, tuple[float, float]] = {}
        self.extent = float(np.linalg.norm(np.ptp(model.domain.corners, axis=0)))
        volume = space.space.sum(space.integration.weights.sum())
        two_cells = min(2 * (volume / space.dofs.total) ** (1 / model.domain.dimension), self.extent)
        window = float(self._lengths.sum())
        step = window / len(self._lengths)
        #: By a hyperparameter's name, its first guess and its range.
        self._guesses = {
            "length": (max(self.extent / 10, two_cells), (two_cells, 4 * self.extent)),
            "correlation_time": (np.sqrt(step * window), (step / 10, 100 * window)),
        }
        spans = np.ptp(model.domain.corners, axis=0)
        for axis, span, width in zip(AXES, spans, cell_widths(space.dofs.mesh), strict=False):
            least = min(2 * width / max(space.dofs.degree, 1), span)
            self._guesses[f"length_{axis}"] = (max(span / 4, least), (least, _LONGEST * span))

    def initial_state(self, background: Background) -> InitialState:
        """Return the block of the initial state."""
        with located("the background's mean"):
            mean = self._space.project(background.mean)
        if isinstance(background, KnownState):
            return KnownInitialState(INITIAL, mean, Known())
        numbers = self._numbers(background, prefix="")
        with located("background"):
            shape = self._shape(background, numbers, self._space, "background")
        return InitialState(INITIAL, mean, Scaled(shape, numbers["sigma"]))

    def model_error(self, error: ModelError) -> ModelErrors:
        """Return the block of all steps' errors."""
        space = self._space.of_states
        size = _CONTROLS * 8 * len(self._lengths) * space.dofs.total / space.dofs.comm.size
        space.plan.require("model error", size, f"the model error of {len(self._lengths):,} steps")
        numbers = self._numbers(error, f"{MODEL_ERROR}.")
        with located(MODEL_ERROR):
            shape = self._shape(error, numbers, space, "model error's covariance")
        amount = numbers["rate"] or numbers["sigma"]
        prior = StepErrors(shape, self._lengths, amount, error.rate is None, numbers["correlation_time"])
        return ModelErrors.of(prior, space.dofs.size)

    def varying_parameter(self, name: str) -> VaryingParameter:
        """Return the block of a parameter that is a field or a history."""
        prior = self._model.unknowns[name]
        stated = self._model.varying[name]
        port = port_of(name)
        shape: Covariance = DiagonalCovariance(1.0)
        if prior.is_field:
            with located(port):
                in_space = as_field_prior(prior)
                space = self._model.statement.field_space
                shape = self._shape(in_space, self._numbers(in_space, f"{port}."), space, f"prior of {name}")
        if stated.clock is not None:
            size = _CONTROLS * 8 * stated.values.size
            self._space.plan.require(
                f"sensitivities, values of {name}", self._space.space.max(size), f"'{name}'"
            )
            shape = Stationary(
                shape, stated.clock, self._number(f"{port}.correlation_time", prior.correlation_time)
            )
        sigma = self._number(f"{port}.sigma", prior.sigma or prior.factor)
        limits = np.array([prior.lower, prior.upper], dtype=float)
        if stated.sign:
            with np.errstate(divide="ignore"):
                limits = np.sort(np.log(np.maximum(stated.sign * limits, 0.0)))
            if is_auto(prior.factor):
                self.ranges[f"{port}.sigma"] = _LOG_SIGMAS
            else:
                sigma = float(np.log(sigma))
        block = VaryingParameter(
            port, np.zeros(0), Scaled(shape, sigma), prior.is_field, self._space.space, *limits
        )
        return replace(block, mean=np.array(block.stored(stated.values)))

    def sensor_errors(
        self, name: str, sigma: Any, correlation_time: Any, fitted: Schedule, sensors: pd.Index
    ) -> SensorErrors | None:
        """Return a block of the sensors' errors; None if a dict of sigmas is empty.

        Args:
            sigma: one for all fitted sensors, or a dict by name.
            fitted: the readings that are fitted.
            sensors: the names of all sensors.
        """
        if isinstance(sigma, bool):
            raise InputError(f"{name} is {sigma}. Give their standard deviation, or leave it out.")
        names = sensors[np.unique(fitted.sensors)].tolist()
        relative = pd.Series(0.0, sensors)
        with located(name):
            if not (isinstance(sigma, Mapping) or is_auto(sigma)):
                require_above("sigma", sigma)
            for sensor, value in (sigma if isinstance(sigma, Mapping) else dict.fromkeys(names, 1.0)).items():
                if sensor not in names:
                    raise InputError(f"no sensor '{sensor}' is fitted. {suggestion(sensor, names)}")
                require_above("sigma", value)
                relative[sensor] = value
        size = 1.0 if isinstance(sigma, Mapping) else self._number(f"{name}.sigma", sigma)
        memory = self._number(f"{name}.correlation_time", correlation_time)
        return SensorErrors.of(name, fitted, relative.to_numpy(), size, memory) if relative.any() else None

    def require_numbers(self) -> None:
        """Refuse the blocks made so far, if any leaves a hyperparameter to be chosen."""
        for name in self.ranges:
            raise InputError(f"only assimilate can choose the {name}. Take its number from analysis.chosen.")

    def _numbers(self, prior: Background | ModelError, prefix: str) -> dict[str, Any]:
        """Return the prior's hyperparameters, and note the ranges of those that are to be chosen."""
        given = {name: getattr(prior, name, None) for name in ("rate", "sigma")} | lengths_of(prior)
        given["correlation_time"] = getattr(prior, "correlation_time", None)
        numbers = {name: self._number(prefix + name, value) for name, value in given.items()}
        for name in automatic(prior):
            self.ranges.setdefault(prefix + name, (0.0, np.inf))
        return numbers

    def _number(self, name: str, value: Any) -> Any:
        """Return a hyperparameter's value. For ``"auto"``, note its range and return a first guess."""
        if not is_auto(value):
            return value
        guess, self.ranges[name] = self._guesses.get(name.rpartition(".")[2], (1.0, (0.0, np.inf)))
        return guess

    def _shape(
        self, prior: Background | ModelError, numbers: dict[str, Any], space: FieldSpace, purpose: str
    ) -> Covariance:
        """Return a prior's covariance in space for a sigma of 1. A new built-in prior is added here.

        Args:
            numbers: the prior's hyperparameters.
            purpose: the name under which the covariance enters the memory plan.
        """
        if (given := getattr(prior, "covariance", None)) is not None:
            layout = Layout(space.dofs.size, space.space)
            require_inverse("covariance", as_covariance("covariance", given, layout), layout)
            return GivenCovariance(space, given)
        length = getattr(prior, "length", None)
        dimension = space.dofs.mesh.topology.dim
        if isinstance(length, tuple) and len(length) != dimension:
            raise InputError(
                f"length has {len(length)} entries. Give one for each axis of the {dimension}D mesh."
            )
        lengths = {name: numbers[name] for name in lengths_of(prior)}
        shape: Covariance
        match family_of(prior):
            case "L2":
                shape = WhiteNoise(space)
            case "Matern":
                if space.cellwise:
                    raise InputError(
                        "a Matérn field is continuous. Use control = 'nodal' with it, or the l2 covariance."
                    )
                shape = MaternField(space, lengths, purpose)
            case family:
                raise NotImplementedError(f"The prior {family} has no covariance yet. Add its case here.")
        profile = getattr(prior, "profile", None)
        return shape if profile is None else with_profile(shape, space, profile)
