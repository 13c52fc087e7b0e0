"""What an analyst asks first: the latest Rt that the reports inform, and how fast the outbreak changes.

The last days of a series say little about Rt, because their infections have not been reported yet. So the
headline figure is that of the last day that the reports inform.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lowreg4dvar.optim.space import Array

from .dynamics import CompiledModel


@dataclass(frozen=True)
class Latest:
    """Rt on the last day that the reports inform, or on the last day of all if they inform none.

    Attributes:
        lower, upper: its 95% band.
        above_1: the probability that it is above 1.
        growth: the daily growth rates that ``rt``, ``lower`` and ``upper`` stand for in this model.
        generation_time: that model's, in days: the mean and the standard deviation.
    """

    date: pd.Timestamp
    informed: bool
    rt: float
    lower: float
    upper: float
    above_1: float
    growth: tuple[float, float, float]
    generation_time: tuple[float, float]

    @staticmethod
    def row(rt: pd.DataFrame) -> int:
        """Return the position of that day in a fit's table of Rt."""
        informed = np.flatnonzero(rt["informed"])
        return int(informed[-1]) if informed.size else len(rt) - 1

    @classmethod
    def of(cls, rt: pd.DataFrame, engine: CompiledModel, state: Array, parameters: Array) -> Self:
        """Make it from a fit's table of Rt, and from the fit's state and parameters on that day."""
        row = rt.iloc[cls.row(rt)]
        values = row[["rt", "lower", "upper"]].to_numpy(float)
        middle, slowest, fastest = engine.growth(state, parameters, values).tolist()
        return cls(
            date=row.name,
            informed=bool(row["informed"]),
            rt=float(row["rt"]),
            lower=float(row["lower"]),
            upper=float(row["upper"]),
            above_1=float(row["above_1"]),
            growth=(middle, slowest, fastest),
            generation_time=engine.generation_time(parameters),
        )

    @property
    def doubling_time(self) -> float:
        """The days in which the infections double at this Rt; if negative, in which they halve."""
        return float(np.log(2) / self.growth[0]) if self.growth[0] else np.inf

    def probability(self) -> str:
        """Return ``above_1`` in words that claim no certainty."""
        return (
            "over 99%"
            if self.above_1 > 0.99
            else "under 1%"
            if self.above_1 < 0.01
            else f"{self.above_1:.0%}"
        )

    def pace(self) -> tuple[str, str]:
        """Return the doubling or halving time in words, and its 95% band."""
        middle, slowest, fastest = self.growth
        if slowest < 0 < fastest:
            band = f"from halving in {_days(slowest)} to doubling in {_days(fastest)} days"
        else:
            first, second = sorted((slowest, fastest), key=abs, reverse=True)
            band = f"{_days(first)} to {_days(second)} days"
        return f"{'doubling' if middle > 0 else 'halving'} in {_days(middle)} days", band


def _days(growth: float) -> str:
    days = np.log(2) / max(abs(growth), 1e-9)
    return "over 365" if days > 365 else f"{days:.0f}" if days >= 10 else f"{days:.1f}"
