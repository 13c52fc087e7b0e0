"""Choosing hyperparameters by the marginal likelihood of the readings, with the blocks integrated out.

A *round* linearises the model, and maximises the likelihood of that linear Gaussian problem by Fisher scoring
in the logarithms of the hyperparameters. Another round follows if the result has left the range in which that
likelihood was accurate. A nonlinear model, unknown parameters and outliers are solved for between the rounds,
until the hyperparameters have settled. The constraints take no part.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.errors import InputError
from ..optim import Newton
from ..optim.minimise import UndefinedStartError
from .control import INITIAL, Block
from .cost import CostAt
from .likelihood import Likelihood, Ranges, is_size
from .misfit import Misfit, weigh
from .problem import NOISE, Problem
from .routes import route_of
from .solve import JointState, Solution, solve

_ROUNDS = 12
_STILL = 1.1  # hyperparameters have settled when a round moves none by more than this factor, or half its sd
_ROUGH = Newton(1e-3)
_RECORDS = 128  # of sensors in all draws together, for a first guess at a size
_UNSETTLED = f"The values given as 'auto' had not settled after {_ROUNDS} rounds."
_NO_SIGNAL = "The readings do not differ from the background by more than their noise."


@dataclass(frozen=True)
class Tuning:
    """The hyperparameters that were chosen, to two digits, with their uncertainty.

    Attributes:
        log_sd: the standard error of each one's logarithm, from the Fisher information.
    """

    problem: Problem
    chosen: dict[str, float]
    log_sd: dict[str, float]
    warnings: tuple[str, ...] = ()

    def noted_in(self, state: JointState) -> JointState:
        """Return a solver's state with this choice, so that a search from it has the same cost."""
        return replace(state, chosen=self.chosen, log_sd=self.log_sd, warnings=self.warnings)


def tune(problem: Problem, ranges: Ranges, resume: object = None) -> Tuning:
    """Return the problem with the likeliest values of some hyperparameters.

    Args:
        problem: holds first guesses at the shapes, such as lengths. Those at the sizes are made here.
        ranges: by the names of ``Control.hyperparameters``, and ``noise`` for a factor on all the readings'
            sigmas.
        resume: a solver's state. If it holds a choice of the same hyperparameters, that is taken.
    """
    if not ranges:
        return Tuning(problem, {}, {})
    if isinstance(resume, JointState) and resume.chosen.keys() == ranges.keys():
        return Tuning(
            problem.having(resume.chosen), dict(resume.chosen), dict(resume.log_sd), resume.warnings
        )
    names = list(ranges)
    free = replace(problem, control=problem.control.unconstrained())
    fixed = free.fixing(problem.unknowns.values(problem.centre))
    if problem.misfit.huber is not None:
        fixed = replace(fixed, misfit=replace(fixed.misfit, huber=None))
    values = {
        name: float(np.clip(guess, *ranges[name])) for name, guess in first_guesses(fixed, names).items()
    }
    state = None
    warnings = [_UNSETTLED]
    for number in range(_ROUNDS):
        if number and not problem.quadratic:
            solution = solve(free.having(values), _ROUGH, state)
            state = replace(solution.state, history=())
            linearised, point = linearised_at(solution)
        else:
            linearised = fixed.having(values)
            point = at_the_mean(linearised)
        likelihood = Likelihood(route_of(linearised).evidence(point, names), linearised.control, values)
        best = likelihood.maximise(ranges, from_afar=number == 0)
        logarithms = best.polished(likelihood.box(ranges))
        moves = np.abs(logarithms - np.log([values[name] for name in names]))
        values = dict(zip(names, map(rounded, np.exp(logarithms)), strict=True))
        settled = number and (moves <= np.maximum(np.log(_STILL), best.log_sd / 2)).all()
        if best.holds() and (problem.quadratic or settled):
            warnings = []
            break
        del likelihood, point
    tuned = problem.having(values)
    if problem.quadratic:
        route_of(tuned).inherit(linearised)
    if "sigma" in names and len(problem.control.blocks) == 1 and best.is_as_likely_without("sigma"):
        warnings.append(_NO_SIGNAL)
    warnings += _at_limits(values, ranges)
    return Tuning(tuned, values, dict(zip(names, best.log_sd.tolist(), strict=True)), tuple(warnings))


