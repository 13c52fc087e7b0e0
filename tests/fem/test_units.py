"""Slips that a newcomer makes are named."""

import pandas as pd
import pytest

import lowreg4dvar as lr

MODEL = {"diffusivity": 1.0, "times": lr.TimeGrid(1.0, 2)}


def test_a_mesh_and_a_length_in_other_units_are_doubted_before_the_solve(capsys):
    model = lr.ParabolicModel(lr.grid_mesh([0, 300], [10]), boundary=lr.Flux(0), **MODEL)
    readings = lr.Readings.from_arrays([0.1, 0.2, 0.25], [1.0], [[1, 1, 1]], 0.1)
    analysis = lr.assimilate(model, readings, lr.Matern(1, 80_000), progress=True)
    assert "span only 0.15" in analysis.warnings[0]
    assert "length is 80000" in analysis.warnings[1]
    assert capsys.readouterr().out.startswith("Warning: The sensors span")


def test_a_sensor_that_is_spelt_in_two_ways_is_refused():
    sensors = pd.DataFrame({"sensor": ["TC1", "TC-3"], "x": [0.1, 0.2]})
    with pytest.raises(lr.InputError, match=r"'TC3' has no position, and the sensor 'TC-3' has no column"):
        lr.Readings.from_table(pd.DataFrame({"time": [1], "TC1": [1], "TC3": [2]}), sensors=sensors, sigma=1)
