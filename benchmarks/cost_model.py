"""A model of a linear run's cost: checked against counts on a few ranks, then projected to hundreds.

python benchmarks/cost_model.py
"""

import json
import subprocess
import sys
from dataclasses import dataclass, replace
from math import ceil, log2
from pathlib import Path

from table import Table, figure

from lowreg4dvar.fem.linalg.costs import methods
from lowreg4dvar.fem.linalg.kernels import LANES

# Seconds, measured here:
START, PER_READING, PER_UNKNOWN, PER_FLOP = 1.2, 3e-6, 2e-5, 2e-11
PRODUCT = 1.2  # a step of a sweep, in solves
BLOCK = 5  # a solve with LANES vectors, in single solves
# and assumed for a cluster's network:
LATENCY, PER_BYTE = 2e-6, 1e-10


@dataclass(frozen=True)
class Run:
    """Case L with so many unknowns and sensors.

    Attributes:
        terms, cg, rows: of the expansion, of the solver and of the Gram matrix. They are observed.
    """

    unknowns: int
    sensors: int
    terms: int
    cg: int
    rows: int = 0
    groups: int = 1
    parts: int = 1

    @property
    def singles(self) -> int:
        """Sweeps: 7 for gradients and their norms, 4 for each CG step, 3 for the checks and the output."""
        return (10 + 4 * self.cg) * (self.terms - 1)

    @property
    def blocks(self) -> int:
        """In each group. The moments go about 1.35 times as far as the terms."""
        return ceil(self.sensors / (LANES * self.groups)) * round(1.35 * self.terms)

    @property
    def messages(self) -> int:
        ranks, parted = self.groups * self.parts, self.parts > 1
        return self.singles * ((ranks > 1) + (self.groups > 1) + parted) + self.blocks * 2 * parted

    def seconds(self) -> dict[str, float]:
        ranks = self.groups * self.parts
        direct = methods(self.unknowns, 7 * self.unknowns, 2, True, 1.0, ranks, self.groups)[0]
        solve = direct.solve * 1e-9
        pooled = 8 * self.unknowns / self.parts * (self.groups > 1)
        dense = PER_FLOP * self.rows**3 / 3 + self.cg * 1e-9 * self.rows**2
        return {
            "every rank's": START + PER_READING * 1000 * self.sensors + dense,
            "mesh and factors": PER_UNKNOWN * self.unknowns / ranks + 2 * direct.setup * 1e-9,
            "blocks": self.blocks * BLOCK * PRODUCT * solve,
            "singles": self.singles * PRODUCT * solve,
            "messages": self.messages * LATENCY * log2(ranks) + self.singles * pooled * PER_BYTE,
        }


def check() -> None:
    table = Table(
        {"groups × parts": 0} | {f"{kind}: counted, model": 0 for kind in ("singles", "blocks", "messages")}
    )
    for groups, parts in [(1, 1), (1, 2), (2, 1), (1, 3), (2, 2), (4, 1)]:
        launcher = [Path(sys.executable).with_name("mpirun"), "-n", groups * parts]
        command = [*launcher, sys.executable, Path(__file__).with_name("counting.py"), groups]
        counted = json.loads(subprocess.check_output(list(map(str, command))))
        run = Run(33**2, 64, counted["terms"], counted["cg"], groups=groups, parts=parts)
        pairs = [f"{counted[kind]:,}, {getattr(run, kind):,}" for kind in ("singles", "blocks", "messages")]
        table.row(f"{groups} × {parts}", *pairs)


def project() -> None:
    million = Run(1001**2, 64, terms=53, cg=2, rows=1400)
    table = Table(dict.fromkeys(["sensors", "ranks", "groups × parts", *million.seconds(), "seconds"], 0))
    for run in (million, replace(million, sensors=2000, cg=28, rows=16_000)):
        for ranks in (1, 8, 64, 512):
            splits = [replace(run, groups=ranks // 2**k, parts=2**k) for k in range(ranks.bit_length())]
            best = min(splits, key=lambda split: sum(split.seconds().values()))
            seconds = list(best.seconds().values())
            split = f"{best.groups} × {best.parts}"
            table.row(
                f"{run.sensors:,}", ranks, split, *(f"{part:,.1f}" for part in seconds), figure(sum(seconds))
            )


if __name__ == "__main__":
    check()
    print("\nA projection for a million unknowns, in seconds:")
    project()
