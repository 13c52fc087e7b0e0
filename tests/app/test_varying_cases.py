"""Fields, histories and a known initial state, from a case file to its result folder."""

import meshio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin

CASE = """
[mesh]
interval = [0, 1]
cells = [10]
[model]
diffusivity = "k"
source = "s"
[parameters]
k = { mean = 0.1, factor = 1.3, covariance = "matern", length = 0.8 }
s = { mean = 0, covariance = "l2", sigma = 0.02, correlation_time = 1 }
top = { mean = 0, sigma = 1, correlation_time = 2 }
[[boundary]]
where = "x == 0"
value = "top"
[time]
end = 2
steps = 20
[observations]
file = "readings.csv"
sensors = "sensors.csv"
sigma = 0.01
[background]
covariance = "known"
[solver]
tolerance = 1e-5
[output]
uncertainty = true
snapshots = 2
"""


@pytest.fixture
def folder(tmp_path):
    """The sensor on the boundary has a gap in its record."""
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "sensors.csv").write_text("sensor,x\nedge,0\na,0.1\nb,0.3\nc,0.6\n")
    write_twin(tmp_path, truth="0", parameters=["top=sin(2*t)", "k=0.1", "s=0"], finer=0)
    readings = pd.read_csv(tmp_path / "readings.csv")
    gap = (readings["sensor"] == "edge") & readings["time"].between(0.45, 1.25)
    readings[~gap].to_csv(tmp_path / "readings.csv", index=False)
    return tmp_path


@pytest.mark.slow
def test_the_inner_sensors_fill_a_gap_in_the_boundary_s_record(folder):
    first = run_case(folder, folder / "out")
    history = lr.load_result(folder / "out").tables["histories"].iloc[1:]
    assert_allclose(
        history["estimate"], np.sin(2 * history["time"]), atol=0.06
    )  # a straight line misses by 0.37
    assert history["sd"].iloc[7] > 2 * history["sd"].iloc[0]
    assert {"k", "k_sd", "s", "s_sd"} <= set(meshio.read(folder / "out/analysis.vtu").point_data)
    assert set(meshio.read(folder / "out/states/state_0000.vtu").point_data) == {"state", "s"}

    (folder / "case.toml").write_text(CASE.replace("uncertainty = true", "report = false"))
    resumed = run_case(folder, folder / "out", resume=True)
    assert resumed.iterations == first.iterations
    assert resumed.cost == pytest.approx(first.cost, rel=1e-9)

    later = CASE.replace("mean = 0.1", "mean = { result = 'out' }").replace(
        "tolerance = 1e-5", "max_iterations = 0"
    )
    (folder / "case.toml").write_text(later.replace("uncertainty = true", "report = false"))
    assert_allclose(run_case(folder, folder / "next").field("k").x.array, first.field("k").x.array, rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('covariance = "known"', 'covariance = "known"\nsigma = 1', "a known initial state has no sigma"),
        ("tolerance = 1e-5", "first_guess = 'x'", "first_guess: the initial state is known"),
        (", length = 0.8", "", "parameters.k: give length with"),
        ("mean = 0.1", "mean = { result = 'nowhere' }", "parameters.k.mean: .*nowhere"),
    ],
)
def test_refusals(folder, old, new, message):
    (folder / "case.toml").write_text(CASE.replace(old, new))
    with pytest.raises(lr.InputError, match=message):
        run_case(folder, folder / "out")
