"""Filters and cycles that die and go on, against runs that did not die."""

import errno
import itertools
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stepwise import COMM
from support import ROOT, python

import lowreg4dvar as lr
from lowreg4dvar import assim
from lowreg4dvar.app import method_checkpoint
from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.app.run import run_case
from lowreg4dvar.outputs import folder as files

CASE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [4, 4]
[model]
diffusivity = 0.05
[time]
end = 0.4
steps = 4
[observations]
file = "readings.csv"
sigma = 0.1
withhold = ["s3"]
[background]
sigma = 0.5
[output]
probes = "points.csv"
snapshots = 0
report = false
"""
BENT = CASE.replace("[time]", "reaction = '2*atan(state)'\n[time]")
BANDS = CASE + "uncertainty = true\n"
ERROR = "[model_error]\nsigma = 0.02\n"
ENSEMBLE = "[method]\nname = 'ensemble_filter'\nmembers = 6\n"
FOUR = "[method]\nname = 'four_d_var'\n"
DRIFTS = "[model_error]\nrate = 'auto'\ncorrelation_time = 0.3\n"
DRIFTS += "[sensor_error]\nsigma = 0.1\ncorrelation_time = 1\n"
# Each with the write that fails. A save is a part and then checkpoint.npz; within a window, the last alone.
CASES = {
    "kalman": (BANDS + "[method]\nname = 'kalman_filter'\n" + ERROR, 7),
    "ensemble": (BANDS + ENSEMBLE + "update = 'stochastic'\nrotate = true\n" + ERROR, 6),
    "learned": (CASE + "[method]\nname = 'three_d_var'\ncovariance.name = 'forecast_differences'\n", 7),
    "cycled": (CASE + FOUR + "window = 2\n[solver]\nmax_iterations = 0\n", 2),
    "window": (BENT + FOUR + ERROR, 3),
    "carried": (BANDS.replace("withhold", "offsets = 0.05\nwithhold") + FOUR + "window = 2\n" + DRIFTS, 3),
    "states": (BENT + FOUR + "form = 'state'\n" + ERROR, 2),
}


def write(folder, text):
    COMM.barrier()
    if COMM.rank == 0:
        folder.mkdir(exist_ok=True)
        values = np.random.default_rng(0).normal(0.5, 0.1, (4, 3))
        points = [[0.5, 0.5], [0.31, 0.77], [0.7, 0.3]]
        times = [0, 0.2, 0.3, 0.4]
        frame = lr.Readings.from_arrays(points, times, values, 0.1).to_frame()
        frame.drop(columns="used").to_csv(folder / "readings.csv", index=False)
        (folder / "points.csv").write_text("x,y,time\n0.4,0.6,0.05\n0.4,0.6,0.25\n0.8,0.6,0.4\n")
        (folder / "case.toml").write_text(text)
    COMM.barrier()
    return folder


@contextmanager
def saving_always(fatal=None):
    """With a disk that is full at that write, if one is given."""
    calls = itertools.count()
    write_npz = files.write_npz

    def filling(path, arrays):
        if next(calls) == fatal:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_npz(path, arrays)

    with pytest.MonkeyPatch.context() as patch:
        for name in ("_PAUSE", "_SHARE", "_THRIFT"):
            patch.setattr(method_checkpoint, name, 0)
        patch.setattr(files, "write_npz", filling)
        yield


def die(folder, fatal, **options):
    with saving_always(fatal), pytest.raises(lr.InputError, match=r"\.npz: No space.*--resume"):
        run_case(folder, folder / "out", **options)


def stored(folder):
    return files.read_arrays(folder / "out" / files.CHECKPOINT)


def assert_same(one, other, tolerance=1e-6):
    """Two result folders."""
    one = lr.load_result(one)
    other = lr.load_result(other)
    for name in ("fit", "probes"):
        pd.testing.assert_frame_equal(one.tables[name], other.tables[name], rtol=0, atol=tolerance)
    histories = (pd.DataFrame(each.summary["history"]).drop(columns="iterations") for each in (one, other))
    pd.testing.assert_frame_equal(*histories, rtol=tolerance)
    assert one.summary["warnings"] == other.summary["warnings"]


MARKS = {"carried": pytest.mark.parallel, "ensemble": pytest.mark.parallel, "states": pytest.mark.slow}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in CASES])
def test_a_run_goes_on_to_the_same_result(shared_path, name):
    text, fatal = CASES[name]
    folder = write(shared_path, text)
    die(folder, fatal)
    kept = stored(folder)
    assert 0 < kept["levels"] < 5 or "control" in kept
    resumed = run_case(folder, folder / "out", resume=True)
    whole = run_case(folder, folder / "whole")
    tolerance = 1e-6 if "control" in kept else 1e-12
    assert_same(folder / "out", folder / "whole", tolerance)
    for part in ("means", "forecasts", "sd", "covariance", "members"):
        if (expected := getattr(whole.estimate, part)) is not None:
            assert_allclose(getattr(resumed.estimate, part), expected, atol=tolerance)
    assert f"with {kept['levels']} of its 5 levels" in resumed.notes[-1]


def test_nothing_that_was_saved_is_done_again(tmp_path, monkeypatch):
    folder = write(tmp_path, CASES["window"][0])
    die(folder, 3)
    values = stored(folder)["value"]
    starts = []
    solve = assim.cycle.solve

    def watched(*arguments):
        solution = solve(*arguments)
        starts.append(solution.result.history[len(values) - 1].value)
        return solution

    monkeypatch.setattr(assim.cycle, "solve", watched)
    resumed = run_case(folder, folder / "out", resume=True)
    assert len(values) == 3
    assert starts == pytest.approx(values[-1:], rel=1e-12)
    again = run_case(folder, folder / "out", resume=True)
    assert len(starts) == 1
    assert (again.estimate.means == resumed.estimate.means).all()


def test_deaths_one_after_another_write_each_level_once(tmp_path):
    folder = write(tmp_path, CASES["ensemble"][0])
    for fatal in (0, 1, 2, 3):
        die(folder, fatal, resume=True)
    run_case(folder, folder / "out", resume=True)
    run_case(folder, folder / "whole")
    assert_same(folder / "out", folder / "whole", 1e-12)
    parts = [files.read_arrays(path) for path in folder.glob("out/checkpoint/*")]
    assert len(parts) == stored(folder)["parts"] >= 3
    assert sum(part["means"].shape[1] for part in parts) == 5


def each_case(root, action, ranks):
    """``action`` is a statement about a ``folder`` and the write that is ``fatal`` to it."""
    script = f"""
