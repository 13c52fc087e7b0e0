"""A small synthetic twin with any features, stated both to the product and as a ``Stacked`` problem."""

from itertools import combinations

import numpy as np
from dense import DenseProblem
from stacked import Stacked

import lowreg4dvar as lr

N = 6
K = 0.05
END = 0.6
STEPS = 6
SIGMA = 0.03
POINTS = np.array([[0.5, 0.5], [0.31, 0.77], [0.75, 0.25], [0.2, 0.3], [0.8, 0.62]])
VELOCITY = (0.15, -0.08)  # slow enough for Galerkin's method without upwinding
NUMBERS = {
    "sigma": 0.8,
    "noise": 1.0,
    "model_error.rate": 0.3,
    "model_error.length": 0.5,
    "offsets.sigma": 0.05,
    "sensor_error.sigma": 0.04,
}
FEATURES = [
    *("persistent", "ball", "bounds", "parameter", "offsets", "drift", "huber", "correlated"),
    *("between", "graded", "reaction", "advection", "auto", "l2", "resumed"),
]


def pairwise(features, seed):
    """Draw sets of features until any two have come together, and each has come without the other."""
    random = np.random.default_rng(seed)

    def pairs(chosen):
        return {
            (a, a in chosen, b, b in chosen)
            for a, b in combinations(features, 2)
            if a in chosen or b in chosen
        }

    sets = []
    covered = set()
    while len(covered) < 3 * len(features) * (len(features) - 1) // 2:
        offered = [[name for name in features if random.random() < 0.5] for _ in range(300)]
        sets.append(max(offered, key=lambda chosen: len(pairs(chosen) - covered)))
        covered |= pairs(sets[-1])
    return sets


class Twin:
    def __init__(self, features, model_error=True, **resources):
        self.has = has = set(features).__contains__
        self.with_model_error = model_error
        self.grid = lr.TimeGrid(END, STEPS, grading=2 if has("graded") else 1)
        self.dense = DenseProblem(N, K, END, STEPS, 2 * has("reaction"))
        self.model = lr.ParabolicModel(
            lr.grid_mesh([[0, 0], [1, 1]], [N, N]),
            diffusivity="k",
            reaction="2 * atan(state)" if has("reaction") else None,
            velocity=list(VELOCITY) if has("advection") else None,
            parameters={"k": lr.Unknown(K, factor=1.2) if has("parameter") else K},
            times=self.grid,
            resources=lr.Resources(**resources),
        )
        self.times = np.linspace(0.03, 0.58, 9) if has("between") else self.grid.clock()
        self.values = np.zeros(len(self.times) * len(POINTS))
        self.bound = np.inf
        stacked = self.stacked()
        random = np.random.default_rng(7)
        truth = np.linalg.cholesky(stacked.prior) @ random.normal(size=len(stacked.prior))
        self.values = stacked.predict(truth)[0] + SIGMA * random.normal(size=len(self.values))
        self.values[[8, 21]] += 0.9 * has("huber")
        self.readings = lr.Readings.from_arrays(
            POINTS, self.times, self.values.reshape(-1, len(POINTS)), SIGMA
        )
        if has("ball"):
            self.bound = 0.02

    def arguments(self):
        """Those of ``assimilate``, after the model and the readings."""
        has = self.has
        numbers = dict.fromkeys(NUMBERS, "auto") if has("auto") else NUMBERS
        length = None if has("l2") else numbers["model_error.length"]
        error = lr.ModelError(numbers["model_error.rate"], length, 0.25 if has("persistent") else None)
        constraints = [lr.LebesgueBall(3, self.bound)] if has("ball") else []
        return {
            "background": lr.L2(numbers["sigma"]) if has("l2") else lr.Matern(numbers["sigma"], 0.5),
            "model_error": error if self.with_model_error else None,
            "offsets": numbers["offsets.sigma"] if has("offsets") else None,
            "sensor_error": lr.SensorError(numbers["sensor_error.sigma"], 0.4) if has("drift") else None,
            "correlation_time": 0.1 if has("correlated") else None,
            "huber": 2 if has("huber") else None,
            "constraint": constraints + [lr.Bounds(lower=-0.1)] * has("bounds"),
        }

    def stacked(self, chosen=(), more_steps=0, **changes):
        has = self.has
        dense = self.dense
        numbers = NUMBERS | dict(chosen)
        shape = dense.l2(1) if has("l2") else dense.matern(1, numbers["model_error.length"])
        stated = {
            "lengths": np.append(self.grid.lengths, [self.grid.lengths[-1]] * more_steps),
            "sensors": np.tile(np.arange(len(POINTS)), len(self.times)),
            "times": self.times.repeat(len(POINTS)),
            "values": self.values,
            "sigma": SIGMA * numbers["noise"],
            "background": numbers["sigma"] ** 2
            * np.linalg.inv(dense.l2(1) if has("l2") else dense.matern(1, 0.5)),
            "error_shape": np.linalg.inv(shape) if self.with_model_error else None,
            "rate": numbers["model_error.rate"],
            "persistence": 0.25 if has("persistent") else None,
            "offsets": numbers["offsets.sigma"] if has("offsets") else None,
            "drift": (numbers["sensor_error.sigma"], 0.4) if has("drift") else None,
            "factor": 1.2 if has("parameter") else None,
            "correlation_time": 0.1 if has("correlated") else None,
            "huber": 2 if has("huber") else None,
            "velocity": VELOCITY if has("advection") else (0, 0),
            "bound": self.bound,
            "lower": -0.1 if has("bounds") else -np.inf,
        }
        return Stacked(dense, points=POINTS, **stated | changes)


def unknowns_of(stacked, states, parameters, fit):
    """The stacked vector that has these states at its levels, and a result's parameters and sensor errors."""
    m = stacked.join(u=states[0])
    if stacked.factor:
        m[-1] = np.log(parameters["estimate"]["k"] / K) / np.log(stacked.factor)
    if stacked.offsets:
        m[stacked.slices["offsets"]] = parameters["estimate"].filter(like="offset")
    if stacked.drift:
        m[stacked.slices["drift"]] = fit["sensor_error"]
    if "errors" in stacked.slices:
        k = stacked.diffusivity(m)
        stepped = [
            stacked.step(*pair, length)[0]
            for *pair, length in zip(states, [k] * len(states), stacked.lengths, strict=False)
        ]
        m[stacked.slices["errors"]] = (states[1:] - stepped).ravel()
    return m
