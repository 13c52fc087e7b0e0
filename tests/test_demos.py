"""Each demo runs under mpirun, and its figures hold."""

import json
import re

import pytest
from support import ROOT, python


def demo(name, *arguments, cwd, ranks=2, env=None):
    run = python(ROOT / "demos" / name, *arguments, ranks=ranks, cwd=cwd, env=env)
    assert run.returncode == 0, run.stderr
    [summary] = cwd.glob("out/*/summary.json")
    return run.stdout, json.loads(summary.read_text())


def test_borehole(public_data, tmp_path):
    text, summary = demo("borehole.py", cwd=tmp_path, env={"LOWREG4DVAR_DATA": str(public_data)})
    fit, plain, withheld, _ = map(float, re.findall(r"([\d.]+) K RMS", text))
    assert summary["converged"] and summary["readings"] == 13 * 1881
    assert fit <= 0.42 and fit < plain and withheld < 0.42


def test_borehole_forecast(public_data, tmp_path):
    text, summary = demo(
        "borehole_forecast.py", cwd=tmp_path, ranks=1, env={"LOWREG4DVAR_DATA": str(public_data)}
    )
    *fixed, _, estimated, held = map(float, re.findall(r"([\d.]+) K RMS", text))
    assert summary["converged"] and len(summary["parameters"]) == 17
    assert estimated < 2 / 3 * min(fixed) and estimated < held


@pytest.mark.parametrize(
    "name",
    ["l_shape", "plate", "bracket", "annulus", "mesh-3d-box-innersphere", "quadratic_tri", "square_quad"],
)
def test_twin_on_a_mesh(name, request, tmp_path):
    mesh = ROOT / "meshes" / f"{name}.msh"
    if not mesh.exists():
        mesh = request.getfixturevalue("public_data") / "meshes" / mesh.name
    _, summary = demo("twin_on_a_mesh.py", mesh, cwd=tmp_path)
    assert summary["converged"] and summary["error"] < 0.35
    assert summary["misfit"] < summary["readings"]


def test_rough_initial_state(tmp_path):
    _, summary = demo("rough_initial_state.py", cwd=tmp_path)
    assert summary["converged"] and summary["multiplier"] > 0 and summary["error"] < 0.4
