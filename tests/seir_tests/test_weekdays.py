import numpy as np

import seir


def test_the_weekly_method_warns_of_a_weekend_dip_and_of_nothing_else():
    rt = np.linspace(1.5, 0.8, 70)
    dipped = seir.synthetic_outbreak(rt, weekdays=[1.16] * 5 + [0.6] * 2, dispersion=0.01)["cases"]
    [warning] = seir.fit(dipped, 5e6).warnings
    assert 1.8 < float(warning.split()[3]) < 2.2 and "--method smooth" in warning
    assert seir.fit(seir.synthetic_outbreak(rt)["cases"], 5e6).warnings == []
    assert seir.fit(dipped.resample("7D", label="right").sum(), 5e6, kind="weekly").warnings == []
