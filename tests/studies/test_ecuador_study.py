import ecuador_study
import pytest
from shared.tally import inventory


@pytest.mark.slow
def test_pichinchas_cycles_keep_to_their_infections(study, ecuador):
    ecuador_study.main(study)
    cycles = study.claims["Pichincha: sound cycles"]
    assert cycles.agree
    assert cycles.values["removed"] == pytest.approx(cycles.values["infected"], abs=0.05)
    assert study.claims["Pichincha: excess deaths"].values["ours"] == pytest.approx(11_512, rel=0.02)


@pytest.mark.slow
def test_every_row_of_the_inventory_finds_its_claims(study, ecuador):
    study.size = "quick"
    ecuador_study.main(study)
    rows = inventory({"ecuador_study": study.record()}).query("study == 'ecuador_study'")
    assert "not run" not in set(rows["verdict"])
    assert not any("robust" in name for name in study.claims)  # it rests on assumed tests
    assert len(list(study.out.glob("*.png"))) == 17 + 4
