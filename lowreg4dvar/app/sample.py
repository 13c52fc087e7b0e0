"""``lowreg4dvar init``: the sample case, which is also the built-in demo.

The case is ``sample.toml`` beside this file. Its synthetic readings are made anew by ``twin``.
"""

from importlib.resources import files
from pathlib import Path

from ..fem.parallel import WORLD, on_root
from ..outputs.ownership import digest
from ..outputs.single_file import RECORD, SingleFile
from .twin import write_twin

# Version 0.1.0 kept no record of its files. A sample that it wrote is known by the digest of this case.
_FIRST_SAMPLE = "7911c16aeebe930547e38bbd3f4f7c8cc03445de090c089df64997514772415e"
_PROBES = b"x,y,time\n0.3,0.62,0.0\n0.3,0.62,0.25\n0.7,0.3,0.5\n"


def write_sample(folder: Path, *, overwrite: bool = False) -> Path:
    """Write the case, its synthetic readings and its probes, and return the case's path."""
    case = folder / "case.toml"

    def write() -> None:
        contents = {
            "case.toml": files(__package__).joinpath("sample.toml").read_bytes(),
            "probes.csv": _PROBES,
        }
        unrecorded = not (folder / RECORD).exists() and digest(case) == _FIRST_SAMPLE
        targets = {
            name: SingleFile(folder / name, overwrite=overwrite, named=overwrite and unrecorded)
            for name in (*contents, "readings.csv")
        }
        for name, target in targets.items():
            target.check(contents.get(name))
        for name, content in contents.items():
            for note in targets[name].write(content):
                print(f"Note: {note}")

    on_root(WORLD, write)
    _, *notes = write_twin(case, sensors=49, every=2, overwrite=overwrite).splitlines()
    for note in notes:
        print(note)
    return case
