"""What follows from a model's declaration: a day's flows, their random form, and reproduction numbers.

A state has a value for each compartment and a parameter set one for each parameter, along the last axis.
"""

import math
import operator
from functools import cache
from itertools import product
from typing import Any, Literal

import casadi
import numpy as np

from lowreg4dvar.inputs.errors import InputError, choose
from lowreg4dvar.inputs.formula import NUMPY, Formula
from lowreg4dvar.optim.space import Array

from .model import Model

type Scheme = Literal["rk4", "euler"]

_RENAMED = {"abs": casadi.fabs, "min": casadi.fmin, "max": casadi.fmax, "where": casadi.if_else}
_CASADI = {
    name: _RENAMED.get(name) or getattr(operator, name, None) or getattr(casadi, name) for name in NUMPY
}


class CompiledModel:
    """A model's functions in CasADi, which differentiates them exactly.

    ``"euler"`` is the thesis's one step a day, with each compartment's outflows held to its content.
    ``"rk4"`` takes as many steps a day as keep every compartment positive within the parameters' bounds.

    Attributes:
        change: from the flows to the change in each compartment. Its columns add up to zero.
        day: (state, parameters) → the people that each flow moves in a day.
    """

    def __init__(self, model: Model, scheme: Scheme) -> None:
        scheme = choose("scheme", scheme, ["rk4", "euler"])
        self.model = model
        names = model.compartments
        self._leaves = np.array(
            [[flow.source == name for flow in model.flows] for name in names], dtype=float
        )
        self.change = (
            np.array([[flow.target == name for flow in model.flows] for name in names]) - self._leaves
        )
        state = casadi.SX.sym("state", len(names))
        parameters = casadi.SX.sym("p", len(model.parameters))
        population = casadi.SX.sym("N")
        symbols = dict(
            zip(
                [*names, *model.parameters],
                [*casadi.vertsplit(state), *casadi.vertsplit(parameters)],
                strict=True,
            )
        )
        symbols["N"] = population
        rates = casadi.vertcat(
            *(Formula(flow.rate, symbols).evaluate(symbols, _CASADI) for flow in model.flows)
        )
        self.rates = casadi.Function("rates", [state, parameters, population], [casadi.densify(rates)])
        self._scheme = scheme
        self.day = casadi.Function("day", [state, parameters], [self.moved(state, parameters)])

        self.infected = [names.index(name) for name in model.infected]
        new = np.array(
            [flow.target in model.infected and flow.source not in model.infected for flow in model.flows]
        )
        gains, losses = (
            casadi.densify(
                casadi.jacobian(casadi.DM(self.change[self.infected] * part) @ rates, state)[:, self.infected]
            )
            for part in (new, -1.0 * ~new)
        )
        # The next-generation matrix has a row of zeros for each compartment that no new infection enters.
        entered = np.flatnonzero((self.change[self.infected] * new > 0).any(axis=1)).tolist()
        stays = casadi.solve(casadi.sparsify(losses), casadi.SX.eye(len(self.infected))[:, entered])
        generation = casadi.vec(casadi.densify(gains[entered, :] @ stays))
        inputs = [state, parameters, population]
        self._generation = casadi.Function("generation", inputs, [generation])
        self._linearised = casadi.Function("linearised", inputs, [casadi.vec(casadi.horzcat(gains, losses))])

    def moved(self, state: Any, parameters: Any, slope: Any = 0) -> Any:
        """Return a day's flows in CasADi's symbols, while the parameters rise linearly by ``slope``."""
        if self._scheme == "euler":
            return casadi.densify(self._euler(state, parameters))
        return casadi.densify(self._runge_kutta(state, parameters, slope))

    def _euler(self, state: Any, parameters: Any) -> Any:
        rates = self.rates(state, parameters, casadi.sum1(state))
        outflows = casadi.DM(self._leaves) @ rates
        share = casadi.if_else(outflows > casadi.fmax(state, 0), casadi.fmax(state, 0) / outflows, 1)
        return rates * (casadi.DM(self._leaves.T) @ share)

    def _runge_kutta(self, state: Any, parameters: Any, slope: Any) -> Any:
        steps = max(math.ceil(self._fastest()), 1)
        change = casadi.DM(self.change)
        population = casadi.sum1(state)
        moved = 0
        for done in range(steps):
            slopes = [self.rates(state, parameters + slope * (done / steps), population)]
            for fraction in (0.5, 0.5, 1.0):
                ahead = state + change @ slopes[-1] * (fraction / steps)
                slopes.append(self.rates(ahead, parameters + slope * ((done + fraction) / steps), population))
            step = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / (6 * steps)
            state = state + change @ step
            moved = moved + step
        return moved

    def _fastest(self) -> float:
        """The highest rate per person at which a compartment can empty, at the bounds' corners."""
        corners = list(product(*({p.lower, p.upper} for p in self.model.parameters.values())))
        crowds = 1e-6 + np.eye(len(self.change))  # nearly everyone in one compartment
        states, parameters = (np.array(part) for part in zip(*product(crowds, corners), strict=True))
        rates = rows(self.rates, states, parameters, np.ones((len(states), 1)))
        return float(np.max(rates @ self._leaves.T / states)) * (1 - 1e-4)

    def advance(
        self, states: Array, parameters: Array, random: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """Advance a batch of states by one day. Return the new states, and the people that each flow moved.

        With ``random`` each flow is one Poisson draw about its value, capped by its source (5.2).
        """
        moved = rows(self.day, states, parameters)
        if random is None:
            return np.maximum(states + moved @ self.change.T, 0), moved  # the maximum undoes rounding alone
        moved = random.poisson(np.maximum(moved, 0)).astype(float)
        states = states.copy()
        for flow, source in enumerate(self._leaves.argmax(axis=0)):
            moved[:, flow] = np.minimum(moved[:, flow], states[:, source])
            states += moved[:, flow, None] * self.change[:, flow]
        return states, moved

    def observe(self, state: Any, moved: Any) -> Any:
        """Return a day's observation from its last state and its flows, each indexed by the first axis."""
        model = self.model
        if model.observes_flow:
            return moved[[flow.name for flow in model.flows].index(model.observed)]
        return state[model.compartments.index(model.observed)]

    def settled(self, parameters: Array, days: int) -> Array:
        """Return the compartments so many days into a tiny outbreak, for each person observed on that day."""
        state = np.zeros((1, len(self.change)))
        state[0, 0] = 1.0
        state[0, self.infected] = 1e-12
        for _ in range(days):
            state, moved = self.advance(state, parameters[None])
        observed = self.observe(state[0], moved[0])
        if not observed > 0:
            raise InputError(
                f"an outbreak in this model never reaches '{self.model.observed}'. Check its flows."
            )
        return state[0] / observed

    def reproduction(self, states: Array, parameters: Array, depleted: bool = True) -> Array:
        """Return the reproduction number of each state, by the next-generation matrix.

        It is that matrix's spectral radius (van den Driessche and Watmough 2002).

        It is taken with the susceptibles that the states have left, or else with everyone susceptible.
        """
        population = states.sum(axis=1, keepdims=True)
        free = states.copy() if depleted else population * np.eye(states.shape[1])[0]
        free[:, self.infected] = 0
        matrices = rows(self._generation, free, parameters, population)
        size = math.isqrt(matrices.shape[1])
        if size == 1:
            return np.abs(matrices[:, 0])
        return np.abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1)

    def growth(self, state: Array, parameters: Array, rt: Array) -> Array:
        """Return the daily growth rate of a settled outbreak, with its infections scaled to each ``rt``."""
        gains, losses = self._gains_and_losses(state, parameters)
        factors = rt / self.reproduction(state[None], parameters[None])
        return np.linalg.eigvals(factors[:, None, None] * gains - losses).real.max(axis=1)

    def generation_time(self, parameters: Array) -> tuple[float, float]:
        """Return the mean and the sd of the days from an infection to those that it causes."""
        gains, losses = self._gains_and_losses(np.eye(len(self.change))[0], parameters)
        stays = np.linalg.inv(losses)
        values, vectors = np.linalg.eig(gains @ stays)
        born = np.abs(vectors[:, np.abs(values).argmax()])
        moments = [np.sum(gains @ np.linalg.matrix_power(stays, power) @ born) for power in (1, 2, 3)]
        mean = moments[1] / moments[0]
        return float(mean), float(np.sqrt(2 * moments[2] / moments[0] - mean**2))

    def _gains_and_losses(self, state: Array, parameters: Array) -> Array:
        """Return the Jacobians of the new infections and of all other flows, in the infected compartments."""
        free = state.copy()
        free[self.infected] = 0
        both = rows(self._linearised, free[None], parameters[None], np.array([[state.sum()]]))
        return both.reshape(2, len(self.infected), -1).transpose(0, 2, 1)

    @property
    def arrival(self) -> Array:
        """The change that one imported case makes. It takes the place of a susceptible person."""
        target = next(flow.target for flow in self.model.flows if flow.name == self.model.observed)
        unit = np.eye(len(self.change))
        return unit[self.model.compartments.index(target)] - unit[0]


