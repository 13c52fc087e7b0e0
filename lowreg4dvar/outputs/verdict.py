"""The answers with which a report opens, in words.

Each answer has a question that a user would ask, a grade, and the figures behind it. An answer says so when
its test is weak, as when the sigma that a fit is judged by was chosen from the same readings.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc

from .criteria import CHANCE, FACTOR, OUTLIER_WEIGHT
from .folder import FIT, LATER
from .sensors import DRIVING, FITTED, RESIDUALS, WITHHELD, Sensors
from .units import Units, amount, counted, listed

type Grade = Literal["good", "fair", "poor", "open"]

FITS = "Does the model fit within its errors?"
PREDICTS = "How well does it predict a sensor that it has not seen?"
SUSPECTS = "Which sensors are suspect?"
FORECASTS = "How good is the forecast?"
TRUTH = "How near is the truth?"

_ROUGHLY = 1.5  # a mean square up to so many times the expected one is a plain fit
_EVEN = 0.05  # two errors that differ by less than this share are called alike
_HONEST = (0.88, 0.99)  # the coverage of a 95% band that a few sensors cannot tell from 95%
_FEWEST_TO_COMPARE = 3  # fitted sensors


@dataclass(frozen=True)
class Answer:
    """A question, its answer in a few words, and the figures behind that.

    Attributes:
        grade: ``"open"`` if there is nothing to measure the answer against.
    """

    question: str
    grade: Grade
    headline: str
    detail: str


def verdict(
    summary: dict[str, Any], tables: dict[str, pd.DataFrame], sensors: Sensors, units: Units
) -> list[Answer]:
    """Return the answers that a result's summary and tables give."""
    fit = tables[FIT]
    answers = [_fit(summary, fit, units), _unseen(summary, fit, sensors, units), _suspects(sensors)]
    if summary.get("forecast", {}).get("readings"):
        answers.append(_forecast(fit, tables[LATER], sensors, units))
    if "error" in summary:
        state = "last" if "method" in summary else "initial"
        detail = f"That is the L² distance of the {state} state from the given truth, relative to its norm."
        answers.append(Answer(TRUTH, "open", f"{summary['error']:.1%} away.", detail))
    return answers


def beside(ours: float, theirs: float) -> tuple[Grade, str]:
    """Grade an error against that of a plain method, and say how it compares."""
    if ours > (1 + _EVEN) * theirs:
        return "poor", "Worse than"
    if ours < (1 - _EVEN) * theirs:
        return "good", "Better than"
    return "fair", "No better than"


def honesty(coverage: float) -> tuple[Grade, str]:
    """Grade the share of readings that 95% bands hold, and say what is wrong with them, if anything."""
    if coverage < _HONEST[0]:
        return "poor", "too narrow"
    return ("fair", "wider than needed") if coverage > _HONEST[1] else ("good", "")


def against(
    question: str, scores: dict[str, Any], rival: str, units: Units, with_bands: bool = False
) -> Answer:
    """Return the answer that scores over all readings give, beside those of a plain method.

    Args:
        scores: our ``rms``, the rival's, our ``wins`` among so many ``sensors``, and the ``coverage``.
        with_bands: judge the coverage too.
    """
    if scores["rms"] is None:
        return Answer(question, "open", "Not known.", "Some readings could not be predicted.")
    error = amount(scores["rms"], units.state, 2)
    grade: Grade = "open"
    headline = f"To about {error}."
    detail = "That is the RMS error."
    if (theirs := scores[f"{rival}_rms"]) is not None:
        grade, comparison = beside(scores["rms"], theirs)
        headline = f"{comparison} {rival}."
        digits = 3 if amount(theirs, units.state, 2) == error else 2
        detail = (
            f"It misses by {amount(scores['rms'], units.state, digits)} RMS, and {rival} by "
            f"{amount(theirs, units.state, digits)}. It has the smaller error at {scores['wins']} of "
            f"{counted(scores['sensors'], 'sensor')}."
        )
    if with_bands and scores["coverage"] is not None:
        detail += _held(scores["coverage"])
        if grade == "good" and honesty(scores["coverage"])[0] == "poor":
            grade = "fair"
            headline = f"Better than {rival}, but its bands are too narrow."
    return Answer(question, grade, headline, detail)


def rms(values: pd.Series) -> float:
    """Return the root mean square of the values that are known."""
    return float(np.sqrt((values**2).mean()))


def _fit(summary: dict[str, Any], fit: pd.DataFrame, units: Units) -> Answer:
    """Judge the fit.

    A cycle or a filter is judged by its innovations, as its analyses can follow anything.
    """
    used = fit[fit["used"]]
    kept = used[used["weight"] >= OUTLIER_WEIGHT] if "weight" in used else used
    kept = kept if len(kept) else used
    count = len(kept)
    size = amount(rms(kept["residual"]), units.state, 2)
    freedom = float(count)
    exact = "method" in summary or "uncertainty" in summary  # the expected size is known
    if "method" in summary:
        square = summary["chi_squared"]
        detail = (
            f"The forecasts miss the readings by {amount(rms(kept['innovation']), units.state, 2)} RMS, and "
            f"the analyses by {size}. χ² is {amount(square)} a reading, where 1 is expected."
        )
    else:
        ratio = rms(kept["residual"] / kept["sigma"])
        detail = (
            f"It misses {counted(count, 'reading')} by {size} RMS, which is {amount(ratio, digits=2)} times "
            "their sigma"
        )
        if exact:  # each direction that the readings inform takes up some of their noise
            freedom = max(count - summary["uncertainty"]["degrees_of_freedom"], 1.0)
            detail += f", where {amount(np.sqrt(freedom / count), digits=2)} is expected"
        square = ratio**2 * count / freedom
        detail += "."
    if count < len(used):
        detail += f" That leaves out {counted(len(used) - count, 'outlier')}."
    if "noise" in summary["chosen"] or summary.get("fragment"):
        detail += " The sigma was chosen from these readings, so this is a weak test."
    elif freedom < count / 2:
        detail += " The analysis is largely free to follow the readings, so this is a weak test."
    if not summary["converged"]:
        return Answer(FITS, "poor", "Not known: the solver did not converge.", f"{detail} See the warning.")
    if square > _ROUGHLY and chdtrc(freedom, square * freedom) < CHANCE:
        detail += " The sigmas are too small, or the equation, its boundary or the background is off."
        if square > FACTOR:
            return Answer(FITS, "poor", "No.", f"{detail} The bands are then too narrow.")
        return Answer(FITS, "fair", "Not quite.", detail)
    if exact and FACTOR * square < 1 and chdtr(freedom, square * freedom) < CHANCE:
        return Answer(FITS, "fair", "Yes, but the errors look overstated.", detail)
    return Answer(FITS, "good", "Yes.", detail)


