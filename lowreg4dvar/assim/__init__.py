"""Variational assimilation and filters for any model. It needs no DOLFINx."""

from .cost import FourDVar
from .covariance import Covariance, DiagonalCovariance
from .ensemble import ensemble_filter
from .estimate import Estimate
from .from_numpy import numpy_system
from .given_covariances import OperatorCovariance
from .kalman import kalman_filter
from .model import Linearisation, ObservedModel
from .sampled_covariances import forecast_differences, sample_covariance
from .system import System
from .variational import four_d_var, three_d_var

__all__ = [
    "Covariance",
    "DiagonalCovariance",
    "Estimate",
    "FourDVar",
    "Linearisation",
    "ObservedModel",
    "OperatorCovariance",
    "System",
    "ensemble_filter",
    "forecast_differences",
    "four_d_var",
    "kalman_filter",
    "numpy_system",
    "sample_covariance",
    "three_d_var",
]
