"""Delays, as the shares of the events that are reported after 0, 1, 2, … days.

A delay turns the events of each day into reports by a convolution, which is written here as a sparse matrix.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import gammainc, gammaincinv

from lowreg4dvar.inputs.errors import InputError, require_above
from lowreg4dvar.optim.space import Array

_LONGEST = 365  # days of delay


def spreading(shares: Array, reported: pd.DatetimeIndex, happened: pd.DatetimeIndex) -> sparse.csr_array:
    """Return the matrix from the events of some consecutive days to the reports of others."""
    rows, delays = np.indices((len(reported), len(shares))).reshape(2, -1)
    columns = rows + (reported[0] - happened[0]).days - delays
    kept = (columns >= 0) & (columns < len(happened)) & (shares[delays] > 0)
    return sparse.csr_array(
        (shares[delays][kept], (rows[kept], columns[kept])), (len(reported), len(happened))
    )


def delay_shares(delay: ArrayLike, sd: float | None = None) -> Array:
    """Return the shares by whole days of delay: as given, or of a gamma distribution of mean ``delay``.

    An event falls anywhere in its day, so each delay is shared between the two days next to it. That
    keeps the mean.
    """
    given = np.asarray(delay, dtype=float)
    if sd is not None and (given.ndim or given == 0):
        raise InputError("the delay's sd needs a mean delay above 0. Give one, or leave the sd out.")
    if given.ndim:
        if given.ndim > 1 or not ((given >= 0).all() and abs(given.sum() - 1) < 0.01):
            raise InputError("the delay's shares by day must be 0 or more, and add up to 1. Rescale them.")
        return given / given.sum()
    if given == 0:
        return np.ones(1)
    mean = float(given)
    require_above("the delay", mean)
    sd = mean / 2 if sd is None else sd
    require_above("the delay's sd", sd)
    shape = (mean / sd) ** 2
    scale = sd**2 / mean
    longest = scale * gammaincinv(shape, 0.999)
    if longest > _LONGEST:
        raise InputError(f"a delay of {mean:g} ± {sd:g} days reaches beyond a year. Give it in days.")
    times = np.maximum(np.arange(-1, longest + 3), 0)
    integral = times * gammainc(shape, times / scale) - mean * gammainc(shape + 1, times / scale)
    shares = np.maximum(np.diff(integral, 2), 0)
    return shares / shares.sum()
