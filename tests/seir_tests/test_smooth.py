"""The daily Rt: derivatives, evidence, accuracy on another generator's outbreaks, and forecasts."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import seir
from benchmarks.epidemics import rt_accuracy
from lowreg4dvar.assim.markov.prior import MarkovPrior
from lowreg4dvar.optim import Functional, taylor_test
from seir.cli import app
from seir.feedback import feedback
from seir.reporting.delays import delay_shares
from seir.smooth import cases as smooth_cases
from seir.smooth.evidence import NegativeLogEvidence
from seir.smooth.knots import Knots
from seir.smooth.prior import inert, reverting

KNOWN = seir.SEIR.having(latent=3, infectious=4)
WEEKDAYS = np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])
OUTBREAK = seir.synthetic_outbreak(np.linspace(1.6, 0.8, 98), weekdays=WEEKDAYS, dispersion=0.02)
CASES = OUTBREAK["cases"]


def fit(series=CASES, model=KNOWN, kind="daily", **options):
    return seir.fit(series, 5e6, model=model, kind=kind, method=seir.Smooth(**options))


@pytest.fixture(scope="module")
def point():
    """The cost at its minimiser, with every kind of unknown, a delay, and reports of several days."""
    cases = seir.synthetic_outbreak(np.linspace(1.4, 0.8, 130), weekdays=WEEKDAYS)["cases"]
    totals = cases.cumsum().drop(cases.index[[9, 10, 20, 54, 55, 56, 57]])
    late = {"completeness": seir.Completeness.from_delay(2), "imported": totals // 10}
    points = []
    summarise = smooth_cases.summarise

    def watched(found, *arguments, **options):
        points.append(found[0][0].evaluation)
        return summarise(found, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(smooth_cases, "summarise", watched)
        seir.fit(totals, 5e6, model=seir.SEIUR, kind="cumulative", method=seir.Smooth(delay=2), **late)
    return points[0]


def test_the_costs_derivative_is_exact(point):
    random = np.random.default_rng(0)
    x = point.x + 0.02 * random.standard_normal(len(point.x))
    direction = random.standard_normal(len(point.x))
    assert taylor_test(point.cost, x, direction, hessian=False, step=1e-5).gradient_order > 1.95


def test_the_evidence_is_that_of_the_linearised_reports(point):
    prior = point.cost.prior
    free = ~point.cost.fixed
    slopes, weights = point.cost.noise.derivatives(point.logs)
    jacobian = np.column_stack([point.tangent(unit) for unit in np.eye(len(free))[free]])
    innovation = jacobian @ (point.x - prior.mean)[free] - slopes / weights
    usual, doubts = np.array(list(prior.hyperpriors.values())).T

    def dense(logs):
        settings = dict(zip(prior.hyperpriors, np.exp(logs), strict=True))
        precision = prior.having(settings).covariance.precision.toarray()[np.ix_(free, free)]
        covariance = jacobian @ np.linalg.solve(precision, jacobian.T) + np.diag(1 / weights)
        surprise = stats.t.logpdf(logs, 4, np.log(usual), doubts).sum()
        return -stats.multivariate_normal.logpdf(innovation, cov=covariance) - surprise

    here = np.log(usual)
    there = here + np.random.default_rng(0).normal(0, 0.5, len(here))
    assert NegativeLogEvidence(point, there).value - NegativeLogEvidence(point, here).value == pytest.approx(
        dense(there) - dense(here)
    )
    both = Functional(dense, lambda logs: NegativeLogEvidence(point, logs).derivative)
    assert taylor_test(both, there, here - there, hessian=False).gradient_order > 1.95


def test_the_prior_has_the_stationary_covariance_of_its_process():
    knots = Knots.every(1, 80)
    where = 0
    s = 0.1
    memory = 20.0
    inertia = 6.0
    terms = reverting(where, knots, "s", "memory") + inert(where, knots, "s", "memory", "inertia")
    precision = MarkovPrior(81, terms, {"s": s, "memory": memory, "inertia": inertia}).precision.toarray()
    lags = np.abs(knots.days[:, None] - knots.days)
    decay = memory * np.exp(-lags / memory) - inertia * np.exp(-lags / inertia)
    exact = s**2 * memory**2 / (2 * (memory**2 - inertia**2)) * decay
    assert np.linalg.inv(precision) == pytest.approx(exact, abs=0.02 * exact.max())


@pytest.mark.parametrize(("mean", "sd"), [(0.4, 0.2), (5, 2), (10, 8)])
def test_a_delay_keeps_its_mean(mean, sd):
    shares = delay_shares(mean, sd)
    assert shares @ np.arange(len(shares)) == pytest.approx(mean, rel=0.01)


def test_rt_of_a_renewal_process_is_found_better_than_by_cori():
    ours = []
    theirs = []
    for seed, shape in enumerate(rt_accuracy.SHAPES.values()):
        data = rt_accuracy.outbreak("renewal", shape, 0.03, [seed])
        result = fit(data["cases"], delay=3, ascertainment=0.5)
        assert result.converged
        assert result.dispersion == pytest.approx(0.03, rel=0.4)
        ours.append(rt_accuracy.score(result.rt, data["rt"], rt_accuracy.SCORED))
        cori = rt_accuracy.cori(data["cases"], rt_accuracy.interval("renewal"), 7)
        theirs.append(rt_accuracy.score(cori, data["rt"], rt_accuracy.SCORED))
    ours = pd.DataFrame(ours).mean()
    theirs = pd.DataFrame(theirs).mean()
    assert ours["error"] < min(0.05, theirs["error"])
    assert ours["coverage"] > max(0.9, theirs["coverage"])


def test_weekdays_ascertainment_and_lag():
    whole = fit()
    part = fit(ascertainment=0.25)
    assert whole.weekdays.to_numpy() == pytest.approx(WEEKDAYS, abs=0.1)
    assert part.states["I"].sum() == pytest.approx(4 * whole.states["I"].sum(), rel=0.01)
    late = pickle.loads(pickle.dumps(seir.fit(CASES, 5e6, model=KNOWN, method="smooth", lag=5)))
    assert late.rt.shift(5, freq="D").equals(whole.rt)
    assert seir.forecast(late, members=50).members.equals(seir.forecast(whole, members=50).members)


def test_the_roughness_follows_the_data():
    calm, wild = (
        seir.synthetic_outbreak(1.1 + size * np.sin(np.arange(200) / 6))["cases"] for size in (0, 0.6)
    )
    assert fit(wild).settings["transmission roughness"] > 3 * fit(calm).settings["transmission roughness"]


def test_waves_that_could_be_swings_stay_in_the_band():
    quick = seir.synthetic_outbreak(1.1 + 0.6 * np.sin(np.arange(140) / 4))
    result = fit(quick["cases"])
    assert "quick waves" in result.notes[0]
    assert quick["rt"].between(result.rt["lower"], result.rt["upper"]).mean() > 0.9


def test_weekly_sums_and_a_gap():
    assert (fit(CASES.resample("W").sum(), kind="weekly").rt["rt"] - OUTBREAK["rt"]).abs().mean() < 0.07
    rt = fit(CASES.drop(CASES.index[40:61])).rt
    width = np.log(rt["upper"] / rt["lower"])
    assert not rt["informed"].iloc[40:54].any()
    assert width.iloc[47] > width.iloc[70]
    assert OUTBREAK["rt"].between(rt["lower"], rt["upper"]).all()


def test_an_unknown_period_widens_the_band_as_new_fits_would():
    def spread(model):
        rt = fit(model=model, roughness=0.03).rt.iloc[20]
        return np.log(rt["rt"]), np.log(rt["upper"] / rt["rt"]) / 1.96

    _, known = spread(KNOWN)
    _, unknown = spread(KNOWN.having(infectious=seir.Parameter(2, 6, sd=1)))
    (short, _), (long, _) = (spread(KNOWN.having(infectious=4 * np.exp(step))) for step in (-0.125, 0.125))
    assert np.sqrt(unknown**2 - known**2) == pytest.approx(long - short, rel=0.1)


def test_a_forecast_holds_the_truth_and_its_doubt_grows():
    daily = seir.forecast(fit(CASES[:70], delay=2), 28).daily()
    width = np.log(daily["upper"] / daily["lower"]).to_numpy().reshape(4, 7).mean(axis=1)
    assert (np.diff(width) > 0).all()
    assert CASES[70:].between(daily["lower"], daily["upper"]).mean() > 0.9
    assert daily["median"].iloc[0] > 1.5 * daily["median"].iloc[6]  # Monday and Sunday


def test_a_forecast_does_not_inherit_the_noise_of_earlier_months():
    rt = np.full(280, 1.01)
    erratic, clean = (seir.synthetic_outbreak(rt, dispersion=own)["cases"] for own in (0.5, 0.005))
    whole = pickle.loads(pickle.dumps(fit(pd.concat([erratic[:190], clean[190:]]))))
    long, short = (seir.forecast(own, 7).daily().sum() for own in (whole, fit(clean[-84:])))
    assert whole.dispersion > 0.2
    assert long.to_numpy() == pytest.approx(short.to_numpy(), rel=0.03)


def test_a_large_wave_slows_itself_unless_its_past_says_otherwise():
    """Few cases leave the prior as it is. Among many, a feedback would have shown in the transmission."""
    days = np.arange(56)
    cases = 1e-4 * np.exp(0.04 * days)
    noise = np.random.default_rng(0).standard_normal(500)
    options = {"roughness": 0.02, "ascertainment": 1.0, "noise": noise}
    assert np.median(feedback(np.ones(56), cases / 100, **options)) == pytest.approx(24, abs=2)
    assert np.median(feedback(np.ones(56), 3 * cases, **options)) < 3
    slowed = np.exp(-10 * np.cumsum(3 * cases))
    assert np.median(feedback(slowed, 3 * cases, **options)) == pytest.approx(10, abs=1.5)


def test_an_outbreak_that_is_over_stays_so():
    result = fit(pd.Series([5, 6, 7] + [0] * 150, pd.date_range("2024-01-01", periods=153)))
    assert result.converged
    assert seir.forecast(result).members.sum().quantile(0.95) == 0


def test_bounds_that_forbid_a_decline_are_widened_aloud():
    result = fit(model=seir.SEIUR)
    assert "lower bound" in result.notes[0]
    assert result.rt["rt"].iloc[-1] < 1


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"ascertainment": 50}, "at most 1"),
        ({"ascertainment": 1e-3}, "population"),
        ({"delay": -1}, "delay"),
        ({"delay": [1, 2]}, "add up to 1"),
        ({"delay_sd": 2}, "mean delay"),
        ({"varying": "latent"}, "fixed"),
    ],
)
def test_bad_input_is_named(options, named):
    with pytest.raises(seir.InputError, match=named):
        fit(**options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES.to_csv("cases.csv")
    line = "fit cases.csv --population 5e6 --method smooth --latent 3 --infectious 4 --out out"
    assert CliRunner().invoke(app, f"{line} --delay 2 --ascertainment 0.5").exit_code == 0
    rt = pd.read_csv("out/rt.csv", index_col="date", parse_dates=True)
    assert list(rt)[:3] == ["rt", "lower", "upper"]
    assert rt.index.equals(CASES.index)
    assert rt["rt"].to_numpy() == pytest.approx(fit(delay=2, ascertainment=0.5).rt["rt"], rel=1e-4)
    assert json.loads((tmp_path / "out/summary.json").read_text())["settings"]["method"] == "smooth"
    assert len(pd.read_csv("out/weekdays.csv")) == 7
    assert "--cycle" in str(CliRunner().invoke(app, f"{line} --cycle published").exception)
    monkeypatch.setattr("seir.smooth.evidence._ROUNDS", 1)
    assert CliRunner().invoke(app, f"{line} --overwrite").exit_code == 3
    assert "did not converge" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
