import control_convergence
import pytest


def test_the_control_converges_with_the_orders_of_the_schemes(study):
    control_convergence.main(study)
    mesh, euler, sdirk = (claim.values for claim in study.claims.values())
    assert [mesh["order"], euler["order"], sdirk["order"]] == pytest.approx([2, 1, 2], abs=0.3)
    assert mesh["multiplier"] == 0 < euler["multiplier"]
