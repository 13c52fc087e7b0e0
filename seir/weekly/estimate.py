"""The result of a weekly fit: Rt, the parameters and the compartments, from each week's Laplace posterior."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..checkpoint import Journal
from ..dynamics import Scheme, dynamics
from ..latest import Latest
from ..model import Model
from ..posterior import sample
from ..reports import FEWEST, WEEK, Reports
from . import consistency
from .cycle import TOLERANCE, Week, cycle
from .cycling import Carried, Published
from .data import WeeklyReports
from .window import WeekControl, control

_DRAWS = 600  # from each week's posterior, which leaves 15 beyond each end of a 95% band
_BAND = (0.025, 0.975)
_UNEVEN = 1.3  # the ratio of two weekdays' reports that is worth a warning
SHRINKAGE = 0.2  # of a variance, for the data to count as informing the quantity


@dataclass(frozen=True)
class Fit:
    """A model fitted week by week. Dates are the model's: those of the reports, less the lag.

    Attributes:
        reports: what was fitted; its ``corrections`` list each fault by date.
        dispersion: of the negative binomial errors; None where variances were given.
    """

    model: Model
    population: float
    scheme: Scheme
    cycling: Carried | Published
    lag: int
    seed: int
    dispersion: float | None
    reports: Reports = field(repr=False)
    _weeks: list[Week] = field(repr=False)
    _errors: Array | None = field(default=None, repr=False)  # each report's variance or shape

    @property
    def _control(self) -> WeekControl:
        return control(dynamics(self.model, self.scheme), self.cycling.logarithmic, self.dispersion is None)

    @property
    def converged(self) -> bool:
        """Whether every week's minimisation converged. The table ``weeks`` says which did."""
        return all(week.stationarity <= TOLERANCE for week in self._weeks)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt Rt or the compartments.

        They concern the reports, and a loss of susceptibles that the fitted reports do not support. A
        published cycle is also repeated without its last two days, to see whether it is stable.
        """
        return [*self._reporting_warnings(), *self._cycle_warnings]

    def _reporting_warnings(self) -> list[str]:
        if not self.model.observes_flow or self.dispersion is None:
            return []
        warnings = self.reports.warnings()
        if isinstance(self.cycling, Published):
            factors = WeeklyReports(self.reports, weekdays=True).factors[-WEEK:]
            if (ratio := factors.max() / factors.min()) > _UNEVEN:
                warnings.append(
                    f"One weekday has {ratio:.1f} times the reports of another. The published cycle takes "
                    "that for a trend, which biases Rt. The carried cycle and the smooth method allow for it."
                )
        return warnings

    @cached_property
    def _cycle_warnings(self) -> list[str]:
        engine = self._control.engine
        susceptible = self._susceptible_share()
        warnings = []
        if consistency.only_infection_depletes(engine):
            estimates = np.array([week.estimate for week in self._weeks])
            _, parameters = self._control.unpack(estimates, self.population)
            fitted = self.states["fitted"].to_numpy() / self._factors
            implied = consistency.implied_infections(engine, parameters, fitted) / self.population
            warnings += consistency.depletion_warnings(susceptible.iloc[0] - susceptible.iloc[-1], implied)
        if isinstance(self.cycling, Published) and (shortened := self._shortened()):
            warnings += consistency.stability_warnings(susceptible, shortened._susceptible_share())
        return warnings

    def _susceptible_share(self) -> pd.Series:
        return self.states[self.model.compartments[0]] / self.population

    def _shortened(self) -> "Fit | None":
        """Repeat a published cycle without its last days. Return None if the series is too short for that."""
        frame = self.reports.frame[: self.reports.last - pd.Timedelta(days=consistency.DAYS_LEFT_OUT)]
        if self._errors is None or len(self._weeks) < 3 or frame.empty:
            return None
        reports = replace(self.reports, frame=frame, last=frame.index[-1], completeness=None)
        data = WeeklyReports(reports, weekdays=False).by_week(self._errors[: len(frame)])
        weeks = cycle(self._control, self.cycling, data, self.population, self.seed, Journal())
        return replace(self, reports=reports, _weeks=weeks)

    @cached_property
    def _factors(self) -> Array:
        """The factor of each fitted day's weekday."""
        weekdays = (
            isinstance(self.cycling, Carried) and self.model.observes_flow and self.dispersion is not None
        )
        return WeeklyReports(self.reports, weekdays).factors

    def _dates(self, day: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([week.start for week in self._weeks], name="date") + pd.Timedelta(
            days=day - self.lag
        )

    @cached_property
    def _draws(self) -> list[Array]:
        random = np.random.default_rng(self.seed)
        return [sample(week.posterior, week.box, _DRAWS, random) for week in self._weeks]

    def _midweek(self, block: Array) -> tuple[Array, Array]:
        """The states on the week's middle day, and the parameters."""
        states, parameters = self._control.unpack(block, self.population)
        for _ in range(WEEK // 2):
            states, _ = self._control.engine.advance(states, parameters)
        return states, parameters

    @cached_property
    def rt(self) -> pd.DataFrame:
        """The effective reproduction number, by each week's middle day.

        ``rt`` is the posterior median, depletion included, between ``lower`` and ``upper`` with 95%.
        ``rt_undepleted`` is the thesis's (5.28), without S/N. ``informed`` is false for a week whose Rt
        rests on the background, and not on reports. ``rt_at_estimate`` is Rt at the fitted values; where
        those press on a bound, as in the published cycle, the median can lie well off it. ``lower_50`` and
        ``upper_50`` are the 50% band, and ``above_1`` the probability that Rt > 1.
        """
        random = np.random.default_rng(self.seed)
        table = []
        reproduction = self._control.engine.reproduction
        for week, draws in zip(self._weeks, self._draws, strict=True):
            middle = self._midweek(draws)
            rt = reproduction(*middle)
            undepleted = reproduction(*middle, depleted=False)
            before = reproduction(*self._midweek(sample(week.background, week.box, _DRAWS, random)))
            [best] = reproduction(*self._midweek(week.estimate[None]))
            narrowed = np.var(np.log(rt + 1e-9)) < (1 - SHRINKAGE) * np.var(np.log(before + 1e-9))
            informed = bool(narrowed and week.reported >= FEWEST)
            likely = *np.quantile(rt, [0.25, 0.75]), np.mean(rt > 1)
            table.append([*np.quantile(rt, [0.5, *_BAND]), np.median(undepleted), best, informed, *likely])
        columns = ["rt", "lower", "upper", "rt_undepleted", "rt_at_estimate", "informed"]
        return pd.DataFrame(table, self._dates(WEEK // 2), [*columns, "lower_50", "upper_50", "above_1"])

    @property
    def latest(self) -> Latest:
        """The latest Rt that the reports inform, how likely it is above 1, and the doubling time."""
        [state], [parameters] = self._midweek(self._weeks[Latest.row(self.rt)].estimate[None])
        return Latest.of(self.rt, self._control.engine, state, parameters)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The ``estimate`` and the 95% band of each free parameter and initial compartment, by week.

        ``learned`` is the share of the background's variance that the reports removed. Near 0, the
        estimate only repeats the background. It takes the rest of that background on trust, so a parameter
        that is often ``at_bound`` is not identified, however much it learns in a week.
        """
        unknowns = self._control
        tables = []
        for week, draws in zip(self._weeks, self._draws, strict=True):
            lower, upper = np.quantile(unknowns.natural(draws), _BAND, axis=0)
            learned = 1 - week.posterior.covariance.diagonal() / week.background.covariance.diagonal()
            columns = {
                "estimate": unknowns.natural(week.estimate),
                "lower": lower,
                "upper": upper,
                "learned": learned,
                "at_bound": (week.estimate <= week.box.lower) | (week.estimate >= week.box.upper),
            }
            tables.append(pd.DataFrame(columns, pd.Index(unknowns.names, name="name")))
        return pd.concat(tables, keys=self._dates(WEEK // 2))

    @property
    def samples(self) -> pd.DataFrame:
        """Draws from each week's Laplace posterior within the bounds, by the week's middle day and by draw.

        There is a column for each free parameter and each initial compartment.
        """
        unknowns = self._control
        tables = [pd.DataFrame(unknowns.natural(draws), columns=unknowns.names) for draws in self._draws]
        return pd.concat(tables, keys=self._dates(WEEK // 2), names=["date", "draw"])

    @property
    def weeks(self) -> pd.DataFrame:
        """How each week's minimisation went, by the week's first day.

        The columns are those of Table 5.1 of Castro (2025): ``iterations``, ``cost``, ``stationarity`` and
        the ``rate`` of convergence. A positive ``curvature`` means that the second-order condition holds.
        """
        columns = ["iterations", "cost", "stationarity", "rate", "curvature"]
        frame = pd.DataFrame(
            [[getattr(week, name) for name in columns] for week in self._weeks], self._dates(0), columns
        )
        return frame.assign(converged=frame["stationarity"] <= TOLERANCE)

    @cached_property
    def states(self) -> pd.DataFrame:
        """A table of the fitted epidemic, with a row for each of the model's days.

        There is a column for each compartment, with the people in it at the day's end. ``fitted`` is the
        count that the model expects from that day, and ``reported`` the count that was reported for it,
        ``lag`` days later. If the latest counts are still growing, ``completeness`` is the share of each that
        has arrived.
        """
        engine = self._control.engine
        states, parameters = self._control.unpack(
            np.array([week.estimate for week in self._weeks]), self.population
        )
        days = []
        for day in range(WEEK):
            states, moved = engine.advance(states, parameters)
            frame = pd.DataFrame(states, self._dates(day), list(self.model.compartments))
            days.append(frame.assign(fitted=engine.observe(states.T, moved.T)))
        table = pd.concat(days).sort_index()
        reports = self.reports
        dates = table.index + pd.Timedelta(days=self.lag)
        table["fitted"] *= self._factors
        table["reported"] = reports.by_day(reports.frame["count"].to_numpy(), dates)
        if reports.completeness:
            table["completeness"] = reports.by_day(reports.shares * reports.frame["days"].to_numpy(), dates)
        return table
