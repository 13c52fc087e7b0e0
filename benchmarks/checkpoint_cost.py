"""The share of a filter's or a cycle's time that goes to its checkpoint, on the demo's case.

[mpirun -n 2] python benchmarks/checkpoint_cost.py [--cells 32] [METHOD ...]
"""

import argparse
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from demo_cases import METHODS, varied

from lowreg4dvar.app.method_checkpoint import MethodCheckpoint
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.sample import write_sample
from lowreg4dvar.fem.parallel import WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=32)
parser.add_argument("methods", nargs="*", choices=METHODS)
options = parser.parse_args()
save, spent = MethodCheckpoint._save_if_due, []


def timed(checkpoint: MethodCheckpoint) -> None:
    began = time.perf_counter()
    save(checkpoint)
    spent.append(time.perf_counter() - began)


MethodCheckpoint._save_if_due = timed
with TemporaryDirectory() as temporary:
    folder = Path(WORLD.bcast(temporary))
    case = write_sample(folder)
    text = case.read_text().replace("[output]", "[output]\nreport = false")
    for method in options.methods or METHODS:
        WORLD.barrier()
        if WORLD.rank == 0:
            case.write_text(varied(text, options.cells, method))
        WORLD.barrier()
        spent.clear()
        with redirect_stdout(StringIO()):
            run = run_case(case, folder / method)
        parts = [path.stat().st_size for path in folder.glob(f"{method}/checkpoint/*")]
        if WORLD.rank == 0:
            print(
                f"{method}: {sum(spent) / run.seconds:.1%} of {run.seconds:.1f} s; {len(parts)} parts of "
                f"{sum(parts) / 1e6:.1f} MB in all",
                flush=True,
            )
    WORLD.barrier()
