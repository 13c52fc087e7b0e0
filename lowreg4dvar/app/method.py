"""Running a case that has a ``[method]``: a filter, 3D-VAR, or cycled 4D-VAR.

The background's covariance B may be learned from the readings. A first pass over them then gives samples of
the forecast's error, and the method proper runs with a blend of those and the stated B.
"""

from functools import partial
from typing import Any

from ..assim import Estimate, ensemble_filter, forecast_differences, sample_covariance, three_d_var
from ..assim.stepwise.run_state import AnalysisStep
from ..fem.inversion.priors import Background
from ..fem.model import ParabolicModel
from ..fem.saving.requests import OutputRequest
from ..fem.stepwise.method_run import MethodRun
from ..fem.stepwise.methods import FILTERS, METHODS, require_room
from ..fem.stepwise.system import ParabolicSystem, parabolic_system
from ..inputs.errors import located
from ..inputs.readings import Readings
from ..optim import Newton
from ..outputs.progress import LevelProgress
from .build import CaseFile
from .case import Case
from .checkpoint import Checkpoint
from .method_checkpoint import MethodCheckpoint
from .method_keys import LearnedSection


def run_method(
    file: CaseFile,
    model: ParabolicModel,
    readings: Readings,
    background: Background,
    request: OutputRequest,
    checkpoint: Checkpoint,
) -> MethodRun:
    """Run the case's method, after a first pass if B is to be learned. That pass keeps no checkpoint."""
    case = file.case
    given = case.method
    assert given is not None
    system = parabolic_system(
        model,
        readings,
        background,
        between_steps=given.between_steps,
        resume=checkpoint.choice(),
        **file.errors(),
    )
    method = METHODS[given.name]
    options = given.model_dump(exclude={"name", "between_steps", "covariance"})
    if method not in FILTERS:
        options["solver"] = case.solver.for_a_method()
    keeper = partial(MethodCheckpoint, checkpoint, system.tuning)
    if not (learned := given.covariance):
        return MethodRun(system, method, options, request, progress=True, keeper=keeper)

    with located("method.covariance"):
        first, samples = _first_pass(system, learned, options["solver"])
        blend = sample_covariance(samples, static=system.covariance, share=learned.share, space=system.space)
    run = MethodRun(system.having(covariance=blend), method, options, request, progress=True, keeper=keeper)
    run.method["covariance"] = learned.model_dump()
    run.converged &= first.converged
    run.warnings += [f"In the pass that learned B: {warning}" for warning in first.warnings]
    run.notes.append(
        f"B is {learned.share:.0%} the background's, and the rest from {len(samples):,} samples of a first "
        "pass over the same readings. So chi-squared is no independent check of it."
    )
    return run


def _first_pass(system: ParabolicSystem, given: LearnedSection, solver: Newton) -> tuple[Estimate, Any]:
    """Run the pass that learns B, and return its estimate with its samples of the background's error."""
    shown = system.inversion.model.comm.rank == 0
    if shown:
        print("A first pass, to learn B:", flush=True)
    with LevelProgress(shown, system.steps) as display:

        def observe(stage: AnalysisStep) -> None:
            display.level(stage.level, stage.readings, stage.squares)

        if given.name == "ensemble":
            require_room(system.inversion.model, given.members)
            first = ensemble_filter(system, **given.model_dump(exclude={"name", "share"}), callback=observe)
            return first, first.members
        first = three_d_var(system, solver=solver, callback=observe)
        return first, forecast_differences(first, given.short, given.long)


def resolved(case: Case, run: MethodRun) -> dict[str, Any]:
    """Return the case's keys for the summary, with the defaults that the method took filled in."""
    keys = case.model_dump(exclude_none=True, exclude={"solver"})
    keys["method"] |= {name: run.method[name] for name in ("form", "window") if name in run.method}
    if solver := run.method.get("solver"):
        keys["solver"] = {name: solver[name] for name in case.solver.model_dump(exclude_none=True)}
    return keys
