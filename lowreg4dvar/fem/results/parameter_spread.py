"""What the uncertainty of estimated parameters adds to the posterior."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ...assim.profile import ProfileAt
from ...optim.space import Array
from ..evolution.propagator import Propagator, interpolation
from ..evolution.response import Response, StateResponse
from ..evolution.sampling import Sampling, Schedule
from ..model import ParabolicModel


class ParameterSpread:
    """Independent modes, in each of which the parameters move, and the best initial state follows them.

    Any quantity's variance is that at fixed parameters, plus its squared changes in these modes.

    Args:
        names: of the model's parameters. The sensors' offsets come after them.

    Attributes:
        controls: a block of u's change in each mode.
    """

    def __init__(self, point: ProfileAt, names: list[str]) -> None:
        root = np.linalg.cholesky(point.covariance).T
        self._control, self._names = point.inner.x, names
        self.controls = root @ point.unconstrained.responses
        values = root * point.unknowns.slopes(point.standard)
        self._parameters, self._offsets = np.split(values, [len(names)], axis=1)

    def field_variance(self, model: ParabolicModel, propagator: Propagator, position: float) -> Array:
        changes = StateResponse(model._discrete, propagator, position).tangent(self.controls)
        if self._names:
            weights = np.trim_zeros(interpolation(np.array([position]), model.times.steps).toarray()[0], "b")
            for weight, block in zip(weights, islice(self._levels(model), len(weights)), strict=True):
                if weight:
                    changes += weight * self._parameters @ block
        return np.sum(changes**2, axis=0)

    def variances(
        self,
        model: ParabolicModel,
        propagator: Propagator,
        schedule: Schedule,
        offsets: sparse.csr_array | None,
    ) -> Array:
        """Of the state's values, and with the matrix of ``offsets``, of what sensors read of them."""
        sampling = Sampling.of(schedule, propagator.coefficients)
        changes = Response(model._discrete.control, propagator, sampling).tangent(self.controls)
        if self._names:
            changes += self._parameters @ Sampling.of(schedule, None).read(self._levels(model))
        if offsets is not None:
            changes += (offsets @ self._offsets.T).T
        return np.sum(changes**2, axis=0)

    def _levels(self, model: ParabolicModel) -> Iterator[Array]:
        return model._sensitivity.levels(model._discrete.control.embed(self._control), self._names)
