import ecuador_forecasts
import pandas as pd


def test_the_forecasts_start_from_the_reports(study, ecuador):
    ecuador_forecasts.main(study)
    assert study.claims["Figure 2"].agree
    ours = pd.read_csv(study.out / "figure_5.csv", index_col=[0, 1]).loc["Santa Elena", "ours"]
    assert 943 < ours["optimistic"] < ours["mean"] < ours["pessimistic"]
    assert ours["happened"] == 1092
