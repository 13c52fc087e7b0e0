"""Bands for readings, and each sensor's left-out score."""

import numpy as np
import pandas as pd
import pytest

import lowreg4dvar as lr
from lowreg4dvar.fem.results.baselines import Interpolation

SENSORS = np.linspace(0.15, 0.85, 5)
BACKGROUND = lr.Matern(1.0, 0.4)
ERRORS = {"model_error": lr.ModelError(0.3, 0.3), "sensor_error": lr.SensorError(0.1, 0.5)}


def rod(steps=20, **others):
    others = {"diffusivity": 0.03} | others
    return lr.ParabolicModel(lr.grid_mesh([0, 1], [16]), times=lr.TimeGrid(1.0, steps), **others)


def twin(model, seed=0, **errors):
    [truth] = lr.sample_prior(model, BACKGROUND, seed=seed)
    return lr.synthetic_readings(model, truth, SENSORS, model.times.clock(), sigma=0.05, seed=seed, **errors)


@pytest.mark.slow
def test_bands_hold_95_percent_of_a_withheld_sensors_readings_and_of_later_ones():
    model = rod()
    shorter = lr.ParabolicModel(model.mesh, diffusivity=0.03, times=lr.TimeGrid(0.5, 10))
    held = []
    for seed in range(40):
        readings = twin(model, seed, **ERRORS).withhold("s3")
        early = (readings.frame["time"] <= 0.5).to_numpy()
        analysis = lr.assimilate(shorter, readings.select(early), BACKGROUND, **ERRORS)
        tables = analysis.bands().query("not used"), analysis.predict(readings.select(~early), bands=True)
        held.append([table["value"].between(table["lower"], table["upper"]).mean() for table in tables])
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.035)


@pytest.mark.parallel
def test_every_table_has_the_same_band_and_it_holds_every_error(shared_path):
    model = rod()
    readings = twin(model, **ERRORS).withhold("s3")
    scales = lr.ErrorScales(noise=2, bands=1.5)
    analysis = lr.assimilate(model, readings, BACKGROUND, offsets=0.2, scales=scales, **ERRORS)
    probes = pd.DataFrame({"x": 0.5, "time": [0.5, 1.2]})
    analysis.save(shared_path, probes=probes, uncertainty=True, forecast=1.2, report=False)
    tables = lr.load_result(shared_path).tables

    state = analysis.posterior.sd_at([0.5], [0.5, 1.2])[:, 0]
    expected = 1.96 * 1.5 * np.sqrt(state**2 + 0.1**2 + 0.2**2 + (2 * 0.05) ** 2)
    assert (tables["probes"]["upper"] - tables["probes"]["estimate"]).tolist() == pytest.approx(
        expected, 1e-3
    )
    assert analysis.posterior.band_at([0.5], [0.5, 1.2])[0][:, 0] == pytest.approx(tables["probes"]["lower"])
    fit = tables["fit"].query("sensor == 's3' and time == 0.5")
    assert (fit["fitted"] - fit["lower"]).item() == pytest.approx(expected[0], 1e-3)
    last = tables["forecast"].tail(5).set_index("sensor")
    widths = last["reading_upper"] - last["estimate"]
    assert widths["s3"] == pytest.approx(expected[1], 1e-3)
    assert widths["s1"] == pytest.approx(1.96 * np.hypot(last.loc["s1", "sd"], 0.1), 1e-3)
    assert (last["upper"] - last["estimate"]).tolist() == pytest.approx((1.96 * last["sd"]).tolist(), 1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("equation", "background", "errors"),
    [
        ({}, BACKGROUND, {}),
        ({}, lr.L2(0.5), {"uncertainty": True}),
        ({}, BACKGROUND, {"offsets": 0.1}),
        ({}, BACKGROUND, {"correlation_time": 0.02}),
        ({"reaction": "atan(state)", "scheme": "imex"}, BACKGROUND, {"huber": 2}),
        (
            {"source": "q * x", "parameters": {"q": lr.Unknown(0.0, sigma=2.0)}, "velocity": [0.1]},
            BACKGROUND,
            {},
        ),
    ],
)
def test_the_bands_of_many_readings_are_near_the_exact_ones(equation, background, errors):
    model = rod(steps=70, **equation)
    readings = twin(rod(steps=model.times.steps)).withhold("s3")
    analysis = lr.assimilate(model, readings, background, **errors)
    bands = analysis.bands()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lowreg4dvar.fem.results.bands._EXACT_READINGS", len(readings))
        exact = analysis.bands()
    assert (bands["upper"] - bands["fitted"]).tolist() == pytest.approx(
        (exact["upper"] - exact["fitted"]).tolist(), rel=0.02
    )


