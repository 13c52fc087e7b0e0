"""Parameters, offsets and forecasts from a case file."""

import json

from mpi4py import MPI

import pandas as pd
import pytest

from lowreg4dvar import InputError
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin

CASE = """
[mesh]
interval = [0, 1]
cells = [30]
[model]
diffusivity = "k"
source = "heating * x"
[parameters]
heating = 0.5
k = { mean = 0.03, factor = 2 }
[time]
end = 1
steps = 10
[observations]
file = "readings.csv"
sigma = 0.005
offsets = { s1 = 0.1 }
[background]
covariance = "matern"
sigma = 1
length = 0.5
[output]
forecast = 1.5
probes = "probes.csv"
uncertainty = true
"""


def write(folder, text=CASE):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "case.toml").write_text(text)
        (folder / "probes.csv").write_text("x,time\n0.5,0.5\n0.5,1.45\n")
    MPI.COMM_WORLD.barrier()
    return folder / "case.toml"


@pytest.fixture
def case(shared_path):
    longer = write(
        shared_path, CASE.replace("end = 1\nsteps = 10", "end = 1.5\nsteps = 15").split("[output]")[0]
    )
    write_twin(longer, truth="sin(2*pi*x)", sensors=8, parameters=["k=0.05"], finer=0)
    return write(shared_path)


@pytest.mark.parallel
def test_the_result_has_parameters_and_a_checked_forecast(case):
    analysis = run_case(case, case.parent / "out")
    out = case.parent / "out"
    summary = json.loads((out / "summary.json").read_text())
    bands = pd.read_csv(out / "forecast.csv")
    k = summary["parameters"]["k"]
    assert summary["converged"]
    assert k["lower"] < 0.05 < k["upper"]
    assert k["informed"] > 0.9
    assert pd.read_csv(out / "parameters.csv")["parameter"].tolist() == ["k", "offset of s1"]
    assert summary["readings"] == 80
    assert summary["forecast"]["readings"] == 40
    assert summary["forecast"]["rms"] == pytest.approx(0.005, rel=0.5)
    assert len(bands) == 80
    assert bands["time"].iloc[[0, -1]].tolist() == pytest.approx([1, 1.5])
    probes = pd.read_csv(out / "probes.csv")
    assert probes["estimate"].to_numpy() == pytest.approx(analysis.simulate([0.5], [0.5, 1.45])[:, 0])
    assert probes["sd"].to_numpy() == pytest.approx(analysis.posterior.sd_at([0.5], [0.5, 1.45])[:, 0])
    page = (out / "report.html").read_text()
    assert 'id="forecast"' in page
    assert "offset of s1" in page


@pytest.mark.slow
def test_a_run_resumes_with_its_parameters(case):
    whole = run_case(case, case.parent / "whole")
    assert not run_case(
        write(case.parent, CASE + "[solver]\nmax_iterations = 2"), case.parent / "out"
    ).converged
    resumed = run_case(write(case.parent), case.parent / "out", resume=True)
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-9)
    assert resumed.result.history[2].value == pytest.approx(whole.result.history[2].value, rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("factor = 2", "facter = 2", "parameters.k.facter'. Did you mean 'factor'"),
        (", factor = 2", "", "parameters.k: give either sigma, or factor"),
        ("heating = 0.5", "heating = '0.5'", "parameters.heating: '0.5' is not a number"),
        ('"k"', '"K"', "unknown name 'K'"),
        ("s1 =", "s11 =", "no sensor 's11' is fitted"),
        ("forecast = 1.5", "forecast = 0.5", "0.5 is not after the window"),
        ("forecast = 1.5", "forecast = 2024-01-01", "output.forecast: the time 2024"),
        ("forecast = 1.5", "forecast = 1.2", "row 3, .*outside the window"),
        ("[output]", "[method]\nname = 'kalman_filter'\n[output]", "cannot honour output.forecast"),
        ("[output]", "[constraint]\nbeta = 3\n[output]", "give beta and bound together"),
    ],
)
def test_refusals(case, old, new, message):
    with pytest.raises(InputError, match=message):
        run_case(write(case.parent, CASE.replace(old, new)), case.parent / "out")


def test_an_infinite_bound_leaves_the_summary_strict_json(case):
    text = CASE + "[constraint]\nlower = -5\nupper = inf\n[solver]\nmax_iterations = 0"
    run_case(write(case.parent, text), case.parent / "out")
    summary = json.loads((case.parent / "out/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["case"]["constraint"] == {"lower": -5}
