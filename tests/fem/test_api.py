"""What the Python API refuses, reports and stores."""

import json

from mpi4py import MPI

import numpy as np
import pandas as pd
import pytest
import pyvista
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from scipy.special import erf

import lowreg4dvar
from lowreg4dvar import (
    L2,
    Dirichlet,
    Flux,
    InputError,
    LebesgueBall,
    Matern,
    ParabolicModel,
    Readings,
    Record,
    Robin,
    TimeGrid,
    assimilate,
    grid_mesh,
    load_field,
    reactions,
    sample_prior,
    scatter_sensors,
    synthetic_readings,
)
from lowreg4dvar.optim import Newton

TRUTH = "3 * sin(pi*x) * sin(pi*y)"


def build(cells=8, steps=10, dimension=2, **options):
    mesh = grid_mesh([[0] * dimension, [1] * dimension], [cells] * dimension)
    return ParabolicModel(mesh, times=TimeGrid(1, steps), **{"diffusivity": 0.02} | options)


def twin(model, truth=TRUTH, sensors=12):
    return synthetic_readings(
        model, truth, scatter_sensors(model, sensors), np.linspace(0.1, 1, 10), sigma=0.01
    )


def test_every_public_name_exists():
    assert all(getattr(lowreg4dvar, name).__doc__ for name in lowreg4dvar.__all__)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusivity": 0}, "diffusivity: is 0 near"),
        ({"diffusivity": "1.8 - x - y"}, r"diffusivity: is -.* near \(0\.[789]\d*, 0\.[789]"),
        ({"diffusivity": "0.55 - t"}, "at t = 0.6"),
        ({"diffusivity": [[1, 2], [2, 1]]}, "positive definite"),
        ({"diffusivity": {"steel": 1}}, "no cell tag 'steel'"),
        ({"velocity": [1, 2, 3]}, "velocity: .* a list of 2"),
        ({"reaction": "atan(y)"}, "reaction: .*'state'"),
        ({"source": "log(x - 0.5)"}, "source .* not finite"),
        ({"source": lambda x: np.sin(x[0])}, "ufl.sin"),
        ({"boundary": Dirichlet(0, "x > 2")}, "boundary 1: .* no facet"),
        ({"boundary": Dirichlet("1 / x")}, "boundary value .* not finite"),
        ({"boundary": [Flux(1, "x == 0"), Flux(0)]}, "boundary 1: later entries"),
        ({"boundary": Robin(-1)}, "transfer is negative"),
        ({"boundary": Dirichlet(Record([0, 0.5], [1, 2], "top"))}, "'top' covers 0.0 to 0.5"),
        ({"scheme": "euler"}, "scheme cannot be 'euler'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_model_is_refused_on_every_rank(options, message):
    with pytest.raises(InputError, match=message):
        build(**options)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("point", "time", "message"),
    [
        ([1.25, 0.5], 1, "sensor 's1' at .* is 0.25 outside"),
        ([0.5], 1, "has no y"),
        ([0.5, 0.5], 1.5, "row 1: .*window"),
    ],
)
def test_a_misplaced_reading_is_refused(point, time, message):
    with pytest.raises(InputError, match=message):
        assimilate(build(), Readings.from_arrays([point], [time], [[0.0]], 1), L2(1))


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["imex", "backward-euler"])
def test_a_blow_up_names_its_step(scheme):
    model = build(reaction="-state^3", scheme=scheme)
    with pytest.raises(InputError, match=r"at step \d+ of 10"):
        assimilate(model, twin(build()), L2(1, mean=50))


@pytest.mark.parametrize(
    ("reaction", "g"),
    [
        (reactions.arctan(2, -0.5), lambda y: 2 * np.arctan(y) - 0.5),
        (reactions.algebraic(2, 3, 0.5), lambda y: 2 * y / np.sqrt(1 + 9 * y**2) + 0.5),
        (reactions.erf(2, 0.4, 0.1), lambda y: 2 * erf(0.4 * y) + 0.1),
        ("state * abs(state)", lambda y: y * abs(y)),
        ("3 * state - 1", lambda y: 3 * y - 1),
        ("300 * atan(50 * state - 5)", lambda y: 300 * np.arctan(50 * y - 5)),
    ],
)
def test_a_uniform_state_follows_the_reactions_ode(reaction, g):
    from scipy.integrate import solve_ivp

    model = build(4, 200, 1, reaction=reaction, boundary=Flux(0), scheme="sdirk2")
    expected = solve_ivp(lambda t, y: -g(y), (0, 1), [2.0], "Radau", rtol=1e-9, atol=1e-12).y[0, -1]
    assert model.simulate(2, [0.3], 1) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("reaction", ["exp(state) - 1", "(state + 300)^4 * 1e-8 - 81"])
