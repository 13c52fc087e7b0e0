"""Forecasts by stochastic ensembles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array

from .cycling import Carried
from .dynamics import whole_people
from .fitting import Fit
from .posterior import sample
from .smooth.ahead import run_ahead
from .smooth.estimate import SmoothFit
from .window import WEEK

#: The quantiles that the COVID-19 forecast hubs ask for.
LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
_PERTURBATION = 0.02  # of the transmission, in (5.29)
_RECENT = 12  # weeks


@dataclass(frozen=True)
class Forecast:
    """An ensemble's reports for the days after a series.

    Attributes:
        members: a row for each date of report and a column for each member.
        compartments: the members' mean, by the model's date.
        total: what the series had added up to before them.
    """

    members: pd.DataFrame
    compartments: pd.DataFrame
    total: float

    def scenarios(self) -> pd.DataFrame:
        """Cumulative counts: the members that end lowest and highest, and the mean (Castro et al. 2021)."""
        sums = self.total + self.members.cumsum()
        ends = sums.iloc[-1]
        return pd.DataFrame(
            {"optimistic": sums[ends.idxmin()], "mean": sums.mean(axis=1), "pessimistic": sums[ends.idxmax()]}
        )

    def daily(self) -> pd.DataFrame:
        """Each day's median and 95% band."""
        return self.members.quantile([0.5, 0.025, 0.975], axis=1).set_axis(["median", "lower", "upper"]).T

    def quantiles(self, location: str = "") -> pd.DataFrame:
        """The totals of each whole week ahead, in the forecast hubs' (hubverse) columns."""
        origin, tables = self.members.index[0] - pd.Timedelta(days=1), []
        for horizon in range(1, len(self.members) // WEEK + 1):
            week = self.members.iloc[(horizon - 1) * WEEK : horizon * WEEK]
            columns = {
                "reference_date": origin,
                "target": "wk inc case",
                "horizon": horizon,
                "target_end_date": week.index[-1],
                "location": location,
                "output_type": "quantile",
                "output_type_id": LEVELS,
                "value": np.quantile(week.sum(), LEVELS),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def forecast(
    fit: Fit | SmoothFit,
    days: int = 15,
    *,
    members: int | None = None,
    persistence: float | None = None,
    seed: int = 0,
) -> Forecast:
    """Run the stochastic model (5.2) on from the end of a fit.

    After a smooth fit or a carried cycle, 1,000 members start from the posterior, their parameters drift, and
    their reports are as noisy as the series. After the published cycle, 80 start from the estimate, with the
    transmission perturbed by 2% (5.29), which leaves out most of the uncertainty.

    Args:
        persistence: the share of log Rt that lasts from one week into the next. 1 keeps the present Rt, and
            0 returns to Rt = 1 at once. By default it follows from a smooth fit's memory, and the forecast
            of an erratic series leans toward its recent mean. After a carried cycle it is
            the share of growth that has lasted in the last twelve weeks of reports.
    """
    if days < 1 or (members is not None and members < 2) or not 0 <= (persistence or 0) <= 1:
        raise InputError("a forecast needs at least 1 day and 2 members, and a persistence from 0 to 1.")
    random = np.random.default_rng(seed)
    dates = pd.date_range(fit.reports.last + pd.Timedelta(days=1), periods=days, name="date")
    if isinstance(fit, SmoothFit):
        reports, means = run_ahead(fit, dates, members or 1000, persistence, random)
    else:
        reports, means = _run_weeks(fit, days, members, persistence, random)
    compartments = pd.DataFrame(means, dates - pd.Timedelta(days=fit.lag), list(fit.model.compartments))
    return Forecast(pd.DataFrame(np.array(reports), dates), compartments, fit.reports.total)


def _run_weeks(
    fit: Fit, days: int, members: int | None, persistence: float | None, random: np.random.Generator
) -> tuple[list[Array], list[Array]]:
    """For each day, the members' reports and their mean compartments."""
    control, last = fit._control, fit._weeks[-1]
    carried = fit.cycling if isinstance(fit.cycling, Carried) else None
    members = members or (1000 if carried else 80)
    block = (
        sample(last.posterior, last.box, members, random) if carried else np.tile(last.estimate, (members, 1))
    )
    states, parameters = control.unpack(control.following(block, fit.population), fit.population)
    declared, engine = fit.model.parameters, control.engine
    states, parameters = (
        whole_people(states, random),
        parameters if carried else _perturbed(fit, parameters, random),
    )
    lower, upper, drift = np.array([(p.lower, p.upper, p.drift) for p in declared.values()]).T
    reports, means, level = [], [], np.ones(members)
    if persistence is None:
        persistence = _persistence(fit) if carried else 1.0
    for day in range(days):
        if carried and day % WEEK == 0:
            if "transmission" in declared:
                rt = np.maximum(engine.reproduction(states, parameters), 1e-3)
                parameters[:, list(declared).index("transmission")] *= rt ** (persistence - 1)
            parameters = np.clip(
                parameters * np.exp(drift * random.standard_normal(parameters.shape)), lower, upper
            )
            level *= np.exp(carried.level * random.standard_normal(members))
        states, moved = engine.advance(states, parameters, random)
        reported = engine.observe(states.T, moved.T)
        if carried and fit.dispersion:
            reported = random.poisson(
                reported * level * random.gamma(1 / fit.dispersion, fit.dispersion, members)
            )
        reports.append(reported)
        means.append(states.mean(axis=0))
    return reports, means


def ensemble_states(fit: Fit, *, members: int = 80, seed: int = 0) -> pd.DataFrame:
    """Each fitted week again, as the mean of stochastic runs with the transmission perturbed (5.29)."""
    random, control = np.random.default_rng(seed), fit._control
    block = np.repeat([week.estimate for week in fit._weeks], members, axis=0)
    states, parameters = control.unpack(block, fit.population)
    states, parameters, days = whole_people(states, random), _perturbed(fit, parameters, random), []
    for day in range(WEEK):
        states, _ = control.engine.advance(states, parameters, random)
        means = states.reshape(-1, members, states.shape[1]).mean(axis=1)
        days.append(pd.DataFrame(means, fit._dates(day), list(fit.model.compartments)))
    return pd.concat(days).sort_index()


def _persistence(fit: Fit) -> float:
    """The slope of each week's growth on that of the two weeks before, from a weak prior at ½.

    Where reports rise and fall with the testing, growth does not last, and carrying it on would only add
    error.
    """
    rates = fit.states["reported"].to_numpy().reshape(-1, WEEK)[-_RECENT:]
    growth = np.log(np.maximum(pd.DataFrame(rates).mean(axis=1), 0) + 0.5).diff()
    pairs = pd.DataFrame({"before": growth.rolling(2).mean().shift(), "next": growth}).dropna()
    prior = 0.1**2  # as much as one week with a tenth of growth
    slope = (pairs["before"] @ pairs["next"] + prior / 2) / (pairs["before"] @ pairs["before"] + prior)
    return float(np.clip(slope, 0, 1))


def _perturbed(fit: Fit, parameters: Array, random: np.random.Generator) -> Array:
    spread = [_PERTURBATION * (name == "transmission") for name in fit.model.parameters]
    return parameters * random.normal(1, spread, parameters.shape)
