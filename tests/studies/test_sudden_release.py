import pandas as pd
import pytest
import sudden_release
from shared.square_twin import nodes


def test_each_method_keeps_its_rule(study):
    sudden_release.main(study)
    assert study.claims["L³ ball against Matérn"].values["residual"] == pytest.approx(1, abs=0.05)
    table = pd.read_csv(study.out / "releases.csv", index_col="method")
    assert table["converged"].all()
    assert table.loc["|u| ≤ M", "residual"] == pytest.approx(1, abs=0.05)
    assert table.loc["|u| ≤ M, told M", "peak"] < 1e-9


def test_the_errors_of_a_known_field():
    points = nodes(400)
    true = sudden_release.Release((0.5, 0.5), 0.1, 4.0)
    moved = sudden_release.Release((0.5, 0.7), 0.1, 2.0)
    assert true.errors(points, moved.at(points)) == pytest.approx([-0.5, 2, -0.5, 1.25**0.5], abs=0.01)
