"""Variational assimilation for any model. It needs no DOLFINx."""

from .cost import FourDVar
from .covariance import Covariance, DiagonalCovariance
from .model import Linearisation, ObservedModel

__all__ = ["Covariance", "DiagonalCovariance", "FourDVar", "Linearisation", "ObservedModel"]
