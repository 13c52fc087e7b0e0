"""Variational assimilation and filters for any model. It needs no DOLFINx.

For a model that steps through time, describe it with ``numpy_system`` and pass that to a filter or to
``four_d_var``. For any other map from unknowns to readings, subclass ``ObservedModel``, and minimise a
``FourDVar`` with ``lowreg4dvar.optim``.
"""

from .cost import FourDVar
from .covariance import Covariance, DiagonalCovariance
from .model import Linearisation, ObservedModel
from .stepwise.ensemble import ensemble_filter
from .stepwise.estimate import Estimate
from .stepwise.from_numpy import numpy_system
from .stepwise.given_covariances import OperatorCovariance
from .stepwise.iterated import IteratedEstimate, iterated_filter
from .stepwise.kalman import kalman_filter
from .stepwise.parameters import ParameterFit, fit_parameters
from .stepwise.sampled_covariances import forecast_differences, sample_covariance
from .stepwise.system import System
from .stepwise.variational import four_d_var, three_d_var
from .unknowns import Unknown

__all__ = [
    "Covariance",
    "DiagonalCovariance",
    "Estimate",
    "FourDVar",
    "IteratedEstimate",
    "Linearisation",
    "ObservedModel",
    "OperatorCovariance",
    "ParameterFit",
    "System",
    "Unknown",
    "ensemble_filter",
    "fit_parameters",
    "forecast_differences",
    "four_d_var",
    "iterated_filter",
    "kalman_filter",
    "numpy_system",
    "sample_covariance",
    "three_d_var",
]
