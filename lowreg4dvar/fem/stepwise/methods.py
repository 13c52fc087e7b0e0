"""The methods that run on a ``parabolic_system``, their options, and their names in words.

A case file names a method and its options as text. They are checked here against the function's own
signature, so that there is no second list to keep up.
"""

import inspect
from collections.abc import Callable
from dataclasses import asdict
from numbers import Integral
from typing import Any

from ...assim import Estimate, System, ensemble_filter, four_d_var, kalman_filter, three_d_var
from ...assim.stepwise.variational import default_form
from ...inputs.errors import InputError, listing, suggestion
from ...optim import Newton
from ..discretisation import Discretisation

type Method = Callable[..., Estimate]

FILTERS: tuple[Method, ...] = (kalman_filter, ensemble_filter)
METHODS = {method.__name__: method for method in (*FILTERS, three_d_var, four_d_var)}

_COPIES = 6  # of an ensemble, during an analysis
_NO_OPTIONS = ("system", "callback", "_run_state")


def settings_of(system: System, method: Method, options: dict[str, Any]) -> dict[str, Any]:
    """Check a method's options, and return its ``name`` and all of them, with their defaults."""
    if method not in METHODS.values():
        raise InputError(f"method must be one of these functions of lowreg4dvar.assim: {listing(METHODS)}.")
    parameters = inspect.signature(method).parameters
    settings = {name: each.default for name, each in parameters.items() if name not in _NO_OPTIONS}
    for name in options.keys() - settings:
        raise InputError(f"{method.__name__} has no option '{name}'. {suggestion(name, settings)}")
    settings |= options
    if settings.get("members") is inspect.Parameter.empty:
        raise InputError("ensemble_filter needs members. Add it, such as members=30.")
    if hasattr(settings.get("members"), "__len__"):
        settings["members"] = len(settings["members"])
    if isinstance(settings.get("solver"), Newton):
        settings["solver"] = asdict(settings["solver"])
    if method is four_d_var:
        settings["form"] = settings["form"] or default_form(system)
        settings["window"] = settings["window"] or system.steps
    return {"name": method.__name__, **settings}


def title_of(settings: dict[str, Any], model: Discretisation) -> str:
    """Return the method with these settings in words."""
    match settings["name"]:
        case "kalman_filter":
            return "Extended Kalman filter" if model.discrete.equation.reaction else "Kalman filter"
        case "ensemble_filter":
            return f"{settings['update'].capitalize()} ensemble filter of {settings['members']:,} members"
        case "three_d_var":
            return "3D-VAR"
    form = settings["form"]
    windows = -(-model.times.steps // settings["window"])
    kind = "Strong 4D-VAR" if form == "strong" else f"Weak 4D-VAR in the {form} form"
    return kind + f", cycled over {windows:,} windows" * (windows > 1)


def require_room(model: Discretisation, members: Any) -> None:
    """Refuse an ensemble that cannot fit, before it is drawn."""
    if isinstance(members, Integral):
        count = int(members)
        size = 8 * _COPIES * count * model.dofs.total / model.comm.size
        model.plan.require("trajectory of the ensemble", size, f"{count:,} members", "take fewer")
