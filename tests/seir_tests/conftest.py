import pytest


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests that run ``seir fit`` many times, where drawing would take as long as fitting."""
    monkeypatch.setattr("seir.commands.fit_results.png", lambda figure: b"")
