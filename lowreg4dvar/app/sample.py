"""``lowreg4dvar init``: the sample case, which is also the built-in demo."""

from importlib.resources import files
from pathlib import Path

from ..fem.parallel import WORLD, on_root
from ..inputs.errors import InputError
from ..outputs.folder import write_text
from .twin import write_twin

_PROBES = "x,y,time\n0.3,0.62,0.0\n0.3,0.62,0.25\n0.7,0.3,0.5\n"


def write_sample(folder: Path, *, overwrite: bool = False) -> Path:
    """Write the case, its synthetic readings and its probes, and return the case's path."""
    case = folder / "case.toml"

    def write() -> None:
        for name in ("case.toml", "readings.csv", "probes.csv"):
            if (folder / name).exists() and not overwrite:
                raise InputError(f"{folder / name} exists. Choose another folder, or add --overwrite.")
        folder.mkdir(parents=True, exist_ok=True)
        write_text(case, files(__package__).joinpath("sample.toml").read_text(encoding="utf-8"))
        write_text(folder / "probes.csv", _PROBES)
        (folder / "readings.csv").unlink(missing_ok=True)

    on_root(WORLD, write)
    write_twin(case, sensors=49, every=2)
    return case
