"""The benchmarks' twin experiments: L is linear and long, S is semilinear, and W has a model error."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

DIFFUSIVITY = 0.02
NOISE = 0.01
TRUTH = {
    2: "((x - 0.3137)^2 + (y - 0.6211)^2)^-0.2 * sin(pi*x) * sin(pi*y)"
    " + 2 * (abs(x - 0.7) < 0.12 and abs(y - 0.3) < 0.12)",
    3: "((x - 0.3137)^2 + (y - 0.6211)^2 + (z - 0.4729)^2)^-0.2 * sin(pi*x) * sin(pi*y) * sin(pi*z)"
    " + 2 * (abs(x - 0.7) < 0.12 and abs(y - 0.3) < 0.12 and abs(z - 0.5) < 0.12)",
}
_MODEL_ERROR = "[model_error]\ncovariance = 'matern'\nrate = {!r}\nlength = {!r}"


@dataclass(frozen=True)
class Case:
    """Sensors in the unit square or cube, read at every step up to T = 1.

    Attributes:
        cells: along each side.
        reaction: g as a formula of ``state``, if there is one.
        sigma, length: of the background, which is ``matern`` with a length and ``l2`` without.
        noise: the readings' sigma, as the case states it.
        model_error: the rate and the length of a Matérn model error.
        model: further lines of the case file's [model].
        extra: further sections of the case file, such as [constraint] and [solver].
        ranks: how many run it, each on a core of its own.
    """

    cells: int
    steps: int
    dimension: int = 2
    sensors: int = 64
    reaction: str | None = None
    scheme: str = "backward-euler"
    sigma: float | str = 0.05
    length: float | str | None = None
    noise: float | str = NOISE
    model_error: tuple[float | str, float | str] | None = None
    uncertainty: bool = False
    model: str = ""
    extra: str = ""
    ranks: int = 1

    @property
    def size(self) -> str:
        return f"{self.cells}{'²' if self.dimension == 2 else '³'} × {self.steps}"

    def write(self, folder: Path, readings: Path) -> Path:
        """Write the case file and its table of sensors, and return the former."""
        folder.mkdir(parents=True, exist_ok=True)
        points = np.random.default_rng(0).uniform(0.08, 0.92, (self.sensors, self.dimension))
        header = ["sensor", *"xyz"[: self.dimension]]
        rows = [[f"s{number}", *map(str, point)] for number, point in enumerate(points, start=1)]
        (folder / "sensors.csv").write_text("\n".join(map(",".join, [header, *rows])))
        path = folder / "case.toml"
        path.write_text(self._toml(readings))
        return path

    def _toml(self, readings: Path) -> str:
        shape = "rectangle" if self.dimension == 2 else "box"
        lines = [
            "[mesh]",
            f"{shape} = {[[0] * self.dimension, [1] * self.dimension]}",
            f"cells = {[self.cells] * self.dimension}",
            "[model]",
            f"diffusivity = {DIFFUSIVITY}",
            f"reaction = '{self.reaction}'" if self.reaction else "",
            self.model,
            "[time]",
            "end = 1",
            f"steps = {self.steps}",
            f"scheme = '{self.scheme}'",
            "[observations]",
            f"file = '{readings}'",
            "sensors = 'sensors.csv'",
            f"sigma = {self.noise!r}",
            "[background]",
            f"sigma = {self.sigma!r}",
            f"covariance = 'matern'\nlength = {self.length!r}" if self.length else "",
            _MODEL_ERROR.format(*self.model_error) if self.model_error else "",
            "[output]",
            f"truth = '{TRUTH[self.dimension]}'",
            "uncertainty = true" if self.uncertainty else "",
            self.extra,
        ]
        return "".join(f"{line}\n" for line in lines if line)


L = Case(256, 1000)
S = Case(128, 100, reaction="2*atan(state)", scheme="imex", sigma=0.64, length=0.1)
W = Case(64, 200, sigma=0.64, length=0.1, model_error=(1.0, 0.2))
