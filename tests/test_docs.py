"""The code in the docs runs, the site builds, and the pages name what exists."""

import re
import shlex
import shutil
import tomllib
from functools import reduce
from pathlib import Path

import pytest
from pydantic import BaseModel
from support import ROOT, cli, python

import lowreg4dvar as lr
import seir
from lowreg4dvar import assim, optim
from lowreg4dvar.app import case, method_keys
from lowreg4dvar.app.sample import write_sample

PAGES = {
    page.name: page.read_text(encoding="utf-8") for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
}
TUTORIALS = ("tutorial.md", "own-files.md")


def run_examples(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL))
    if "my-case" in code:
        write_sample(Path("my-case"))
    exec(code, names := {})
    return names


@pytest.mark.parametrize(
    "page", sorted(page for page, text in PAGES.items() if "```python" in text and page not in TUTORIALS)
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert len(run_examples(page)) > 1
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch, public_data):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    assert python(ROOT / "demos/examples/field_records.py", "firn", ".").returncode == 0
    page = PAGES["tutorial.md"]
    case, fragment = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert tomllib.loads(case) == tomllib.loads(Path("case.toml").read_text(encoding="utf-8"))
    for line in re.findall(r"^(?:mpirun -n 2 )?lowreg4dvar (.*)", page, re.MULTILINE):
        run = cli(*shlex.split(line))
        assert run.returncode == 0, run.stderr
    chosen = tomllib.loads(lr.load_result("result").summary["fragment"])
    for section, keys in tomllib.loads(fragment).items():
        near = {
            key: each if isinstance(each, str) else pytest.approx(each, rel=0.2) for key, each in keys.items()
        }
        assert chosen[section] == near
    scores = lr.load_result("checked").summary["validation"]
    assert "NO BETTER" in scores["sensors"]["verdict"]
    assert 0.88 < scores["sensors"]["coverage"] < 0.99
    assert scores["forecast"]["rms"] < 0.6 * scores["forecast"]["persistence_rms"]
    assert len(run_examples("tutorial.md")["band"]) == 2


@pytest.mark.slow
def test_the_page_on_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "meshes/plate.msh", ".")
    for name, text in re.findall(r"Save as `(.*?)`:\n\n```\w+\n(.*?)```", PAGES["own-files.md"], re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    commands = re.findall(r"^(mpirun -n 2 )?lowreg4dvar (.*)", PAGES["own-files.md"], re.MULTILINE)
    assert len(commands) == 2
    for launcher, line in commands:
        run = cli(*shlex.split(line), ranks=2 if launcher else 1)
        assert run.returncode == 0, run.stderr
        assert "Warning" not in run.stdout
    hot = lr.load_result("result").tables["probes"].iloc[0]
    assert abs(hot["estimate"] - 35) < 3 * hot["sd"] < 7  # the readings came from a peak of 35 °C, and this k
    k = run_examples("own-files.md")["analysis"].parameters.loc["k"]
    assert k["lower"] < 1.2e-5 < k["upper"]
    assert k["informed"] > 0.5


def test_the_site_builds_with_every_link_and_public_name(tmp_path):
    run = python("-m", "mkdocs", "build", "--site-dir", tmp_path, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in lr.__all__ if f'id="lowreg4dvar.{name}"' not in reference] == []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:  # the site drops links to files that it lacks
        for target in re.findall(r"\]\(([^)#]+)", PAGES[page.name]):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("page", sorted(PAGES))
def test_the_source_files_that_a_page_names_exist(page):
    folders = [ROOT, ROOT / "lowreg4dvar"]
    paths = re.findall(r"\b((?:\w+/)+\w+\.py)\b", PAGES[page].replace("NAME.py", ""))
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []


def test_the_architecture_names_files_to_start_at():
    rows = re.findall(r"^\| `([\w.]+)` \|.*\| (`\w+\.py`.*) \|$", PAGES["architecture.md"], re.MULTILINE)
    assert len(rows) > 15
    for package, files in rows:
        parent = ROOT if package.startswith("seir") else ROOT / "lowreg4dvar"
        for name in re.findall(r"`(.*?)`", files):
            assert parent.joinpath(*package.split("."), name).exists()


def test_the_readme_and_the_gallery_leave_nothing_out():
    pages = [page.name for page in ROOT.glob("docs/*.md")]
    assert [name for name in pages if f"(docs/{name}" not in PAGES["README.md"]] == []
    examples = [script.name for script in ROOT.glob("demos/examples/*.py")]
    assert [name for name in examples if name not in PAGES["gallery.md"] + PAGES["tutorial.md"]] == []


def test_the_map_of_equations_names_what_exists():
    packages = {"assim": assim, "optim": optim, "seir": seir}
    names = re.findall(r"`([\w.]+)`", PAGES["equations.md"])
    assert len(names) > 40
    for first, *rest in (name.split(".") for name in names):
        start = packages.get(first) or getattr(lr, first)
        assert (start is lr.Analysis and f"{rest[0]}:" in start.__doc__) or reduce(getattr, rest, start)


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