def test_a_band_holds_the_posteriors_variance_and_the_noise():
    model = rod(steps=300)
    analysis = lr.assimilate(model, twin(model).withhold("s3"), BACKGROUND)
    bands = analysis.bands()
    exact = 1.96 * np.hypot(analysis.posterior.sd_at(SENSORS, model.times.clock()).ravel(), 0.05)
    assert (bands["upper"] - bands["fitted"]).to_numpy() == pytest.approx(exact, rel=0.02)


def test_probes_keep_their_own_column_named_lower(tmp_path):
    model = rod()
    probes = pd.DataFrame({"x": [0.5], "time": 0.5, "lower": 7})
    lr.assimilate(model, twin(model), BACKGROUND).save(
        tmp_path, probes=probes, uncertainty=True, report=False
    )
    [row] = lr.load_result(tmp_path).tables["probes"].itertuples()
    assert row.lower == 7
    assert row.reading_lower < row.estimate < row.reading_upper


@pytest.mark.parallel
def test_left_out_scores_are_those_of_fitting_again():
    """The source is linear in its parameter, so the linearised fit of that is exact."""
    model = rod(source="q * x", parameters={"q": lr.Unknown(0.0, sigma=2.0)})
    readings = twin(model.having(q=1.5), **ERRORS)
    scores = lr.assimilate(model, readings, BACKGROUND, **ERRORS).posterior.scores()
    refitted = lr.validate(model, readings, BACKGROUND, **ERRORS).sensors
    for column in ("rms", "interpolation_rms", "coverage"):
        assert scores[column].tolist() == pytest.approx(refitted[column].tolist(), rel=1e-4)


def test_many_sensors_that_are_left_out_in_groups_score_as_if_each_were_alone():
    """The other figure is exact: it comes from each sensor's own block of the readings' precision."""
    model = rod(steps=6)
    errors = {"model_error": ERRORS["model_error"]}
    places = np.random.default_rng(0).uniform(0.05, 0.95, 48)
    readings = lr.synthetic_readings(model, "sin(pi*x)", places, model.times.clock(), sigma=0.05, **errors)
    scores = lr.assimilate(model, readings, BACKGROUND, **errors).posterior.scores()
    assert np.mean(scores["rms"] ** 2) == pytest.approx(np.mean((0.05 * scores["left_out"]) ** 2), rel=0.04)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([1, 0, 4, 9], 0.75 * 10 + 0.25 * 20),
        ([0, 1, 4, 9], 10),
        ([[0, 1], [0, 0], [0, 4], [0.5, 1]], 0.75 * 10 + 0.25 * 20),
        ([[0, 0], [1, 0], [0, 2], [-2, 2]], (10 + 20 / 4 + 40 / 8) / (1 + 1 / 4 + 1 / 8)),
    ],
)
def test_interpolation_is_linear_along_a_column_and_else_by_inverse_squared_distance(points, expected):
    readings = lr.Readings.from_arrays(points, [0.0], [[0, 10, 20, 40]])
    interpolation = Interpolation(readings, np.ones(4, dtype=bool), lr.TimeGrid(1.0, 1))
    assert interpolation.without("s1", [0.0]) == pytest.approx([expected])


def test_interpolation_passes_over_a_sensor_in_its_gap():
    values = np.tile([0.0, 1.0, 100.0, 3.0], (5, 1))
    values[2, 2] = np.nan
    readings = lr.Readings.from_arrays([0, 1, 2, 3], np.arange(5.0), values)
    interpolation = Interpolation(readings, np.ones(len(readings), dtype=bool), lr.TimeGrid(4.0, 4))
    assert interpolation.without("s2", [0.5, 2.0]) == pytest.approx([50, 1])
