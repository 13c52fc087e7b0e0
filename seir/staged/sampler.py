"""emcee's affine-invariant ensemble sampler (§7.3.3), on all the walkers of a half-ensemble at once."""

import json
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from lowreg4dvar.inputs.errors import InputError, choose
from lowreg4dvar.optim.space import Array

from ..checks import require_count
from .chain import Chain
from .problem import Estimate, StagedProblem
from .shear import Shear, straightest
from .store import Segment, Store

_HUDDLE = 0.1  # the first walkers' spread, as a share of the Laplace approximation's
_ATTEMPTS = 200
_REFITS = 8
_ADAPTABLE = range(4, 61)  # unknowns; the shear's terms grow with their square


def sample(
    problem: StagedProblem,
    steps: int,
    *,
    walkers: int | None = None,
    thin: int = 10,
    burn: float = 0.25,
    adapt: int = 0,
    moves: Literal["mixed", "stretch"] = "mixed",
    start: Estimate | Literal["map", "prior"] = "map",
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    save_every: int = 500,
    progress: Callable[[int], None] | None = None,
) -> Chain:
    """Draw ``steps × walkers`` samples of the posterior, and keep those of every ``thin``-th step.

    Args:
        walkers: by default four for each unknown, and at least 32.
        burn: the share of the steps that the chain's statistics leave out.
        adapt: the first steps, which learn coordinates that straighten a curved posterior. They are left
            out too.
        moves: ``"stretch"`` is Goodman and Weare's with a = 2, as in the paper. ``"mixed"`` takes mostly
            differential-evolution moves (ter Braak 2006), which are affine-invariant too and mix faster.
        start: the walkers begin close about a maximum, or at draws of the prior as in the paper.
        folder: where the chain is saved every ``save_every`` steps.
        resume: go on from what the folder holds, if anything, to the chain of an uninterrupted run.
        overwrite: replace the chain that the folder holds, once the new one is whole.
        progress: gets the number of steps made, every ``save_every`` steps.
    """
    size = len(problem.names)
    walkers = max(4 * size, 32) if walkers is None else walkers
    require_count("walkers", walkers, max(2 * size, 4))
    for name, count in {"thin": thin, "save_every": save_every}.items():
        require_count(name, count)
    for name, count in {"adapt": adapt, "seed": seed}.items():
        require_count(name, count, 0)
    require_count("steps", steps, adapt + 1)
    if adapt and size not in _ADAPTABLE:
        raise InputError(
            f"adapt serves {_ADAPTABLE[0]} to {_ADAPTABLE[-1]} unknowns, not {size}. Leave it out."
        )
    moves = choose("moves", moves, ["mixed", "stretch"])
    if not isinstance(start, Estimate):
        start = choose("start", start, ["map", "prior"])
    if steps % thin or adapt % thin or not 0 <= burn < 1:
        raise InputError(f"steps and adapt must be multiples of thin ({thin}), and burn from 0 to below 1.")
    if (resume and overwrite) or (resume and folder is None):
        raise InputError("resume=True needs the chain's folder, and cannot go with overwrite=True.")

    origin = [f"{value:.5g}" for value in start.values] if isinstance(start, Estimate) else start
    settings = {
        "walkers": walkers,
        "thin": thin,
        "adapt": adapt,
        "moves": moves,
        "start": origin,
        "seed": seed,
    }
    store = None if folder is None else Store(Path(folder), problem.identity() | settings)
    with store.held() if store else nullcontext(), threadpool_limits(1):  # sums must round the same way
        segments = store.begin(resume=resume, overwrite=overwrite) if store else []
        last = segments[-1] if segments else _first(problem, walkers, start, seed)
        if not np.allclose(problem.log_densities(last.draws[-1]), last.log_densities[-1], 1e-8, 1e-8):
            raise InputError(
                f"{folder}: this version finds other densities. Start again with overwrite=True."
            )
        kept = sum(len(segment.draws) for segment in segments)
        wanted = steps // thin
        shear = None
        fitted = 0
        refits = sorted({adapt // thin * part // _REFITS for part in range(1, _REFITS + 1)} - {0})
        while kept < wanted:
            latest = max((refit for refit in refits if refit <= kept), default=0)
            if latest > fitted:
                recent = np.concatenate([segment.draws for segment in segments])[latest // 3 : latest]
                shear = straightest(problem, recent.reshape(-1, size))
                fitted = latest
            # The coordinates are new after a refit, and to a chain that another release began.
            if shear and not np.allclose(shear.restore(last.walkers)[0], last.draws[-1], 1e-9, 1e-9):
                last = replace(last, walkers=shear.straighten(last.draws[-1]))
            end = min(kept + max(save_every // thin, 1), wanted, *(refit for refit in refits if refit > kept))
            last = _advance(problem, shear, moves, last, end - kept, thin)
            kept = end
            segments.append(last)
            if store:
                store.write(len(segments), last)
            if progress:
                progress(kept * thin)
    draws, densities, accepted = (
        np.concatenate([getattr(segment, name) for segment in segments])[:wanted]
        for name in ("draws", "log_densities", "accepted")
    )
    return Chain(problem, draws, densities, accepted, thin, max(int(burn * wanted), adapt // thin))


def _first(problem: StagedProblem, walkers: int, start: Estimate | str, seed: int) -> Segment:
    """Walkers at which the posterior is not zero."""
    estimate = start if isinstance(start, Estimate) else problem.maximise() if start == "map" else None
    if estimate and list(estimate.values.index) != problem.names:
        raise InputError(
            "the start has other unknowns than the problem. Take it from this problem's maximise()."
        )
    random = np.random.default_rng(seed)
    box = problem.box
    found = np.empty((0, len(problem.names)))
    for _ in range(_ATTEMPTS):
        if estimate:
            covariance = estimate.covariance.to_numpy() * _HUDDLE**2
            draws = random.multivariate_normal(estimate.values, covariance, walkers, method="cholesky")
            draws = 2 * box.project(draws) - draws  # mirrored, as the maximum may lie on many bounds
        else:
            draws = problem.prior_draws(walkers, random)
        found = np.vstack([found, draws[np.isfinite(problem.log_densities(draws))]])[:walkers]
        if len(found) == walkers:
            state = _text(np.random.RandomState(random.integers(2**32, size=4)).get_state())
            return Segment(
                found[None], problem.log_densities(found)[None], np.zeros((1, walkers)), found, state
            )
    raise InputError("nearly every first walker makes a compartment negative. Narrow the priors.")


def _sampler(log_densities: Callable[[Array], Array], shape: tuple[int, ...], moves: str) -> Any:
    import emcee

    walkers, size = shape
    mixture = [(emcee.moves.StretchMove(a=2.0), 0.1)]
    if moves == "mixed":  # the shorter steps suit a posterior that is curved or cut off
        best = 2.38 / np.sqrt(2 * size)
        mixture += [(emcee.moves.DEMove(gamma0=best * share), 0.3) for share in (1, 0.5, 0.25)]
    sampler = emcee.EnsembleSampler(walkers, size, log_densities, moves=mixture, vectorize=True)
    # emcee's own would go through the walkers in Python, which takes as long as the model does.
    sampler.compute_log_prob = lambda block: (log_densities(block), None)
    return sampler


def _advance(
    problem: StagedProblem, shear: Shear | None, moves: str, last: Segment, count: int, thin: int
) -> Segment:
    """The next ``count`` kept steps. Nothing else is carried over from earlier ones, so resuming is exact."""
    import emcee

    def restore(block: Array) -> tuple[Array, Array | float]:
        return shear.restore(block) if shear else (block, 0.0)

    def target(block: Array) -> Array:
        unknowns, stretch = restore(block)
        return problem.log_densities(unknowns) + stretch

    previous = last.walkers
    random = tuple(json.loads(last.random))
    sampler = _sampler(target, previous.shape, moves)
    state = emcee.State(previous, last.log_densities[-1] + restore(previous)[1], random_state=random)
    draws = np.empty((count, *previous.shape))
    densities, accepted = np.zeros((2, count, len(previous)))
    steps = sampler.sample(state, iterations=count * thin, store=False, skip_initial_state_check=True)
    for step, state in enumerate(steps):
        row = step // thin
        accepted[row] += np.any(state.coords != previous, axis=1)
        previous = state.coords.copy()
        if (step + 1) % thin == 0:
            draws[row], stretch = restore(previous)
            densities[row] = state.log_prob - stretch
            state.log_prob[:] = densities[row] + stretch  # rounded as if the chain were resumed here
    return Segment(draws, densities, accepted / thin, previous, _text(sampler.random_state))


def _text(state: Any) -> str:
    return json.dumps(state, default=np.ndarray.tolist)
