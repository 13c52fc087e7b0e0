"""The prior's settings and the noise's scale, chosen by the marginal likelihood in Laplace's form."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cholesky, lapack

from lowreg4dvar.optim import BFGS, Box, Evaluation, Result, minimise
from lowreg4dvar.optim.space import Array

from .cost import Cost, Point, decoupled

_ROUNDS = 40
_SETTLED = 0.03  # the change in each logarithm under which the choice stands
_REACH = 1.5  # the most that one linearisation may change a logarithm by


def most_likely(cost: Cost, start: Array, *, rescale: bool) -> tuple[Result, bool]:
    """Fit, and choose anew under the fit's linearisation, until the choice stands.

    It returns the last fit, and whether it stood. With ``rescale`` the noise's scale is chosen too.
    """
    names = list(cost.prior.doubts)
    before, share = np.zeros(len(names) + 1), 1.0
    most = np.log([cost.prior.most.get(name, np.inf) for name in names])
    for _ in range(_ROUNDS):
        result = cost.solve(start)
        point, start = result.evaluation, result.x
        assert isinstance(point, Point)
        logs = np.log([cost.prior.settings[name] for name in names])
        chosen = minimise(
            partial(Evidence, point),
            logs,
            BFGS(0.01, max_iterations=30),
            feasible=Box(logs - _REACH, np.minimum(logs + _REACH, most)),
        )
        noise = cost.noise
        if rescale:
            assert isinstance(chosen.evaluation, Evidence)
            noise = noise.rescaled(*chosen.evaluation.fitted())
        change = np.append(chosen.x - logs, np.log(noise.scale / cost.noise.scale))
        share *= 0.5 if change @ before < -0.5 * before @ before else 1.0  # it swings
        if share * np.abs(change).max() < _SETTLED:
            return result, True
        settings = dict(zip(names, np.exp(logs + share * change[:-1]), strict=True))
        cost = replace(cost, noise=noise, prior=replace(cost.prior, settings=cost.prior.settings | settings))
        before = change
    return result, False


def surprise(result: Result) -> float:
    """Minus the log marginal likelihood of a fit's settings, to compare fits of the same reports."""
    point = result.evaluation
    assert isinstance(point, Point)
    logs = np.log([point.cost.prior.settings[name] for name in point.cost.prior.doubts])
    return point.misfit + point.cost.noise.offset + Evidence(point, logs).value


class Evidence(Evaluation):
    """Minus the log marginal likelihood of the settings' logarithms, with a fit's quadratic misfit."""

    def __init__(self, point: Point, logs: Array) -> None:
        old, held = point.cost.prior, point.cost.held
        self._point = point
        self._prior = prior = replace(
            old, settings=old.settings | dict(zip(old.doubts, np.exp(logs), strict=True))
        )
        usual, self._doubts = np.array(list(old.doubts.values())).T
        self._surprise = (logs - np.log(usual)) / self._doubts
        self._covariance, volume = _inverted(decoupled(point.information + prior.precision, held))
        self._covariance[held, held] = 0.0
        departure = point.x - prior.mean
        slope = point.derivative * ~point.active + (prior.precision - old.precision) @ departure
        self._step = -self._covariance @ slope
        self._departure = departure + self._step
        self._before = np.zeros_like(prior.precision)
        for block in prior.blocks:
            self._before[block, block], own = _inverted(prior.precision[block, block])
            volume -= own
        fit = departure @ prior.precision @ departure + slope @ self._step
        self.value = float(fit + volume + self._surprise @ self._surprise) / 2

    @cached_property
    def derivative(self) -> Array:
        prior, derivative = self._prior, self._surprise / self._doubts
        for term in prior.terms:
            own, departure = (term.where, term.where), self._departure[term.where]
            spread = np.vdot(self._covariance[own] - self._before[own], term.matrix)
            slope = term.factor(prior.settings) * (departure @ term.matrix @ departure + spread) / 2
            derivative = derivative + slope * np.array([term.powers.get(name, 0) for name in prior.doubts])
        return derivative

    def fitted(self) -> tuple[Array, Array]:
        """The logarithms of the expected reports under these settings, and each report's leverage."""
        point = self._point
        leverages = np.sum(point.whitened @ self._covariance * point.whitened, axis=1)
        return point.logs + point.jacobian @ self._step, leverages


def _inverted(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    root = cholesky(matrix, check_finite=False)
    upper, _ = lapack.dpotri(root)
    return upper + upper.T - np.diag(upper.diagonal()), 2 * float(np.log(root.diagonal()).sum())
