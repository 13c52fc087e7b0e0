"""The self-contained HTML report of a validation.

It opens with the answers: does the model beat interpolation and persistence, and do its bands hold? The
tables and the charts behind those answers follow.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from .charts import Chart
from .pages import write_page
from .panels import LARGE, MOST_PANELS, ReadingCharts, size_for
from .report import Section, case_text
from .sensors import MOST_TELLING
from .units import Units, amount, counted, listed
from .verdict import FORECASTS, PREDICTS, Answer, against, beside, honesty


def write_validation_report(
    path: Path,
    summary: dict[str, Any],
    sensors: tuple[pd.DataFrame | None, pd.DataFrame | None],
    forecast: tuple[pd.DataFrame | None, pd.DataFrame | None],
    physics: Section,
    units: Units,
    labels: dict[str, str],
) -> None:
    """Write the page.

    Args:
        sensors: the scores of the sensors that were left out, and their readings; None if there were none.
        forecast: such a pair for the readings that were held back.
        physics: the equation in words.
        labels: the hyperparameters' names in words.
    """
    overall = summary["validation"]
    answers = []
    parts = []
    if sensors[0] is not None:
        answers.append(against(PREDICTS, overall["sensors"], "interpolation", units))
        answers += [_bands(overall["sensors"], sensors[0]), _losses(sensors[0], units)]
        parts.append(_part("Each sensor, left out in turn", *sensors, "interpolation", units))
    if forecast[0] is not None:
        answers.append(against(FORECASTS, overall["forecast"], "persistence", units, with_bands=True))
        parts.append(_part("The forecast of the record's end", *forecast, "persistence", units))
    warnings = [] if summary["converged"] else ["Some folds did not converge. The tables say which."]
    write_page(
        path,
        __package__,
        "validation.html",
        summary=summary | {"warnings": warnings},
        case=case_text(summary),
        answers=answers,
        parts=parts,
        chosen=pd.DataFrame.from_dict(summary["chosen"], orient="index").rename(columns=labels),
        units=units,
        **physics,
    )


def _bands(overall: dict[str, Any], scores: pd.DataFrame) -> Answer:
    question = "Can the bands be trusted?"
    if overall["coverage"] is None:
        return Answer(question, "open", "Not known.", "Some readings have no band.")
    grade, fault = honesty(overall["coverage"])
    detail = f"The 95% bands hold {overall['coverage']:.1%} of the readings that were left out."
    if len(scores) > 1 and scores["coverage"].min() < scores["coverage"].max():
        detail += f" They hold the fewest at {scores['coverage'].idxmin()}: {scores['coverage'].min():.0%}."
    return Answer(question, grade, f"They are {fault}." if fault else "Yes.", detail)


def _losses(scores: pd.DataFrame, units: Units) -> Answer:
    question = "Where does it lose to interpolation?"
    scores = scores.dropna(subset="interpolation_rms")
    if scores.empty:
        return Answer(question, "open", "Not known.", "There are no other sensors to interpolate between.")
    grades = [beside(row.rms, row.interpolation_rms)[0] for row in scores.itertuples()]
    lost = scores[[grade == "poor" for grade in grades]]
    if lost.empty:
        detail = f"It is as good or better at the {counted(len(scores), 'sensor')} that it was tried on."
        return Answer(question, "good", "Nowhere.", detail)
    names = list((lost["rms"] - lost["interpolation_rms"]).sort_values(ascending=False).index)
    ours, theirs = (amount(lost.at[names[0], name], units.state, 2) for name in ("rms", "interpolation_rms"))
    detail = f"At {names[0]} it misses by {ours} RMS, and interpolation by {theirs}."
    return Answer(question, "poor" if 2 * len(lost) > len(scores) else "fair", f"At {listed(names)}.", detail)


def _part(title: str, scores: Any, readings: Any, rival: str, units: Units) -> Section:
    """Return the table and the charts of one kind of fold. The sensors run from the worst to the best."""
    theirs = f"{rival}_rms"
    order = list((scores["rms"] - scores[theirs].fillna(0)).sort_values(ascending=False).index)
    shown = order
    if len(order) > MOST_TELLING:  # the worst, the middle ones and the best
        shown = [order[round(k * (len(order) - 1) / (MOST_TELLING - 1))] for k in range(MOST_TELLING)]
    rest = [name for name in order if name not in shown][:MOST_PANELS]
    records = ReadingCharts(readings, units, rival)

    def panel(name: str, size: tuple[int, int]) -> Chart:
        chart = records.panel(name, size, "orange", name in shown)
        if size == LARGE:
            chart.note = f"RMS {amount(scores.at[name, 'rms'], units.state, 2)}"
            chart.note += f", {rival} {amount(scores.at[name, theirs], digits=2)}"
        return chart

    table = scores.rename(columns={theirs: "theirs"})
    table["grade"] = [beside(row.rms, row.theirs)[0] for row in table.itertuples()]
    return {
        "title": title,
        "rival": rival,
        "table": table,
        "longest": table[["rms", "theirs"]].max(axis=None) or 1.0,
        "telling": [panel(name, LARGE) for name in shown],
        "others": [panel(name, size_for(len(rest))) for name in rest],
    }
