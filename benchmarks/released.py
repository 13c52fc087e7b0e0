"""The first release, unpacked from the repository's history, for benchmarks beside this tree."""

import io
import subprocess
import tarfile
from functools import cache
from pathlib import Path

COMMIT = "7fe20fa"
_ROOT = Path(__file__).resolve().parents[1]


@cache
def released_tree() -> Path:
    """Return a folder that holds the released packages."""
    folder = _ROOT / "out" / "bench" / COMMIT
    if not (folder / "seir").is_dir():
        command = ["git", "archive", COMMIT, "lowreg4dvar", "seir"]
        archive = subprocess.run(command, cwd=_ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder
