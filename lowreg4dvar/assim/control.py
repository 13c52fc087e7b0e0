"""The unknowns of a problem: blocks, each with its own prior, and the one vector that holds them all.

The solvers see only the *control*, one vector with a block-diagonal prior. A ``Block`` tells all that is
special about one unknown: where it enters the model, and how it carries on into a forecast or a later window.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ..optim import Box, NormBall, Quadrature, Space
from ..optim.space import Array, Operator
from .covariance import Covariance, Restrictable, hyperparameters_of, with_hyperparameters
from .dynamics import Dynamics, Port

if TYPE_CHECKING:
    from .state_space.reduced_model import Projection, Term

INITIAL = "initial_state"  # the name of the block that comes first, and that the ball bounds


class Link(NamedTuple):
    """The linear map from a block's values to its port, and the transpose. Both take batches too."""

    forward: Operator
    transpose: Operator


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """One unknown with its Gaussian prior. Values that all ranks share are stored on the first alone.

    Attributes:
        name: under which its estimate and its hyperparameters are reported.
        mean: the prior's mean, as this rank's part.
        prior: the prior's covariance.
    """

    name: str
    mean: Array
    prior: Covariance

    @property
    @abstractmethod
    def port(self) -> Port:
        """Where it enters the model."""

    @property
    def limits(self) -> tuple[float, float] | None:
        """The least and the greatest value of any of its unknowns, if they have such bounds."""
        return None

    @property
    def renews(self) -> bool:
        """Whether it gains new unknowns as time goes on, so that the information has no low rank."""
        return False

    @abstractmethod
    def link(self, dynamics: Dynamics) -> Link:
        """Return the map from its values to its port, for this model and its schedule."""

    @abstractmethod
    def reduced(self, projection: "Projection") -> "Term":
        """Return its prior as a term of the reduced model."""

    def unlimited(self) -> Self:
        """Return the block without its bounds."""
        return self

    def shaped(self, values: Array) -> Array:
        """View its values as a row for each field on the mesh, or as a vector if they are no fields."""
        return values

    def within(self, window: Dynamics) -> Self:
        """Return the block for one window of a cycle."""
        return self

    def carried(self, values: Array, following: Self) -> Array:
        """Return what these values lead the block of the following window to expect."""
        return values

    def continued(self, values: Array, dynamics: Dynamics) -> tuple[Self, Array]:
        """Return the block for the same model with more steps, and what these values lead it to expect."""
        return self, values


