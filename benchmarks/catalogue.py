"""Every benchmark, by the name that selects it and names its file in ``results``."""

from . import advection, beside_peers, diffusivity_field, overheads, reading, solver, whole_runs
from .epidemics import (
    backtests,
    late_reports,
    rt_accuracy,
    smooth_scale,
    staged_posterior,
    travel_fit,
    weekly_fit,
)

BENCHMARKS = {
    "release": whole_runs.RELEASE,
    "features": whole_runs.FEATURES,
    "model-error": whole_runs.MODEL_ERROR,
    "ranks": whole_runs.RANKS,
    "scale": whole_runs.SCALE,
    "peers": beside_peers.PEERS,
    "field": diffusivity_field.FIELD,
    "advection": advection.ADVECTION,
    "bounds": solver.BOUNDS,
    "refinement": solver.REFINEMENT,
    "memory": overheads.MEMORY,
    "plan": overheads.PLAN,
    "checkpoints": overheads.CHECKPOINTS,
    "reading": reading.READING,
    "refusals": reading.REFUSALS,
    "countries": backtests.COUNTRIES,
    "provinces": backtests.PROVINCES,
    "july-2020": backtests.JULY_2020,
    "late-reports": late_reports.LATE_REPORTS,
    "rt-accuracy": rt_accuracy.RT_ACCURACY,
    "smooth-scale": smooth_scale.SMOOTH_SCALE,
    "staged": staged_posterior.STAGED,
    "travel": travel_fit.TRAVEL,
    "weekly": weekly_fit.WEEKLY,
}
