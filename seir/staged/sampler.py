"""emcee's affine-invariant ensemble sampler (§7.3.3), on all the walkers of a half-ensemble at once.

A chain grows in segments. Each depends only on the end of the one before, with the random generator's state,
so a chain that is resumed is the same as one that was never stopped.
"""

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
from .problem import MapEstimate, StagedProblem
from .store import ChainSegment, Store
from .transport_map import TransportMap, straightest

_HUDDLE = 0.1  # the first walkers' spread, as a share of the Laplace approximation's
_ATTEMPTS = 200  # ensembles that are drawn to find enough first walkers with a density above zero
_REFITS = 8  # of the transport map, during the steps that adapt
_ADAPTABLE = range(4, 61)  # unknowns; the transport map's terms grow with their square


def sample(
    problem: StagedProblem,
    steps: int,
    *,
    walkers: int | None = None,
    thin: int = 10,
    burn: float = 0.25,
    adapt: int = 0,
    moves: Literal["mixed", "stretch"] = "mixed",
    start: MapEstimate | Literal["map", "prior"] = "map",
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    save_every: int = 500,
    progress: Callable[[int], None] | None = None,
) -> Chain:
    """Sample a staged problem's posterior by Markov chain Monte Carlo, with an ensemble of walkers.

    It draws ``steps × walkers`` samples, and keeps those of every ``thin``-th step.

    Args:
        problem: the model and its counts.
        steps: of each walker. It must be a multiple of ``thin``.
        walkers: by default four for each unknown, and at least 32.
        thin: only every so many steps are kept.
        burn: the share of the steps that the chain's statistics leave out.
        adapt: the first steps, which learn coordinates that straighten a curved posterior. They are left
            out too.
        moves: ``"stretch"`` is Goodman and Weare's with a = 2, as in the paper. ``"mixed"`` takes mostly
            differential-evolution moves (ter Braak 2006), which are affine-invariant too and mix faster.
        start: the walkers begin close about a maximum, or at draws of the prior as in the paper.
        seed: of the random numbers.
        folder: where the chain is saved every ``save_every`` steps.
        resume: go on from what the folder holds, if anything, to the chain of an uninterrupted run.
        overwrite: replace the chain that the folder holds, once the new one is whole.
        progress: gets the number of steps made, every ``save_every`` steps.

    Returns:
        The chain. Check its ``converged`` or its ``message`` before using its samples.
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
    if not isinstance(start, MapEstimate):
        start = choose("start", start, ["map", "prior"])
    if steps % thin or adapt % thin or not 0 <= burn < 1:
        raise InputError(f"steps and adapt must be multiples of thin ({thin}), and burn from 0 to below 1.")
    if (resume and overwrite) or (resume and folder is None):
        raise InputError("resume=True needs the chain's folder, and cannot go with overwrite=True.")

    origin = [f"{value:.5g}" for value in start.values] if isinstance(start, MapEstimate) else start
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
        transport = None
        fitted = 0
        refits = sorted({adapt // thin * part // _REFITS for part in range(1, _REFITS + 1)} - {0})
        while kept < wanted:
            latest = max((refit for refit in refits if refit <= kept), default=0)
            if latest > fitted:
                recent = np.concatenate([segment.draws for segment in segments])[latest // 3 : latest]
                transport = straightest(problem, recent.reshape(-1, size))
                fitted = latest
            # The coordinates are new after a refit, and to a chain that another release began.
            if transport and not np.allclose(transport.restore(last.walkers)[0], last.draws[-1], 1e-9, 1e-9):
                last = replace(last, walkers=transport.straighten(last.draws[-1]))
            end = min(kept + max(save_every // thin, 1), wanted, *(refit for refit in refits if refit > kept))
            last = _advance(problem, transport, moves, last, end - kept, thin)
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


def _first(problem: StagedProblem, walkers: int, start: MapEstimate | str, seed: int) -> ChainSegment:
    """Walkers at which the posterior is not zero."""
    estimate = start if isinstance(start, MapEstimate) else problem.maximise() if start == "map" else None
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
            return ChainSegment(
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
    problem: StagedProblem,
    transport: TransportMap | None,
    moves: str,
    last: ChainSegment,
    count: int,
    thin: int,
) -> ChainSegment:
    """The next ``count`` kept steps. Nothing else is carried over from earlier ones, so resuming is exact."""
    import emcee

    def restore(block: Array) -> tuple[Array, Array | float]:
        return transport.restore(block) if transport else (block, 0.0)

    def target(block: Array) -> Array:
        unknowns, log_jacobian = restore(block)
        return problem.log_densities(unknowns) + log_jacobian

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
            draws[row], log_jacobian = restore(previous)
            densities[row] = state.log_prob - log_jacobian
            state.log_prob[:] = densities[row] + log_jacobian  # rounded as if the chain were resumed here
    return ChainSegment(draws, densities, accepted / thin, previous, _text(sampler.random_state))


def _text(state: Any) -> str:
    return json.dumps(state, default=np.ndarray.tolist)
