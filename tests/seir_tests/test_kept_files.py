"""No command of seir, and no chain, costs the user a file."""

import numpy as np
import pandas as pd
import pytest
from disk_faults import contents, remains_of, without_checkpoint, write_files
from released_examples import CHAIN, command, staged_problem

import seir
from seir import InputError
from seir.staged import sample

pytestmark = pytest.mark.usefixtures("no_pictures")

CASES = seir.synthetic_outbreak(np.linspace(1.5, 0.9, 35))["cases"]
FIT = "fit infections.csv --population 5e6 --kind daily --latent 3 --infectious 4 --out ."
FAMILIAR = [
    "forecast.csv",
    "excess.csv",
    "weekdays.csv",
    "checkpoints/a.npz",
    "checkpoints/0123456789abcdef.npz",
]
MINE = dict.fromkeys(FAMILIAR, b"mine") | {"infections.csv": CASES.to_csv().encode()}


@pytest.fixture
def out(tmp_path, monkeypatch):
    write_files(tmp_path / "out", MINE)
    monkeypatch.chdir(tmp_path / "out")
    return tmp_path / "out"


def test_a_kill_during_an_overwrite_leaves_the_old_or_the_new_result(out, tmp_path):
    command("seir", FIT)
    old = without_checkpoint(contents(out))
    with remains_of(out, tmp_path / "remains") as remains:
        command("seir", f"{FIT} --lag 1 --overwrite")
    new = without_checkpoint(contents(out))
    assert new["rt.csv"] != old["rt.csv"]
    assert all(contents(folder).items() >= MINE.items() for folder in [*remains, out])
    found = [without_checkpoint(contents(folder)) for folder in remains]
    assert all(each in (old, new) for each in found)
    assert old in found
    assert new in found
    command("seir", f"{FIT} --lag 1 --resume")
    assert without_checkpoint(contents(out)) == new


def write_travel():
    table = pd.concat({"a": CASES, "b": CASES}, names=["region"]).to_frame().assign(population=5e6)
    table.to_csv("reproduction.csv")
    pd.DataFrame({"origin": ["a"], "destination": ["b"], "travellers": [10]}).to_csv("trips.csv", index=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --days 7", r"holds forecast\.csv, which"),
        (f"{FIT} --method smooth", r"holds weekdays\.csv, which"),
        (
            "excess infections.csv --value-column cases --kind daily --start 2024-02-01 --out .",
            r"excess\.csv",
        ),
        (
            "travel reproduction.csv trips.csv --every-day --kind daily --out .",
            r"reproduction\.csv: is an input",
        ),
    ],
)
def test_a_taken_name_is_refused_before_the_solve(out, monkeypatch, line, message):
    for solver in ("fit.fit_regions", "excess.excess_mortality", "travel.fit"):
        monkeypatch.setattr(f"seir.commands.{solver}", lambda *_, **__: pytest.fail("the solve began"))
    write_travel()
    before = contents(out)
    with pytest.raises(InputError, match=message):
        command("seir", f"{line} --overwrite")
    assert contents(out) == before


def test_the_demo_leaves_the_users_cases(tmp_path):
    write_files(tmp_path, {"cases.csv": b"mine"})
    with pytest.raises(InputError, match=r"holds cases\.csv, which"):
        command("seir", f"demo --out {tmp_path} --overwrite")
    assert contents(tmp_path) == {"cases.csv": b"mine"}


def test_a_second_fit_is_refused_while_the_first_solves(out, monkeypatch):
    def interrupted(*arguments, **options):
        with pytest.raises(InputError, match="another run"):
            command("seir", f"{FIT} --overwrite")
        return seir.fit_regions(*arguments, **options)

    monkeypatch.setattr("seir.commands.fit.fit_regions", interrupted)
    command("seir", FIT)
    assert len(seir.load_result(out).tables["rt"]) == 5


@pytest.mark.slow
def test_a_chain_stays_until_its_successor_is_whole(tmp_path):
    problem = staged_problem()
    out = tmp_path / "out"
    write_files(out, {"chain-1-notes.npz": b"mine"})
    sample(problem, **CHAIN, folder=out)
    old = contents(out)
    other = CHAIN | {"seed": 4, "steps": 8}
    with remains_of(out, tmp_path / "remains") as remains:
        expected = sample(problem, **other, folder=out, overwrite=True)
    new = contents(out)
    assert len(new) < len(old)
    assert new["chain-1-notes.npz"] == b"mine"
    assert all(contents(folder) in (old, new) for folder in remains)
    for folder in remains:
        if contents(folder) == new or any(folder.glob(".*/chain-000001.npz")):
            assert np.array_equal(sample(problem, **other, folder=folder, resume=True).draws, expected.draws)
            assert contents(folder).keys() == new.keys()


def test_a_file_with_a_segments_name_is_not_replaced(tmp_path):
    np.savez(tmp_path / "chain-000002.npz", mine=[1])
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"chain-000002\.npz, which"):
        sample(staged_problem(), **CHAIN, folder=tmp_path, overwrite=True)
    assert contents(tmp_path) == before
