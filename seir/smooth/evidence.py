"""The prior's hyperparameters and the noise's scale, chosen by the marginal likelihood in Laplace's form.

With the model linearised about a fit, the marginal likelihood of other hyperparameters has a closed form. So
fitting and choosing alternate: each choice is made on the last fit's linearisation, and may move only so far.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lowreg4dvar.assim.markov.posterior import MarkovPosterior
from lowreg4dvar.optim import BFGS, Box, Evaluation, Result, Space, minimise
from lowreg4dvar.optim.space import Array

from .cost import Cost, Point

_ROUNDS = 40  # of fitting and choosing, after which the result says that the choice has not settled
_SETTLED = 0.03  # the change in each logarithm under which the choice stands
_TRUST_RADIUS = 1.5  # the most that one linearisation may change a logarithm by
_FREEDOM = 4  # of the hyperpriors, which are Student's t: an outbreak in a school is far from the usual one
_SHORT = 100  # days, beyond which the evidence's curvature grows with the length of the series


def most_likely(cost: Cost, start: Array, *, rescale: bool) -> tuple[Result, bool]:
    """Fit, and choose anew under the fit's linearisation, until the choice stands.

    It returns the last fit, and whether it stood. With ``rescale`` the noise's scale is chosen too.
    """
    names = list(cost.prior.hyperpriors)
    before = np.zeros(len(names) + 1)
    share = 1.0
    most = np.log([cost.prior.most.get(name, np.inf) for name in names])
    length = max(cost.forward.days / _SHORT, 1.0)
    for _ in range(_ROUNDS):
        result = cost.solve(start)
        point = result.evaluation
        assert isinstance(point, Point)
        logs = np.log([cost.prior.hyperparameters[name] for name in names])
        chosen = minimise(
            partial(NegativeLogEvidence, point),
            logs,
            BFGS(0.01 * np.sqrt(length), max_iterations=30),
            space=Space.weighted(length),
            feasible=Box(logs - _TRUST_RADIUS, np.minimum(logs + _TRUST_RADIUS, most)),
        )
        start = result.x
        noise = cost.noise
        if rescale:
            assert isinstance(chosen.evaluation, NegativeLogEvidence)
            noise = noise.rescaled(*chosen.evaluation.fitted())
        change = np.append(chosen.x - logs, np.log(noise.scale / cost.noise.scale))
        share *= 0.5 if change @ before < -0.5 * before @ before else 1.0  # it oscillates
        if share * np.abs(change).max() < _SETTLED:
            return result, True
        values = dict(zip(names, np.exp(logs + share * change[:-1]), strict=True))
        cost = replace(cost, noise=noise, prior=cost.prior.having(values))
        before = change
    return result, False


def log_evidence(result: Result) -> float:
    """Return the log marginal likelihood of a fit's hyperparameters, to compare fits of the same reports."""
    point = result.evaluation
    assert isinstance(point, Point)
    logs = np.log([point.cost.prior.hyperparameters[name] for name in point.cost.prior.hyperpriors])
    return -(point.misfit + point.cost.noise.offset + NegativeLogEvidence(point, logs).value)


class NegativeLogEvidence(Evaluation):
    """Minus the log marginal likelihood of the hyperparameters' logarithms, with a fit's quadratic misfit."""

    def __init__(self, point: Point, logs: Array) -> None:
        old = point.cost.prior
        self._point = point
        self._prior = old.covariance.having(**dict(zip(old.hyperpriors, np.exp(logs), strict=True)))
        medians, self._sd = np.array(list(old.hyperpriors.values())).T
        self._standardised = (logs - np.log(medians)) / self._sd
        hyperprior = (_FREEDOM + 1) * np.log1p(self._standardised**2 / _FREEDOM).sum()
        self._posterior = MarkovPosterior(point.information, self._prior, point.cost.fixed)
        departure = point.x - old.mean
        prior_derivative = self._prior.solve(departure)
        slope = point.derivative * ~point.active + prior_derivative - old.covariance.solve(departure)
        self._step = -self._posterior.apply(slope)
        self._departure = departure + self._step
        volume = self._posterior.log_determinant - self._prior.log_determinant()
        fit = departure @ prior_derivative + slope @ self._step
        self.value = float(fit + volume + hyperprior) / 2

    @cached_property
    def derivative(self) -> Array:
        prior = self._prior
        squares = self._departure[prior.rows] * self._departure[prior.columns]
        slopes = prior.slopes(squares + self._posterior.prior_entries())
        chosen = [slopes[name] for name in self._point.cost.prior.hyperpriors]
        standardised = self._standardised
        return (_FREEDOM + 1) * standardised / (_FREEDOM + standardised**2) / self._sd + chosen

    def fitted(self) -> tuple[Array, Array]:
        """The logarithms of the expected reports under these hyperparameters, and each report's leverage."""
        point = self._point
        return point.logs + point.tangent(self._step), self._posterior.local_variances(point.whitened)
