"""Choosing what is given as ``"auto"``, by the marginal likelihood of the readings."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ...assim.cost import CostAt
from ...assim.evidence import TRUSTED, Choice
from ...assim.profile import JointState
from ...inputs.errors import InputError
from ...optim import Newton, State, minimise
from ...optim.lowrank import gram_matrix, leading_modes
from ...optim.minimise import UndefinedStartError
from ...optim.space import Array
from .backgrounds import Background, Matern, automatic
from .problem import AssimilationProblem

_ROUNDS = 8
_RECORDS = 128  # of sensors in all draws together, for a first guess at sigma
_REACH = 4.0  # the factor by which one round may change the length
_STILL = 1.1  # a nonlinear model's weights have settled when they move by less
_UNSETTLED = f"The weights given as 'auto' had not settled after {_ROUNDS} rounds."


@dataclass(frozen=True)
class WeighedState(JointState):
    """A solver's state with the choices that its cost rests on.

    Choosing again could give another last digit on another number of ranks, and so another cost.
    """

    chosen: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def restore_weights(
    problem: AssimilationProblem, given: Background, noise: bool, state: State | None
) -> dict[str, float]:
    """Weigh the problem with a state's choices, if they are the ones that it needs, and return them."""
    free = automatic(given)
    if not (
        isinstance(state, WeighedState) and state.chosen and set(state.chosen) == {*free, *["noise"] * noise}
    ):
        return {}
    numbers: dict[str, Any] = {name: state.chosen[name] for name in free}
    problem.weigh(replace(given, **numbers), state.chosen.get("noise", 1.0))
    problem.warnings += state.warnings
    return dict(state.chosen)


def choose_weights(problem: AssimilationProblem, given: Background, noise: bool) -> dict[str, float]:
    """Weigh the problem with the likeliest values, to two digits, and return those.

    With unknown parameters, it takes turns with their estimation until the values have settled.
    """
    chosen = _at_fixed_parameters(problem, given, noise)
    if not (chosen and problem.unknowns):
        return chosen
    start: Array | State = problem.cost.mean
    for _ in range(_ROUNDS):
        result, point = problem.profile(Newton(1e-3)).minimise(start)
        moved, start = cast(AssimilationProblem, point.member), replace(result.state, history=())
        problem.warnings.clear()
        moved.weigh(moved.background, 1.0)
        earlier, chosen = chosen, _at_fixed_parameters(moved, given, noise)
        problem.weigh(moved.background, moved.noise)
        if all(1 / _STILL <= chosen[name] / earlier[name] <= _STILL for name in chosen):
            break
    else:
        problem.warnings.append(_UNSETTLED)
    return chosen


