"""Whole runs as the problem grows, each beside its target.

    python benchmarks/scale.py [ROW ...]

All rows take about 20 minutes, and 16 GB.
"""

import sys
from dataclasses import dataclass, replace

from cases import Case, L, S
from table import Table, figure
from whole_run import Run, whole_run


@dataclass(frozen=True)
class Row:
    """A case, and what it may cost.

    Attributes:
        twin: the case whose readings it takes, where a twin of its own would be too large.
        beside: the row that its time and memory are compared with.
        short: it runs several times, in turn with the other short rows, and the median counts.
    """

    case: Case
    target: str = ""
    twin: Case | None = None
    beside: str | None = None
    short: bool = False


def within(gigabytes: float, case: Case) -> Case:
    return replace(case, extra=f"[resources]\nmemory = {gigabytes}")


ROUNDS = 5
TENFOLD, CUBE = replace(L, cells=811), replace(L, cells=62, dimension=3, steps=100)
ROWS = {
    "L": Row(L, short=True),
    "2-ranks": Row(replace(L, ranks=2), "time × 0.625", beside="L", short=True),
    "steps": Row(replace(L, steps=10_000), "time × 2", beside="L", short=True),
    "unknowns": Row(TENFOLD, "time × 15, memory × 12", L, "L"),
    "unknowns-2-ranks": Row(replace(TENFOLD, ranks=2), "", L, "unknowns"),
    "sensors": Row(within(8, replace(L, sensors=2000)), "8 GB"),
    "million": Row(within(16, replace(L, cells=1000)), "16 GB", L),
    "3D": Row(within(16, CUBE), "16 GB", replace(CUBE, cells=24)),
    "S-long": Row(within(2, replace(S, steps=2000)), "2 GB"),
}


def main(names: list[str]) -> None:
    columns = {"row": 16, "unknowns": 9, "readings": 9, "seconds": 7, "peak GB": 7, "planned GB": 7, "CG": 4}
    table, runs = Table(columns | {"ratio": 42, "target": 24}), dict[str, Run]()
    names = list(dict.fromkeys(name for asked in names for name in (ROWS[asked].beside, asked) if name))
    short = [name for name in names if ROWS[name].short]
    rounds = [{name: whole_run(ROWS[name].case) for name in short} for _ in range(ROUNDS)]
    for name in names:
        row = ROWS[name]
        tries = [one[name] for one in rounds] if row.short else [whole_run(row.case, row.twin)]
        runs[name] = run = sorted(tries, key=lambda run: run.usage.seconds)[len(tries) // 2]
        summary, usage, ratio = run.summary, run.usage, ""
        if row.beside:
            base = runs[row.beside].usage
            time, memory = usage.seconds / base.seconds, usage.gigabytes / base.gigabytes
            ratio = f"{row.beside}: time × {figure(time)}, memory × {figure(memory)}"
        table.row(
            name if summary["converged"] else f"{name}, NOT CONVERGED",
            f"{summary['unknowns']:,}",
            f"{summary['readings']:,}",
            figure(usage.seconds),
            figure(usage.gigabytes),
            figure(row.case.ranks * sum(summary["resources"]["planned_gb"].values())),
            summary["cg_iterations"],
            ratio,
            row.target,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or list(ROWS))
