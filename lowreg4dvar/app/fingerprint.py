"""The digest by which a checkpoint knows its case."""

import hashlib
import json
from pathlib import Path

from ..inputs.table_file import TableOptions
from ..inputs.text import read_bytes
from .case import Case, ObservationsSection

# At their defaults these stay out of the fingerprint, so that checkpoints of format 1 without them are valid.
_LATER_KEYS = [
    ("time", "grading", 1),
    ("observations", "correlation_time", None),
    ("observations", "huber", None),
    ("observations", "offsets", None),
    *(
        ("observations", key, default)
        for key, default in TableOptions()
        if key not in ("time_format", "missing")
    ),
    ("constraint", "lower", None),
    ("constraint", "upper", None),
]


def fingerprint(case: Case, files: list[Path]) -> str:
    """Of the keys that move the minimiser, and of the contents of these files."""
    keys = case.model_dump(exclude={"solver", "resources", "output", "method", "model_error"})
    # Their order counts too, and pydantic puts inherited keys first.
    keys["observations"] = dict.fromkeys(ObservationsSection.__annotations__) | keys["observations"]
    del keys["observations"]["candidates"]
    for section, key, default in _LATER_KEYS:
        if keys[section] and keys[section][key] == default:
            del keys[section][key]
    if not keys["parameters"]:
        del keys["parameters"]
    digest = hashlib.sha256(json.dumps(keys, default=str).encode())
    for file in files:
        digest.update(read_bytes(file))
    return digest.hexdigest()
