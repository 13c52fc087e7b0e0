import correlated_model_error


def test_knowing_the_correlation_lowers_the_error(study):
    correlated_model_error.main(study)
    assert study.claims["uncorrelated limit"].agree
    assert study.claims["gain from the correlation"].values["ratio"] < 0.95
