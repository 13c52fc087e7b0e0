"""Iterated filtering: the maximum likelihood estimate of constant parameters, without derivatives.

The parameters are entries of the state that the model leaves alone. An ensemble filter runs through the
readings again and again. Each pass starts with parameters drawn about the last estimate, with a smaller
spread than the pass before, so that the first guess is forgotten (Ionides, Bretó and King 2006). This is the
form in which Li et al. (2020) use it, with an ensemble Kalman filter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads scipy.stats, a slow import, only when it is used

from ...inputs.errors import InputError
from ...optim import Box
from ...optim.space import Array
from .ensemble import ensemble_filter, require_bounds
from .estimate import Estimate
from .layout import as_numbers, require_count
from .system import System


@dataclass(frozen=True, eq=False)
class IteratedEstimate:
    """The result of ``iterated_filter``.

    Attributes:
        history: the parameters' estimate after each pass, with a row for each pass.
        last: the last pass of the filter. Its spread is that of the search, and is no posterior.
    """

    history: Array
    last: Estimate

    @property
    def parameters(self) -> Array:
        """The estimate of the last pass."""
        return self.history[-1]


def iterated_filter(
    system: System,
    draw: Callable[[np.random.Generator], Array],
    parameters: Sequence[int],
    *,
    passes: int = 10,
    cooling: float = 0.9,
    bounds: Box | None = None,
    seed: int = 0,
    **options: Any,
) -> IteratedEstimate:
    """Estimate constant parameters by repeated passes of the ensemble filter, on one rank.

    The model may be stochastic. A pass's estimate is the mean of its analyses over the levels with readings.
    The number of passes is fixed, so look at ``history`` to see whether the estimate has settled, and at
    other seeds for its Monte Carlo error.

    Args:
        system: the model, its readings and its errors. Its state includes the parameters, which its step
            keeps.
        draw: returns a first ensemble, with a row for each member. It is called for each pass. After the
            first pass, the parameters' columns are replaced by normal draws about the estimate.
        parameters: the indices of the state's entries that are parameters.
        cooling: each pass multiplies the standard deviation of those draws by this factor. It starts as
            that of the first ensemble.
        bounds: on the entries of the state, which the draws and the analyses keep to.
        seed: of the random draws.
        options: further arguments of ``ensemble_filter``, such as ``inflation``.
    """
    require_count("passes", passes, 1)
    require_count("seed", seed, 0)
    if not 0 < cooling <= 1:
        raise InputError(f"cooling must be above 0 and at most 1, such as 0.9, and not {cooling!r}.")
    if system._layout.parted:
        raise InputError("iterated_filter needs the whole state on one rank. Run it without mpirun.")
    size = system.mean.size
    columns = np.asarray(parameters)
    if not (columns.ndim == 1 and columns.dtype.kind == "i" and np.isin(columns, range(size)).all()):
        raise InputError(f"parameters must list one or more indices of the state, from 0 to {size - 1}.")
    require_bounds(system, bounds)
    box = bounds or Box()
    lower, upper = (np.broadcast_to(side, size)[columns] for side in (box.lower, box.upper))

    random = np.random.default_rng(seed)
    history: list[Array] = []
    for _ in range(passes):
        ensemble = as_numbers("the result of draw", draw(random)).copy()
        if ensemble.shape[1:] != (size,) or len(ensemble) < 2:
            raise InputError(f"draw gave the shape {ensemble.shape}. Return two or more rows of {size}.")
        if not history:
            sd = ensemble[:, columns].std(axis=0, ddof=1)
            if not (np.ptp(ensemble[:, columns], axis=0) > 0).all():
                raise InputError("a parameter is the same in all members of draw. Give it some spread.")
        else:
            sd = cooling * sd
            centre = history[-1]
            within = scipy.stats.truncnorm((lower - centre) / sd, (upper - centre) / sd, centre, sd)
            ensemble[:, columns] = within.rvs((len(ensemble), len(columns)), random_state=random)
        last = ensemble_filter(system, ensemble, bounds=bounds, seed=int(random.integers(2**31)), **options)
        history.append(last.means[list(system._observations)][:, columns].mean(axis=0))
    return IteratedEstimate(np.array(history), last)
