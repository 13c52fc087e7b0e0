import default_on_twins


def test_the_default_is_nearly_as_good_as_the_true_hyperparameters(study):
    default_on_twins.main(study)
    claim = study.claims["loss against the truth"]
    assert 0.8 < claim.values["worst"] < 1.3
