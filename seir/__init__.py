"""Compartmental epidemic models, fitted to public counts on the optimiser core of ``lowreg4dvar``."""

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.inputs.table_file import TableFile
from lowreg4dvar.outputs.stored import load_result

from . import ecuador, staged, thesis, travel
from .cycling import Carried, Published
from .fitting import Fit, RegionFits, fit, fit_regions
from .forecasting import Forecast, ensemble_states, forecast
from .library import SEIR, SEIUR, SEVERITY, SIR
from .model import Model, Parameter
from .mortality import Excess, Fatality, excess_mortality
from .risk import Risk, risk_map
from .scoring import backtest
from .simulation import simulate, synthetic_outbreak
from .smooth.curves import CurveFit, fit_curves
from .smooth.estimate import SmoothFit
from .smooth.options import Smooth
from .smooth.severity import severity_rates
from .stepwise import compartment_system
from .tables import Counts, read_counts

__all__ = [
    "SEIR",
    "SEIUR",
    "SEVERITY",
    "SIR",
    "Carried",
    "Counts",
    "CurveFit",
    "Excess",
    "Fatality",
    "Fit",
    "Forecast",
    "InputError",
    "Model",
    "Parameter",
    "Published",
    "RegionFits",
    "Risk",
    "Smooth",
    "SmoothFit",
    "TableFile",
    "backtest",
    "compartment_system",
    "ecuador",
    "ensemble_states",
    "excess_mortality",
    "fit",
    "fit_curves",
    "fit_regions",
    "forecast",
    "load_result",
    "read_counts",
    "risk_map",
    "severity_rates",
    "simulate",
    "staged",
    "synthetic_outbreak",
    "thesis",
    "travel",
]
