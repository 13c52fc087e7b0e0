"""Claims are counted by kind, and only a paper's own decide the verdict on its table or figure."""

import pytest
from shared.study import Cause
from shared.tally import inventory, tally


def verdict(study, item):
    return inventory({"sir_curves": study.record()}).set_index("item").loc[item, "verdict"]


def test_a_row_of_numbers_agrees_only_if_each_does(study):
    study.number("near", "", "", [10, -100], [10.9, -91], relative=0.1, cause=Cause("missing data"))
    study.number("one is far", "", "", [10, -100], [10, -89], relative=0.1, cause=Cause("missing data"))
    study.number("not a number", "", "", 1, float("nan"), absolute=1)
    numbers = tally({"any": study.record()}).iloc[0].to_dict()
    assert numbers == {"agree": 1, "differ": 2, "missing data": 1, "slip in the paper": 0, "unknown": 1}


def test_our_own_checks_do_not_decide_a_figure(study):
    study.check("Figure 2.3, ours", "", "", "", "", agree=False)
    assert verdict(study, "Figure 2.3") == "not run"
    study.statement("Figure 2.3(a)", "", "", "", "", agree=True)
    assert verdict(study, "Figure 2.3") == "reproduced"
    study.statement("Figure 2.3(b)", "", "", "", "", agree=False)
    assert verdict(study, "Figure 2.3") == "differs"


def test_a_name_is_used_once(study):
    study.check("twice", "", "", "", "", agree=True)
    with pytest.raises(ValueError, match="twice"):
        study.check("twice", "", "", "", "", agree=True)
