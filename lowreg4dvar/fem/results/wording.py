"""The problem that was solved, in words and with the user's values, for the report.

A report should be understood without its case file. So it shows the equation with the coefficients that were
given or estimated, the boundary conditions, and all that was assumed of the errors.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem

from ...assim.unknowns import Unknown
from ...inputs.readings import Interpolated, Record
from ...outputs.report import Section
from ...outputs.units import Units, amount, counted, listed
from ..discretisation import Discretisation, Statement
from ..inversion.dynamics import port_of
from ..inversion.priors import KnownState, as_field_prior, family_of, is_auto, lengths_of
from ..inversion.problem import Inversion
from ..spatial.boundary import Condition, Dirichlet, Flux
from ..spatial.snapshot import Traced
from ..spatial.stored_field import StoredField

type Row = tuple[str, str]

_LONGEST_INLINE = 26  # letters of a coefficient that stands in the equation itself
_DIGITS = 6  # of a number that the user gave
_FAMILIES = {"L2": "white noise (l2)", "Matern": "Matérn", "CustomPrior": "a covariance of your own"}
_FACTORS = {
    "noise": "factor on the noise",
    "error_scales.noise": "factor on the noise",
    "error_scales.parameters": "factor on the parameters' priors",
    "error_scales.bands": "factor on the bands",
}


def physics_section(
    model: Discretisation, estimates: dict[str, float], with_error: bool = False, held: Collection[str] = ()
) -> Section:
    """Return the equation's terms, and rows of a subject and its text for the rest of the physics.

    Args:
        estimates: of the unknown parameters that are numbers. One that has none is shown by its name.
        with_error: the equation has a model error.
        held: the unknown parameters that were held at their priors' means.
    """
    statement = model.statement
    given = {name: each for name, each in model.parameters.items() if name not in model.unknowns}
    means = {name: given.pop(name) if name in given else model.unknowns[name].mean for name in held}
    numbers = {name: each for name, each in (given | means).items() if isinstance(each, Real)}
    terms = _Terms(estimates | numbers, set(model.parameters))
    equation = terms.equation(statement, with_error)
    rows = terms.rows + _boundary(statement.conditions)
    for subject, values in (("given", given), ("held at the prior's mean", means)):
        if values:
            rows.append((subject, ", ".join(f"{name} = {in_words(each)}" for name, each in values.items())))
    if unknown := [name for name in model.unknowns if name not in means]:
        found = (f"{name} = {amount(estimates[name])}" if name in estimates else name for name in unknown)
        rows.append(("estimated", ", ".join(found)))
    return {"equation": equation, "physics": rows}


def hyperparameter_label(name: str, units: Units, dated: bool) -> str:
    """Return a name of ``Analysis.chosen`` in words, with its unit where that is known."""
    if name in _FACTORS:
        return _FACTORS[name]
    owner, _, key = name.rpartition(".")
    unit = ""
    if key.startswith("length"):
        unit = units.length
    elif key == "correlation_time":
        unit = "s" if dated else units.time
    elif owner in ("sensor_error", "offsets"):
        unit = units.state
    owner = owner.removeprefix("parameters.") if "." in owner else owner.replace("_", " ")
    label = f"{owner or 'initial state'}: {key.replace('_', ' ')}"
    return f"{label} ({unit})" if unit else label


def problem_section(
    inversion: Inversion, summary: dict[str, Any], fit: pd.DataFrame, units: Units
) -> Section:
    """Return the physics at the estimated parameters, with rows for the errors and the constraints."""
    model = inversion.model
    estimates = {name: row["estimate"] for name, row in summary["parameters"].items()}
    rows = _Errors(inversion, summary["chosen"], units).rows(fit.loc[fit["used"], "sigma"])
    if ball := summary.get("constraint"):
        status = "kept" if not summary["converged"] else "active" if summary["multiplier"] else "inactive"
        integral = f"∫ |u|^{ball['beta']:g} = {amount(summary['constraint_value'], digits=4)}"
        if ball.get("penalty"):
            rows.append(("penalty on the initial state", f"{in_words(ball['penalty'])} times {integral}"))
        else:
            rows.append(("bound on the initial state", f"{integral} ≤ {in_words(ball['bound'])}, {status}"))
    if summary.get("at_bounds") is not None:
        rows.append(("pointwise bounds", f"{summary['at_bounds']:.1%} of u is at a pointwise bound"))
    steps = f"{counted(model.times.steps, 'step')} of {model.statement.scheme}"
    rows.append(("discretisation", f"{counted(summary['unknowns'], 'unknown')}, and {steps}"))
    with_error = inversion.errors.model_error is not None
    return physics_section(model, estimates, with_error, inversion.held) | {"errors": rows}


def in_words(value: Any) -> str:
    """Return a coefficient as the user gave it, or say what kind of thing it is."""
    if isinstance(value, fem.Constant):
        value = value.value.tolist()
    match value:
        case str():
            return " ".join(value.split())
        case Real():
            return amount(float(value), digits=_DIGITS)
        case Record():
            return f"the record of {value.sensor}" if value.sensor else "a given record"
        case Interpolated():
            entries = [getattr(entry, "sensor", None) or in_words(entry) for entry in value.values]
            return f"interpolated between {listed(entries)}"
        case Mapping():
            return "; ".join(f"{in_words(entry)} on the tag {tag}" for tag, entry in value.items())
        case list() | tuple() | np.ndarray():
            return f"({', '.join(map(in_words, value))})"
        case StoredField():
            return "a field from an earlier result"
        case fem.Function():
            return "a given field"
    is_function = isinstance(value, Traced) or (callable(value) and not hasattr(value, "ufl_shape"))
    return "a Python function" if is_function else "a UFL expression"


class _Terms:
    """Writes the equation. A coefficient too long for it gets a symbol, and a row that explains that."""

    def __init__(self, numbers: dict[str, Any], parameters: set[str]) -> None:
        self._numbers = numbers
        self._parameters = parameters
        self.rows: list[Row] = []

    def equation(self, statement: Statement, with_error: bool) -> list[str]:
        """Return its terms, between which a line may break."""
        capacity = self._term("capacity", "c", statement.capacity)
        diffusivity = self._term("diffusivity", "k", statement.diffusivity)
        terms = ["∂y/∂t" if capacity == "1" else f"{capacity} ∂y/∂t", f"− div({diffusivity} ∇y)"]
        if not _is_zero(statement.velocity):
            velocity = self._term("velocity", "v", statement.velocity)
            terms += [f"+ {velocity} · ∇y"] * (velocity != "0")
        if not _is_zero(statement.reaction):
            terms.append(f"+ {self._term('reaction', 'g', statement.reaction, '(y)')}")
        right = [] if _is_zero(statement.source) else [self._term("source", "ℓ", statement.source)]
        sources = statement.point_sources
        right += ["Σ rate · δ(x − place)"] * bool(sources)
        self.rows += [
            ("point source", f"at {in_words(np.ravel(each.at))}, with the rate {in_words(each.rate)}")
            for each in sources
        ]
        right += ["model error"] * with_error
        first, *others = right or ["0"]
        return [*terms, f"= {first}", *(f"+ {term}" for term in others)]

    def _term(self, subject: str, symbol: str, value: Any, argument: str = "") -> str:
        """Return a coefficient as it stands in the equation: its own text if short, and else a symbol.

        In a formula y is a coordinate and in the equation it is the state, so a formula that names y gets a
        symbol.
        """
        text = in_words(value)
        if isinstance(value, list) and len(value) == 1:
            text = in_words(value[0])
        text = re.sub(r"(?<![\w.])[^\W\d]\w*", self._with_value, text)
        plain = all(isinstance(leaf, str | Real) for leaf in _leaves(value)) and not isinstance(
            value, Mapping
        )
        if plain and len(text) <= _LONGEST_INLINE and not re.search(r"\by\b", text):
            text = re.sub(r"\bstate\b", "y", text).replace("**", "^")
            text = re.sub(r" ?\* ?", "·", text).replace(" - ", " − ")
            outermost = re.sub(r"\([^()]*\)|(?<=\d)e[+-]", "", text)
            is_sum = re.search(r"[ +\-−<>]", outermost) and subject != "source"
            return f"({text})" if is_sum else text
        while symbol in self._parameters:
            symbol += "′"
        self.rows.append((f"{subject} {symbol}", in_words(value)))
        return symbol + argument

    def _with_value(self, name: re.Match[str]) -> str:
        """Return a parameter's value in place of its name, in brackets if a formula needs them."""
        if name[0] not in self._numbers:
            return name[0]
        text = amount(self._numbers[name[0]])
        return f"({text})" if set(text) & set("−×") and name[0] != name.string else text


