"""The iterated ensemble filter on a synthetic network."""

import numpy as np
import pytest

import seir
from seir import travel

MODEL = seir.SEIUR.having(unreported_factor=0.55, reported=0.3, latent=3.5, infectious=3.5)
MOBILITY = travel.Mobility(list("ABC"), usual=2e4 * (1 - np.eye(3)))
NETWORK = travel.Network(MODEL, dict.fromkeys("ABC", 2e6), MOBILITY, moving=["S", "E", "Iu", "R"])
MOST = {"A": {"E": 1000}}


def reports(transmission):
    run = travel.simulate(NETWORK, {"A": {"E": 500}}, "2024-01-01", 20, seed=1, transmission=transmission)
    return run.observed.shift(2, fill_value=0)


@pytest.mark.parametrize("transmission", [0.9, 1.4])
def test_the_transmission_is_recovered_from_late_reports(transmission):
    counts = reports(transmission)
    variance = 4 + (0.05 * counts) ** 2 + counts
    fit = travel.fit_by_filter(NETWORK, counts, MOST, variance, lag=2, members=40, inflation=1.0)
    assert fit.parameters["transmission"] == pytest.approx(transmission, abs=0.1)
    assert fit.fitted.iloc[-1].sum() == pytest.approx(counts.iloc[-1].sum(), rel=0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variance": 0.0}, "variance above 0"),
        ({"initial": {}}, "nobody infected"),
        ({"members": 1}, "members"),
        ({"network": NETWORK.having(transmission=1.0)}, "nothing to estimate"),
    ],
)
def test_slips_in_a_call_are_named(changes, message):
    call = {"network": NETWORK, "counts": reports(1.0), "initial": MOST, "variance": 4.0}
    with pytest.raises(seir.InputError, match=message):
        travel.fit_by_filter(**call | changes)
