"""A line for each iteration or for some of the levels, and a spinner between them on a terminal."""

import sys
from contextlib import ExitStack
from typing import Self

from .launcher import current_launch

_MOST_LINES = 20


class _Lines(ExitStack):
    def __init__(self, shown: bool, widths: dict[str, int]) -> None:
        super().__init__()
        self._shown = shown
        self._widths = widths

    def __enter__(self) -> Self:
        self._row(*self._widths)
        # Open MPI gives each rank a terminal, even where its own output goes to a file.
        if self._shown and sys.stdout and sys.stdout.isatty() and current_launch() is None:
            from rich.console import Console

            self.enter_context(Console(highlight=False).status("solving"))  # it prints lines above itself
        return self

    def warn(self, warnings: list[str]) -> None:
        for warning in warnings if self._shown else ():
            print(f"Warning: {warning}", flush=True)

    def _row(self, *cells: str) -> None:
        if self._shown:
            print("".join(map(str.rjust, cells, self._widths.values())), flush=True)


class Progress(_Lines):
    """Shows a line for each iteration of a solver, within a ``with`` block."""

    def __init__(self, shown: bool, *, constrained: bool) -> None:
        widths = {"iteration": 9, "cost": 17, "stationarity": 14, "CG": 5}
        super().__init__(shown, widths | ({"multiplier": 13, "integral": 13} if constrained else {}))

    def iteration(
        self, number: int, cost: float, stationarity: float, inner: int, multiplier: float, integral: float
    ) -> None:
        """Show one iteration. ``inner`` counts its CG steps, and the last two describe the L^β constraint."""
        ball = f"{multiplier:.6g}", f"{integral:.6g}"
        self._row(str(number), f"{cost:.10g}", f"{stationarity:.2e}", str(inner), *ball)


class LevelProgress(_Lines):
    """Shows a filter's progress in a few lines, each with the readings since the last and their mean χ²."""

    def __init__(self, shown: bool, steps: int) -> None:
        super().__init__(shown, {"level": 15, "readings": 11, "chi-squared": 14})
        self._steps = steps
        self._lines = 0
        self._readings = 0
        self._squares = 0.0

    def level(self, level: int, readings: int, squares: float) -> None:
        """Count a level's readings and their χ², and show a line if one is due."""
        self._readings = self._readings + readings
        self._squares = self._squares + squares
        if (due := level * _MOST_LINES // self._steps) > self._lines:
            mean = f"{self._squares / self._readings:.3g}" if self._readings else "-"
            self._row(f"{level} of {self._steps}", str(self._readings), mean)
            self._lines = due
            self._readings = 0
            self._squares = 0.0
