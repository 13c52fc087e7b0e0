"""Minimising a problem's cost, and the state from which such a search can go on.

The solvers work on the whole control as one vector. Callbacks and checkpoints get it parted by blocks, so
that a stored state does not depend on how the blocks are laid out over the ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..inputs.errors import InputError
from ..optim import BFGS, Newton, Result, State
from ..optim.space import Array, is_first_rank
from .blocks.parameters import PARAMETERS
from .control import INITIAL, Control
from .cost import CostAt
from .joint import JointLinearisation
from .laplace import Laplace
from .problem import Problem
from .routes import route_of, solver_of
from .variable_projection import ReducedObjective, ReducedObjectiveAt


@dataclass(frozen=True)
class JointState(State):
    """A solver's state whose ``x`` is the initial state alone, with the other unknowns beside it.

    Attributes:
        parameters: the model's unknown parameters, in their standard coordinates.
        blocks: this rank's values of the other blocks, by name, each as ``Block.shaped`` views it. One that
            is left out starts from its mean.
        chosen: the hyperparameters that were chosen from the readings. Choosing again could give another last
            digit on another number of ranks, and so another cost.
        log_sd: the standard error of each one's logarithm.
        warnings: those that came with that choice.
    """

    parameters: Array = field(default_factory=lambda: np.zeros(0))
    blocks: dict[str, Array] = field(default_factory=dict)
    chosen: dict[str, float] = field(default_factory=dict)
    log_sd: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser of a problem.

    Attributes:
        problem: the one that is left with the parameters fixed at their estimates.
        result: the solver's, whose ``x`` is the whole control of that problem.
        reduced: the reduced objective at the parameters' estimates; None if there are none.
    """

    problem: Problem
    result: Result
    reduced: ReducedObjectiveAt | None = None

    @property
    def point(self) -> CostAt:
        """J at the minimiser, without the parameters' term."""
        assert isinstance(self.result.evaluation, CostAt)
        return self.result.evaluation

    @property
    def parts(self) -> dict[str, Array]:
        """This rank's part of each block's estimate, by name. The parameters' is among them."""
        parts = self.problem.control.split(self.result.x)
        if self.reduced:
            stored = is_first_rank(self.problem.control.space) * len(self.reduced.standard)
            parts[PARAMETERS] = self.reduced.standard[:stored]
        return parts

    @property
    def state(self) -> JointState:
        """The state to go on from."""
        return _apart(self.problem, self.result.state, self.reduced.standard if self.reduced else np.zeros(0))

    @cached_property
    def least_squares(self) -> tuple[Problem, CostAt]:
        """The least-squares problem with the same minimiser, by Huber's weights if any, and its J there."""
        if self.problem.misfit.huber is None:
            return self.problem, self.point
        problem = replace(self.problem, misfit=self.point.misfit_at.reweighted)
        return problem, CostAt(problem.cost, self.result.x, self.point.background_derivative)

    @cached_property
    def laplace(self) -> Laplace:
        """The posterior about the minimiser, with the parameters taken as known."""
        problem, point = self.least_squares
        return route_of(problem).laplace(point)


def solve(
    problem: Problem,
    solver: Newton | BFGS | None = None,
    resume: State | None = None,
    callback: Callable[[JointState], None] | None = None,
) -> Solution:
    """Minimise J within the constraints.

    Unknown parameters are found by variable projection: each of their values takes one solve for the other
    blocks.

    Args:
        resume: a state to go on from. By default the search starts at the priors' means.
        callback: gets the state at the start and after each iteration.
    """
    solver = solver or Newton()
    if len(problem.control.blocks) > 1 and not isinstance(solver, Newton):
        raise InputError(
            "unknowns besides the initial state are estimated by Newton's method alone. Leave solver out."
        )
    unknowns = problem.unknowns
    standard = _parameters(resume, problem.centre)
    control = problem.control.without(PARAMETERS)
    if resume:
        start = _together(control, resume)
    elif problem.misfit.huber is None:
        start = State(control.mean)
    else:
        start = State(solver_of(problem.fixing(unknowns.values(standard))).first_guess())

    def observe(state: State, parameters: Array = standard) -> None:
        if callback:
            callback(_apart(problem, state, parameters))

    if not unknowns:
        return Solution(problem, solver_of(problem).minimise(start, solver, observe))
    assert isinstance(solver, Newton)
    objective = ReducedObjective(
        problem.fixing, _sensitivities, unknowns, problem.control.space, solver, problem.centre
    )
    result, point = objective.minimise(start, standard, observe)
    return Solution(point.problem, result, point)


def _sensitivities(values: Array, point: CostAt) -> Array:
    assert isinstance(point.linearisation, JointLinearisation)
    return point.linearisation.sensitivities()


def _parameters(resume: State | None, centre: Array) -> Array:
    count = len(centre)
    if not (isinstance(resume, JointState) and resume.parameters.size):
        return centre
    if len(resume.parameters) != count:
        raise InputError(
            f"resume holds {len(resume.parameters)} parameters, and this problem has {count}. Resume the "
            "same problem, or start anew."
        )
    return resume.parameters


def _apart(problem: Problem, state: State, parameters: Array) -> JointState:
    """Part a state of the whole control by blocks.

    Where J is quadratic, the blocks that renew in time follow from u in one step. They are large, and left
    out.
    """
    control = problem.control.without(PARAMETERS)
    parts = control.split(state.x)
    model = problem.model
    derived = (
        problem.misfit.huber is None
        and getattr(model, "dynamics", model).linear
        and not control.needs_control_space
    )
    kept = [block for block in control.blocks[1:] if not (derived and block.renews)]
    blocks = {block.name: block.shaped(parts[block.name]) for block in kept}
    sides = None if state.sides is None else state.sides[: parts[INITIAL].size]
    return JointState(
        parts[INITIAL],
        state.dual,
        state.secants,
        state.history,
        parameters,
        blocks,
        sides=sides,
        trust=state.trust,
    )


def _together(control: Control, state: State) -> State:
    """Return the state of the whole control. It is the inverse of ``_apart``."""
    blocks = state.blocks if isinstance(state, JointState) else {}
    parts = {INITIAL: state.x} | {name: values.ravel() for name, values in blocks.items()}
    for name, values in parts.items():
        sizes = control.space.sum(np.array([values.size, control[name].mean.size if name in control else 0]))
        if control.space.max(name not in control or values.size != control[name].mean.size):
            raise InputError(
                f"resume holds {sizes[0]:,} values of '{name}', and this problem has {sizes[1]:,}. "
                "Resume the same problem on the same number of ranks, or start anew."
            )
    x = control.join({block.name: block.mean for block in control} | parts)
    sides = state.sides
    if sides is not None and (control.needs_control_space or not control.renews):
        sides = np.pad(sides, (0, x.size - state.x.size))
    return State(x, state.dual, state.secants, state.history, sides=sides, trust=state.trust)
