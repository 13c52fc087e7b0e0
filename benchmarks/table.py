"""A Markdown table that prints each row as it comes."""


class Table:
    """Making one prints its heading. Columns are padded to the widths given, to read well in a terminal."""

    def __init__(self, widths: dict[str, int]) -> None:
        self._widths = [max(width, len(heading)) for heading, width in widths.items()]
        self.row(*widths)
        self.row(*("-" * width for width in self._widths))

    def row(self, *cells: object) -> None:
        """Cells left out at the end stay empty."""
        texts = [*map(str, cells), *[""] * (len(self._widths) - len(cells))]
        padded = (text.ljust(width) for text, width in zip(texts, self._widths, strict=True))
        print(f"| {' | '.join(padded)} |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, with no exponent: 0.0123, 12.3, 12,300."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"
