"""The tangent-linear steps of a run, in the form from which ``assim.state_space`` makes a reduced model.

The reduced basis is a rational Krylov space of the sensors' Dirac masses. Its operators are *resolvents*:
backward-Euler steps of several lengths, which reach the fast and the slow modes alike.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import count

import numpy as np

from ...optim.space import Array, Operator
from ..linalg import Inverse
from ..spatial.equation import Equation
from .discrete import DiscreteModel
from .driven import Drive, DrivenSteps
from .linearised import LinearSteps
from .stepping import Stepper
from .tape import Tape

# The largest ratio of two neighbouring lengths of the resolvents, and of the window to the longest.
_SPACING = 15.0
_SAMPLES = 8  # steps over which a frozen model's g′ is averaged
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, fill an interval evenly
_USES = 200  # solves with a resolvent, with a batch counted as a few


class TangentSteps:
    """The ``assim.dynamics.TangentLinearSteps`` of the parabolic model.

    Args:
        path: the run's tape; None for a linear equation.
        frozen: take the coefficients of mid-window, and the mean of g′ over the run.
        drives: the run's derivatives in the varying parameters, by their ports.
        adjoint: from sources at ``readings`` readings to the derivatives at those ports.
    """

    def __init__(
        self,
        model: DiscreteModel,
        path: Tape | None,
        frozen: bool,
        drives: Mapping[str, Drive],
        adjoint: Callable[[Array], Mapping[str, Array]],
        readings: int,
    ) -> None:
        self._drives = drives
        self._adjoint = adjoint
        self._readings = readings
        self._model = model
        self._path = path
        self._invariant = model.equation.autonomous and path is None
        self._varies = not (frozen or self._invariant)
        self.space = model.energy_space
        self.free = model.control.of_states.free
        self.restrict = model.control.restrict
        lengths = model.stepper.times.lengths
        self.kinds = np.arange(len(lengths)) if self._varies else np.unique(lengths, return_inverse=True)[1]

    def tangent_step(self, changes: Array, step: int) -> Array:
        return self._steps.tangent_step(changes, step, False)[0]

    def respond(self, port: str, earlier: Array, later: Array, step: int) -> Array:
        changes = {port: np.stack([earlier, later], axis=1)}
        steps = DrivenSteps(self._model.stepper, self._path, self._drives, changes, first=step)
        return steps.tangent_step(np.zeros((len(earlier), len(self.free)), order="F"), step, False)[0]

    def response_kinds(self, port: str) -> Array:
        return self._drives[port].kinds if self._invariant else np.arange(len(self.kinds))

    def seen(self, port: str, count: int, random: np.random.Generator) -> Array:
        by_knot = self._adjoint(random.standard_normal((count, self._readings)))[port]
        return np.einsum("kt,ktn->kn", random.standard_normal(by_knot.shape[:2]), by_knot)

    def resolvents(self) -> Iterator[Operator]:
        """Yield resolvents with lengths from the shortest step to a fraction of the window.

        Where the coefficients vary, each is taken at another time.
        """
        lengths = self._model.stepper.times.lengths
        longest = max(lengths.sum() / _SPACING, lengths.max())
        spans = np.geomspace(
            lengths.min(), longest, int(np.ceil(np.log(longest / lengths.min()) / np.log(_SPACING))) + 1
        )
        kept: dict[float, Operator] = {}
        for index in count():
            span = spans[index % len(spans)]
            if self._varies:
                yield self._resolvent(self._equation_at([int(index * _GOLDEN % 1 * len(lengths))]), span)
                continue
            if span not in kept:
                kept[span] = self._resolvent(self._frozen, span)
            yield kept[span]

    @cached_property
    def _steps(self) -> LinearSteps:
        stepper = self._model.stepper
        if self._varies or self._invariant:
            return LinearSteps(stepper, self._path)
        return LinearSteps(Stepper(self._frozen, stepper.times, stepper.scheme, "frozen steps"))

    @cached_property
    def _frozen(self) -> Equation:
        steps = self._model.stepper.times.steps
        return self._equation_at(((np.arange(_SAMPLES) + 0.5) * steps / _SAMPLES).astype(int).tolist())

    def _equation_at(self, steps: list[int]) -> Equation:
        """Return the linear equation with the coefficients of these steps' middle one, and their mean g′."""
        stepper = self._model.stepper
        slope = None
        if self._path:
            slopes = [stepper.reaction(self._path[step][0], step, 0, 1) for step in steps]
            slope = np.maximum(np.nan_to_num(np.mean(slopes, axis=0), posinf=0.0), 0.0)
        return self._model.equation.frozen(stepper.time(steps[len(steps) // 2], 0), slope)

    def _resolvent(self, equation: Equation, span: float) -> Operator:
        """Return the adjoint of a backward-Euler step of this length, in the states' inner product."""
        operators = equation.operators(0.0)
        matrix = operators.mass + operators.stiffness.scaled(span)
        factor = Inverse(matrix, equation.plan, equation.free, uses=_USES, symmetric=equation.symmetric)

        def apply(states: Array) -> Array:
            solution = factor.solve(self.space.gram(np.asfortranarray(states)), transpose=True)
            return self.space.riesz(operators.mass.apply_transpose(solution))

        return apply
