import control_convergence
import pytest


def test_the_control_converges_with_the_orders_of_the_schemes(study):
    control_convergence.main(study)
    mesh, euler, sdirk = (claim.values for claim in study.claims.values())
    assert mesh["order"] == pytest.approx(2, abs=0.3)
    assert euler["order"] == pytest.approx(1, abs=0.3)
    assert sdirk["order"] == pytest.approx(2, abs=0.3)
    assert mesh["multiplier"] == 0
    assert euler["multiplier"] > 0
