"""Time and memory of a process on cores of its own, with one BLAS thread. Linux only."""

import json
import os
import pickle
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event, Thread
from typing import Any

from .benchmark import ROOT

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LP_NUM_THREADS": "1"}

_SAMPLING = 0.05  # seconds between two looks at the memory
_ROUNDS = 5
_PATIENCE = 20  # seconds of a job's runs, after which it takes no further turn
_CALL = "import json, pickle, sys; print(json.dumps(pickle.loads(bytes.fromhex(sys.argv[1]))()))"


@dataclass(frozen=True)
class Usage:
    """What a process took, from its start to its exit.

    Attributes:
        cpu: its seconds on the processor, the system's included.
        gigabytes: the peaks of resident memory of the process and all its descendants, added up.
        result: what it found.
    """

    seconds: float
    cpu: float
    gigabytes: float
    result: Any


def measure(command: Sequence[object], cores: slice = slice(-1, None), folder: Path = ROOT) -> Usage:
    """Run a command in a folder, pinned to some of the cores. Its result is what it printed."""
    pinned = ",".join(map(str, sorted(os.sched_getaffinity(0))[cores]))
    words = ["taskset", "--cpu-list", pinned, *map(str, command)]
    environment = os.environ | ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""}
    peaks = [0]
    ended = Event()

    def watch() -> None:
        while not ended.wait(_SAMPLING):
            peaks.append(_peak_bytes(process.pid))

    with TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=output, stderr=output)
        Thread(target=watch, daemon=True).start()
        _, status, resources = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        printed = output.read()
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} ended with the code {process.returncode}:\n{printed}")
    return Usage(seconds, resources.ru_utime + resources.ru_stime, max(peaks) / 1e9, printed)


def in_new_process(work: Callable[[], Any]) -> Usage:
    """Call a function that can be pickled, in a process of its own. JSON must be able to hold its result."""
    usage = measure([sys.executable, "-c", _CALL, pickle.dumps(work).hex()])
    return Usage(usage.seconds, usage.cpu, usage.gigabytes, json.loads(usage.result.splitlines()[-1]))


def in_turns(jobs: Sequence[Callable[[bool], Usage]], tiny: bool) -> list[Usage]:
    """Run some jobs in turn, so that a drift of the machine's speed meets all, and return their medians.

    Of an even number of runs, the faster of the middle two counts.
    """
    runs: list[list[Usage]] = [[] for _ in jobs]
    for _ in range(1 if tiny else _ROUNDS):
        for job, done in zip(jobs, runs, strict=True):
            if sum(run.seconds for run in done) < _PATIENCE:
                done.append(job(tiny))
    return [sorted(done, key=lambda run: run.seconds)[(len(done) - 1) // 2] for done in runs]


def cpu_seconds[T](work: Callable[[], T]) -> tuple[T, float]:
    """Return a function's result, and the CPU time that it took in this process."""
    began = time.process_time()
    result = work()
    return result, time.process_time() - began


def others_cpu_seconds() -> float:
    """Return a clock of the CPU time of all processes but this one and its ended children."""
    user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK") - sum(os.times()[:4])


def resident_bytes(process: int | str = "self", field: str = "VmRSS") -> int:
    """Return a process's resident memory, or with ``VmHWM`` its peak. An ended process has none."""
    status = Path(f"/proc/{process}/status").read_text()
    return sum(1024 * int(size) for size in re.findall(rf"{field}:\s*(\d+)", status))


def _peak_bytes(process: int) -> int:
    total = 0
    with suppress(OSError):
        total += resident_bytes(process, "VmHWM")
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            total += sum(_peak_bytes(int(child)) for child in children.read_text().split())
    return total
