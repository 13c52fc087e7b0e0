"""The case files of the field records, whose data are not part of the project."""

import shutil

import numpy as np
import pytest
from scipy.special import exp1
from support import ROOT

from lowreg4dvar.app.build import CaseFile

ERRORS = """sigma = 0.1
[background]
mean = "first readings"
covariance = "matern"
sigma = 1
length = 1
"""


def case_of(record, public_data, folder):
    for name in "readings.csv", "sensors.csv":
        shutil.copy(public_data / "field" / record / name, folder)
    text = (ROOT / "demos" / "records" / f"{record}.toml").read_text()
    assert len(text.splitlines()) <= 35
    (folder / "case.toml").write_text(text + ERRORS)
    return CaseFile(folder)


@pytest.mark.parametrize(
    ("record", "drivers"), [("streambed", 2), ("permafrost", 2), ("air", 0), ("farm", 20)]
)
def test_a_plain_run_stays_among_the_readings(record, drivers, public_data, tmp_path):
    """So it must, by the maximum principle, up to what the mesh and the interpolation overshoot."""
    case = case_of(record, public_data, tmp_path)
    model = case.model()
    readings = case.readings()
    values = readings.frame["value"]
    assert len(set(model.discretisation.symbols.sensors)) == drivers
    final = model.simulate(values.mean(), readings.sensors, [model.times.end])
    assert values.min() - 0.1 * values.std() < final.min() <= final.max() < values.max() + 0.1 * values.std()


def test_the_aquifer_s_mesh_and_steps_resolve_theis_s_solution(public_data, tmp_path):
    case = case_of("aquifer", public_data, tmp_path)
    points = case.readings().sensors.to_numpy()
    times = np.array([100, 1000, 7100])
    squares = np.sum((points - [-5.953, -8.576]) ** 2, axis=1)
    exact = 0.1 / (4 * np.pi * 0.03) * exp1(squares / (4 * times[:, None]))
    assert abs(case.model().simulate(0, points, times) - exact).max() < 0.04
