"""Any linear problem on ``DenseProblem``'s mesh, solved densely in observation space by none of our code."""

import numpy as np
from numpy.testing import assert_allclose

GAMMA = 1 - 0.5**0.5


def cell_sum(dense, local):
    """Assemble ``local(centre, mass, slopes)``, which gives a triangle's 3 by 3 matrix."""
    n = dense.n
    total = np.zeros_like(dense.mass)
    for corner in np.ndindex(n, n):
        for second in ((1, 0), (0, 1)):
            cell = (np.array(corner) + np.array([(0, 0), second, (1, 1)])) / n
            slopes = np.linalg.inv(np.column_stack([np.ones(3), cell]))[1:]
            hats = dense.hats(cell)
            total += hats.T @ local(cell.mean(axis=0), (1 + np.eye(3)) / (24 * n * n), slopes) @ hats
    return total


def affine_steps(dense, mass, load=lambda t: 0.0):
    """For each step the matrix and the vector that give the next state. ``mass`` is a function of time."""
    size = len(dense.nodes)
    stiffness = dense.k * dense.laplace

    def stage(start, time, length):
        rhs = mass(time) @ start
        rhs[:, -1] += length * load(time)
        return np.linalg.solve(mass(time) + length * stiffness, rhs)

    steps = []
    for time in dense.dt * np.arange(dense.steps):
        start = np.eye(size, size + 1)
        if dense.scheme == "sdirk2":
            first = stage(start, time + GAMMA * dense.dt, GAMMA * dense.dt)
            end = stage(start + (1 / GAMMA - 1) * (first - start), time + dense.dt, GAMMA * dense.dt)
        else:
            end = stage(start, time + dense.dt, dense.dt)
        steps.append((end[:, :-1], end[:, -1]))
    return steps


class LinearGaussian:
    """The states at all levels as one Gaussian, from the background and the covariance of a step's error."""

    def __init__(self, dense, steps, background, step_error=0.0, mean=0.0):
        self.dense = dense
        self.steps = steps
        self.means = [mean + np.zeros(len(background))]
        self.covariances = [background]
        for matrix, vector in steps:
            self.means.append(matrix @ self.means[-1] + vector)
            self.covariances.append(matrix @ self.covariances[-1] @ matrix.T + step_error)

    def prior(self, rows, times):
        """The mean and the covariance of the functionals ``rows[i]`` at ``times[i]``."""
        tents = np.maximum(
            0, 1 - abs(np.asarray(times)[:, None] / self.dense.dt - np.arange(len(self.means)))
        )
        later = np.zeros_like(rows)
        covariance = 0.0
        for level in reversed(range(len(self.means))):
            own = tents[:, [level]] * rows
            cross = own @ self.covariances[level] @ (own / 2 + later).T
            covariance += cross + cross.T
            later = (own + later) @ self.steps[level - 1][0]
        return np.sum(tents @ self.means * rows, axis=1), covariance

    def posterior(self, rows, times, values, noise, new_rows, new_times):
        """The least cost, and the mean and the standard deviation of further functionals."""
        mean, covariance = self.prior(np.vstack([rows, new_rows]), np.append(times, new_times))
        old = slice(len(rows))
        new = slice(len(rows), None)
        innovation = values - mean[old]
        inverse = np.linalg.inv(covariance[old, old] + noise)
        gain = covariance[new, old] @ inverse
        variances = (covariance[new, new] - gain @ covariance[old, new]).diagonal()
        return innovation @ inverse @ innovation / 2, mean[new] + gain @ innovation, np.sqrt(variances)

    def check(self, analysis, rows=None, noise=None):
        """Hold an analysis to it. ``rows`` are the readings' functionals, by default point values."""
        fit = analysis.fit[analysis.fit["used"]]
        rows = self.dense.hats(fit[["x", "y"]]) if rows is None else rows
        noise = np.diag(fit["sigma"] ** 2) if noise is None else noise
        points = np.array([[0.31, 0.42], [0.77, 0.6]])
        times = np.array([0, 0.5, 1]) * self.dense.dt * self.dense.steps
        probes = self.dense.hats(np.tile(points, (3, 1))), times.repeat(2)
        cost, mean, sd = self.posterior(rows, fit["time"], fit["value"].to_numpy(), noise, *probes)
        assert analysis.converged
        assert_allclose(analysis.cost, cost, rtol=1e-7)
        assert_allclose(analysis.simulate(points, times).ravel(), mean, atol=1e-6)
        assert_allclose(analysis.posterior.sd_at(points, times).ravel(), sd, rtol=0.02)
