"""Cases with a ``[method]``, against the Python API, against dense algebra and against ``assimilate``."""

import json
import re

import meshio
import numpy as np
import pandas as pd
import pytest
from dense import DenseProblem
from numpy.testing import assert_allclose
from stepwise import COMM, conditioned
from support import cli

import lowreg4dvar as lr
from lowreg4dvar import assim
from lowreg4dvar.app.place import place_sensors
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin
from lowreg4dvar.assim.unknowns import Unknown

CASE = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [6, 6]
[model]
diffusivity = 0.05
[time]
end = 0.4
steps = 4
[observations]
file = "readings.csv"
sigma = 0.1
withhold = ["s4"]
[background]
mean = 0.2
covariance = "matern"
sigma = 0.5
length = 0.5
[output]
probes = "points.csv"
report = false
"""
ERROR = "[model_error]\nsigma = 0.01\n"
KALMAN = "[method]\nname = 'kalman_filter'\n"
THREE = "[method]\nname = 'three_d_var'\n"
FOUR = "[method]\nname = 'four_d_var'\n"
POINTS = np.array([[0.5, 0.5], [0.31, 0.77], [0.75, 0.25], [0.2, 0.3]])
TIMES = np.linspace(0, 0.4, 5)
VALUES = np.random.default_rng(0).normal(0.5, 0.1, (5, 4))
VALUES[1, :3] = np.nan
READINGS = lr.Readings.from_arrays(POINTS, TIMES, VALUES, 0.1)
PROBES = pd.DataFrame({"x": [0.4, 0.9, 0.9, 0.9], "y": 0.6, "time": [0.4, 0.2, 0.3, 0.225]})


@pytest.fixture
def folder(shared_path):
    if COMM.rank == 0:
        READINGS.to_frame().drop(columns="used").to_csv(shared_path / "readings.csv", index=False)
        PROBES.to_csv(shared_path / "points.csv", index=False)
    return shared_path


def write(folder, text):
    COMM.barrier()
    if COMM.rank == 0:
        (folder / "case.toml").write_text(text)
    COMM.barrier()
    return folder / "case.toml"


def run(folder, text, out="out", **options):
    run_case(write(folder, text), folder / out, **options)
    return read(folder / out)


def read(out):
    summary = json.loads((out / "summary.json").read_text())
    return summary, pd.read_csv(out / "fit.csv"), pd.read_csv(out / "probes.csv")


@pytest.fixture(scope="module")
def system():
    model = lr.ParabolicModel(
        lr.grid_mesh([[0, 0], [1, 1]], [6, 6]), diffusivity=0.05, times=lr.TimeGrid(0.4, 4)
    )
    background = lr.Matern(0.5, 0.5, mean=0.2)
    return lr.parabolic_system(model, READINGS.withhold("s4"), background, model_error=lr.L2(0.01))


def learned(system, samples, share=0.2):
    blend = assim.sample_covariance(samples, static=system.covariance, share=share, space=system.space)
    return system.having(covariance=blend)


ENSEMBLE = "[method]\nname = 'ensemble_filter'\nmembers = 12\n"
SAME = {
    KALMAN + "inflation = 1.1\n" + ERROR: lambda s: assim.kalman_filter(s, inflation=1.1),
    ENSEMBLE + "localisation = 0.9\nrotate = true\n" + ERROR: lambda s: assim.ensemble_filter(
        s, 12, localisation=0.9, rotate=True
    ),
    ENSEMBLE + "update = 'stochastic'\nseed = 3\n" + ERROR: lambda s: assim.ensemble_filter(
        s, 12, update="stochastic", seed=3
    ),
    FOUR + ERROR: assim.four_d_var,
    FOUR + "form = 'state'\nwindow = 3\n" + ERROR: lambda s: assim.four_d_var(s, form="state", window=3),
    THREE + "covariance = { name = 'forecast_differences', short = 0, share = 0.5 }": lambda s: (
        assim.three_d_var(learned(s, assim.forecast_differences(assim.three_d_var(s), 0, 2), 0.5))
    ),
    FOUR
    + "window = 2\nform = 'strong'\ncovariance = { name = 'ensemble', members = 9 }\n"
    + ERROR: lambda s: assim.four_d_var(
        learned(s, assim.ensemble_filter(s, 9).members), window=2, form="strong"
    ),
}


ON_RANKS = (0, 1, 4, 5)  # one for each method


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(keys, id=str(n), marks=[pytest.mark.parallel] * (n in ON_RANKS))
        for n, keys in enumerate(SAME)
    ],
)
def test_a_case_gives_the_numbers_of_the_api(folder, system, keys):
    summary, fit, probes = run(folder, CASE + keys)
    estimate = SAME[keys](system)
    model = system.model

    def at(states, points):
        return np.array([model.simulate(system.decode(state), points, 0)[0] for state in states])

    assert_allclose(fit["fitted"], at(estimate.means, POINTS)[np.isfinite(VALUES)], atol=1e-8)
    assert_allclose(fit["forecast"], at(estimate.forecasts, POINTS)[np.isfinite(VALUES)], atol=1e-8)
    assert_allclose(probes["estimate"][0], at(estimate.means[-1:], [[0.4, 0.6]]), atol=1e-8)
    assert summary["chi_squared"] == pytest.approx(estimate.chi_squared)
    assert summary["converged"]
    history = pd.DataFrame(summary["history"])
    assert history["chi_squared"] @ history["readings"] == pytest.approx(12 * estimate.chi_squared)
    assert ("sd" in fit) == (estimate.sd is not None)
    assert "sd" not in probes
    if estimate.members is not None:
        assert_allclose(fit["sd"][-4:], at(estimate.members, POINTS).std(axis=0, ddof=1), atol=1e-8)


@pytest.mark.parallel
def test_the_kalman_filter_ends_where_4d_var_does(folder):
    _, _, variational = run(folder, CASE + "uncertainty = true\n", "variational")
    _, _, filtered = run(folder, CASE + "uncertainty = true\n" + KALMAN)
    assert_allclose(filtered["estimate"][0], variational["estimate"][0], atol=1e-7)
    # The filter's sd is exact. 4D-VAR's posterior leaves out weak modes, which may raise an sd by 1.5%. Here
    # it does by 0.01% on one rank and by 0.11% on three, so only three ranks need the wider limit.
    assert_allclose(filtered["sd"][0], variational["sd"][0], rtol=1e-3 if COMM.size < 3 else 5e-3)
    finals = [lr.load_field(folder / out, "final").values for out in ("out", "variational")]
    assert_allclose(*finals, atol=1e-7)


@pytest.mark.parallel
def test_bands_and_errors_are_those_of_dense_algebra(folder, system):
    dense = DenseProblem(6, 0.05, 0.4, 4)
    step = np.linalg.solve(dense.mass + dense.dt * 0.05 * dense.laplace, dense.mass)
    errors = (np.linalg.inv(dense.matern(0.5, 0.5)), np.linalg.inv(dense.l2(0.01)))
    hats = dense.hats(POINTS)

    def known(last, level):
        values = np.where(np.arange(5)[:, None] <= last, VALUES[:, :3], np.nan)
        means, covariances, _ = conditioned(step, hats[:3], values, 0.1, np.full(len(step), 0.2), *errors)
        return means[level], covariances[level]

    out = folder / "out"
    result = system.run(assim.kalman_filter, out, probes=PROBES, uncertainty=True, truth=1.0)
    summary, fit, probes = read(out)
    for last, mean, sd in [(2, "forecast", "forecast_sd"), (3, "fitted", "sd")]:
        rows = fit[np.isclose(fit["time"], 0.3)]
        state, covariance = known(last, 3)
        assert_allclose(rows[[mean, sd]].T, [hats @ state, np.diag(hats @ covariance @ hats.T) ** 0.5])
    [hat] = dense.hats(np.array([[0.9, 0.6]]))
    early, late = (np.sqrt(hat @ known(level, level)[1] @ hat) for level in (2, 3))
    assert_allclose(probes["sd"][1:], [early, late, 0.75 * early + 0.25 * late])
    true = np.linalg.matrix_power(step, 4).sum(axis=1)
    miss = known(4, 4)[0] - true
    assert summary["error"] == pytest.approx(np.sqrt(miss @ dense.mass @ miss / (true @ dense.mass @ true)))
    assert summary["method"] == {"name": "kalman_filter", "inflation": 1.0}
    assert summary["format"] == 1
    assert result.summary().startswith("Kalman filter")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert 'class="band' in page
    assert 'data-field="sd in time"' in page
    assert 'id="innovations"' in page
    assert 'data-field="adjoint"' not in page


def test_a_result_opens_and_is_the_next_background(folder):
    _, _, probes = run(folder, CASE + KALMAN)
    assert set(meshio.read(folder / "out/analysis.vtu").point_data) == {
        "background",
        "initial_state",
        "final",
        "final_sd",
    }
    assert len(list(folder.glob("out/states/*.vtu"))) == 5
    later = CASE.replace("end = 0.4", "start = 0.4\nend = 0.8").replace("mean = 0.2", "mean = 'out'")
    later = later.replace("withhold", "crop = true\nwithhold").replace("points.csv", "later.csv")
    PROBES[:1].to_csv(folder / "later.csv", index=False)
    first = pd.read_csv(folder / "out/fit.csv")
    summary, fit, _ = run(folder, later + THREE, "next")
    assert_allclose(fit["forecast"], first["fitted"][-4:], atol=1e-9)
    assert summary["case"]["method"] == {"name": "three_d_var", "between_steps": "refuse"}
    assert summary["case"]["solver"]["tolerance"] == 1e-7
    assert len(probes) == 4


@pytest.mark.slow
def test_the_command_shows_progress_once_and_exits_3(folder):
    write(folder, CASE + FOUR + "window = 2\n[solver]\nmax_iterations = 0\n")
    done = cli("run", "case.toml", "--out", "out", cwd=folder, ranks=2)
    assert done.returncode == 3
    assert done.stderr == ""
    assert done.stdout.count("2 of 4") == done.stdout.count("NOT CONVERGED") == 1
    summary = read(folder / "out")[0]
    assert not summary["converged"]
    assert "Levels 0 to 2: not converged" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CASE + KALMAN + "[constraint]\nbeta = 2\nbound = 1", "cannot honour a constraint"),
        (CASE.replace("withhold", "huber = 2\nwithhold") + KALMAN, "huber"),
        (CASE.replace("withhold", "correlation_time = 2\nwithhold") + KALMAN, "correlation_time"),
        (CASE.replace("withhold", "measure = 'lebesgue'\nwithhold") + THREE, "'lebesgue'"),
        (CASE.replace("[time]", "control = 'cellwise'\n[time]") + KALMAN, "control = 'nodal'"),
        (CASE + "uncertainty = true\n" + THREE, "output.uncertainty"),
        (CASE + KALMAN + "[solver]\ntolerance = 1e-3", "[solver]"),
        (CASE + KALMAN + "members = 5", "kalman_filter takes no 'members'"),
        (CASE + KALMAN + "inflaton = 5", "Did you mean 'inflation'"),
        (CASE + "[method]\nname = 'kalman'", "kalman_filter, ensemble_filter"),
        (CASE + "[method]\nname = 'ensemble_filter'", "needs 'members'"),
        (CASE + ENSEMBLE.replace("12", "1_000_000_000_000"), "1,000,000,000,000 members"),
        (CASE + ERROR + "rate = 1", "give either rate"),
        (CASE + THREE + ERROR, "three_d_var cannot honour [model_error]"),
        (CASE + FOUR + "form = 'strong'\n" + ERROR, "'strong' cannot honour [model_error]"),
        (CASE + FOUR + "form = 'state'", "needs a [model_error]"),
        (CASE + KALMAN + ERROR + "length = 1", "model_error: give length with"),
        (CASE + KALMAN + ERROR + "mean = 1", "unknown key 'model_error.mean'"),
        (CASE + THREE + "covariance = { name = 'ensemble', members = 5, long = 2 }", "takes no 'long'"),
        (CASE + THREE + "covariance = { name = 'forecast_differences', long = 4 }", "covariance.long"),
        (CASE + THREE + "covariance = { name = 'forecast_differences', short = 2 }", "more than short"),
        (CASE.replace("steps = 4", "steps = 5") + KALMAN, "between_steps"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_a_method_cannot_honour_is_refused_by_name(folder, text, named):
    with pytest.raises(lr.InputError, match=rf"case\.toml: .*{re.escape(named)}"):
        run(folder, text)
    assert not (folder / "out/summary.json").exists()


def test_python_refuses_likewise(system, tmp_path):
    for method, options, named in [
        (assim.three_d_var, {"uncertainty": True}, "no standard deviations"),
        (assim.kalman_filter, {"window": 2}, "no option 'window'"),
        (assim.ensemble_filter, {}, "needs members"),
        ("kalman_filter", {}, "functions of lowreg4dvar.assim"),
    ]:
        with pytest.raises(lr.InputError, match=named):
            system.run(method, tmp_path, **options)


def test_an_unknown_parameter_is_not_frozen_in_silence():
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [2, 2])
    times = lr.TimeGrid(0.4, 4)
    model = lr.ParabolicModel(mesh, diffusivity="k", times=times, parameters={"k": Unknown(0.05, 0.01)})
    with pytest.raises(lr.InputError, match="parameter 'k'"):
        assim.kalman_filter(lr.parabolic_system(model, READINGS, lr.L2(1)))


def test_a_moved_reading_is_fitted_at_its_step(folder):
    nearest = KALMAN + "between_steps = 'nearest'"
    summary, fit, _ = run(folder, CASE.replace("steps = 4", "steps = 1") + nearest)
    assert "moved to the nearest step" in summary["notes"][-1]
    assert fit["fitted"][fit["sensor"] == "s1"].nunique() == 2


def test_a_report_takes_readings_in_another_time_zone(tmp_path):
    times = lr.TimeGrid("2024-03-01 04:00+01:00", 4, start="2024-03-01 00:00+01:00")
    model = lr.ParabolicModel(lr.grid_mesh([0, 1], [8]), diffusivity=1e-5, times=times)
    readings = lr.Readings.from_arrays([[0.5]], ["2024-03-01 01:00Z"], [[1.0]], 0.1)
    result = lr.parabolic_system(model, readings, lr.L2(1)).run(assim.four_d_var, tmp_path, window=2)
    assert [stage["level"] for stage in result.history] == [2]
    assert "Strong 4D-VAR, cycled over 2 windows" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_place_and_twin_say_what_they_leave_out(folder):
    plain, filtered = (
        place_sensors(write(folder, text), 1, candidates=None, criterion="variance", out=None)[0]
        for text in (CASE + ERROR, CASE + KALMAN + ERROR)
    )
    assert plain.splitlines()[:2] == filtered.splitlines()[:2]
    assert "plays no part" in filtered
    assert "No [model_error] is drawn" in write_twin(folder, truth="x", finer=0, overwrite=True)
    assert run(folder, CASE + KALMAN + ERROR)[0]["readings"] == 12
