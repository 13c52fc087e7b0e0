"""The priors as a user states them: the background, the model error and the sensors' errors.

The *background* is the prior of the initial state u. The classes here only hold and check settings, and
``blocks.py`` turns them into operators on a mesh.

Any of their hyperparameters may be ``"auto"``. It is then chosen by the marginal likelihood of the readings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from ...assim.covariance import Covariance, hyperparameters_of
from ...assim.unknowns import Unknown
from ...inputs.errors import InputError, located, require_above, require_choice, respelt
from ...inputs.sensor_tables import AXES
from ..spatial.coefficients import Coefficient

AUTO = "auto"


@dataclass(frozen=True)
class L2:
    """A white-noise prior for the initial state, which asks for no smoothness.

    Its term in the cost is ``½ ∫ (u − u_b)² dx / sigma²``. This is the thesis's background term, and it is
    Tikhonov regularisation in L².

    Attributes:
        sigma: the size of the prior, in the state's unit times the square root of a volume. It may be
            ``"auto"``, and is then chosen by the marginal likelihood of the readings.
        mean: the first guess u_b: a coefficient, a field from ``load_field``, or ``"first readings"`` to
            interpolate those.
        profile: a positive coefficient that multiplies the standard deviation, so that it varies in space.
    """

    sigma: Any
    mean: Coefficient = 0.0
    _: KW_ONLY
    profile: Coefficient = None

    def __post_init__(self) -> None:
        _settle(self, "the background's", "sigma")


@dataclass(frozen=True)
class Matern:
    """A prior for an initial state that is smooth: a Gaussian random field with a Matérn covariance.

    ``sigma`` and ``length`` may be ``"auto"``. They are then chosen by the marginal likelihood of the
    readings.

    Attributes:
        sigma: the standard deviation at each point, in the state's unit.
        length: the distance beyond which two values are nearly uncorrelated. It is one number, or a list with
            one for each axis.
        mean: the first guess u_b: a coefficient, a field from ``load_field``, or ``"first readings"`` to
            interpolate those.
        profile: a positive coefficient that multiplies the standard deviation, so that it varies in space.
    """

    sigma: Any
    length: Any
    mean: Coefficient = 0.0
    _: KW_ONLY
    profile: Coefficient = None

    def __post_init__(self) -> None:
        _settle(self, "the background's", "sigma", "length")


@dataclass(frozen=True)
class CustomPrior:
    """A prior for the initial state with a covariance of your own.

    Attributes:
        covariance: a ``lowreg4dvar.assim.Covariance`` on the values that this rank owns, in the order of
            ``model.project(0).x.array``. Values that the boundary holds at zero are left out of it.
        mean: the first guess u_b: a coefficient, a field from ``load_field``, or ``"first readings"`` to
            interpolate those.
        sigma: its square multiplies the covariance. It may be ``"auto"``.
        auto: the names of the covariance's own ``hyperparameters`` that are to be chosen from the readings.
    """

    covariance: Covariance
    mean: Coefficient = 0.0
    _: KW_ONLY
    sigma: Any = 1.0
    auto: Sequence[str] = ()

    def __post_init__(self) -> None:
        _settle(self, "the background's", "sigma")
        _check_own(self.covariance, self.auto)
        if "sigma" in hyperparameters_of(self.covariance) and self.sigma != 1:
            raise InputError(
                "the covariance has a sigma of its own. Set that one, or choose it with auto=['sigma']."
            )


@dataclass(frozen=True)
class ModelError:
    """The prior of the error of the equation itself, which makes 4D-VAR weak-constraint.

    After each step of length Δt the state gains an error with the covariance ``rate² Δt C``, so the error's
    statistics do not depend on the time grid. Each number may be ``"auto"``.

    Attributes:
        rate: in the state's unit for each square root of time. With date-times, time is in seconds.
        length: C is the Matérn covariance with this length, or one for each axis, and a pointwise variance
            of 1. Without it C is the inverse of the mass matrix, as for ``L2``.
        correlation_time: the error persists for this long, where by default each step's is independent. Over
            much longer times it adds up to the same variance as independent error of this rate.
        sigma: in place of ``rate``, the size of one step's error, whatever that step's length.
        profile: a positive coefficient that multiplies the error, so that its size varies in space.
        covariance: a C of your own, as for ``CustomPrior``.
        auto: the names of that covariance's ``hyperparameters`` that are to be chosen from the readings.
    """

    rate: Any = None
    length: Any = None
    correlation_time: Any = None
    _: KW_ONLY
    sigma: Any = None
    profile: Coefficient = None
    covariance: Covariance | None = None
    auto: Sequence[str] = ()

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.sigma is None):
            raise InputError("give the model error either a rate, or a sigma for each step.")
        given = [
            name
            for name in ("rate", "sigma", "length", "correlation_time")
            if getattr(self, name) is not None
        ]
        _settle(self, "the model error's", *given)
        if self.covariance is not None and self.profile is not None:
            raise InputError(
                "profile belongs to the built-in covariances. Scale your own covariance instead."
            )
        if self.covariance is not None and self.length is not None:
            raise InputError("length belongs to the Matérn covariance. Leave it out with one of your own.")
        if self.covariance is not None or self.auto:
            _check_own(self.covariance, self.auto)


@dataclass(frozen=True)
class SensorError:
    """An error of each fitted sensor that changes slowly, beside its noise. Each number may be ``"auto"``.

    Attributes:
        sigma: its standard deviation; or that of some sensors' errors, in a dict by name.
        correlation_time: two of a sensor's errors are correlated by ``exp(−|Δt| / correlation_time)``. For an
            error that never changes, give ``offsets`` to ``assimilate``.
    """

    sigma: Any
    correlation_time: Any

    def __post_init__(self) -> None:
        if not isinstance(self.sigma, Mapping):
            _settle(self, "the sensor error's", "sigma")
        _settle(self, "the sensor error's", "correlation_time")


@dataclass(frozen=True)
class ErrorScales:
    """Three factors that complete an error model. The default error model chooses them.

    Attributes:
        noise: multiplies the readings' sigmas. Readings that have none count as 1.
        parameters: multiplies the width of each ``Unknown``'s prior. With 0 they are held at their means.
        bands: multiplies the width of the band for a reading at a probe or by a withheld sensor.
    """

    noise: float = 1.0
    parameters: float = 1.0
    bands: float = 1.0

    def __post_init__(self) -> None:
        require_above("the scale of the noise", self.noise)
        require_above("the scale of the bands", self.bands)
        if self.parameters != 0:
            require_above("the scale of the parameters", self.parameters)

    def prior(self, unknown: Unknown) -> Unknown | float:
        """Return a parameter's prior with its width multiplied by ``parameters``.

        The width of a log-normal prior is that of its logarithm, so its ``factor`` is raised to that power.

        Args:
            unknown: the prior as the model states it.

        Returns:
            The wider or narrower ``Unknown``; or, if the factor is zero, its mean as a number.
        """
        if not self.parameters:
            return unknown.mean
        if unknown.factor is not None:
            return replace(unknown, factor=unknown.factor**self.parameters)
        return replace(unknown, sigma=unknown.sigma and unknown.sigma * self.parameters)


@dataclass(frozen=True)
class KnownState:
    """An initial state that is not estimated, for when only the other unknowns are wanted.

    Attributes:
        mean: the initial state, as a coefficient or a field from ``load_field``.
    """

    mean: Coefficient = 0.0


Background = L2 | Matern | CustomPrior | KnownState


def family_of(prior: Background | ModelError) -> str:
    """Return the name of a prior's class of covariances, such as ``"Matern"`` or ``"CustomPrior"``.

    For a built-in covariance, this name in lower case is the value of ``covariance`` in a case file.
    """
    if not isinstance(prior, ModelError):
        return next(kind.__name__ for kind in get_args(Background) if isinstance(prior, kind))
    if prior.covariance is not None:
        return "CustomPrior"
    return "L2" if prior.length is None else "Matern"


def as_background(given: object) -> Background:
    """Return a user's argument ``background`` as a background. A bare covariance gets the mean zero."""
    if isinstance(given, Background):
        return given
    if not _is_covariance(given):
        raise InputError(
            f"background is {given!r}. Give L2(...), Matern(...), CustomPrior(...) or a Covariance."
        )
    return CustomPrior(given)  # type: ignore[arg-type]


