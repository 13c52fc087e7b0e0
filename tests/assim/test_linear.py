"""Every method on a linear model that is parted among the ranks, against one dense Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from stepwise import COMM, Linear, whole

from lowreg4dvar import InputError
from lowreg4dvar.assim import (
    DiagonalCovariance,
    OperatorCovariance,
    ensemble_filter,
    forecast_differences,
    four_d_var,
    kalman_filter,
    numpy_system,
    sample_covariance,
    three_d_var,
)
from lowreg4dvar.optim import Space

pytestmark = pytest.mark.parallel
CASE = Linear()
PERFECT = np.zeros((5, 5))


def test_the_kalman_filter_conditions_on_the_readings_so_far():
    estimate = kalman_filter(CASE.system())
    for level in range(7):
        means, covariances, chi_squared = CASE.exact(values=CASE.values[: level + 1])
        assert_allclose(whole(estimate.state(level)), means[-1], atol=1e-10)
        assert_allclose(whole(estimate.sd[level]) ** 2, covariances[-1].diagonal(), atol=1e-10)
    assert_allclose(estimate.covariance, covariances[-1], atol=1e-10)
    assert_allclose(whole(estimate.forecasts)[1:], whole(estimate.means)[:-1] @ CASE.step.T, atol=1e-12)
    assert estimate.chi_squared == pytest.approx(chi_squared)


def test_3d_var_is_the_kalman_analysis_with_a_fixed_covariance():
    system = Linear(levels=1).system()
    assert_allclose(three_d_var(system).means, kalman_filter(system).means, atol=1e-7)
    means = whole(three_d_var(CASE.system()).means)
    mean = CASE.mean
    for level in range(7):
        if level != 2:
            mean = CASE.exact(values=CASE.values[None, level], mean=mean)[0][0]
        assert_allclose(means[level], mean, atol=1e-6)
        mean = CASE.step @ mean


@pytest.mark.parametrize("form", ["strong", "forcing", "state"])
def test_4d_var_is_the_smoother_and_ends_on_the_filter(form):
    error = None if form == "strong" else CASE.model_error
    system = CASE.system(model_error=error)
    estimate = four_d_var(system, form=form)
    means, _, chi_squared = CASE.exact(model_error=PERFECT if error is None else error)
    assert estimate.converged
    assert estimate.chi_squared == pytest.approx(chi_squared)
    assert_allclose(whole(estimate.means), means, atol=1e-6)
    assert_allclose(estimate.means[-1], kalman_filter(system).means[-1], atol=1e-6)


@pytest.mark.parametrize("form", ["forcing", "state"])
def test_weak_tends_to_strong(form):
    strong = four_d_var(CASE.system(), form="strong").means
    weak = [four_d_var(CASE.system(model_error=size * CASE.model_error), form=form) for size in (1e-4, 1e-6)]
    far, near = (abs(whole(estimate.means - strong)).max() for estimate in weak)
    assert weak[1].converged
    assert near < 1e-4
    assert far / near == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("form", ["strong", "forcing", "state"])
@pytest.mark.parametrize("window", [1, 4])
def test_each_window_starts_from_the_last_and_no_reading_counts_twice(form, window):
    estimate = four_d_var(CASE.system(), window=window, form=form)
    means = whole(estimate.means)
    mean = CASE.mean
    error = PERFECT if form == "strong" else CASE.model_error
    for first in range(0, 6, window):
        values = CASE.values[first : first + window + 1].copy()
        if first:
            values[0] = np.nan
        assert_allclose(whole(estimate.forecasts[first + 1]), CASE.step @ mean, atol=1e-6)
        if np.isnan(values).all():
            expected = np.array([mean, CASE.step @ mean])
        else:
            expected = CASE.exact(values=values, mean=mean, model_error=error)[0]
        assert_allclose(means[first + 1 : first + window + 1], expected[1:], atol=1e-6)
        mean = expected[-1]


@pytest.mark.parametrize("options", [{}, {"rotate": True}, {"localisation": 1e6}, {"inflation": 1.2}])
def test_a_full_square_root_ensemble_is_the_kalman_filter(options):
    members = np.random.default_rng(0).normal(size=(6, 5))
    members += CASE.mean - members.mean(axis=0)
    system = CASE.system(
        covariance=np.cov(members.T), model_error=None, positions=CASE.own, sensors=[0, 2, 4]
    )
    estimate = ensemble_filter(system, members[:, CASE.own], **options)
    exact = kalman_filter(system, inflation=options.get("inflation", 1))
    assert_allclose(estimate.means, exact.means, atol=1e-8)
    assert_allclose(estimate.sd, exact.sd, atol=1e-8)
    assert_allclose(np.cov(whole(estimate.members).T), exact.covariance, atol=1e-8)
    assert estimate.chi_squared == pytest.approx(exact.chi_squared)


@pytest.mark.parametrize("update", ["square-root", "stochastic"])
def test_the_ensemble_filter_tends_to_the_kalman_filter(update):
    system = CASE.system()
    exact = kalman_filter(system)
    few, many = (ensemble_filter(system, count, update=update) for count in (12, 1500))
    errors = [np.sqrt(np.mean(whole((each.means - exact.means) / exact.sd) ** 2)) for each in (few, many)]
    assert errors[1] < 0.1
    assert errors[1] < errors[0] / 4
    assert_allclose(whole(many.sd), whole(exact.sd), rtol=0.08)


def test_localisation_is_the_schur_product_with_gaspari_and_cohn():
    case = Linear(levels=1)
    members = np.random.default_rng(0).normal(size=(4, 5))
    case.observe = np.eye(5)[[0, 1, 2]]
    system = case.system(positions=case.own, sensors=[0, 1, 2])
    taper = np.array([1, 263 / 384, 5 / 24, 19 / 1152, 0])[abs(np.subtract.outer(range(5), range(5)))]
    expected = case.exact(mean=members.mean(axis=0), covariance=taper * np.cov(members.T))[0]
    for update in ("square-root", "stochastic"):
        estimate = ensemble_filter(system, members[:, case.own], localisation=4, update=update)
        assert_allclose(whole(estimate.means), expected, atol=1e-12)


@pytest.mark.parametrize("count", [3, 8])
def test_a_covariance_of_samples(count):
    system = CASE.system()
    samples = np.random.default_rng(1).normal(size=(count, 5))
    share = 0.3 * (count == 3)
    unit = np.eye(5)[:, CASE.own]
    options = {"static": system.covariance, "share": share} if share else {}
    covariance = sample_covariance(samples[:, CASE.own], space=system.space, **options)
    expected = (1 - share) * np.cov(samples.T) + share * CASE.covariance
    root = whole(covariance.colour(unit))
    assert_allclose(whole(covariance.apply(unit)), expected, atol=1e-10)
    assert_allclose(whole(covariance.solve(unit)), np.linalg.inv(expected), atol=1e-9)
    assert_allclose(root.T @ root, expected, atol=1e-10)
    estimate = four_d_var(system.having(covariance=covariance))
    assert_allclose(whole(estimate.means), CASE.exact(covariance=expected)[0], atol=1e-6)


def test_forecast_differences_meet_at_one_level():
    estimate = kalman_filter(CASE.system())
    means = whole(estimate.means)
    power = np.linalg.matrix_power
    expected = means[:-3] @ power(CASE.step, 3).T - means[2:-1] @ CASE.step.T
    assert_allclose(whole(forecast_differences(estimate, 1, 3)), expected / np.sqrt(2), atol=1e-12)


def test_a_covariance_as_operators():
    def product(matrix):
        return lambda vector: (matrix @ whole(vector))[CASE.own]

    matrices = CASE.covariance, np.linalg.inv(CASE.covariance), np.linalg.cholesky(CASE.covariance)
    system = CASE.system(covariance=OperatorCovariance(*map(product, matrices)))
    assert_allclose(whole(four_d_var(system).means), CASE.exact()[0], atol=1e-6)
    assert_allclose(whole(kalman_filter(system).state()), CASE.exact()[0][-1], atol=1e-10)


def test_an_error_on_one_rank_is_raised_on_all():
    with pytest.raises(InputError, match="finite numbers"):
        CASE.system().having(mean=np.where(CASE.own == 4, np.nan, 0))


def test_functions_of_a_state_that_leaves_a_rank_empty():
    def system(own, space):
        return numpy_system(
            lambda x, level: np.sin(x),
            [[1.0], [0.8], [0.9]],
            0.2,
            mean=0.5 + own,
            covariance=DiagonalCovariance(0.3),
            model_error=DiagonalCovariance(0.1),
            jacobian=lambda x, level: np.diag(np.cos(x)),
            observe=lambda x, level: x @ x,
            observe_jacobian=lambda x, level: [2 * x],
            space=space,
        )

    parted = system(np.array_split(np.arange(2), COMM.size)[COMM.rank], Space(comm=COMM))
    for method in kalman_filter, three_d_var, four_d_var, lambda each: four_d_var(each, form="state"):
        assert_allclose(whole(method(parted).means), method(system(np.arange(2), None)).means, atol=1e-5)
    assert whole(ensemble_filter(parted, 5).members).shape == (5, 2)


def test_a_covariance_may_be_a_sparse_matrix():
    dense, given = (
        kalman_filter(numpy_system(np.eye(3), np.ones((4, 3)), 1, mean=np.zeros(3), covariance=covariance))
        for covariance in (2 * np.eye(3), 2 * sparse.eye_array(3))
    )
    assert_allclose(given.means, dense.means)
