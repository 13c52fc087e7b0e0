import filter_beside_4dvar


def test_the_filter_ends_where_4dvar_does(study):
    filter_beside_4dvar.main(study)
    last = study.claims["same last state"].values
    gain = study.claims["same gain"].values
    start = study.claims["better initial state"].values
    assert len(last) == 3
    assert max(last.values()) < 1e-6
    assert gain["gap"] < 1e-6
    assert start["variational"] < start["at_once"]
