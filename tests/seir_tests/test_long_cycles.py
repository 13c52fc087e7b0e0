"""Over 70 weeks, a weekly cycle keeps to the infections that it has fitted, or warns that it has not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import seir

PEOPLE = 1e6
DAYS = 70 * 7
SHARE = seir.SEIUR.parameters["reported"].background


@cache
def epidemic():
    """Return the true run of SEIUR, and its Ir with noise as large as that of excess deaths."""
    days = np.arange(DAYS)
    transmission = 0.85 * (1.04 + 0.17 * np.sin((days - 60) / 22) + days / 2500)
    parameters = {"reported": SHARE, "unreported_factor": 0.2, "infectious": 2.0, "latent": 3.5}
    start = {"S": PEOPLE - 300, "E": 150, "Ir": 75, "Iu": 75}
    truth = seir.simulate(seir.SEIUR, start, DAYS, scheme="euler", transmission=transmission, **parameters)
    truth.index = pd.date_range("2024-01-01", periods=DAYS)
    sd = 0.5 * truth["Ir"].mean()
    return truth, truth["Ir"] + np.random.default_rng(0).normal(0, sd, DAYS), sd


@cache
def published(days_left_out=0, **settings):
    _, series, sd = epidemic()
    model = seir.SEIUR.having(observed="Ir")
    cycling = seir.Published(**settings)
    shortened = series.iloc[: DAYS - days_left_out]
    return seir.fit(shortened, PEOPLE, model=model, cycling=cycling, scheme="euler", variance=sd**2)


@pytest.mark.parametrize("days_left_out", [0, 2, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_published_cycle_ends_with_the_true_share_removed(days_left_out):
    truth, *_ = epidemic()
    removed = published(days_left_out).states["R"].iloc[-1]
    assert truth["R"].iloc[-1] > 0.15 * PEOPLE
    assert removed / PEOPLE == pytest.approx(truth["R"].iloc[-1] / PEOPLE, abs=0.05)


def test_the_published_cycle_follows_the_true_rt():
    truth, *_ = epidemic()
    rt = published().rt["rt_at_estimate"]
    # With the reported share free, and noise of half the signal, a week's Rt is off by 0.18 in the median.
    assert (rt - truth["rt"]).abs().median() < 0.2


def test_the_anchor_keeps_rt_without_depletion_near_the_truth():
    truth, *_ = epidemic()
    true = truth["rt"] * PEOPLE / truth["S"]
    anchored, printed = (
        (seir.thesis.interval_rt(fit)["rt_undepleted"] - true).abs().median()
        for fit in (published(), published(anchored=False))
    )
    assert anchored < 0.25 < printed


def test_a_consistent_cycle_has_no_warning():
    assert published().warnings == []


def test_a_cycle_that_is_not_anchored_invents_immunity_and_warns():
    truth, *_ = epidemic()
    fit = published(anchored=False)
    assert fit.states["R"].iloc[-1] > 1.5 * truth["R"].iloc[-1]
    assert any("imply" in warning for warning in fit.warnings)


def test_a_cycle_that_depends_on_its_last_days_warns():
    whole, shortened = (published(days, anchored=False).states["S"] / PEOPLE for days in (0, 2))
    assert abs(whole.iloc[-3] - shortened.iloc[-1]) > 0.05
    assert any("not stable" in warning for warning in published(anchored=False).warnings)


@pytest.mark.parametrize("days_left_out", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_the_carried_cycle_removes_as_many_as_it_has_counted(days_left_out):
    truth, *_ = epidemic()
    onsets = (truth["E->Ir"] + truth["E->Iu"]).iloc[: DAYS - days_left_out]
    cases = pd.Series(np.random.default_rng(0).poisson(onsets), onsets.index)
    fit = seir.fit(cases, PEOPLE, kind="daily")
    assert fit.states["R"].iloc[-1] == pytest.approx(cases.sum(), rel=0.1)
    assert fit.warnings == []


def test_a_checkpoint_of_the_cycle_without_the_anchor_is_solved_anew(tmp_path):
    cases = seir.synthetic_outbreak(np.full(28, 1.2))["cases"]
    options = {"model": seir.SEIUR, "checkpoint": tmp_path / "weeks.npz"}
    seir.fit(cases, 5e6, cycling=seir.Published(anchored=False), **options)
    resumed = seir.fit(cases, 5e6, cycling=seir.Published(), **options)
    assert resumed.weeks.equals(seir.fit(cases, 5e6, model=seir.SEIUR, cycling=seir.Published()).weeks)
