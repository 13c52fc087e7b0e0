"""Each example runs, and its figures hold. The studies have a folder of their own."""

import json
import re
import runpy

import pytest
from support import ROOT, python


@pytest.fixture
def demo(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "demos/examples" / name))
        [summary] = tmp_path.glob("out/*/summary.json")
        return capsys.readouterr().out, json.loads(summary.read_text())

    return run


def test_borehole(demo, public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    text, summary = demo("borehole.py")
    fit, plain, withheld, interpolated = map(float, re.findall(r"([\d.]+) K RMS", text))
    assert summary["converged"]
    assert summary["readings"] == 13 * 1881
    assert fit <= 0.42
    assert fit < plain
    assert withheld < 0.42
    # With an exact equation and no offsets, the withheld sensor is predicted far worse than by interpolation.
    assert withheld == pytest.approx(0.245, abs=0.005)
    assert interpolated == pytest.approx(0.139, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("every", [8, 1])
def test_borehole_forecast(every, demo, public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    text, summary = demo("borehole_forecast.py", "--every", every)
    *fixed, one_sigma, estimated, held = map(float, re.findall(r"([\d.]+) K RMS", text))
    assert summary["converged"]
    assert len(summary["parameters"]) == 17
    assert estimated < 2 / 3 * min(fixed)
    assert estimated < held
    # Holding the last day's mean beats the fixed model, and on all readings the one with one sigma too.
    assert held < min(fixed)
    assert (held < one_sigma) == (every == 1)


SLOW = ["l_shape", "square_quad", "bracket", "annulus", "mesh-3d-box-innersphere"]


@pytest.mark.parametrize(
    "name",
    ["plate", "quadratic_tri", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)],
)
def test_twin_on_a_mesh(name, demo, request):
    mesh = ROOT / "meshes" / f"{name}.msh"
    if not mesh.exists():
        mesh = request.getfixturevalue("public_data") / "meshes" / mesh.name
    _, summary = demo("twin_on_a_mesh.py", mesh)
    assert summary["converged"]
    assert summary["error"] < 0.35
    assert summary["misfit"] < summary["readings"]


@pytest.mark.slow
def test_rough_initial_state_under_mpirun(tmp_path):
    run = python(ROOT / "demos/examples/rough_initial_state.py", ranks=2, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    summary = json.loads((tmp_path / "out/rough_initial_state/summary.json").read_text())
    assert summary["converged"]
    assert summary["multiplier"] > 0
    assert summary["error"] < 0.4


@pytest.mark.parametrize(
    ("name", "largest_error", "least_coverage"),
    [
        pytest.param("diffusivity_field", 8, 90, marks=pytest.mark.slow),
        ("release_history", 15, 90),
        ("boundary_flux", 6, 90),
    ],
)
def test_a_field_or_a_history_is_recovered(
    name, largest_error, least_coverage, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    script = ROOT / "demos/examples" / f"{name}.py"
    runpy.run_path(str(script))
    error, coverage = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert error < largest_error
    assert coverage >= least_coverage
    assert (tmp_path / "out" / f"{name}.png").exists()
    assert len(script.read_text(encoding="utf-8").splitlines()) < 40
