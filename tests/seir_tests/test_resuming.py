"""Weekly cycles that die, and go on."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import seir
from seir import checkpoint
from seir.cli import app
from seir.weekly.window import WeekCost

pytestmark = pytest.mark.usefixtures("no_pictures")

CASES = seir.synthetic_outbreak(np.linspace(1.5, 0.9, 56))["cases"]


def count_solves(monkeypatch, most=None):
    solves = []
    solve = WeekCost.solve

    def counted(cost, start):
        if len(solves) == most:
            raise SystemExit(137)
        solves.append(start)
        return solve(cost, start)

    monkeypatch.setattr(WeekCost, "solve", counted)
    return solves


@pytest.mark.parametrize("cycling", [seir.Carried(), seir.Published()], ids=["carried", "published"])
def test_a_cycle_goes_on_from_its_last_week_to_the_same_bits(cycling, tmp_path, monkeypatch):
    whole = seir.fit(CASES, 5e6, cycling=cycling)
    options = {"cycling": cycling, "checkpoint": tmp_path / "a/fit.npz"}
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        count_solves(patch, most=5)
        seir.fit(CASES, 5e6, **options)
    solves = count_solves(monkeypatch)
    resumed = seir.fit(CASES, 5e6, **options)
    assert len(solves) == 3
    assert resumed.weeks.equals(whole.weeks)
    assert resumed.rt.equals(whole.rt)
    with pytest.raises(seir.InputError, match=r"fit\.npz belongs to another fit"):
        seir.fit(CASES + 1, 5e6, **options)


def test_weeks_are_written_at_intervals_and_at_the_end(tmp_path, monkeypatch):
    written = []
    solves = count_solves(monkeypatch)
    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(monotonic=lambda: 0.4 * len(solves)))
    monkeypatch.setattr(checkpoint, "write_arrays", lambda _, arrays: written.append(len(arrays["weeks"])))
    seir.fit(CASES, 5e6, checkpoint=tmp_path / "fit.npz")
    assert written == [1, 4, 7, 8]


@pytest.mark.slow
def test_the_command_resumes_regions_whose_names_stay_text(tmp_path, monkeypatch):
    names = ["../north", "=$x^$"]
    pd.concat(dict.fromkeys(names, CASES), names=["place"]).to_frame().assign(people=5e6).to_csv(
        tmp_path / "cases.csv"
    )
    monkeypatch.chdir(tmp_path)

    def run(*more):
        line = "fit cases.csv --region-column place --population-column people --jobs 1 --out out"
        return CliRunner().invoke(app, [*line.split(), *more])

    with monkeypatch.context() as patch:
        count_solves(patch, most=11)
        assert run().exit_code == 137
    assert "add --resume or --overwrite" in str(run().exception)
    assert "belongs to another fit" in str(run("--resume", "--latent", "3").exception)
    solves = count_solves(monkeypatch)
    assert run("--resume").exit_code == 0
    assert len(solves) == 5
    assert {path.name for path in tmp_path.iterdir()} == {"cases.csv", "out"}
    assert "\n'=$x^$," in (tmp_path / "out/rt.csv").read_text()
    rt = seir.load_result("out").tables["rt"].set_index(["region", "date"])
    assert set(rt.index.levels[0]) == set(names)
    assert (rt.loc[names[1]].to_numpy() == seir.fit(CASES, 5e6).rt.to_numpy()).all()
    assert run("--overwrite", "--latent", "3").exit_code == 0
    assert len(solves) == 5 + 8 + 16
