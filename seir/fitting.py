"""Fitting a model to a region's counts, by either method."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose, require_above

from .checkpoint import Journal, fingerprint
from .checks import require_count
from .dynamics import Scheme, dynamics
from .kinds import like_a_total
from .library import SEIR
from .model import Model
from .reports import Kind, as_reports
from .smooth.cases import fit_cases
from .smooth.estimate import SmoothFit
from .smooth.options import Smooth
from .weekly.cycle import cycle, week_data
from .weekly.cycling import Carried, Published
from .weekly.estimate import Fit
from .weekly.window import control


@overload
def fit(series: pd.Series, population: float, *, method: Literal["weekly"] = ..., **options: Any) -> Fit: ...
@overload
def fit(
    series: pd.Series, population: float, *, method: Literal["smooth"] | Smooth, **options: Any
) -> SmoothFit: ...
def fit(  # type: ignore[misc]
    series: pd.Series,
    population: float,
    *,
    method: Literal["weekly", "smooth"] | Smooth = "weekly",
    model: Model = SEIR,
    kind: Kind | None = None,
    cycling: Carried | Published | None = None,
    scheme: Scheme = "rk4",
    variance: pd.Series | float | None = None,
    dispersion: float | None = None,
    lag: int = 0,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
) -> Fit | SmoothFit:
    """Fit a model to a series indexed by date. A missing date or a NaN is missing, and not zero.

    Args:
        method: ``"weekly"`` cycles week by week. ``"smooth"``, or a ``Smooth`` with its settings, fits the
            whole series at once and gives a daily Rt; it takes no ``cycling`` and no ``variance``.
        model: ``SEIR``, another that ships, or your own.
        scheme: ``"rk4"``, or ``"euler"`` for the thesis's one step a day.
        kind: ``"daily"`` new counts, ``"cumulative"`` ones, or ``"weekly"`` sums dated by their last day.
            By default they are daily, with a warning if they look like running totals.
        cycling: ``Carried()``, the default, or the thesis's ``Published()``.
        variance: of each value, for Gaussian errors (the thesis's C). The values are then fitted as they
            are. Without it they are negative binomial counts, whose faults are settled by rule.
        dispersion: φ in ``variance = mean + φ · mean²``; by default from the series.
        lag: the days from the observed event to its report.
        seed: of the weekly method's posterior draws.
        checkpoint: an .npz file in which the weekly method keeps the solved weeks, about once a second.
            If it exists, the fit goes on from it, or refuses if it is another fit's.
    """
    require_above("the population", population)
    kind = kind and choose("kind", kind, ["daily", "cumulative", "weekly"])
    scheme = choose("scheme", scheme, ["rk4", "euler"])
    if not isinstance(method, Smooth):
        method = choose("method", method, ["weekly", "smooth"])
    if method != "weekly" and (cycling is not None or variance is not None):
        raise InputError(
            "cycling and variance belong to the weekly method. For Gaussian errors, see fit_curves."
        )
    if method != "weekly" and checkpoint is not None:
        raise InputError("checkpoint belongs to the weekly method. A smooth fit is one solve: leave it out.")
    if not model.observes_flow and kind not in (None, "daily"):
        raise InputError(f"'{model.observed}' is a compartment, so its values cannot be {kind} sums.")
    require_count("lag", lag, 0)
    reports = as_reports(series, kind or "daily", counts=variance is None)
    if model.observes_flow and reports.total > population:
        raise InputError(
            f"the counts add up to {reports.total:,.0f}, more than the population of {population:,.10g}. "
            "Check the population; if the counts are running totals, set kind to 'cumulative' (--kind)."
        )
    if kind is None and model.observes_flow and (sign := like_a_total(series.dropna().sort_index())):
        name = "The series" if series.name is None else repr(series.name)
        warnings.warn(
            f"{name} {sign}. If it is one, set kind='cumulative'; if not, kind='daily'.", stacklevel=2
        )
    if method != "weekly":
        options = method if isinstance(method, Smooth) else Smooth()
        return fit_cases(reports, population, model, options, scheme=scheme, dispersion=dispersion, lag=lag)
    if variance is None:
        dispersion = reports.dispersion() if dispersion is None else dispersion
        require_above("dispersion", dispersion)
        errors = reports.frame["days"] / dispersion
    else:
        dispersion, errors = None, pd.Series(variance, reports.frame.index, dtype=float)
        if not (errors > 0).all():
            raise InputError(
                f"variance is missing or not above 0 on {(errors > 0).idxmin():%Y-%m-%d}. Give one."
            )
    cycling = cycling or Carried()
    unknowns = control(dynamics(model, scheme), cycling.logarithmic, dispersion is None)
    data, journal = week_data(reports, errors), Journal()
    if checkpoint is not None:
        settings = model, scheme, cycling, float(population), seed, dispersion is None, list(data)
        journal = Journal(Path(checkpoint), fingerprint(settings, *data.values()))
    with journal:
        weeks = cycle(unknowns, cycling, data, population, seed, journal)
    return Fit(model, population, scheme, cycling, lag, seed, dispersion, reports, weeks)
