"""Small models for the filters, and their exact answers from none of the product's code."""

from mpi4py import MPI

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator

from lowreg4dvar.assim import numpy_system
from lowreg4dvar.optim import Space

COMM = MPI.COMM_WORLD


def conditioned(step, observe, values, sigma, mean, covariance, model_error):
    """All states of a linear model as one Gaussian, given all values: means, covariances, and χ²."""
    levels = len(values)
    size = len(mean)
    run = np.linalg.inv(np.eye(levels * size) - np.kron(np.eye(levels, k=-1), step))
    prior = run @ block_diag(covariance, *[model_error] * (levels - 1)) @ run.T
    kept = ~np.isnan(values).ravel()
    forecast = run[:, :size] @ mean
    read = np.kron(np.eye(levels), observe)[kept]
    weights = np.linalg.inv(read @ prior @ read.T + np.diag((sigma + 0 * values).ravel()[kept] ** 2))
    innovation = values.ravel()[kept] - read @ forecast
    gain = prior @ read.T @ weights
    posterior = (prior - gain @ read @ prior).reshape(levels, size, levels, size)
    means = (forecast + gain @ innovation).reshape(levels, size)
    return means, np.einsum("kikj->kij", posterior), innovation @ weights @ innovation / kept.sum()


class Linear:
    """Five unknowns, parted among the ranks, and three sensors with gaps."""

    def __init__(self, levels=7):
        random = np.random.default_rng(3)
        self.step = 0.45 * random.normal(size=(5, 5))
        self.observe = random.normal(size=(3, 5))
        self.covariance, self.model_error = (size * np.cov(random.normal(size=(5, 9))) for size in (1, 0.1))
        self.mean = random.normal(size=5)
        self.sigma = np.array([0.3, 0.5, 0.8])
        self.values = random.normal(size=(7, 3))[:levels]
        self.values[2:3] = np.nan
        self.values[4:5, 1] = np.nan
        self.own = np.array_split(np.arange(5), COMM.size)[COMM.rank]

    def system(self, **options):
        def forward(columns):
            return self.step[self.own] @ whole(columns.T).T

        def backward(columns):
            return self.step.T[self.own] @ whole(columns.T).T

        step = LinearOperator((len(self.own),) * 2, forward, backward, forward, float, backward)
        options = {"covariance": self.covariance, "model_error": self.model_error} | options
        own = {"mean": self.mean[self.own], "observe": self.observe[:, self.own], "space": Space(comm=COMM)}
        return numpy_system(step, self.values, self.sigma, **own, **options)

    def exact(self, **changes):
        names = "step", "observe", "values", "sigma", "mean", "covariance", "model_error"
        return conditioned(**{name: getattr(self, name) for name in names} | changes)


def whole(vectors):
    return np.concatenate(COMM.allgather(vectors), axis=-1)


def lorenz63(state, level=None, steps=25):
    """So many Runge-Kutta steps of 0.01."""

    def rate(x, y, z):
        return 10 * (y - x), 28 * x - y - x * z, x * y - 8 / 3 * z

    x, y, z = state.tolist()
    for _ in range(steps):
        a = rate(x, y, z)
        b = rate(x + 0.005 * a[0], y + 0.005 * a[1], z + 0.005 * a[2])
        c = rate(x + 0.005 * b[0], y + 0.005 * b[1], z + 0.005 * b[2])
        d = rate(x + 0.01 * c[0], y + 0.01 * c[1], z + 0.01 * c[2])
        x += (a[0] + 2 * b[0] + 2 * c[0] + d[0]) / 600
        y += (a[1] + 2 * b[1] + 2 * c[1] + d[1]) / 600
        z += (a[2] + 2 * b[2] + 2 * c[2] + d[2]) / 600
    return np.array([x, y, z])


def twin(step, start, steps, variance, seed=0, model=None, **options):
    """A true run from near ``start``, and a system that reads all of it after every step."""
    random = np.random.default_rng(seed)
    truth = [start + np.sqrt(variance) * random.normal(size=len(start))]
    for level in range(steps):
        truth.append(step(truth[-1], level))
    values = truth + np.sqrt(variance) * random.normal(size=np.shape(truth))
    values[0] = np.nan
    background = {"mean": start, "covariance": variance * np.eye(len(start))}
    return np.array(truth), numpy_system(model or step, values, np.sqrt(variance), **background, **options)


def rmse(estimate, truth, skip=0):
    """The mean over time of the root mean square over the entries."""
    return np.sqrt(np.mean((estimate.means - truth)[skip:] ** 2, axis=1)).mean()