import sys; sys.path[:0] = {[str(ROOT / "tests"), str(ROOT / "tests/app")]}
from test_method_checkpoints import *
for folder in sorted(Path({str(root)!r}).iterdir()):
    fatal = CASES[folder.name][1]
    {action}
"""
    done = python("-c", script, ranks=ranks)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("ranks", [(2, 1), pytest.param((1, 3, 2), marks=pytest.mark.slow)], ids=str)
@pytest.mark.slow
def test_a_run_goes_on_on_other_ranks(tmp_path, ranks):
    names = CASES if len(ranks) > 2 else ("kalman", "ensemble")
    folders = [write(tmp_path / name, CASES[name][0]) for name in names]
    each_case(tmp_path, "die(folder, fatal)", ranks[0])
    kept = stored(tmp_path / "ensemble")
    if len(ranks) > 2:
        each_case(tmp_path, "die(folder, 1 if folder.name == 'cycled' else 2, resume=True)", ranks[1])
        each_case(tmp_path, "run_case(folder, folder / 'out', resume=True)", ranks[2])
    for folder in folders:
        resumed = run_case(folder, folder / "out", resume=True)
        if folder.name != "ensemble":
            run_case(folder, folder / "whole")
            assert_same(folder / "out", folder / "whole")
            continue
        # Its next forecast is the model's step from the saved mean, but for the mean of six model errors.
        estimate = resumed.estimate
        level = int(kept["levels"])
        assert_allclose(np.sort(estimate.means[level - 1]), np.sort(kept["members"].mean(axis=1)), atol=1e-12)
        stepped = estimate.system._advance(estimate.means[None, level - 1], level - 1)[0]
        errors = estimate.system.model_error.apply(np.eye(len(stepped))).diagonal() / 6
        assert (np.abs(estimate.forecasts[level] - stepped) <= 4 * np.sqrt(errors) + 1e-12).all()


@pytest.mark.slow
def test_a_checkpoint_is_neither_mixed_up_nor_lost_unasked(tmp_path):
    kalman = CASES["kalman"][0]
    out = tmp_path / "out"

    def refused(text, message, **options):
        with pytest.raises(lr.InputError, match=message):
            run_case(write(tmp_path, text), out, **options)

    die(write(tmp_path, kalman), 6)
    refused(kalman, "--resume or --overwrite")
    refused(kalman.replace("0.02", "0.03"), "another case", resume=True)
    refused(CASE, "another case", resume=True)
    (out / "checkpoint/part_1.npz").write_bytes(b"PK")
    refused(kalman, r"part_1\.npz: is damaged", resume=True)
    (out / "checkpoint/part_1.npz").unlink()
    refused(kalman, r"part_1\.npz is missing.*--overwrite", resume=True)

    die(write(tmp_path, CASES["ensemble"][0]), 1, overwrite=True)
    assert [path.name for path in out.rglob("*.npz")] == ["part_0.npz"]
    run_case(write(tmp_path, CASE), out, overwrite=True)
    assert not (out / "checkpoint").exists()
    refused(kalman, "another case", resume=True)
    case = CaseFile(tmp_path)
    system = lr.parabolic_system(case.model(), case.readings(), case.background())
    system.run(assim.kalman_filter, out, report=False, overwrite=True)
    refused(CASE, "--overwrite", resume=True)


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it finds ranks in /proc")
@pytest.mark.slow
def test_killed_filters_resume_to_the_same_fit():
    options = "--method", "kalman", "--kills", 2, "--cells", 20, "--ranks", 2
    run = python(ROOT / "tests/kills/killed_runs.py", *options)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("resumed on") == 2
    assert float(run.stdout.split()[-1]) < 1e-6
