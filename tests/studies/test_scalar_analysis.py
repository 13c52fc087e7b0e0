import pytest
import scalar_analysis


def test_every_route_gives_the_weighted_mean(study):
    scalar_analysis.main(study)
    routes = study.claims["three routes"].values
    sampled = study.claims["least mean square error"].values
    assert routes == pytest.approx({"analysis": (20 + 4 * 23) / 5, "variance": 4 / 5, "gap": 0}, abs=1e-9)
    assert sampled["error"] == pytest.approx(4 / 5, rel=0.05)
