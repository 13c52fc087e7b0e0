"""The benchmarks' twin experiments, as case files and as models. docs/performance.md describes them."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

import lowreg4dvar as lr

DIFFUSIVITY = 0.02
NOISE = 0.01
TRUTH = {
    2: "((x - 0.3137)^2 + (y - 0.6211)^2)^-0.2 * sin(pi*x) * sin(pi*y)"
    " + 2 * (abs(x - 0.7) < 0.12 and abs(y - 0.3) < 0.12)",
    3: "((x - 0.3137)^2 + (y - 0.6211)^2 + (z - 0.4729)^2)^-0.2 * sin(pi*x) * sin(pi*y) * sin(pi*z)"
    " + 2 * (abs(x - 0.7) < 0.12 and abs(y - 0.3) < 0.12 and abs(z - 0.5) < 0.12)",
}


@dataclass(frozen=True)
class Case:
    """Sensors in the unit square or cube, read at every step up to T = 1.

    Attributes:
        cells: along each side.
        reaction: g as a formula of ``state``, if there is one.
        sigma, length: of the background, which is ``matern`` with a length and ``l2`` without.
        keys: further keys of the case file by section, which go before those that the other attributes give.
    """

    cells: int
    steps: int
    dimension: int = 2
    sensors: int = 64
    reaction: str | None = None
    scheme: str = "backward-euler"
    sigma: float | str = 0.05
    length: float | str | None = None
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)

    def having(self, **sections: dict[str, Any]) -> Self:
        """Return this case with more keys."""
        merged = {name: self.keys.get(name, {}) | keys for name, keys in sections.items()}
        return replace(self, keys=self.keys | merged)

    def sized(self, tiny: bool) -> Self:
        """Return this case, or a miniature of it that compiles the same forms and draws no report."""
        if not tiny:
            return self
        return replace(self, cells=6, steps=6, sensors=8).having(output={"report": False})

    @property
    def points(self) -> np.ndarray:
        """The sensors' positions."""
        return np.random.default_rng(0).uniform(0.08, 0.92, (self.sensors, self.dimension))

    @property
    def times(self) -> np.ndarray:
        """The times of the readings."""
        return np.arange(1, self.steps + 1) / self.steps

    @property
    def background(self) -> lr.L2 | lr.Matern:
        """The background, for Python."""
        return lr.Matern(self.sigma, self.length) if self.length else lr.L2(self.sigma)

    def model(self, **options: Any) -> lr.ParabolicModel:
        """Return the model for Python, without the further ``keys``."""
        mesh = lr.grid_mesh(self._corners, [self.cells] * self.dimension)
        settings = {"diffusivity": DIFFUSIVITY, "reaction": self.reaction, "scheme": self.scheme}
        return lr.ParabolicModel(mesh, times=lr.TimeGrid(1.0, self.steps), **settings | options)

    def readings(self, model: lr.ParabolicModel, truth: str | None = None) -> lr.Readings:
        """Return a model's synthetic readings at this case's sensors and times."""
        return lr.synthetic_readings(
            model, truth or TRUTH[self.dimension], self.points, self.times, sigma=NOISE
        )

    def write(self, folder: Path, readings: Path) -> Path:
        """Write the case file and its table of sensors, and return the former."""
        folder.mkdir(parents=True, exist_ok=True)
        header = ["sensor", *"xyz"[: self.dimension]]
        rows = [[f"s{number}", *map(str, point)] for number, point in enumerate(self.points, start=1)]
        (folder / "sensors.csv").write_text("\n".join(map(",".join, [header, *rows])))
        shape = "rectangle" if self.dimension == 2 else "box"
        sections = {
            "mesh": {shape: self._corners, "cells": [self.cells] * self.dimension},
            "model": {"diffusivity": DIFFUSIVITY, "reaction": self.reaction},
            "time": {"end": 1, "steps": self.steps, "scheme": self.scheme},
            "observations": {"file": str(readings), "sensors": "sensors.csv", "sigma": NOISE},
            "background": {
                "covariance": "matern" if self.length else "l2",
                "sigma": self.sigma,
                "length": self.length,
            },
            "output": {"truth": TRUTH[self.dimension]},
        }
        lines = []
        for name in sections | self.keys:
            keys = sections.get(name, {}) | self.keys.get(name, {})
            lines.append(f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
        path = folder / "case.toml"
        path.write_text("\n".join(lines))
        return path

    @property
    def _corners(self) -> list[list[int]]:
        return [[0] * self.dimension, [1] * self.dimension]


L = Case(256, 1000)
L_MATERN = replace(L, sigma=0.64, length=0.1)
S = Case(128, 100, reaction="2*atan(state)", scheme="imex", sigma=0.64, length=0.1)
T = Case(128, 100, reaction=S.reaction).having(constraint={"beta": 4.5, "bound": 6})
W = replace(L_MATERN, cells=64, steps=200).having(
    model_error={"covariance": "matern", "rate": 1.0, "length": 0.2}
)
