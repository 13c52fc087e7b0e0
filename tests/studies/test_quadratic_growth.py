import pytest
import quadratic_growth


def test_the_cost_grows_by_its_least_curvature(study):
    quadratic_growth.main(study)
    values = [claim["values"] for claim in study.claims]
    for taylor, curvature, growth in values[:3], values[3:]:
        assert taylor["order"] == pytest.approx(3, abs=0.1)
        assert growth["nearby"] == pytest.approx(curvature["least"], rel=0.01)
        assert growth["other"] > curvature["least"] > 0
    assert values[1]["multiplier"] == 0 < values[4]["multiplier"]
