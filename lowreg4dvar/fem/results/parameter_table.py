"""The table of the estimated parameters and offsets, and that of the chosen hyperparameters.

Each row has an estimate and a 95% band from the Laplace approximation. That of a hyperparameter is symmetric
in its logarithm.
"""

import numpy as np
import pandas as pd

from ...assim.blocks.sensor_error import SensorErrors
from ...assim.routes import route_of
from ...assim.tune import Tuning
from ...assim.unknowns import Unknown, Unknowns
from ...outputs.criteria import BAND
from ..inversion.blocks import OFFSETS
from .smoothed import Smoothed


def parameter_table(smoothed: Smoothed, sensors: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each parameter and then each offset, and the warnings about them."""
    reduced = smoothed.solution.reduced
    tables = [reduced.unknowns.table(reduced.standard, reduced.covariance)] if reduced else []
    warnings = reduced.warnings() if reduced else []
    if OFFSETS in smoothed.parts:
        offsets, standard, variances = _offsets(smoothed, sensors)
        tables.append(offsets.table(standard, np.diag(variances)))
        warnings += offsets.warnings(standard)
    return (pd.concat(tables) if tables else Unknowns({}).table(np.zeros(0), np.eye(0))), warnings


def _offsets(smoothed: Smoothed, sensors: pd.Index) -> tuple[Unknowns, np.ndarray, np.ndarray]:
    """Return the offsets' priors, and their estimates and posterior variances in the priors' units."""
    problem, point = smoothed.solution.least_squares
    block = problem.control[OFFSETS]
    assert isinstance(block, SensorErrors)
    space = problem.control.space
    numbers = np.flatnonzero(block.prior.relative)
    sd = block.prior.sd(numbers)
    functionals = np.eye(len(numbers), block.mean.size) / sd[:, None]
    variances = route_of(problem).direct_variances(point, OFFSETS, functionals)
    if smoothed.spread:
        changes = space.pair(functionals, problem.control.split(smoothed.spread.controls)[OFFSETS])
        variances = variances + np.sum(changes**2, axis=1)
    priors = {
        f"offset of {name}": Unknown(0.0, float(each))
        for name, each in zip(sensors[numbers], sd, strict=True)
    }
    return Unknowns(priors), space.sum(functionals @ smoothed.parts[OFFSETS]), variances


def hyperparameter_table(tuning: Tuning) -> pd.DataFrame:
    """Return a row for each chosen hyperparameter, with its estimate and its 95% band."""
    estimate = pd.Series(tuning.chosen, dtype=float).rename_axis("hyperparameter")
    factor = np.exp(BAND * pd.Series(tuning.log_sd, estimate.index, dtype=float))
    return pd.DataFrame({"estimate": estimate, "lower": estimate / factor, "upper": estimate * factor})
