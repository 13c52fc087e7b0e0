import carpio_madrid
import pytest


def test_madrid(study, public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    carpio_madrid.main(study)
    _, lockdown, *tables, _ = study.claims
    assert lockdown["values"]["v_max"] == pytest.approx(-110, abs=1) and lockdown["values"]["map"] > -25
    assert len(tables) == 3
    assert all(each["values"]["map_converged"] and "Not converged: R-hat" in each["ours"] for each in tables)
