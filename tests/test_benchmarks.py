"""Each benchmark runs at a tiny size, and the docs show the stored results."""

import json
import math
import os
import sys

import pytest
from support import PUBLIC_DATA, ROOT
from typer.testing import CliRunner

from benchmarks import __main__ as command_line
from benchmarks.catalogue import BENCHMARKS
from benchmarks.harness import measuring, results
from benchmarks.harness.benchmark import Benchmark, Row, Unavailable
from benchmarks.harness.whole_run import COMMAND
from lowreg4dvar.app.cli import app

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")

ROWS = [
    pytest.param(name, key, id=f"{name}/{key}", marks=() if row.sampled else pytest.mark.slow)
    for name, benchmark in BENCHMARKS.items()
    for key, row in benchmark.rows.items()
]


@pytest.fixture
def in_this_process(monkeypatch):
    """Starting Python would take most of the time, so this tree's serial runs stay in this process."""
    measure = measuring.measure

    def usage_of(work):
        result, seconds = measuring.cpu_seconds(work)
        return measuring.Usage(seconds, seconds, measuring.resident_bytes() / 1e9, result)

    def measure_here(command, cores=slice(-1, None), folder=ROOT):
        if command[: len(COMMAND)] != COMMAND or folder != ROOT or cores.stop:
            return measure(command, cores, folder)
        usage = usage_of(lambda: CliRunner().invoke(app, list(map(str, command[len(COMMAND) :]))))
        assert usage.result.exit_code == 0, (usage.result.output, usage.result.exception)
        return usage

    monkeypatch.setattr(measuring, "measure", measure_here)
    monkeypatch.setattr(measuring, "in_new_process", usage_of)


@pytest.mark.parametrize(("name", "row"), ROWS)
def test_a_row_runs_at_a_tiny_size(name, row, in_this_process, monkeypatch, tmp_path_factory):
    monkeypatch.setattr("benchmarks.harness.benchmark.SCRATCH", tmp_path_factory.getbasetemp() / "bench")
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(PUBLIC_DATA))
    monkeypatch.delenv("OMPI_MCA_btl")  # hIPPYlib has an older Open MPI, which refuses the tests' choice
    benchmark = BENCHMARKS[name]
    try:
        figures = benchmark.rows[row].measure(True)
    except Unavailable as reason:
        pytest.skip(str(reason))
    assert any(results.row_line(benchmark, row, figures).replace(" ", "").split("|")[2:])
    if benchmark.rows[row].sampled:  # the others may select nothing from a tiny sample
        assert all(isinstance(value, str) or math.isfinite(value) for value in figures.values())
        assert json.loads(json.dumps(figures)) == figures


def test_ci_runs_a_row_of_every_benchmark():
    assert [
        name for name, table in BENCHMARKS.items() if not any(r.sampled for r in table.rows.values())
    ] == []


def test_the_docs_show_the_stored_results():
    pages = {page.name: page.read_text(encoding="utf-8") for page in results.PAGES}
    stale = [name for name, text in pages.items() if results.filled(text, BENCHMARKS) != text]
    assert stale == [], "run: python -m benchmarks --docs"
    for name, text in pages.items():
        assert text.count("<!--") == 2 * len(results.PLACE.findall(text)), f"{name} has a broken mark"


@pytest.mark.parametrize("name", [path.stem for path in sorted(results.RESULTS.glob("*.json"))])
def test_stored_rows_belong_to_a_benchmark_and_state_their_conditions(name):
    for row, record in results.load(name).items():
        assert row in BENCHMARKS[name].rows
        assert record.keys() == {"date", "commit", "machine", "idle", "figures"}


def test_recording_stores_a_row_and_fills_it_into_a_page(tmp_path, monkeypatch, capsys):
    def absent(tiny):
        raise Unavailable("it needs a peer")

    rows = {"a": Row("first", lambda tiny: {"seconds": 1234.5, "count": 2000}), "b": Row("second", absent)}
    columns = {"time": "{seconds} s", "count": "{count}", "ratio": "{ratio:.1f}"}
    page = tmp_path / "page.md"
    page.write_text("It takes <!--toy/a{seconds:2s}-->1<!--/--> s.\n\n<!--toy-->old<!--/-->\n")
    monkeypatch.setattr("benchmarks.catalogue.BENCHMARKS", {"toy": Benchmark("row", columns, rows)})
    monkeypatch.setattr(results, "RESULTS", tmp_path)
    monkeypatch.setattr(results, "PAGES", [page])
    monkeypatch.setattr(results, "git", lambda command, *_: "" if command == "status" else "abc1234")
    command_line.main(["toy", "--record"])
    assert "skipped: it needs a peer" in capsys.readouterr().out
    text = page.read_text()
    assert "-->1,200<!--/--> s." in text
    assert "| row | time | count | ratio |\n|---|---|---|---|\n| first | 1,230 s | 2,000 |  |\n\n" in text
    assert "at commit abc1234" in text


def test_a_process_is_measured_with_its_short_peak_of_memory():
    script = "import time; bytearray(b'x') * 100_000_000; time.sleep(1); print('done')"
    usage = measuring.measure([sys.executable, "-c", script])
    assert usage.result == "done\n"
    assert usage.gigabytes > 0.1
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        measuring.measure([sys.executable, "-c", "1 / 0"])


def test_a_function_runs_in_a_new_process():
    assert measuring.in_new_process(os.getpid).result != os.getpid()
