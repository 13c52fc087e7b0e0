"""The digest by which a checkpoint knows its case.

Resuming from the checkpoint of another problem would give a wrong answer without any sign of it. So a
checkpoint stores a digest of all keys and files that the answer depends on, and ``--resume`` compares it.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from ..assim.stepwise.variational import SOLVER
from ..inputs.settings import Section
from ..inputs.text import read_bytes
from .case import Case


def fingerprint(case: Case, files: list[Path]) -> str:
    """Return the digest of the keys that a checkpoint depends on, and of the contents of these files.

    A key at its default does not count, so one that a later release adds leaves checkpoints valid.
    """
    keys = _stated(case)
    for section in ("solver", "resources", "output"):
        keys.pop(section, None)
    keys["observations"].pop("candidates", None)
    if case.method:  # it does not return to the levels that are done
        solver = vars(case.solver.for_a_method())
        usual = vars(SOLVER)
        keys["solver"] = {key: value for key, value in solver.items() if value != usual[key]}
    if case.method and case.method.name == "four_d_var" and case.output.uncertainty:
        keys["uncertainty"] = True  # each window's error bars are kept as it goes
    if case.gathers_at_probes:
        keys["probes"] = _stated(case.output.probes)
    contents = [hashlib.sha256(read_bytes(file)).hexdigest() for file in files]
    return hashlib.sha256(json.dumps([keys, contents], sort_keys=True, default=str).encode()).hexdigest()


def _stated(value: Any) -> Any:
    """Return a value without its defaults.

    A table by the user's names becomes a list, as order may matter.
    """
    if isinstance(value, Section):
        fields = type(value).model_fields
        return {
            key: stated
            for key, entry in value
            if (stated := _stated(entry)) != _stated(fields[key].get_default(call_default_factory=True))
        }
    if isinstance(value, dict):
        return {"table": [[key, _stated(entry)] for key, entry in value.items()]}
    if isinstance(value, list):
        return list(map(_stated, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value  # 1.0 is 1
