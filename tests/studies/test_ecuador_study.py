import ecuador_study
import pytest


def test_guayas(study, ecuador):
    ecuador_study.main(study)
    deaths, *_, robust, weeks = study.claims
    assert deaths["values"]["figure"] == pytest.approx(23459, rel=0.02) and deaths["agree"]
    assert "[assumed tests]" in robust["ours"]
    assert weeks["agree"] and weeks["values"]["weeks"] == 77 + 79
    assert len(list(study.out.glob("figure_5_*.png"))) == 10
