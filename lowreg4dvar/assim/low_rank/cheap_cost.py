"""A quadratic model of the cost that takes no sweep, on which the ball's multiplier is first sought.

Finding the multiplier from nothing takes about ten Newton steps. With the low-rank Hessian in the model's
place they need no PDE solve, and the true cost is left with the last few.
"""

from typing import TYPE_CHECKING

from ...optim import Evaluation
from ...optim.space import Array, Operator
from ..model import Linearisation

if TYPE_CHECKING:
    from ..cost import FourDVar


class LowRankCost(Evaluation):
    """The quadratic that has the preconditioner's low-rank Hessian, at one control.

    Args:
        linearisation: the one at which the solver stands.
        low_rank: the product with the low-rank Hessian of the misfit.
        weight: the trust region adds this multiple of B⁻¹ to the Hessian.
        centre: the quadratic's minimiser. Its value there is what noise alone would cost.
    """

    quadratic = True

    def __init__(
        self,
        cost: "FourDVar",
        linearisation: Linearisation,
        low_rank: Operator,
        weight: float,
        centre: Array,
        control: Array,
    ) -> None:
        self._cost = cost
        self._linearisation = linearisation
        self._low_rank = low_rank
        self._weight = weight
        self._slope = self.hessian(control - centre)
        self.value = (cost.misfit.count + cost.space.pair(self._slope, control - centre)) / 2

    @property
    def derivative(self) -> Array:
        return self._slope

    def hessian(self, direction: Array) -> Array:
        self._cost.preconditioner.count_action(swept=False)
        return self._low_rank(direction) + (1 + self._weight) * self._cost.covariance.solve(direction)

    def preconditioner(self, curvature: Array | None) -> Operator:
        return self._cost.preconditioner.at(self._linearisation, curvature, self._weight, swept=False)
