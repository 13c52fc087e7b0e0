"""The ``seir`` command line, with DOLFINx and MPI out of reach."""

import json

import numpy as np
import pandas as pd
import pytest
from support import python

import seir

WITHOUT_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix"]))
from seir.cli import main
main()
"""
OUTBREAK = seir.synthetic_outbreak(np.linspace(1.5, 0.9, 56))


def command(line, cwd):
    return python("-c", WITHOUT_DOLFINX, *line.split(), cwd=cwd)


def test_demo(tmp_path):
    run = command("demo --out .", tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    both = pd.read_csv(tmp_path / "rt.csv").merge(pd.read_csv(tmp_path / "cases.csv"), on="date")
    assert len(both) == 168 and (both["rt_x"] - both["rt_y"]).abs().mean() < 0.1
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 15


def test_fit_holds_the_periods_and_keeps_its_result(tmp_path):
    OUTBREAK.to_csv(tmp_path / "cases.csv")
    line = "fit cases.csv --population 5000000 --method weekly --latent 3 --infectious 4 --out out"
    assert command(line, tmp_path).returncode == 0
    rt = pd.read_csv(tmp_path / "out/rt.csv")
    assert list(rt)[:4] == ["date", "rt", "lower", "upper"] and rt["date"][0] == "2024-01-04"
    assert set(pd.read_csv(tmp_path / "out/parameters.csv")["name"]) == {"transmission", "E", "I", "R"}
    assert not (tmp_path / "out/forecast.csv").exists()
    again = command(line, tmp_path)
    assert again.returncode == 2 and "--overwrite" in again.stderr


def test_a_forecast_of_regions_of_which_one_fails(tmp_path):
    regions = {"<i>north": OUTBREAK, "silent": 0 * OUTBREAK}
    pd.concat(regions, names=["place"]).assign(people=5e6).to_csv(tmp_path / "cases.csv")
    run = command(
        "forecast cases.csv --region-column place --population-column people --jobs 1 --out out", tmp_path
    )
    assert run.returncode == 3 and "silent was not fitted" in run.stdout
    assert json.loads((tmp_path / "out/summary.json").read_text())["settings"]["method"] == "smooth"
    assert set(pd.read_csv(tmp_path / "out/quantiles.csv")["location"]) == {"<i>north"}
    assert "&lt;i&gt;north" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("scale", "options", "named"), [(0, "", "no case"), (1, "--model seirr", "'seir'")])
def test_bad_input_is_one_message(tmp_path, scale, options, named):
    (scale * OUTBREAK).to_csv(tmp_path / "cases.csv")
    run = command(f"fit cases.csv --population 5e6 --out out {options}", tmp_path)
    [message] = run.stderr.splitlines()
    assert run.returncode == 2 and named in message


def test_excess(ecuador, tmp_path):
    ecuador.daily_deaths().to_csv(tmp_path / "deaths.csv")
    line = "excess deaths.csv --wide --region Guayas --start 2020-02-03 --end 2021-07-23 --order 1 1 2"
    run = command(f"{line} --fatality 0.0684 --out out", tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["format"] == 1 and summary["total"] == pytest.approx(23459, rel=0.02)
    assert pd.read_csv(tmp_path / "out/infections.csv")["date"][0] == "2020-01-25"
