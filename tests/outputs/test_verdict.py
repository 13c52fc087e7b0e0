"""The report's answers, from made-up tables whose faults are known."""

import re

import numpy as np
import pandas as pd
import pytest

from lowreg4dvar import InputError
from lowreg4dvar.outputs.sensors import Sensors
from lowreg4dvar.outputs.units import Units, amount, moments_in_words
from lowreg4dvar.outputs.verdict import verdict

KELVIN = Units(state="K")


def fit_table(sizes=(1,) * 8, unused=(), count=200):
    """Each sensor's residuals alternate in sign, and are so many sigmas large."""
    sensor = np.arange(len(sizes)).repeat(count)
    time = np.tile(np.arange(count, dtype=float), len(sizes))
    residual = 0.1 * np.array(sizes)[sensor] * (-1) ** time
    table = pd.DataFrame({"sensor": [f"s{each}" for each in sensor], "x": sensor / 10, "time": time})
    table = table.assign(value=time + residual, sigma=0.1, fitted=time, residual=residual)
    return table.assign(used=~table["sensor"].isin(unused))


def answers(fit, drivers=(), tables=None, **entries):
    summary = {"converged": True, "chosen": {}, "parameters": {}} | entries
    tables = {"fit.csv": fit} | (tables or {})
    return verdict(summary, tables, Sensors(fit, tables.get("scores.csv"), drivers), KELVIN)


def figures(answer):
    """The numbers that an answer states, in order. Those in sensors' names are none."""
    return [float(each.replace(",", "")) for each in re.findall(r"\b\d[\d,]*(?:\.\d+)?", answer.detail)]


def named(answer):
    return re.findall(r"\bs\d+", answer.headline)


@pytest.mark.parametrize(
    ("size", "entries", "grade"),
    [
        (1.0, {}, "good"),
        (1.5, {}, "fair"),
        (2.0, {}, "poor"),
        (1.0, {"converged": False}, "poor"),
        (1.0, {"chosen": {"noise": 2.0}}, "good"),
        (0.3, {"uncertainty": {"degrees_of_freedom": 10}}, "fair"),
        (0.3, {"uncertainty": {"degrees_of_freedom": 1456}}, "good"),
        (1.0, {"uncertainty": {"degrees_of_freedom": 1456}}, "poor"),
    ],
)
def test_the_fit_is_judged_against_the_expected_residuals(size, entries, grade):
    assert answers(fit_table([size] * 8), **entries)[0].grade == grade


def test_the_answer_on_the_fit_gives_its_figures():
    answer = answers(fit_table([0.5] * 8), uncertainty={"degrees_of_freedom": 1456})[0]
    count, rms, in_sigmas, expected = figures(answer)
    assert count == 1600
    assert rms == 0.05
    assert in_sigmas == 0.5
    assert expected == 0.3  # the root of the share of the 1,600 readings that is left to the residuals


def test_a_fit_to_a_chosen_sigma_is_called_a_weak_test():
    assert "weak" in answers(fit_table(), chosen={"noise": 2.0})[0].detail
    assert "weak" not in answers(fit_table())[0].detail


def test_a_few_readings_may_miss_by_chance():
    assert answers(fit_table([2.0], count=2))[0].grade == "good"


def test_a_filter_is_judged_by_its_innovations():
    fit = fit_table([0.1] * 4)
    fit = fit.assign(innovation=np.where(fit["sensor"] == "s2", 2.0, 0.2), forecast_sd=0.2)
    fits, _, suspects = answers(fit, method={}, chi_squared=20.0)
    assert fits.grade == "poor"
    assert named(suspects) == ["s2"]


def test_only_a_sensor_that_stands_out_is_suspect():
    assert answers(fit_table([3] * 8))[2].grade == "good"
    suspects = answers(fit_table([1, 1, 4, 1, 1, 6, 1, 9], unused=["s7"]))[2]
    assert named(suspects) == ["s5", "s2"]
    assert figures(suspects) == [6]
    assert answers(fit_table([1, 1]))[2].grade == "open"


def test_scores_show_a_faulty_sensor_that_the_fit_has_bent_to():
    scores = pd.DataFrame({"sensor": ["s0", "s1", "s2"], "readings": 200, "chi_square": [1, 25, 1], "rms": 1})
    assert named(answers(fit_table([1] * 3), tables={"scores.csv": scores})[2]) == ["s1"]


def test_a_withheld_sensor_is_a_test_and_a_driving_one_is_not():
    fit = fit_table([1, 1, 5, 0], unused=["s2", "s3"])
    assert figures(answers(fit, ["s3"])[1])[0] == 0.5
    assert figures(answers(fit, ["s2", "s3"])[1]) == []


@pytest.mark.parametrize(
    ("ours", "coverage", "grade"),
    [(0.5, 0.95, "good"), (0.5, 0.6, "fair"), (0.98, None, "fair"), (1.2, 0.95, "poor")],
)
def test_a_model_is_good_only_if_it_beats_interpolation_with_honest_bands(ours, coverage, grade):
    scores = {"rms": ours, "interpolation_rms": 1.0, "coverage": coverage, "sensors": 8, "wins": 3}
    answer = answers(fit_table(), left_out=scores)[1]
    assert answer.grade == grade


def test_a_forecast_is_set_beside_the_last_reading():
    fit = fit_table([0, 0, 0], unused=["s2"], count=5)
    later = pd.DataFrame({"sensor": ["s0", "s1", "s2"], "value": [7.0, 7.0, 99.0], "residual": [4, 4, 0]})
    answer = answers(fit, ["s2"], {"forecast_fit.csv": later}, forecast={"readings": 2})[3]
    _, ours, persistence, *_ = figures(answer)
    assert answer.grade == "poor"
    assert ours == 4
    assert persistence == 3


def test_the_telling_sensors_are_few_and_hold_the_suspect_and_the_withheld():
    sensors = Sensors(fit_table([*np.linspace(0.5, 1.2, 18), 7, 1], unused=["s19"]), None, [])
    telling = sensors.telling()
    assert len(telling) == 6
    assert list(telling.items())[:2] == [("s18", "suspect"), ("s19", "withheld")]
    assert "s0" in telling  # it is fitted best
    assert list(sensors.placed["mark"][:3]) == [
        "suspect",
        "withheld",
        "fitted",
    ]


def test_a_sensor_that_moves_has_a_track():
    fit = fit_table([1, 1])
    fit.loc[fit["sensor"] == "s1", "x"] = np.linspace(0, 1, 200)
    assert list(Sensors(fit, None, []).tracks) == ["s1"]


def test_numbers_and_times_in_words():
    numbers = [amount(value, digits=2) for value in (12345.0, -0.0, -0.01234, 6.3e-7, np.nan)]
    assert numbers == ["12000", "0", "−0.012", "6.3×10⁻⁷", "–"]
    assert moments_in_words(pd.Index([2018.25, 2018.5]), "")[0] == "t = 2018.25"
    assert moments_in_words(pd.date_range("2024-03-01", periods=2, freq="6h"), "")[1] == "2024-03-01 06:00"


@pytest.mark.parametrize(
    ("units", "message"), [({"lenght": "m"}, "length"), ({"state": 1}, "as text"), ("m", "Give a dict")]
)
def test_bad_units_are_refused(units, message):
    with pytest.raises(InputError, match=message):
        Units.of(units)
