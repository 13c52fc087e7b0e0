"""A daily Rt from a series of counts: the problem that ``fit(..., method="smooth")`` solves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError, require_above
from lowreg4dvar.optim import Box
from lowreg4dvar.optim.space import Array

from ..dynamics import Dynamics, Scheme, dynamics
from ..model import Model
from ..reports import WEEK, Reports
from .cost import Cost
from .course import Course, Run
from .estimate import SmoothFit, summarise
from .knots import Knots
from .noise import NegativeBinomial
from .options import Smooth
from .prior import Prior, Term, inert, reverting, single
from .reporting import Reporting, gathering, spreading
from .start import small_outbreak, steady
from .swings import explanations

_RUN_IN = WEEK  # days before the first reported event, in which the compartments find their shares
_LEVEL_SPACING = 4

# Each setting's usual value, and the standard deviation of its logarithm. They matter for short series alone.
_DRIFT, _ROUGHNESS_DOUBT = 0.2, 0.7
_MEMORY = 20.0, 0.7
_INERTIA = 2.0, 1.0
_WEEKDAY = 0.15, 1.5
_LEVEL = 0.08, 1.2
_LEVEL_MEMORY = 4.0, 0.5
_MOST = {"level roughness": 0.5, "level memory": 7.0}  # what is larger or lasts longer counts as transmission


def fit_cases(
    reports: Reports,
    population: float,
    model: Model,
    options: Smooth,
    *,
    scheme: Scheme,
    dispersion: float | None,
    lag: int,
) -> SmoothFit:
    varying = options.varying_in(model)
    engine, notes = _able_to_decline(dynamics(model, scheme), scheme, varying)
    if model.observes_flow and reports.total / options.ascertainment > population:
        raise InputError(
            f"with an ascertainment of {options.ascertainment:g}, the counts stand for "
            f"{reports.total / options.ascertainment:,.0f} people, more than the population. Raise it."
        )
    if dispersion is not None:
        require_above("dispersion", dispersion)
    counts, spans = reports.frame["count"].to_numpy(), reports.frame["days"].to_numpy()
    first = reports.frame.index[0] - pd.Timedelta(days=int(spans[0]) - 1)
    lead = _RUN_IN + len(options.shares) - 1
    dates = pd.date_range(first - pd.Timedelta(days=lead), reports.last, name="date")

    knots = Knots.every(options.spacing, len(dates))
    course = _course(engine, population, knots, varying)
    level = Knots.every(_LEVEL_SPACING, len(dates))
    reporting = Reporting(
        gathering(dates.get_indexer(reports.frame.index), spans, len(dates)),
        spreading(options.ascertainment * options.shares, len(dates)),
        np.eye(WEEK)[dates.day_of_week][:, : WEEK * (options.weekday and spans.min() < WEEK)],
        level.basis(np.arange(len(dates)) + 0.5)[:, : len(level) * options.swings],
    )
    size = np.log(max(counts[:WEEK].sum() / spans[:WEEK].sum(), 0.1) / options.ascertainment)
    prior, box = _prior(course, reporting, knots, level, varying, size, options.roughness)
    noise = NegativeBinomial(counts, spans, dispersion or reports.dispersion())
    cost = Cost(course, reporting, noise, prior, box)
    guess = cost.first_guess(box.project(prior.mean))
    if "transmission" in varying:
        cost = replace(cost, prior=_centred(cost, Run(course, guess[: course.size]).path[-1, :-1]))
    found = explanations(cost, guess, rescale=dispersion is None)
    return summarise(found, reports, dates, lead, options, scheme=scheme, lag=lag, notes=notes)


def _centred(cost: Cost, state: Array) -> Prior:
    """The transmission reverts to where Rt is 1 in this state, whatever the constant parameters may be."""
    course, names = cost.course, list(cost.course.engine.model.parameters)
    curve = np.zeros(len(cost.held), dtype=bool)
    curve[course.slices["transmission"]] = True

    def centre(change: Array | float) -> float:
        moved = steady(course.engine, state, course.table[0] * np.exp(change), "transmission")
        return np.log(moved[names.index("transmission")])

    usual, steps = centre(0.0), 1e-4 * np.eye(len(names))
    follows = {
        where.start: curve * (centre(steps[names.index(name)]) - usual) / 1e-4
        for name, where in course.slices.items()
        if cost.held[where.start]
    }
    return replace(cost.prior, mean=np.where(curve, usual, cost.prior.mean), follows=follows)


def _able_to_decline(engine: Dynamics, scheme: Scheme, varying: list[str]) -> tuple[Dynamics, list[str]]:
    """Bounds that were meant for an outbreak's start can keep Rt high. Then the lower one is moved."""
    declared = engine.model.parameters
    if "transmission" not in varying:
        return engine, []
    bounds, least = declared["transmission"], _backgrounds(engine)
    least[list(declared).index("transmission")] = bounds.lower
    [rt] = engine.reproduction(np.eye(len(engine.change))[:1], least[None])
    if rt < 1:
        return engine, []
    wider = replace(bounds, lower=0.05 * bounds.lower / rt, value=bounds.background)
    note = (
        f"The transmission's lower bound of {bounds.lower:g} keeps Rt, before depletion, above {rt:.2f}. "
        f"It was lowered to {wider.lower:.2g}."
    )
    return dynamics(engine.model.having(transmission=wider), scheme), [note]


