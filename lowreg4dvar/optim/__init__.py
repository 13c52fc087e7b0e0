"""Constrained optimisation in a Hilbert space, for nine parameters as well as for a field.

``minimise`` runs one descent loop. An objective supplies an ``Evaluation`` at each point, a solver
(``Newton`` or ``BFGS``) supplies the direction, and a line search accepts the step. The constraints are
pointwise bounds, and a ball in L^β. The package needs neither DOLFINx nor MPI.
"""

from .bfgs import BFGS
from .lowrank import LowRank
from .minimise import minimise
from .newton import Newton
from .objective import Evaluation, Functional
from .result import Iteration, Result, State, Stop
from .sets import Box, EmptySetError, NormBall, Quadrature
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
