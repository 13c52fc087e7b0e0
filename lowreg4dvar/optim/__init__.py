"""The optimiser core. It needs neither DOLFINx nor MPI, and serves nine parameters as well as a field."""

from .bfgs import BFGS
from .intersection import EmptySetError
from .lowrank import LowRank
from .minimise import minimise
from .newton import Newton
from .objective import Evaluation, Functional
from .result import Iteration, Result, State, Stop
from .sets import Box, NormBall, Quadrature
from .space import Space
from .taylor import TaylorTest, taylor_test

__all__ = [
    "BFGS",
    "Box",
    "EmptySetError",
    "Evaluation",
    "Functional",
    "Iteration",
    "LowRank",
    "Newton",
    "NormBall",
    "Quadrature",
    "Result",
    "Space",
    "State",
    "Stop",
    "TaylorTest",
    "minimise",
    "taylor_test",
]
