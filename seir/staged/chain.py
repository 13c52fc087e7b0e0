"""Samples of a posterior, their diagnostics, and what they say about the populations.

Each walker of the ensemble counts as a chain. The diagnostics are ArviZ's: R̂ compares the walkers with each
other, and the effective sample size allows for their autocorrelation.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lowreg4dvar.inputs.errors import InputError
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from .problem import StagedProblem

_R_HAT = 1.01  # the largest R̂ of a converged chain, as ArviZ advises
_EFFECTIVE = 400  # the least effective sample size, likewise
_FEWEST = 4  # steps from which it computes anything


@dataclass(frozen=True, eq=False)
class Chain:
    """The samples that ``sample`` draws. The arrays hold the burn-in, and every statistic leaves it out.

    Attributes:
        draws: by kept step, walker and unknown.
        log_densities: by kept step and walker.
        accepted: likewise, the share of proposals accepted.
        burned: the kept steps that are burn-in.
    """

    problem: StagedProblem = field(repr=False)
    draws: Array = field(repr=False)
    log_densities: Array = field(repr=False)
    accepted: Array = field(repr=False)
    thin: int
    burned: int

    @property
    def _settled(self) -> slice:
        return slice(self.burned, None)

    @property
    def acceptance(self) -> float:
        """The share of proposals that were accepted."""
        return float(self.accepted[self._settled].mean())

    @property
    def mean(self) -> pd.Series:
        """The posterior mean of each unknown, which is the paper's v_mean."""
        return pd.Series(self.draws[self._settled].mean(axis=(0, 1)), self.problem.names)

    @property
    def best(self) -> pd.Series:
        """The likeliest sample, which is the paper's v_max. With many unknowns it lies well below the
        maximum.
        """
        densities = self.log_densities[self._settled]
        where = np.unravel_index(densities.argmax(), densities.shape)
        return pd.Series(self.draws[self._settled][where], self.problem.names)

    def samples(self, count: int | None = None) -> pd.DataFrame:
        """Return the samples after the burn-in, as a table with a column for each unknown.

        Args:
            count: return at most so many, picked at random but the same each time. By default, all.
        """
        flat = self.draws[self._settled].reshape(-1, len(self.problem.names))
        if count is not None:
            require_count("count", count)
            flat = flat[np.random.default_rng(0).choice(len(flat), min(count, len(flat)), replace=False)]
        return pd.DataFrame(flat, columns=self.problem.names)

    def final_populations(self, count: int = 4000) -> pd.DataFrame:
        """Return the people in each compartment on the last day, for some of the samples.

        The further column ``affected`` counts all who were ever infected.

        Args:
            count: the most samples to run the model for.
        """
        staged = self.problem.staged
        block = self.samples(count).to_numpy()
        model = staged.model
        size = len(staged.model.compartments)
        new = [flow.target in model.infected and flow.source not in model.infected for flow in model.flows]
        reached = set(model.infected)  # those who begin infected, or further on, count as well
        susceptible = {flow.source for flow, infects in zip(model.flows, new, strict=True) if infects}
        for _ in model.compartments:
            reached |= {flow.target for flow in model.flows if flow.source in reached} - susceptible
        ends = np.vstack(
            [staged.paths(part)[:, [0, -1]] for part in np.array_split(block, len(block) // 500 + 1)]
        )
        before = ends[:, 0, :size] @ np.isin(model.compartments, list(reached))
        table = pd.DataFrame(ends[:, 1, :size], columns=list(model.compartments))
        return table.assign(affected=before + ends[:, 1, size:] @ np.array(new))

    def to_arviz(self) -> Any:
        """Return the samples as ArviZ's tree of data, with each walker as a chain."""
        import arviz

        by_walker = self.draws[self._settled].T
        groups = {
            "posterior": dict(zip(self.problem.names, by_walker, strict=True)),
            "sample_stats": {"lp": self.log_densities[self._settled].T},
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*chain", UserWarning)  # more walkers than steps is no mistake
            return arviz.from_dict(groups)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """For each unknown its mean, sd and 95% interval, and ArviZ's rank-normalised R̂ and sample sizes."""
        import arviz

        if len(self.draws[self._settled]) < _FEWEST:
            raise InputError(f"diagnostics need {_FEWEST} kept steps after the burn-in. Sample for longer.")
        samples = self.samples()
        tree = self.to_arviz()
        table = samples.agg(["mean", "std"]).T.rename(columns={"std": "sd"})
        table["lower"], table["upper"] = samples.quantile([0.025, 0.975]).to_numpy()
        for column, found in {
            "r_hat": arviz.rhat(tree),
            "ess_bulk": arviz.ess(tree, method="bulk"),
            "ess_tail": arviz.ess(tree, method="tail"),
        }.items():
            table[column] = [float(found[name]) for name in table.index]
        return table.rename_axis("unknown")

    @property
    def converged(self) -> bool:
        """Whether each R̂ is at most 1.01, and each effective sample size at least 400."""
        table = self.summary
        return bool(
            (table["r_hat"] <= _R_HAT).all()
            and (table[["ess_bulk", "ess_tail"]] >= _EFFECTIVE).all(axis=None)
        )

    @property
    def message(self) -> str:
        """The diagnostics in a sentence, with a remedy if they fall short."""
        r_hat = self.summary["r_hat"].fillna(np.inf)
        least = self.summary[["ess_bulk", "ess_tail"]].min(axis=None)
        figures = (
            f"R-hat is at most {r_hat.max():.3f} ({r_hat.idxmax()}), the effective sample size at least "
            f"{least:,.0f}, and {self.acceptance:.0%} of proposals were accepted."
        )
        if self.converged:
            return f"Converged: {figures}"
        return f"Not converged: {figures} Raise steps, or adapt, to reach {_R_HAT} and {_EFFECTIVE}."
