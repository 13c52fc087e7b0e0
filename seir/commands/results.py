"""The result folders of the ``seir`` commands."""

from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pandas as pd
import scipy
import typer

from lowreg4dvar import __version__
from lowreg4dvar.outputs import folder as files
from lowreg4dvar.outputs.pages import write_page

_TABLES = [
    "rt",
    "weeks",
    "weekdays",
    "parameters",
    "fit",
    "corrections",
    "forecast",
    "scenarios",
    "quantiles",
    "excess",
    "infections",
    "reproduction",
]
FILES = [files.SUMMARY, files.REPORT, *(f"{name}.csv" for name in _TABLES)]


def write_result(
    folder: Path, tables: dict[str, pd.DataFrame], summary: dict[str, Any], template: str, **page: Any
) -> None:
    """The summary follows the tables, so a folder that has it has them all. ``page`` fills the report."""
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    for name, table in tables.items():
        files.write_table(folder / f"{name}.csv", table)
    versions = {"seir": __version__} | {module.__name__: module.__version__ for module in (casadi, np, scipy)}
    summary = summary | {"tables": [f"{name}.csv" for name in tables], "versions": versions}
    files.write_summary(folder, summary)
    write_page(folder / files.REPORT, "seir", template, summary=summary, **page)


def finish(folder: Path, summary: dict[str, Any]) -> None:
    """A command's last words, and its exit code."""
    for label, key in (("Note", "notes"), ("Warning", "warnings")):
        for remark in summary[key]:
            print(f"{label}: {remark}")
    print(f"Open {folder / files.REPORT}.")
    if not summary["converged"]:
        raise typer.Exit(3)