def test_a_reaction_that_cancels_at_zero_lets_the_state_decay(reaction):
    assert abs(build(steps=50, diffusivity=2, reaction=reaction).simulate(TRUTH, [[0.5, 0.5]], 1)) < 1e-10


@pytest.mark.parametrize("reaction", ["max(state, 0)^1.5", "state * abs(state)^0.5"])
def test_a_reaction_with_a_kink_at_zero(reaction):
    model = build(reaction=reaction)
    analysis = assimilate(model, twin(model), Matern(1, 0.5))
    assert analysis.converged
    assert analysis.error(TRUTH) < 0.1
    assert any("twice differentiable" in text for text in analysis.assumptions)


@pytest.mark.parallel
def test_unbounded_growth_of_the_tangent_is_named():
    with pytest.raises(InputError, match="grow without bound"):
        assimilate(build(steps=200, reaction="-170 * state"), twin(build()), L2(1))


@pytest.mark.parametrize(("beta", "bound"), [(5, 0.05**5), (6, 1e-6), (6, 1e-8)])
@pytest.mark.parametrize("background", [L2(0.3), Matern(1, 0.3)])
def test_a_ball_far_smaller_than_the_truth(beta, bound, background):
    model = build(diffusivity=0.05)
    analysis = assimilate(model, twin(model, sensors=6), background, constraint=LebesgueBall(beta, bound))
    assert analysis.converged
    assert analysis.iterations < 25
    assert analysis.constraint_value == pytest.approx(bound, rel=1e-8)


@pytest.mark.parallel
def test_a_later_condition_takes_over_tagged_facets():
    mesh = grid_mesh([[0, 0], [1, 1]], [10, 10])
    rim = np.concatenate([dmesh.locate_entities(mesh, 1, lambda x, y=y: np.isclose(x[1], y)) for y in (0, 1)])
    domain = lowreg4dvar.Domain(mesh, facet_tags=dmesh.meshtags(mesh, 1, np.sort(rim), 1))
    boundary = [Dirichlet(0, 1), Flux(0, "x > 0.01")]
    model = ParabolicModel(domain, diffusivity=1, times=TimeGrid(1, 2), boundary=boundary)
    assert mesh.comm.allreduce(np.sum(~model.discretisation.discrete.equation.free)) == 4


def test_dolfinx_functions_and_ufl_are_coefficients():
    mesh = grid_mesh([[0, 0], [1, 1]], [8, 8])
    x = ufl.SpatialCoordinate(mesh)
    rate = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    rate.interpolate(lambda x: 1 + x[0])
    symbolic = {"diffusivity": 0.01 * rate, "reaction": lambda y: rate * ufl.atan(y), "source": ufl.sin(x[1])}
    written = {"diffusivity": "0.01 * (1 + x)", "reaction": "(1 + x) * atan(state)", "source": "sin(y)"}
    first, second = (ParabolicModel(mesh, times=TimeGrid(1, 5), **given) for given in (symbolic, written))
    assert first.simulate(rate, [[0.4, 0.3]], 1) == pytest.approx(second.simulate("1 + x", [[0.4, 0.3]], 1))


@pytest.mark.parametrize(
    ("options", "beta", "left"),
    [
        ({"reaction": reactions.arctan()}, 5, []),
        ({"reaction": reactions.algebraic()}, 5, []),
        ({"reaction": reactions.erf()}, 3, ["(4.54)"]),
        ({"reaction": "state^3"}, 5, ["not bounded"]),
        ({"reaction": "sin(state)"}, 5, ["not increasing"]),
        (
            {"velocity": [0.1, 0], "boundary": Dirichlet(0, "x == 0")},
            2,
            ["advection", "boundary condition", "β should"],
        ),
    ],
)
def test_the_result_lists_the_assumptions_that_it_leaves(options, beta, left):
    model = build(**options)
    options = {
        "constraint": LebesgueBall(beta, 1e3),
        "measure": "lebesgue",
        "solver": Newton(max_iterations=1),
    }
    analysis = assimilate(model, twin(model), L2(1), **options)
    assert len(analysis.assumptions) == len(left)
    assert all(part in text for part, text in zip(left, analysis.assumptions, strict=True))


