import pytest
from typer.testing import CliRunner

import seir
from seir.cli import app


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests that run ``seir fit`` many times, where drawing would take as long as fitting."""
    monkeypatch.setattr("seir.commands.fit_results._pictures", lambda *_: [b""])


@pytest.fixture
def run_on(tmp_path, monkeypatch, no_pictures):
    """Save a series or a table as cases.csv, run a command with these flags on it, and load its result."""
    monkeypatch.chdir(tmp_path)

    def run(table, line):
        table.to_csv("cases.csv", index=any(table.index.names))
        command, *flags = line.split()
        words = [command, "cases.csv", "--out", "out", "--overwrite", "--jobs", "1", *flags]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return seir.load_result("out")

    return run
