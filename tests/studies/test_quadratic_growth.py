import pytest
import quadratic_growth


def test_the_cost_grows_by_its_least_curvature(study):
    quadratic_growth.main(study)
    values = {name: claim.values for name, claim in study.claims.items()}
    assert values["second derivative"]["order"] == pytest.approx(3, abs=0.1)
    for case in ("no ball", "active ball"):
        least = values[f"curvature: {case}"]["least"]
        assert values[f"growth: {case}"]["nearby"] == pytest.approx(least, rel=0.01)
        assert values[f"growth: {case}"]["other"] > least > 0
    assert values["curvature: no ball"]["multiplier"] == 0
    assert values["curvature: active ball"]["multiplier"] > 0