@pytest.mark.parametrize(("sigma", "warning"), [(0.02, "too small"), (1.0, None), (100.0, "too large")])
def test_a_background_that_the_data_contradict_gets_a_warning(sigma, warning):
    model = build(16)
    [draw] = sample_prior(model, Matern(1.0, 0.3))
    warnings = assimilate(model, twin(model, draw, 25), Matern(sigma, 0.3)).warnings
    assert warning in warnings[0] if warning else not warnings


def test_a_withheld_sensor_is_predicted_and_has_no_pull():
    model = build()
    table = twin(model).to_frame()
    broken = table.assign(value=table["value"] + 100 * (table["sensor"] == "s3"))
    withheld = assimilate(model, Readings.from_table(broken).withhold("s3"), L2(0.3))
    absent = assimilate(model, Readings.from_table(table.query("sensor != 's3'")), L2(0.3))
    assert withheld.cost == pytest.approx(absent.cost, rel=1e-10)
    rows = withheld.fit.query("not used")
    np.testing.assert_allclose(
        rows["fitted"], absent.simulate(rows[["x", "y"]][:1], rows["time"])[:, 0], rtol=1e-6
    )


def test_a_poor_factor_is_rebuilt_from_the_true_model():
    """The flow turns round in mid-window, so the frozen model has none."""
    model = build(12, velocity=["2 * (0.5 - t)", 0], diffusivity=0.005)
    analysis = assimilate(model, twin(model), L2(0.3))
    assert analysis.converged
    assert analysis._smoothed.solution.problem.cost.preconditioner.rebuilds == 1
    assert analysis.result.history[-1].inner < max(step.inner for step in analysis.result.history) / 3


@pytest.mark.slow
def test_precise_readings_of_a_cubic_reaction_under_a_weak_background():
    """Undamped and straight, Gauss-Newton's steps crawl along a far valley."""
    model = build(12, 40, reaction="state^3", scheme="imex")
    readings = synthetic_readings(
        model, TRUTH, scatter_sensors(model, 12), np.linspace(0.025, 1, 40), sigma=0.01
    )
    analysis = assimilate(model, readings, Matern(2, 0.3))
    assert analysis.converged
    assert analysis.iterations <= 30
    assert analysis.misfit < 0.6 * len(readings)


def test_unstable_imex_steps_are_named():
    model = build(reaction="25 * state", scheme="imex")
    assert (
        "Δt g′ reaches 2.5"
        in assimilate(model, twin(build()), L2(1), solver=Newton(max_iterations=3)).warnings[-1]
    )


def test_an_unconverged_analysis_says_so_and_can_go_on():
    model = build(reaction=reactions.arctan(2), scheme="imex")
    problem = (model, twin(model), L2(0.3))
    ball = LebesgueBall(3, 1.0)
    early = assimilate(*problem, constraint=ball, solver=Newton(max_iterations=2))
    assert not early.converged
    assert "NOT CONVERGED" in early.summary()
    assert early.constraint_value <= 1
    resumed = assimilate(*problem, constraint=ball, resume=early.result.state)
    assert resumed.cost == pytest.approx(assimilate(*problem, constraint=ball).cost, rel=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"degree": 2, "control": "cellwise"}], ids=str)
def test_a_saved_result_opens_again(shared_path, options):
    model = build(**options)
    analysis = assimilate(model, twin(model), L2(0.3))
    probes = pd.DataFrame({"label": ["b", "a"], "x": [0.7, 0.2], "y": 0.5, "time": [0.55, 0.0]})
    analysis.save(shared_path, probes=probes, report=False)

    written = pd.read_csv(shared_path / "probes.csv")
    assert written["label"].tolist() == ["b", "a"]
    np.testing.assert_allclose(
        written["estimate"], np.diag(analysis.simulate(probes[["x", "y"]], probes["time"]))
    )
    assert json.loads((shared_path / "summary.json").read_text())["cost"] == analysis.cost
    np.testing.assert_allclose(
        model.project(load_field(shared_path)).x.array, analysis.initial_state.x.array, atol=1e-9
    )
    finer = build(16, **{"degree": options.get("degree", 1)})
    again = finer.simulate(load_field(shared_path, "final"), [[0.33, 0.41]], 0)
    assert again == pytest.approx(analysis.simulate([[0.33, 0.41]], 1))

    with pytest.raises(InputError, match="already holds"):
        analysis.save(shared_path)


