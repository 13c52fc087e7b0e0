"""One week's problem (5.5): the parameters and the initial state that best explain its reports."""

from dataclasses import dataclass
from functools import cache, cached_property

import casadi
import numpy as np

from lowreg4dvar.assim.counts import count_variance, half_deviance
from lowreg4dvar.optim import BFGS, Box, Evaluation, Result, Space, minimise
from lowreg4dvar.optim.space import Array

from ..dynamics import CompiledModel, rows
from ..posterior import Gaussian, inverse
from ..reports import STRAY, WEEK


class WeekControl:
    """The control vector of a week, and the compiled functions of it that the week's cost needs.

    It holds the free parameters, and from the index ``split`` on every compartment but the first; or the
    logarithms of all these. The susceptibles are the rest of the population.
    """

    def __init__(self, engine: CompiledModel, logarithmic: bool, gaussian: bool) -> None:
        model = engine.model
        self.engine = engine
        self.logarithmic = logarithmic
        self.parameters = {name: p for name, p in model.parameters.items() if p.free}
        self.names = [*self.parameters, *model.compartments[1:]]
        self.split = len(self.parameters)
        size = len(self.names)
        x = casadi.SX.sym("x", size)
        population = casadi.SX.sym("N")
        natural = casadi.exp(x) if logarithmic else x
        free = iter(casadi.vertsplit(natural))
        parameters = casadi.vertcat(*(next(free) if p.free else p.lower for p in model.parameters.values()))
        state = casadi.vertcat(population - casadi.sum1(natural[self.split :]), natural[self.split :])
        self._unpack = casadi.Function("unpack", [x, population], [casadi.vertcat(state, parameters)])

        daily = []
        for _ in range(WEEK):
            moved = engine.day(state, parameters)
            state = state + casadi.DM(engine.change) @ moved
            daily.append(engine.observe(state, moved))
        following = casadi.vertcat(
            x[: self.split], casadi.log(state[1:] + 1e-9) if logarithmic else state[1:]
        )
        self._following = casadi.Function("following", [x, population], [following])
        self._slopes = _dense("slopes", [x, population], casadi.jacobian(following, x).T)

        # Each of up to seven reports has a weight for every day, a value, and a variance or a shape.
        data = casadi.SX.sym("data", WEEK + 2, WEEK)
        days = data[:WEEK, :].T
        value = data[WEEK, :].T
        error = data[WEEK + 1, :].T
        mean = days @ casadi.vertcat(*daily)
        if gaussian:
            variance = error
            terms = (mean - value) ** 2 / (2 * error)
        else:
            mean = mean + STRAY
            variance = count_variance(mean, error)
            terms = half_deviance(value, mean, error, casadi)
        misfit = casadi.dot(casadi.sum2(days) > 0, terms)
        jacobian = casadi.jacobian(mean, x)
        hessian, gradient = casadi.hessian(misfit, x)
        inputs = [x, population, casadi.vec(data)]
        self.misfit = _dense("misfit", inputs, casadi.vertcat(misfit, gradient))
        self.hessian = _dense("hessian", inputs, hessian)
        self.information = _dense("information", inputs, jacobian.T @ casadi.diag(1 / variance) @ jacobian)

    def encode(self, natural: Array) -> Array:
        """Return the control vector of these parameters and people."""
        return np.log(natural) if self.logarithmic else natural

    def natural(self, x: Array) -> Array:
        """Return the parameters and people of a control vector."""
        return np.exp(x) if self.logarithmic else x

    def unpack(self, block: Array, population: float) -> tuple[Array, Array]:
        """Return the states and the full parameter sets of a block of controls."""
        both = rows(self._unpack, block, np.full((len(block), 1), population))
        compartments = len(self.engine.change)
        return both[:, :compartments], both[:, compartments:]

    def following(self, block: Array, population: float) -> Array:
        """Return a block of controls as the model leaves them a week later."""
        return rows(self._following, block, np.full((len(block), 1), population))

    def slopes(self, x: Array, population: float) -> Array:
        """Return the Jacobian of ``following``."""
        return rows(self._slopes, x[None], np.array([[population]])).reshape(len(x), len(x))

    def box(self, background: Array, population: float) -> Box:
        """Return the bounds: the parameters' own, and states that are positive and leave some susceptible."""
        state = self.natural(background)[self.split :]
        spare = max(population - state.sum(), 0) / (len(state) + 1)
        least = np.full(len(state), 1e-3 if self.logarithmic else 0.0)
        lower = np.append([p.lower for p in self.parameters.values()], least)
        upper = np.append([p.upper for p in self.parameters.values()], np.maximum(state + spare, least))
        return Box(self.encode(lower), self.encode(upper))


@cache
def control(engine: CompiledModel, logarithmic: bool, gaussian: bool) -> WeekControl:
    """Return the control of this model, which is compiled once for all weeks and regions."""
    return WeekControl(engine, logarithmic, gaussian)


def _dense(name: str, inputs: list[casadi.SX], output: casadi.SX) -> casadi.Function:
    return casadi.Function(name, inputs, [casadi.vec(casadi.densify(output))])


@dataclass(frozen=True)
class WeekCost:
    """A week's objective: the reports' misfit plus ``½ ‖x − mean‖²`` in the background's precision.

    The misfit is Gaussian, or the deviance of negative binomial counts. The thesis's cost lacks the ½,
    which its gradient has and the posterior needs.

    Attributes:
        data: a row for each of seven reports: its days' weights, its value, and its variance or shape.
    """

    control: WeekControl
    population: float
    data: Array
    background: Gaussian

    @cached_property
    def precision(self) -> Array:
        return inverse(self.background.covariance)

    @cached_property
    def box(self) -> Box:
        return self.control.box(self.background.mean, self.population)

    def __call__(self, x: Array) -> "_WeekCostAt":
        return _WeekCostAt(self, x)

    def part(self, function: casadi.Function, x: Array) -> Array:
        """Evaluate one of the control's compiled functions on this week's data."""
        return rows(function, x[None], np.array([[self.population]]), self.data.reshape(1, -1))[0]

    def curvature(self, x: Array, exact: bool) -> Array:
        """Return the Hessian, exact or with the Fisher information in place of the misfit's part."""
        function = self.control.hessian if exact else self.control.information
        return self.part(function, x).reshape(len(x), len(x)) + self.precision

    def solve(self, start: Array) -> Result:
        """Minimise the cost by projected BFGS, in the inner product of the curvature at the start."""
        gram = self.curvature(self.box.project(start), exact=False)
        riesz = inverse(gram)
        space = Space(lambda vector: vector @ gram, lambda derivative: derivative @ riesz)
        return minimise(self, start, BFGS(tolerance=1e-8), space=space, feasible=self.box)


class _WeekCostAt(Evaluation):
    def __init__(self, cost: WeekCost, x: Array) -> None:
        self._cost = cost
        self._x = x
        misfit = cost.part(cost.control.misfit, x)
        offset = x - cost.background.mean
        pull = cost.precision @ offset
        self.value = float(misfit[0] + pull @ offset / 2) if np.isfinite(misfit).all() else np.inf
        self._derivative = misfit[1:] + pull

    @property
    def derivative(self) -> Array:
        return self._derivative

    def hessian(self, direction: Array) -> Array:
        return self._cost.curvature(self._x, exact=True) @ direction

    def gauss_newton(self, direction: Array) -> Array:
        return self._cost.curvature(self._x, exact=False) @ direction
