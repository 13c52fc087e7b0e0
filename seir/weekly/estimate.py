"""The result of a weekly fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from ..dynamics import Scheme, dynamics
from ..model import Model
from ..posterior import sample
from ..reports import FEWEST, WEEK, Reports
from .cycle import TOLERANCE, Week
from .cycling import Carried, Published
from .window import Control, control

_DRAWS = 600
_BAND = (0.025, 0.975)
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

    @property
    def _control(self) -> Control:
        return control(dynamics(self.model, self.scheme), self.cycling.logarithmic, self.dispersion is None)

    @property
    def converged(self) -> bool:
        """Whether every week did; ``weeks`` says which."""
        return all(week.stationarity <= TOLERANCE for week in self._weeks)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt Rt."""
        ratio = self.reports.weekday_ratio() if self.model.observes_flow else None
        if ratio is None:
            return []
        return [
            f"One weekday has {ratio:.1f} times the reports of another. The weekly method takes that for a "
            "trend, which biases the last weeks' Rt. The smooth method allows for it: --method smooth."
        ]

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
        """By each week's middle day: the posterior median ``rt`` and its 95% band, depletion included.

        ``rt_undepleted`` is the thesis's (5.28), without S/N. ``informed`` is false for a week whose Rt
        rests on the background, and not on reports. ``rt_at_estimate`` is Rt at the fitted values; where
        those press on a bound, as in the published cycle, the median can lie well off it.
        """
        random, table = np.random.default_rng(self.seed), []
        reproduction = self._control.engine.reproduction
        for week, draws in zip(self._weeks, self._draws, strict=True):
            middle = self._midweek(draws)
            rt, undepleted = reproduction(*middle), reproduction(*middle, depleted=False)
            before = reproduction(*self._midweek(sample(week.background, week.box, _DRAWS, random)))
            [best] = reproduction(*self._midweek(week.estimate[None]))
            narrowed = np.var(np.log(rt + 1e-9)) < (1 - SHRINKAGE) * np.var(np.log(before + 1e-9))
            informed = bool(narrowed and week.reported >= FEWEST)
            table.append([*np.quantile(rt, [0.5, *_BAND]), np.median(undepleted), best, informed])
        return pd.DataFrame(
            table,
            self._dates(WEEK // 2),
            ["rt", "lower", "upper", "rt_undepleted", "rt_at_estimate", "informed"],
        )

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """By week and by free parameter or initial compartment: the ``estimate`` and its 95% band.

        ``learned`` is the share of the background's variance that the reports removed. Near 0, the
        estimate only repeats the background. It takes the rest of that background on trust, so a parameter
        that is often ``at_bound`` is not identified, however much it learns in a week.
        """
        unknowns, tables = self._control, []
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
    def weeks(self) -> pd.DataFrame:
        """By each week's first day: the columns of Table 5.1, and the second-order check."""
        columns = ["iterations", "cost", "stationarity", "rate", "curvature"]
        frame = pd.DataFrame(
            [[getattr(week, name) for name in columns] for week in self._weeks], self._dates(0), columns
        )
        return frame.assign(converged=frame["stationarity"] <= TOLERANCE)

    @cached_property
    def states(self) -> pd.DataFrame:
        """By day: the compartments at its end, and the observation as ``fitted`` and as ``reported``."""
        engine = self._control.engine
        states, parameters = self._control.unpack(
            np.array([week.estimate for week in self._weeks]), self.population
        )
        days = []
        for day in range(WEEK):
            states, moved = engine.advance(states, parameters)
            frame = pd.DataFrame(states, self._dates(day), list(self.model.compartments))
            rows = [week.data[week.data[:, day] > 0] for week in self._weeks]
            reported = [row[0, WEEK] / row[0, :WEEK].sum() if len(row) else np.nan for row in rows]
            days.append(frame.assign(fitted=engine.observe(states.T, moved.T), reported=reported))
        return pd.concat(days).sort_index()
