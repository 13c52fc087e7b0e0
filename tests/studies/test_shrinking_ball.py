import pytest
from shrinking_ball import main


def test_the_multiplier_is_the_price_of_the_bound(study):
    main(study)
    linear, semilinear, envelope, small = (claim.values for claim in study.claims.values())
    for system in (linear, semilinear):
        assert max(system["gradient"], system["complementarity"], system["excess"]) < 1e-6
        assert system["free_multiplier"] == 0
    assert envelope["gap"] < 1e-3
    assert small == pytest.approx({"linear": 1, "semilinear": 1}, abs=0.02)
