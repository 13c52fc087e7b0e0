"""Compartmental epidemic models, fitted to public counts on the optimiser core of ``lowreg4dvar``.

``read_counts`` reads a table of cases, ``fit`` estimates the reproduction number Rt from it, and ``forecast``
runs the fitted model on. A ``Model`` is declared as compartments and flows, and ``SEIR`` is the default.
Equation numbers such as (5.2) are the thesis's.
"""

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.inputs.table_file import TableFile
from lowreg4dvar.outputs.stored import load_result

from . import ecuador, staged, thesis, travel
from .fitting import fit
from .forecasting import Forecast, forecast
from .library import SEIR, SEIUR, SEVERITY, SIR, generation_model
from .model import Model, Parameter
from .mortality import Excess, Fatality, excess_mortality
from .regions import RegionFits, fit_regions
from .reporting.completeness import Completeness
from .risk import Risk, risk_map
from .scoring import backtest
from .simulation import simulate, synthetic_outbreak
from .smooth.curves import CurveFit, fit_curves
from .smooth.estimate import SmoothFit
from .smooth.options import Smooth
from .smooth.severity import severity_rates
from .stepwise import compartment_system
from .tables import Counts, read_counts
from .weekly.ahead import ensemble_states
from .weekly.cycling import Carried, Published
from .weekly.estimate import Fit

__all__ = [
    "SEIR",
    "SEIUR",
    "SEVERITY",
    "SIR",
    "Carried",
    "Completeness",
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
    "generation_model",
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
