"""``lowreg4dvar validate``, and its form in Python."""

import numpy as np
import pandas as pd
import pytest
from support import cli

import lowreg4dvar as lr
from lowreg4dvar.app.validate import validate_case

CASE = """
[mesh]
interval = [0, 1]
cells = [12]
[model]
diffusivity = {diffusivity}
[[boundary]]
where = "x == 0"
value = {{ sensor = "top" }}
[time]
end = 2
steps = 24
[observations]
file = "readings.csv"
sigma = 0.02
offsets = {{ a = 0.01, b = 0.01 }}
[background]
covariance = "matern"
sigma = 0.3
length = 0.5
"""
NAMES = ["top", "a", "b", "c"]
POINTS = [0, 0.25, 0.5, 0.75]


def write_case(folder, diffusivity=0.2):
    """Return the case's path, and its synthetic readings as ``values[time, sensor]``."""
    times = lr.TimeGrid(2.0, 24)
    top = lr.Dirichlet("sin(6 * t)", where="x == 0")
    model = lr.ParabolicModel(lr.grid_mesh([0, 1], [12]), diffusivity=0.2, boundary=top, times=times)
    values = model.simulate(0, POINTS, times.clock())
    values[:, 1:] += 0.02 * np.random.default_rng(0).standard_normal((25, 3))
    table = lr.Readings.from_arrays(POINTS, times.clock(), values, names=NAMES).to_frame()
    table.drop(columns=["sigma", "used"]).to_csv(folder / "readings.csv", index=False)
    (folder / "case.toml").write_text(CASE.format(diffusivity=diffusivity))
    return folder / "case.toml", values


def test_the_tables_have_the_baselines_and_the_right_model_wins(tmp_path):
    case, values = write_case(tmp_path)
    validation = validate_case(case, tmp_path / "out", hold_back="1.5")
    stored = lr.load_result(tmp_path / "out")

    interpolated = np.column_stack(
        [values[:, [0, 2]].mean(axis=1), values[:, [1, 3]].mean(axis=1), values[:, 2]]
    )
    errors = np.sqrt(np.mean((values[:, 1:] - interpolated) ** 2, axis=0))
    assert stored.tables["validation"]["interpolation_rms"].tolist() == pytest.approx(errors)
    errors = np.sqrt(np.mean((values[19:, 1:] - values[18, 1:]) ** 2, axis=0))
    assert stored.tables["validation_forecast"]["persistence_rms"].tolist() == pytest.approx(errors)
    assert stored.summary["validation"] == validation.scores
    assert "beats interpolation" in validation.summary()
    assert "beats persistence" in validation.summary()
    assert validation.scores["sensors"]["rms"] < 0.03
    assert validation.scores["sensors"]["coverage"] > 0.88


def test_parameters_that_every_fold_holds_are_reported_with_their_means(tmp_path):
    case, _ = write_case(tmp_path, diffusivity='"k"')
    held = "[parameters]\nk = { mean = 0.25, factor = 2 }\n[error_scales]\nparameters = 0\n"
    case.write_text(case.read_text() + held + "[model_error]\nrate = 0.01\n")
    validation = validate_case(case, tmp_path / "out", sensors=["b"])
    page = (tmp_path / "out" / "report.html").read_text()
    assert any("held k" in note for note in validation.notes)
    assert "k = 0.25" in page
    assert "= model error" in page


def test_a_wrong_model_is_said_to_lose(tmp_path):
    case, _ = write_case(tmp_path, diffusivity=20)
    verdict = validate_case(case, tmp_path / "out", sensors=["b"]).scores["sensors"]["verdict"]
    assert "LOSES to interpolation" in verdict
    assert "TOO NARROW" in verdict


@pytest.mark.parametrize(
    ("ranks", "sensors"),
    [
        (2, "abc"),
        pytest.param(3, "abc", marks=pytest.mark.slow),
        pytest.param(3, "ab", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_ranks_share_out_the_folds(tmp_path, ranks, sensors):
    case, _ = write_case(tmp_path)
    expected = validate_case(case, tmp_path / "one", sensors=list(sensors)).sensors
    flags = [word for name in sensors for word in ("--sensor", name)]
    run = cli("validate", case, "--out", tmp_path / "more", *flags, ranks=ranks)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Fold ") == len(sensors)
    found = lr.load_result(tmp_path / "more").tables["validation"]
    pd.testing.assert_frame_equal(found, expected.reset_index(), rtol=1e-5, check_dtype=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": ["top"]}, "no sensor 'top' is fitted"),
        ({"sensors": []}, "nothing to validate"),
        ({"hold_back": "2"}, "does not part the fitted readings"),
        ({"hold_back": "noon"}, "--hold-back: 'noon' is no number"),
    ],
)
def test_refusals(tmp_path, options, message):
    case, _ = write_case(tmp_path)
    with pytest.raises(lr.InputError, match=message):
        validate_case(case, tmp_path / "out", **options)


def test_an_earlier_result_is_not_replaced_unasked(tmp_path):
    case, _ = write_case(tmp_path)
    validate_case(case, tmp_path / "out", sensors=["a"])
    with pytest.raises(lr.InputError, match="--overwrite"):
        validate_case(case, tmp_path / "out", sensors=["b"])
    assert validate_case(case, tmp_path / "out", sensors=["b"], overwrite=True).converged
