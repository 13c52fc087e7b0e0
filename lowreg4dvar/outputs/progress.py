"""A line for each iteration, and a spinner between them on a terminal."""

from contextlib import ExitStack

from rich.console import Console


class Progress(ExitStack):
    def __init__(self, shown: bool, *, constrained: bool) -> None:
        super().__init__()
        self._console = Console(quiet=not shown, highlight=False, soft_wrap=True)
        self._constrained = constrained

    def __enter__(self) -> "Progress":
        self._row(["iteration", "cost", "stationarity", "CG", "multiplier", "integral"], "bold")
        if self._console.is_terminal and not self._console.quiet:
            self.enter_context(self._console.status("solving"))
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

    def _row(self, cells: list[str], style: str | None = None) -> None:
        widths = [9, 17, 14, 5, 13, 13][: None if self._constrained else 4]
        self._console.print("".join(map(str.rjust, cells, widths)), style=style)
