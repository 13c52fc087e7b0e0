"""The one mechanism by which both packages save, on files that say which run wrote them."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from disk_faults import contents, disk_full_at, listing, remains_of, without_checkpoint, write_files
from support import ROOT

from lowreg4dvar import InputError
from lowreg4dvar.outputs.folder import write_blocks
from lowreg4dvar.outputs.result_folder import RECORD, ResultFolder
from lowreg4dvar.outputs.single_file import SingleFile

OLD = dict.fromkeys(["summary.json", "fit.csv", "scores.csv", "states/state_0000.vtu", "gone/a.vtu"], b"old")
NEW = dict.fromkeys(["summary.json", "fit.csv", "probes.csv", "states/state_0000.vtu", "come/a.vtu"], b"new")
MINE = dict.fromkeys(["parameters.csv", "states/state_0007.vtu", "checkpoints/a.npz"], b"mine")


def save(path, files, checkpoint=False, **options):
    with ResultFolder(path, [*files, *["checkpoint.npz"] * checkpoint], **options) as folder:
        if checkpoint:
            folder.write_checkpoint("checkpoint.npz", {"fingerprint": "a case"})
        staged = folder.stage()
        for name, data in files.items():
            (staged / name).parent.mkdir(exist_ok=True)
            write_blocks(staged / name, [data])
        folder.publish()
    return folder


@pytest.fixture
def out(tmp_path, monkeypatch):
    """An earlier result among the user's files. Nothing is flushed, which would only take time."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    write_files(tmp_path / "out", MINE)
    save(tmp_path / "out", OLD, checkpoint=True)
    return tmp_path / "out"


def assert_whole(folder):
    found = contents(folder)
    found.pop("checkpoint.npz", None)
    assert found in (OLD | MINE, NEW | MINE)
    return found == NEW | MINE


def assert_recovers(folder):
    """The next run finds plain files, which it knows as its own."""
    with ResultFolder(folder, [], overwrite=True):
        is_new = assert_whole(folder)
    assert not [name for name in listing(folder) if "@" in name or "saving" in name or "lock" in name]
    save(folder, {"summary.json": b"third"}, overwrite=True)
    assert contents(folder) == MINE | {"summary.json": b"third"}
    return is_new


def test_a_kill_at_any_operation_leaves_the_old_or_the_new_result(out, tmp_path):
    with remains_of(out, tmp_path / "remains") as remains:
        save(out, NEW, checkpoint=True, overwrite=True)
    outcomes = [assert_whole(folder) for folder in remains]
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {False, True}
    assert [assert_recovers(folder) for folder in remains] == outcomes
    assert not (out / "gone").exists()


@pytest.mark.slow
def test_a_kill_while_undoing_a_swap_loses_nothing_either(out, tmp_path):
    with remains_of(out, tmp_path / "remains") as remains:
        save(out, NEW, overwrite=True)
    worst = [folder for folder in remains if not assert_whole(folder)][-1]
    assert "fit.csv@" in listing(worst)
    with remains_of(worst, tmp_path / "again") as again, ResultFolder(worst, [], overwrite=True):
        pass
    assert not any(assert_whole(folder) or assert_recovers(folder) for folder in again)


@pytest.mark.parametrize("lasting", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_an_error_at_any_operation_leaves_the_old_or_the_new_result(out, tmp_path, lasting):
    for number in itertools.count():
        folder = shutil.copytree(out, tmp_path / str(number))
        saved = False
        with disk_full_at(number, lasting) as failures, suppress(OSError):
            saved = save(folder, NEW, checkpoint=True, overwrite=True)
        assert assert_whole(folder) or not saved
        if not failures:
            break
        assert_recovers(folder)
    assert number > 50


@pytest.mark.parametrize("missing", [pytest.param("link", marks=pytest.mark.slow), "symlink"])
@pytest.mark.slow
def test_without_links_the_next_run_completes_or_undoes_the_swap(out, tmp_path, monkeypatch, missing):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, missing, refuse)
    with remains_of(out, tmp_path / "remains") as remains:
        save(out, NEW, overwrite=True)
    assert assert_whole(out)
    for folder in remains:
        if (folder / "summary.json").exists():
            assert_whole(folder)
        assert_recovers(folder)