@dataclass(frozen=True, eq=False)
class Control:
    """The blocks as one vector, whose prior is block-diagonal. The initial state comes first.

    Attributes:
        blocks: in the order of their entries.
        initial_space: the initial state's inner product. The other blocks have the Euclidean one.
        bounds: pointwise bounds on the initial state.
        ball: the L^β ball that bounds the initial state.
    """

    blocks: tuple[Block, ...]
    initial_space: Space
    bounds: Box | None = None
    ball: NormBall | None = None

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    def __contains__(self, name: str) -> bool:
        return name in self._slices

    def __getitem__(self, name: str) -> Block:
        return self.blocks[list(self._slices).index(name)]

    @cached_property
    def _slices(self) -> dict[str, slice]:
        ends = np.cumsum([block.mean.size for block in self.blocks]).tolist()
        return {block.name: slice(end - block.mean.size, end) for block, end in zip(self, ends, strict=True)}

    @property
    def size(self) -> int:
        """The number of entries on this rank."""
        return sum(block.mean.size for block in self)

    @property
    def renews(self) -> bool:
        """Whether any block gains new unknowns as time goes on."""
        return any(block.renews for block in self)

    @property
    def needs_control_space(self) -> bool:
        """Whether a solve must work on the whole control, and cannot work on the readings' multipliers."""
        return self.limited or bool(self.ball and self.ball.penalty)

    @property
    def limited(self) -> bool:
        """Whether any block but the initial state has bounds."""
        return any(block.limits for block in self)

    def unconstrained(self) -> Self:
        """Return the control without any bounds, and without the ball."""
        blocks = tuple(block.unlimited() for block in self)
        return replace(self, blocks=blocks, bounds=None, ball=None)

    def split(self, vectors: Array) -> dict[str, Array]:
        """Return a view of each block's entries in a vector or a batch, by name."""
        return {name: vectors[..., entries] for name, entries in self._slices.items()}

    def join(self, parts: Mapping[str, Array]) -> Array:
        """Put the blocks' entries together. A block that is left out is zero."""
        if len(self.blocks) == 1:
            return parts[INITIAL]
        joined = np.zeros((*next(iter(parts.values())).shape[:-1], self.size))
        for name, part in parts.items():
            if part.any():  # untouched zeros take no memory
                joined[..., self._slices[name]] = part
        return joined

    @cached_property
    def mean(self) -> Array:
        """The prior's mean."""
        return self.join({block.name: block.mean for block in self})

    @cached_property
    def prior(self) -> Covariance:
        """The prior's covariance."""
        return self.blocks[0].prior if len(self.blocks) == 1 else _BlockDiagonal(self)

    @cached_property
    def space(self) -> Space:
        """The inner product of whole controls."""
        initial = self.initial_space
        return Space(self._on_initial(initial.gram), self._on_initial(initial.riesz), initial.comm)

    @cached_property
    def feasible(self) -> tuple[Box | None, NormBall | None]:
        """The constraints, as sets of whole controls."""
        if len(self.blocks) == 1:
            return self.bounds, self.ball
        box = None
        if self.bounds or self.limited:
            sides = np.full((2, self.size), [[-np.inf], [np.inf]])
            for block, entries in zip(self, self.split(sides).values(), strict=True):
                if block.limits:
                    entries[:] = np.array(block.limits)[:, None]
            if self.bounds:
                self.split(sides)[INITIAL][:] = self.bounds.lower, self.bounds.upper
            box = Box(*sides)
        if self.ball is None:
            return box, None
        own = self.ball.quadrature
        quadrature = Quadrature(
            own.weights,
            lambda vectors: own.values(self.split(vectors)[INITIAL]),
            lambda values: self.join({INITIAL: own.spread(values)}),
        )
        return box, replace(self.ball, quadrature=quadrature)

    @property
    def hyperparameters(self) -> dict[str, float]:
        """Those of all priors, named as ``model_error.rate``. The initial state's have no prefix."""
        return {
            _prefix(block) + name: value
            for block in self
            for name, value in hyperparameters_of(block.prior).items()
        }

    def having(self, values: Mapping[str, float]) -> Self:
        """Return the control with other values for some hyperparameters."""

        def changed(block: Block) -> Block:
            own = {name: values.get(_prefix(block) + name) for name in hyperparameters_of(block.prior)}
            given = {name: value for name, value in own.items() if value is not None}
            return replace(block, prior=with_hyperparameters(block.prior, given))

        return replace(self, blocks=tuple(map(changed, self)))

    def replacing(self, new: Block) -> Self:
        """Return the control with this block in the place of the one that has its name."""
        return replace(self, blocks=tuple(new if block.name == new.name else block for block in self))

    def without(self, name: str) -> Self:
        """Return the control with one block left out, or itself if it has none of that name."""
        if name not in self:
            return self
        return replace(self, blocks=tuple(block for block in self if block.name != name))

    def _on_initial(self, operator: Operator) -> Operator:
        if len(self.blocks) == 1:
            return operator

        def apply(vectors: Array) -> Array:
            parts = self.split(vectors)
            return self.join(parts | {INITIAL: operator(parts[INITIAL])})

        return apply


def _prefix(block: Block) -> str:
    return "" if block.name == INITIAL else f"{block.name}."


@dataclass(frozen=True)
class _BlockDiagonal:
    """The covariance of independent blocks. A ball's curvature concerns the initial state alone."""

    control: Control

    def apply(self, derivative: Array) -> Array:
        return self._each(lambda block: block.prior.apply, derivative)

    def solve(self, vector: Array) -> Array:
        return self._each(lambda block: block.prior.solve, vector)

    def colour(self, noise: Array) -> Array:
        return self._each(lambda block: block.prior.colour, noise)

    def shifted(self, curvature: Array) -> Operator:
        return self._replacing({INITIAL: self.control[INITIAL].prior.shifted(curvature)})

    def restricted(self, curvature: Array | None, held: Array, diagonal: Array | None) -> Operator:
        control = self.control
        operators = {}
        for block in control:
            if block.limits or (block.name == INITIAL and control.bounds):
                assert isinstance(block.prior, Restrictable)
                barrier = None if diagonal is None else control.split(diagonal)[block.name]
                own = curvature if block.name == INITIAL else None
                operators[block.name] = block.prior.restricted(own, control.split(held)[block.name], barrier)
            elif block.name == INITIAL and curvature is not None:
                operators[INITIAL] = block.prior.shifted(curvature)
        return self._replacing(operators)

    def _replacing(self, operators: Mapping[str, Operator]) -> Operator:
        """Return the product with the covariance, in which these operators stand for some blocks' priors."""
        return lambda vectors: self._each(lambda block: operators.get(block.name, block.prior.apply), vectors)

    def _each(self, operator: Callable[[Block], Operator], vectors: Array) -> Array:
        parts = self.control.split(vectors)
        return self.control.join({block.name: operator(block)(parts[block.name]) for block in self.control})
