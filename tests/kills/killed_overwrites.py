"""Kill runs, and limit the size of their files, while they overwrite a result among other files.

    python tests/kills/killed_overwrites.py [--kills 12] [--limits 4] [--seed 0] [SETUP ...]

Two variants of a synthetic problem take turns in one folder, and each run starts on whatever the one before
left. After each, the folder's files are read as any program would read them. They must be the earlier result,
byte for byte, or all of the new one; and the user's files must be unchanged. A third of the kills come at a
random moment of the solve and the saving, a third while the files are written, and a third during the swap.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import numpy as np
from demo_cases import varied
from processes import finish, start, workers

import seir

type Files = dict[str, bytes]
type Launch = Callable[[int, Path], subprocess.Popen]

MINE = ["scores.csv", "infections.csv", "states/state_0099.vtu", "checkpoints/mine.npz", "notes.txt"]
WORK = ".lowreg4dvar-saving"
POLL = 1e-4  # seconds, well below the few milliseconds that a swap takes


def lowreg4dvar_runs(folder: Path, ranks: int) -> Launch:
    finish(start(1, "init", folder))
    text = varied((folder / "case.toml").read_text(), 12, None)
    (folder / "0.toml").write_text(text)
    (folder / "1.toml").write_text(text.replace("sigma = 0.7", "sigma = 0.5").replace('probes = "', '# "'))
    return lambda variant, out: start(ranks, "run", folder / f"{variant}.toml", "--out", out, "--overwrite")


def seir_runs(folder: Path) -> Launch:
    seir.synthetic_outbreak(np.linspace(1.5, 0.9, 70))["cases"].to_csv(folder / "cases.csv")
    line = ["fit", folder / "cases.csv", "--population", 5e6, "--kind", "daily", "--overwrite"]
    variants = [["--days", 7], ["--lag", 2]]
    return lambda variant, out: start(1, *line, *variants[variant], "--out", out, program="seir")


def result_in(out: Path) -> Files:
    names = [path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()]
    shown = [name for name in names if "/." not in f"/{name}" and not name.startswith("checkpoint")]
    return {name: (out / name).read_bytes() for name in shown if name not in MINE}


def essence(files: Files) -> dict[str, object]:
    """What two runs of one variant have in common, which is all but their clocks."""
    found: dict[str, object] = dict(files)
    summary = json.loads(files.get("summary.json", "{}"))
    found["summary.json"] = [summary.get(key) for key in ("cost", "regions", "tables")]
    found["report.html"] = files.get("report.html", b"").rstrip().endswith(b"</html>")
    if "fields.npz" in files:
        found["fields.npz"] = [member.CRC for member in ZipFile(BytesIO(files["fields.npz"])).infolist()]
    return found


def wait_for(run: subprocess.Popen, path: Path) -> float:
    """Wait until this file is made or replaced, or the run ends. Return the time."""

    def identity() -> tuple[int, int] | None:
        with suppress(FileNotFoundError):
            status = path.lstat()
            return status.st_ino, status.st_mtime_ns
        return None

    before = identity()
    while run.poll() is None and identity() in (None, before):
        time.sleep(POLL)
    return time.perf_counter()


def timed_run(launch: Launch, variant: int, out: Path) -> dict[str, float]:
    """Return the seconds from each of the three starts of a kill's clock to the end of what it aims at."""
    run = launch(variant, out)
    solving = wait_for(run, out / "checkpoint.npz")
    writing = wait_for(run, out / WORK)
    swapping = wait_for(run, out / WORK / "old")
    while (out / WORK).exists() and run.poll() is None:
        time.sleep(POLL)
    done = time.perf_counter()
    finish(run)
    return {"solve": done - solving, "writing": done - writing, "swap": done - swapping}


def disturb(run: subprocess.Popen, out: Path, kind: str, size: float) -> None:
    """Limit the files to ``size`` bytes, or kill a rank ``size`` seconds into the phase of this name."""
    wait_for(run, out / "checkpoint.npz")  # by now MPI has made its own files
    with suppress(ProcessLookupError, FileNotFoundError):
        ranks = workers(run.pid)
        if kind == "limit":
            for rank in ranks:
                resource.prlimit(rank, resource.RLIMIT_FSIZE, (int(size), int(size)))
            return
        if kind != "solve":
            wait_for(run, out / WORK / ("old" if kind == "swap" else ""))
        time.sleep(size)
        if run.poll() is None:
            os.kill(random.choice(ranks), signal.SIGKILL)


def trial(launch: Launch, folder: Path) -> Counter[str]:
    out = folder / "out"
    for name in MINE:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text(name)
    expected = []
    for variant in (0, 1):
        spans = timed_run(launch, variant, out)
        expected.append(essence(result_in(out)))
    held = 1
    counts = Counter[str]()
    for kind in [*(list(spans) * options.kills)[: options.kills], *["limit"] * options.limits]:
        old = result_in(out)
        sizes = np.log([len(data) for data in old.values()])
        size = (
            np.exp(random.uniform(sizes.min(), sizes.max()))
            if kind == "limit"
            else random.uniform(0, spans[kind])
        )
        run = launch(1 - held, out)
        disturb(run, out, kind, size)
        output = run.communicate()[0]
        found = result_in(out)
        state = "old" if found == old else "BROKEN"
        if essence(found) == expected[1 - held] and found["report.html"] != old["report.html"]:
            state = "new"
            held = 1 - held
        unexplained = kind == "limit" and run.returncode and "File too large" not in output
        if unexplained or any(not (out / name).exists() or (out / name).read_text() != name for name in MINE):
            state = "BROKEN"
        within = " within the swap" * (out / WORK / "current").is_symlink()
        counts[
            f"{kind}: {state}{within}" if run.returncode or state != "new" else f"{kind}: ran to its end"
        ] += 1
    finish(launch(1 - held, out))
    tidy = not any(path.is_symlink() or path.name == WORK for path in out.rglob("*"))
    counts[
        "last run: " + ("whole" if tidy and essence(result_in(out)) == expected[1 - held] else "BROKEN")
    ] += 1
    return counts


SETUPS: dict[str, Callable[[Path], Launch]] = {
    "lowreg4dvar": lambda folder: lowreg4dvar_runs(folder, 1),
    "lowreg4dvar-2": lambda folder: lowreg4dvar_runs(folder, 2),
    "seir": seir_runs,
}
parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
for option, default in {"--kills": 12, "--limits": 4, "--seed": 0}.items():
    parser.add_argument(option, type=int, default=default)
parser.add_argument("setups", nargs="*", help=f"of {', '.join(SETUPS)}; the second runs on 2 ranks")
options = parser.parse_args()
random = np.random.default_rng(options.seed)
broken = False
for setup in options.setups or SETUPS:
    with TemporaryDirectory() as temporary:
        for outcome, count in sorted(trial(SETUPS[setup](Path(temporary)), Path(temporary)).items()):
            print(f"{setup}, {outcome}: {count}", flush=True)
            broken |= "BROKEN" in outcome
sys.exit(int(broken))
