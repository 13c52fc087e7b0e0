"""Where to measure next: greedy design on the candidates' representers."""

from collections.abc import Iterator

import numpy as np

from ..optim.space import Array


def greedy(
    gram: Array, spread: Array, lengths: list[int], by_variance: bool
) -> Iterator[tuple[int, float, float]]:
    """Each next candidate, the information that it adds in nats, and the variance that it removes.

    Args:
        gram: ``R Γ Rᵀ``, for all candidates' rows R in units of their noise.
        spread: ``R Γ M Γ Rᵀ``, where M weighs the variance.
        lengths: each candidate's number of rows.
    """
    ends = np.cumsum(lengths)
    left = {candidate: slice(end - lengths[candidate], end) for candidate, end in enumerate(ends)}

    def gains(candidate: int) -> tuple[float, float]:
        own = left[candidate]
        innovation = np.eye(lengths[candidate]) + gram[own, own]
        return np.linalg.slogdet(innovation)[1] / 2, np.linalg.solve(innovation, spread[own, own]).trace()

    while left:
        best = max(left, key=lambda candidate: gains(candidate)[by_variance])
        yield best, *gains(best)
        own = left.pop(best)
        gain = np.linalg.solve(np.eye(lengths[best]) + gram[own, own], gram[own]).T
        gram = gram - gain @ gram[own]
        spread = spread - gain @ spread[own]
        spread = spread - spread[:, own] @ gain.T
