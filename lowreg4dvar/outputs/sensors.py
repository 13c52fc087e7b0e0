"""How each sensor fares: its residuals, its error when unseen, and whether it is suspect.

A sensor is suspect if its errors are far larger than those of the typical one. The best evidence at hand is
used: its errors when left out, else a filter's innovations, else the residuals.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..inputs.sensor_tables import AXES
from .criteria import CHANCE, FACTOR

FITTED = "fitted"
WITHHELD = "withheld"
DRIVING = "driving"
SUSPECT = "suspect"

RESIDUALS = "residuals"


MOST_TELLING = 6  # sensors that a report shows before any are folded away
_MOST_OF_A_KIND = 2  # of those, that are suspect or withheld


def rms_by_sensor(fit: pd.DataFrame) -> pd.DataFrame:
    """Return, for each sensor, its readings, whether they were used, and the residuals' mean and RMS."""
    squares = fit.assign(rms=fit["residual"] ** 2, normalised=(fit["residual"] / fit["sigma"]) ** 2)
    records = squares.groupby("sensor", sort=False)
    table = records.agg(readings=("value", "size"), used=("used", "any"), bias=("residual", "mean"))
    return table.join(np.sqrt(records[["rms", "normalised"]].mean()))


class Sensors:
    """What a result's tables say of its sensors.

    Args:
        fit: the table of the readings.
        scores: that of each sensor as predicted from the others, if there is one.
        drivers: the sensors whose records drive the model.

    Attributes:
        table: for each sensor in the mesh, the columns of ``rms_by_sensor`` and of the scores; its first
            place; its ``role``; the RMS error ``unseen`` of predicting it without its readings; and its
            ``excess``, the mean square of its errors over that of the typical sensor or the expected one.
        suspects: those whose excess is beyond doubt, the worst first.
        scored: the sensors were predicted from each other.
        judged_by: the errors of which the excess is taken, in words.
        tracks: for each sensor that moves, its times and places.
        placed: the places of the sensors that have one, with their ``mark``. The most telling come first.
    """

    def __init__(self, fit: pd.DataFrame, scores: pd.DataFrame | None, drivers: Collection[str]) -> None:
        axes = [axis for axis in AXES if axis in fit]
        fit = fit[fit["residual"].notna()]
        fit = fit.assign(sensor=pd.Categorical(fit["sensor"]))  # it is grouped several times
        records = fit.groupby("sensor", sort=False, observed=True)
        table = rms_by_sensor(fit).join(records[axes].first()).assign(sigma=records["sigma"].mean())
        table = table.set_axis(table.index.astype(str))
        table["role"] = np.select([table["used"], table.index.isin(drivers)], [FITTED, DRIVING], WITHHELD)
        if scores is not None:
            table = table.join(
                scores.set_index("sensor").drop(columns="readings").rename(columns={"rms": "unseen"})
            )
        self.scored = bool("chi_square" in table and table["chi_square"].notna().any())
        self.table = table
        self.judged_by = RESIDUALS
        squares = table["normalised"] ** 2
        if self.scored:
            self.judged_by = "left-out errors"
            squares = table["chi_square"]
        elif "forecast_sd" in fit:
            self.judged_by = "innovations"
            each = fit["innovation"] ** 2 / (fit["sigma"] ** 2 + fit["forecast_sd"] ** 2)
            squares = each.groupby(fit["sensor"].astype(str)).mean().loc[table.index]
        self._judge(squares.where(table["used"]))

        moves = (records[axes].max() > records[axes].min()).any(axis=1)
        self.tracks = {
            name: records.get_group(name).dropna(subset=axes).sort_values("time")[["time", *axes]]
            for name in moves.index[moves]
        }
        marks = table["role"].mask(table.index.isin(self.suspects), SUSPECT)
        order = list(dict.fromkeys([*self.suspects, *self.telling(), *table.index]))
        self.placed = table[axes].assign(mark=marks).loc[order].dropna()

    def _judge(self, squares: pd.Series) -> None:
        table = self.table
        table["unseen"] = table["rms"].where(table["role"] == WITHHELD, table.get("unseen", np.nan))
        table["excess"] = excess = squares / max(squares.median(), 1.0)
        chance = chdtrc(table["readings"], excess * table["readings"]) * table["used"].sum()
        self.suspects = list(excess[(excess > FACTOR) & (chance < CHANCE)].sort_values(ascending=False).index)

    def of_role(self, role: str) -> pd.DataFrame:
        """Return the table's rows for the sensors that are fitted, withheld or driving."""
        return self.table[self.table["role"] == role]

    def telling(self, unseen: bool = False) -> dict[str, str]:
        """Return the few sensors that tell most about the result, each with the reason for showing it.

        Args:
            unseen: rank the fitted ones by how the others predict them, and not by their fit.
        """
        withheld = list(self.of_role(WITHHELD).sort_values("rms", ascending=False).index)
        ranked = list(self.of_role(FITTED).sort_values("unseen" if unseen else "normalised").index)
        noun = "prediction" if unseen else "fit"
        reasons = [(name, SUSPECT) for name in self.suspects[:_MOST_OF_A_KIND]]
        reasons += [(name, WITHHELD) for name in withheld[: _MOST_OF_A_KIND + (not self.suspects)]]
        if len(ranked) > 2:
            reasons.append((ranked[-1], f"the worst {noun}"))
            reasons.append((ranked[len(ranked) // 2], f"a typical {noun}"))
            reasons.append((ranked[0], f"the best {noun}"))
        reasons += [(name, "") for name in reversed(ranked)] + [(name, WITHHELD) for name in withheld]
        chosen: dict[str, str] = {}
        for name, reason in reasons:
            if len(chosen) < MOST_TELLING:
                chosen.setdefault(name, reason)
        return chosen
