"""What the studies share: their options, and the record of their claims, figures and tables.

A study is a script with a docstring and a ``main(study)``, that ends with ``run(main)``. Under MPI every
rank makes every call, and the first writes and prints.

A claim has a name, a tolerance and one of three kinds, which are counted apart:

- a *number* that a paper prints;
- a paper's qualitative *statement* or theorem;
- a *check* of our own, which no paper makes.

What has nothing to be compared with is a note, and is not counted.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lowreg4dvar.inputs.public import MissingDataError
from lowreg4dvar.outputs.launcher import is_first_rank

SIZES = ("tiny", "quick", "full")
RECORD = "study.json"
FORMAT = 2
NO_DATA = 4  # the exit code of a study whose public data cannot be had
COLOURS = ("#1f5fa8", "#d95f02", "#1b9e77", "#7b4fa3", "#8a8f98", "#c2a200")


@dataclass(frozen=True)
class Cause:
    """Why we differ from a paper. "missing data" covers settings that the paper does not publish."""

    kind: Literal["missing data", "slip in the paper", "unknown"]
    text: str = ""


@dataclass(frozen=True)
class Claim:
    """One comparison.

    Attributes:
        statement: what the source says, or what we check.
        ours: what we measured, in words.
        tolerance: the rule by which ``agree`` was computed.
        cause: of a disagreement with a paper; None otherwise.
        values: the measured numbers, by name. They are NaN where a tiny run cannot tell.
    """

    kind: Literal["number", "statement", "check"]
    source: str
    statement: str
    ours: str
    tolerance: str
    agree: bool
    cause: Cause | None = None
    values: dict[str, float] = field(default_factory=dict)


def _written(numbers: np.ndarray) -> str:
    return ", ".join(f"{each:,.0f}" if abs(each) >= 100 else f"{each:.3g}" for each in numbers)


class Study:
    """One run of a study.

    Attributes:
        size: "tiny" only shows that it runs; "quick" takes about a minute; "full" takes what it needs.
        credit: of the public data, for the figures from here on.
        claims: by name.
    """

    def __init__(self, out: Path, size: str = "quick") -> None:
        world = getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
        self._writes = world.rank == 0 if world else is_first_rank()
        self.out = Path(out)
        self.size = size
        self.claims: dict[str, Claim] = {}
        self.exhibits: list[dict[str, str]] = []
        self.notes: list[str] = []
        self.credit = ""
        if self._writes:
            self.out.mkdir(parents=True, exist_ok=True)
            (self.out / RECORD).unlink(missing_ok=True)

    def sized[T](self, tiny: T, quick: T, full: T) -> T:
        """Return the one of the three values that belongs to this run's size."""
        return (tiny, quick, full)[SIZES.index(self.size)]

    def note(self, text: str) -> None:
        """Record the set-up, a credit, or a finding that has nothing to be compared with."""
        self.notes.append(text)
        self._say(text)

    def claim(self, name: str, claim: Claim) -> None:
        """Record a claim. ``number``, ``statement`` and ``check`` are the short ways to make one."""
        if name in self.claims:
            raise ValueError(f"Two claims are named {name!r}.")
        unexplained = None if claim.kind == "check" else Cause("unknown")
        settled = {
            "agree": bool(claim.agree),
            "cause": None if claim.agree else claim.cause or unexplained,
            "values": {key: float(value) for key, value in claim.values.items()},
        }
        self.claims[name] = claim = Claim(**vars(claim) | settled)
        verdict = "agrees" if claim.agree else "DIFFERS"
        self._say(f"{name} ({claim.source}): {claim.statement}\n  {claim.ours} [{claim.tolerance} {verdict}]")

    def number(
        self,
        name: str,
        source: str,
        what: str,
        printed: float | Sequence[float],
        ours: float | Sequence[float],
        *,
        relative: float = 0.0,
        absolute: float = 0.0,
        detail: str = "",
        cause: Cause | None = None,
    ) -> None:
        """Compare our value with one that a paper prints, or a row of values, of which all must be near.

        Args:
            relative: the tolerance, as a share of the printed value.
            absolute: the tolerance in the value's own unit, in place of that.
            detail: a sentence to follow our value.
            cause: is recorded if the values differ.
        """
        theirs = np.atleast_1d(printed).astype(float)
        found = np.atleast_1d(ours).astype(float)
        claim = Claim(
            "number",
            source,
            f"{what}: {_written(theirs)}.",
            f"{_written(found)}. {detail}".strip(),
            f"Within {absolute:g}." if absolute else f"Within {relative:.0%}.",
            np.all(np.abs(found - theirs) <= (absolute or relative * np.abs(theirs))),
            cause,
            {"ours": found[0]} if found.size == 1 else {f"ours {n}": each for n, each in enumerate(found, 1)},
        )
        self.claim(name, claim)

    def statement(
        self,
        name: str,
        source: str,
        statement: str,
        ours: str,
        tolerance: str,
        agree: bool,
        cause: Cause | None = None,
        **values: float,
    ) -> None:
        """Test a paper's qualitative statement or theorem. ``cause`` is recorded if it does not hold."""
        self.claim(name, Claim("statement", source, statement, ours, tolerance, agree, cause, values))

    def check(
        self, name: str, source: str, statement: str, ours: str, tolerance: str, agree: bool, **values: float
    ) -> None:
        """Test something that no paper claims. ``source`` says where the expectation comes from."""
        self.claim(name, Claim("check", source, statement, ours, tolerance, agree, None, values))

    def table(self, name: str, table: pd.DataFrame, caption: str) -> None:
        """Write a table as CSV, with its index if that has a name."""
        table = table.reset_index() if any(table.index.names) else table
        self.exhibits.append({"file": f"{name}.csv", "caption": caption})
        if self._writes:
            table.to_csv(self.out / f"{name}.csv", index=False)
        self._say(f"{caption}\n{table.to_string(index=False, max_rows=30, float_format='{:.4g}'.format)}")

    @contextmanager
    def axes(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, height: float = 3.4
    ) -> Iterator[Any]:
        """Yield the axes of a new figure, which is saved when the block ends."""
        figure = Figure(figsize=(10, height), layout="constrained")
        grid = figure.subplots(rows, columns)
        for each in figure.axes:
            each.spines[["top", "right"]].set_visible(False)
            each.set_prop_cycle(color=COLOURS)
        yield grid
        self.figure(name, figure, caption)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Save a figure as PNG, with the credit under it."""
        if self.credit:
            figure.supxlabel(self.credit, size=7, color="grey", wrap=True)
        self.exhibits.append({"file": f"{name}.png", "caption": caption})
        if self._writes:
            figure.savefig(self.out / f"{name}.png", dpi=110)

    def record(self) -> dict[str, Any]:
        """Return what ``study.json`` holds."""
        return {
            "format": FORMAT,
            "size": self.size,
            "cpu_seconds": round(time.process_time(), 1),
            "claims": {name: asdict(claim) for name, claim in self.claims.items()},
            "exhibits": self.exhibits,
            "notes": self.notes,
        }

    def finish(self) -> None:
        """Write the record, from which ``reproduce.py`` makes its report."""
        if self._writes:
            (self.out / RECORD).write_text(json.dumps(self.record(), indent=2), encoding="utf-8")
        self._say(f"The figures and tables are in {self.out}.")

    def _say(self, text: str) -> None:
        if self._writes:
            print(text, end="\n\n", flush=True)


def run(main: Callable[..., None], **options: dict[str, Any]) -> None:
    """Run a study as a script. Further ``options`` are argparse's, by the name of an argument of ``main``."""
    script = sys.modules[main.__module__]
    parser = argparse.ArgumentParser(
        description=script.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out", Path(script.__file__).stem))
    parser.add_argument("--size", choices=SIZES, default="quick")
    for name, settings in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **settings)
    given = vars(parser.parse_args())
    study = Study(given.pop("out"), given.pop("size"))
    try:
        main(study, **given)
    except MissingDataError as error:
        parser.exit(NO_DATA, f"Its public data cannot be had: {error}\n")
    study.finish()
