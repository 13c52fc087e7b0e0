import castro_travel


def test_the_twin(study):
    castro_travel.main(study)
    people, twin = study.claims
    assert (
        people["values"]["change"] == 0 and twin["values"]["inside"] >= 4 and twin["values"]["covered"] > 0.85
    )
