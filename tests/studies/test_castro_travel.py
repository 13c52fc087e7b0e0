import castro_travel


def test_the_twin(study):
    castro_travel.main(study)
    assert study.claims["people are conserved"].values["change"] == 0
    assert study.claims["twin"].values["inside"] >= 4
    assert study.claims["twin"].values["covered"] > 0.85