def _backgrounds(engine: Dynamics) -> Array:
    return np.array([parameter.background for parameter in engine.model.parameters.values()], dtype=float)


def _course(engine: Dynamics, population: float, knots: Knots, varying: list[str]) -> Course:
    """The free parameters that do not vary have one unknown each."""
    times, initial = np.arange(knots.days[-1] + 1), population * np.eye(len(engine.change))[0]
    lead = "transmission" if "transmission" in varying else varying[0]
    parameters = steady(engine, initial, _backgrounds(engine), lead)
    bases = {
        name: knots.basis(times) if name in varying else np.ones((len(times), 1))
        for name, parameter in engine.model.parameters.items()
        if parameter.free
    }
    table = np.tile(parameters, (len(times), 1))
    return Course(engine, table, bases, True, initial, small_outbreak(engine, parameters))


def _prior(
    course: Course,
    reporting: Reporting,
    knots: Knots,
    level: Knots,
    varying: list[str],
    size: float,
    roughness: float | None,
) -> tuple[Prior, Box]:
    """The box holds the constant parameters at their backgrounds. Their priors serve the bands alone."""
    count, last = course.size + reporting.size, course.size - 1
    mean, lower, upper = np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf)
    terms: list[Term] = [single(last, 3.0)]
    doubts: dict[str, tuple[float, float]] = {}
    settings: dict[str, float] = {}
    mean[last], upper[last] = size, np.log(0.5 * course.initial[0] / -course.outbreak[0])
    for (name, where), column in zip(course.slices.items(), course.columns, strict=True):
        parameter = course.engine.model.parameters[name]
        mean[where] = lower[where] = upper[where] = np.log(course.table[0, column])
        if name not in varying:
            terms.append(single(where.start, parameter.error / parameter.background))
            continue
        lower[where], upper[where] = np.log([parameter.lower, parameter.upper])
        terms += reverting(where, knots, f"{name} roughness", f"{name} memory")
        terms += inert(where, knots, f"{name} roughness", f"{name} memory", f"{name} inertia")
        doubts |= {f"{name} memory": _MEMORY, f"{name} inertia": _INERTIA}
        if roughness is None:
            doubts[f"{name} roughness"] = (parameter.drift or _DRIFT) / np.sqrt(WEEK), _ROUGHNESS_DOUBT
        else:
            settings[f"{name} roughness"] = roughness
    split = course.size + reporting.weekdays.shape[1]
    if reporting.weekdays.size:
        terms.append(Term(slice(course.size, split), np.eye(WEEK), {"weekday sd": -2}))
        doubts["weekday sd"] = _WEEKDAY
    if reporting.level.size:
        terms += reverting(slice(split, count), level, "level roughness", "level memory")
        doubts |= {"level roughness": _LEVEL, "level memory": _LEVEL_MEMORY}
    settings |= {name: usual for name, (usual, _) in doubts.items()}
    return Prior(mean, tuple(terms), settings, doubts, _MOST), Box(lower, upper)
