"""Standard deviations and samples, against a dense posterior."""

import numpy as np
import pytest
from gaussian_twin import BACKGROUNDS, END, POINTS, SIGMA, TIMES, rows, solved, twin

from lowreg4dvar import (
    L2,
    Flux,
    InputError,
    LebesgueBall,
    Matern,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    cost_function,
    grid_mesh,
)
from lowreg4dvar.fem.inversion.blocks import Blocks
from lowreg4dvar.fem.inversion.covariances import diagonal_of
from lowreg4dvar.optim import Space, minimise
from lowreg4dvar.optim.diagonal import estimate_diagonal


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("covariance", "steps", "size"), [("l2", 60, 0), ("matern", 60, 0), ("l2", 6, 0), ("matern", 12, 2)]
)
def test_standard_deviations_are_the_dense_ones(covariance, steps, size):
    case = twin(covariance, steps, size)
    analysis, found, expected = solved(case, BACKGROUNDS[covariance])
    posterior = analysis.posterior
    nodes = case.dense.nodes

    def dense(points, times):
        slopes = case.dense.predict(found, *rows(points, times))[1]
        return np.sqrt(np.sum(slopes @ expected * slopes, axis=1)).reshape(len(times), -1)

    for time in (None, 0.11):
        field = case.model.simulate(posterior.sd(time), nodes, 0.0)
        np.testing.assert_allclose(field, dense(nodes, [time or 0.0]), rtol=0.02)
    probes = [*POINTS[:3], [0.5, 0.05], [0.31, 0.62]]
    times = [0.0, 0.013, 0.2, END]
    np.testing.assert_allclose(posterior.sd_at(probes, times), dense(probes, times), rtol=0.02)
    ratios = 1 / np.linalg.eigvals(expected @ case.prior).real - 1
    assert abs(posterior.informed_modes - np.sum(ratios > 1)) <= 1
    assert posterior.degrees_of_freedom == pytest.approx(np.sum(ratios / (1 + ratios)), rel=0.02)


def test_without_a_direct_factor_the_deviation_is_sampled():
    case = twin("matern", solver="iterative")
    analysis, _, expected = solved(case, BACKGROUNDS["matern"])
    field = case.model.simulate(analysis.posterior.sd(), case.dense.nodes, 0.0)[0]
    np.testing.assert_allclose(field, np.sqrt(expected.diagonal()), rtol=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cells", "options", "background"),
    [
        ([9], {"degree": 2}, Matern(1.0, 0.3)),
        ([3, 3], {"degree": 2}, L2(0.3)),
        ([4, 3], {"control": "cellwise"}, L2(0.3)),
        ([3, 2, 2], {}, Matern(1.0, 0.5)),
    ],
    ids=str,
)
def test_the_background_s_diagonal_and_draws_are_exact(cells, options, background):
    mesh = grid_mesh([[0] * len(cells), [1] * len(cells)], cells)
    model = ParabolicModel(mesh, diffusivity=1, times=TimeGrid(1, 1), boundary=Flux(0), **options)
    control = model.discretisation.control
    covariance = Blocks(model.discretisation).initial_state(background).prior
    first = control.dofs.space.dofmap.index_map.local_range[0]
    own = first + np.arange(control.dofs.size)
    expected = covariance.apply(np.eye(control.dofs.total)[:, own])[own].diagonal()
    np.testing.assert_allclose(diagonal_of(covariance), expected, rtol=1e-6)
    root = covariance.colour(np.eye(control.dofs.total)[:, own])
    np.testing.assert_allclose(np.sum(root**2, axis=0), expected, rtol=2e-3)


def test_samples_have_the_posterior_s_spread():
    case = twin("matern")
    analysis, found, expected = solved(case, BACKGROUNDS["matern"])
    where = analysis.initial_state.function_space.tabulate_dof_coordinates()[:, :2]
    order = [np.abs(where - node).sum(axis=1).argmin() for node in case.dense.nodes]
    draws = np.array([sample.x.array[order] for sample in analysis.posterior.samples(1500, seed=3)])
    white = np.linalg.solve(np.linalg.cholesky(expected), (draws - found).T)
    assert np.abs(white @ white.T / 1500 - np.eye(len(found))).max() < 0.14


def test_bands_cover_95_percent_of_twins_drawn_from_the_prior():
    case = twin("matern", 6)
    rng = np.random.default_rng(2)
    covered = []
    root = np.linalg.cholesky(np.linalg.inv(case.prior))
    forward = case.dense.predict(0 * root[0], *rows(POINTS, TIMES))[1]
    analysis = assimilate(case.model, case.readings, BACKGROUNDS["matern"])
    cost = cost_function(case.model, case.readings, BACKGROUNDS["matern"])
    nodes = case.dense.nodes
    reading = case.model.discretisation.schedule(nodes, 0.0)[0].evaluation
    deviation = reading @ analysis.posterior.sd().x.array
    for _ in range(200):
        truth = root @ rng.normal(size=len(root))
        cost.values = forward @ truth + SIGMA * rng.normal(size=len(forward))
        estimate = reading @ minimise(cost, cost.mean, space=cost.space).x
        covered.append(np.abs(estimate - truth) < 1.96 * deviation)
    print(f"coverage {np.mean(covered):.3f}")
    assert 0.93 <= np.mean(covered) <= 0.97


