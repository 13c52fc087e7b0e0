"""``lowreg4dvar run``."""

import time
from pathlib import Path

from ..fem.analysis import Analysis
from ..fem.requests import OutputRequest
from ..fem.saving import save_analysis
from ..inputs.errors import InputError, located
from ..outputs.folder import CHECKPOINT
from .build import CaseFile
from .checkpoint import Checkpoint


def run_case(path: Path, out: Path, *, resume: bool = False, overwrite: bool = False) -> Analysis:
    """Check all input, solve with a checkpoint after each iteration, and write the result folder."""
    began = time.perf_counter()
    file = CaseFile(path)
    case, readings, model, background = file.case, file.readings(), file.model(), file.background()
    checkpoint = Checkpoint(out / CHECKPOINT, model._discrete.control, file.fingerprint())
    interrupted = model.mesh.comm.bcast((out / CHECKPOINT).is_file())
    state = checkpoint.load() if resume and interrupted else None
    if interrupted and not (resume or overwrite):
        raise InputError(f"{out} already holds a run. Choose another folder, or add --resume or --overwrite.")
    if resume and not interrupted:
        file.notes.append(f"{out} held no checkpoint, so the run started from the background.")
    with located(path):
        request = OutputRequest(
            model,
            out,
            file.file(case.output.probes) if case.output.probes else None,
            case.output.snapshots,
            case.output.truth,
            case.output.report,
            overwrite or state is not None,
            case.observations.time_format,
            case.output.uncertainty,
        )
        analysis = file.assimilate(
            model, readings, background, resume=state, callback=checkpoint.save, progress=True
        )
    analysis.notes += file.notes
    analysis.seconds = time.perf_counter() - began
    save_analysis(analysis, request, case.model_dump(exclude_none=True))
    return analysis
