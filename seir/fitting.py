"""Fitting a model to a region's counts, by either method.

The *weekly* method is cycled 4D-VAR with one window a week, as in the thesis. The *smooth* method fits the
whole series at once, with parameters that are curves in time. Both start from the same settled ``Reports``.
"""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, choose, require_above

from .checkpoint import Journal, fingerprint
from .checks import require_count
from .dynamics import Scheme, dynamics
from .kinds import like_a_total
from .library import SEIR
from .model import Model
from .reporting.absent import READINGS, Absent, describe_absent, infer_absent
from .reporting.completeness import Completeness
from .reports import WEEK, Kind, as_reports, dated
from .smooth.cases import fit_cases
from .smooth.estimate import SmoothFit
from .smooth.options import Smooth
from .weekly.cycle import cycle, widened
from .weekly.cycling import Carried, Published
from .weekly.data import WeeklyReports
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
    absent: Absent | None = None,
    completeness: Completeness | None = None,
    imported: pd.Series | None = None,
) -> Fit | SmoothFit:
    """Fit a compartmental model to a series of counts, and estimate the reproduction number Rt.

    Args:
        series: the counts, indexed by date. NaN is a missing count.
        population: the number of people in the region.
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
        absent: what a day without a count stands for: ``"zero"``, ``"missing"``, or ``"next"`` if its cases
            are in the next report. By default that is inferred where the counts leave no doubt, and else
            taken as missing; a warning says so, unless the days are plainly missing.
        completeness: for counts whose latest days will still grow, how much of each has arrived.
        imported: of the counts, those that were infected elsewhere, for the smooth method.

    Returns:
        A ``Fit`` from the weekly method, or a ``SmoothFit`` from the smooth one. Either has the table ``rt``,
        and can be given to ``forecast``.

    Examples:
        >>> import seir
        >>> cases = seir.synthetic_outbreak([1.3] * 42)["cases"]
        >>> found = seir.fit(cases, population=5e6, model=seir.SEIR.having(latent=3, infectious=4))
        >>> bool(1.1 < found.rt["rt"].median() < 1.5)
        True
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
    _check_reporting(model, method, variance, absent, completeness, imported)
    if absent is None:
        counted = variance is None and model.observes_flow and kind != "cumulative"
        absent = _inferred(dated(series), WEEK if kind == "weekly" else 1) if counted else "missing"
    reports = as_reports(
        series,
        kind or "daily",
        counts=variance is None,
        absent=absent,
        completeness=completeness,
        imported=imported,
    )
    if model.counts_each_once and reports.total > population:
        raise InputError(
            f"the counts add up to {reports.total:,.0f}, more than the population of {population:,.10g}. "
            "Check the population; if the counts are running totals, set kind to 'cumulative' (--kind). "
            "If people were infected more than once, let the immunity wane (--immunity)."
        )
    if kind is None and model.observes_flow and (sign := like_a_total(series.dropna().sort_index())):
        name = "The series" if series.name is None else repr(series.name)
        warnings.warn(
            f"{name} {sign}. If it is one, set kind='cumulative'; if not, kind='daily'.", stacklevel=2
        )
    if method != "weekly":
        options = method if isinstance(method, Smooth) else Smooth()
        return fit_cases(reports, population, model, options, scheme=scheme, dispersion=dispersion, lag=lag)
    cycling = cycling or Carried()
    weekdays = isinstance(cycling, Carried) and model.observes_flow and variance is None
    weekly = WeeklyReports(reports, weekdays)
    given = dispersion
    errors, dispersion = _errors(weekly, variance, given)
    data = weekly.by_week(errors)
    journal = Journal()
    if checkpoint is not None:
        settings = model, scheme, cycling, float(population), seed, dispersion is None, list(data)
        plain = WeeklyReports(reports, weekdays=False)  # as release 0.1 saw them
        outdated = fingerprint(settings, *plain.by_week(_errors(plain, variance, given)[0]).values())
        anchored = ["anchored"] if isinstance(cycling, Published) and cycling.anchored else []
        identity = fingerprint(settings, *data.values(), *anchored)
        journal = Journal(Path(checkpoint), identity, None if outdated == identity else outdated)
    unknowns = control(dynamics(model, scheme), cycling.logarithmic, dispersion is None)
    with journal:
        weeks = cycle(unknowns, cycling, data, population, seed, journal)
    if completeness:
        shifted = weekly.by_week(errors, common_error=1.0)
        weeks = widened(weeks, cycle(unknowns, cycling, shifted, population, seed, Journal()))
    return Fit(model, population, scheme, cycling, lag, seed, dispersion, reports, weeks, errors)


def _check_reporting(
    model: Model, method: object, variance: object, absent: object, completeness: object, imported: object
) -> None:
    if completeness is not None and not isinstance(completeness, Completeness):
        raise InputError("completeness must be a seir.Completeness, such as Completeness.from_delay(4).")
    if imported is not None and method == "weekly":
        raise InputError("imported cases belong to the smooth method. Set method='smooth'.")
    if completeness is not None and variance is not None:
        raise InputError("completeness needs counts, and a variance makes them Gaussian. Leave one out.")
    if not model.observes_flow and (absent == "next" or imported is not None):
        raise InputError(
            f"'{model.observed}' is a compartment, so its values neither add up over days nor are imported."
        )


def _inferred(series: pd.Series, unit: int) -> Absent:
    """Read the days without a count, and warn unless they are plainly missing."""
    dates = series.dropna().index
    if len(dates) < 3 or np.diff(dates).min() >= np.timedelta64(WEEK * unit, "D"):
        return "missing"  # for as_reports to refuse
    reading = infer_absent(series, unit)
    if reading != "missing":
        text = describe_absent(series, unit, reading, [f"absent={own!r}" for own in READINGS])
        warnings.warn(f"The series {text}{'' if reading else ' They are taken as unknown.'}", stacklevel=3)
    return reading or "missing"


def _errors(
    weekly: WeeklyReports, variance: pd.Series | float | None, dispersion: float | None
) -> tuple[np.ndarray, float | None]:
    """Return each report's variance, or its negative binomial shape; and in that case the dispersion."""
    if variance is None:
        dispersion = weekly.dispersion() if dispersion is None else dispersion
        require_above("dispersion", dispersion)
        return weekly.shapes(dispersion), dispersion
    errors = pd.Series(variance, weekly.reports.frame.index, dtype=float)
    if not (errors > 0).all():
        raise InputError(f"variance is missing or not above 0 on {(errors > 0).idxmin():%Y-%m-%d}. Give one.")
    return errors.to_numpy(), None
