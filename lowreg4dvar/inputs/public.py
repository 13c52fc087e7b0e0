"""Other people's data sets, fetched from where they were published.

The project holds no such data itself. ``public.toml`` lists each file with its repository, its commit and its
checksum, so that a download gives the same bytes on any day.
"""

import csv
import os
import re
import time
import tomllib
from functools import partial
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

from .errors import InputError, require_choice

_HOST = "https://raw.githubusercontent.com"
_PAUSES = (0.5, 2.0, 4.0)  # seconds before each further attempt: a hiccup passes, and offline is soon told
_PASSING_REFUSALS = (408, 429)  # of the HTTP statuses below 500, a timeout and a rate limit may pass

type Origin = dict[str, Any]


class MissingDataError(InputError):
    """The file is neither in the user's folder nor to be had from its publisher."""


def _origins() -> dict[str, Origin]:
    return tomllib.loads(files(__package__).joinpath("public.toml").read_text(encoding="utf-8"))


def public_file(name: str) -> Path:
    """Return the path of a public data file, which is downloaded if need be.

    It is read from the folder ``LOWREG4DVAR_DATA`` if that variable is set, and else downloaded once to the
    user's cache. A download is tried up to four times, and is kept only if it has the published checksum or,
    where none is known, the expected rows and columns.

    Args:
        name: such as ``"firn-grigoriev/profile.csv"``. The error for an unknown one lists the choices.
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

    origin = origins[name]
    target = pooch.os_cache("lowreg4dvar") / name
    address = f"{_HOST}/{origin['repository']}/{origin['commit']}/{origin['path']}"
    if "sha256" not in origin and target.is_file() and _fault(target.read_bytes(), origin):
        target.unlink()  # an earlier release cached whatever came
    download = partial(_download, origin)
    pauses = list(_PAUSES)
    while True:
        try:
            return Path(
                pooch.retrieve(address, origin.get("sha256"), target.name, target.parent, downloader=download)
            )
        except (OSError, ValueError, KeyError, BadZipFile, ZlibError) as error:
            if not pauses or not _may_pass(error):
                member = f" (its {origin['member']})" if "member" in origin else ""
                raise MissingDataError(
                    f"{address}{member} could not be downloaded intact ({_cause(error)}). Save it as {name} "
                    "in a folder, and name that folder in LOWREG4DVAR_DATA."
                ) from None
        time.sleep(pauses.pop(0))


def _download(origin: Origin, address: str, target: str, _: object) -> None:
    """A downloader for pooch, which moves ``target`` into the cache only if this returns.

    Of a zip archive it keeps one member, so that the checksum is that member's.
    """
    import pooch

    body = BytesIO()
    pooch.HTTPDownloader()(address, body, None)
    content = body.getvalue()
    if "member" in origin:
        with ZipFile(body) as archive:
            content = archive.read(origin["member"])
    if "sha256" not in origin and (fault := _fault(content, origin)):
        raise InputError(fault)
    Path(target).write_bytes(content)


def _fault(content: bytes, origin: Origin) -> str | None:
    """Say why this is not the whole of the table of counts that ``origin`` describes, if it is not."""
    try:
        header, *rows = filter(None, csv.reader(content.decode("utf-8-sig").splitlines()))
    except (ValueError, csv.Error):
        return "it is no table"
    if len(header) < 2 or header[-1] != origin.get("last_column", header[-1]):
        return "its header is not the expected one"
    if not content.endswith(b"\n") or any(len(row) != len(header) for row in rows):
        return "a row is incomplete"
    if absent := set(origin.get("rows", [])) - {row[0] for row in rows}:
        return f"it has no row for {min(absent)}"
    dated = [index for index, name in enumerate(header) if name[-1:].isdigit()]
    if not all(re.fullmatch(r"-?\d*", row[index]) for row in rows for index in dated):
        return "a count is no whole number"
    return None


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _may_pass(error: Exception) -> bool:
    """Whether another attempt could do better. The system's errors, such as a full disk, have a number."""
    if status := _status(error):
        return status >= 500 or status in _PASSING_REFUSALS
    return not (isinstance(error, OSError) and error.errno)


def _cause(error: Exception) -> str:
    if status := _status(error):
        return f"HTTP status {status}"
    if isinstance(error, InputError):
        return str(error)
    if type(error) is ValueError:
        return "its checksum is not the published one"
    return getattr(error, "strerror", None) or type(error).__name__
