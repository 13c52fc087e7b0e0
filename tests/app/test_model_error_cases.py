"""A case with a model error and no method, against a dense solve, and its checkpoint on other ranks."""

import numpy as np
import pandas as pd
import pytest
from featured import POINTS, Twin
from numpy.testing import assert_allclose
from support import cli

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case

CASE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [6, 6]
[model]
diffusivity = 0.05
[time]
end = 0.6
steps = 6
[observations]
file = "readings.csv"
[background]
covariance = "matern"
sigma = 0.8
length = 0.5
[model_error]
covariance = "matern"
rate = 0.3
length = 0.5
correlation_time = 0.25
[sensor_error]
sigma = 0.04
correlation_time = 0.4
[output]
probes = "probes.csv"
forecast = 0.8
uncertainty = true
report = false
"""
PROBES = pd.DataFrame({"x": 0.62, "y": 0.4, "time": [0, 0.25, 0.6, 0.8]})


def write(folder, twin, text):
    twin.readings.to_frame().drop(columns="used").to_csv(folder / "readings.csv", index=False)
    PROBES.to_csv(folder / "probes.csv", index=False)
    (folder / "case.toml").write_text(text)


def test_the_result_has_the_whole_cost_and_the_smoothed_state(tmp_path):
    twin = Twin(["persistent", "drift"])
    write(tmp_path, twin, CASE)
    run_case(tmp_path, tmp_path / "out")
    result = lr.load_result(tmp_path / "out")
    stacked = twin.stacked(more_steps=2)
    m, _ = stacked.solve(stacked.mean)
    where = PROBES[["x", "y"]].to_numpy(), PROBES["time"].to_numpy()
    assert result.summary["cost"] == pytest.approx(stacked.cost(m), rel=1e-6)
    assert_allclose(result.tables["probes"]["estimate"], stacked.read(m, *where)[0], atol=1e-6)
    assert_allclose(result.tables["probes"]["sd"], stacked.sd(m, *where), rtol=0.02)
    jacobian = stacked.predict(m)[1]
    expected = np.sqrt(np.sum(jacobian @ stacked.posterior(m) * jacobian, axis=1))
    assert_allclose(result.tables["fit"]["sd"], expected, rtol=0.02)
    assert len(result.tables["scores"]) == len(POINTS)


@pytest.mark.slow
def test_each_step_s_error_resumes_on_other_ranks(tmp_path):
    text = CASE.replace("[time]", "reaction = '2*atan(state)'\n[time]").replace("uncertainty = true", "")
    write(tmp_path, Twin(["persistent", "drift", "reaction"]), text + "[solver]\nmax_iterations = 2")
    assert cli("run", "case.toml", "--out", "out", cwd=tmp_path, ranks=2).returncode == 3
    begun = lr.load_result(tmp_path / "out").summary
    (tmp_path / "case.toml").write_text(text)
    resumed = run_case(tmp_path, tmp_path / "out", resume=True)
    assert resumed.result.history[2].value == pytest.approx(begun["cost"], rel=1e-10)
    assert resumed.cost == pytest.approx(run_case(tmp_path, tmp_path / "whole").cost, rel=1e-9)
