"""The count of the studies' claims by kind, and the verdict on each table and figure of the papers.

Both take the studies' records by name, as ``study.json`` holds them.
"""

import tomllib
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

INVENTORY = Path(__file__).resolve().parents[1] / "inventory.toml"
KINDS = {
    "number": "numbers that a paper prints",
    "statement": "a paper's statements and theorems",
    "check": "our own checks",
}
CAUSES = "missing data", "slip in the paper", "unknown"

type Records = dict[str, dict[str, Any]]


def tally(studies: Records) -> pd.DataFrame:
    """Return, for each kind, how many claims agree and differ, and the differences by cause."""
    table = pd.DataFrame(0, pd.Index(KINDS.values(), name="kind"), ["agree", "differ", *CAUSES])
    for study in studies.values():
        for claim in study["claims"].values():
            table.loc[KINDS[claim["kind"]], "agree" if claim["agree"] else "differ"] += 1
            if claim["cause"]:
                table.loc[KINDS[claim["kind"]], claim["cause"]["kind"]] += 1
    return table


def _verdict(row: dict[str, Any], studies: Records) -> tuple[str, str]:
    """Return a row's verdict and its reason. Our own checks have no say in it."""
    for key in ("not_a_result", "not_possible"):
        if key in row:
            return key.replace("_", " "), row[key]
    claims = {
        name: claim
        for name, claim in studies.get(row["study"], {}).get("claims", {}).items()
        if claim["kind"] != "check" and any(fnmatchcase(name, pattern) for pattern in row["claims"])
    }
    if not claims:
        return "not run", ""
    causes = {name: claim["cause"]["kind"] for name, claim in claims.items() if not claim["agree"]}
    if not causes:
        return "reproduced", "; ".join(claims) + "."
    listed = "; ".join(f"{name} ({cause})" for name, cause in causes.items())
    return "differs", f"In {len(causes)} of {len(claims)}: {listed}."


def inventory(studies: Records) -> pd.DataFrame:
    """Return a row for each table and figure of the papers, with its ``verdict`` and the reason, ``why``."""
    papers = tomllib.loads(INVENTORY.read_text(encoding="utf-8"))["papers"]
    rows = [
        (paper["title"], row["item"], row.get("study", ""), *_verdict(row, studies))
        for paper in papers
        for row in paper["rows"]
    ]
    return pd.DataFrame(rows, columns=["paper", "item", "study", "verdict", "why"])
