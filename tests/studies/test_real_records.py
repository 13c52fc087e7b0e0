"""The figures of docs/records.md, those that speak against the default error model too."""

import pandas as pd
import pytest
import real_records
from shared.field_records import write_case

import lowreg4dvar as lr
from lowreg4dvar.app.build import CaseFile


@pytest.fixture(autouse=True)
def data(public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))


@pytest.mark.slow
def test_the_middle_of_the_stream_bed(study):
    real_records.main(study)
    [row] = pd.read_csv(study.out / "by_sensor.csv").itertuples()
    assert row.sensor == "b20"
    assert row.rms < 0.5 * row.interpolation_rms
    assert row.coverage > 0.88
    assert study.claims["against interpolation"].values["mean"] == pytest.approx(
        row.rms / row.interpolation_rms
    )


def validated(record, sensor, folder):
    case = CaseFile(write_case(record, folder))
    readings = case.readings()
    return lr.validate(case.model(), readings, sensors=[sensor]).sensors.loc[sensor]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("record", "sensor", "ours", "interpolation"),
    [("permafrost", "p88", 0.16, 0.055), ("firn", "17.4 m", 0.45, 0.0055), ("farm", "CAF215_60", 0.5, 0.268)],
)
def test_sensors_at_which_interpolation_is_better(record, sensor, ours, interpolation, tmp_path):
    scores = validated(record, sensor, tmp_path)
    assert scores["rms"] == pytest.approx(ours, rel=0.25)
    assert scores["interpolation_rms"] == pytest.approx(interpolation, rel=0.01)


@pytest.mark.slow
def test_on_the_aquifer_the_gaussian_process_wins_and_our_bands_are_too_wide(study):
    real_records.main(study, ["aquifer"], most=3)
    assert study.claims["against interpolation"].values["mean"] < 1
    assert study.claims["against kriging"].values["mean"] > 1
    assert study.claims["coverage"].values["aquifer"] > 0.99


@pytest.mark.slow
def test_our_band_misses_one_well_of_the_aquifer_altogether(tmp_path):
    scores = validated("aquifer", "p45", tmp_path)
    assert scores["bias"] == pytest.approx(0.48, rel=0.25)
    assert scores["coverage"] < 0.5
