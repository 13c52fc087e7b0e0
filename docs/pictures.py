"""Draw the manual's pictures into docs/pictures, from runs of the examples.

    python docs/pictures.py [NAME ...]

The two pictures of the borehole download its record, or read it from the folder that LOWREG4DVAR_DATA names.
"""

import argparse
import contextlib
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib as mpl
import meshio
import pandas as pd
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs/pictures"
EXAMPLES = ROOT / "demos/examples"
BLUE = "#1f5fa8"
ORANGE = "#d95f02"
COLOURS = 128  # in a picture's palette, which makes its file about a third as large
LEFT_OUT = "3.9 m"  # the middle one of the borehole's 13 fitted sensors


def firn() -> None:
    """Draw the tutorial's estimate, and its prediction of a sensor that it has not seen."""
    run(EXAMPLES / "field_records.py", "firn", ".")
    readings = pd.read_csv("readings.csv", parse_dates=["time"])
    depths = pd.read_csv("sensors.csv")["x"]
    grid = pd.MultiIndex.from_product([readings["time"], [0.4 + 0.25 * node for node in range(33)]])
    grid.to_frame(name=["time", "x"]).to_csv("probes.csv", index=False)
    case = Path("case.toml").read_text(encoding="utf-8")
    case = case.replace("[output]", '[output]\nprobes = "probes.csv"\nuncertainty = false')
    Path("probed.toml").write_text(case, encoding="utf-8")
    run("-m", "lowreg4dvar", "run", "probed.toml", "--out", "result")
    run("-m", "lowreg4dvar", "validate", "case.toml", "--out", "checked", "--sensor", LEFT_OUT)

    figure = Figure(figsize=(9.6, 2.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    probes = pd.read_csv("result/probes.csv", parse_dates=["time"])
    field = probes.pivot(index="x", columns="time", values="estimate")
    figure.colorbar(left.contourf(field.columns, field.index, field, 14, cmap="viridis"))
    left.plot([field.columns[1]] * len(depths), depths, ">", color="white", mec="black", label="sensors")
    left.set(title="The estimated temperature (°C) in the upper 8 m", ylabel="depth (m)")
    left.set_ylim(field.index[-1], field.index[0])
    left.legend(loc="lower right")

    fit = pd.read_csv("checked/validation_fit.csv", parse_dates=["time"])
    draw_band(right, fit["time"], fit, "fitted", "prediction")
    right.plot(fit["time"], fit["interpolation"], "--", color=ORANGE, label="interpolation")
    right.plot(fit["time"], fit["value"], ".", color="black", ms=3, label="its readings")
    right.set(title=f"The sensor at {LEFT_OUT}, predicted without it", ylabel="°C")
    right.legend(frameon=False, ncols=2)
    mark_days(left, right)
    save(figure, "firn")


def initial_state(name: str, *arguments: Path, out: str) -> None:
    """Draw the true and the estimated initial state of a twin experiment in 2D."""
    run(EXAMPLES / f"{name}.py", *arguments)
    mesh = meshio.read(f"out/{out}/analysis.vtu")
    sensors = pd.read_csv(f"out/{out}/fit.csv").drop_duplicates("sensor")
    x, y, _ = mesh.points.T
    figure = Figure(figsize=(8, 3.2 if x.max() <= y.max() else 2.3), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    top = mesh.point_data["initial_state"].max()
    titles = {"truth": "truth", "initial_state": "estimate, with the sensors"}
    for axes, (field, title) in zip(panels, titles.items(), strict=True):
        values = mesh.point_data[field]
        image = axes.tripcolor(x, y, mesh.cells[0].data, values, shading="gouraud", vmin=0, vmax=top)
        axes.set(title=title, aspect=1)
        axes.margins(0)
    panels[1].plot(sensors["x"], sensors["y"], "o", color="white", mec="black", ms=4)
    figure.colorbar(image, ax=panels, extend="both", label="initial state", shrink=0.85)
    save(figure, name)


def own_picture(name: str) -> None:
    """Keep the picture that an example draws itself."""
    run(EXAMPLES / f"{name}.py")
    compress(Image.open(f"out/{name}.png"), name)


def borehole_forecast() -> None:
    """Draw the fit and the forecast at the borehole's upper three fitted sensors."""
    run(EXAMPLES / "borehole_forecast.py", "--out", "result")
    fit = pd.read_csv("result/fit.csv", parse_dates=["time"]).query("used")
    later = pd.read_csv("result/forecast_fit.csv", parse_dates=["time"])
    figure = Figure(figsize=(9.6, 2.6), layout="constrained")
    panels = figure.subplots(1, 3)
    for axes, sensor in zip(panels, fit.sort_values("x")["sensor"].unique(), strict=False):
        past = fit[fit["sensor"] == sensor]
        ahead = later[later["sensor"] == sensor]
        both = pd.concat([past, ahead])
        axes.plot(both["time"], both["value"], color="black", lw=0.7, label="readings")
        axes.plot(past["time"], past["fitted"], color=ORANGE, label="fit")
        draw_band(axes, ahead["time"], ahead, "fitted", "forecast")
        axes.set(title=f"°C at {sensor}")
    panels[0].legend(frameon=False)
    mark_days(*panels)
    save(figure, "borehole_forecast")


def seir() -> None:
    """Draw the counts and the reproduction number of ``seir demo``."""
    run("-m", "seir", "demo", "--out", "result")
    cases = pd.read_csv("result/cases.csv", parse_dates=["date"])
    rt = pd.read_csv("result/rt.csv", parse_dates=["date"])
    start = cases["date"].iloc[0]
    days = (cases["date"] - start).dt.days
    figure = Figure(figsize=(9.6, 2.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(days, cases["cases"], ".", color="black", ms=3)
    left.set(title="Synthetic daily cases", xlabel="day")
    draw_band(right, (rt["date"] - start).dt.days, rt, "rt", "estimate")
    right.plot(days, cases["rt"], "--", color=ORANGE, label="truth")
    right.set(title="Reproduction number Rt", xlabel="day")
    right.margins(y=0.2)
    right.legend(frameon=False, ncols=3, loc="upper right")
    save(figure, "seir")


def architecture() -> None:
    """Draw the packages as layers, each of which imports only those below it."""
    boxes = [  # name, job, left, top, width, fill
        ("app", "case files and the command line", 10, 10, 390, "#fde6d2"),
        ("fem", "the PDE: meshes, time steps, priors, results", 10, 85, 390, "#fde6d2"),
        ("seir", "epidemic models and their commands", 420, 85, 290, "#dcefdc"),
        ("assim", "the problem, its solve, hyperparameters, posterior, filters", 10, 160, 700, "#dbe8f6"),
        ("optim", "Newton-CG and BFGS in any inner product, with constraints", 10, 235, 700, "#dbe8f6"),
        ("outputs, inputs", "result folders, reports, tables, formulas, times", 10, 310, 700, "#ececec"),
    ]  # fmt: skip
    parts = ['<rect width="720" height="370" fill="white"/>']
    for name, job, left, top, width, fill in boxes:
        middle = left + width // 2
        parts += [
            f'<rect x="{left}" y="{top}" width="{width}" height="50" rx="6" fill="{fill}" stroke="#777"/>',
            f'<text x="{middle}" y="{top + 21}" font-weight="bold" font-size="16">{name}</text>',
            f'<text x="{middle}" y="{top + 40}">{job}</text>',
        ]
        if top < boxes[-1][3]:
            parts.append(f'<path d="M{middle} {top + 50}v23m-5-7l5 7l5-7" fill="none" stroke="#333"/>')
    parts.append('<text x="565" y="30">An arrow means “imports”.</text>')
    parts.append('<text x="565" y="50">Only app and fem need DOLFINx.</text>')
    size = 'width="720" height="370" viewBox="0 0 720 370"'
    font = 'font-family="sans-serif" font-size="14" text-anchor="middle"'
    lines = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>', *parts, "</svg>\n"]
    (FOLDER / "architecture.svg").write_text("\n".join(lines), encoding="utf-8")


def run(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, *arguments], check=True)


def draw_band(axes: Any, times: pd.Series, table: pd.DataFrame, column: str, label: str) -> None:
    axes.plot(times, table[column], color=BLUE, label=label)
    axes.fill_between(times, table["lower"], table["upper"], color=BLUE, alpha=0.2, lw=0, label="95% band")


def mark_days(*panels: Any) -> None:
    for axes in panels:
        axes.xaxis.set_major_locator(DayLocator([1, 10, 20]))
        axes.xaxis.set_major_formatter(DateFormatter("%d %b"))


def save(figure: Figure, name: str) -> None:
    data = BytesIO()
    figure.savefig(data, dpi=100)
    compress(Image.open(data), name)


def compress(image: Image.Image, name: str) -> None:
    reduced = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    reduced.save(FOLDER / f"{name}.png", optimize=True)


PICTURES: dict[str, Callable[[], None]] = {
    "firn": firn,
    "rough_initial_state": partial(initial_state, "rough_initial_state", out="rough_initial_state"),
    "twin_on_a_mesh": partial(initial_state, "twin_on_a_mesh", ROOT / "meshes/plate.msh", out="twin"),
    "diffusivity_field": partial(own_picture, "diffusivity_field"),
    "release_history": partial(own_picture, "release_history"),
    "boundary_flux": partial(own_picture, "boundary_flux"),
    "borehole_forecast": borehole_forecast,
    "seir": seir,
    "architecture": architecture,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", choices=PICTURES, help="the pictures to draw; by default all")
    mpl.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})
    FOLDER.mkdir(exist_ok=True)
    for picture in parser.parse_args().names or PICTURES:
        with TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            PICTURES[picture]()
