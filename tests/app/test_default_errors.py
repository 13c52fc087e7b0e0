"""A case that gives only the physics."""

import numpy as np
import pandas as pd
import pytest

import lowreg4dvar as lr
from lowreg4dvar.app.run import run_case

CASE = """
[mesh]
interval = [0, 1]
cells = [12]
[model]
diffusivity = "k"
[parameters]
k = { mean = 0.05, factor = 2 }
[[boundary]]
flux = 0
[time]
end = 1
steps = 20
[observations]
file = "readings.csv"
withhold = ["s3"]
[output]
probes = "probes.csv"
report = false
"""
TRUE = {"model_error": lr.ModelError(0.5, 0.5), "sensor_error": lr.SensorError(0.1, 2.0)}


def rod(length=1.0, duration=1.0, diffusivity=0.05, steps=20, **others):
    return lr.ParabolicModel(
        lr.grid_mesh([0, length], [12]),
        diffusivity=diffusivity,
        boundary=lr.Flux(0),
        times=lr.TimeGrid(duration, steps),
        **others,
    )


def synthetic(points, seed=0, steps=20, errors=TRUE):
    """Return readings as ``values[time, sensor]``, with their times."""
    model = rod(steps=steps)
    [truth] = lr.sample_prior(model, lr.Matern(1.0, 0.5), seed=seed)
    times = model.times.clock()
    readings = lr.synthetic_readings(model, truth, points, times, sigma=0.02, seed=seed, **errors)
    return times, readings.frame["value"].to_numpy().reshape(len(times), -1)


def write_case(folder, text=CASE):
    points = np.linspace(0.1, 0.9, 5)
    table = lr.Readings.from_arrays(points, *synthetic(points)).to_frame()
    if rod().mesh.comm.rank == 0:
        table.drop(columns=["sigma", "used"]).to_csv(folder / "readings.csv", index=False)
        (folder / "probes.csv").write_text("x,time\n0.4,0.5\n")
        (folder / "case.toml").write_text(text)
    rod().mesh.comm.barrier()
    return folder / "case.toml"


@pytest.mark.parallel
@pytest.mark.slow
def test_the_pasted_fragment_and_a_resumed_run_give_the_same_result(shared_path, monkeypatch):
    case = write_case(shared_path)
    analysis = run_case(case, shared_path / "default")
    first = lr.load_result(shared_path / "default")
    assert analysis.converged
    assert analysis.summary().endswith(first.summary["fragment"])
    assert "model_error.rate" in analysis.chosen
    assert first.summary["left_out"]["sensors"] == 4

    monkeypatch.setattr("lowreg4dvar.fem.inversion.default_errors.choose_errors", None)
    assert run_case(case, shared_path / "default", resume=True).fragment == analysis.fragment
    assert run_case(write_case(shared_path, CASE + analysis.fragment), shared_path / "pasted").chosen == {}
    for folder in ("default", "pasted"):
        tables = lr.load_result(shared_path / folder).tables
        for name in ("fit", "probes"):
            assert tables[name][["lower", "upper"]].notna().all(axis=None)
            pd.testing.assert_frame_equal(tables[name], first.tables[name], rtol=1e-4, atol=1e-6)


@pytest.mark.parallel
def test_the_choice_is_the_same_on_any_number_of_ranks():
    from mpi4py import MPI

    points = np.linspace(0.1, 0.9, 4)
    readings = lr.Readings.from_arrays(points, *synthetic(points))
    mesh = lr.grid_mesh([0, 1], [12], MPI.COMM_SELF)
    alone = lr.ParabolicModel(mesh, diffusivity=0.05, boundary=lr.Flux(0), times=lr.TimeGrid(1.0, 20))
    assert lr.assimilate(rod(), readings).fragment == lr.assimilate(alone, readings).fragment


