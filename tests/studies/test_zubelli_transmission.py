import zubelli_transmission


def test_the_error_falls_and_real_counts_are_fitted(study, public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    zubelli_transmission.main(study)
    falling, _, *places, _ = study.claims
    assert falling["agree"] and falling["values"]["least"] < 0.02 and falling["values"]["converged"] == 1
    assert len(places) == 2 and all(each["agree"] and each["values"]["misfit"] < 0.05 for each in places)
