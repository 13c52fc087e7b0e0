"""Any declared model in stages: its posterior, migration and control (Carpio and Pierret)."""

from . import madrid
from .chain import Chain
from .control import Control, Measure
from .figures import fit_figure, histograms
from .model import StagedModel
from .parts import Jump, Migration, Prior, Stage
from .problem import Estimate, StagedProblem
from .sampler import sample
from .seijr import SEIJR, Guesses, sijr, two_step_prior

__all__ = [
    "SEIJR",
    "Chain",
    "Control",
    "Estimate",
    "Guesses",
    "Jump",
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
