"""Time and memory of a command on cores of its own, with one BLAS thread. Linux only."""

import os
import subprocess
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event, Thread

from cases import Case

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LP_NUM_THREADS": "1"}
_SAMPLING = 0.05  # seconds between two looks at the memory


@dataclass(frozen=True)
class Usage:
    """What a command took, from its start to its exit.

    Attributes:
        cpu: its seconds on the processor, the system's included.
        gigabytes: the peak resident memory of the process and all its descendants together.
        output: what it wrote to stdout.
    """

    seconds: float
    cpu: float
    gigabytes: float
    output: str


def measure(command: Sequence[object], cores: int = 1, exit_codes: Collection[int] = (0,)) -> Usage:
    """Run a command, pinned with its children to the last few cores. Any other exit code raises."""
    pinned = ",".join(map(str, sorted(os.sched_getaffinity(0))[-cores:]))
    words = ["taskset", "--cpu-list", pinned, *map(str, command)]
    samples, ended = [0], Event()

    def watch() -> None:
        while not ended.wait(_SAMPLING):
            samples.append(_resident_bytes(process.pid))

    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(words, env=os.environ | _ONE_THREAD, stdout=output, stderr=errors)
        Thread(target=watch, daemon=True).start()
        _, status, resources = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode not in exit_codes:
            sys.stderr.write(errors.read())
            raise subprocess.CalledProcessError(process.returncode, words)
        # Sampling can miss a short peak; the kernel's own figure cannot, but it covers one process.
        peak = max(*samples, resources.ru_maxrss * 1024)
        return Usage(seconds, resources.ru_utime + resources.ru_stime, peak / 1e9, output.read())


def bare_gradient(case: Case) -> float:
    """Y in seconds. It is timed once for each mesh and number of steps."""
    return _bare_gradient(case.dimension, case.cells, case.steps)


@cache
def _bare_gradient(dimension: int, cells: int, steps: int) -> float:
    script = Path(__file__).with_name("bare_gradient.py")
    return float(measure([sys.executable, script, dimension, cells, steps]).output)


def _resident_bytes(pid: int) -> int:
    """Of a process and its descendants. One that has just ended counts for nothing."""
    total = 0
    with suppress(OSError):
        total += int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(_resident_bytes(int(child)) for child in children.read_text().split())
    return total
