import numpy as np
import pandas as pd

import seir


def test_the_weekly_method_warns_of_a_weekend_dip_and_of_nothing_else():
    rt = np.linspace(1.5, 0.8, 70)
    dipped = pd.Series(
        1000 * 1.02 ** np.arange(70) * np.tile([1.2] * 5 + [0.6] * 2, 10),
        pd.date_range("2024-01-01", periods=70),
    )
    [warning] = seir.fit(dipped, 5e6).warnings
    assert "has 2.0 times" in warning and "--method smooth" in warning
    assert seir.fit(seir.synthetic_outbreak(rt)["cases"], 5e6).warnings == []
    assert seir.fit(dipped.resample("7D", label="right").sum(), 5e6, kind="weekly").warnings == []
