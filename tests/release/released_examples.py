"""The small synthetic problems whose stored files are in ``stored``, and the commands that run them."""

from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import lowreg4dvar as lr
import seir
from lowreg4dvar import assim
from lowreg4dvar.app.cli import app as lowreg4dvar_app
from seir.cli import app as seir_app
from seir.staged import Prior, Stage, StagedModel, StagedProblem

STORED = Path(__file__).parent / "stored"

SEIR_FIT = "fit cases.csv --population 5e6 --kind daily --latent 3 --infectious 4 --dispersion 0.01 --jobs 1"
CHAIN = {"steps": 12, "walkers": 8, "thin": 2, "adapt": 4, "save_every": 4, "start": "prior", "seed": 3}


def command(program, line):
    """Run a command in this process, and return what it printed."""
    app = {"lowreg4dvar": lowreg4dvar_app, "seir": seir_app}[program]
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def weekly_fit(checkpoint):
    """The weekly fit of ``cases.csv`` through Python, which keeps its weeks in one file."""
    cases = pd.read_csv(STORED / "cases.csv", index_col="date", parse_dates=True)["cases"]
    return seir.fit(cases, 5e6, kind="daily", dispersion=0.01, checkpoint=checkpoint)


def staged_problem():
    """Four unknown initial counts of a linear chain of compartments."""
    flows = {"S->A": "a * A", "A->B": "b * A", "B->C": "b * B", "C->D": "a * C"}
    model = seir.Model(["S", "A", "B", "C", "D"], ["A", "B", "C"], flows, {"a": 0.1, "b": 0.3}, "A->B")
    staged = StagedModel(model, 1e4, [Stage(5)], dict.fromkeys("ABCD", Prior(100, 10)), steps_per_day=2)
    counts = pd.DataFrame([[190, 120], [205, 150], [230, 205]], [1, 3, 5], ["B + C", "D"])
    return StagedProblem(staged, counts, dict.fromkeys(counts, 5))


def square(**options):
    """The model of the stored cases."""
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [4, 4])
    return lr.ParabolicModel(mesh, **{"diffusivity": 0.05, "times": lr.TimeGrid(0.4, 4)} | options)


def field_values(folder, field):
    """A stored field at the start of the model, at points that are no nodes."""
    points = np.array([[0.31, 0.42], [0.6, 0.55], [0.8, 0.3]])
    return square().simulate(lr.load_field(folder, field), points, [0.0])[0]


def returned_objects(folder):
    """Objects whose classes are public without being exported, by the call that gives each."""
    model = square()
    readings = lr.Readings.from_table(STORED / "readings.csv", sigma=0.05).within(model.times)
    system = lr.parabolic_system(model, readings, lr.L2(0.5))
    run = system.run(assim.kalman_filter, folder, snapshots=0, report=False)
    return {
        "parabolic_system()": system,
        "parabolic_system().run()": run,
        "load_result()": lr.load_result(folder),
        "load_field()": lr.load_field(folder),
    }