@cache
def dynamics(model: Model, scheme: Scheme) -> CompiledModel:
    """Return a model's functions for a scheme. They are built once, as CasADi takes a while."""
    return CompiledModel(model, scheme)


def whole_people(states: Array, random: np.random.Generator) -> Array:
    """Round states to whole people at random, so that the mean holds. The susceptibles make up the rest."""
    rounded = np.floor(np.maximum(states, 0) + random.uniform(size=states.shape))
    rounded[:, 0] = np.maximum(np.rint(states.sum(axis=1)) - rounded[:, 1:].sum(axis=1), 0)
    return rounded


def rows(function: casadi.Function, *blocks: Array) -> Array:
    """Evaluate a CasADi function of vectors, with one dense result, on each row of the batches."""
    count = len(blocks[0])
    result = np.empty((count, function.nnz_out(0)))
    mapped = function if count == 1 else function.map(count)
    buffer, run = mapped.buffer()
    inputs = [np.ascontiguousarray(block, dtype=float) for block in blocks]
    for index, block in enumerate(inputs):
        if block.shape != (count, function.nnz_in(index)):
            raise ValueError(f"Argument {index + 1} has the shape {block.shape}.")
        buffer.set_arg(index, memoryview(block.ravel()))
    buffer.set_res(0, memoryview(result.ravel()))
    run()
    return result
