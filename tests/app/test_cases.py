"""Case files, run in this process."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from lowreg4dvar import InputError
from lowreg4dvar.app.place import place_sensors
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin

ROD = """
[mesh]
interval = [0, 2]
cells = [40]
[model]
diffusivity = 1e-5
[[boundary]]
where = "x < 0.01"
value = { sensor = "top" }
[[boundary]]
where = "x == 2"
transfer = 1e-5
ambient = { sensor = "air" }
[time]
start = 2024-03-01T00:00:00
end = 2024-03-02T00:00:00
steps = 96
[observations]
file = "logger.csv"
sensors = "sensors.csv"
time_column = "when"
sigma = 0.01
crop = true
[background]
mean = 5
covariance = "matern"
sigma = 1
length = 1
[output]
report = false
"""


@pytest.fixture
def rod(tmp_path):
    """A logger's two days of a rod in its steady state, y = 4 + x."""
    times = pd.date_range("2024-03-01", "2024-03-03", freq="h")
    table = pd.DataFrame({"when": times, "top": 4.0, "a": 4.5, "b": 5.5, "air": 7.0})
    table.loc[5:9, ["top", "a"]] = np.nan
    table.to_csv(tmp_path / "logger.csv", index=False)
    (tmp_path / "sensors.csv").write_text("sensor,x\ntop,0\na,0.5\nb,1.5\n")

    def run(text=ROD, out="out"):
        (tmp_path / "case.toml").write_text(text)
        return run_case(tmp_path / "case.toml", tmp_path / out)

    return run


@pytest.mark.slow
def test_a_wide_dated_table_drives_the_boundaries(rod):
    analysis = rod()
    np.testing.assert_allclose(analysis.simulate([0, 1, 2], "2024-03-02")[0], [4, 5, 6], atol=0.01)
    assert analysis.rms()["used"].to_dict() == {"top": False, "a": True, "b": True, "air": False}
    notes = " ".join(analysis.notes)
    assert all(part in notes for part in ("outside the window", "bridged", "'top' drives", "missing"))


@pytest.mark.parametrize("mean", ['"out"', '{ result = "out" }'])
def test_the_next_window_starts_from_the_last_state(rod, mean):
    first = rod()
    text = ROD.replace("03-02T", "03-03T").replace("03-01T", "03-02T").replace("mean = 5", f"mean = {mean}")
    second = rod(text, "next")
    np.testing.assert_allclose(second.background_state.x.array, first.state("2024-03-02").x.array)


def test_a_result_of_a_newer_format_is_refused(rod, tmp_path):
    rod()
    path = tmp_path / "out/summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="format 99"):
        rod(ROD.replace("mean = 5", 'mean = "out"'), "next")


def test_a_twin_keeps_the_layout_and_the_driving_records(rod, tmp_path):
    real = rod().fit
    write_twin(tmp_path / "case.toml", truth="4 + x + sin(pi * x)", out=tmp_path / "twin.csv")
    analysis = rod(ROD.replace("logger.csv", "twin.csv"), "twin")
    assert len(analysis.fit) == len(real)
    assert analysis.error("4 + x + sin(pi * x)") < 0.05
    with pytest.raises(InputError, match="exists"):
        write_twin(tmp_path / "case.toml", truth="0")


def test_a_twin_with_new_sensors_beside_a_record_that_has_spare_axes(rod, tmp_path):
    rod().fit.dropna(subset="x").assign(y=0.0).rename(columns={"time": "when"}).to_csv(tmp_path / "long.csv")
    text = ROD.replace('sensors = "sensors.csv"', "").replace('{ sensor = "air" }', "7")
    (tmp_path / "case.toml").write_text(text.replace("logger.csv", "long.csv"))
    write_twin(tmp_path / "case.toml", truth="4 + x", sensors=5, out=tmp_path / "twin.csv")
    assert rod(text.replace("logger.csv", "twin.csv"), "twin").error("4 + x") < 0.02


def test_a_twin_comes_from_a_finer_model(tmp_path):
    text = ROD[: ROD.index("[[boundary]]")].replace("1e-5", "0.1")
    text += (
        '[time]\nend = 1\nsteps = 10\n[observations]\nfile = "r.csv"\nsigma = 1\n[background]\nsigma = 1\n'
    )
    (tmp_path / "case.toml").write_text(text)
    errors = []
    for finer in (0, 1):
        write_twin(tmp_path / "case.toml", truth="sin(pi * x)", noise=0, finer=finer, overwrite=True)
        table = pd.read_csv(tmp_path / "r.csv")
        errors.append(
            np.std(table["value"] - np.sin(np.pi * table["x"]) * np.exp(-0.1 * np.pi**2 * table["time"]))
        )
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.15)


