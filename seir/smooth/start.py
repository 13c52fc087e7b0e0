"""Where a fit starts: a steady outbreak of about the right size."""

import numpy as np

from lowreg4dvar.optim.space import Array

from ..dynamics import Dynamics
from ..reports import WEEK


def steady(engine: Dynamics, state: Array, parameters: Array, name: str) -> Array:
    """The parameters, with one of them moved within its bounds to where Rt in this state is nearest to 1."""
    bounds = engine.model.parameters[name]
    column = list(engine.model.parameters).index(name)
    trials = np.tile(parameters, (33, 1))
    trials[:, column] = np.geomspace(bounds.lower, bounds.upper, len(trials))
    logs = np.log(engine.reproduction(np.tile(state, (len(trials), 1)), trials) + 1e-300)
    if np.ptp(logs) < 1e-9:
        return parameters
    order = np.argsort(logs)
    moved = parameters.copy()
    moved[column] = np.exp(np.interp(0, logs[order], np.log(trials[order, column])))
    return moved


def small_outbreak(engine: Dynamics, parameters: Array) -> Array:
    """The infected that give an observation of 1, in their settled shares, taken from the susceptible."""
    outbreak = np.zeros(len(engine.change))
    outbreak[engine.infected] = engine.settled(parameters, 3 * WEEK)[engine.infected]
    outbreak[0] = -outbreak.sum()
    return outbreak