def _at_limits(values: dict[str, float], ranges: Ranges) -> list[str]:
    """Warn of each hyperparameter that has ended at a limit of its range, and not at a peak."""
    warnings = []
    for name, value in values.items():
        least, greatest = map(rounded, ranges[name])
        if not least < value < greatest:
            limit, beyond = ("lower", "smaller") if value <= least else ("upper", "larger")
            warnings.append(
                f"The search for the 'auto' {name} ended at its {limit} limit, {value:g}. The readings do "
                f"not rule out a {beyond} value, so give a number if you know one."
            )
    return warnings


def rounded(value: float) -> float:
    """Round to two digits. More are chance, and would differ with the number of ranks."""
    return float(f"{value:.2g}")


def at_the_mean(problem: Problem) -> CostAt:
    """Return J at the priors' means, where it must be finite."""
    point = CostAt(problem.cost, problem.control.mean, np.zeros(problem.control.size))
    if not np.isfinite(point.value):
        raise UndefinedStartError(point)
    return point


def linearised_at(solution: Solution) -> tuple[Problem, CostAt]:
    """Return the least-squares problem whose likelihood stands for a solution's, and its J there."""
    problem = replace(solution.problem, misfit=_sparing_outliers(solution.problem, solution.point))
    return problem, CostAt(problem.cost, solution.result.x, solution.point.background_derivative)


def _sparing_outliers(problem: Problem, point: CostAt) -> Misfit:
    """Return the least-squares misfit in which each outlier's square adds to its reading's variance.

    With Huber's own weights a gross outlier would still count in proportion to its size, and inflate the
    noise.
    """
    if problem.misfit.huber is None:
        return problem.misfit
    return replace(problem.misfit, huber=None, outlier_variance=point.misfit_at.outliers**2)


def first_guesses(problem: Problem, names: list[str]) -> dict[str, float]:
    """Return sizes under which the readings would differ from the priors' means as much as they do."""
    control = problem.control
    misfit = problem.misfit
    point = at_the_mean(problem)
    values = {name: control.hyperparameters.get(name, 1.0) for name in names}
    if (
        NOISE in names
    ):  # the readings' sigmas may be in any unit; start from a signal of a hundred times the noise
        values[NOISE] = rounded(np.sqrt(2 * point.misfit / misfit.count) / 100) or 1.0
    squares = max(2 * point.misfit, values.get(NOISE, 1.0) ** 2)
    for name in filter(is_size, names):
        if name != NOISE:
            block = control[name.rpartition(".")[0] or INITIAL]
            share = 0.01 if block.port == "readings" else 1.0  # a sensor's own error is seldom the signal
            values[name] = rounded(
                values[name] * np.sqrt(share * squares / _expected_squares(problem, point, block))
            )
    return values


def _expected_squares(problem: Problem, point: CostAt, block: Block) -> float:
    """Return the mean of twice the misfit that draws from one block's prior would cause."""
    space = problem.control.space
    misfit = problem.misfit
    random = np.random.default_rng(space.comm.rank if space.comm else 0)
    sensors = 1 if misfit.sensors is None else len(np.unique(misfit.sensors))
    count = 1 if block.renews else int(np.clip(_RECORDS // sensors, 2, 16))
    draws = block.prior.colour(random.standard_normal((count, block.mean.size)))
    changes = point.linearisation.tangent(problem.control.join({block.name: draws}))
    expected = float(np.sum(weigh(misfit.whitening, changes) ** 2)) / count
    if not expected > 1e-24 * space.max(np.max(draws**2, initial=0.0)) * misfit.precision.sum():
        what = "initial state" if block.name == INITIAL else block.name.replace("_", " ")
        raise InputError(f"no reading depends on the {what}, so 'auto' has nothing to go by. Move a sensor.")
    return expected
