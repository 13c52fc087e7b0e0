import many_starts


def test_all_starts_reach_one_control_and_one_multiplier(study):
    many_starts.main(study)
    linear = study.claims["uniqueness"]
    assert linear.values["distance"] < 1e-6
    assert linear.values["spread"] < 1e-6
    assert linear.values["multiplier"] > 0
    assert linear.agree
