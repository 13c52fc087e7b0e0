"""Quick waves in the reports may be real, or be swings in the reporting. Counts seldom settle which."""

from dataclasses import replace

from lowreg4dvar.optim import Result
from lowreg4dvar.optim.space import Array

from .cost import Cost, Point
from .evidence import most_likely, surprise
from .prior import swing_variance

_NOTABLE = 0.15  # the standard deviation of swings that could hide a change in Rt
_SLIGHT = {"level roughness": 0.04}
_TIE = 1.0  # in the logarithm of the evidence. A tie goes to the transmission.


def explanations(cost: Cost, guess: Array, *, rescale: bool) -> list[tuple[Result, bool]]:
    """The choice of ``most_likely``; where its swings are notable, also one without. The better is first."""
    swinging = most_likely(cost, guess, rescale=rescale)
    point = swinging[0].evaluation
    assert isinstance(point, Point)
    if swing_variance(point.cost.prior.settings) < _NOTABLE**2:
        return [swinging]
    prior = cost.prior
    rough = {name: 4 * usual for name, (usual, _) in prior.doubts.items() if name.endswith("roughness")}
    prior = replace(prior, settings=prior.settings | rough | _SLIGHT, most=prior.most | _SLIGHT)
    real = most_likely(replace(point.cost, prior=prior), point.x, rescale=rescale)
    better = real[0].converged and surprise(real[0]) < surprise(swinging[0]) + _TIE
    return [real, swinging] if better else [swinging, real]
