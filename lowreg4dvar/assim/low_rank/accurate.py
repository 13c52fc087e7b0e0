"""The low-rank Hessian of the posterior and the marginal likelihood.

A preconditioner may be as rough as is fastest, but error bars must not depend on that. So they have a
truncation tolerance of their own, with a bound on the error that it causes.
"""

from ..cost import FourDVar
from ..model import Linearisation
from .factors import Factor

#: The eigenvalue under which a mode is left out. No standard deviation then errs by over 1.5%.
TOLERANCE = 0.03


def accurate_factor(cost: FourDVar, linearisation: Linearisation) -> Factor:
    """Return the factor of this very linearisation, with all modes above ``TOLERANCE`` that memory allows.

    The preconditioner's serves if it is that. Otherwise the new one takes its place, so that only one is
    held. ``cost.preconditioner.builder.complete`` then says whether memory allowed them all.
    """
    preconditioner = cost.preconditioner
    builder = preconditioner.builder
    if (
        preconditioner.factor
        and preconditioner.exact
        and builder.tail_is_small
        and builder.tolerance <= TOLERANCE
    ):
        return preconditioner.factor
    preconditioner.take(None)
    builder = preconditioner.new_builder(TOLERANCE)
    whitening = cost.misfit.whitening
    surrogate = cost.model.surrogate(cost.mean, whitening) if cost.model.linear else None
    if surrogate and surrogate.exact:
        factor = builder.of_surrogate(surrogate, small_tail=True, keep=preconditioner.for_posterior)
    else:
        factor = builder.of_linearisation(linearisation, whitening)
    preconditioner.take(factor, builder, exact=cost.model.linear)
    return factor
