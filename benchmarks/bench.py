"""Print the table of the product and its peers: time, time in Y, peak memory, distance from the minimiser.

    python benchmarks/bench.py [CASE | CONTENDER | CASE/CONTENDER] ...

With no argument it runs every row. Keep the machine otherwise idle. docs/peers.md has the details.
"""

import sys
from dataclasses import replace

from cases import Case, L, S
from measuring import bare_gradient
from peer_runs import DOLFINX_ADJOINT, GOAL, HIPPYLIB
from rows import Estimated, Figures, Measured, PeerRow, Product, Row
from table import Table, figure

SMALL_L, SMALL_S = replace(L, cells=32, steps=50), replace(S, cells=32)
LOOSE = Product(tolerance=0.03)
BOTH_PEERS = [Measured(HIPPYLIB), Measured(DOLFINX_ADJOINT)]

PLAN: dict[str, tuple[Case, list[Row]]] = {
    "L-small": (SMALL_L, [Product(), *BOTH_PEERS]),
    "L-medium": (replace(L, cells=48, steps=200), [Measured(HIPPYLIB)]),
    "L": (L, [Product("0.5 Y, 1.5 GB"), Estimated(HIPPYLIB, SMALL_L), Estimated(DOLFINX_ADJOINT, SMALL_L)]),
    "L-matern": (replace(L, sigma=S.sigma, length=S.length), [Product("1 Y", compared=False)]),
    "L-ball": (L, [Product("1.5 Y", ball=0.7, compared=False)]),
    "S-small": (SMALL_S, [Product(), LOOSE, *BOTH_PEERS]),
    "S": (S, [Product("60 Y"), LOOSE, Measured(HIPPYLIB), Estimated(DOLFINX_ADJOINT, SMALL_S)]),
    "S-implicit": (replace(S, scheme="backward-euler"), [Product("200 Y", compared=False)]),
}
COLUMNS = {
    "case": 10,
    "size": 11,
    "contender": 15,
    "time (s)": 9,
    "time (Y)": 9,
    "peak GB": 7,
    "from minimiser": 0,
    "× product": 0,
    "iterations": 17,
    "note": 30,
}
LEGEND = """
≈ marks an estimate, and ≥ a lower bound. "× product" is a peer's time over that of the product's fastest row
within 1% of the minimiser. A peer's iteration is one sweep forward through time and one back."""


def main(words: list[str]) -> None:
    chosen = select(words)
    table = Table(COLUMNS)
    fastest: dict[str, float] = {}
    units: dict[str, float] = {}
    for name, case, row in chosen:
        if isinstance(row, PeerRow) and not row.peer.installed:
            table.row(name, case.size, row.name, *["–"] * 6, "not installed: run `make peers`")
            continue
        found = row.figures(case)
        unit = units[case.size] = bare_gradient(case)
        if isinstance(row, Product) and found.distance is not None and found.distance <= GOAL:
            fastest[name] = min(found.seconds, fastest.get(name, found.seconds))
        product = fastest.get(name) if isinstance(row, PeerRow) else None
        table.row(name, case.size, row.name, *cells(found, unit, product))
    print(LEGEND)
    for size, unit in units.items():
        print(f"Y on {size} is {figure(unit)} s.")


def select(words: list[str]) -> list[tuple[str, Case, Row]]:
    rows = [(name, case, row) for name, (case, contenders) in PLAN.items() for row in contenders]
    labels = [{name, row.name, f"{name}/{row.name}"} for name, _, row in rows]
    if unknown := set(words).difference(*labels):
        known = " ".join(f"{name}/{row.name}" for name, _, row in rows)
        sys.exit(f"No row is called {', '.join(sorted(unknown))}. Give one of these, or a part:\n{known}")
    return [row for row, names in zip(rows, labels, strict=True) if not words or names.intersection(words)]


def cells(found: Figures, unit: float, product: float | None) -> list[str]:
    """A row's figures as text, given the seconds of Y and of the product."""
    about = "≈ " if found.estimated else ""
    mark = "≥ " if found.unfinished else about
    return [
        mark + figure(found.seconds),
        mark + figure(found.seconds / unit),
        about + f"{found.gigabytes:.2f}",
        "–" if found.distance is None else about + f"{found.distance:.2e}",
        mark + figure(found.seconds / product) if product else "–",
        found.iterations,
        found.note,
    ]


if __name__ == "__main__":
    main(sys.argv[1:])
