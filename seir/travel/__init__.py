"""Epidemics in regions that exchange travellers, for any declared model.

The equations are (11) of Castro et al. (2021). A ``Network`` joins a model, the populations and a
``Mobility``. ``simulate`` runs it, ``fit`` and ``fit_by_filter`` estimate its parameters, and ``forecast``
goes on from a variational fit.
"""

from . import china
from .estimate import NetworkFit
from .filtering import FilteredFit, fit_by_filter
from .fitting import fit
from .forecasting import NetworkForecast, forecast
from .mobility import Mobility
from .network import Network
from .simulation import Run, simulate
from .tables import read_mobility

__all__ = [
    "FilteredFit",
    "Mobility",
    "Network",
    "NetworkFit",
    "NetworkForecast",
    "Run",
    "china",
    "fit",
    "fit_by_filter",
    "forecast",
    "read_mobility",
    "simulate",
]
