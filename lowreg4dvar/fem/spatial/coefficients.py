"""The many ways to give a coefficient, each turned into a UFL expression.

``Symbols`` holds the x, the t and the parameters of one model, and builds every coefficient from them. The
time and the parameters are constants that can be changed, so a form is compiled only once.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import basix.ufl
import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ...inputs.errors import InputError, located
from ...inputs.formula import ONE_EQUATION, STATE_DEPENDENCE, Formula, Operations
from ...inputs.readings import Interpolated, Record
from ...inputs.sensor_tables import AXES
from ...inputs.timegrid import TimeGrid
from ...optim.space import Array
from ..meshes.domain import Domain
from ..parallel import anywhere
from .functions import call
from .interpolated import interpolant
from .snapshot import Traced
from .varying import Varying, VaryingSymbol

#: A number; a formula in x, y, z, t; a UFL expression or a DOLFINx function; a Python function of the UFL
#: symbols ``(x)`` or ``(x, t)``; a ``Record``; a dict of those by cell tag; or a list for a vector or matrix.
type Coefficient = Any


_GAP = 3  # usual intervals of a record. A longer gap, if it is also longer than a step, gets a note.


def _truth(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: ufl.conditional(compare(left, right), 1.0, 0.0)


_SAME_NAME = "sin cos tan asin acos atan atan2 sinh cosh tanh exp sqrt erf sign"
_UFL: Operations = {
    **{name: getattr(ufl, name) for name in _SAME_NAME.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "abs")},
    **{name: _truth(getattr(ufl, name)) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "pow": lambda base, power: ufl.as_ufl(base) ** power,
    "log": ufl.ln,
    "log10": lambda value: ufl.ln(value) / math.log(10),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda condition, then, otherwise: ufl.conditional(ufl.ne(condition, 0), then, otherwise),
}


class Symbols:
    """One model's x, t and parameters, and the records that follow its clock.

    Attributes:
        parameters: an expression for each, at its value or its prior's mean.
        terminals: what a derivative in each is taken in. One that is fixed at a coefficient has none.
        used: the names of those that a coefficient has taken.
        sensors: those whose records drive the model.
        notes: what had to be settled about the records and the functions.
    """

    def __init__(self, domain: Domain, times: TimeGrid) -> None:
        self.domain = domain
        self.times = times
        self.x = ufl.SpatialCoordinate(domain.mesh)
        self.t = self.constant(times.origin)
        self.parameters: dict[str, Any] = {}
        self.terminals: dict[str, Any] = {}
        self.used: set[str] = set()
        self.sensors: list[str] = []
        self.notes: list[str] = []
        self._unknown: list[str] = []
        self._records: list[tuple[fem.Constant, Array, Array]] = []
        self._varying: list[VaryingSymbol] = []
        self._changing: list[VaryingSymbol] = []

    def declare(self, name: str, value: Coefficient | Varying, unknown: bool) -> None:
        """Give formulas a parameter, which is a number, the values of a varying one, or any coefficient."""
        self._unknown += [name] * unknown
        if isinstance(value, Varying):
            symbol = VaryingSymbol(value, self.domain.mesh)
            self._varying.append(symbol)
            self._changing += [symbol] * (value.clock is not None)
            self.sensors += value.sensors
            self.terminals[name] = symbol.terminal
            self.parameters[name] = symbol.expression
        elif isinstance(value, Real):
            self.terminals[name] = self.parameters[name] = self.scalar(value)
        else:
            self.parameters[name] = self.scalar(value)
            self.used.add(name)

    def constant(self, value: float) -> fem.Constant:
        """Return a UFL constant. Unlike a literal, it can change without the form being compiled again."""
        return fem.Constant(self.domain.mesh, np.float64(value))

    def set_time(self, time: float) -> None:
        """Move the model's clock, and with it the records and the parameters that change in time."""
        self.t.value = time
        for constant, times, values in self._records:
            constant.value = np.interp(time, times, values)
        for symbol in self._changing:
            symbol.set_time(time)

    def holds_varying(self, *expressions: Any) -> bool:
        """Return whether any of the expressions depends on a parameter that is a field or a history."""
        return any(contains(each, symbol.terminal) for each in expressions for symbol in self._varying)

    def varies(self, *expressions: Any) -> bool:
        """Return whether any of the expressions depends on time."""
        clocks = [
            self.t,
            *(record[0] for record in self._records),
            *(each.terminal for each in self._changing),
        ]
        return any(contains(expression, clock) for expression in expressions for clock in clocks)

    def moments(self, expression: Any, first: int = 1) -> Iterator[str]:
        """Set the clock to each level from ``first`` where the expression may differ, and yield its words."""
        if not self.varies(expression):
            yield ""
            return
        for time in self.times.clock()[first:]:
            self.set_time(time)
            yield f" at t = {time:g}"

    def is_zero(self, expression: Any) -> bool:
        """Return whether an expression is plainly zero, everywhere and always."""
        if isinstance(expression, fem.Constant):
            adjustable = any(expression is each for each in self.parameters.values())
            return not (expression.value.any() or adjustable or self.varies(expression))
        if isinstance(expression, ufl.classes.ListTensor):
            return all(map(self.is_zero, expression.ufl_operands))
        return isinstance(expression, ufl.classes.Zero)

    def derivative(self, expression: Any, parameter: str) -> Any:
        """Differentiate a scalar expression, or a form in a parameter that is no field."""
        constant = self.terminals[parameter]
        mesh = self.domain.mesh
        if isinstance(constant, fem.Function):
            return expand_derivatives(ufl.diff(expression, constant))
        cellwise = basix.ufl.element("DG", mesh.basix_cell(), 0)  # so that its gradient is zero
        variable = ufl.Coefficient(ufl.FunctionSpace(mesh.ufl_domain(), cellwise))
        slope = ufl.diff(ufl.replace(expression, {constant: variable}), variable)
        return ufl.replace(expand_derivatives(slope), {variable: constant})

    def scalar(self, value: Coefficient, **extra: Any) -> Any:
        """Return a coefficient as a scalar UFL expression.

        ``extra`` gives formulas more names, such as ``state``, and functions their first arguments.
        """
        return self.shaped(value, (), **extra)

    def shaped(self, value: Coefficient, shape: tuple[int, ...], **extra: Any) -> Any:
        """Return a coefficient as a UFL expression of this shape. A scalar may stand for a multiple of I."""
        if isinstance(value, Mapping):
            return self._by_tag({tag: self.shaped(entry, shape, **extra) for tag, entry in value.items()})
        expression = self._convert(value, extra)
        if expression.ufl_shape == () and shape == (1,):
            return ufl.as_vector([expression])
        if expression.ufl_shape == () and len(shape) == 2:
            return expression * ufl.Identity(shape[0])
        if expression.ufl_shape != shape:
            wanted = ["one value", "a list of {} values", "one value or a {} by {} matrix"][len(shape)]
            system = f" {ONE_EQUATION}" * (len(expression.ufl_shape) != len(shape) != 1)
            raise InputError(f"has the shape {expression.ufl_shape}. Give {wanted.format(*shape)}.{system}")
        return expression

    def _convert(self, value: Coefficient, extra: dict[str, Any]) -> Any:
        if isinstance(value, ufl.core.expr.Expr):
            if any(mesh != self.domain.mesh.ufl_domain() for mesh in ufl.domain.extract_domains(value)):
                raise InputError("is defined on another mesh. Build it on the model's mesh.")
            if any(isinstance(each, ufl.Argument) for each in traverse_unique_terminals(value)):
                raise InputError(f"holds a trial or a test function. {STATE_DEPENDENCE}")
            self._note_parameters(value)
            return value
        if isinstance(value, str):
            names = {**dict(zip(AXES, self.x, strict=False)), "t": self.t, **self.parameters, **extra}
            formula = Formula(value, names)
            try:
                result = formula.evaluate(names, _UFL)
            except (ArithmeticError, ValueError) as error:
                raise InputError(f"the formula {value!r} has no value ({error}). Correct it.") from None
            return self._convert(result, extra)
        if isinstance(value, Real) and math.isfinite(value):
            return self.constant(float(value))
        if isinstance(value, Record):
            return self._follow(value)
        if isinstance(value, Interpolated):
            return interpolant(value, self.domain, self.scalar)
        if isinstance(value, Sequence | np.ndarray) and len(value):
            entries = [self._convert(entry, extra) for entry in value]
            if len({entry.ufl_shape for entry in entries}) > 1:
                raise InputError("has rows of different lengths. Make them equal.")
            return ufl.as_tensor(entries)
        if callable(value):
            return self._convert(self._call(value, extra), extra)
        raise InputError(f"is {value!r}. Give a finite number, a formula or a UFL expression.")

    def _call(self, function: Callable[..., Coefficient], extra: dict[str, Any]) -> Coefficient:
        symbols = {**extra, "x": self.x, "t": self.t}
        if isinstance(function, Traced):
            return function(symbols, self.parameters, self.notes)
        return call(function, symbols, self.parameters, self.notes)

    def _note_parameters(self, expression: Any) -> None:
        self.used |= {name for name, terminal in self.terminals.items() if contains(expression, terminal)}
        for node in unique_pre_traversal(expression):
            for name in self._unknown if isinstance(node, ufl.classes.Condition) else ():
                if contains(node, self.terminals[name]):
                    raise InputError(
                        f"has the unknown '{name}' in a comparison, which has no derivative. Use a smooth "
                        "step, such as tanh((x - depth) / width), or min and max."
                    )

    def _by_tag(self, entries: dict[Any, Any]) -> Any:
        mesh = self.domain.mesh
        tags = self.domain.cells
        space = fem.functionspace(mesh, ("DG", 0))
        parts = []
        covered = fem.Function(space).x.array
        for tag, entry in entries.items():
            share = fem.Function(space)  # 1 on the tag's cells; a node between tags sees its share by volume
            share.x.array[tags.find(tag)] = 1
            share.x.scatter_forward()
            covered += share.x.array
            if anywhere(mesh.comm, (covered > 1).any()):
                raise InputError(
                    f"tag {tag!r} shares cells with an earlier one. Use tags that do not overlap."
                )
            parts.append(ufl.conditional(ufl.gt(share, 0), share * entry, ufl.zero(entry.ufl_shape)))
        if anywhere(mesh.comm, not covered.all()):
            raise InputError(f"leaves some cells without a value. Give one for each of the tags: {tags}.")
        return sum(parts[1:], parts[0])

    def _follow(self, record: Record) -> fem.Constant:
        name = f"the record of sensor '{record.sensor}'" if record.sensor else "the record"
        with located(name):
            positions = self.times.position(record.times)
            values = np.asarray(record.values, dtype=float)
            if values.shape != positions.shape or not np.isfinite([positions, values]).all():
                raise InputError("needs one finite value for each time.")
        series = pd.Series(values).groupby(positions).mean()
        positions = series.index.to_numpy()
        if not (len(series) and positions[0] <= 0 and positions[-1] >= self.times.steps):
            span = " to ".join(map(str, self.times.at(positions[[0, -1]]))) if len(series) else "no time"
            raise InputError(
                f"{name} covers {span}, not all of the window {self.times}. Check the dates of both; shorten "
                "the window or the forecast, or lengthen the record."
            )
        gaps = np.diff(np.clip(positions, 0, self.times.steps))
        if gaps.max() > max(_GAP * np.median(np.diff(positions)), 1):
            begins, ends = self.times.at(positions[gaps.argmax() :][:2])
            self.notes.append(f"Gaps in {name} are bridged linearly; the longest is {begins} to {ends}.")
        if record.sensor:
            self.sensors.append(record.sensor)
        clock = self.times.clock(positions)
        constant = self.constant(np.interp(self.t.value, clock, series))
        self._records.append((constant, clock, series.to_numpy()))
        return constant


def contains(expression: Any, symbol: Any) -> bool:
    """Return whether this very symbol occurs in a UFL expression."""
    return any(terminal is symbol for terminal in traverse_unique_terminals(expression))


def is_uniform(expression: Any) -> bool:
    """Return whether a UFL expression is the same at every point."""
    kinds = (ufl.classes.ConstantValue, ufl.Constant, ufl.classes.MultiIndex)
    return all(isinstance(terminal, kinds) for terminal in traverse_unique_terminals(expression))
