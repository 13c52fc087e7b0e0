"""From the prior of a varying parameter to its mean at every knot and dof.

A user gives the mean as any coefficient. It is checked here against what the prior allows to vary, and
against its limits. For a log-normal prior the values are logarithms.
"""

import numpy as np

from ...assim.unknowns import Unknown
from ...inputs.errors import InputError
from ...optim.space import Array
from .checks import require_finite
from .coefficients import Symbols, is_uniform
from .field_space import FieldSpace
from .pointwise import pointwise
from .stored_field import StoredField
from .varying import Varying


def at_its_mean(prior: Unknown, space: FieldSpace, symbols: Symbols) -> Varying:
    """Return the parameter at its prior's mean. The symbols have no parameters, and only this uses them."""
    clock = None if prior.correlation_time is None else symbols.times.clock()
    values = _values(prior, space, symbols, clock)
    least = -space.space.max((-values).max(initial=-np.inf))
    most = space.space.max(values.max(initial=-np.inf))
    if least < prior.lower or most > prior.upper:
        raise InputError(
            f"runs from {least:g} to {most:g}, and must lie between lower and upper. Change one."
        )
    sign = 0.0
    if prior.factor is not None:
        if least * most <= 0:
            raise InputError(f"runs from {least:g} to {most:g}, and a factor cannot cross 0. Give sigma.")
        sign = float(np.sign(most))
        values = np.log(sign * values)
    by_knot = np.broadcast_to(values, (1 if clock is None else len(clock), values.shape[1]))
    return Varying(by_knot, clock, space.dofs if prior.is_field else None, sign, tuple(symbols.sensors))


def _values(prior: Unknown, space: FieldSpace, symbols: Symbols, clock: Array | None) -> Array:
    """Return a row for each knot, or one row if the mean does not change."""
    dofs = space.dofs
    if space.is_foreign(prior.mean) or isinstance(prior.mean, StoredField):
        if not prior.is_field:
            raise InputError("is a field. Give the parameter a covariance, or give a number.")
        return space.project(prior.mean)[None]
    expression = symbols.scalar(prior.mean)
    if not (prior.is_field or is_uniform(expression)):
        raise InputError("depends on the place. Give the parameter a covariance, to make it a field.")
    if clock is None and symbols.varies(expression):
        raise InputError("depends on time. Give the parameter a correlation_time, so that it can change.")
    evaluate = pointwise(expression, dofs, symbols)
    rows = []
    for _ in symbols.moments(expression, first=0):
        values = evaluate()
        require_finite(values, dofs, "it")
        rows.append(values.copy() if prior.is_field else [space.space.max(values.max(initial=-np.inf))])
    return np.array(rows)
