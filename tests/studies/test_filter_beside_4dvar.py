import filter_beside_4dvar


def test_the_filter_ends_where_4dvar_does(study):
    filter_beside_4dvar.main(study)
    last, gain, start = (claim.values for claim in study.claims.values())
    assert len(last) == 3 and max(last.values()) < 1e-6 and gain["gap"] < 1e-6
    assert start["variational"] < start["at_once"]
