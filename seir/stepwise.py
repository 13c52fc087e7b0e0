"""A compartmental model and daily counts, as a ``System`` for the methods of ``lowreg4dvar.assim``."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lowreg4dvar.assim import DiagonalCovariance, System, numpy_system
from lowreg4dvar.assim.stepwise.layout import as_numbers
from lowreg4dvar.inputs.errors import InputError, require_above, require_choice
from lowreg4dvar.optim.space import Array

from .dynamics import dynamics, rows
from .model import Model

_LEAST_DRIFT = 1e-4  # in a day: a weak constraint needs some error in every entry


def compartment_system(
    model: Model,
    counts: pd.Series | ArrayLike,
    initial: Mapping[str, float],
    *,
    spread: float = 1.0,
    noise: float = 0.02,
    dispersion: float = 0.05,
) -> System:
    """Return a compartmental model and its counts as a ``System`` for the filters, with one step a day.

    Level k is the start of day k, and has that day's count.

    A state holds the logit of each free parameter between its bounds, and then the logarithm of each other
    compartment over the first. So no analysis can leave the bounds, make a compartment negative or change
    the population. ``estimate.state(level)`` is a series of people, parameters and ``rt``.

    Args:
        counts: what the model observes, for each single day, with NaN for gaps. ``log(1 + count)`` is fitted.
        initial: the background's people in every compartment, which add up to the population.
        spread: the standard deviation of those logarithms at the start.
        noise: that of their error in a day. The parameters' errors come from their ``sd`` and ``drift``.
        dispersion: a count's variance is ``count + dispersion · count²``.
    """
    require_above("spread", spread)
    require_above("noise", noise)
    if dispersion != 0:
        require_above("dispersion", dispersion)
    values, times = _daily(counts)
    people = _people(model, initial)
    free = {name: p for name, p in model.parameters.items() if p.free}
    for name, p in free.items():
        if p.background in (p.lower, p.upper):
            raise InputError(f"the value of {name} is on a bound. Move it inside, or fix the parameter.")
    below = np.array([p.background - p.lower for p in free.values()])
    above = np.array([p.upper - p.background for p in free.values()])
    slope = 1 / below + 1 / above
    others = np.ones(len(people) - 1)  # of the logits, at the background
    drift = slope * [p.drift * p.background / np.sqrt(7) for p in free.values()]

    engine = dynamics(model, "rk4")
    x = casadi.SX.sym("x", len(free) + len(others))
    entries = casadi.vertsplit(x)
    logits = dict(zip(free, entries, strict=False))
    parameters = casadi.vertcat(
        *(
            p.lower + (p.upper - p.lower) * (1 + casadi.tanh(logits.get(name, 0) / 2)) / 2
            for name, p in model.parameters.items()
        )
    )
    ratios = casadi.exp(casadi.vertcat(0, *entries[len(free) :]))
    state = people.sum() * ratios / casadi.sum1(ratios)
    moved = engine.day(state, parameters)
    after = state + casadi.DM(engine.change) @ moved
    step, jacobian = _with_jacobian(x, casadi.vertcat(*logits.values(), casadi.log(after[1:] / after[0])))
    observe, observe_jacobian = _with_jacobian(x, casadi.log(1 + engine.observe(after, moved)))
    natural = _function(x, casadi.vertcat(state, parameters))

    def decode(vector: Array) -> pd.Series:
        both = natural(vector)
        rt = engine.reproduction(both[None, : len(people)], both[None, len(people) :])
        return pd.Series([*both, *rt], [*model.compartments, *model.parameters, "rt"])

    system = numpy_system(
        step,
        np.log1p(values)[:, None],
        np.sqrt(1 / (1 + values) + dispersion)[:, None],
        mean=np.log(np.append(below / above, people[1:] / people[0])),
        covariance=DiagonalCovariance(np.append(slope * [p.error for p in free.values()], spread * others)),
        model_error=DiagonalCovariance(np.append(np.maximum(drift, _LEAST_DRIFT), noise * others)),
        jacobian=jacobian,
        observe=observe,
        observe_jacobian=observe_jacobian,
    )
    return replace(system, times=times, _decode=decode)


def _daily(counts: Any) -> tuple[Array, pd.Index]:
    """Return a value and a time for each level. The last is the end of the last day, and has no count."""
    values = as_numbers("counts", counts)
    if values.ndim != 1 or np.isnan(values).all():
        raise InputError("counts must be one series, with a value for some day. Choose one region's column.")
    times = pd.RangeIndex(len(values) + 1)
    if isinstance(counts, pd.Series) and isinstance(counts.index, pd.DatetimeIndex):
        times = pd.date_range(counts.index[0], periods=len(times))
        if (times[:-1] != counts.index).any():
            raise InputError(
                "counts needs a row for each day, in order. If each count is of one day, use "
                "counts.asfreq('D'); for sums over several days, use seir.fit."
            )
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        raise InputError(
            f"the count of day {times[wrong[0]]} is {values[wrong[0]]:g}. Mend it, or make it NaN."
        )
    return np.append(values, np.nan), times


def _people(model: Model, initial: Mapping[str, float]) -> Array:
    for name in initial:
        require_choice("the compartment", name, model.compartments)
    for name in model.compartments:
        if not 0 < initial.get(name, 0) < np.inf:
            raise InputError(
                f"initial needs some people in {name}, for their logarithm. If it is empty, give 1."
            )
    return np.array([initial[name] for name in model.compartments], dtype=float)


def _function(x: casadi.SX, expression: casadi.SX) -> Callable[[Array], Array]:
    compiled = casadi.Function("f", [x], [casadi.vec(casadi.densify(expression))])
    return lambda vector: rows(compiled, vector[None])[0]


def _with_jacobian(x: casadi.SX, expression: casadi.SX) -> tuple[Any, Any]:
    value = _function(x, expression)
    slopes = _function(x, casadi.jacobian(expression, x).T)
    return lambda state, _: value(state), lambda state, _: slopes(state).reshape(-1, len(state))