def as_model_error(given: object) -> ModelError | None:
    """Return a user's argument ``model_error`` as a ``ModelError``, or None.

    ``L2``, ``Matern`` or a covariance in its place describes the error of one step.
    """
    if given is None or isinstance(given, ModelError):
        return given
    if not (isinstance(given, L2 | Matern | CustomPrior) or _is_covariance(given)):
        raise InputError(f"model_error is {given!r}. Give a ModelError(...).")
    each = as_background(given)
    if not (isinstance(each.mean, Real) and each.mean == 0):
        raise InputError("model_error cannot have a mean. Put a known error into the model's source.")
    return ModelError(**{name: value for name, value in vars(each).items() if name != "mean"})


def as_field_prior(unknown: Unknown) -> Background:
    """Return the covariance in space of a parameter that is a field, with a sigma of 1."""
    if unknown.length is not None:
        return Matern(1.0, unknown.length)
    return L2(1.0) if isinstance(unknown.covariance, str) else CustomPrior(unknown.covariance)


def automatic(prior: Background | ModelError | SensorError) -> list[str]:
    """Return the names of the hyperparameters that are still to be chosen."""
    given = {each.name: getattr(prior, each.name) for each in fields(prior)} | lengths_of(prior)
    names = [name for name, value in given.items() if is_auto(value) and name not in ("mean", "profile")]
    return names + list(getattr(prior, "auto", ()))


