"""What each way to solve would cost, from the matrix's size alone, so that all ranks agree.

The constants are measured, on squares and cubes; thinner shapes cost less. docs/performance.md has them.
"""

from dataclasses import dataclass
from math import log2, sqrt

_BORDER = {1: 0.001, 2: 0.018, 3: 0.05}  # the share of a factor that each further part puts on every rank
_MULTIGRID = 250  # a solve by it, in Jacobi iterations

_MOST_ENTRIES = 2**29  # of a factor by SuperLU, which counts in 32 bits


@dataclass(frozen=True)
class Method:
    """One way to solve, with its costs on one rank.

    Attributes:
        name: ``"direct"``, ``"mumps"``, ``"jacobi"`` or ``"multigrid"``.
        groups: the copies of the solver.
        setup: in nanoseconds, as is ``solve``, for one vector.
        kept: in bytes, as is ``peak``, during the setup.
    """

    name: str
    groups: int
    setup: float
    solve: float
    kept: float
    peak: float

    @property
    def iterative(self) -> bool:
        return self.name in ("jacobi", "multigrid")


def methods(
    size: int, entries: float, dimension: int, symmetric: bool, condition: float, ranks: int, groups: int
) -> list[Method]:
    """Return each way to solve with a matrix, with its estimated costs.

    Args:
        size: its rows.
        entries: its nonzero entries.
        condition: an estimate of its condition number.
        groups: the copies of the solver, among which the ranks are parted.
    """
    parts = ranks // groups
    sides = 1 if symmetric else 2
    stencil = max(entries / size / {1: 3, 2: 8, 3: 20}[dimension], 1)
    fill = stencil * {1: 8 * size, 2: 3.1 * size * log2(size + 1), 3: 10 * size ** (4 / 3)}[dimension]
    work = stencil**2 * {1: size, 2: size**1.5, 3: size**2 / 7}[dimension]
    border = min(_BORDER[dimension] * (parts - 1), 1)
    factor_entries = fill * (border + (1 - border) / parts)

    iterations = 16 * sqrt(condition)
    multigrid = iterations > _MULTIGRID
    iteration = sides * (0.7 * entries + 5 * size) / ranks
    stored = (24 * entries + 100 * sides**2 * size) / ranks
    found = [
        Method(
            "mumps",
            groups,
            sides * (5000 * size + 2.5 * work) / sqrt(parts),
            2 * fill / sqrt(parts) + 100 * size,
            *[(10 * sides * fill + 40 * entries) / parts * (1 + (parts > 1) / 2)] * 2,
        ),
        Method(
            "multigrid" if multigrid else "jacobi",
            groups,
            (100 if multigrid else 3) * iteration * groups,
            min(iterations, _MULTIGRID) * iteration * groups,
            *[(3 if multigrid else 1) * stored * groups] * 2,
        ),
    ]
    if factor_entries < _MOST_ENTRIES:
        setup = 18 * work * factor_entries / fill + 500 * size / parts
        found.insert(
            0,
            Method(
                "direct", groups, setup, 0.8 * factor_entries, 9 * sides * factor_entries, 50 * factor_entries
            ),
        )
    return found
