"""``lowreg4dvar run``: from a case file to a result folder.

All input is read and checked, and the folder is claimed, before the solve begins. The solve saves a
checkpoint as it goes, so that ``--resume`` can continue a run that was killed.
"""

import time
from pathlib import Path

from ..fem.model import ParabolicModel
from ..fem.results.result import AssimilationResult
from ..fem.saving.requests import OutputRequest
from ..inputs.errors import located
from ..outputs.folder import CHECKPOINT, CHECKPOINT_PARTS
from .build import CaseFile
from .checkpoint import Checkpoint
from .method import resolved, run_method
from .method_checkpoint import resumed_from


def run_case(path: Path, out: Path, *, resume: bool = False, overwrite: bool = False) -> AssimilationResult:
    """Check all input, solve while keeping a checkpoint, and write the result folder."""
    began = time.perf_counter()
    file = CaseFile(path)
    case = file.case
    readings = file.readings()
    model = file.model()
    background = file.background()
    fingerprint = file.fingerprint()
    with located(file.path):
        request = _request(file, model, out, overwrite)
    estimates_numbers = bool(model.discretisation.numbers) or case.observations.offsets not in (None, {})
    names = [CHECKPOINT, *request.tables(estimates_numbers, scores=not case.method)]
    names += [CHECKPOINT_PARTS] if case.method else []

    with request.claim(names, file.inputs(), resume=resume) as folder:
        if resume and not folder.resumed:
            file.notes.append(f"{out} held no checkpoint, so the run started from the background.")
        checkpoint = Checkpoint(folder, fingerprint, model.discretisation)
        if case.method and checkpoint.found:
            file.notes.append(resumed_from(checkpoint, file.times.steps))
        result: AssimilationResult
        with located(file.path):
            if case.method and background:
                result = run = run_method(file, model, readings, background, request, checkpoint)
                keys = resolved(case, run)
            else:
                options = {"resume": checkpoint.state(), "callback": checkpoint.save}
                result = file.assimilate(model, readings, background, progress=True, **options)
                keys = case.model_dump(exclude_none=True)
        result.notes += file.notes
        result.seconds = time.perf_counter() - began
        result.write(request, folder, keys)
        return result


def _request(file: CaseFile, model: ParabolicModel, out: Path, overwrite: bool) -> OutputRequest:
    given = file.case.output
    unstated = "uncertainty" not in given.model_fields_set
    return OutputRequest(
        model.discretisation,
        out,
        probes=file.file(given.probes) if given.probes else None,
        snapshots=given.snapshots,
        truth=given.truth,
        report=given.report,
        overwrite=overwrite,
        time_format=file.case.observations.time_format,
        uncertainty=given.uncertainty
        or (unstated and not (file.all_readings.have_sigmas or file.case.method)),
        forecast=given.forecast,
        later=file.later_readings(),
        units=dict(given.units or {}),
    )
