"""Cycled 4D-VAR with the features of ``assimilate``, against a dense solve of each window."""

import numpy as np
import pandas as pd
import pytest
from featured import END, POINTS, SIGMA, Twin
from numpy.testing import assert_allclose

import lowreg4dvar as lr
from lowreg4dvar.assim import ensemble_filter, four_d_var, kalman_filter, three_d_var

PROBES = pd.DataFrame({"x": 0.62, "y": 0.4, "time": [0.1, 0.45, END, END + 0.1]})


def system_of(twin, readings=None):
    return lr.parabolic_system(twin.model, readings or twin.readings, **twin.arguments())


def dense_window(twin, first, last, means, more_steps=0):
    clock = twin.grid.clock()
    whole = twin.stacked(more_steps=more_steps)
    rows = ((whole.times > clock[first] + 1e-9) | (first == 0)) & (whole.times <= clock[last] + 1e-9)
    stacked = twin.stacked(
        lengths=whole.lengths[first : last + more_steps],
        sensors=whole.sensors[rows],
        times=whole.times[rows] - clock[first],
        values=whole.values[rows],
        means=means,
    )
    return stacked, stacked.solve(stacked.mean)[0]


@pytest.mark.parametrize(
    "features",
    [
        "between graded correlated",
        pytest.param("offsets parameter reaction", marks=pytest.mark.parallel),
        "persistent drift bounds",
    ],
)
def test_each_window_starts_from_what_the_last_one_found(shared_path, features):
    twin = Twin(features.split())
    run = system_of(twin).run(
        four_d_var, shared_path, window=3, probes=PROBES, uncertainty=True, forecast=END + 0.1, report=False
    )
    early, m = dense_window(twin, 0, 3, {})
    carried = {name: m[early.slices[name]] for name in ("offsets", "k") if name in early.slices}
    if twin.has("persistent"):
        carried["errors"] = np.outer(np.exp(-0.1 * np.arange(1, 5) / 0.25), m[early.slices["errors"]][-25:])
    if twin.has("drift"):
        carried["drift"] = np.outer(np.exp(-0.1 * np.arange(1, 4) / 0.4), m[early.slices["drift"]][-5:])
    late, n = dense_window(twin, 3, 6, carried | {"u": early.run(m)[0][-1]}, more_steps=1)

    assert run.converged
    assert_allclose(run.fit["fitted"], np.append(early.predict(m)[0], late.predict(n)[0]), atol=1e-5)
    forecasts = np.append(early.predict(early.mean)[0], late.predict(late.mean)[0])
    assert_allclose(run.fit["forecast"], forecasts, atol=1e-5)
    middle = twin.grid.clock()[3]
    for row in run.probes.itertuples():
        stacked, found, since = (early, m, 0) if row.time <= middle else (late, n, middle)
        where = [[row.x, row.y]], np.array([row.time - since])
        assert row.sd == pytest.approx(stacked.sd(found, *where)[0], rel=0.02)
        assert row.estimate == pytest.approx(stacked.read(found, *where)[0][0], abs=1e-5)
    if twin.has("parameter"):
        assert run.parameters["estimate"]["k"] == pytest.approx(late.diffusivity(n), rel=1e-5)


@pytest.mark.parametrize("features", ["ball huber drift advection between", "auto offsets persistent"])
@pytest.mark.slow
def test_one_window_is_assimilate(tmp_path, features):
    twin = Twin(features.split())
    analysis = lr.assimilate(twin.model, twin.readings, **twin.arguments())
    run = system_of(twin).run(four_d_var, tmp_path / "run", uncertainty=True, forecast=1.0)
    analysis.save(tmp_path / "analysis", uncertainty=True, forecast=1.0, report=False)
    ours, theirs = (lr.load_result(tmp_path / name).tables for name in ("run", "analysis"))
    assert run.chosen == analysis.chosen
    for name in theirs.keys() - {"scores"}:
        pd.testing.assert_frame_equal(ours[name][list(theirs[name])], theirs[name], atol=1e-5)


def test_a_window_without_readings_is_a_forecast(tmp_path):
    twin = Twin([])
    readings = lr.Readings.from_arrays(POINTS, [0.3], twin.values[None, :5], SIGMA)
    probes = pd.DataFrame({"x": 0.5, "y": 0.5, "time": [0.1, 0.3, 0.5, 0.6]})
    run = system_of(twin, readings).run(four_d_var, tmp_path, window=2, probes=probes, uncertainty=True)
    assert [line["level"] for line in run.history] == [4]
    assert np.isnan(run.probes["sd"].iloc[0])
    assert "no standard deviations" in run.notes[-1]
    assert run.probes["sd"].iloc[1:].is_monotonic_increasing
    assert_allclose(run.estimate.means[5:], run.estimate.forecasts[5:])


def test_a_filter_takes_a_rate_on_graded_steps_and_ends_where_the_smoother_does():
    twin = Twin(["graded", "auto"])
    analysis = lr.assimilate(twin.model, twin.readings, **twin.arguments(), noise="auto")
    system = lr.parabolic_system(twin.model, twin.readings, **twin.arguments(), noise="auto")
    exact = kalman_filter(system)
    assert_allclose(exact.means[-1], analysis.state(END).x.array, atol=1e-6)
    assert_allclose(exact.sd[-1], analysis.posterior.sd(END).x.array, rtol=0.02, atol=1e-9)
    assert_allclose(ensemble_filter(system, 1500).sd[-1], exact.sd[-1], rtol=0.12, atol=1e-9)


@pytest.mark.parametrize(
    "feature", ["persistent", "ball", "parameter", "offsets", "drift", "huber", "correlated"]
)
@pytest.mark.parametrize("method", [kalman_filter, lambda system: ensemble_filter(system, 5), three_d_var])
def test_what_ties_levels_together_is_refused_by_the_methods_that_go_level_by_level(method, feature):
    with pytest.raises(lr.InputError, match=r"cannot honour .* or use 4D-VAR"):
        method(system_of(Twin([feature])))