@pytest.mark.parametrize("flag", [{}, {"overwrite": True}, {"resume": True}], ids=str)
@pytest.mark.parametrize("name", ["probes.csv", "fit.csv", "come"], ids=["foreign", "edited", "no folder"])
def test_a_name_that_the_user_took_is_refused_on_entering(out, name, flag):
    (out / name).write_bytes(b"mine")
    before = contents(out)
    with (
        pytest.raises(InputError, match=f"holds {name}, which no earlier run"),
        ResultFolder(out, NEW, **flag),
    ):
        pytest.fail("the solve began")
    assert contents(out) == before


def test_links_of_the_user_are_neither_followed_nor_replaced(out, tmp_path):
    (out / "fit.csv").rename(tmp_path / "moved.csv")
    (out / "fit.csv").symlink_to(tmp_path / "moved.csv")
    (out / "probes.csv").symlink_to("nowhere")
    (out / "come").symlink_to(tmp_path)
    with pytest.raises(InputError, match=r"fit.csv, probes.csv, come, which"):
        save(out, NEW, overwrite=True)


def test_a_name_that_is_taken_during_the_solve_is_refused_too(out):
    with pytest.raises(InputError, match=r"probes\.csv"), ResultFolder(out, NEW, overwrite=True) as folder:
        (out / "probes.csv").write_bytes(b"mine")
        write_files(folder.stage(), NEW)
        folder.publish()
    assert contents(out).items() >= (OLD | MINE | {"probes.csv": b"mine"}).items()


def test_an_edited_file_or_an_input_that_is_not_in_the_way_stays_for_good(out):
    (out / "scores.csv").write_bytes(b"edited")
    save(out, NEW, inputs=[out / "gone/a.vtu"], overwrite=True)
    save(out, NEW, overwrite=True)
    assert contents(out) == NEW | MINE | {"scores.csv": b"edited", "gone/a.vtu": b"old"}


def test_an_input_is_known_under_another_name(out, tmp_path):
    (tmp_path / "readings.csv").symlink_to(out / "fit.csv")
    with pytest.raises(InputError, match=r"fit\.csv: is an input"):
        save(out, NEW, inputs=[tmp_path / "readings.csv"], overwrite=True)


def test_a_record_reaches_nothing_outside_its_folder(out, tmp_path):
    (tmp_path / "outside.csv").write_bytes(b"old")
    record = json.loads((out / RECORD).read_text())
    record["files"]["../outside.csv"] = record["files"]["fit.csv"]
    (out / RECORD).write_text(json.dumps(record))
    save(out, NEW, overwrite=True)
    assert (tmp_path / "outside.csv").exists()


def test_a_checkpoint_is_ours_by_its_content_or_by_the_record(out, tmp_path):
    (out / "checkpoint.npz").write_bytes(b"")
    save(out, NEW, checkpoint=True, overwrite=True)
    np.savez(out / "checkpoint.npz", weights=[1, 2])
    mine = (out / "checkpoint.npz").read_bytes()
    with pytest.raises(InputError, match=r"checkpoint\.npz, which no earlier run"):
        save(out, NEW, checkpoint=True, overwrite=True)
    save(out, OLD, overwrite=True)
    assert (out / "checkpoint.npz").read_bytes() == mine


