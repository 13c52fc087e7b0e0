"""Fitting many regions, each on its own.

The regions do not interact, so they are fitted in parallel processes. For regions that exchange travellers,
see ``seir.travel``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lowreg4dvar.inputs.errors import InputError

from .checkpoint import region_file
from .fitting import fit
from .smooth.estimate import SmoothFit
from .weekly.estimate import Fit


@dataclass(frozen=True)
class RegionFits:
    """The result of ``fit_regions``.

    Attributes:
        fits: a ``Fit`` or a ``SmoothFit`` for each region that could be fitted.
        failures: for each of the others, why not.
    """

    fits: dict[str, Any]
    failures: dict[str, str]


def fit_regions(
    counts: pd.DataFrame,
    populations: Mapping[str, float],
    *,
    jobs: int = -1,
    checkpoints: str | PathLike[str] | None = None,
    **options: Any,
) -> RegionFits:
    """Fit each of several regions on its own, in parallel. One's failure does not lose the others.

    Args:
        counts: a row for each date and a column for each region, as in ``Counts.frame``.
        populations: by region.
        jobs: the number of processes; -1 for one a core.
        checkpoints: a folder in which each region keeps its ``checkpoint``.
        options: further arguments of ``fit``. ``absent``, ``completeness`` and ``imported`` may differ by
            region, as they do in ``Counts``.
    """
    from joblib import Parallel, delayed

    def own(region: str) -> dict[str, Any]:
        chosen = dict(options)
        for name, usual in {"absent": "missing", "completeness": None, "imported": None}.items():
            if isinstance(options.get(name), Mapping | pd.DataFrame):
                chosen[name] = options[name].get(region, usual)
        return chosen | ({"checkpoint": region_file(Path(checkpoints), region)} if checkpoints else {})

    work = (delayed(_attempt)(counts[region], populations.get(region), own(region)) for region in counts)
    outcomes = dict(zip(counts, Parallel(n_jobs=jobs if counts.shape[1] > 1 else 1)(work), strict=True))
    return RegionFits(
        {region: outcome for region, outcome in outcomes.items() if not isinstance(outcome, str)},
        {region: outcome for region, outcome in outcomes.items() if isinstance(outcome, str)},
    )


def _attempt(series: pd.Series, population: float | None, options: dict[str, Any]) -> Fit | SmoothFit | str:
    if population is None:
        return "it has no population. Give one."
    try:
        result = fit(series, population, **options)
        _ = result.rt  # the posterior draws are half of the work, so they too are made in the worker
    except InputError as error:
        return str(error)
    except (ValueError, ArithmeticError) as error:
        return f"the fit broke down ({type(error).__name__}: {error}). Check the series and the model."
    return result
