"""What a sensor reads, where that is not the state's value at its position.

Each is a linear functional of the state, so it becomes one more row of the observation operator.
``Readings.measuring`` assigns them to sensors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Segment:
    """The mean of the state along a straight line, such as a well's screen.

    Attributes:
        start: the coordinates of one end.
        end: the coordinates of the other end.
    """

    start: ArrayLike
    end: ArrayLike


@dataclass(frozen=True, eq=False)
class Region:
    """The mean of the state over a part of the mesh.

    Attributes:
        where: a cell tag or its name, a condition such as ``"x < 0.1"``, or any coefficient with a positive
            integral, which then weights the mean.
    """

    where: Any


@dataclass(frozen=True, eq=False)
class LinearFunctional:
    """Any linear functional of the state, such as the flux through a boundary.

    Attributes:
        form: takes the state's UFL symbol and returns an integral that is linear in it, such as
            ``lambda y: y.dx(0) * ufl.ds``.
    """

    form: Callable[[Any], Any]


type Footprint = Segment | Region | LinearFunctional