def _at_fixed_parameters(problem: AssimilationProblem, given: Background, noise: bool) -> dict[str, float]:
    """A round tries all values on one low-rank factor.

    Another follows if they left that factor's reach, or if the model is nonlinear and the analysis has
    moved. The constraints take no part.
    """
    free = automatic(given)
    if not (free or noise):
        return {}
    if problem.measure != "counting":
        raise InputError("'auto' needs a likelihood, and so measure = 'counting'. Set that, or give numbers.")
    point, linear = problem.cost.mean, problem.cost.model.linear
    if noise:  # the readings' sigmas may be in any unit; start from a signal of a hundred times the noise
        spread = 2 * _evaluate(problem, point).misfit / np.count_nonzero(problem.cost.precision)
        problem.weigh(problem.background, _rounded(spread**0.5 / 100) or 1.0)
    if "sigma" in free:
        problem.weigh(replace(problem.background, sigma=_first_sigma(problem)), problem.noise)
    for number in range(_ROUNDS):
        old, old_noise, old_cost = problem.background, problem.noise, problem.cost
        shaped, choice = _likeliest(problem, point, "sigma" in free, "length" in free, noise)
        complete = old_cost.preconditioner.complete
        new = (
            replace(shaped, sigma=_rounded(old.sigma * choice.background**0.5)) if "sigma" in free else shaped
        )
        problem.weigh(new, _rounded(old_noise * choice.noise**0.5))
        stretch = float(np.exp(abs(np.log(getattr(new, "length", 1) / getattr(old, "length", 1)))))
        trusted = choice.background / choice.noise <= TRUSTED and stretch <= _REACH / 2
        if linear and trusted and (not choice.vanishes or "sigma" in free):
            if stretch == 1 and problem.noise == old_noise:
                problem.cost.preconditioner.adopt(old_cost.preconditioner, (new.sigma / old.sigma) ** 2)
            break
        moves = np.abs(np.log([choice.background**0.5, choice.noise**0.5, stretch]))
        if number and (moves.max() <= np.log(_STILL) or choice.vanishes):
            break
        del old_cost
        if not linear:
            point = minimise(problem.cost, point, Newton(1e-3), space=problem.cost.space).x
    else:
        problem.warnings.append(_UNSETTLED)
    if not complete:
        problem.warnings.append(
            "Not all modes that the readings inform were kept, so the weights given as 'auto' are off. "
            "Raise the resources' memory, or give numbers."
        )
    if choice.vanishes:
        problem.warnings.append("The readings do not differ from the background by more than their noise.")
    return {name: getattr(problem.background, name) for name in free} | (
        {"noise": problem.noise} if noise else {}
    )


def _evaluate(problem: AssimilationProblem, point: Array) -> CostAt:
    cost = problem.cost(point)
    if not np.isfinite(cost.value):
        raise UndefinedStartError(cost)
    return cost


def _first_sigma(problem: AssimilationProblem) -> float:
    """The one under which the readings would differ from the background as much as they do."""
    cost, start = problem.cost, _evaluate(problem, problem.cost.mean)
    random = np.random.default_rng(problem.model.mesh.comm.rank)
    count = int(np.clip(_RECORDS // len(problem.readings.sensors), 2, 16))
    draws = cost.covariance.colour(random.standard_normal((count, cost.mean.size)))
    expected = float(np.mean(start.linearisation.tangent(draws) ** 2 @ cost.precision))
    if not expected > 1e-24 * cost.space.max(np.max(draws**2, initial=0.0)) * cost.precision.sum():
        raise InputError(
            "no reading depends on the initial state, so 'auto' has nothing to go by. Move a sensor."
        )
    return _rounded(problem.background.sigma * np.sqrt(max(2 * start.misfit, 1.0) / expected))


def _likeliest(
    problem: AssimilationProblem, point: Array, sigma: bool, length: bool, noise: bool
) -> tuple[Any, Choice]:
    """The background with its best length, and the multiples that go with it."""
    from scipy.optimize import minimize_scalar

    cost, space, background = _evaluate(problem, point), problem.cost.space, problem.background
    preconditioner = problem.cost.preconditioner
    if not length:
        evidence = cost.evidence(preconditioner.modes(cost.linearisation))
        return background, space.once(lambda: evidence.likeliest(sigma, noise))
    assert isinstance(background, Matern)
    factor, tried = preconditioner.formed(cost.linearisation), {}
    evidence, control = cost.evidence(factor.modes), problem.model._discrete.control

    def deviance(logarithm: float) -> float:
        candidate = replace(background, length=_rounded(np.exp(logarithm)))
        if candidate.length not in tried:
            gram = gram_matrix(factor.rows, candidate._covariance(control).apply, space)
            under = evidence.under(*leading_modes(gram, space, 0.0))
            tried[candidate.length] = candidate, space.once(lambda: under.likeliest(sigma, noise))
        return tried[candidate.length][1].deviance

    bounds = np.log(np.clip([background.length / _REACH, background.length * _REACH], *problem.lengths))
    minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 0.1})
    return min(tried.values(), key=lambda pair: pair[1].deviance)


def _rounded(value: float) -> float:
    """More digits than these are chance, and would differ with the number of ranks."""
    return float(f"{value:.2g}")
