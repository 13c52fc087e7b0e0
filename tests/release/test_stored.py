"""What the release stored opens whole, and resumes to the answer that the release gave."""

import json
import shutil

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released_examples import CHAIN, SEIR_FIT, STORED, command, field_values, staged_problem, weekly_fit

import lowreg4dvar as lr
import seir
from seir.weekly.window import WeekCost

ANSWERS = json.loads((STORED / "answers.json").read_text())
# The stored cases are solved to 1e-8, and another path to the minimiser may end that much elsewhere.
TOLERANCE = 1e-6
# The release's own standard deviations left weak modes out, and were promised to 2%.
SD_TOLERANCE = 5e-3
TABLES = {
    "analysis": {"fit", "probes", "scores", "parameters", "forecast", "forecast_fit"},
    "filter": {"fit", "probes"},
    "seir_fit": {"rt", "weeks", "parameters", "fit", "corrections"},
}


@pytest.fixture
def copy(shared_path, monkeypatch):
    """Work in a copy of the stored files."""
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(STORED, shared_path, dirs_exist_ok=True)
    MPI.COMM_WORLD.barrier()
    monkeypatch.chdir(shared_path)
    return shared_path


@pytest.fixture
def solved_weeks(monkeypatch):
    """A list that grows with each week that seir solves."""
    starts = []
    solve = WeekCost.solve
    monkeypatch.setattr(WeekCost, "solve", lambda cost, start: starts.append(start) or solve(cost, start))
    return starts


def assert_released_answer(name):
    result = lr.load_result(name)
    for key, expected in ANSWERS[name].items():
        table, _, column = key.partition(".")
        found = result.tables[table][column].tolist() if column else result.summary[key]
        relative = SD_TOLERANCE if column == "sd" else TOLERANCE
        assert found == pytest.approx(expected, rel=relative, abs=TOLERANCE), key
    return result


@pytest.mark.parametrize("name", TABLES)
def test_a_result_opens_whole(name):
    result = lr.load_result(STORED / name)
    assert json.loads((STORED / name / "summary.json").read_text()).items() <= result.summary.items()
    assert set(result.tables) == TABLES[name]
    for stem, table in result.tables.items():
        written = pd.read_csv(STORED / name / f"{stem}.csv")
        assert list(table) == list(written)
        assert len(table) == len(written)
        for column in written.select_dtypes(["number", "bool"]):
            assert_allclose(table[column].astype(float), written[column].astype(float), rtol=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["analysis", "filter"])
def test_fields_have_their_values(name):
    for field, expected in ANSWERS[f"{name} fields"].items():
        assert_allclose(field_values(STORED / name, field), expected, atol=1e-10)


def test_a_result_serves_as_a_background(copy):
    command("lowreg4dvar", "run chained.toml --out chained")
    assert_released_answer("chained")


@pytest.mark.parametrize("name", [pytest.param("ball", marks=pytest.mark.parallel), "unknowns", "auto"])
def test_an_interrupted_4dvar_resumes(copy, name):
    with np.load(copy / name / "checkpoint.npz") as checkpoint:
        earlier = checkpoint["value"].tolist()
    command("lowreg4dvar", f"run {name}.toml --out {name} --resume")
    summary = assert_released_answer(name).summary
    values = [line["value"] for line in summary["history"]]
    assert values[: len(earlier) - 1] == earlier[:-1]
    assert len(values) > len(earlier)
    resumed = values[len(earlier) - 1]
    if name == "unknowns":  # the offsets are at their best at once, where the release searched for them
        assert summary["cost"] <= resumed <= earlier[-1]
    else:
        assert resumed == pytest.approx(earlier[-1], rel=TOLERANCE)
    assert not any("no checkpoint" in note for note in summary["notes"])


@pytest.mark.parametrize(
    "name", ["weak_cycled", pytest.param("kalman", marks=pytest.mark.parallel), "ensemble"]
)
def test_an_interrupted_method_resumes(copy, name):
    command("lowreg4dvar", f"run {name}.toml --out {name} --resume")
    notes = assert_released_answer(name).summary["notes"]
    assert any("went on from a checkpoint with 3 of its 5 levels" in note for note in notes)


@pytest.mark.parametrize("name", ["analysis", "filter"])
@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_finished_run_is_written_again_with_all_its_keys_and_columns(copy, name, flag):
    command("lowreg4dvar", f"run {name}.toml --out {name} {flag}")
    result = assert_released_answer(name)
    released = lr.load_result(STORED / name)
    assert set(released.summary) <= set(result.summary)
    for stem, table in released.tables.items():
        assert set(table) <= set(result.tables[stem])
        assert len(table) == len(result.tables[stem])


def test_an_interrupted_seir_command_resumes(copy, solved_weeks):
    command("seir", f"{SEIR_FIT} --out seir_interrupted --resume")
    assert len(solved_weeks) == 2
    resumed = seir.load_result("seir_interrupted")
    for stem, table in seir.load_result("seir_fit").tables.items():
        for column in table:
            # A rate of convergence is a ratio of two tiny steps, and so magnifies another library's rounding.
            rtol = 1e-2 if column == "rate" else 1e-4
            pd.testing.assert_series_equal(
                resumed.tables[stem][column], table[column], rtol=rtol, atol=TOLERANCE
            )


def test_an_interrupted_weekly_fit_resumes(copy, solved_weeks):
    assert_allclose(weekly_fit("weeks.npz").rt["rt"], ANSWERS["weeks"], rtol=1e-4)
    assert len(solved_weeks) == 2


def test_an_interrupted_chain_resumes(copy):
    made = []
    chain = seir.staged.sample(staged_problem(), **CHAIN, folder="chain", resume=True, progress=made.append)
    assert made == [CHAIN["steps"]]
    assert_allclose(chain.draws[-1].ravel(), ANSWERS["chain"], rtol=TOLERANCE)
