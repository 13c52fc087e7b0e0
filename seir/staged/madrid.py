"""Madrid's first wave, as Carpio and Pierret pose it (§7.4).

The counts are the Instituto de Salud Carlos III's (mirrored in rubenfcasal/COVID-19, GPL-3.0) and the
Comunidad de Madrid's (extracted in alfonsotwr/snippets, Unlicense).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from lowreg4dvar.inputs.public import public_file
from lowreg4dvar.inputs.table import read_table

from .model import StagedModel, Values
from .parts import Jump, Prior, Stage
from .problem import StagedProblem
from .seijr import GUESSES, LONGEST_LEAD, SEIJR

__all__ = ["CREDIT", "POPULATION", "lockdown", "ministry_counts", "regional_counts", "release"]

CREDIT = "Data: Instituto de Salud Carlos III, and Comunidad de Madrid."
"""A line to print under a figure of these data."""
POPULATION = 6.66e6
"""Of the Comunidad de Madrid. The paper gives none."""
_NOISE = {"active": 1e3, "recovered": 1e3, "dead": 1e2}


def ministry_counts() -> pd.DataFrame:
    """Return the ministry's counts for Madrid from 25 February to 22 April 2020.

    The columns are the cumulative ``cases``, ``recovered`` and ``dead``, and the ``active`` rest.

    The blanks before the first death and the first recovery are read as none.
    """
    table = read_table(public_file("madrid/serie_historica_acumulados_2020-04-23.csv"), "CCAA")
    table = replace(table, frame=table.frame[table.text("CCAA") == "MD"], written=None)
    columns = {"cases": "CASOS", "recovered": "Recuperados", "dead": "Fallecidos"}
    counts = pd.DataFrame({name: table.numbers(column) for name, column in columns.items()})
    counts = counts.set_axis(table.times("FECHA", "%d/%m/%Y")).rename_axis("date")["2020-02-25":].fillna(0.0)
    return counts.assign(active=counts["cases"] - counts["recovered"] - counts["dead"])


def regional_counts(until: str = "2020-07-02") -> pd.DataFrame:
    """Return the region's own counts of those in hospital or followed at home, from 22 April 2020 ``until``.

    The columns are the cumulative ``cases``, ``recovered`` and ``dead``, and the ``active`` cases.
    The dead are those of all places, and the recovered are the cases that are neither active nor dead.
    """
    table = read_table(public_file("madrid/madrid-series.csv"), "Fecha")
    sums = {
        "cases": ["Hospitalizados", "domicilio"],
        "active": ["hospitalizados_dia", "uci_dia", "domicilio_dia"],
        "dead": ["muertos"],
    }
    counts = pd.DataFrame({name: sum(map(table.numbers, columns)) for name, columns in sums.items()})
    counts = counts.set_axis(table.times("Fecha")).rename_axis("date")[:until]
    return counts.assign(recovered=counts["cases"] - counts["active"] - counts["dead"])


def _stage(end: int | str, means: Mapping[str, float], confined: float | None) -> Stage:
    jumps = [] if confined is None else [Jump("S1", "S2", Prior(confined, 0.1))]
    return Stage(end, {name: Prior(means[name], 0.1) for name in SEIJR.parameters}, jumps)


def _problem(staged: StagedModel, counts: pd.DataFrame, series: Sequence[str]) -> StagedProblem:
    names = dict(zip(_NOISE, series, strict=True))
    data = counts[staged.first_date :].iloc[: staged.ends[-1]][list(names)].rename(columns=names)
    return StagedProblem(staged, data, {names[name]: sd for name, sd in _NOISE.items()})


def lockdown(means: Mapping[str, float] | None = None) -> StagedProblem:
    """Return the problem of Madrid's free growth, lockdown and severe lockdown (7.17).

    The outbreak starts from one exposed person at an unknown time.

    Args:
        means: of the prior, such as those of ``two_step_prior``; by default the paper's.
    """
    means = {"lead": 5.9905, **GUESSES, **(means or {})}
    stages = [_stage(20, means, None), _stage(34, means, 3 / 4), _stage(48, means, 1 / 4)]
    lead = Prior(means["lead"], 10, upper=LONGEST_LEAD)
    staged = StagedModel(SEIJR, POPULATION, stages, {"E": 1}, lead=lead, first_date="2020-02-25")
    return _problem(staged, ministry_counts(), ["J", "total J->R", "total J->D"])


def release(before: StagedModel, best: Values) -> StagedProblem:
    """Return the problem of the next period in Madrid, whose initial populations are unknown.

    After the lockdown that is 22 April to 4 May (7.18), and after that 5 May to 2 July in two stages (7.19).

    Args:
        before: the staged model of the period before.
        best: its estimated unknowns. The priors lie about its final populations and its last coefficients.
    """
    last = len(before.stages)
    state = before.simulate(best).iloc[-1]
    means = before.coefficients(best)[last].to_dict()
    confined = best[f"S1->S2[{last}]"]
    if state.name < pd.Timestamp("2020-04-22"):
        first = "2020-04-22"
        stages = [_stage("2020-05-04", means, confined)]
    else:
        first = "2020-05-05"
        stages = [_stage("2020-05-25", means, None), _stage("2020-07-02", means, confined)]
    initial = {
        name: Prior(max(state[name], 0.0), 1e3 if name == "D" else 1e4)
        for name in SEIJR.compartments
        if name != "S2"
    }
    staged = StagedModel(SEIJR, POPULATION, stages, initial, rest="S2", first_date=first)
    return _problem(staged, regional_counts(), ["J", "initial R + total J->R", "initial D + total J->D"])
