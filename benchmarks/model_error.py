"""Whole runs with model error, beside the first release's strong-constraint run on the same readings.

    python benchmarks/model_error.py [ROW] ...

Each ratio is of medians, from runs that take turns. Keep the machine otherwise idle.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from statistics import median

from cases import L, S, W
from measuring import Usage, measure
from table import Table, figure
from whole_run import COMMAND, FOLDER, whole_run

ROUNDS = 3
AUTO = replace(W, sigma="auto", length="auto", noise="auto", model_error=("auto", "auto"), uncertainty=True)
YEAR = """
[mesh]
interval = [0, 3]
cells = [60]
[model]
diffusivity = 1e-6
[[boundary]]
where = "x == 0"
value = "10 * sin(2 * pi * t / 31536000) + 4 * sin(2 * pi * t / 86400)"
[time]
start = 2025-01-01
end = 2026-01-01
steps = 8760
[observations]
file = "readings.csv"
sigma = {0}
[background]
covariance = "matern"
sigma = {1}
length = {2}
[model_error]
covariance = "matern"
rate = {3}
length = {4}
[sensor_error]
sigma = {5}
correlation_time = {6}
[output]
uncertainty = true
"""


def year() -> Usage:
    """A year of hourly synthetic readings from 15 sensors in the ground, with seven hyperparameters."""
    folder = FOLDER / "year"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "truth.toml").write_text(YEAR.format(0.02, 2, 1, 1e-3, 0.5, 0.05, 1e6))
    (folder / "case.toml").write_text(YEAR.format(*["'auto'"] * 7))
    if not (folder / "readings.csv").exists():
        measure([*COMMAND, "twin", folder / "truth.toml", "--truth", "x", "--sensors", 15, "--finer", 0])
    return measure([*COMMAND, "run", folder, "--out", folder / "result", "--overwrite"])


def strong() -> Usage:
    return whole_run(replace(W, model_error=None), W, released=True).usage


#: By name: the run, the one that it is set beside, and its target.
ROWS: dict[str, tuple[Callable[[], Usage], Callable[[], Usage] | None, str]] = {
    "W": (lambda: whole_run(W).usage, strong, "3 times the release's strong run"),
    "W-auto": (lambda: whole_run(AUTO, W).usage, strong, "10 times the release's strong run"),
    "W-long": (lambda: whole_run(replace(W, steps=2000)).usage, lambda: whole_run(W).usage, "12 times W"),
    "W-large": (lambda: whole_run(replace(W, cells=256, steps=1000)).usage, None, "4 GB"),
    "year": (year, None, "60 s and 1 GB"),
    "L": (lambda: whole_run(L).usage, lambda: whole_run(L, released=True).usage, "the release's L"),
    "S": (lambda: whole_run(S).usage, lambda: whole_run(S, released=True).usage, "the release's S"),
}


def main(names: list[str]) -> None:
    if unknown := set(names) - ROWS.keys():
        sys.exit(f"No row is called {', '.join(sorted(unknown))}. Give any of these: {' '.join(ROWS)}")
    table = Table({"row": 8, "seconds": 0, "peak GB": 0, "beside (s)": 0, "ratio": 0, "target": 34})
    for name in names or ROWS:
        run, other, target = ROWS[name]
        pairs = [(run(), other() if other else None) for _ in range(ROUNDS if other else 1)]
        seconds = median(ours.seconds for ours, _ in pairs)
        beside = [theirs.seconds for _, theirs in pairs if theirs]
        compared = [figure(median(beside)), f"{seconds / median(beside):.2f}"] if beside else ["–", "–"]
        table.row(name, figure(seconds), f"{max(ours.gigabytes for ours, _ in pairs):.2f}", *compared, target)


if __name__ == "__main__":
    main(sys.argv[1:])
