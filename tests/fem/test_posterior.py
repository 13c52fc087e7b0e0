"""The posterior, the chosen weights and the placement, against dense Gaussian algebra."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from dense import DenseProblem
from scipy.linalg import eigh, null_space
from scipy.optimize import minimize

from lowreg4dvar import (
    L2,
    Flux,
    InputError,
    LebesgueBall,
    Matern,
    ParabolicModel,
    Readings,
    Resources,
    TimeGrid,
    assimilate,
    cost_function,
    grid_mesh,
)
from lowreg4dvar.optim import Space, minimise
from lowreg4dvar.optim.curvature import least_curvature
from lowreg4dvar.optim.diagonal import estimate_diagonal

N, K, END, SIGMA = 12, 0.02, 0.5, 0.02
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (9, 2))
TIMES = np.linspace(0, END, 13)
BACKGROUNDS = {"l2": L2(0.2), "matern": Matern(1.0, 0.4)}


def rows(points, times):
    return np.tile(points, (len(times), 1)), np.repeat(times, len(points))


@cache
def twin(covariance, steps=60, size=0, **resources):
    """Readings of a draw from the background, and the dense problem."""
    dense, rng = DenseProblem(N, K, END, steps, size, "imex"), np.random.default_rng(1)
    prior = dense.l2(0.2) if covariance == "l2" else dense.matern(1.0, 0.4)
    truth = np.linalg.cholesky(np.linalg.inv(prior)) @ rng.normal(size=len(prior))
    values = dense.predict(truth, *rows(POINTS, TIMES))[0].reshape(len(TIMES), -1)
    values += SIGMA * rng.normal(size=values.shape)
    model = ParabolicModel(
        grid_mesh([[0, 0], [1, 1]], [N, N]),
        diffusivity=K,
        reaction=f"{size} * atan(state)" if size else None,
        times=TimeGrid(END, steps),
        scheme="imex",
        resources=Resources(**resources),
    )
    readings = Readings.from_arrays(POINTS, TIMES, values, SIGMA)
    return SimpleNamespace(dense=dense, prior=prior, values=values, model=model, readings=readings)


def solved(case, background, **options):
    """The analysis, its values at the dense problem's nodes, and the dense posterior's covariance."""
    analysis = assimilate(case.model, case.readings, background, **options)
    found = analysis.simulate(case.dense.nodes, 0.0)[0]
    jacobian = case.dense.predict(found, *rows(POINTS, TIMES))[1] / SIGMA
    return analysis, found, np.linalg.inv(case.prior + jacobian.T @ jacobian)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("covariance", "steps", "size"), [("l2", 60, 0), ("matern", 60, 0), ("l2", 6, 0), ("matern", 12, 2)]
)
def test_standard_deviations_are_the_dense_ones(covariance, steps, size):
    case = twin(covariance, steps, size)
    analysis, found, expected = solved(case, BACKGROUNDS[covariance])
    posterior, nodes = analysis.posterior, case.dense.nodes

    def dense(points, times):
        slopes = case.dense.predict(found, *rows(points, times))[1]
        return np.sqrt(np.sum(slopes @ expected * slopes, axis=1)).reshape(len(times), -1)

    for time in (None, 0.11):
        field = case.model.simulate(posterior.deviation(time), nodes, 0.0)
        np.testing.assert_allclose(field, dense(nodes, [time or 0.0]), rtol=0.02)
    probes, times = [*POINTS[:3], [0.5, 0.05], [0.31, 0.62]], [0.0, 0.013, 0.2, END]
    np.testing.assert_allclose(posterior.deviation_at(probes, times), dense(probes, times), rtol=0.02)
    ratios = 1 / np.linalg.eigvals(expected @ case.prior).real - 1
    assert abs(posterior.informed_modes - np.sum(ratios > 1)) <= 1
    assert posterior.degrees_of_freedom == pytest.approx(np.sum(ratios / (1 + ratios)), rel=0.02)


def test_without_a_direct_factor_the_deviation_is_sampled():
    case = twin("matern", solver="iterative")
    analysis, _, expected = solved(case, BACKGROUNDS["matern"])
    field = case.model.simulate(analysis.posterior.deviation(), case.dense.nodes, 0.0)[0]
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
    control = model._discrete.control
    covariance, first = background.covariance(control), control.dofs.space.dofmap.index_map.local_range[0]
    own = first + np.arange(control.dofs.size)
    expected = covariance.apply(np.eye(control.dofs.total)[:, own])[own].diagonal()
    np.testing.assert_allclose(covariance.diagonal(), expected, rtol=1e-6)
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
    case, rng, covered = twin("matern", 6), np.random.default_rng(2), []
    root = np.linalg.cholesky(np.linalg.inv(case.prior))
    forward = case.dense.predict(0 * root[0], *rows(POINTS, TIMES))[1]
    analysis = assimilate(case.model, case.readings, BACKGROUNDS["matern"])
    cost, nodes = analysis._problem.cost, case.dense.nodes
    reading = case.model._schedule(nodes, 0.0)[0].evaluation
    deviation = reading @ analysis.posterior.deviation().x.array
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
    np.testing.assert_allclose(bound.deviation().x.array, free.deviation().x.array, rtol=1e-3)
    assert not free.notes and "leave the active bound out" in bound.notes[0]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("covariance", "given", "noise"),
    [
        ("l2", L2("auto"), 1),
        ("matern", Matern("auto", "auto"), 1),
        ("matern", Matern("auto", 0.4), 50),
        ("l2", L2(0.2), 0.1),
    ],
    ids=str,
)
def test_auto_finds_the_dense_likelihood_s_maximum(covariance, given, noise):
    """The sigma that the readings state is ``noise`` times too large."""
    case = twin(covariance)
    forward, values = case.dense.predict(0 * case.prior[0], *rows(POINTS, TIMES))[1], case.values.ravel()
    readings = Readings.from_arrays(POINTS, TIMES, case.values, noise * SIGMA)
    analysis = assimilate(case.model, readings, given, noise="given" if noise == 1 else "auto")

    def deviance(logarithms):
        weights = {"noise": 1.0} | vars(given) | dict(zip(analysis.chosen, np.exp(logarithms), strict=True))
        prior = getattr(case.dense, covariance)(
            *(weights[name] for name in ("sigma", "length") if name in weights)
        )
        spread = forward @ np.linalg.solve(prior, forward.T) + (
            weights["noise"] * noise * SIGMA
        ) ** 2 * np.eye(len(values))
        return values @ np.linalg.solve(spread, values) + np.linalg.slogdet(spread)[1]

    chosen = np.log(list(analysis.chosen.values()))
    assert deviance(chosen) - minimize(deviance, chosen, method="Nelder-Mead", tol=1e-2).fun < 0.3
    again = Readings.from_arrays(POINTS, TIMES, case.values, noise * SIGMA * analysis.chosen.get("noise", 1))
    assert assimilate(case.model, again, analysis._problem.background).cost == pytest.approx(
        analysis.cost, rel=1e-8
    )
    assert analysis.converged and not analysis.warnings and "marginal likelihood" in analysis.notes[-1]


def test_auto_on_a_semilinear_model_settles_near_the_true_weights():
    case = twin("matern", 12, 2)
    analysis = assimilate(case.model, case.readings, Matern("auto", 0.4), noise="auto")
    assert analysis.chosen == pytest.approx({"sigma": 1.0, "noise": 1.0}, rel=0.3) and not analysis.warnings


def test_what_auto_cannot_do():
    case = twin("l2")
    with pytest.raises(InputError, match="measure = 'counting'"):
        assimilate(case.model, case.readings, L2("auto"), measure="lebesgue")
    with pytest.raises(InputError, match=r"analysis\.chosen"):
        cost_function(case.model, case.readings, L2("auto"))
    with pytest.raises(InputError, match="nothing to go by"):
        assimilate(case.model, Readings.from_arrays([[0, 0.5]], [0.1], [[1.0]], 1), L2("auto"))
    quiet = assimilate(case.model, Readings.from_arrays(POINTS, TIMES, 0 * case.values, SIGMA), L2("auto"))
    assert quiet.converged and "do not differ from the background" in quiet.warnings[0]


def test_the_three_rules_for_sigma():
    case = twin("l2")
    sigmas = assimilate(case.model, case.readings, L2(0.3)).posterior.sigmas()
    assert sigmas["likelihood"] == pytest.approx(
        assimilate(case.model, case.readings, L2("auto")).chosen["sigma"], rel=0.05
    )
    assert 2 * assimilate(case.model, case.readings, L2(sigmas["discrepancy"])).misfit == pytest.approx(
        case.values.size, rel=0.03
    )
    near = [assimilate(case.model, case.readings, L2(sigmas["l_curve"] * 1.2**k)) for k in range(-3, 4)]
    curve = np.log([[a.misfit for a in near], [a.background * 1.44**k for k, a in enumerate(near)]])
    slopes, bends = (curve[:, 2:] - curve[:, :-2]) / 2, np.diff(curve, 2)
    assert abs(np.argmax((slopes[1] * bends[0] - slopes[0] * bends[1]) / np.hypot(*slopes) ** 3) - 2) <= 1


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
def test_placed_sensors_beat_95_percent_of_random_ones(criterion):
    case, rng = twin("matern"), np.random.default_rng(4)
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
@pytest.mark.parametrize("ball", [None, LebesgueBall(3, 0.05)], ids=str)
def test_the_least_curvature_is_that_of_a_differenced_dense_hessian(ball):
    dense, rng = DenseProblem(6, K, END, 5, 4, "imex"), np.random.default_rng(6)
    where, prior = rows(POINTS[:4], TIMES[1::3]), dense.matern(1.0, 0.4)
    values = dense.predict(2 * rng.normal(size=25), *where)[0] + 0.3 * rng.normal(size=16)
    model = ParabolicModel(
        grid_mesh([[0, 0], [1, 1]], [6, 6]),
        diffusivity=K,
        reaction="4 * atan(state)",
        times=TimeGrid(END, 5),
        scheme="imex",
    )
    readings = Readings.from_arrays(POINTS[:4], TIMES[1::3], values.reshape(4, 4), 0.1)
    analysis = assimilate(model, readings, BACKGROUNDS["matern"], constraint=ball)
    found = analysis.simulate(dense.nodes, 0.0)[0]

    def gradient(u):
        predicted, slopes = dense.predict(u, *where)
        return (
            slopes.T @ (predicted - values) / 0.1**2
            + prior @ u
            + analysis.multiplier * 3 * dense.weights * abs(u) * u
        )

    hessian = np.array([gradient(found + step) - gradient(found - step) for step in 1e-6 * np.eye(25)]) / 2e-6
    critical = null_space([dense.weights * abs(found) * found]) if ball else np.eye(25)
    least = eigh(critical.T @ hessian @ critical, critical.T @ prior @ critical)[0][0]
    assert analysis.curvature.converged and abs(least - 1) > 0.05 and (analysis.multiplier > 0) == bool(ball)
    assert analysis.curvature.least == pytest.approx(least, rel=0.01)


def test_one_direction_of_negative_curvature_is_found_among_many():
    rng = np.random.default_rng(7)
    values = np.concatenate([[-0.05], rng.uniform(0.9, 1.1, 49_799), np.geomspace(2, 1e6, 200)])
    found = least_curvature(
        lambda h: values * h,
        lambda h: h,
        lambda r: r / np.maximum(values, 1),
        rng.normal(size=50_000),
        Space(),
        None,
    )
    assert found.converged and found.least == pytest.approx(-0.05, abs=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(("covariance", "steps"), [("l2", 60), ("matern", 6)])
def test_correlated_errors_against_a_dense_covariance(covariance, steps):
    case, rng = twin(covariance, steps), np.random.default_rng(8)
    sigma = SIGMA * rng.uniform(1, 3, case.values.shape)
    values = np.where(rng.uniform(size=sigma.shape) < 0.2, np.nan, case.values)
    table = Readings.from_arrays(POINTS, TIMES, values, sigma).to_frame().sample(frac=1, random_state=0)
    analysis = assimilate(
        case.model, Readings.from_table(table).withhold("s3"), BACKGROUNDS[covariance], correlation_time=0.1
    )

    fit, used = analysis.fit, analysis.fit["used"].to_numpy()
    times, sigma, sensors = (fit[column].to_numpy()[used] for column in ("time", "sigma", "sensor"))
    errors = (
        np.outer(sigma, sigma) * (sensors[:, None] == sensors) * np.exp(-abs(times[:, None] - times) / 0.1)
    )
    forward = case.dense.predict(0 * case.prior[0], fit[["x", "y"]].to_numpy(), fit["time"].to_numpy())[1]
    weighed = np.linalg.solve(errors, forward[used]).T
    expected = np.linalg.inv(case.prior + weighed @ forward[used])
    np.testing.assert_allclose(fit["fitted"], forward @ expected @ weighed @ fit["value"][used], atol=1e-6)
    np.testing.assert_allclose(
        analysis.posterior.deviation_at(case.dense.nodes, 0.0)[0], np.sqrt(expected.diagonal()), rtol=0.02
    )


def test_what_a_correlation_rules_out():
    case, twice = twin("l2"), Readings.from_arrays(POINTS[:1], [0.1, 0.1], [[1.0], [1.1]], 1)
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
    assert held.multiplier > 0 and held.posterior.bound(3) == pytest.approx(bound, rel=0.03)


@pytest.mark.parallel
def test_a_node_that_is_read_almost_exactly_has_the_reading_s_deviation():
    nodes = [[0.25, 0.25], [0.5, 0.75], [0.75, 0.25]]
    readings = Readings.from_arrays(nodes, [0.0], [[1.0, 0.5, 0.0]], 1e-5)
    model = twin("matern").model
    field = assimilate(model, readings, BACKGROUNDS["matern"]).posterior.deviation()
    np.testing.assert_allclose(model.simulate(field, nodes, 0.0), 1e-5, rtol=0.02)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("sigma", [0.2, "auto"])
def test_auto_does_not_depend_on_the_unit(unit, sigma):
    case = twin("l2")

    def chosen(unit):
        readings = Readings.from_arrays(POINTS, TIMES, unit * case.values, 1.0)
        analysis = assimilate(
            case.model, readings, L2(sigma if sigma == "auto" else unit * sigma), noise="auto"
        )
        assert not analysis.warnings
        return {name: value / unit for name, value in analysis.chosen.items()}

    assert chosen(unit) == pytest.approx(chosen(1.0), rel=0.06)


def test_a_truncated_factor_accuses_no_sensor_and_says_what_it_spoils():
    case = twin("matern", 6, memory=1)
    cost_function(case.model, case.readings, BACKGROUNDS["matern"])
    plan = case.model._discrete.equation.plan
    plan.total -= plan.free() - 7e4
    analysis = assimilate(case.model, case.readings, Matern("auto", 0.4))
    posterior = analysis.posterior
    assert "'auto' are off" in analysis.warnings[0] and "not checked" in posterior.notes[0]
    assert not posterior.warnings() and posterior.scores()["chi_square"].isna().all()