def lengths_of(prior: object) -> dict[str, Any]:
    """Return a prior's ``length``, or ``length_x`` and so on if it has one for each axis; or nothing."""
    length = getattr(prior, "length", None)
    if isinstance(length, tuple):
        return {f"length_{axis}": each for axis, each in zip(AXES, length, strict=False)}
    return {} if length is None else {"length": length}


def is_auto(value: object) -> bool:
    """Return whether a number is left to be chosen."""
    return isinstance(value, str) and respelt(value, [AUTO]) == AUTO


def _settle(prior: object, owner: str, *names: str) -> None:
    """Check these hyperparameters of a frozen prior, and store each in its standard form."""
    for name in names:
        value = getattr(prior, name)
        if name == "length" and (isinstance(value, list | tuple) or np.ndim(value) == 1):
            value = tuple(_settled(f"{owner} length", each) for each in value)
        else:
            value = _settled(f"{owner} {name}", value)
        object.__setattr__(prior, name, value)


def _settled(name: str, value: Any) -> Any:
    if is_auto(value):
        return AUTO
    require_above(name, value)
    return value


def _is_covariance(given: object) -> bool:
    return all(callable(getattr(given, method, None)) for method in ("apply", "solve", "colour"))


def _check_own(covariance: Any, auto: Sequence[str]) -> None:
    if not _is_covariance(covariance):
        raise InputError(
            f"covariance is a {type(covariance).__name__}. Give an object with the methods apply, solve "
            "and colour, such as DiagonalCovariance(sigma) or OperatorCovariance(apply, solve, root)."
        )
    if isinstance(auto, str):
        raise InputError(f"auto is a list of names. Write auto=[{auto!r}].")
    with located("the covariance's hyperparameters"):
        for name, value in hyperparameters_of(covariance).items():
            require_above(name, value)
        for name in auto:
            require_choice("a name in auto", name, hyperparameters_of(covariance))
