"""Networks fitted and forecast, from Python, the command line, the demo and the manual."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import ROOT
from typer.testing import CliRunner

import seir
from lowreg4dvar.optim import taylor_test
from seir import InputError, travel
from seir.cli import app

PEOPLE = {"A": 2e6, "B": 1e6, "C": 5e5}
TRIPS = np.array([[0, 9000, 1000], [12000, 0, 0], [5000, 3000, 0]])
NETWORK = travel.Network(
    seir.SEIUR,
    PEOPLE,
    travel.Mobility(tuple(PEOPLE), usual=TRIPS),
    moving=["S", "E", "Iu", "R"],
    travel_factor=seir.Parameter(1, 1.75),
)
TRUTH = {"transmission": {"A": 1.0, "B": 1.4, "C": 0.85}, "travel_factor": 1.6, "reported": 0.3}
SEEDS, GUESS = {"A": {"E": 3000, "Iu": 1000}}, {"A": {"E": 1500, "Iu": 1500}}
MEAN = travel.simulate(NETWORK, SEEDS, "2024-01-01", 31, **TRUTH).observed.shift(5, freq="D")
RANDOM = np.random.default_rng(0)
REPORTS = MEAN * 0 + RANDOM.poisson(MEAN * RANDOM.gamma(20, 0.05, MEAN.shape))


@pytest.fixture(scope="module")
def fit():
    counts = REPORTS[:16].drop(REPORTS.index[4])
    counts.iloc[7, 1] = np.nan
    return travel.fit(NETWORK, counts, regional="transmission", initial=GUESS, lag=5)


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (NETWORK, {"lag": [0.2, 0.5, 0.3], "regional": ["transmission", "travel_factor"]}),
        (replace(NETWORK, populations=PEOPLE | {"B": 2e4}), {"dispersion": 0.1}),  # B runs short
        (replace(NETWORK, model=seir.SIR.having(observed="I"), moving=["S", "I"]), {"variance": 100.0}),
    ],
)
def test_the_derivatives_pass_taylor_tests(network, options):
    stopped = travel.fit(network, REPORTS[:8], max_iterations=1, **options)
    assert not stopped.converged
    assert "Not converged" in " ".join(stopped.notes)
    x = stopped._point.x - 0.05
    orders = taylor_test(stopped._cost, x, np.random.default_rng(1).normal(size=len(x)), step=2e-3)
    assert orders.gradient_order == pytest.approx(2, abs=0.1)
    assert orders.hessian_order == pytest.approx(3, abs=0.15)


def test_exact_reports_give_back_the_parameters():
    known = NETWORK.having(unreported_factor=0.6, latent=3.5, infectious=3.5)
    options = {"regional": "transmission", "initial": GUESS, "lag": 5, "variance": (1e-4 * MEAN) ** 2}
    found = travel.fit(known, MEAN, **options)
    assert found.converged
    assert found.notes == ()
    np.testing.assert_allclose(
        found.parameters["estimate"], [1.0, 1.4, 0.85, 0.3, 1.6, 3000, 1000], rtol=0.01
    )


def test_noisy_reports_give_bands_that_hold_the_truth(fit):
    truth = np.array([1.0, 1.4, 0.85, 0.6, 0.3, 3.5, 3.5, 1.6, 3000, 1000])
    table, numbers = fit.parameters, fit.reproduction
    assert fit.converged
    assert 0.02 < fit.dispersion < 0.1
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).all()
    assert table.loc["transmission", "learned"].min() > 0.3
    assert (abs(numbers["estimate"] - truth[:3] * 3.5 * (0.3 + 0.7 * 0.6)) < 2 * numbers["sd"]).all()


def test_scipy_finds_the_same_minimum(fit):
    unknowns = fit._cost.unknowns
    bounds, start = np.column_stack([unknowns.box.lower, unknowns.box.upper]), np.log(unknowns.background)
    found = minimize(lambda x: ((at := fit._cost(x)).value, at.derivative), start, jac=True, bounds=bounds)
    assert fit.cost <= found.fun + 1e-9
    assert fit.cost == pytest.approx(found.fun, abs=1e-3)


def test_the_laplace_errors_are_those_of_finite_differences_of_simulate(fit):
    def outputs(v):
        given = dict(zip(list(NETWORK.parameters)[1:], v[3:8], strict=True))
        given["transmission"] = dict(zip(PEOPLE, v[:3], strict=True))
        run = travel.simulate(NETWORK, {"A": {"E": v[8], "Iu": v[9]}}, "2024-01-01", 16, **given)
        numbers = v[:3] * v[6] * (v[4] + (1 - v[4]) * v[3])
        return np.append(numbers, run.observed.to_numpy()[fit.counts.notna()])

    best = fit.parameters["estimate"].to_numpy()
    slopes = np.array([(outputs(best + h) - outputs(best - h)) / (2 * h.sum()) for h in np.diag(1e-5 * best)])
    mean, errors = outputs(best)[3:] + 0.01, [p.error for p in NETWORK.parameters.values()]
    prior = np.diag(np.array([errors[0]] * 2 + errors + list(2 * best[8:])) ** -2)
    covariance = np.linalg.inv(slopes[:, 3:] / (mean + fit.dispersion * mean**2) @ slopes[:, 3:].T + prior)
    np.testing.assert_allclose(fit.parameters["sd"], np.sqrt(covariance.diagonal()), rtol=0.01)
    np.testing.assert_allclose(fit.reproduction["estimate"], outputs(best)[:3])
    spread = np.sqrt(np.diag(slopes[:, :3].T @ covariance @ slopes[:, :3]))
    np.testing.assert_allclose(fit.reproduction["sd"], spread, rtol=0.01)


def test_many_guesses_that_are_off_alike_do_not_decide_the_reported_share():
    regions = [f"town {number}" for number in range(40)]
    mobility = travel.Mobility(regions, usual=np.zeros((40, 40)))
    towns = replace(NETWORK, populations=dict.fromkeys(regions, 1e7), mobility=mobility)
    seeds = {region: {"E": 400, "Ir": 50, "Iu": 300} for region in regions}
    share = travel.fit(
        towns, travel.simulate(towns, seeds, "2024-01-01", 5, reported=0.3).observed, dispersion=0.1
    )
    assert share.converged
    assert share.parameters.loc[("reported", "all"), "lower"] < 0.3


def test_a_spread_lag_is_a_convolution():
    found = travel.fit(NETWORK, REPORTS[:6], lag=[0, 0.25, 0.75], dispersion=0.1, max_iterations=1)
    onsets = found.run.observed
    expected = 0.25 * onsets.shift(1, freq="D") + 0.75 * onsets.shift(2, freq="D")
    np.testing.assert_allclose(found.fitted, expected.loc[found.counts.index])


def test_a_forecast_holds_the_withheld_reports(fit):
    ahead = travel.forecast(fit, members=200)
    bands = ahead.daily()
    assert REPORTS[16:].stack().between(bands["lower"], bands["upper"]).mean() > 0.85
    assert bands["median"].sum() == pytest.approx(MEAN[16:].sum(axis=None), rel=0.25)
    assert ahead.total.members.equals(sum(ahead[region].members for region in PEOPLE))
    assert ahead["B"].scenarios().index.equals(REPORTS.index[16:])
    assert ahead["B"].total == fit.counts["B"].sum()
    np.testing.assert_allclose(ahead.run.populations.sum(axis=1), sum(PEOPLE.values()), atol=1.5)
    last = np.log(ahead.run.observed["A"].xs("2024-01-16", level="date") / fit.run.observed["A"].iloc[-1])
    assert abs(last.mean()) < 0.05
    assert last.std() < 0.15  # the members still fit the reports


def test_a_forecast_takes_another_mobility(fit):
    closed = travel.Mobility(tuple(PEOPLE), dict.fromkeys(fit.run.dates, TRIPS)).otherwise(0)
    people = travel.forecast(fit, 4, members=3, mobility=closed).run.populations.loc[0]
    assert (people.diff().iloc[-3:] == 0).all(axis=None)
    assert people["C"].diff().iloc[1] > 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": REPORTS.rename(columns={"B": "Z"})}, "the counts: 'Z' is no region"),
        ({"counts": -1 - REPORTS}, "A has -.* on 2024-01-06"),
        ({"counts": REPORTS.reset_index(drop=True)}, "dates as its index"),
        ({"start": "2024-01-04", "lag": 5}, "before the start"),
        ({"lag": [0.5, 0.2]}, "add up to 1"),
        ({"lag": 1.5}, "whole number"),
        ({"regional": "beta"}, "a regional parameter"),
        ({"initial": {}}, "no report at all"),
        ({"variance": REPORTS[1:] + 1}, "variance: A has nan on 2024-01-06"),
    ],
)
def test_a_bad_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        travel.fit(NETWORK, **{"counts": REPORTS} | options)


def test_the_command(tmp_path):
    cases = REPORTS[:12].stack().rename("cases").reset_index()
    cases.assign(population=cases["region"].map(PEOPLE)).to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "trips.csv").write_text("origin,destination,day,travellers\nA,B,1,12000\nA,C,1,5000\n")
    out = tmp_path / "out"
    words = ["travel", str(tmp_path / "cases.csv"), str(tmp_path / "trips.csv"), "--out", str(out)]
    words += ["--day-one", "2024-01-01", "--lag", "5", "--regional", "transmission", "--days", "15"]
    words += ["--kind", "daily"]
    assert "--other-days" in str(CliRunner().invoke(app, words).exception)
    assert CliRunner().invoke(app, [*words, "--other-days", "1"]).exit_code == 0
    assert json.loads((out / "summary.json").read_text())["converged"]
    series = pd.read_csv(out / "fit.csv")
    assert series["fitted"].sum() == pytest.approx(cases["cases"].sum(), rel=0.1)
    assert len(pd.read_csv(out / "forecast.csv")) == 45
    assert "travel_factor" in (out / "report.html").read_text()


@pytest.mark.slow
def test_the_commands_messages_name_flags_that_settle_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    totals = REPORTS[:14].cumsum().stack().rename("total").reset_index()
    totals.loc[totals.index[-1], "total"] = 0
    totals.assign(population=totals["region"].map(PEOPLE)).to_csv("cases.csv", index=False)
    (tmp_path / "trips.csv").write_text("origin,destination,trips\na,b,12.000\na,c,5.000\n")
    line = "travel cases.csv trips.csv --out out --lag 5 --kind cumulative"
    for flag in (
        "--value-column total",
        "--every-day",
        "--mobility-columns travellers=3",
        "--mobility-decimal ,",
    ):
        assert flag.split()[0] in str(CliRunner().invoke(app, line).exception)
        line += f" {flag}"
    assert "--mobility-year is 3" in str(CliRunner().invoke(app, f"{line} --mobility-year 3").exception)
    run = CliRunner().invoke(app, line)
    assert run.exit_code == 0
    assert "negative corrections count as missing: C on 2024-01-19" in run.stdout
    reported = pd.read_csv("out/fit.csv").query("region == 'A'")["reported"]
    assert reported.tolist() == REPORTS["A"][1:14].tolist()


def test_the_command_takes_two_forms_of_date_and_notes_what_looks_like_a_slip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = REPORTS[:8].stack().rename("cases").reset_index()
    cases["population"] = cases["region"].map(PEOPLE)
    cases.loc[cases.index[-1], "population"] *= 10
    cases.to_csv("cases.csv", index=False)
    (tmp_path / "trips.csv").write_text("origin,destination,day,travellers\nA,B,45292,12000\n")  # 2024-01-01
    line = "travel cases.csv trips.csv --out out --lag 5 --kind daily --other-days 1"
    assert "--mobility-date-format excel" in str(CliRunner().invoke(app, line).exception)
    assert CliRunner().invoke(app, f"{line} --mobility-date-format excel").exit_code == 0
    notes = " ".join(json.loads((tmp_path / "out/summary.json").read_text())["notes"])
    assert "nobody travels to or from C." in notes
    assert f"the first is used: C {PEOPLE['C']:,.0f} (" in notes


@pytest.mark.parametrize(
    ("text", "options", "column"),
    [
        ("travellers\nA,B,#DIV/0!\nB,A,7", {"day_column": None}, "travellers"),
        ("day,travellers\nA,B,#REF!,5\nB,A,1,7", {"day_one": "2024-01-01"}, "day"),
    ],
)
def test_a_faulty_first_route_is_refused_like_any_other(tmp_path, text, options, column):
    (tmp_path / "trips.csv").write_text(f"origin,destination,{text}\n")
    with pytest.raises(seir.InputError, match=f"row 2, column '{column}'"):
        travel.read_mobility(tmp_path / "trips.csv", **options)


@pytest.mark.slow
def test_the_375_cities_are_fitted(public_data, monkeypatch):
    monkeypatch.setenv("LOWREG4DVAR_DATA", str(public_data))
    cases = travel.china.cases()
    network = replace(NETWORK, populations=cases.populations, mobility=travel.china.mobility())
    options = {"initial": {"Wuhan": GUESS["A"]}, "start": "2020-01-10", "lag": 5, "dispersion": 0.3}
    found = travel.fit(network, cases.frame[:14], **options)
    assert found.converged
    assert found.counts.shape == (14, 375)
    assert found.counts.sum(axis=None) == 801
    np.testing.assert_allclose(found.run.populations.sum(axis=1), sum(cases.populations.values()), rtol=1e-12)
    assert "Ezhou" in found.notes[0]


def test_the_manual():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/seir-travel.md").read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), names := {})
    assert names["fit"].converged


def test_the_network_shares_the_model_of_reporting():
    """A has a weekend dip, B reports every third day, and the last days of C are incomplete."""
    late = seir.Completeness.from_delay([0.3, 0.4, 0.3])
    counts = MEAN.copy()
    counts["A"] *= np.where(MEAN.index.day_of_week < 5, 1.2, 0.5)
    counts["B"] = MEAN["B"].cumsum()[::3].diff()
    counts["C"] *= late.on(MEAN.index)
    known = NETWORK.having(unreported_factor=0.6, latent=3.5, infectious=3.5)
    options = {
        "regional": "transmission",
        "initial": GUESS,
        "lag": 5,
        "start": "2024-01-01",
        "dispersion": 1e-3,
    }
    found = travel.fit(known, counts, weekday=True, absent={"B": "next"}, completeness={"C": late}, **options)
    assert found.converged
    assert "unknown number of days" in found.notes[0]
    np.testing.assert_allclose(found.parameters.loc["transmission", "estimate"], [1.0, 1.4, 0.85], rtol=0.05)
    np.testing.assert_allclose(found.fitted[-7:][counts.notna()], counts[-7:], rtol=0.1)
    x = found._point.x - 0.05
    orders = taylor_test(found._cost, x, np.random.default_rng(1).normal(size=len(x)), step=2e-3)
    assert (orders.gradient_order, orders.hessian_order) == pytest.approx((2, 3), abs=0.15)
