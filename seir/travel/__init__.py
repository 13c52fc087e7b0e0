"""Regions that exchange travellers (Castro et al. 2021, eq. 11), for any declared model."""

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
