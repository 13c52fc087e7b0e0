"""Count the solves and messages of a small case L in its expansion, and print them as JSON.

    mpirun -n RANKS python benchmarks/counting.py GROUPS

A message is one collective call or one exchange with the neighbours, as the first rank sees it.
"""

import json
import sys
from collections import Counter
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

from cases import DIFFUSIVITY, NOISE, TRUTH, L

import lowreg4dvar as lr

CELLS = 32
counts = Counter[str]()


def watch(owner: Any, method: str, kind: Callable[..., str]) -> None:
    original = getattr(owner, method)

    def counted(*arguments: Any) -> Any:
        counts[kind(*arguments)] += 1
        return original(*arguments)

    setattr(owner, method, counted)


def main(groups: int) -> None:
    mesh, times = lr.grid_mesh([[0, 0], [1, 1]], [CELLS] * 2), lr.TimeGrid(1.0, L.steps)
    resources = lr.Resources(groups=groups)
    model = lr.ParabolicModel(mesh, diffusivity=DIFFUSIVITY, times=times, resources=resources)
    points = lr.scatter_sensors(model, L.sensors)
    readings = lr.synthetic_readings(model, TRUTH[2], points, times.clock()[1:], sigma=NOISE)

    expansion, ranks = model.discretisation.discrete.propagator, mesh.comm.size
    factor = expansion._factor
    watch(factor._solver, "solve", lambda rhs, *_: "singles" if rhs.ndim == 1 else "blocks")
    watch(factor._solver, "_solve_border", lambda *_: "messages")
    if ranks > 1:  # the mass matrix also serves the inner product, which is not counted
        expansion._mass = expansion._mass.scaled(1.0)
        watch(expansion._mass, "apply", lambda *_: "messages")
    if factor.pool:
        watch(factor.pool, "share", lambda *_: "messages")
        if ranks > groups:
            watch(expansion._pooled_mass, "apply", lambda *_: "messages")

    analysis = lr.assimilate(model, readings, lr.L2(L.sigma))
    with TemporaryDirectory() as folder:
        analysis.save(mesh.comm.bcast(folder), report=False)
    if mesh.comm.rank == 0:
        terms, inner = expansion.coefficients.shape[1], analysis.result.inner_iterations
        print(json.dumps({"messages": 0, **counts, "terms": terms, "cg": inner}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