def _leaves(value: Any) -> list[Any]:
    return [leaf for entry in value for leaf in _leaves(entry)] if isinstance(value, list) else [value]


def _is_zero(value: Any) -> bool:
    return value is None or all(in_words(leaf) == "0" for leaf in _leaves(value))


def _boundary(conditions: Sequence[Condition]) -> list[Row]:
    rows = []
    for condition in conditions:
        if isinstance(condition, Dirichlet):
            verb = "=" if isinstance(condition.value, str | Real | fem.Constant) else "is"
            text = f"y {verb} {in_words(condition.value)}"
        elif isinstance(condition, Flux):
            text = (
                "insulated" if _is_zero(condition.flux) else f"an inward flux of {in_words(condition.flux)}"
            )
        else:
            text = f"Robin, with the transfer {in_words(condition.transfer)} "
            text += f"and the ambient value {in_words(condition.ambient)}"
        rows.append((_place(condition.where), text))
    if all(condition.where is not None for condition in conditions):
        rows.append(("any other boundary", "insulated"))
    return rows


def _place(where: Any) -> str:
    if where is None:
        return "the boundary"
    if callable(where):
        return "a part of the boundary"
    return f"boundary {where}" if set(str(where)) & set("<>=") else f"boundary with the tag {where}"


class _Errors:
    """Says what was assumed of the errors. A dagger marks what was chosen from the readings."""

    def __init__(self, inversion: Inversion, chosen: dict[str, float], units: Units) -> None:
        self._inversion = inversion
        self._chosen = chosen
        self._units = units
        self._time = "s" if inversion.model.times.dated else units.time

    def rows(self, sigmas: pd.Series) -> list[Row]:
        errors = self._inversion.errors
        state = self._units.state
        background = errors.background
        if isinstance(background, KnownState):
            rows = [("initial state", f"known: {in_words(background.mean)}")]
        else:
            rows = [("initial state", f"mean: {in_words(background.mean)}; {self._prior(background, '')}")]
        unknowns = self._inversion.model.unknowns
        rows += [(name, self._varying(name, each)) for name, each in unknowns.items() if each.varies]
        if errors.model_error:
            rows.append(("model error", self._prior(errors.model_error, "model_error.")))
        rows.append(("readings' noise", self._noise(sigmas)))
        if errors.offsets is not None:
            rows.append(("sensors' offsets", f"sigma {self._number('offsets.sigma', errors.offsets, state)}"))
        if drift := errors.sensor_error:
            sigma = self._number("sensor_error.sigma", drift.sigma, state)
            memory = self._number("sensor_error.correlation_time", drift.correlation_time, self._time)
            rows.append(("sensors' slow errors", f"sigma {sigma}, correlation time {memory}"))
        return rows

    def _prior(self, prior: Any, prefix: str) -> str:
        family = family_of(prior)
        lengths = lengths_of(prior)
        parts = [_FAMILIES.get(family, family)]
        state = self._units.state if lengths else ""  # the size of white noise has another unit
        numbers = [
            ("sigma", prior.sigma, state),
            ("rate", getattr(prior, "rate", None), f"{state}/√{self._time}" if state and self._time else ""),
            *((name, length, self._units.length) for name, length in lengths.items()),
            ("correlation_time", getattr(prior, "correlation_time", None), self._time),
        ]
        for name, value, unit in numbers:
            if value is not None:
                parts.append(f"{name.replace('_', ' ')} {self._number(prefix + name, value, unit)}")
        if (profile := getattr(prior, "profile", None)) is not None:
            parts.append(f"times {in_words(profile)}")
        return ", ".join(parts)

    def _varying(self, name: str, prior: Unknown) -> str:
        prefix = f"{port_of(name)}."
        memory = prior.correlation_time
        kind = "a history" if not prior.is_field else "a field" if memory is None else "a field that changes"
        parts = [kind, f"mean {in_words(prior.mean)}"]
        if prior.factor is None:
            parts.append(f"sigma {self._number(f'{prefix}sigma', prior.sigma, '')}")
        elif is_auto(prior.factor):
            parts.append(f"factor {amount(float(np.exp(self._chosen[f'{prefix}sigma'])))}†")
        else:
            parts.append(f"factor {in_words(prior.factor)}")
        numbers = (
            [(key, length, self._units.length) for key, length in lengths_of(as_field_prior(prior)).items()]
            if prior.is_field
            else []
        )
        numbers += [("correlation_time", memory, self._time)] * (memory is not None)
        parts += [
            f"{key.replace('_', ' ')} {self._number(prefix + key, value, unit)}"
            for key, value, unit in numbers
        ]
        return ", ".join(parts)

    def _noise(self, sigmas: pd.Series) -> str:
        errors = self._inversion.errors
        chosen = bool(self._chosen.keys() & {"noise", "error_scales.noise"})
        ends = dict.fromkeys(amount(end) for end in (sigmas.min(), sigmas.max()))
        text = f"sigma {' to '.join(ends)} {self._units.state}".strip() + "†" * chosen
        if errors.correlation_time:
            text += f", correlation time {amount(errors.correlation_time, self._time)}"
        return text + (f"; Huber's misfit beyond {errors.huber:g} sigmas" if errors.huber else "")

    def _number(self, name: str, value: Any, unit: str) -> str:
        if name in self._chosen:
            return f"{amount(self._chosen[name], unit)}†"
        if isinstance(value, Mapping):
            return ", ".join(f"{amount(each, unit)} for {sensor}" for sensor, each in value.items())
        return value if is_auto(value) else f"{in_words(value)} {unit}".strip()
