"""Running a model forward.

``simulate`` gives the true course of an outbreak. ``synthetic_outbreak`` adds noisy reports to one, for
trying a method where the answer is known.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lowreg4dvar.assim.counts import draw_counts
from lowreg4dvar.inputs.errors import InputError, require_above, require_choice

from .checks import require_count
from .dynamics import Scheme, dynamics
from .library import SEIR
from .model import Model


def simulate(
    model: Model,
    initial: Mapping[str, float],
    days: int,
    *,
    scheme: Scheme = "rk4",
    seed: int | None = None,
    **parameters: ArrayLike,
) -> pd.DataFrame:
    """Run a model forward from an initial state, deterministically or with random flows.

    Args:
        model: such as ``SEIR``.
        initial: people by compartment; those not named are empty.
        days: how long to run.
        scheme: ``"rk4"``, or ``"euler"`` for the thesis's one step a day.
        seed: makes each flow a Poisson draw. Without it the run is deterministic.
        parameters: a value, or one for each day. The others keep their backgrounds.

    Returns:
        A row for each day, with the compartments at its end, the people that each flow moved, and ``rt`` at
        its start.

    Examples:
        >>> import seir
        >>> run = seir.simulate(seir.SIR, {"S": 9990, "I": 10}, days=30, transmission=0.5, infectious=4)
        >>> round(float(run["rt"].iloc[0]), 1)
        2.0
    """
    for name in initial:
        require_choice("the compartment", name, model.compartments)
    require_count("days", days)
    for name, value in parameters.items():
        if np.shape(value) not in ((), (1,), (days,)):
            raise InputError(f"{name} has {np.size(value)} values. Give one, or one for each of {days} days.")
    daily = {
        name: np.broadcast_to(np.asarray(value, dtype=float), days) for name, value in parameters.items()
    }
    engine = dynamics(model.spanning(daily), scheme)
    table = np.column_stack(
        [daily.get(name, np.full(days, p.background)) for name, p in model.parameters.items()]
    )
    states = [np.array([[initial.get(name, 0.0) for name in model.compartments]], dtype=float)]
    if not (states[0].min() >= 0 and 0 < states[0].sum() < np.inf):
        raise InputError("the initial state needs some people, and no negative number.")
    random = None if seed is None else np.random.default_rng(seed)
    flows = []
    for today in table:
        state, moved = engine.advance(states[-1], today[None], random)
        states.append(state)
        flows.append(moved)
    path = np.vstack(states)
    columns = [*model.compartments, *(flow.name for flow in model.flows)]
    frame = pd.DataFrame(np.hstack([path[1:], np.vstack(flows)]), columns=columns).rename_axis("day")
    return frame.assign(rt=engine.reproduction(path[:-1], table))


def synthetic_outbreak(
    rt: ArrayLike,
    *,
    population: float = 5e6,
    latent: float = 3.0,
    infectious: float = 4.0,
    dispersion: float = 0.05,
    weekdays: ArrayLike = 1.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Make synthetic daily counts from an SEIR outbreak whose reproduction number is known.

    Args:
        rt: the reproduction number for each day, before the depletion of the susceptible.
        population: the number of people, of whom 300 are infected at first.
        latent: the mean days from infection to onset.
        infectious: the mean days from onset to recovery.
        dispersion: the reports are negative binomial, with variance ``mean + dispersion · mean²``.
        weekdays: the reports' factors from Monday to Sunday.
        seed: of the reports' noise.

    Returns:
        A table by ``date``, with the reported ``cases`` and the true ``rt``, depletion included.
    """
    if np.ndim(rt) != 1:
        raise InputError("rt needs a value for each day, such as np.full(70, 1.2).")
    if dispersion != 0:
        require_above("dispersion", dispersion)
    transmission = np.asarray(rt, dtype=float) / infectious
    initial = {"S": population - 300, "E": 150, "I": 150}
    run = simulate(
        SEIR, initial, len(transmission), transmission=transmission, latent=latent, infectious=infectious
    )
    random = np.random.default_rng(seed)
    means = run[SEIR.observed] * np.resize(weekdays, len(run))  # the first day is a Monday
    cases = draw_counts(means.to_numpy(), dispersion, random)
    return pd.DataFrame(
        {"cases": cases, "rt": run["rt"].to_numpy()},
        pd.date_range("2024-01-01", periods=len(run), name="date"),
    )
