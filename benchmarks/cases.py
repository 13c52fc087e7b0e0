"""The benchmark's twin experiments: L is linear and long, S is semilinear."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

DIFFUSIVITY = 0.02
TRUTH = (
    "((x - 0.3137)^2 + (y - 0.6211)^2)^-0.2 * sin(pi*x) * sin(pi*y)"
    " + 2 * (abs(x - 0.7) < 0.12 and abs(y - 0.3) < 0.12)"
)


@dataclass(frozen=True)
class Case:
    """64 sensors on the unit square, read at every step up to T = 1 with noise 0.01.

    Attributes:
        model: further lines of the case file's [model].
        target: the most that the whole run may take, in bare gradients.
    """

    cells: int
    steps: int
    model: str
    scheme: str
    background: str
    target: float

    def write(self, folder: Path) -> Path:
        points = np.random.default_rng(0).uniform(0.08, 0.92, (64, 2))
        rows = [f"s{number},{x},{y}" for number, (x, y) in enumerate(points, start=1)]
        (folder / "sensors.csv").write_text("\n".join(["sensor,x,y", *rows]))
        path = folder / "case.toml"
        path.write_text(f"""
            [mesh]
            rectangle = [[0, 0], [1, 1]]
            cells = [{self.cells}, {self.cells}]
            [model]
            diffusivity = {DIFFUSIVITY}
            {self.model}
            [time]
            end = 1
            steps = {self.steps}
            scheme = "{self.scheme}"
            [observations]
            file = "readings.csv"
            sensors = "sensors.csv"
            sigma = 0.01
            [background]
            {self.background}
            [output]
            truth = "{TRUTH}"
        """)
        return path


CASES = {
    "L": Case(256, 1000, "", "backward-euler", "sigma = 0.05", target=1.5),
    "S": Case(
        128,
        100,
        'reaction = "2*atan(state)"',
        "imex",
        'covariance = "matern"\nsigma = 0.64\nlength = 0.1',
        target=150,
    ),
}
