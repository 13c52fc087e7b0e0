"""Other people's data sets, fetched from where they were published."""

import os
import tomllib
from importlib.resources import files
from pathlib import Path

from .errors import InputError, require_choice

_HOST = "https://raw.githubusercontent.com"


def _origins() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("public.toml").read_text(encoding="utf-8"))


def public_file(name: str) -> Path:
    """The path of a public file such as ``"firn-grigoriev/profile.csv"``.

    It is read from the folder ``LOWREG4DVAR_DATA`` if that is set, and else downloaded once to the
    user's cache and checked against its published checksum.
    """
    origins = _origins()
    require_choice("the public file", name, origins)
    if folder := os.environ.get("LOWREG4DVAR_DATA"):
        path = Path(folder, name)
        if not path.is_file():
            raise InputError(f"{path}: not found. Put it there, or unset LOWREG4DVAR_DATA to download it.")
        return path

    import pooch

    origin, target = origins[name], pooch.os_cache("lowreg4dvar") / name
    address = f"{_HOST}/{origin['repository']}/{origin['commit']}/{origin['path']}"
    try:
        return Path(pooch.retrieve(address, origin.get("sha256"), target.name, target.parent))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address} could not be downloaded intact ({type(error).__name__}). Save it as {name} in a "
            "folder, and name that folder in LOWREG4DVAR_DATA."
        ) from None