def test_an_active_ball_moves_the_centre_and_not_the_width():
    case = twin("l2")
    free, bound = (
        assimilate(case.model, case.readings, BACKGROUNDS["l2"], constraint=ball).posterior
        for ball in (None, LebesgueBall(3, 1.0))
    )
    np.testing.assert_allclose(bound.sd().x.array, free.sd().x.array, rtol=1e-3)
    assert "leave the active bound out" in bound.notes[0]
    assert free.notes == bound.notes[1:]
    assert "white noise" in free.notes[0]


@pytest.mark.parametrize("most_rows", [0, 64, 400])
def test_a_sampled_diagonal_is_as_good_as_it_says(most_rows):
    rng = np.random.default_rng(5)
    root = rng.normal(size=(300, 300)) * 0.97 ** np.arange(300)
    matrix = root @ root.T
    found, error = estimate_diagonal(
        lambda block: block @ matrix, lambda k: rng.normal(size=(k, 300)) @ root.T, Space(), 0.002, most_rows
    )
    assert (error <= 0.002) == (most_rows > 0)
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(matrix.diagonal()), rtol=4 * error)


@pytest.mark.parallel
@pytest.mark.parametrize(("covariance", "steps"), [("l2", 60), ("matern", 6)])
def test_correlated_errors_against_a_dense_covariance(covariance, steps):
    case = twin(covariance, steps)
    rng = np.random.default_rng(8)
    sigma = SIGMA * rng.uniform(1, 3, case.values.shape)
    values = np.where(rng.uniform(size=sigma.shape) < 0.2, np.nan, case.values)
    table = Readings.from_arrays(POINTS, TIMES, values, sigma).to_frame().sample(frac=1, random_state=0)
    analysis = assimilate(
        case.model, Readings.from_table(table).withhold("s3"), BACKGROUNDS[covariance], correlation_time=0.1
    )

    fit = analysis.fit
    used = analysis.fit["used"].to_numpy()
    times, sigma, sensors = (fit[column].to_numpy()[used] for column in ("time", "sigma", "sensor"))
    errors = (
        np.outer(sigma, sigma) * (sensors[:, None] == sensors) * np.exp(-abs(times[:, None] - times) / 0.1)
    )
    forward = case.dense.predict(0 * case.prior[0], fit[["x", "y"]].to_numpy(), fit["time"].to_numpy())[1]
    weighed = np.linalg.solve(errors, forward[used]).T
    expected = np.linalg.inv(case.prior + weighed @ forward[used])
    np.testing.assert_allclose(fit["fitted"], forward @ expected @ weighed @ fit["value"][used], atol=1e-6)
    np.testing.assert_allclose(
        analysis.posterior.sd_at(case.dense.nodes, 0.0)[0], np.sqrt(expected.diagonal()), rtol=0.02
    )


def test_what_a_correlation_rules_out():
    case = twin("l2")
    twice = Readings.from_arrays(POINTS[:1], [0.1, 0.1], [[1.0], [1.1]], 1)
    with pytest.raises(InputError, match="row 2: sensor 's1' reads twice"):
        assimilate(case.model, twice, L2(1), correlation_time=1)
    with pytest.raises(InputError, match="measure = 'counting'"):
        assimilate(case.model, case.readings, L2(1), correlation_time=1, measure="lebesgue")


def test_the_likely_bound_holds_95_percent_of_dense_samples():
    case = twin("matern")
    analysis, found, expected = solved(case, BACKGROUNDS["matern"])
    integrals = (
        abs(np.random.default_rng(9).multivariate_normal(found, expected, 4000)) ** 3 @ case.dense.weights
    )
    bound = analysis.posterior.bound(3)
    assert np.mean(integrals < bound) == pytest.approx(0.95, abs=0.03)
    held = assimilate(case.model, case.readings, BACKGROUNDS["matern"], constraint=LebesgueBall(3, bound / 6))
    assert held.multiplier > 0
    assert held.posterior.bound(3) == pytest.approx(bound, rel=0.03)


@pytest.mark.parallel
def test_a_node_that_is_read_almost_exactly_has_the_reading_s_deviation():
    nodes = [[0.25, 0.25], [0.5, 0.75], [0.75, 0.25]]
    readings = Readings.from_arrays(nodes, [0.0], [[1.0, 0.5, 0.0]], 1e-5)
    model = twin("matern").model
    field = assimilate(model, readings, BACKGROUNDS["matern"]).posterior.sd()
    np.testing.assert_allclose(model.simulate(field, nodes, 0.0), 1e-5, rtol=0.02)
