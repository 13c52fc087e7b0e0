"""Any parameters of any model as curves in time, by Tikhonov regularisation in H¹.

This is the inverse problem as Zubelli, Loria and Albani pose it: Gaussian errors, one regularisation weight,
and no model of reporting. For real counts, ``fit(method="smooth")`` serves better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from lowreg4dvar.assim.markov.prior import MarkovPrior, Term
from lowreg4dvar.assim.misfit import Misfit
from lowreg4dvar.inputs.errors import InputError, choose, require_above, require_choice
from lowreg4dvar.optim import Box
from lowreg4dvar.optim.solver import Solver
from lowreg4dvar.optim.space import Array

from ..dynamics import Scheme, dynamics
from ..model import Model
from ..reporting.expected import Reporting
from ..reports import WEEK, as_reports
from .cost import Cost, Point
from .evidence import most_likely
from .forward_map import ForwardMap, small_outbreak, steady
from .knots import Knots
from .noise import Normal
from .options import free_names
from .posterior import CurvePosterior, noon
from .prior import TikhonovPrior, independent
from .weights import WEIGHT, Sweep

type Rule = Literal["evidence", "discrepancy", "l-curve"]


@dataclass(frozen=True)
class CurveFit:
    """The result of ``fit_curves``: the minimiser of the Tikhonov functional. Values are at each day's noon.

    Attributes:
        weight: α, as given or as chosen.
        misfit: ``‖fitted − observed‖ / ‖observed‖``.
        sigma: the noise's standard deviation, where it was estimated.
        converged: whether the minimisation met its tolerance.
        iterations: the number of its steps.
        curves: by varying parameter, a table by day of the ``estimate`` and its 95% band. The band reads the
            Tikhonov term as a prior, so it holds only for a weight that suits the data.
        rt: by day, with its band, and ``rt_undepleted``.
        states: by day, the compartments at its end, and the observation as ``fitted`` and as ``observed``.
        sweep: by each weight that a rule tried, the L-curve's ``residual`` and ``distance``.
    """

    weight: float
    misfit: float
    sigma: float | None
    converged: bool
    iterations: int
    curves: dict[str, pd.DataFrame] = field(repr=False)
    rt: pd.DataFrame = field(repr=False)
    states: pd.DataFrame = field(repr=False)
    sweep: pd.DataFrame = field(repr=False)


def fit_curves(
    series: pd.Series,
    population: float,
    model: Model,
    varying: str | Sequence[str] = "transmission",
    *,
    weight: float | Rule = "evidence",
    sigma: float | pd.Series | None = None,
    spacing: int = WEEK,
    length: float | None = None,
    given: Mapping[str, float | pd.Series] | None = None,
    initial: Mapping[str, float] | None = None,
    scheme: Scheme = "rk4",
    solver: Solver | None = None,
) -> CurveFit:
    """Estimate some of a model's parameters as curves in time, by Tikhonov regularisation.

    It minimises ``Σ (fitted − observed)² / sigma² + α ∫ (v′² + v² / length²) dt``, for piecewise linear v.

    v is each varying parameter less its background, and the parameter stays within its bounds. This is (35)
    of Zubelli, Loria and Albani (2024). The other parameters keep their backgrounds.

    Args:
        series: the model's observation by day, taken as it is. A missing date or a NaN is missing.
        population: the number of people in the region.
        model: such as ``SEIR``.
        varying: the parameters to estimate.
        weight: α, or the rule that chooses it: ``"evidence"`` (the marginal likelihood), ``"discrepancy"`` or
            ``"l-curve"``.
        sigma: the noise's standard deviation, or one for each date. Without it ``"evidence"`` estimates one,
            and a number or the L-curve takes 1.
        spacing: the days between the knots.
        length: the H¹ norm's unit of time, in days; by default the whole series.
        given: parameters that are known, each as a number or as a series with a value for every day.
        initial: people by compartment at the start of the first day; the rest are susceptible. If no infected
            compartment is named, the size of the outbreak on that day is estimated too.
        scheme: ``"rk4"``, or ``"euler"`` for the thesis's one step a day.
        solver: one of ``lowreg4dvar.optim``, in place of Gauss-Newton, for a given weight or a sweep.
    """
    require_above("the population", population)
    if isinstance(weight, str):
        weight = choose("weight", weight, ["evidence", "discrepancy", "l-curve"])
    else:
        require_above("weight", weight)
    if weight == "discrepancy" and sigma is None:
        raise InputError("the discrepancy principle needs the noise's size. Give sigma.")
    reports = as_reports(series, counts=False)
    values = reports.frame["count"]
    if not (values > 0).any():
        raise InputError("no value of the series is above 0, so there is no outbreak to fit. Check it.")
    dates = pd.date_range(values.index[0], values.index[-1], name="date")
    names = free_names(model, varying)
    knots = Knots.every(spacing, len(dates))
    length = len(dates) if length is None else length
    require_above("length", length)
    sd = _daily("sigma", 1.0 if sigma is None else sigma, values.index)
    require_above("each sigma", float(sd.min()))

    known = {name: _daily(f"'{name}'", own, dates) for name, own in (given or {}).items()}
    forward = _forward_map(model, names, known, initial or {}, population, knots, scheme)
    prior, box, start = _prior(forward, knots, length, float(values[values > 0][:WEEK].mean()))
    cost = Cost(forward, Reporting.of(reports, dates), Normal(Misfit(values.to_numpy(), sd**-2)), prior, box)

    guess = cost.first_guess(start)
    weight_settled = True
    sweep = Sweep(cost, guess, solver)
    if weight == "evidence":
        if sigma is None:
            cost = replace(cost, noise=cost.noise.rescaled(cost(guess).logs, np.zeros(1)))
        result, weight_settled = most_likely(cost, guess, rescale=sigma is None)
    elif isinstance(weight, str):
        result = sweep.discrepancy() if weight == "discrepancy" else sweep.corner()
    else:
        result = sweep.at(weight)
    point = result.evaluation
    assert isinstance(point, Point)
    posterior = CurvePosterior(point)
    tried = sorted(sweep.results)
    states = pd.DataFrame(point.run.path[1:, :-1], dates, list(model.compartments))
    return CurveFit(
        float(point.cost.prior.hyperparameters[WEIGHT]),
        float(np.linalg.norm(np.exp(point.logs) - values) / np.linalg.norm(values)),
        float(np.sqrt(point.cost.noise.scale)) if weight == "evidence" and sigma is None else None,
        result.converged and weight_settled,
        result.iterations,
        {name: table.set_axis(dates) for name, table in posterior.curves(names).items()},
        posterior.rt().set_axis(dates),
        states.assign(fitted=point.daily, observed=values),
        pd.DataFrame(
            [sweep.norms(own) for own in tried], pd.Index(tried, name=WEIGHT), ["residual", "distance"]
        ),
    )


def _daily(name: str, given: float | pd.Series, dates: pd.DatetimeIndex) -> Array:
    values = pd.Series(given, dates, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} has no finite value on {np.isfinite(values).idxmin():%Y-%m-%d}. Give one.")
    return values.to_numpy()


def _forward_map(
    model: Model,
    names: list[str],
    known: dict[str, Array],
    initial: Mapping[str, float],
    population: float,
    knots: Knots,
    scheme: Scheme,
) -> ForwardMap:
    for name in set(names) & set(known):
        raise InputError(f"'{name}' is given, and is to be estimated too. Choose one.")
    for name in initial:
        require_choice("a compartment of the initial state", name, model.compartments[1:])
    state = np.array([initial.get(name, 0.0) for name in model.compartments], dtype=float)
    state[0] = population - state.sum()
    if not (state.min() >= 0 and state[0] > 0):
        raise InputError("the initial state needs no negative number, and fewer people than the population.")
    engine = dynamics(model.spanning(known), scheme)
    times = np.arange(knots.days[-1] + 1)
    table = np.column_stack(
        [
            noon(np.pad(known[name], 1, "edge"))
            if name in known
            else np.full(len(times), float(own.background))
            for name, own in model.parameters.items()
        ]
    )
    if "transmission" in names:
        column = list(model.parameters).index("transmission")
        table[:, column] = steady(engine, state, table[0], "transmission")[column]
    seeded = any(name in model.infected for name in initial)
    if seeded and not state[engine.infected].any():
        raise InputError("nobody is infected in the initial state. Name someone, or no infected compartment.")
    outbreak = 0 * state if seeded else small_outbreak(engine, table[0])
    return ForwardMap(engine, table, dict.fromkeys(names, knots.basis(times)), False, state, outbreak)


def _prior(
    forward: ForwardMap, knots: Knots, length: float, level: float
) -> tuple[TikhonovPrior, Box, Array]:
    """Return the prior, the bounds and a start. The first weight lets a parameter change by a tenth a day."""
    mean, lower, upper, start = np.full((4, forward.size), np.log(level))
    gram = knots.stiffness() + knots.mass() / length**2
    terms = []
    for (name, where), column in zip(forward.slices.items(), forward.columns, strict=True):
        parameter = forward.engine.model.parameters[name]
        mean[where] = parameter.background
        lower[where] = parameter.lower
        upper[where] = parameter.upper
        start[where] = forward.table[0, column]
        terms.append(Term(where.start, gram, {WEIGHT: 1}))
    if forward.outbreak.any():
        lower[-1] = -np.inf
        upper[-1] = np.log(0.5 * forward.initial[0] / -forward.outbreak[0])
    weight = float(0.1 * start[:-1].max()) ** -2
    covariance = MarkovPrior(forward.size, [*terms, independent(forward.size - 1, 3.0)], {WEIGHT: weight})
    prior = TikhonovPrior(mean, covariance, {WEIGHT: (weight, 100.0)})
    return prior, Box(lower, upper), start
