"""What the uncertainty of estimated parameters adds to the posterior."""

import numpy as np

from ..optim.space import Array
from .joint import JointLinearisation
from .profile import ProfileAt


class ParameterSpread:
    """Independent modes, in each of which the parameters move and the best control follows them.

    Any quantity's variance is that at fixed parameters, plus its squared changes in these modes.

    Attributes:
        controls: a batch of the control's change in each mode.
    """

    def __init__(self, point: ProfileAt) -> None:
        root = np.linalg.cholesky(point.covariance).T
        self.controls = root @ point.unconstrained.responses
        self._parameters = root * point.unknowns.slopes(point.standard)

    def variances(self, outputs: JointLinearisation, controls: Array) -> Array:
        """Return what the modes add to the variance of some outputs.

        Args:
            controls: the modes' own, continued as far in time as the outputs reach.
        """
        return np.sum((outputs.tangent(controls) + self._parameters @ outputs.sensitivities()) ** 2, axis=0)