@pytest.mark.slow
def test_a_mesh_file_with_tables_by_tag(tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        mesh.file = "{ROOT / "meshes/plate.msh"}"
        model.diffusivity = {{ steel = 0.02, 2 = [[0.1, 0], [0, "0.05"]] }}
        model.velocity = ["y", 0]
        model.degree = 2
        boundary = [{{ where = "left", value = 0 }}, {{ where = 5, flux = "0.01 * t" }}]
        time = {{ end = 0.5, steps = 5, scheme = "sdirk2" }}
        observations = {{ file = "r.csv", sigma = 0.02, withhold = ["s2"] }}
        background = {{ covariance = "matern", sigma = 0.7, length = 1 }}
        output = {{ truth = "sin(x)", report = false }}
    """)
    write_twin(tmp_path / "case.toml")
    analysis = run_case(tmp_path / "case.toml", tmp_path / "out")
    assert analysis.error("sin(x)") < 0.1
    assert analysis.rms().loc["s2", "rms"] < 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[model]", "[modle]", "unknown key 'modle'. Did you mean 'model'"),
        ("transfer =", "transfers =", r"unknown key 'boundary\[2\].transfers'"),
        ("transfer = 1e-5", "", r"boundary\[2\]: give either"),
        ("steps = 96", "", "'time.steps' is missing"),
        ("steps = 96", "steps = 9.5", "time.steps is 9.5"),
        ("steps = 96", "steps = ", "not valid TOML.*line"),
        ("start = 2024-03-01T00:00:00", "", "time: start is a number"),
        ("cells = [40]", "cells = [40, 2]", "mesh: cells"),
        ("diffusivity = 1e-5", "diffusivity = true", "model.diffusivity: True"),
        ("diffusivity = 1e-5", "diffusivity = nan", "diffusivity: is nan"),
        ("diffusivity = 1e-5", 'diffusivity = "k"', "diffusivity: .*unknown name 'k'"),
        ('sensor = "top"', 'sensor = "tpo"', "sensor 'tpo'. Did you mean 'top'"),
        ("crop = true", "", "logger.csv, row 27: .* outside the window"),
        ("sigma = 1\n", "sigma = -1\n", "background.sigma: -1 is not"),
        ("length = 1", "", "background: give length"),
        ("mean = 5", 'mean = { result = "nowhere" }', "nowhere"),
        ("mean = 5", 'mean = "otu"', "Nor is it a result's folder"),
        ("report = false", 'probes = "absent.csv"', "absent.csv: cannot be read"),
    ],
)
def test_an_error_names_the_file_and_the_key(rod, old, new, message):
    with pytest.raises(InputError, match=f"case.toml.*{message}"):
        rod(ROD.replace(old, new))


def test_graded_steps_and_resources_in_a_case(rod, tmp_path):
    graded = ROD.replace("steps = 96", "steps = 96\ngrading = 2").replace("report", "snapshots = 3\nreport")
    analysis = rod(graded + "[resources]\nmemory = 1\nsolver = 'iterative'\npetsc = { pc_type = 'icc' }")
    assert analysis.cost == pytest.approx(rod(graded, "direct").cost, rel=1e-8)
    resources = json.loads((tmp_path / "out" / "summary.json").read_text())["resources"]
    assert resources["budget_gb"] == 1
    assert "direct" not in resources["choices"].values()
    moments = re.findall(r'timestep="([\d.]+)"', (tmp_path / "out" / "states.pvd").read_text())
    np.testing.assert_allclose(np.array(moments, dtype=float), [0, 43_200, 86_400], atol=1000)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells = [40]", "cells = [40000000000]", "mesh: with 40,000,000,000 unknowns"),
        ("interval = [0, 2]\ncells = [40]", f"file = '{ROOT}/meshes/bracket.msh'\nrefine = 8", "mesh: with"),
        ("steps = 96", "steps = 10000000000", "time: 10,000,000,000 steps are over"),
        ("[output]", "[resources]\ngroups = 2\n[output]", "resources: groups = 2 does not divide"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_made(rod, old, new, message):
    with pytest.raises(InputError, match=message):
        rod(ROD.replace(old, new))


def test_uncertainty_and_chosen_weights_in_a_case(rod, tmp_path):
    (tmp_path / "probes.csv").write_text(
        "x,time\n0.5,2024-03-01 12:00\n1.0,2024-03-01 00:00\n0,2024-03-01 06:00"
    )
    case = ROD.replace("sigma = 1\n", "sigma = 'auto'\n").replace("report = false", "uncertainty = true")
    analysis = rod(case + "probes = 'probes.csv'")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["chosen"]["sigma"] == pytest.approx(
        summary["uncertainty"]["sigma_by"]["likelihood"], rel=0.06
    )
    watched, unwatched, driven = pd.read_csv(tmp_path / "out" / "probes.csv")["sd"]
    assert driven == 0 < watched < 0.01 < unwatched
    assert unwatched == pytest.approx(analysis.posterior.sd_at([1.0], "2024-03-01")[0, 0])
    assert pd.read_csv(tmp_path / "out" / "scores.csv")["sensor"].tolist() == ["a", "b"]
    assert 'class="band' in (tmp_path / "out" / "report.html").read_text()

    (tmp_path / "spots.csv").write_text("sensor,x\nbeside,0.51\nbetween,1.0\n")
    options = {"candidates": tmp_path / "spots.csv", "criterion": "variance", "out": tmp_path / "new.csv"}
    place_sensors(tmp_path / "case.toml", 1, **options)
    assert pd.read_csv(tmp_path / "new.csv")["sensor"].tolist() == ["between"]
    with pytest.raises(InputError, match="3 sensors cannot be chosen from 2"):
        place_sensors(tmp_path / "case.toml", 3, **options, overwrite=True)
