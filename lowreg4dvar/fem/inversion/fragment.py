"""An error model as the sections of a case file.

When the product chooses the error model, it reports the choice as TOML. Pasted into the case, that text
states the same error model, which the user can then keep or edit.
"""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

from .priors import family_of
from .problem import ErrorModel

_KEYS = ("mean", "rate", "sigma", "length", "correlation_time", "noise", "parameters", "bands")
_UNNAMED = (
    "L2",
    "CustomPrior",
)  # the default needs no line, and a user's own covariance has no name in a case


def case_fragment(chosen: ErrorModel, before: ErrorModel, numbers: Mapping[str, float]) -> str:
    """Return the sections in which a chosen error model differs from the one that had open numbers.

    A value that a case cannot hold, such as a Python function, is left out with a comment.

    Args:
        numbers: all that were chosen, by name. Those of fields and histories belong into ``[parameters]``.
    """
    sections = []
    for name in ("background", "model_error", "sensor_error", "scales"):
        part = getattr(chosen, name)
        if part is None or _plain(vars(part)) == _plain(vars(getattr(before, name) or object)):
            continue
        lines = ["[error_scales]" if name == "scales" else f"[{name}]"]
        if name in ("background", "model_error") and family_of(part) not in _UNNAMED:
            lines.append(f'covariance = "{family_of(part).lower()}"')
        given = [key for key in (*_KEYS, "profile", "covariance") if getattr(part, key, None) is not None]
        for key in given:
            text = _toml(getattr(part, key))
            lines.append(f"{key} = {text}" if text else f"# {key}: as you gave it")
        sections.append("\n".join(lines))
    if before.offsets == "auto":
        sections.append(f"# In [observations], set offsets = {chosen.offsets!r}.")
    for name, value in numbers.items():
        if name.startswith("parameters."):
            logarithm = " (or if it has a factor, e to this power)" * name.endswith(".sigma")
            sections.append(f"# Set {name} = {value!r}{logarithm}.")
    return "\n\n".join(sections) + "\n"


def _plain(values: Any) -> dict[str, str | None]:
    return {key: _toml(values.get(key)) for key in _KEYS}


def _toml(value: Any) -> str | None:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, tuple):
        return f"[{', '.join(map(str, map(_toml, value)))}]"
    return repr(float(value)).removesuffix(".0") if isinstance(value, Real) else None
