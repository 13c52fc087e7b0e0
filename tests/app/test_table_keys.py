"""The options for tables as keys of a case, and cases as Windows editors save them."""

import json

import pandas as pd
import pytest

from lowreg4dvar import InputError, Matern, Resources
from lowreg4dvar.app.build import CaseFile
from lowreg4dvar.app.place import place_sensors
from lowreg4dvar.app.run import run_case
from lowreg4dvar.app.twin import write_twin
from lowreg4dvar.optim import Newton

CASE = """# Forêt
[mesh]
interval = [0, 2]
cells = [8]
[model]
diffusivity = 1e-5
[time]
start = 2021-10-31T01:00:00
end = "2021-10-31 04:00"
steps = 8
[background]
sigma = 5
[output]
probes = "probes.csv"
report = false
[observations]
file = "data/readings.csv"
sensors = "sensors.csv"
sigma = 0.1
missing = [-9999]
"""
HOURS = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]


@pytest.fixture
def case(tmp_path):
    (tmp_path / "data").mkdir()
    rows = "".join(f"31.10.2021 {hour};{number},5\n" for number, hour in enumerate(HOURS))
    (tmp_path / "data/readings.csv").write_bytes(f"time;a\n{rows}".encode())
    (tmp_path / "sensors.csv").write_bytes(b"sensor;x\na;1,125\n")
    (tmp_path / "probes.csv").write_bytes(b"x;time\n0,5;31.10.2021 03:00\nNote: one\n")

    def write(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return tmp_path / "case.toml"

    return write


def test_each_message_names_the_key_that_settles_it(case, tmp_path):
    text = CASE
    out = tmp_path / "out"
    with pytest.raises(InputError, match=r'observations\.time_zone = "Europe/Berlin"'):
        run_case(case(text), out)
    text += 'time_zone = "Europe/Berlin"\n'
    with pytest.raises(InputError, match=r'observations\.sensors\.decimal = ","'):
        run_case(case(text), out)
    text = text.replace('"sensors.csv"', '{ file = "sensors.csv", decimal = "," }')
    analysis = run_case(case(text), out)
    assert analysis.model.times.position(analysis.fit["time"]).tolist() == list(range(8))
    assert pd.read_csv(out / "probes.csv")["x"].item() == 0.5
    assert "Note: one" in " ".join(analysis.notes)
    resolved = json.loads((out / "summary.json").read_text())["case"]
    assert resolved["output"]["probes"] == "probes.csv"
    assert resolved["observations"]["sensors"]["decimal"] == ","

    (tmp_path / "offered.csv").write_text("far;1,875\n")
    choice = {"candidates": tmp_path / "offered.csv", "criterion": "variance", "out": None}
    with pytest.raises(InputError, match=r"observations\.candidates\.columns = \{ sensor = 1 \}"):
        place_sensors(case(text), 1, **choice)
    offered = 'candidates = { columns = { sensor = 1, x = 2 }, decimal = "," }'
    assert "far 1.875" in " ".join(place_sensors(case(text + offered), 1, **choice)[0].split())

    with pytest.raises(InputError, match=r"observations\.decimal.*--out"):
        write_twin(case(text + 'decimal = ","'), truth="1", overwrite=True)
    write_twin(case(text), truth="1", finer=0, overwrite=True)
    assert CaseFile(case(text)).readings().frame["time"].tolist() == analysis.fit["time"].tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE.replace("\n", "\r\n"), "utf-8-sig"),
        (CASE.replace("\n", "\r\n"), "utf-16"),
        (CASE + "# é", "cp1252"),
        (CASE.replace("Forêt", "森林温度"), "gbk"),
        (CASE.replace("data/", "data\\"), "utf-8"),
        (CASE.replace("data/", "data\\\\"), "utf-8"),
        (CASE.replace('"data/readings.csv"', "“data\\readings.csv”").replace(" = ", "\u00a0= "), "cp1252"),
    ],
    ids=range(7),
)
def test_a_case_from_windows_is_the_same_case(case, text, encoding):
    assert CaseFile(case(text, encoding)).case == CaseFile(case(CASE)).case


def test_a_choice_may_be_typed_in_any_capitals(case):
    def typed(scheme, covariance, order, solver, method, between):
        text = CASE.replace("steps = 8", f'steps = 8\nscheme = "{scheme}"')
        text = text.replace("sigma = 5", f'sigma = 5\nlength = 1\ncovariance = "{covariance}"')
        text += f'date_order = "{order}"\n[resources]\nsolver = "{solver}"\n'
        return CaseFile(case(text + f'[method]\nname = "{method}"\nbetween_steps = "{between}"\n'))

    loud = typed("IMEX", "Matérn", "DMY", "Direct", "Kalman filter", "NEAREST")
    assert loud.case == typed("imex", "matern", "dmy", "direct", "kalman_filter", "nearest").case
    assert typed("Backward Euler", "matern", "dmy", "auto", "kalman_filter", "refuse").model().scheme == (
        "backward-euler"
    )
    assert CaseFile(case(CASE.replace("sigma = 5", 'sigma = "Auto"'))).background().sigma == "auto"
    with pytest.raises(InputError, match="Did you mean 'imex'"):
        typed("IMX", "matern", "dmy", "auto", "kalman_filter", "refuse").model()


def test_and_so_in_python():
    assert Matern("AUTO", "Auto") == Matern("auto", "auto")
    assert Resources(solver="MUMPS").solver == "mumps"
    assert Newton(hessian="Gauss-Newton").hessian == "gauss-newton"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("offsets" + ".b" * 50_000 + " = 1", "line 21: a key has more than"),
        ("[model" + ' . "b"' * 3000 + "]", "line 21: a key has more than"),
        ("offsets = { b" + ".'#'" * 3000 + " = 1 }", "line 21: a key has more than"),
        (
            "offsets = " + ("{ b" + ".b" * 20 + " = ") * 90 + "1" + " }" * 90,
            "'observations' is nested deeper",
        ),
        ("offsets = " + "[" * 300 + "]" * 300, "'observations' is nested deeper"),
    ],
    ids=range(5),
)
def test_a_key_that_is_too_deep_is_refused(case, line, message):
    with pytest.raises(InputError, match=message):
        CaseFile(case(CASE + line))


def test_dots_in_texts_and_comments_are_no_key(case):
    dots = "a." * 50
    text = CASE + f'withhold = ["{dots}", \'{dots}\', """\n{dots}"""] # {dots}\n'
    assert CaseFile(case(text)).case.observations.withhold == [dots] * 3


def test_a_number_in_quotes_is_told_to_lose_them(case):
    with pytest.raises(InputError, match=r"time\.steps is the text '8'.*without the quotes"):
        CaseFile(case(CASE.replace("steps = 8", 'steps = "8"')))


def test_a_fixed_offset_places_the_window_and_the_readings(case):
    text = CASE.replace('"sensors.csv"', '{ file = "sensors.csv", decimal = "," }')
    file = CaseFile(case(text + 'time_zone = "GMT+2"'))
    assert file.times.start == pd.Timestamp("2021-10-30 23:00Z")
    assert file.readings().frame["time"].iloc[-1] == pd.Timestamp("2021-10-31 01:30Z")
