import re

import numpy as np
import pandas as pd
import pytest

from lowreg4dvar.outputs.charts import Axis, Chart


@pytest.mark.parametrize(
    "values", [[0, 1], [0, 0], [3e8, 3e8], [31986.81, 31986.84], [-1e-9, 2e-9], [1, np.inf, 2, np.nan]]
)
def test_labels_are_true_to_their_ticks(values):
    axis = Axis.around(values, 4)
    labels, places = zip(*axis.marks(0, 1000), strict=True)
    assert len(labels) >= 2
    np.testing.assert_allclose(axis.place([float(label) for label in labels], 0, 1000), places, atol=0.1)


@pytest.mark.parametrize("span", ["0s", "7s", "5h", "3D", "100D", "4000D"])
def test_date_times_get_a_few_ticks(span):
    start = pd.Timestamp("2024-02-01 10:30+01:00")
    axis, _ = Axis.of_times(pd.Series([start, start + pd.Timedelta(span)]), 3)
    assert 2 <= len(axis.marks(0, 1)) <= 5


def test_a_long_record_is_thinned_and_keeps_its_outlier_and_its_gap():
    x = np.linspace(0, 1, 100_000)
    y = np.zeros(100_000)
    y[12_345] = 1
    y[50_000:60_000] = np.nan
    axis = Axis(0, 1, [])
    chart = Chart("", (250, 150), axis, axis)
    chart.dots(x, y, "")
    chart.line(x, y, "")
    for _, path in chart.paths:
        heights = [int(down) for down in re.findall(r"\d+ (\d+)", path)]
        assert len(heights) < 500
        assert min(heights) == chart.top * chart.fine
    assert chart.paths[1][1].count("M") == 2


def test_a_band_lies_under_its_line_and_keeps_its_widest_point_its_gap_and_a_lone_bar():
    x = np.linspace(0, 1, 100_000)
    half = np.full(100_000, 0.1)
    half[12_345] = 0.5
    half[50_000:60_000] = np.nan
    half[55_000] = 0.25
    axis = Axis(0, 1, [])
    chart = Chart("", (250, 150), axis, axis)
    chart.line(x, 0.5 + 0 * x, "")
    chart.band(x, 0.5 - half, 0.5 + half, "orange")
    chart.band(x, x * np.nan, x, "")
    assert chart.paths[0] == ("band ", "")
    assert chart.paths[1][0] == "band orange"
    left, bar, right = (
        np.array(part.split(), int).reshape(-1, 2) for part in re.findall("M(.*?)z", chart.paths[1][1])
    )
    heights = [np.ptp(part[:, 1]) / chart.fine / (chart.bottom - chart.top) for part in (left, bar, right)]
    np.testing.assert_allclose(heights, [1, 0.5, 0.2], atol=0.005)
    assert len(left) < 250
    assert np.ptp(bar[:, 0]) > 0
