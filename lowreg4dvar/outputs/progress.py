"""A line for each iteration, and a spinner between them on a terminal."""

import sys
from contextlib import ExitStack


class Progress(ExitStack):
    def __init__(self, shown: bool, *, constrained: bool) -> None:
        super().__init__()
        self._shown, self._constrained = shown, constrained

    def __enter__(self) -> "Progress":
        self._row(["iteration", "cost", "stationarity", "CG", "multiplier", "integral"])
        if self._shown and sys.stdout and sys.stdout.isatty():
            from rich.console import Console

            self.enter_context(Console(highlight=False).status("solving"))  # it prints lines above itself
        return self

    def iteration(
        self, number: int, cost: float, stationarity: float, inner: int, multiplier: float, integral: float
    ) -> None:
        self._row(
            [
                str(number),
                f"{cost:.10g}",
                f"{stationarity:.2e}",
                str(inner),
                f"{multiplier:.6g}",
                f"{integral:.6g}",
            ]
        )

    def _row(self, cells: list[str]) -> None:
        widths = [9, 17, 14, 5, 13, 13][: None if self._constrained else 4]
        if self._shown:
            print("".join(map(str.rjust, cells, widths)), flush=True)