HOLDER = """
import sys
from pathlib import Path
from importlib import import_module
with import_module("lowreg4dvar.outputs.lock").locked(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_second_run_is_refused_and_a_dead_one_blocks_nothing(out):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, out], **pipes) as holder:
        holder.stdout.readline()
        for _ in range(2):  # a refused run leaves the lock in place
            with pytest.raises(InputError, match="another run is writing here"):
                save(out, NEW, overwrite=True)
        holder.kill()
    assert any("lock" in name for name in listing(out))
    assert save(out, NEW, resume=True).resumed
    assert assert_whole(out)


def test_a_file_system_without_locks_gets_a_note(out, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert "cannot be locked" in save(out, NEW, overwrite=True).notes[0]
    assert assert_whole(out)


@pytest.fixture(params=["analysis", "seir_fit"])
def released(request, tmp_path):
    """A result of the release, which has no record. Its files are as old as its summary."""
    folder = shutil.copytree(ROOT / "tests/release/stored" / request.param, tmp_path / "released")
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return folder


def test_of_a_released_result_only_what_its_summary_implies_is_replaced(released, tmp_path):
    names = ["excess.csv", "report.html", "states/state_0002.vtu", "checkpoints/0123456789abcdef.npz"]
    mine = dict.fromkeys([*names, "checkpoint/part_0.npz", ".partial-notes"], b"mine")
    write_files(released, mine)
    old = without_checkpoint(contents(released))
    with pytest.raises(InputError, match=r"report\.html, which"):
        save(released, {"report.html": b"new"}, overwrite=True)
    with remains_of(released, tmp_path / "remains") as remains:
        save(released, NEW, overwrite=True)
    assert (released / ".partial-notes").exists()
    assert mine.pop(".partial-notes")
    assert contents(released) == NEW | mine
    assert all(
        without_checkpoint(contents(each)) in (old, without_checkpoint(NEW | mine)) for each in remains
    )


def test_a_released_file_that_is_newer_than_its_summary_is_never_lost(released):
    write_files(released, {"fit.csv": b"edited", "parameters.csv": b"edited too"})
    [note] = save(released, NEW, overwrite=True).notes
    assert "fit.kept-1.csv" in note
    assert contents(released) == NEW | {"fit.kept-1.csv": b"edited", "parameters.csv": b"edited too"}


def test_another_programs_summary_implies_nothing(tmp_path):
    summary = json.dumps({"format": 1, "versions": {"other": "1"}, "tables": ["fit.csv"]}).encode()
    write_files(tmp_path, {"fit.csv": b"mine", "summary.json": summary})
    with pytest.raises(InputError, match=r"summary\.json, fit\.csv, which"):
        save(tmp_path, NEW, overwrite=True)


def test_a_single_file_is_replaced_only_if_it_is_ours_or_a_copy_is_kept(tmp_path):
    path = tmp_path / "a.csv"
    SingleFile(path).write(b"first")
    with pytest.raises(InputError, match=r"exists.*--overwrite"):
        SingleFile(path).write(b"second")
    assert SingleFile(path, overwrite=True).write(b"second") == []
    for number, mine in enumerate([b"mine", b"mine again"], 1):
        path.write_bytes(mine)
        with pytest.raises(InputError, match="no earlier run"):
            SingleFile(path, overwrite=True).write(b"third")
        with pytest.raises(InputError, match="is an input"):
            SingleFile(path, inputs=[path], overwrite=True, named=True).write(b"third")
        assert f"a.kept-{number}.csv" in SingleFile(path, overwrite=True, named=True).write(b"third")[0]
    assert contents(tmp_path) == {"a.csv": b"third", "a.kept-1.csv": b"mine", "a.kept-2.csv": b"mine again"}


def test_a_single_file_stays_whole_and_ours_through_any_kill(tmp_path):
    SingleFile(tmp_path / "out/a.csv").write(b"old")
    with remains_of(tmp_path / "out", tmp_path / "remains") as remains:
        SingleFile(tmp_path / "out/a.csv", overwrite=True).write(b"new")
    for folder in remains:
        assert contents(folder) in ({"a.csv": b"old"}, {"a.csv": b"new"})
        assert SingleFile(folder / "a.csv", overwrite=True).write(b"third") == []