@pytest.mark.parametrize("count", [1, 2, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_no_unit_matters(count):
    points = np.linspace(0.2, 0.8, count)
    times, values = synthetic(points)
    plain = lr.assimilate(rod(), lr.Readings.from_arrays(points, times, values))
    scaled = lr.assimilate(
        rod(1e3, 1e-5, 0.05 * 1e6 / 1e-5),
        lr.Readings.from_arrays(1e3 * points, 1e-5 * times, 1e6 * (values + 273)),
    )
    assert scaled.converged
    assert scaled.chosen.keys() == plain.chosen.keys()
    assert scaled.simulate([400], 1e-5 * times) / 1e6 - 273 == pytest.approx(
        plain.simulate([0.4], times), abs=0.02
    )


@pytest.mark.slow
def test_a_sensor_that_is_left_out_influences_nothing_in_its_fold():
    points = np.linspace(0.1, 0.9, 4)
    times, values = synthetic(points)
    model = rod(diffusivity="k", parameters={"k": lr.Unknown(0.05, factor=2)})
    changed = values.copy()
    changed[:, 1] = 50 - 7 * values[::-1, 1]
    honest, other = (lr.Readings.from_arrays(points, times, each) for each in (values, changed))

    first, second = (lr.validate(model, readings, sensors=["s2"]) for readings in (honest, other))
    columns = ["fitted", "lower", "upper", "interpolation"]
    assert first.chosen == second.chosen
    assert first.fit[columns].equals(second.fit[columns])
    assert second.scores["sensors"]["rms"] > 40
    assert first.scores["sensors"]["rms"] < 0.5
    assert (
        lr.assimilate(rod(), honest.withhold("s2")).fragment
        == lr.assimilate(rod(), other.withhold("s2")).fragment
    )


def test_readings_that_are_held_back_influence_nothing_in_the_forecast():
    points = [0.2, 0.7]
    times, values = synthetic(points)
    first, second = (
        lr.validate(
            rod(), lr.Readings.from_arrays(points, times, each), sensors=[], hold_back=0.75
        ).forecast_fit
        for each in (values, values + 9 * (times > 0.76)[:, None])
    )
    columns = ["fitted", "lower", "upper", "persistence"]
    assert first[columns].equals(second[columns])


def test_an_exact_equation_is_found_to_be_exact():
    points = np.linspace(0.1, 0.9, 5)
    analysis = lr.assimilate(rod(), lr.Readings.from_arrays(points, *synthetic(points, errors={})))
    assert "model_error" not in analysis.fragment
    assert "sensor_error" not in analysis.fragment
    assert analysis.chosen["error_scales.noise"] == pytest.approx(0.02, rel=0.2)


def test_the_mean_keeps_to_the_sensors_that_drive_the_model():
    points = np.linspace(0, 1, 6)
    readings = lr.Readings.from_arrays(
        points, [0.0, 1.0], np.tile(1 + points + np.sin(np.pi * points), (2, 1))
    )
    ends = lr.Dirichlet(readings.records("s1", "s6"))
    model = lr.ParabolicModel(
        lr.grid_mesh([0, 1], [12]), diffusivity=1e-3, boundary=ends, times=lr.TimeGrid(1.0, 2)
    )
    mean = lr.assimilate(model, readings).background_state.x.array
    assert (mean.min(), mean.max()) == pytest.approx((1, 2), abs=0.02)


def test_what_is_stated_is_kept():
    points = np.linspace(0.1, 0.9, 4)
    times, values = synthetic(points)
    with_sigma = lr.assimilate(
        rod(), lr.Readings.from_arrays(points, times, values, 0.03), model_error=lr.ModelError(0.4, 0.5)
    )
    assert (with_sigma.fit["sigma"] == 0.03).all()
    assert "[model_error]" not in with_sigma.fragment
    with_background = lr.assimilate(
        rod(), lr.Readings.from_arrays(points, times, values), lr.L2(1.0), huber=2
    )
    assert "[background]" not in with_background.fragment
    assert "weight" in with_background.fit


@pytest.mark.parametrize(
    ("times", "values"),
    [
        ([0.0, 0.5, 1.0], np.zeros((3, 2))),
        ([0.0, 0.5, 1.0], np.full((3, 2), 7.0)),
        ([0.33], [[1.0, 2.0]]),
        ([0.0], [[1.0, 2.0]]),
        ([0.1, 0.11, 0.7], [[1.0, np.nan], [np.nan, 1e6], [2.0, 1.0]]),
    ],
)
@pytest.mark.slow
def test_degenerate_records_give_a_result(times, values):
    analysis = lr.assimilate(rod(), lr.Readings.from_arrays([0.3, 0.6], times, values))
    assert analysis.converged
    assert np.isfinite(analysis.bands()[["lower", "upper"]]).all(axis=None)


@pytest.mark.slow
def test_a_reaction_a_constraint_and_a_cellwise_start_combine_with_it():
    points = np.linspace(0.1, 0.9, 3)
    model = rod(reaction="0.2 * state^3", control="cellwise", steps=8)
    analysis = lr.assimilate(
        model, lr.Readings.from_arrays(points, *synthetic(points, steps=8)), constraint=lr.Bounds(upper=0.1)
    )
    assert analysis.converged
    assert analysis.initial_state.x.array.max() <= 0.1


def test_a_method_needs_a_background_and_sigmas(tmp_path):
    method = '[method]\nname = "four_d_var"\n'
    with pytest.raises(lr.InputError, match=r"a \[method\] needs a \[background\]"):
        run_case(write_case(tmp_path, CASE + method), tmp_path / "out")
    with pytest.raises(lr.InputError, match="the readings have no sigma"):
        run_case(write_case(tmp_path, CASE + method + "[background]\nsigma = 1\n"), tmp_path / "out")
