"""``lowreg4dvar run``."""

import time
from functools import partial
from pathlib import Path

from ..fem.model import ParabolicModel
from ..fem.results.analysis import Analysis
from ..fem.saving.analysis_folder import save_analysis
from ..fem.saving.method_folder import save_run
from ..fem.saving.requests import OutputRequest
from ..fem.stepwise.method_run import MethodRun
from ..inputs.errors import InputError, located
from ..outputs.folder import CHECKPOINT
from .build import CaseFile
from .checkpoint import Checkpoint, load_state, save_state
from .method import resolved, run_method
from .method_checkpoint import resumed_from


def run_case(path: Path, out: Path, *, resume: bool = False, overwrite: bool = False) -> Analysis | MethodRun:
    """Check all input, solve while keeping a checkpoint, and write the result folder."""
    began = time.perf_counter()
    file = CaseFile(path)
    case = file.case
    readings, model, background = file.readings(), file.model(), file.background()
    interrupted = model.mesh.comm.bcast((out / CHECKPOINT).is_file())
    if interrupted and not (resume or overwrite):
        raise InputError(f"{out} already holds a run. Choose another folder, or add --resume or --overwrite.")
    if resume and not interrupted:
        file.notes.append(f"{out} held no checkpoint, so the run started from the background.")
    checkpoint = Checkpoint(out, model.mesh.comm, file.fingerprint(), resume and interrupted)
    with located(file.path):
        request = _request(file, model, out, overwrite or interrupted)

    def finished[R: (Analysis, MethodRun)](result: R) -> R:
        result.notes += file.notes
        result.seconds = time.perf_counter() - began
        return result

    if case.method:
        if checkpoint.found:
            file.notes.append(resumed_from(checkpoint, file.times.steps))
        with located(file.path):
            run = finished(run_method(case, model, readings, background, request, checkpoint))
        save_run(run, request, resolved(case, run))
        return run

    control = model._discrete.control
    state, save = load_state(checkpoint, control), partial(save_state, checkpoint, control)
    with located(file.path):
        analysis = file.assimilate(model, readings, background, resume=state, callback=save, progress=True)
    save_analysis(finished(analysis), request, case.model_dump(exclude_none=True))
    return analysis


def _request(file: CaseFile, model: ParabolicModel, out: Path, overwrite: bool) -> OutputRequest:
    given = file.case.output
    return OutputRequest(
        model,
        out,
        file.file(given.probes) if given.probes else None,
        given.snapshots,
        given.truth,
        given.report,
        overwrite,
        file.case.observations.time_format,
        given.uncertainty,
        given.forecast,
        file.later_readings(),
    )
