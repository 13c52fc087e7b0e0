"""Write ``surface.json`` and ``stored`` with the code of the released commit.

    git worktree add ../released 7fe20fa
    PYTHONPATH=../released python tests/release/write_release.py

Run it with no other commit: these files are what later releases are held to. All data are synthetic.
"""

import json
import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import released_surface as surface
from released_examples import (
    CHAIN,
    SEIR_FIT,
    STORED,
    command,
    field_values,
    returned_objects,
    square,
    staged_problem,
    weekly_fit,
)

import lowreg4dvar as lr
import seir
from lowreg4dvar.app import method_checkpoint
from lowreg4dvar.outputs import folder as files

CASE = """[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [4, 4]
[model]
diffusivity = {diffusivity}
{model}
[time]
end = 0.4
steps = 4
[observations]
file = "readings.csv"
crop = true
sigma = 0.05
{observations}
[background]
{background}
[output]
report = false
{output}
{more}
"""
USUAL = {"diffusivity": 0.05, "background": "sigma = 0.5", "output": "snapshots = 0"}
REACTION = 'reaction = "2*atan(state)"'
TIGHT = "[solver]\ntolerance = 1e-8\n"
ERROR = "[model_error]\nsigma = 0.02\n"
BANDS = 'snapshots = 2\nprobes = "points.csv"\nuncertainty = true'
UNKNOWNS = {
    "diffusivity": '"k"',
    "observations": "offsets = 0.05",
    "more": TIGHT + "[parameters]\nk = { mean = 0.03, factor = 2 }",
}
KALMAN = {"output": BANDS, "more": ERROR + '[method]\nname = "kalman_filter"'}

RESULTS = {"analysis": UNKNOWNS | {"output": BANDS + "\nforecast = 0.6"}, "filter": KALMAN}
MATERN = 'covariance = "matern"\nsigma = "auto"\nlength = "auto"'
# Each with a test of the last checkpoint that its run writes before it dies.
INTERRUPTED = {
    "ball": (
        {"model": REACTION, "more": TIGHT + "[constraint]\nbeta = 3\nbound = 0.5"},
        lambda saved: saved["multiplier"][-1] > 0,
    ),
    "unknowns": (UNKNOWNS, lambda saved: len(saved["value"]) == 2),
    "auto": (
        {"model": REACTION, "background": MATERN, "more": TIGHT},
        lambda saved: len(saved["value"]) == 2,
    ),
    "weak_cycled": (
        {"model": REACTION, "more": TIGHT + ERROR + '[method]\nname = "four_d_var"\nwindow = 2'},
        lambda saved: saved.get("levels") and len(saved.get("value", ())) == 2,
    ),
    "kalman": (KALMAN, lambda saved: saved.get("levels") == 3),
    # Its later draws are rotations, which do not depend on the order in which DOLFINx numbers the nodes.
    "ensemble": (
        {"more": '[method]\nname = "ensemble_filter"\nmembers = 6\nrotate = true'},
        lambda saved: saved.get("levels") == 3,
    ),
}
# Its background is the stored analysis.
CHAINED = {"background": 'sigma = 0.1\nmean = { result = "analysis", field = "final" }', "more": TIGHT}


class DiedError(BaseException):
    pass


@contextmanager
def dying_after(is_last):
    """Save at every chance, and die at the first .npz file after the one whose arrays pass this test."""
    write = files.write_npz
    passed = []

    def mortal(path, arrays):
        if any(passed):
            raise DiedError
        write(path, arrays)
        passed.append(is_last(arrays))

    with (
        patch.object(files, "write_npz", mortal),
        patch.multiple(method_checkpoint, _PAUSE=0, _SHARE=0, _THRIFT=0),
        patch.object(seir.checkpoint, "_INTERVAL", 0),
        suppress(DiedError),
    ):
        yield
        raise AssertionError("the run ended before it could be interrupted")


def write_case(name, parts):
    text = CASE.format(**dict.fromkeys(["model", "observations", "more"], "") | USUAL | parts)
    Path(f"{name}.toml").write_text("".join(line + "\n" for line in text.splitlines() if line))


def write_inputs():
    points = [[0.5, 0.5], [0.31, 0.77], [0.7, 0.3], [0.25, 0.3]]
    times = [0.1, 0.2, 0.3, 0.4, 0.5]
    model = square(times=lr.TimeGrid(0.5, 5))
    readings = lr.synthetic_readings(model, "sin(pi*x) * sin(pi*y)", points, times, sigma=0.05)
    readings.to_frame().drop(columns=["used", "sigma"]).round(4).to_csv("readings.csv", index=False)
    Path("points.csv").write_text("x,y,time\n0.4,0.6,0.05\n0.8,0.6,0.4\n")
    seir.synthetic_outbreak(np.linspace(1.5, 0.9, 35))[["cases"]].to_csv("cases.csv")


def answer(folder):
    result = lr.load_result(folder)
    numbers = {key: result.summary[key] for key in ("cost", "multiplier", "chosen") if key in result.summary}
    for table, column in [("fit", "fitted"), ("fit", "sd"), ("parameters", "estimate"), ("probes", "sd")]:
        with suppress(KeyError):
            numbers[f"{table}.{column}"] = result.tables[table][column].tolist()
    return numbers


def write_lowreg4dvar(scratch):
    answers = {}
    for name, parts in RESULTS.items():
        write_case(name, parts)
        command("lowreg4dvar", f"run {name}.toml --out {name}")
        fields = {field: field_values(name, field).tolist() for field in ("initial", "final")}
        answers[name] = answer(name)
        answers[f"{name} fields"] = fields
    for name, (parts, is_last) in INTERRUPTED.items():
        write_case(name, parts)
        command("lowreg4dvar", f"run {name}.toml --out {scratch / name}")
        answers[name] = answer(scratch / name)
        with dying_after(is_last):
            command("lowreg4dvar", f"run {name}.toml --out {name}")
    write_case("chained", CHAINED)
    command("lowreg4dvar", f"run chained.toml --out {scratch / 'chained'}")
    return answers | {"chained": answer(scratch / "chained")}


def write_seir():
    command("seir", f"{SEIR_FIT} --out seir_fit")
    Path("seir_fit/report.html").unlink()  # it is large, and nothing reads it
    with dying_after(lambda saved: len(saved.get("weeks", ())) == 3):
        command("seir", f"{SEIR_FIT} --out seir_interrupted")
    with dying_after(lambda saved: len(saved["weeks"]) == 3):
        weekly_fit("weeks.npz")
    with dying_after(lambda saved: len(saved["draws"]) == 2):
        seir.staged.sample(staged_problem(), **CHAIN, folder="chain")
    whole = seir.staged.sample(staged_problem(), **CHAIN)
    return {"weeks": weekly_fit(None).rt["rt"].tolist(), "chain": whole.draws[-1].ravel().tolist()}


def write_json(path, entries):
    """With one entry a line."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    os.chdir(STORED)
    with TemporaryDirectory() as temporary:
        write_inputs()
        write_json("answers.json", write_lowreg4dvar(Path(temporary)) | write_seir())
        promised = surface.names() | surface.flags() | surface.keys()
        for call, value in returned_objects(Path(temporary, "returned")).items():
            promised |= surface.members(call, type(value))
        write_json(STORED.parent / "surface.json", promised)
