"""Every two features together, with model error, against a dense solve of the whole stacked problem."""

import numpy as np
import pytest
from featured import END, FEATURES, POINTS, SIGMA, K, Twin, pairwise, unknowns_of
from numpy.testing import assert_allclose

import lowreg4dvar as lr
from lowreg4dvar.optim import Newton

PROBES = np.array([[0.5, 0.5], [0.62, 0.4], [0.15, 0.85]])
CANDIDATES = np.array([[0.35, 0.5], [0.5, 0.48], [0.65, 0.8], [0.5, 0.15]])
SETS = pairwise(FEATURES, seed=0)


def solved(twin):
    options = twin.arguments()
    if twin.has("resumed"):
        begun = lr.assimilate(twin.model, twin.readings, **options, solver=Newton(max_iterations=1))
        options["resume"] = begun.result.state
    return lr.assimilate(twin.model, twin.readings, **options, solver=Newton(1e-9))


def compare(twin):
    analysis = solved(twin)
    stacked = twin.stacked(analysis.chosen, more_steps=2)
    states = analysis.simulate(twin.dense.nodes, stacked.clock)
    m, multiplier = stacked.solve(
        unknowns_of(stacked, states, analysis.parameters, analysis.fit), analysis.multiplier
    )
    assert analysis.converged
    assert_allclose(states, stacked.run(m)[0], atol=1e-6)
    assert_allclose(analysis.fit["fitted"], stacked.predict(m)[0], atol=1e-6)
    assert analysis.cost == pytest.approx(stacked.cost(m), rel=1e-6)
    assert analysis.multiplier == pytest.approx(multiplier, rel=1e-6)

    times = np.array([0, 0.13, stacked.clock[3], END, stacked.clock[-1]])
    expected = stacked.sd(m, np.tile(PROBES, (len(times), 1)), times.repeat(len(PROBES)))
    assert_allclose(analysis.posterior.sd_at(PROBES, times).ravel(), expected, rtol=0.02)
    sd = np.sqrt(stacked.posterior(m).diagonal())
    if stacked.factor:
        k = analysis.parameters.loc["k"]
        assert k["estimate"] == pytest.approx(stacked.diffusivity(m), abs=1e-6 * K)
        assert k["sd"] == pytest.approx(k["estimate"] * np.log(stacked.factor) * sd[-1], rel=0.02)
    if stacked.offsets:
        assert_allclose(
            analysis.parameters["sd"].filter(like="offset"), sd[stacked.slices["offsets"]], rtol=0.02
        )
    return analysis, stacked, m


def marked(features):
    slow = {"ball", "parameter", "reaction"} <= set(features)
    return pytest.param(features, marks=[pytest.mark.slow] * slow, id="+".join(features))


@pytest.mark.parametrize("features", list(map(marked, SETS)))
def test_every_pair_of_features_gives_the_dense_answer(features):
    twin = Twin(features)
    analysis, _, _ = compare(twin)
    assert (analysis.multiplier > 0) == twin.has("ball")
    assert bool(analysis.at_bounds) == twin.has("bounds")
    placed = analysis.posterior.place(CANDIDATES, 2, times=twin.times, sigma=SIGMA)
    assert placed["variance"].is_monotonic_decreasing


@pytest.mark.parallel
@pytest.mark.parametrize(
    "features",
    [
        "",
        "ball bounds offsets drift correlated between graded persistent resumed",
        "parameter huber reaction advection",
    ],
)
def test_on_any_number_of_ranks(features):
    compare(Twin(features.split()))


@pytest.mark.parametrize(
    "features",
    ["drift", "drift offsets ball huber", "offsets ball bounds parameter", "offsets reaction auto"],
)
def test_sensor_errors_without_a_model_error(features):
    compare(Twin(features.split(), model_error=False))


@pytest.mark.parallel
@pytest.mark.parametrize("features", ["", "persistent between advection"])
def test_a_new_sensor_gains_what_the_dense_posterior_says(features):
    twin = Twin(features.split())
    analysis, stacked, m = compare(twin)
    before = stacked.posterior(m)
    u = stacked.slices["u"]
    gains = []
    for point in CANDIDATES:
        rows = stacked.read(m, [point] * len(twin.times), twin.times)[1] / SIGMA
        after = stacked.posterior(m, rows.T @ rows)
        information = (np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]) / 2
        gains.append((information, np.sum(twin.dense.mass * (before - after)[u, u])))
    best = np.argmax(gains, axis=0)
    for column, criterion in enumerate(["information", "variance"]):
        placed = analysis.posterior.place(CANDIDATES, 1, times=twin.times, sigma=SIGMA, criterion=criterion)
        assert list(placed.index) == [best[column]]
        assert_allclose(placed[["information", "variance"]].iloc[0], gains[best[column]], rtol=0.02)


def test_each_sensor_is_scored_by_the_others():
    twin = Twin(["drift", "between"])
    analysis, stacked, m = compare(twin)
    jacobian = stacked.predict(m)[1]
    inverse = np.linalg.inv(jacobian @ stacked.prior @ jacobian.T + stacked.noise)
    pull = inverse @ stacked.values
    own = [stacked.sensors == sensor for sensor in range(len(POINTS))]
    expected = [pull[rows] @ np.linalg.solve(inverse[rows][:, rows], pull[rows]) / rows.sum() for rows in own]
    assert_allclose(analysis.posterior.scores()["chi_square"], expected, rtol=0.01)
