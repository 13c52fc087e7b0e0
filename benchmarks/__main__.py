"""Run benchmarks, and print their tables. Keep the machine otherwise idle."""

import argparse
import os
import time

from .harness import results
from .harness.benchmark import Unavailable
from .harness.measuring import ONE_THREAD, others_cpu_seconds


def main(arguments: list[str] | None = None) -> None:
    """Run the command line."""
    os.environ.update(ONE_THREAD)  # before NumPy loads
    from .catalogue import BENCHMARKS

    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="NAME[/ROW]", help=f"of {', '.join(BENCHMARKS)}")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--tiny", action="store_true", help="only show that they run")
    modes.add_argument("--record", action="store_true", help="store the results, and fill them into the docs")
    modes.add_argument("--docs", action="store_true", help="only fill the stored results into the docs")
    given = parser.parse_args(arguments)

    known = {f"{name}/{row}": [(name, row)] for name in BENCHMARKS for row in BENCHMARKS[name].rows}
    known |= {name: [(name, row) for row in benchmark.rows] for name, benchmark in BENCHMARKS.items()}
    if unknown := [word for word in given.rows if word not in known]:
        parser.error(f"nothing is called {unknown[0]}. Choose from: {' '.join(sorted(known))}")
    if given.record and results.git("status", "--porcelain", "lowreg4dvar", "seir"):
        parser.error("a result names its commit, so commit the changes to the packages first.")

    chosen = [] if given.docs else [pair for word in given.rows or BENCHMARKS for pair in known[word]]
    for number, (name, row) in enumerate(chosen):
        benchmark = BENCHMARKS[name]
        if not number or chosen[number - 1][0] != name:
            print(f"\n{name}\n\n{results.heading_lines(benchmark)}", flush=True)
        began = time.perf_counter()
        others = others_cpu_seconds()
        try:
            figures = benchmark.rows[row].measure(given.tiny)
        except Unavailable as reason:
            print(f"| {benchmark.rows[row].label} | skipped: {reason} |", flush=True)
            continue
        print(results.row_line(benchmark, row, figures), flush=True)
        if given.record:
            other_load = (others_cpu_seconds() - others) / (time.perf_counter() - began)
            results.store(name, row, results.record_of(figures, other_load))

    if given.record or given.docs:
        for page in results.PAGES:
            text = page.read_text(encoding="utf-8")
            if (filled := results.filled(text, BENCHMARKS)) != text:
                page.write_text(filled, encoding="utf-8")


if __name__ == "__main__":
    main()
