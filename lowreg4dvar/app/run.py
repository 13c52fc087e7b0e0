"""``lowreg4dvar run``."""

import time
from pathlib import Path

from ..fem.analysis import Analysis
from ..fem.method_run import MethodRun
from ..fem.method_saving import save_run
from ..fem.model import ParabolicModel
from ..fem.parallel import on_root
from ..fem.requests import OutputRequest
from ..fem.saving import save_analysis
from ..inputs.errors import InputError, located
from ..outputs.folder import CHECKPOINT
from .build import CaseFile
from .checkpoint import Checkpoint
from .method import resolved, run_method


def run_case(path: Path, out: Path, *, resume: bool = False, overwrite: bool = False) -> Analysis | MethodRun:
    """Check all input, solve with a checkpoint after each iteration, and write the result folder."""
    began = time.perf_counter()
    file = CaseFile(path)
    if file.case.method:
        if resume:
            raise InputError(
                f"{path}: {file.case.method.name} keeps no checkpoint, so it cannot honour --resume. "
                "Run it anew, with --overwrite if need be."
            )
        return _run_method(file, out, overwrite, began)
    case, readings, model, background = file.case, file.readings(), file.model(), file.background()
    checkpoint = Checkpoint(out / CHECKPOINT, model._discrete.control, file.fingerprint())
    interrupted = model.mesh.comm.bcast((out / CHECKPOINT).is_file())
    state = checkpoint.load() if resume and interrupted else None
    if interrupted and not (resume or overwrite):
        raise InputError(f"{out} already holds a run. Choose another folder, or add --resume or --overwrite.")
    if resume and not interrupted:
        file.notes.append(f"{out} held no checkpoint, so the run started from the background.")
    with located(path):
        request = _request(file, model, out, overwrite or state is not None)
        analysis = file.assimilate(
            model, readings, background, resume=state, callback=checkpoint.save, progress=True
        )
    analysis.notes += file.notes
    analysis.seconds = time.perf_counter() - began
    save_analysis(analysis, request, case.model_dump(exclude_none=True))
    return analysis


def _run_method(file: CaseFile, out: Path, overwrite: bool, began: float) -> MethodRun:
    case, readings, model, background = file.case, file.readings(), file.model(), file.background()
    if model.mesh.comm.bcast((out / CHECKPOINT).is_file()) and not overwrite:
        raise InputError(f"{out} already holds a run. Choose another folder, or add --overwrite.")
    with located(file.path):
        request = _request(file, model, out, overwrite)
        run = run_method(case, model, readings, background, request)
    run.notes += file.notes
    run.seconds = time.perf_counter() - began
    on_root(model.mesh.comm, lambda: (out / CHECKPOINT).unlink(missing_ok=True))  # of the result it replaces
    save_run(run, request, resolved(case, run))
    return run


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
