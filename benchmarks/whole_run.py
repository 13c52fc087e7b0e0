"""Time the whole ``lowreg4dvar run`` process, report included, on one rank with one BLAS thread.

    python benchmarks/whole_run.py [L] [S]

The unit is Y, one bare gradient, timed before and after the run; the faster of the two counts. Forms are
compiled beforehand, on a small mesh. Keep the machine otherwise idle.
"""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from cases import CASES, Case

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LP_NUM_THREADS": "1"}
COMMAND = [sys.executable, "-m", "lowreg4dvar"]


def bare_gradient(case: Case) -> float:
    script = [
        sys.executable,
        str(Path(__file__).with_name("bare_gradient.py")),
        str(case.cells),
        str(case.steps),
    ]
    return float(subprocess.check_output(script, env=ONE_THREAD))


def prepare(case: Case, folder: Path) -> list[str]:
    """Write the case and its synthetic readings, and return the command that runs it."""
    folder.mkdir()
    path = str(case.write(folder))
    subprocess.check_output([*COMMAND, "twin", path], env=ONE_THREAD)
    return [*COMMAND, "run", path, "--out", str(folder / "out")]


def measure(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak resident gigabytes of the process or its largest child."""
    began = time.perf_counter()
    process = subprocess.Popen(command, env=ONE_THREAD, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def main(names: list[str]) -> None:
    print("| case | Y (s) | run (s) | run (Y) | target (Y) | peak GB | Newton | CG | from the truth |")
    print("|---|---|---|---|---|---|---|---|---|", flush=True)
    for name in names:
        case = CASES[name]
        with TemporaryDirectory() as folder:
            measure(prepare(replace(case, cells=8), Path(folder, "small")))
            command = prepare(case, Path(folder, "full"))
            before, (seconds, memory), after = bare_gradient(case), measure(command), bare_gradient(case)
            summary = json.loads(Path(command[-1], "summary.json").read_text())
        unit = min(before, after)
        print(
            f"| {name} | {unit:.3g} | {seconds:.1f} | {seconds / unit:.3g} | {case.target:g} | {memory:.2f} "
            f"| {summary['iterations']} | {summary['cg_iterations']} | {summary['error']:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
