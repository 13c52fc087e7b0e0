"""The stored results, and the docs' tables and figures that are made from them.

A page marks a place with two HTML comments, and ``filled`` writes what stands between them:

    <!--release--> … <!--/-->                       the benchmark's table, and where it was measured
    <!--release/L{seconds:.0f}--> … <!--/-->        a format string over one row's figures
"""

import json
import os
import re
import subprocess
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from string import Formatter
from typing import Any

from .benchmark import ROOT, Benchmark, Figures

FORMAT = 1
RESULTS = ROOT / "benchmarks" / "results"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PLACE = re.compile(
    r"(?P<opening><!--(?P<name>[\w-]+)(?:/(?P<row>[\w-]+)(?P<template>\{\S*?))?-->).*?<!--/-->", re.DOTALL
)

_BUSY = 0.25  # cores that other processes may keep busy, on average, on a machine that counts as idle

type Records = dict[str, dict[str, Any]]


class _Rounding(Formatter):
    """Integers get commas, and other numbers three significant digits. ``{ratio:2s}`` asks for two."""

    def format_field(self, value: Any, spec: str) -> str:
        if isinstance(value, str) or (spec and not spec.endswith("s")):
            return format(value, spec)
        if isinstance(value, int) and not spec:
            return f"{value:,}"
        digits = int(spec.removesuffix("s") or 3)
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:,.0f}" if rounded >= 10 ** (digits - 1) else f"{rounded:#.{digits}g}"


def load(name: str) -> Records:
    """Return a benchmark's stored rows, each with its ``figures`` and their conditions."""
    path = RESULTS / f"{name}.json"
    if not path.exists():
        return {}
    stored = json.loads(path.read_text(encoding="utf-8"))
    if stored["format"] != FORMAT:
        raise ValueError(f"{path} has the format {stored['format']}, and only {FORMAT} is known.")
    return stored["rows"]


def store(name: str, row: str, record: dict[str, Any]) -> None:
    """Replace one row of a benchmark's stored results."""
    stored = {"format": FORMAT, "rows": load(name) | {row: record}}
    text = json.dumps(stored, indent=1, ensure_ascii=False, allow_nan=False)
    (RESULTS / f"{name}.json").write_text(f"{text}\n", encoding="utf-8")


def record_of(figures: Figures, other_load: float) -> dict[str, Any]:
    """Return figures with their conditions. ``other_load`` is the cores that other processes kept busy."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    description = Path("/proc/cpuinfo").read_text()
    processor = re.findall(r"model name\s*: (.*)", description)[0]
    cores = "virtual cores" if "hypervisor" in description else "cores"
    return {
        "date": datetime.now(UTC).date().isoformat(),
        "commit": git("rev-parse", "--short=7", "HEAD"),
        "machine": f"{os.cpu_count()} {cores} ({processor}) with {memory:.0f} GB",
        "idle": other_load < _BUSY,
        "figures": {
            key: float(f"{value:.6g}") if isinstance(value, float) else value
            for key, value in figures.items()
        },
    }


def git(*arguments: str) -> str:
    """Return what a git command prints in this repository."""
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def heading_lines(benchmark: Benchmark) -> str:
    """Return the first two lines of a Markdown table."""
    return f"{_line([benchmark.heading, *benchmark.columns])}\n|{'---|' * (1 + len(benchmark.columns))}"


def row_line(benchmark: Benchmark, row: str, figures: Figures) -> str:
    """Return a row of that table. A cell whose figures the row lacks stays empty."""
    cells = [benchmark.rows[row].label]
    for template in benchmark.columns.values():
        known = all(field in figures for _, field, _, _ in Formatter().parse(template) if field)
        cells.append(_Rounding().format(template, **figures) if known else "")
    return _line(cells)


def filled(page: str, benchmarks: dict[str, Benchmark]) -> str:
    """Return a page with the stored results in all its marked places."""

    def fill(place: re.Match[str]) -> str:
        records = load(place["name"])
        if place["row"]:
            text = _Rounding().format(place["template"], **records[place["row"]]["figures"])
        else:
            text = f"\n\n{_table(place['name'], benchmarks[place['name']], records)}\n\n"
        return f"{place['opening']}{text}<!--/-->"

    return PLACE.sub(fill, page)


def _table(name: str, benchmark: Benchmark, records: Records) -> str:
    rows = [row for row in benchmark.rows if row in records]
    if not rows:
        return f"*`make bench ROWS={name}` prints this table.*"
    lines = [row_line(benchmark, row, records[row]["figures"]) for row in rows]
    caption = f"*From `make bench ROWS={name}` {_conditions([records[row] for row in rows])}.*"
    return "\n".join([heading_lines(benchmark), *lines, "", caption])


def _conditions(records: list[dict[str, Any]]) -> str:
    """Name the machines, and for each group of rows its commit and date, and whether other work ran."""
    groups = defaultdict(list)
    for number, record in enumerate(records, start=1):
        load = "" if record["idle"] else ", beside other work"
        groups[f"at commit {record['commit']} on {record['date']}{load}"].append(str(number))
    machines = " and ".join(dict.fromkeys(record["machine"] for record in records))
    if len(groups) == 1:
        return f"on {machines}, {next(iter(groups))}"
    parts = [f"row{'s' * (len(rows) > 1)} {', '.join(rows)} {text}" for text, rows in groups.items()]
    return f"on {machines}: {'; '.join(parts)}"


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
