"""The Markov prior and its posterior against dense algebra, and the misfit of counts against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

from lowreg4dvar.assim.counts import CountMisfit, draw_counts
from lowreg4dvar.assim.covariance import hyperparameters_of
from lowreg4dvar.assim.markov.posterior import Information, MarkovPosterior
from lowreg4dvar.assim.markov.prior import MarkovPrior, Term
from lowreg4dvar.assim.markov.recursion import Recursion

WIDTH = 2


def prior_of(size):
    """A random walk, but for the last unknown, which is a constant."""
    steps = np.diff(np.eye(size - 1), axis=0)
    terms = [Term(0, steps.T @ steps, {"rate": -2}), Term(0, np.eye(size), {"sigma": -2})]
    return MarkovPrior(size, terms, {"rate": 0.3, "sigma": 2.0})


@pytest.mark.parametrize(("steps", "reach"), [(10, 3), (200, 5), (260, 150)])
def test_the_posterior_is_the_dense_one(steps, reach):
    """Each reading sums states over ``reach`` steps, which may span several segments, and the constant."""
    random = np.random.default_rng(steps)
    times = np.append(np.arange(0, steps, 2), 0)
    size = len(times)
    forcing = np.zeros((steps + 1, WIDTH, size))
    for unknown, time in enumerate(times):
        forcing[time : time + 3, :, unknown] = random.standard_normal(WIDTH)
    jacobians = 0.9 * np.eye(WIDTH) + 0.1 * random.standard_normal((steps, WIDTH, WIDTH))
    states = forcing.copy()
    for time, jacobian in enumerate(jacobians):
        states[time + 1] += jacobian @ states[time]
    variables = np.vstack([np.eye(size), states.reshape(-1, size)])
    readings = np.zeros((steps // 3, len(variables)))
    for index, row in enumerate(readings):
        row[size + WIDTH * max(3 * index - reach, 0) : size + WIDTH * 3 * index] = random.standard_normal()
        row[size - 1] = 1.0
    prior = prior_of(size)
    free = random.uniform(size=size) > 0.1
    hessian = (prior.precision + variables.T @ readings.T @ readings @ variables)[np.ix_(free, free)]
    dense = np.zeros((size, size))
    dense[np.ix_(free, free)] = np.linalg.inv(hessian)

    recursion = Recursion(jacobians, sparse.csr_array(forcing.reshape(-1, size)))
    queries = sparse.eye_array(len(variables), format="csr")
    information = Information(recursion, sparse.csr_array(readings), times, prior, [queries])
    posterior = MarkovPosterior(information, prior, ~free)
    assert_allclose(recursion.tangent(np.eye(size)), variables.T, atol=1e-12)
    assert_allclose(recursion.adjoint(readings), readings @ variables, atol=1e-10)
    assert_allclose(posterior.apply(np.eye(size)), dense, atol=1e-8)
    assert_allclose(posterior.variances(np.eye(size)), dense.diagonal(), atol=1e-8)
    assert posterior.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1])
    assert_allclose(posterior.prior_entries(), dense[prior.rows, prior.columns], atol=1e-8)
    assert_allclose(posterior.local_variances(queries), np.diag(variables @ dense @ variables.T), atol=1e-7)
    assert_allclose(posterior.draw(random, 4000).var(axis=0), dense.diagonal(), rtol=0.12)


def test_the_prior_is_a_covariance_with_hyperparameters():
    prior = prior_of(12).having(rate=0.5)
    precision = prior.precision.toarray()
    identity = np.eye(12)
    assert hyperparameters_of(prior) == {"rate": 0.5, "sigma": 2.0}
    assert_allclose(prior.apply(prior.solve(identity)), identity, atol=1e-12)
    assert_allclose(prior.colour(identity).T @ prior.colour(identity), np.linalg.inv(precision), atol=1e-12)
    assert_allclose(prior.shifted(np.ones(12))(identity), np.linalg.inv(precision + identity), atol=1e-12)
    x = np.random.default_rng(0).standard_normal(12)

    def energy(rate):
        return -stats.multivariate_normal.logpdf(x, cov=prior.having(rate=rate).apply(identity))

    slope = (energy(0.5 * np.exp(1e-5)) - energy(0.5 * np.exp(-1e-5))) / 2e-5
    assert prior.slopes(x[prior.rows] * x[prior.columns])["rate"] == pytest.approx(slope, rel=1e-6)


def scipys(counts, means, shapes):
    return -stats.nbinom.logpmf(counts, shapes, shapes / (shapes + means)).sum()


def test_the_misfit_of_counts_is_scipys_negative_binomial():
    counts = np.array([0.0, 3, 700])
    days = np.array([1, 3, 7])
    constants = []
    for dispersion, means in [(0.2, [2.0, 5, 500]), (0.2, [0.1, 1, 900]), (0.01, [2.0, 5, 500])]:
        misfit = CountMisfit(counts, dispersion, days)
        ours = misfit.at(np.array(means)).value + misfit.saturated()
        constants.append(ours - scipys(counts, means, days / dispersion))
    assert_allclose(constants, constants[0])


def test_the_derivatives_of_the_misfit_of_counts():
    misfit = CountMisfit(np.array([0.0, 3, 700]), 0.2, np.array([1, 3, 7]))
    means = np.array([2.0, 5, 500])
    here, above, below = (misfit.at(means * np.exp(step)) for step in (0, 1e-5, -1e-5))
    assert here.sources @ means == pytest.approx((above.value - below.value) / 2e-5)
    assert_allclose(here.curvature * means, (above.sources - below.sources) / 2e-5, rtol=1e-6)
    assert_allclose(here.log_curvature, means * (here.curvature * means + here.sources))


def test_the_likeliest_dispersion_is_scipys():
    means = np.linspace(3, 300, 400)
    counts = draw_counts(means, 0.3, np.random.default_rng(0))
    theirs = optimize.minimize_scalar(lambda own: scipys(counts, means, 1 / own), bounds=(0.01, 3)).x
    assert CountMisfit(counts, 1.0).likeliest(means).dispersion == pytest.approx(theirs, rel=1e-3)
    assert theirs == pytest.approx(0.3, rel=0.15)
