"""The result folders of the ``seir`` commands."""

from collections.abc import Iterable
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
from lowreg4dvar.outputs.result_folder import ResultFolder


def result_names(tables: Iterable[str]) -> list[str]:
    """Name the files of a result with these tables."""
    return [files.SUMMARY, files.REPORT, *(f"{name}.csv" for name in tables)]


def input_files(*sources: str | Path | None) -> list[Path]:
    """List the files among a command's arguments, any of which may be absent or a built-in model's name."""
    return [Path(source) for source in sources if source]


def write_result(
    folder: ResultFolder, tables: dict[str, pd.DataFrame], summary: dict[str, Any], template: str, **page: Any
) -> None:
    """Write all files aside, and put them in the place of any earlier result. ``page`` fills the report."""
    staged = folder.stage()
    for name, table in tables.items():
        files.write_table(staged / f"{name}.csv", table)
    summary["notes"] += folder.notes
    versions = {"seir": __version__} | {module.__name__: module.__version__ for module in (casadi, np, scipy)}
    summary = summary | {"tables": [f"{name}.csv" for name in tables], "versions": versions}
    files.write_summary(staged, summary)
    write_page(staged / files.REPORT, "seir", template, summary=summary, **page)
    folder.publish()


def finish(folder: Path, summary: dict[str, Any]) -> None:
    """Print a command's notes and warnings, and exit with code 3 if it did not converge."""
    for label, key in (("Note", "notes"), ("Warning", "warnings")):
        for remark in summary[key]:
            print(f"{label}: {remark}")
    print(f"Open {folder / files.REPORT}.")
    if not summary["converged"]:
        raise typer.Exit(3)
