"""The whole problem, with every block, as one dense vector of unknowns. It uses none of the product's code.

The equation is ``y′ − k Δy + v·∇y + size · atan(y) = 0`` on ``DenseProblem``'s mesh, by backward Euler.
"""

from dataclasses import dataclass, field

import numpy as np
from dense import DenseProblem
from scipy.linalg import block_diag


def transport(dense, velocity):
    """The Galerkin matrix of ``v·∇y``."""
    n = dense.n
    matrix = np.zeros_like(dense.mass)
    for corner in np.ndindex(n, n):
        for second in ((1, 0), (0, 1)):
            cell = (np.array(corner) + np.array([(0, 0), second, (1, 1)])) / n
            slopes = np.linalg.inv(np.column_stack([np.ones(3), cell]))[1:]
            hats = dense.hats(cell)
            matrix += np.outer(hats.sum(axis=0), velocity @ slopes @ hats) / (6 * n * n)
    return matrix


def markov(times, correlation_time):
    return np.exp(-abs(times[:, None] - times) / correlation_time)


@dataclass
class Stacked:
    """The unknowns are u, each step's error, the offsets, the sensors' errors at the readings, and log k.

    ``lengths`` may go on beyond the last reading. A prior that is None is left out.
    """

    dense: DenseProblem
    lengths: np.ndarray
    points: np.ndarray
    sensors: np.ndarray
    times: np.ndarray
    values: np.ndarray
    sigma: float
    background: np.ndarray
    error_shape: np.ndarray | None = None
    rate: float = 0.0
    persistence: float | None = None
    offsets: float | None = None
    drift: tuple[float, float] | None = None
    factor: float | None = None
    correlation_time: float | None = None
    huber: float | None = None
    velocity: tuple[float, float] = (0.0, 0.0)
    beta: float = 3.0
    bound: float = np.inf
    lower: float = -np.inf
    means: dict = field(default_factory=dict)

    def __post_init__(self):
        same = self.sensors[:, None] == self.sensors
        self.clock = np.append(0, np.cumsum(self.lengths))
        self.advection = transport(self.dense, np.array(self.velocity))
        priors = {"u": self.background}
        if self.error_shape is not None:
            priors["errors"] = np.kron(self.step_covariance(), self.error_shape)
        if self.offsets:
            priors["offsets"] = self.offsets**2 * np.eye(len(self.points))
        if self.drift:
            priors["drift"] = self.drift[0] ** 2 * same * markov(self.times, self.drift[1])
        if self.factor:
            priors["k"] = np.eye(1)
        ends = np.cumsum([len(each) for each in priors.values()])
        self.slices = {
            name: slice(end - len(priors[name]), end) for name, end in zip(priors, ends, strict=True)
        }
        self.prior = block_diag(*priors.values())
        self.precision = block_diag(*map(np.linalg.inv, priors.values()))
        self.mean = self.join(**self.means)
        correlation = same * markov(self.times, self.correlation_time or 1e-30)
        self.noise = self.sigma**2 * (correlation if self.correlation_time else np.eye(len(same)))

    def step_covariance(self):
        if self.persistence is None:
            return self.rate**2 * np.diag(self.lengths)
        scales = self.rate * np.sqrt(self.lengths * np.tanh(self.lengths / (2 * self.persistence)))
        return np.outer(scales, scales) * markov(self.clock[1:] - self.lengths / 2, self.persistence)

    def join(self, **parts):
        whole = np.zeros(len(self.prior))
        for name, part in parts.items():
            whole[self.slices[name]] = np.ravel(part)
        return whole

    def diffusivity(self, m):
        return self.dense.k * (self.factor ** m[-1] if self.factor else 1.0)

    def step(self, y, k, length):
        """The next state, and the inverse of its equation's Jacobian."""
        dense = self.dense
        linear = dense.mass + length * (k * dense.laplace + self.advection)
        gain = length * dense.size * dense.weights
        new = y
        for _ in range(8 if dense.size else 1):
            inverse = np.linalg.inv(linear + np.diag(gain / (1 + new**2)))
            new = new - inverse @ (linear @ new + gain * np.arctan(new) - dense.mass @ y)
        return new, inverse

    def run(self, m):
        """The state at each level, and its Jacobian."""
        dense = self.dense
        size = len(dense.nodes)
        k = self.diffusivity(m)
        states = [m[:size]]
        jacobians = [np.eye(size, len(m))]
        for step, length in enumerate(self.lengths):
            state, inverse = self.step(states[-1], k, length)
            jacobian = inverse @ dense.mass @ jacobians[-1]
            if self.factor:
                jacobian[:, -1] -= length * k * np.log(self.factor) * inverse @ dense.laplace @ state
            if "errors" in self.slices:
                state = state + m[size * (step + 1) : size * (step + 2)]
                jacobian += np.eye(size, len(m), size * (step + 1))
            states.append(state)
            jacobians.append(jacobian)
        return np.array(states), np.array(jacobians)

    def read(self, m, points, times):
        """The state at ``(points[i], times[i])``, and its Jacobian."""
        states, jacobians = self.run(m)
        tents = np.array([np.interp(times, self.clock, unit) for unit in np.eye(len(self.clock))]).T
        hats = self.dense.hats(points)
        return np.sum(tents @ states * hats, axis=1), np.einsum(
            "in,ia,nab->ib", tents, hats, jacobians, optimize=True
        )

    def predict(self, m):
        predicted, jacobian = self.read(m, self.points[self.sensors], self.times)
        direct = np.zeros_like(jacobian)
        if self.offsets:
            direct[:, self.slices["offsets"]] = np.eye(len(self.points))[self.sensors]
        if self.drift:
            direct[:, self.slices["drift"]] = np.eye(len(self.times))
        return predicted + direct @ m, jacobian + direct

    def outliers(self, residual):
        """Huber's outliers, by coordinate descent, and the price of each one's size."""
        weights = np.linalg.inv(self.noise)
        outliers = np.zeros(len(residual))
        prices = (self.huber or 0.0) * np.sqrt(weights.diagonal())
        for _ in range(150 if self.huber else 0):
            for index, row in enumerate(weights):
                pull = row @ (residual - outliers) + row[index] * outliers[index]
                outliers[index] = np.sign(pull) * max(abs(pull) - prices[index], 0) / row[index]
        return outliers, prices

    def cost(self, m):
        residual = self.predict(m)[0] - self.values
        outliers, prices = self.outliers(residual)
        usual = residual - outliers
        departure = m - self.mean
        squares = usual @ np.linalg.solve(self.noise, usual) + departure @ self.precision @ departure
        return squares / 2 + prices @ abs(outliers)

    def solve(self, m, multiplier=0.0):
        """Go from a guess to the minimiser and the multiplier, by Newton's method on the KKT system."""
        u = self.slices["u"]
        weights = self.dense.weights
        m = m.copy()
        for _ in range(100):
            predicted, jacobian = self.predict(m)
            outliers, _ = self.outliers(predicted - self.values)
            gradient = jacobian.T @ np.linalg.solve(self.noise, predicted - self.values - outliers)
            gradient += self.precision @ (m - self.mean)
            kept = outliers == 0
            hessian = (
                jacobian[kept].T @ np.linalg.solve(self.noise[kept][:, kept], jacobian[kept]) + self.precision
            )
            normal = self.join(u=self.beta * weights * abs(m[u]) ** (self.beta - 2) * m[u])
            hessian[u, u] += np.diag(
                multiplier * self.beta * (self.beta - 1) * weights * abs(m[u]) ** (self.beta - 2)
            )
            held = np.flatnonzero(
                m[u] - (gradient + multiplier * normal)[u] / hessian.diagonal()[u] < self.lower
            )
            excess = weights @ abs(m[u]) ** self.beta - self.bound
            active = bool(multiplier + excess > 0)
            rows = np.vstack([np.eye(len(m))[held], [normal] * active or np.empty((0, len(m)))])
            system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            solved = np.linalg.solve(
                system, np.concatenate([-gradient, self.lower - m[held], [-excess] * active])
            )
            m += solved[: len(m)]
            multiplier = solved[-1] if active else 0.0
            if abs(solved[: len(m)]).max() < 1e-9:
                return m, multiplier
        raise AssertionError("the dense solve did not converge")

    def posterior(self, m, more=0.0):
        """The covariance of all unknowns about m, with Huber's weights and any further information."""
        predicted, jacobian = self.predict(m)
        outliers, prices = self.outliers(predicted - self.values)
        noise = self.noise + np.diag(abs(outliers) / prices) if self.huber else self.noise
        return np.linalg.inv(self.precision + jacobian.T @ np.linalg.solve(noise, jacobian) + more)

    def sd(self, m, points, times):
        jacobian = self.read(m, points, times)[1]
        return np.sqrt(np.sum(jacobian @ self.posterior(m) * jacobian, axis=1))

    def deviance(self):
        """Twice the negative log marginal likelihood of a linear problem, less a constant."""
        predicted, jacobian = self.predict(self.mean)
        covariance = jacobian @ self.prior @ jacobian.T + self.noise
        innovation = self.values - predicted
        return innovation @ np.linalg.solve(covariance, innovation) + np.linalg.slogdet(covariance)[1]
