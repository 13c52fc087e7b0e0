"""Time zones as tables and users write them: by place, by offset or by abbreviation.

An abbreviation such as CST means several offsets. It is accepted only together with a place that uses it.
"""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from .errors import respelt

_HOURS: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "JST": 9, "KST": 9, "NZST": 12, "NZDT": 13}
_HOURS |= {"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9}
_HOURS |= {"HST": -10, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11}

#: Abbreviations with several meanings, and a place that has the commonest.
AMBIGUOUS = {"CST": "America/Chicago", "CDT": "America/Chicago", "AST": "America/Halifax"}
AMBIGUOUS |= {"ADT": "America/Halifax", "BST": "Europe/London", "IST": "Asia/Kolkata"}

_FURTHEST = timedelta(hours=15)  # No clock is so far from UTC.
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+\-−]) ?(\d\d?)(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)
_IN_HEADER = re.compile(
    r"(?<![A-Za-z])(?:(?i:UTC|GMT)(?: ?[+\-−] ?\d\d?(?::?\d\d)?)?|[A-Z]{3,4}|[+\-−]\d\d:?\d\d)(?![A-Za-z\d])"
)


def offset(name: str, place: str | None = None) -> timedelta | None:
    """Return how far a clock such as ``+02:00`` or ``CEST`` is ahead of UTC, or None if that is open.

    An abbreviation that the zone ``place`` uses has the meaning that it has there.
    """
    if found := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return None if ahead > _FURTHEST else ahead if found[1] == "+" else -ahead
    for month in (1, 7) if place else ():  # winter and summer
        local = datetime(2020, month, 15, tzinfo=zone(str(place)))
        if local.tzname() == name.upper():
            return local.utcoffset()
    return timedelta(hours=_HOURS[name.upper()]) if name.upper() in _HOURS else None


def zone(name: str) -> tzinfo:
    """Return the zone of a name that ``standard_name`` has given."""
    return timezone(offset(name) or timedelta()) if name[0] in "+-" else ZoneInfo(name)


def standard_name(name: str) -> str | None:
    """Return a place as the zone database spells it, or an offset as ``+02:00``; None for anything else."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        ahead = offset(name)
    if ahead is not None:
        return str(timezone(ahead)).removeprefix("UTC") or "UTC"
    places = available_timezones()
    return place if (place := respelt(name, places)) in places else None


def is_zone(cell: str) -> bool:
    """Whether a cell names a zone, and is no plain number such as -5."""
    if _OFFSET.fullmatch(cell):
        return len(cell) == len("+0200") or not cell[1:].isdecimal()
    return cell in _HOURS or cell in AMBIGUOUS or ("/" in cell and standard_name(cell) is not None)


def in_header(header: str, place: str | None) -> tuple[str, timedelta] | None:
    """Return the one zone that a header such as ``Date Time, GMT+02:00`` names, with its offset."""
    found = [
        (name, ahead) for name in _IN_HEADER.findall(header) if (ahead := offset(name, place)) is not None
    ]
    return found[0] if len({ahead for _, ahead in found}) == 1 else None
