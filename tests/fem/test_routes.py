"""Every fast or frugal route ends where plain stepping does."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest

from lowreg4dvar import (
    L2,
    Dirichlet,
    InputError,
    LebesgueBall,
    Matern,
    ParabolicModel,
    Resources,
    TimeGrid,
    assimilate,
    cost_function,
    grid_mesh,
    scatter_sensors,
    synthetic_readings,
)
from lowreg4dvar.fem.evolution.tape import Tape

TRUTH = "3 * sin(pi*x) * sin(2*pi*y) + 2 * (x > 0.6)"
MODELS = {
    "linear": {},
    "graded": {"times": TimeGrid(0.5, 120, grading=1.5)},
    "driven": {"boundary": Dirichlet("t * y", "x == 0"), "source": "x"},
    "flow": {"velocity": ["1 - y", "x"], "times": TimeGrid(0.5, 10, grading=2)},
    "turning": {"velocity": ["3 * (0.25 - t)", 0], "times": TimeGrid(0.5, 8)},
    "imex": {"reaction": "2*atan(state)", "scheme": "imex", "times": TimeGrid(0.5, 30)},
    "implicit": {"reaction": "2*atan(state)", "scheme": "sdirk2", "times": TimeGrid(0.5, 17)},
    "sdirk2": {"reaction": "2*atan(state)", "scheme": "sdirk2", "times": TimeGrid(0.5, 5, grading=1.5)},
}


@cache
def mesh():
    return grid_mesh([[0, 0], [1, 1]], [10, 10])


def build(name, **options):
    return ParabolicModel(
        mesh(), **{"diffusivity": 0.03, "times": TimeGrid(0.5, 60)} | MODELS[name] | options
    )


@cache
def readings(name, sensors=8):
    model = build(name)
    return synthetic_readings(
        model, TRUTH, scatter_sensors(model, sensors), np.linspace(0, 0.5, 7), sigma=0.05
    )


@cache
def plain(name, background, constraint=None, sensors=8):
    """Stepping, with whole tapes and ample memory."""
    return assimilate(
        build(name, route="stepping"), readings(name, sensors), background, constraint=constraint
    )


def choices(name, background, constraint=None, sensors=8, spare=None, **resources):
    """What the product picks, once its result has been checked. The model leaves ``spare`` bytes free."""
    expected = plain(name, background, constraint, sensors)
    model = build(name, resources=Resources(**resources))
    if spare:
        cost = cost_function(model, readings(name, sensors), background)
        cost(cost.mean)
        plan = model.discretisation.discrete.equation.plan
        plan.total -= plan.free("trajectory") - spare
    found = assimilate(model, readings(name, sensors), background, constraint=constraint)
    assert found.converged
    assert expected.converged
    assert found.error(expected.initial_state) < 1e-6
    assert (found.cost, found.multiplier) == pytest.approx((expected.cost, expected.multiplier), rel=1e-6)
    assert sum(found.resources["planned_gb"].values()) <= found.resources["budget_gb"]
    return found.resources["choices"]


@pytest.mark.parametrize(
    ("name", "background", "constraint", "how"),
    [
        ("linear", L2(0.3), None, "from moments"),
        ("graded", L2(0.3), None, "from moments"),
        ("linear", L2(0.3), LebesgueBall(3, 1.0), "formed for the ball"),
        ("linear", Matern(1.5, 0.3), None, "from representers"),
        ("driven", L2(0.3), None, "from representers"),
    ],
    ids=str,
)
def test_the_expansion(name, background, constraint, how):
    chosen = choices(name, background, constraint)
    assert "expansion of the steps" in chosen
    assert how in chosen["preconditioner"]


@pytest.mark.parallel
def test_more_sensors_than_a_block_in_groups():
    ranks = MPI.COMM_WORLD.size
    chosen = choices("linear", L2(0.3), sensors=50, groups=ranks)
    assert "from moments" in chosen["preconditioner"]
    assert ranks == 1 or chosen["expansion of the steps"].endswith(f"{ranks} × 1")


@pytest.mark.parametrize("solver", ["mumps", "iterative"])
@pytest.mark.parametrize("name", ["linear", "turning", pytest.param("sdirk2", marks=pytest.mark.slow)])
def test_the_solvers_of_petsc(name, solver):
    chosen = choices(name, Matern(1.5, 0.3), solver=solver)
    assert chosen["background"] == solver.replace("iterative", "jacobi")


@pytest.mark.parametrize(
    ("name", "spare"), [("imex", 2.5e5), pytest.param("implicit", 1.9e5, marks=pytest.mark.slow)]
)
def test_a_trajectory_that_does_not_fit_is_recomputed(name, spare):
    assert "recomputed" in choices(name, Matern(1.5, 0.3), spare=spare)["trajectory"]


def test_rows_that_do_not_fit_are_left_unformed():
    assert "matrix-free" in choices("flow", L2(0.3), sensors=3, spare=1.5e4)["preconditioner"]


@pytest.mark.parametrize(
    "constraint", [pytest.param(None, marks=pytest.mark.parallel), LebesgueBall(3, 1.0)], ids=str
)
def test_a_factor_that_does_not_fit_is_truncated(constraint):
    chosen = choices("flow", L2(0.3), constraint, sensors=20, spare=1e5 / MPI.COMM_WORLD.size)[
        "preconditioner"
    ]
    assert "truncated" in chosen


@pytest.mark.slow
def test_matrices_by_time_are_kept_only_where_they_fit():
    assert "factors by time" in plain("turning", L2(0.3)).resources["planned_gb"]
    assert choices("turning", L2(0.3), spare=1e5)


@pytest.mark.parametrize("name", ["graded", "flow"])
def test_graded_representers_make_an_exact_preconditioner(name):
    assert plain(name, Matern(1.5, 0.3)).result.inner_iterations <= 8


@pytest.mark.parametrize("backward", [False, True])
def test_a_tape_repeats_each_step_once_and_holds_one_run(backward):
    calls = []

    def advance(state, step):
        calls.append(step)
        return 2 * state + step, [state]

    tape = Tape(advance, 5)
    state = 1
    states = {}
    for step in reversed(range(23)) if backward else range(23):
        states[step] = [state]
        state = tape.advance(state, step)
    calls.clear()
    assert all(tape[step] == states[step] and len(tape._records) <= 5 for step in reversed(states))
    assert len(calls) == len(set(calls)) < 23


@pytest.mark.parallel
def test_what_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(InputError, match=r"121 unknowns, each rank needs about 0\.31 GB.* 0\.1 GB"):
        build("linear", resources=Resources(memory=0.1))
    with pytest.raises(InputError, match="10,000,000,000 steps"):
        build("linear", times=TimeGrid(0.5, 10**10))
    model = build("imex", times=TimeGrid(0.5, 10**5), resources=Resources(memory=0.3205))
    with pytest.raises(InputError, match="checkpoints of 100,000 steps"):
        cost_function(model, readings("imex"), L2(0.3))


@pytest.mark.parametrize(
    ("resources", "message"),
    [
        ({"memory": "8 GB"}, "memory must be a number"),
        ({"groups": 0}, "whole number"),
        ({"groups": 5}, "does not divide"),
        ({"solver": "mump"}, "Did you mean 'mumps'"),
        ({"petsc": {"pc_type": "gamg"}}, "Set solver"),
    ],
)
def test_bad_resources(resources, message):
    with pytest.raises(InputError, match=message):
        build("linear", resources=Resources(**resources))


@pytest.mark.parametrize("bound", [0.01, 0.3])
@pytest.mark.slow
def test_a_ball_near_l1_converges_though_most_values_all_but_vanish(bound):
    assert "formed for the ball" in choices("linear", L2(0.3), LebesgueBall(1.1, bound))["preconditioner"]
