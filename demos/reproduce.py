"""Run the studies of the thesis and the papers, and gather them in one page: each claim beside ours.

    python demos/reproduce.py [STUDY ...] [--size tiny|quick|full] [--out DIR] [--jobs N]

A study that needs public data, and cannot have them, is listed as not run. Exit 1 means that one failed.
"""

import argparse
import ast
import json
import os
import subprocess
import sys
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PackageLoader, StrictUndefined
from shared.study import NO_DATA, RECORD, SIZES
from shared.tally import KINDS, inventory, tally

import lowreg4dvar

HERE = Path(__file__).parent
MOST_ROWS = 40  # of a table on the page; its CSV file has them all
PARTS = {
    "The thesis, chapter 2: the methods": [
        "scalar_analysis",
        "filter_beside_4dvar",
        "correlated_model_error",
        "sir_curves",
    ],
    "Chapters 3 and 4: rough states": [
        "unbounded_start",
        "inadmissible_exponents",
        "rough_sources",
        "dirac_adjoint",
    ],
    "Chapters 3 and 4: the optimal control": [
        "shrinking_ball",
        "lebesgue_penalty",
        "control_convergence",
        "many_starts",
        "control_to_state",
        "quadratic_growth",
        "sudden_release",
    ],
    "Chapter 5 and the papers: epidemics": [
        "ecuador_study",
        "ecuador_forecasts",
        "castro_travel",
        "carpio_madrid",
        "zubelli_transmission",
    ],
    "Beyond the sources: the default error model": ["real_records", "default_on_twins"],
}


def perform(name: str, size: str, out: Path) -> dict[str, Any]:
    """Run a study and return its record. It has a process of its own, so a failure leaves the others."""
    script = HERE / "studies" / f"{name}.py"
    began = time.perf_counter()
    run = subprocess.run(
        [sys.executable, script, "--size", size, "--out", out / name],
        env={"OMP_NUM_THREADS": "1"} | dict(os.environ),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    (out / f"{name}.log").write_text(run.stdout + run.stderr, encoding="utf-8")
    title = ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))).partition("\n")[0].rstrip(".")
    status = {0: "run", NO_DATA: "not run"}.get(run.returncode, "failed")
    found = {"name": name, "title": title, "status": status, "seconds": time.perf_counter() - began}
    print(f"{status:8}{found['seconds']:6.0f} s  {name}", flush=True)
    if run.returncode:
        print(run.stderr, file=sys.stderr)
        reason = run.stderr.strip().rpartition("\n")[2] or f"Its exit code was {run.returncode}."
        return found | {"reason": reason, "claims": {}, "exhibits": [], "notes": []}
    record = json.loads((out / name / RECORD).read_text(encoding="utf-8"))
    return (
        found
        | record
        | {"exhibits": [each | contents(out / name / each["file"]) for each in record["exhibits"]]}
    )


def contents(path: Path) -> dict[str, Any]:
    """Return a figure or a table in the form in which the page embeds it."""
    if path.suffix == ".png":
        return {"image": b64encode(path.read_bytes()).decode()}
    table = pd.read_csv(path)
    html = table.head(MOST_ROWS).to_html(
        index=False, border=0, na_rep="", float_format=number, justify="inherit"
    )
    return {"table": html, "more": max(len(table) - MOST_ROWS, 0)}


def number(value: float) -> str:
    """Return a table's number as text, with four significant digits or as a whole number."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def write_report(path: Path, studies: dict[str, dict[str, Any]], size: str, seconds: float) -> None:
    """Write the page, and beside it the tally and the verdicts on the papers' tables and figures."""
    loader = ChoiceLoader([FileSystemLoader(HERE), PackageLoader("lowreg4dvar.outputs")])
    template = Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(
        "reproduce.html"
    )
    parts = {title: [studies[name] for name in names if name in studies] for title, names in PARTS.items()}
    counts = tally(studies)
    rows = inventory(studies)
    counts.to_csv(path.with_name("tally.csv"))
    rows.to_csv(path.with_name("inventory.csv"), index=False)
    print(counts.to_string())
    page = template.render(
        parts=parts,
        kinds=KINDS,
        tally=counts,
        inventory=rows,
        size=size,
        seconds=seconds,
        version=lowreg4dvar.__version__,
    )
    path.write_text(page, encoding="utf-8")


def main() -> int:
    names = [name for part in PARTS.values() for name in part]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default all: {', '.join(names)}")
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--out", type=Path, default=Path("out/reproduce"))
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="studies at a time")
    options = parser.parse_args()
    began = time.perf_counter()
    for name in set(options.studies) - set(names):
        parser.error(f"there is no study {name!r}. The choices are: {', '.join(names)}")
    options.out.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(options.jobs) as pool:  # the last studies are the longest, so they start first
        done = pool.map(
            lambda name: perform(name, options.size, options.out), reversed(options.studies or names)
        )
        studies = {study["name"]: study for study in done}
    write_report(options.out / "report.html", studies, options.size, time.perf_counter() - began)
    print(f"Open {options.out / 'report.html'}.")
    return int(any(study["status"] == "failed" for study in studies.values()))


if __name__ == "__main__":
    sys.exit(main())
