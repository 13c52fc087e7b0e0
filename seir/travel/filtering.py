"""A network's shared parameters by an iterated ensemble filter, the method of Li et al. (2020).

The variational fit takes the model as exact between the start and the last report. Here every member is a
stochastic run, and each day's reports correct all regions' compartments. A member's state holds those
compartments, the reports that are still on their way, and the free parameters.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import qmc

from lowreg4dvar.assim import DiagonalCovariance, iterated_filter, numpy_system
from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim import Box
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from .network import Initial, Network
from .reporting import Lag, aligned, delays, refuse
from .stages import NetworkStepper, whole


@dataclass(frozen=True)
class FilteredFit:
    """The result of ``fit_by_filter``.

    Attributes:
        history: the free parameters' estimate after each pass.
        fitted: the last pass's mean reports by date and region, as forecast a day ahead.
        warnings: reasons to doubt the last pass, such as reports far from its forecasts.
    """

    history: pd.DataFrame
    fitted: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def parameters(self) -> pd.Series:
        """The estimate of the last pass, by name."""
        return self.history.iloc[-1].rename("estimate")


class _Members:
    """Draws and steps an ensemble. A member is a row for each region, flattened, and then its parameters.

    A region's row holds its compartments, and then the reports that are due in 0, 1, 2… days.
    """

    def __init__(self, stepper: NetworkStepper, shares: Array, random: np.random.Generator) -> None:
        network = stepper.network
        self.stepper = stepper
        self.shares = shares
        self.random = random
        self.free = {name: each for name, each in network.parameters.items() if each.free}
        self.shape = len(network.regions), stepper.size + len(shares)
        self.split = self.shape[0] * self.shape[1]
        self.reported = np.arange(stepper.size, self.split, self.shape[1])
        self.bounds = Box(
            np.append(np.zeros(self.split), [each.lower for each in self.free.values()]),
            np.append(np.full(self.split, np.inf), [each.upper for each in self.free.values()]),
        )

    def draw(self, most: Array, count: int, random: np.random.Generator) -> Array:
        """Return a Latin hypercube sample of the parameters, and of each compartment's share of ``most``."""
        size = self.stepper.size
        uniform = qmc.LatinHypercube(size - 1 + len(self.free), seed=random).random(count)
        rows = np.zeros((count, *self.shape))
        rows[..., 1:size] = uniform[:, None, : size - 1] * most[:, 1:]
        rows[..., 0] = most.sum(axis=1) - rows.sum(axis=2)
        lower, upper = np.array([(each.lower, each.upper) for each in self.free.values()]).T
        return np.hstack([rows.reshape(count, -1), lower + uniform[:, size - 1 :] * (upper - lower)])

    def step(self, members: Array, day: int) -> Array:
        """Return the members after a stochastic day, whose events are spread over their days of report."""
        stepper = self.stepper
        size = stepper.size
        declared = stepper.network.parameters
        rows = members[:, : self.split].reshape(-1, *self.shape).swapaxes(0, 1)
        parameters = np.tile([each.background for each in declared.values()], (len(members), 1))
        parameters[:, [each.free for each in declared.values()]] = members[:, self.split :]

        block = np.zeros((*rows.shape[:2], size + 1 + len(declared)))
        block[..., :size] = whole(rows[..., :size], self.random)
        block[..., size + 1 :] = parameters
        block, _ = stepper.run(block, day, self.random)

        due = block[..., stepper.observed, None] * self.shares
        due[..., :-1] += rows[..., size + 1 :]
        rows = np.concatenate([block[..., :size], due], axis=2)
        return np.hstack([rows.swapaxes(0, 1).reshape(len(members), -1), members[:, self.split :]])


def fit_by_filter(
    network: Network,
    counts: pd.DataFrame,
    initial: Initial,
    variance: pd.DataFrame | float,
    *,
    lag: Lag = 0,
    members: int = 300,
    passes: int = 10,
    inflation: float = 1.1,
    seed: int = 0,
) -> FilteredFit:
    """Estimate the parameters that all regions share, by the iterated ensemble filter of Li et al. (2020).

    The model starts on the morning of the first date. The parameters start uniform between their bounds. The
    estimate is random and has no error bars, so repeat it with other seeds.

    Args:
        network: the model, the regions and the travel between them.
        counts: daily reports by date and region. A NaN, an absent date or an absent region is missing.
        initial: the most people that a compartment may start with, by region and compartment. Each member
            takes a uniformly drawn share of them, which is the same in all regions.
        variance: of the reports' Gaussian errors, as a number or by date and region.
        lag: the days from an event to its report, or the shares that are reported after 0, 1, 2… days.
        members: the size of the ensemble.
        passes: of the filter through the reports.
        inflation: the factor on the ensemble's spread before each day's analysis.
        seed: of the random draws.
    """
    require_count("members", members, 2)
    require_count("seed", seed, 0)
    counts = aligned(network, counts, "counts")
    if isinstance(variance, pd.DataFrame):
        variance = aligned(network, variance, "variance").reindex(counts.index)
    variances = pd.DataFrame(variance, counts.index, counts.columns, dtype=float)
    refuse(variances, counts.notna() & ~(variances > 0), "Give each report a variance above 0.")
    most = network.states(initial)
    if not most[:, 1:].any():
        raise InputError("initial has nobody infected. Give the most people that some region may start with.")

    shares = delays(lag)[: len(counts)]  # later reports would arrive after the last date
    ensemble = _Members(NetworkStepper(network, counts.index), shares, np.random.default_rng([seed, 1]))
    if not ensemble.free:
        raise InputError("every parameter is fixed, so there is nothing to estimate. Give one some bounds.")
    size = ensemble.split + len(ensemble.free)
    nothing_at_start = np.full((1, len(network.regions)), np.nan)
    system = numpy_system(
        ensemble.step,
        np.vstack([nothing_at_start, counts]),
        np.sqrt(np.vstack([nothing_at_start, variances])),
        mean=np.zeros(size),  # the drawn members stand in for the background
        covariance=DiagonalCovariance(1),
        observe=sparse.eye_array(size, format="csr")[ensemble.reported],
        vectorised=True,
    )
    found = iterated_filter(
        system,
        lambda random: ensemble.draw(most, members, random),
        range(ensemble.split, size),
        passes=passes,
        bounds=ensemble.bounds,
        inflation=inflation,
        seed=seed,
    )
    history = pd.DataFrame(found.history, pd.RangeIndex(1, passes + 1, name="pass"), list(ensemble.free))
    fitted = pd.DataFrame(found.last.forecasts[1:, ensemble.reported], counts.index, counts.columns)
    return FilteredFit(history, fitted, tuple(found.last.warnings))
