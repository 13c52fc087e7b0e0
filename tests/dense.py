"""The default discretisation on the unit square, with dense NumPy arrays and none of the product's code."""

from math import gamma

import numpy as np
from scipy.optimize import brentq, root


class DenseProblem:
    """``y′ − k Δy + size · atan(y) = 0`` with y = 0 on the boundary, on n × n squares cut from SW to NE."""

    def __init__(self, n, k, end, steps, size=0.0, scheme="backward-euler"):
        self.n = n
        self.k = k
        self.steps = steps
        self.dt = end / steps
        self.size = size
        self.scheme = scheme
        nodes = np.array([(i / n, j / n) for i in range(n + 1) for j in range(n + 1)])
        mass, stiffness = np.zeros((2, len(nodes), len(nodes)))
        for i in range(n):
            for j in range(n):
                sw = i * (n + 1) + j
                se = (i + 1) * (n + 1) + j
                for cell in ([sw, se, se + 1], [sw, sw + 1, se + 1]):
                    slopes = np.linalg.inv(np.column_stack([np.ones(3), nodes[cell]]))[1:]
                    mass[np.ix_(cell, cell)] += (1 + np.eye(3)) / (24 * n * n)
                    stiffness[np.ix_(cell, cell)] += slopes.T @ slopes / (2 * n * n)
        inner = np.all((nodes > 0) & (nodes < 1), axis=1)
        self.nodes = nodes[inner]
        self.weights = mass.sum(axis=1)[inner]
        self.mass = mass[np.ix_(inner, inner)]
        self.laplace = stiffness[np.ix_(inner, inner)]

    def hats(self, points):
        dx, dy = np.moveaxis((np.asarray(points)[:, None] - self.nodes) * self.n, -1, 0)
        return np.maximum(0, 1 - np.max([abs(dx), abs(dy), abs(dx - dy)], axis=0))

    def l2(self, sigma):
        return self.mass / sigma**2

    def matern(self, sigma, length):
        kappa = np.sqrt(8) / length
        operator = kappa**2 * self.mass + self.laplace
        return operator @ np.linalg.solve(self.mass, operator) / (sigma**2 * 4 * np.pi * kappa**2 / gamma(1))

    def _rate(self, y):
        """``M y′ = −rate(y)``, and its Jacobian."""
        stiffness = self.k * self.laplace
        slope = np.diag(self.size * self.weights / (1 + y**2))
        return stiffness @ y + self.size * self.weights * np.arctan(y), stiffness + slope

    def _implicit(self, rhs, d_rhs, y, h):
        for _ in range(6 if self.size else 1):
            rate, jacobian = self._rate(y)
            y = y - np.linalg.solve(self.mass + h * jacobian, self.mass @ y + h * rate - rhs)
        return y, np.linalg.solve(self.mass + h * self._rate(y)[1], d_rhs)

    def _step(self, y, dy):
        mass = self.mass
        dt = self.dt
        if self.scheme == "backward-euler":
            return self._implicit(mass @ y, mass @ dy, y, dt)
        if self.scheme == "imex":
            system = mass + dt * self.k * self.laplace
            rate, jacobian = self._rate(y)
            return y - dt * np.linalg.solve(system, rate), dy - dt * np.linalg.solve(system, jacobian @ dy)
        g = 1 - np.sqrt(0.5)
        first, d_first = self._implicit(mass @ y, mass @ dy, y, g * dt)
        rate, jacobian = self._rate(first)
        rest = (1 - g) * dt
        return self._implicit(mass @ y - rest * rate, mass @ dy - rest * jacobian @ d_first, first, g * dt)

    def predict(self, u, points, times):
        """Readings at (points[i], times[i]), and their Jacobian."""
        levels = [(u, np.eye(len(u)))]
        for _ in range(self.steps):
            levels.append(self._step(*levels[-1]))
        tents = np.maximum(0, 1 - abs(np.asarray(times)[:, None] / self.dt - np.arange(self.steps + 1)))
        states, jacobians = map(np.array, zip(*levels, strict=True))
        hats = self.hats(points)
        return np.sum(tents @ states * hats, axis=1), np.einsum(
            "in,ia,nab->ib", tents, hats, jacobians, optimize=True
        )

    def solve(self, points, times, values, precision, prior, mean, beta=None, bound=None):
        """The minimiser, its cost and the multiplier."""

        def system(u, multiplier):
            predicted, jacobian = self.predict(u, points, times)
            gradient = jacobian.T @ (precision * (predicted - values)) + prior @ (u - mean)
            hessian = jacobian.T * precision @ jacobian + prior
            if multiplier:
                gradient += multiplier * beta * self.weights * abs(u) ** (beta - 2) * u
                hessian += np.diag(multiplier * beta * (beta - 1) * self.weights * abs(u) ** (beta - 2))
            return gradient, hessian

        u = mean.copy()

        def excess(multiplier):
            nonlocal u
            u = root(system, u, args=(multiplier,), jac=True, method="lm", tol=1e-5).x
            for _ in range(200):
                gradient, hessian = system(u, multiplier)
                step = np.linalg.solve(hessian, gradient)
                u = u - step
                if abs(step).max() < 1e-10 * abs(u).max():
                    return self.weights @ abs(u) ** beta - bound if beta else -1
            raise AssertionError("the dense solve did not converge")

        multiplier = 0.0
        if excess(0.0) > 0:
            high = next(10.0**power for power in range(12) if excess(10.0**power) < 0)
            multiplier = brentq(excess, 0, high, rtol=1e-9)
            excess(multiplier)
        residual = self.predict(u, points, times)[0] - values
        return u, (precision @ residual**2 + (u - mean) @ prior @ (u - mean)) / 2, multiplier
