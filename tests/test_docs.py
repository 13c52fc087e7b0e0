"""The code in the docs runs, and the case file's page is complete."""

import re

import pytest
from pydantic import BaseModel
from support import ROOT, cli, python

from lowreg4dvar.app import case, method_keys


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/filters.md",
        "docs/parameters.md",
        "docs/scale.md",
        "docs/uncertainty.md",
        "docs/tables.md",
        "docs/seir.md",
        "docs/seir-staged.md",
        "docs/seir-smooth.md",
    ],
)
def test_the_examples_run(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))
    if "my-case" in code:
        cli("init", "my-case", cwd=tmp_path)
    run = python("-c", code, cwd=tmp_path)
    assert code and run.returncode == 0, run.stderr
    assert "Warning" not in run.stdout


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_case_key_is_documented():
    page = (ROOT / "docs/case-file.md").read_text(encoding="utf-8")
    sections = [
        kind
        for kind in (vars(case) | vars(method_keys)).values()
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    ]
    keys = {key for section in sections for key in section.model_fields}
    assert len(keys) > 40
    assert [key for key in keys if not re.search(rf"[`.\[]{key}[`\]]", page)] == []
