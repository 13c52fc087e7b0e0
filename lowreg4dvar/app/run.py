"""``lowreg4dvar run``."""

import time
from functools import partial
from pathlib import Path

from ..fem.model import ParabolicModel
from ..fem.results.analysis import Analysis
from ..fem.saving.analysis_folder import analysis_tables, save_analysis
from ..fem.saving.method_folder import save_run
from ..fem.saving.requests import OutputRequest
from ..fem.stepwise.method_run import MethodRun
from ..inputs.errors import located
from ..outputs.folder import CHECKPOINT, CHECKPOINT_PARTS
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
    fingerprint = file.fingerprint()
    with located(file.path):
        request = _request(file, model, out, overwrite)
    estimates_parameters = bool(model._unknowns) or case.observations.offsets not in (None, {})
    names = [CHECKPOINT_PARTS] if case.method else analysis_tables(request, estimates_parameters)

    def finished[R: (Analysis, MethodRun)](result: R) -> R:
        result.notes += file.notes
        result.seconds = time.perf_counter() - began
        return result

    with request.claim([CHECKPOINT, *names], file.inputs(), resume=resume) as folder:
        if resume and not folder.resumed:
            file.notes.append(f"{out} held no checkpoint, so the run started from the background.")
        checkpoint = Checkpoint(folder, fingerprint)
        if case.method:
            if checkpoint.found:
                file.notes.append(resumed_from(checkpoint, file.times.steps))
            with located(file.path):
                run = finished(run_method(case, model, readings, background, request, checkpoint))
            save_run(run, request, folder, resolved(case, run))
            return run

        control = model._discrete.control
        state = load_state(checkpoint, control)
        save = partial(save_state, checkpoint, control)
        with located(file.path):
            analysis = file.assimilate(
                model, readings, background, resume=state, callback=save, progress=True
            )
        save_analysis(finished(analysis), request, folder, case.model_dump(exclude_none=True))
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
