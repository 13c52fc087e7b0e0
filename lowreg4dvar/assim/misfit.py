"""The observation errors and the loss: the first term of the cost.

Least squares is ``½ rᵀ R⁻¹ r`` for the residuals r and their covariance R. Huber's loss lets each reading
hold an *outlier* o besides its usual error, at a price that is linear in its size:

    min over o of   ½ (r − o)ᵀ R⁻¹ (r − o)  +  Σ threshold · |o|

For independent errors this is Huber's (1964) function of each residual. For correlated ones it blames a
stray reading alone, and not the readings beside it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..optim.space import Array
from .autoregression import Whitened, predecessors, whitening

#: A matrix on the readings. A diagonal one is the array of its entries.
type Weights = Any

_MOST_ROUNDS = 200  # of the search for the outliers, which usually ends within five
_NEGLIGIBLE = 1e-17  # a term of a series that is under the rounding of its first term

_ENTERING = 1 + 1e-12  # a reading on its threshold must not enter and leave the outliers by rounding


def weigh(matrix: Weights, readings: Array) -> Array:
    """Multiply a vector of readings, or each row of a batch, by a matrix on the readings."""
    return matrix * readings if isinstance(matrix, np.ndarray) else (matrix @ readings.T).T


@dataclass(frozen=True, eq=False)
class Misfit:
    """The readings, the covariance of their errors, and the loss. It is whole on every rank.

    Attributes:
        values: the readings.
        precision: ``w / σ²`` for each reading, and 0 for one that is not fitted.
        huber: beyond so many standard deviations, a residual's term grows only linearly.
        quadrature: w, the weight of each reading in the integral over time.
        sensors: the number of each reading's sensor; negative for a value that no sensor reads.
        times: the time of each reading.
        correlation_time: each sensor's errors are correlated by ``exp(−|Δt| / correlation_time)``.
        outlier_variance: that of a further, independent error of each reading.
    """

    values: Array
    precision: Array
    huber: float | None = None
    quadrature: Array | float = 1.0
    sensors: Array | None = None
    times: Array | None = None
    correlation_time: float | None = None
    outlier_variance: Array | float = 0.0

    @cached_property
    def used(self) -> Array:
        """For each reading, whether it is fitted."""
        return self.precision > 0

    @property
    def count(self) -> int:
        """The number of readings that are fitted."""
        return int(np.count_nonzero(self.used))

    @cached_property
    def variance(self) -> Array:
        """The variance of each reading's usual error, and 0 for one that is not fitted."""
        return np.divide(1, self.precision, out=np.zeros(len(self.precision)), where=self.used)

    @cached_property
    def whitening(self) -> Weights:
        """The matrix L with ``Lᵀ L = R⁻¹``, which gives the readings independent errors of variance 1."""
        if self.correlation_time is None:
            return np.sqrt(self.inverse)
        assert self.times is not None
        matrix = whitening(self._series, self.times, self.correlation_time)
        matrix = sparse.csr_array(matrix @ sparse.diags_array(np.sqrt(self.precision)))
        return self._with_outliers(matrix) if np.any(self.outlier_variance) else matrix

    @cached_property
    def inverse(self) -> Weights:
        """R⁻¹, which is zero for the readings that are not fitted."""
        if self.correlation_time is None:
            return self.precision / (1 + self.precision * self.outlier_variance)
        return sparse.csr_array(self.whitening.T @ self.whitening)

    def covariance(self, sources: Array) -> Array:
        """Multiply a vector or a batch by R, on the readings that are fitted."""
        if self.correlation_time is None:
            return self.used * (self.variance + self.outlier_variance) * sources
        return self.used * self._errors.apply(sources)

    def draw(self, noise: Array) -> Array:
        """Turn standard normal entries into errors of the fitted readings."""
        if self.correlation_time is None:
            return self.used * np.sqrt(self.variance + self.outlier_variance) * noise
        return self.used * self._errors.colour(noise)

    def log_sd(self) -> float:
        """Return ``½ log det R``, over the readings that are fitted."""
        pivots = self.whitening if self.correlation_time is None else self.whitening.diagonal()
        return -float(np.log(pivots[self.used]).sum())

    def scaled(self, factor: float) -> Self:
        """Return the misfit with errors that are this many times as large."""
        if factor == 1:
            return self
        return replace(
            self, precision=self.precision / factor**2, outlier_variance=self.outlier_variance * factor**2
        )

    def select(self, rows: Array) -> Self:
        """Return the misfit of these readings alone."""
        names = ("values", "precision", "quadrature", "sensors", "times", "outlier_variance")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: each[rows] for name, each in columns.items() if np.ndim(each)})

    def followed_by(self, sensors: Array, times: Array, precision: Array) -> Self:
        """Return the least-squares misfit with further readings, whose values are zero."""
        assert self.sensors is not None and self.times is not None
        zeros = np.zeros(len(times))
        return replace(
            self,
            values=np.append(self.values, zeros),
            precision=np.append(self.precision, precision),
            huber=None,
            quadrature=1.0,
            sensors=np.append(self.sensors, sensors),
            times=np.append(self.times, times),
            outlier_variance=np.append(self.outlier_variance + np.zeros(len(self.values)), zeros),
        )

    def at(self, predicted: Array) -> "MisfitAt":
        """Evaluate the misfit of these predictions."""
        return MisfitAt(self, predicted - self.values)

    @cached_property
    def _series(self) -> Array:
        assert self.sensors is not None
        return np.where(self.used, self.sensors, -1)

    @cached_property
    def _errors(self) -> Whitened:
        return Whitened(self.whitening + sparse.diags_array(1.0 * ~self.used))

    def _with_outliers(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Whiten again what the outliers add to the whitened errors.

        They give those a tridiagonal covariance, whose Cholesky factor is bidiagonal. It couples readings
        only within a run of outliers, so its inverse is sparse too.
        """
        assert self.times is not None
        added = matrix @ sparse.diags_array(self.outlier_variance * np.ones(len(self.values))) @ matrix.T
        later, earlier = predecessors(self._series, self.times)
        coupled = np.asarray(self.outlier_variance * self.used)[earlier] > 0
        later = later[coupled]
        earlier = earlier[coupled]
        pivots = 1 + added.diagonal()
        ratios = np.zeros(len(later))
        for index, coupling in enumerate(added[later, earlier] if len(later) else ()):
            ratios[index] = coupling / pivots[earlier[index]]
            pivots[later[index]] -= ratios[index] * coupling
        lower = sparse.csr_array((-ratios, (later, earlier)), shape=matrix.shape)
        term = inverse = sparse.eye_array(len(pivots), format="csr")
        while term.nnz:
            term = lower @ term
            term.data[np.abs(term.data) < _NEGLIGIBLE] = 0
            term.eliminate_zeros()
            inverse = inverse + term
        return sparse.csr_array(sparse.diags_array(pivots**-0.5) @ inverse @ matrix)


class MisfitAt:
    """The misfit at one vector of residuals, which are the predictions less the readings.

    Attributes:
        value: the misfit.
        sources: its derivative in the predictions, which drives the adjoint.
        outliers: the part of each residual that Huber's loss sets aside; zero under least squares.
        errors: the residuals less their outliers.
    """

    def __init__(self, misfit: Misfit, residual: Array) -> None:
        self._misfit = misfit
        with np.errstate(over="ignore", invalid="ignore"):
            self.errors = residual if misfit.huber is None else self._usual_errors(residual)
            self.outliers = residual - self.errors
            self.sources = weigh(misfit.inverse, self.errors)
            self.value = float(self.sources @ (self.errors / 2 + self.outliers))

    @property
    def weights(self) -> Array:
        """The share of each reading's precision that Huber's loss leaves it."""
        return 1 / (1 + self._diagonal * self._outlier_variance)

    @cached_property
    def reweighted(self) -> Misfit:
        """The least-squares misfit with the same derivative here, as outliers have larger errors in it."""
        if self._misfit.huber is None:
            return self._misfit
        return replace(self._misfit, huber=None, outlier_variance=self._outlier_variance)

    @cached_property
    def curvature(self) -> Weights:
        """The misfit's second derivative, in which an outlier counts for nothing."""
        if not self.outliers.any():
            return self._misfit.inverse
        return replace(self._misfit, precision=self._misfit.precision * (self.outliers == 0)).inverse

    @cached_property
    def _diagonal(self) -> Array:
        inverse = self._misfit.inverse
        return inverse if isinstance(inverse, np.ndarray) else inverse.diagonal()

    @cached_property
    def _thresholds(self) -> Array:
        """The largest source of each reading: ``huber`` standard deviations, given the readings beside it."""
        return (self._misfit.huber or 0.0) * np.sqrt(self._diagonal * self._misfit.quadrature)

    @cached_property
    def _outlier_variance(self) -> Array:
        sizes = np.abs(self.outliers)
        return np.divide(sizes, self._thresholds, out=np.zeros(len(sizes)), where=sizes > 0)

    def _usual_errors(self, residual: Array) -> Array:
        """Find the outliers by an active-set method, which ends because R⁻¹ is an M-matrix."""
        inverse = self._misfit.inverse
        thresholds = self._thresholds
        if isinstance(inverse, np.ndarray):
            limits = np.divide(thresholds, inverse, out=np.full(len(inverse), np.inf), where=inverse > 0)
            return np.clip(residual, -limits, limits)
        errors = residual
        signs = np.zeros(len(residual))
        for _ in range(_MOST_ROUNDS):
            sources = inverse @ errors
            entering = np.sign(sources) * (np.abs(sources) > thresholds * _ENTERING)
            following = np.where(signs == 0, entering, signs * (signs * (residual - errors) > 0))
            if np.array_equal(following, signs) or not np.isfinite(following).all():
                break
            signs = following
            outliers = np.flatnonzero(signs)
            errors = residual * (signs == 0)
            if outliers.size:
                rows = inverse[outliers]
                wanted = (signs * thresholds)[outliers] - rows @ errors
                errors[outliers] = spsolve(sparse.csc_array(rows[:, outliers]), wanted)
        return errors