def _unseen(summary: dict[str, Any], fit: pd.DataFrame, sensors: Sensors, units: Units) -> Answer:
    """The fitted sensors as predicted from each other answer it, and failing those the withheld ones."""
    withheld = sensors.of_role(WITHHELD)
    tested = ""
    if len(withheld):
        rows = fit[fit["sensor"].isin(withheld.index)]
        error = amount(rms(rows["residual"]), units.state, 2)
        one = len(withheld) == 1
        who = f"withheld sensor {withheld.index[0]}" if one else f"{len(withheld):,} withheld sensors"
        tested = f" It misses the {who} by {error} RMS.{_held(_coverage(rows))}"
    if summary.get("left_out", {}).get("rms") is not None:
        answer = against(PREDICTS, summary["left_out"], "interpolation", units, with_bands=True)
        detail = f"Each fitted sensor is predicted from the others. {answer.detail}{tested}"
        if summary["chosen"] or summary["parameters"] or summary.get("fields"):
            detail += " What was chosen or estimated has seen all fitted sensors; validate is stricter."
        return replace(answer, detail=detail)
    if tested:
        sd = amount(float(fit.loc[fit["used"], "value"].std(ddof=0)), units.state, 2)
        detail = f"{tested.strip()} The fitted readings have a standard deviation of {sd}."
        return Answer(PREDICTS, "open", f"To about {error}.", detail)
    ways = "run validate, or withhold a sensor"
    if "method" in summary:
        ways = "withhold a sensor"
    elif "uncertainty" not in summary:
        ways = f"ask for uncertainty, {ways}"
    return Answer(PREDICTS, "open", "Not tested.", f"To find out, {ways}.")


def _coverage(rows: pd.DataFrame) -> float | None:
    """Return the share of these readings that their bands hold; None if they have none."""
    if "lower" not in rows or rows["lower"].isna().any():
        return None
    return float(rows["value"].between(rows["lower"], rows["upper"]).mean())


def _held(coverage: float | None) -> str:
    if coverage is None:
        return ""
    fault = honesty(coverage)[1]
    return f" The 95% bands hold {coverage:.1%} of those readings{fault and ', so they are '}{fault}."


def _suspects(sensors: Sensors) -> Answer:
    fitted = sensors.of_role(FITTED)
    errors = sensors.judged_by
    if not sensors.suspects:
        if len(fitted) < _FEWEST_TO_COMPARE:
            detail = f"It takes {_FEWEST_TO_COMPARE} fitted sensors to tell which one is off."
            return Answer(SUSPECTS, "open", "Too few to tell.", detail)
        detail = f"Of the {len(fitted):,} that were fitted, none stands out by its {errors}."
        if errors == RESIDUALS:
            detail += " A fit can bend to a faulty sensor, so this is a weak test."
        return Answer(SUSPECTS, "good", "None.", detail)
    names = sensors.suspects
    factor = amount(np.sqrt(fitted.loc[names[0], "excess"]), digits=2)
    detail = (
        f"The {errors} of {names[0]} are {factor} times as large as they should be. Check its position, "
        "offset and sigma, or withhold it; or the equation may be wrong there."
    )
    if len(names) > 1:
        detail += " One faulty sensor can make its neighbours suspect, so begin with that one."
    return Answer(SUSPECTS, "poor", f"{listed(names)}.", detail)


def _forecast(fit: pd.DataFrame, later: pd.DataFrame, sensors: Sensors, units: Units) -> Answer:
    """Persistence takes each sensor to go on reading what it read last in the window."""
    later = later[~later["sensor"].isin(sensors.of_role(DRIVING).index)].dropna(subset="residual")
    last = fit.sort_values("time", kind="stable").groupby("sensor")["value"].last()
    errors = later[["residual"]].assign(persistence=later["value"] - later["sensor"].map(last))
    by_sensor = (errors**2).groupby(later["sensor"]).mean()
    scores = {
        "rms": rms(errors["residual"]),
        "persistence_rms": rms(errors["persistence"]) if errors["persistence"].notna().all() else None,
        "wins": int((by_sensor["residual"] < by_sensor["persistence"]).sum()),
        "sensors": len(by_sensor),
        "coverage": _coverage(later),
    }
    answer = against(FORECASTS, scores, "persistence", units, with_bands=True)
    detail = f"It is checked on {counted(len(later), 'later reading')}. {answer.detail}"
    if scores["persistence_rms"] is not None:
        detail += " Persistence repeats each sensor's last reading."
    return replace(answer, detail=detail)
