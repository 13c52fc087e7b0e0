"""The solver under constraints: what u ≥ 0 adds to its CPU time, and its iterations under refinement."""

from dataclasses import replace
from functools import partial

import numpy as np

import lowreg4dvar as lr
from lowreg4dvar.optim import Box, NormBall, Result, minimise

from .harness.benchmark import Benchmark, Figures, Row
from .harness.cases import L_MATERN, Case, L, S, T
from .harness.measuring import cpu_seconds

SPOT = "5 * exp(-((x - 0.4)^2 + (y - 0.55)^2) / 0.05^2)"

_TRUE_CELLS = 150  # a mesh that no solve has
_REFINEMENTS = (12, 24, 48, 96)


def solve(case: Case, readings: lr.Readings, box: bool, bound: float = 0.0) -> tuple[Result, float, float]:
    """Return the result, its CPU time with the preconditioner's, and its ∫ |u|³."""
    model = case.model()
    control = model.discretisation.control
    ball = NormBall(3, bound or 1.0, control.quadrature)
    feasible = Box(0.0, np.where(control.free, np.inf, 0.0)) if box else None, ball if bound else None
    cost, set_up = cpu_seconds(lambda: lr.cost_function(model, readings, case.background))
    result, seconds = cpu_seconds(lambda: minimise(cost, cost.mean, space=cost.space, feasible=feasible))
    if not result.converged:
        raise RuntimeError(f"{result.message} {case}")
    return result, set_up + seconds, ball.integral(result.x, cost.space)


def compare(case: Case, truth: str | None, tiny: bool) -> Figures:
    """Solve a case without a constraint, with bounds, and with the ball too."""
    readings = case.sized(tiny).readings(replace(case, cells=_TRUE_CELLS).sized(tiny).model(), truth)
    case = case.sized(tiny)
    solve(replace(case, cells=4), readings, box=False)  # compiles the forms
    free, unit, _ = solve(case, readings, box=False)
    bounded, seconds, integral = solve(case, readings, box=True)
    both, both_seconds, _ = solve(case, readings, box=True, bound=integral / 2)
    figures: Figures = {
        "on_bound": float(np.sum(bounded.x == 0) - 4 * case.cells) / (case.cells - 1) ** 2,
        "box_ratio": seconds / unit,
        "ball_ratio": both_seconds / unit,
    }
    for name, result in {"free": free, "box": bounded, "ball": both}.items():
        figures |= {f"{name}_newton": result.iterations, f"{name}_cg": result.inner_iterations}
    return figures


def refine(case: Case, beta: float | None, tiny: bool) -> Figures:
    """Count the iterations on each mesh. With ``beta``, a ball halves ∫ |u|^beta of the coarsest."""
    case = replace(case, steps=10, sensors=12)
    readings = case.readings(replace(case, cells=8 if tiny else _TRUE_CELLS).model())
    constraint = None
    figures: Figures = {}
    for cells in _REFINEMENTS[:1] if tiny else _REFINEMENTS:
        model = replace(case, cells=cells).model()
        if beta and not constraint:
            loose = lr.assimilate(model, readings, case.background, constraint=lr.LebesgueBall(beta, 1e9))
            constraint = lr.LebesgueBall(beta, loose.constraint_value / 2)
        result = lr.assimilate(model, readings, case.background, constraint=constraint).result
        if not result.converged:
            raise RuntimeError(f"{result.message} {case}")
        figures |= {f"newton_{cells}": result.iterations, f"cg_{cells}": result.inner_iterations}
    return figures


def _row(label: str, case: Case, truth: str | None = None, cells: int = 64) -> Row:
    measure = partial(compare, replace(case, cells=cells), truth)
    return Row(f"{label}, {cells}²", measure, sampled=case == S and not truth)


BOUNDS = Benchmark(
    "case and cells",
    {
        "nodes on the bound": "{on_bound:.0%}",
        "steps without bounds": "{free_newton} ({free_cg})",
        "with u ≥ 0": "{box_newton} ({box_cg})",
        "times as long": "{box_ratio:.1f}",
        "with the ball too": "{ball_newton} ({ball_cg})",
        "times as long then": "{ball_ratio:.1f}",
    },
    {
        "L": _row("L", L),
        "L-matern": _row("L, `matern`", L_MATERN),
        "spot": _row("L, a spot", L, SPOT),
        "spot-fine": _row("L, a spot", L, SPOT, cells=128),
        "spot-matern": _row("L, a spot, `matern`", L_MATERN, SPOT),
        "S": _row("S", S),
        "S-spot": _row("S, a spot", S, SPOT),
    },
)
REFINEMENT = Benchmark(
    "problem",
    {f"{cells}² cells": f"{{newton_{cells}}} ({{cg_{cells}}})" for cells in _REFINEMENTS},
    {
        "L": Row("as L", partial(refine, L, None), sampled=False),
        "S": Row("as S", partial(refine, S, None), sampled=False),
        "T": Row("as T, with β = 4.5", partial(refine, T, 4.5), sampled=False),
        "L-ball": Row("as L, with β = 6", partial(refine, L, 6)),
    },
)
