"""Scores of sensors, and the placement of new ones, against dense Gaussian algebra."""

import numpy as np
import pytest
from gaussian_twin import BACKGROUNDS, POINTS, SIGMA, TIMES, rows, solved, twin

from lowreg4dvar import (
    InputError,
    Matern,
    Readings,
    assimilate,
    cost_function,
)


@pytest.mark.parallel
@pytest.mark.parametrize(("covariance", "steps"), [("l2", 60), ("matern", 6)])
def test_scores_are_those_of_runs_without_each_sensor(covariance, steps):
    case = twin(covariance, steps)
    scores = assimilate(case.model, case.readings, BACKGROUNDS[covariance]).posterior.scores()
    for sensor in ("s2", "s7"):
        blind = assimilate(case.model, case.readings.withhold(sensor), BACKGROUNDS[covariance])
        assert scores.loc[sensor, "left_out"] == pytest.approx(
            blind.rms().loc[sensor, "normalised"], rel=0.07
        )
    forward = case.dense.predict(0 * case.prior[0], *rows(POINTS, TIMES))[1] / SIGMA
    precision = np.linalg.inv(np.eye(len(forward)) + forward @ np.linalg.solve(case.prior, forward.T))
    pulls = (precision @ case.values.ravel() / SIGMA).reshape(len(TIMES), -1).T
    expected = [pull @ np.linalg.solve(precision[k::9, k::9], pull) for k, pull in enumerate(pulls)]
    np.testing.assert_allclose(scores["chi_square"] * len(TIMES), expected, rtol=0.07)


def test_a_faulty_sensor_is_named():
    case = twin("matern")
    drifting = case.values + np.outer(np.sin(20 * TIMES), 0.2 * (np.arange(9) == 4))
    readings = Readings.from_arrays(POINTS, TIMES, drifting, SIGMA)
    assert not assimilate(case.model, case.readings, BACKGROUNDS["matern"]).posterior.warnings()
    assert "Sensor 's5'" in assimilate(case.model, readings, BACKGROUNDS["matern"]).posterior.warnings()[0]


@pytest.mark.parallel
@pytest.mark.parametrize("criterion", ["variance", "information"])
@pytest.mark.slow
def test_placed_sensors_beat_95_percent_of_random_ones(criterion):
    case = twin("matern")
    rng = np.random.default_rng(4)
    analysis, found, before = solved(case, BACKGROUNDS["matern"])
    candidates = rng.uniform(0.05, 0.95, (40, 2))
    slopes = case.dense.predict(found, *rows(candidates, TIMES))[1].reshape(len(TIMES), 40, -1) / SIGMA

    def gains(chosen):
        added = slopes[:, chosen].reshape(-1, len(found))
        after = np.linalg.inv(np.linalg.inv(before) + added.T @ added)
        information = (np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]) / 2
        return {"variance": np.sum(case.dense.mass * (before - after)), "information": information}

    placed = analysis.posterior.place(candidates, 4, times=TIMES, sigma=SIGMA, criterion=criterion)
    ours = gains(list(placed.index))
    assert placed[list(ours)].sum().to_dict() == pytest.approx(ours, rel=0.02)
    others = [gains(rng.choice(40, 4, replace=False))[criterion] for _ in range(100)]
    print(f"better than {np.mean(np.less(others, ours[criterion])):.0%}")
    assert ours[criterion] > np.quantile(others, 0.95)


def test_a_truncated_factor_accuses_no_sensor_and_says_what_it_spoils():
    case = twin("matern", 6, memory=1)
    cost_function(case.model, case.readings, BACKGROUNDS["matern"])
    plan = case.model.discretisation.discrete.equation.plan
    plan.total -= plan.free() - 7e4
    with pytest.raises(InputError, match="'auto' needs all the modes"):
        assimilate(case.model, case.readings, Matern("auto", 0.4))
    analysis, _, expected = solved(case, BACKGROUNDS["matern"])
    posterior = analysis.posterior
    sd = posterior.sd_at(case.dense.nodes[::10], 0.0)[0]
    np.testing.assert_allclose(sd, np.sqrt(expected.diagonal()[::10]), rtol=0.02)
    assert "not checked" in posterior.notes[0]
    assert not posterior.warnings()
    assert posterior.scores()["chi_square"].isna().all()
