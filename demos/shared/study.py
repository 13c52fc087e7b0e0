"""What the studies share: their options, and the record of their claims, figures and tables.

A study is a script with a docstring and a ``main(study)``, that ends with ``run(main)``. Under MPI every
rank makes every call, and the first writes and prints.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lowreg4dvar.inputs.public import MissingDataError
from lowreg4dvar.outputs.launcher import is_first_rank

SIZES = ("tiny", "quick", "full")
RECORD, FORMAT = "study.json", 1
NO_DATA = 4  # the exit code
COLOURS = ("#1f5fa8", "#d95f02", "#1b9e77", "#7b4fa3", "#8a8f98", "#c2a200")


class Study:
    """One run of a study.

    Attributes:
        size: "tiny" only shows that it runs; "quick" takes about a minute; "full" takes what it needs.
        credit: of the public data, for the figures from here on.
        claims: each has the ``source``, its ``statement``, ``ours``, whether they ``agree``, and ``values``.
    """

    def __init__(self, out: Path, size: str = "quick") -> None:
        world = getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)
        first = world.rank == 0 if world else is_first_rank()
        self.out, self.size, self._writes = Path(out), size, first
        self.claims: list[dict[str, Any]] = []
        self.exhibits: list[dict[str, str]] = []
        self.notes: list[str] = []
        self.credit = ""
        if self._writes:
            self.out.mkdir(parents=True, exist_ok=True)
            (self.out / RECORD).unlink(missing_ok=True)

    def sized[T](self, tiny: T, quick: T, full: T) -> T:
        return (tiny, quick, full)[SIZES.index(self.size)]

    def note(self, text: str) -> None:
        """The set-up, a credit, or a finding that answers no claim."""
        self.notes.append(text)
        self._say(text)

    def claim(self, source: str, statement: str, ours: str, agree: bool | None, **values: float) -> None:
        """``agree`` is computed from the measurement; None where the source gives nothing to compare with."""
        agree = None if agree is None else bool(agree)
        values = {name: float(value) for name, value in values.items()}  # NaN where a tiny run cannot tell
        self.claims.append(
            {"source": source, "statement": statement, "ours": ours, "agree": agree, "values": values}
        )
        verdict = {True: "agrees", False: "DISAGREES", None: "ours alone"}[agree]
        self._say(f"{source}: {statement}\n  {ours} [{verdict}]")

    def table(self, name: str, table: pd.DataFrame, caption: str) -> None:
        """An index is written if it has a name."""
        table = table.reset_index() if any(table.index.names) else table
        self.exhibits.append({"file": f"{name}.csv", "caption": caption})
        if self._writes:
            table.to_csv(self.out / f"{name}.csv", index=False)
        self._say(f"{caption}\n{table.to_string(index=False, max_rows=30, float_format='{:.4g}'.format)}")

    @contextmanager
    def axes(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, height: float = 3.4
    ) -> Iterator[Any]:
        """Axes to draw a figure on."""
        figure = Figure(figsize=(10, height), layout="constrained")
        grid = figure.subplots(rows, columns)
        for each in figure.axes:
            each.spines[["top", "right"]].set_visible(False)
            each.set_prop_cycle(color=COLOURS)
        yield grid
        self.figure(name, figure, caption)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        if self.credit:
            figure.supxlabel(self.credit, size=7, color="grey")
        self.exhibits.append({"file": f"{name}.png", "caption": caption})
        if self._writes:
            figure.savefig(self.out / f"{name}.png", dpi=110)

    def finish(self) -> None:
        record = {
            "format": FORMAT,
            "size": self.size,
            "claims": self.claims,
            "exhibits": self.exhibits,
            "notes": self.notes,
        }
        if self._writes:
            (self.out / RECORD).write_text(json.dumps(record, indent=2), encoding="utf-8")
        self._say(f"The figures and tables are in {self.out}.")

    def _say(self, text: str) -> None:
        if self._writes:
            print(text, end="\n\n", flush=True)


def run(main: Callable[..., None], **options: dict[str, Any]) -> None:
    """As a script. Further ``options`` are argparse's, by the name of an argument of ``main``."""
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
