"""The posterior of a smooth fit's last day, from which a forecast starts.

A forecast needs the joint uncertainty of the compartments, the parameters, their trends and the reporting. So
one covariance of them all is kept, as its square root.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lowreg4dvar.optim.space import Array

from ..reports import WEEK
from .posterior import CurvePosterior

_TINY = 1e-30


@dataclass(frozen=True)
class Present:
    """The Gaussian posterior of the logarithms of all that the future depends on.

    Attributes:
        parts: by name, a mean and its rows of the covariance's root.
            ``usual`` is what the varying parameters revert to, and ``slopes`` their last day's change.
    """

    parts: dict[str, tuple[Array, Array]]

    @classmethod
    def of(cls, posterior: CurvePosterior, recent: int, varying: list[str]) -> Self:
        """Return it for a fit's posterior. ``recent`` counts the days whose events may still be reported."""
        point = posterior.point
        forward = point.cost.forward
        effects = point.cost.reporting.slices
        days, width = np.subtract(point.run.path.shape, 1)

        def logarithm(times: Array, entries: Array) -> tuple[Array, sparse.csr_array]:
            values = np.maximum(point.run.path[times, entries], _TINY)
            return np.log(values), posterior.of_path(times, entries, 1 / values)

        def linear(matrix: sparse.csr_array, start: int) -> tuple[Array, sparse.csr_array]:
            return matrix @ point.x[start : start + matrix.shape[1]], posterior.of_unknowns(matrix, start)

        count = len(forward.bases)
        today = forward.design[-1 - count : -1]
        change = today - forward.design[-1 - 2 * count : -1 - count]
        placing = sparse.csr_array(np.eye(forward.table.shape[1])[:, forward.columns])
        parts = {
            "state": logarithm(np.full(width, days), np.arange(width)),
            "observed": logarithm(days - np.arange(recent)[::-1], np.full(recent, width)),
            "parameters": (np.log(point.run.parameters[-1] + _TINY), posterior.of_unknowns(placing @ today)),
            "slopes": linear(change[[list(forward.bases).index(name) for name in varying]], 0),
        }
        for name, size in {"weekdays": WEEK, "swings": 1}.items():
            if effects[name].stop > effects[name].start:
                parts[name] = linear(
                    sparse.eye_array(size, format="csr"), forward.size + effects[name].stop - size
                )
        root = posterior.root(sparse.vstack([rows for _, rows in parts.values()], format="csr"))
        roots = np.split(root, np.cumsum([len(mean) for mean, _ in parts.values()])[:-1])
        lasts = [forward.slices[name].stop - 1 for name in varying]
        usual = np.hstack([np.zeros((len(lasts), len(root))), posterior.mean_moves.T[lasts]])
        gaussians = {name: (mean, own) for (name, (mean, _)), own in zip(parts.items(), roots, strict=True)}
        return cls(gaussians | {"usual": (point.cost.prior.mean[lasts], usual)})

    def draw(self, count: int, random: np.random.Generator) -> dict[str, Array]:
        """Draw so many members, in opposite pairs, which steadies their median.

        A Gaussian in the logarithm cannot learn from zeros that a count is small. So above its mean a count
        is Gaussian in its square root, which is the same to first order.
        """
        half = random.standard_normal(((count + 1) // 2, self.parts["state"][1].shape[1]))
        white = np.vstack([half, -half])[:count]
        moves = {name: white @ root.T for name, (_, root) in self.parts.items()}
        for name in ("state", "observed"):
            moves[name] = np.minimum(moves[name], 0) + 2 * np.log1p(np.maximum(moves[name], 0) / 2)
        return {name: mean + moves[name] for name, (mean, _) in self.parts.items()}
