"""Starting a command on some ranks, and finding those ranks."""

import os
import subprocess
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")


def start(ranks: int, *arguments: object, program: str = "lowreg4dvar") -> subprocess.Popen:
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", program, *map(str, arguments)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process: subprocess.Popen) -> None:
    output = process.communicate()[0]
    if process.returncode:
        sys.exit(output)


def workers(process: int) -> list[int]:
    """The ranks: the leaves among its descendants."""
    children = [int(child) for child in Path(f"/proc/{process}/task/{process}/children").read_text().split()]
    return [leaf for child in children for leaf in workers(child)] or [process]
