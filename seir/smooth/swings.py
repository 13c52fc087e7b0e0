"""Quick waves in the reports may be real, or be swings in the reporting. Counts seldom settle which.

A *swing* is a passing change of the reporting rate. Where a fit finds notable ones, a second fit without them
is made. The likelier is reported, and its band is widened to cover the other.
"""

from dataclasses import replace

from lowreg4dvar.optim import Result
from lowreg4dvar.optim.space import Array

from .cost import Cost, Point
from .evidence import log_evidence, most_likely
from .prior import TikhonovPrior, swing_variance

_NOTABLE = 0.15  # the standard deviation of swings that could hide a change in Rt
_SLIGHT = {"level roughness": 0.04}
_TIE = 1.0  # in the logarithm of the evidence. A tie goes to the transmission.
_HUGE = 0.8  # the size of swings that press on their limits, as they do to pass for a short outbreak
_BENEFIT = 7.0  # of the doubt: such swings must be a thousand times as likely as a change in transmission


def explanations(cost: Cost, guess: Array, *, rescale: bool) -> list[tuple[Result, bool]]:
    """Return the fit of ``most_likely``, and where its swings are notable one without.

    The better is first.
    """
    swinging = most_likely(cost, guess, rescale=rescale)
    point = swinging[0].evaluation
    assert isinstance(point, Point)
    size = swing_variance(point.cost.prior.hyperparameters) ** 0.5
    if size < _NOTABLE:
        return [swinging]
    prior = replace(_rougher(cost.prior).having(_SLIGHT), most=cost.prior.most | _SLIGHT)
    real = most_likely(replace(point.cost, prior=prior), point.x, rescale=rescale)
    tie = _TIE if size < _HUGE else _BENEFIT
    better = real[0].converged and log_evidence(real[0]) > log_evidence(swinging[0]) - tie
    return [real, swinging] if better else [swinging, real]


def short_outbreak(cost: Cost, guess: Array, *, rescale: bool) -> tuple[Result, bool]:
    """Fit a single quick wave, without swings. It may pass for noise, so a rougher start is tried too."""
    rough = replace(cost, prior=_rougher(cost.prior))
    starts = (cost, guess), (rough, rough.first_guess(cost.box.project(cost.prior.mean)))
    fits = [most_likely(own, start, rescale=rescale) for own, start in starts]
    return max(fits, key=lambda fit: (fit[0].converged, log_evidence(fit[0])))


def _rougher(prior: TikhonovPrior) -> TikhonovPrior:
    names = [name for name in prior.hyperpriors if name.endswith("roughness")]
    return prior.having({name: 4 * prior.hyperpriors[name][0] for name in names})
