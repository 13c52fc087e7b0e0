"""Other people's data sets, fetched from where they were published."""

import os
import tomllib
from functools import partial
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from .errors import InputError, require_choice

_HOST = "https://raw.githubusercontent.com"


class MissingDataError(InputError):
    """The file is neither in the user's folder nor to be had from its publisher."""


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
            raise MissingDataError(
                f"{path}: not found. Put it there, or unset LOWREG4DVAR_DATA to download it."
            )
        return path

    import pooch

    origin, target = origins[name], pooch.os_cache("lowreg4dvar") / name
    address = f"{_HOST}/{origin['repository']}/{origin['commit']}/{origin['path']}"
    download = partial(_download_member, origin["member"]) if "member" in origin else None
    try:
        return Path(
            pooch.retrieve(address, origin.get("sha256"), target.name, target.parent, downloader=download)
        )
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        address += f" (its {origin['member']})" if download else ""
        raise MissingDataError(
            f"{address} could not be downloaded intact ({type(error).__name__}). Save it as {name} in a "
            "folder, and name that folder in LOWREG4DVAR_DATA."
        ) from None


def _download_member(member: str, address: str, target: str, _: object) -> None:
    """A downloader for pooch that keeps one file of a zip archive, so that the checksum is that file's."""
    import pooch

    archive = BytesIO()
    pooch.HTTPDownloader()(address, archive, None)
    with ZipFile(archive) as opened:
        Path(target).write_bytes(opened.read(member))
