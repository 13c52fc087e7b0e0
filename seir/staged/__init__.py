"""Bayesian inference for a model whose coefficients change in stages, after Carpio and Pierret.

A ``StagedModel`` has stages such as free growth and lockdown, with a ``Prior`` for whatever is unknown. A
``StagedProblem`` adds the counts: ``maximise`` finds the posterior's maximum, and ``sample`` draws from it.
``ControlProblem`` chooses a measure for the days that follow. Equation numbers such as (7.10) are those of
the thesis's chapter 7.
"""

from . import madrid
from .chain import Chain
from .control import Control, ControlProblem, Measure
from .figures import fit_figure, histograms
from .model import StagedModel
from .parts import Jump, Migration, Prior, Stage
from .problem import Estimate, MapEstimate, StagedProblem
from .sampler import sample
from .seijr import SEIJR, Guesses, sijr, two_step_prior

__all__ = [
    "SEIJR",
    "Chain",
    "Control",
    "ControlProblem",
    "Estimate",
    "Guesses",
    "Jump",
    "MapEstimate",
    "Measure",
    "Migration",
    "Prior",
    "Stage",
    "StagedModel",
    "StagedProblem",
    "fit_figure",
    "histograms",
    "madrid",
    "sample",
    "sijr",
    "two_step_prior",
]
