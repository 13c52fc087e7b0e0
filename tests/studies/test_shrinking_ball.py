import pytest
from shrinking_ball import main


@pytest.mark.slow
def test_the_multiplier_is_the_price_of_the_bound(study):
    main(study)
    envelope = study.claims["price of the bound"].values
    small = study.claims["small bounds"].values
    for theorem in ("Theorem 3.3", "Theorem 4.4"):
        system = study.claims[theorem].values
        assert system["gradient"] < 1e-6
        assert system["complementarity"] < 1e-6
        assert system["excess"] < 1e-6
        assert system["free_multiplier"] == 0
    assert envelope["gap"] < 1e-3
    assert small == pytest.approx({"linear": 1, "semilinear": 1}, abs=0.02)
