"""The ways to install and to import that the manual gives."""

import os
import re
import subprocess
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from support import ROOT, python

BACKEND = """
from pathlib import Path

def prepare_metadata_for_build_wheel(folder, config_settings=None):
    (info := Path(folder, "lowreg4dvar-9.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\\nName: lowreg4dvar\\nVersion: 9\\n")
    return info.name
"""


@pytest.mark.parametrize("line", ["import dolfinx", "from petsc4py import PETSc"])
def test_importing_the_packages_starts_no_mpi_and_lets_dolfinx_follow(line):
    script = f"""
import importlib.util, sys, lowreg4dvar, seir
importlib.util.find_spec("dolfinx")
assert not {{"mpi4py", "dolfinx", "petsc4py"}} & set(sys.modules)
{line}
"""
    run = python("-c", script)
    assert run.returncode == 0, run.stderr


def test_pip_takes_the_manuals_git_address(tmp_path):
    """The clone is a stand-in that has only metadata, so that nothing is downloaded."""
    [wanted] = re.findall(r'pip install "(.* @ git\+.*)"', (ROOT / "docs/installation.md").read_text("utf-8"))
    (tmp_path / "backend.py").write_text(BACKEND)
    (tmp_path / "pyproject.toml").write_text(
        '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
    )
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        subprocess.run([*git, *step], cwd=tmp_path, check=True, capture_output=True)
    options = "--dry-run", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"
    wanted = wanted.replace("/path/to/lowreg4dvar", str(tmp_path))
    run = python("-m", "pip", "install", *options, wanted, env={"PIP_QUIET": "0"})
    assert "Would install lowreg4dvar-9" in run.stdout, run.stderr


def test_casadi_is_held_to_the_series_that_is_tested():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    [allowed] = [each.specifier for each in map(Requirement, dependencies) if each.name == "casadi"]
    tested = Version(metadata.version("casadi"))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_the_conda_target_builds_the_chosen_environment_once(tmp_path):
    conda = tmp_path / "conda"
    conda.write_text('#!/bin/sh\necho "$@" >>"$0.log"\nif [ "$1" = env ]; then mkdir "$6"; fi\n')
    conda.chmod(0o755)
    command = [
        "make",
        "test-conda",
        "DOLFINX=0.10",
        "MPI=openmpi",
        f"CONDA={conda}",
        f"CONDA_ENVS={tmp_path}",
    ]
    for _ in range(2):
        subprocess.run(command, cwd=ROOT, env={"PATH": os.environ["PATH"]}, check=True, capture_output=True)
    prefix = tmp_path / "dolfinx-0.10-openmpi"
    packages = (prefix / "built-from.yml").read_text().partition("dependencies:")[2].split()
    assert {"fenics-dolfinx=0.10", "openmpi"} <= set(packages)
    assert "mpich" not in packages
    calls = (tmp_path / "conda.log").read_text()
    assert calls.count("env create") == 1
    assert calls.count(f"run --prefix {prefix} python -m pytest") == 4