@pytest.mark.parametrize(
    ("dimension", "control"), [(1, "cellwise"), (2, "nodal"), (2, "cellwise"), (3, "nodal")]
)
def test_a_report_has_pictures_without_opengl(tmp_path, monkeypatch, dimension, control):
    model = build(4, dimension=dimension, control=control)
    table = twin(model, "sin(pi*x)", 3).to_frame().replace({"s1": "<b>$x^$"})
    analysis = assimilate(model, Readings.from_table(table), L2(0.3))
    monkeypatch.setattr("sys.executable", "false")  # the renderer's process fails
    analysis.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    maps = {1: 1, 2: 4, 3: 12}[dimension]  # u, the film, the background and the adjoint; or the film alone
    assert page.count('class="plot"') == maps
    assert page.count('<input type="range"') == (dimension > 1)
    assert ("no OpenGL" in page) == (dimension == 3)
    assert "&lt;b&gt;$x^$" in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "shape",
    [pytest.param("triangle", marks=pytest.mark.parallel), "quadrilateral", "tetrahedron", "hexahedron"],
)
def test_paraview_sees_the_same_fields(shared_path, shape, degree):
    cell = dmesh.CellType[shape]
    flat = shape in ("triangle", "quadrilateral")
    mesh = (
        dmesh.create_unit_square(MPI.COMM_WORLD, 3, 3, cell)
        if flat
        else dmesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, cell)
    )
    model = ParabolicModel(mesh, diffusivity=0.02, times=TimeGrid(1, 10), degree=degree, boundary=Flux(0))
    analysis = assimilate(model, twin(model, "x + 3 * y^2"), L2(0.3))
    analysis.save(shared_path, snapshots=3, report=False)
    points = np.random.default_rng(0).uniform(0, 1, (20, 3)) * [1, 1, not flat]
    series = pyvista.get_reader(shared_path / "states.pvd")  # VTK's readers, which are ParaView's
    assert series.time_values == [0, 0.5, 1]
    series.set_active_time_value(0.5)
    grids = {"initial_state": pyvista.read(shared_path / "analysis.vtu"), "state": series.read()[0]}
    for (name, grid), expected in zip(grids.items(), analysis.simulate(points, [0, 0.5]), strict=True):
        np.testing.assert_allclose(pyvista.PolyData(points).sample(grid)[name], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("measure", "grading", "first", "noted"),
    [
        ("lebesgue", 1, 0, True),
        ("lebesgue", 2, 0, False),
        ("lebesgue", 1, 0.1, False),
        ("counting", 1, 0, False),
    ],
)
def test_a_dirac_mass_in_the_first_adjoint_is_noted(measure, grading, first, noted):
    model = ParabolicModel(grid_mesh([0, 1], [8]), diffusivity=0.02, times=TimeGrid(1, 10, grading=grading))
    readings = Readings.from_arrays([[0.5]], [first, 0.5, 1], [[1.0], [0.9], [0.8]], 0.1)
    assert ("Dirac mass" in assimilate(model, readings, L2(1.0), measure=measure).summary()) == noted


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("until", [np.inf, -np.inf, np.nan])
def test_an_endless_forecast_is_refused_without_a_warning(until):
    model = build()
    with pytest.raises(InputError, match="window"):
        assimilate(model, twin(model), L2(1.0)).forecast(until)


def test_a_probe_that_is_moved_onto_the_boundary_is_noted(tmp_path):
    model = build()
    analysis = assimilate(model, twin(model), L2(1.0))
    probes = pd.DataFrame({"x": [0.5, 1 + 5e-7], "y": 0.5, "time": 1.0})
    analysis.save(tmp_path, probes=probes, snapshots=0, report=False)
    notes = json.loads((tmp_path / "summary.json").read_text())["notes"]
    assert any("row 2: the probe is 5e-07 outside the mesh" in note for note in notes)
