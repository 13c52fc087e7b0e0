"""Taylor tests of the cost, and the adjoint against the tangent."""

import numpy as np
import pytest
import ufl

import lowreg4dvar as lr
from lowreg4dvar import (
    L2,
    Dirichlet,
    Flux,
    Matern,
    ParabolicModel,
    Readings,
    Robin,
    TimeGrid,
    cost_function,
    grid_mesh,
    reactions,
)
from lowreg4dvar.optim import taylor_test

SCHEMES = ["backward-euler", "imex", "sdirk2"]
EVERYTHING = {
    "diffusivity": [["0.002 * (1 + t + x)", 0.0005], [0, 0.003]],
    "velocity": ["1 - y + t", "x"],
    "reaction": "(1 + t * x) * state^3",
    "source": "sin(3*x + t)",
    "boundary": [Dirichlet("t + y", "x < 0.01"), Robin("1 + t", 0.5, "x > 0.99"), Flux("t", "y < 0.01")],
}


def build(dimension=2, background=L2(30.0), steps=4, **options):  # noqa: B008
    mesh = grid_mesh([[0] * dimension, [1] * dimension], [[12], [5, 4], [3, 3, 3]][dimension - 1])
    settings = {"diffusivity": 0.05, "reaction": reactions.arctan(3)} | options
    model = ParabolicModel(mesh, times=TimeGrid(0.4, steps), **settings)
    rng = np.random.default_rng(0)
    times = [0, 0.03, 0.2, 0.33, 0.4]
    readings = Readings.from_arrays(
        rng.uniform(0.1, 0.9, (6, dimension)), times, rng.normal(size=(5, 6)), 0.3
    )
    cost = cost_function(model, readings, background)
    x, direction = (model.project(f).x.array[: cost.mean.size] for f in ("0.3 + sin(4*x)", "1 + cos(7*x)"))
    return cost, x, direction


def assert_orders(cost, x, direction):
    test = taylor_test(cost, x, direction, space=cost.space, step=0.02, count=4)
    assert test.gradient_order == pytest.approx(2, abs=0.1)
    assert test.hessian_order == pytest.approx(3, abs=0.15)


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme(scheme):
    assert_orders(*build(scheme=scheme))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.parallel)])
def test_each_scheme_with_every_term(scheme, degree):
    assert_orders(*build(scheme=scheme, degree=degree, steps=2, **EVERYTHING))


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"control": "cellwise"}, marks=pytest.mark.parallel),
        {"control": "cellwise", "degree": 2},
        {"background": Matern(5.0, 0.4), "boundary": Robin(2.0)},
        {"dimension": 1, "reaction": reactions.algebraic(2, 0.7, 0.1)},
        {"dimension": 3, "reaction": reactions.erf(2, 0.7, 0.1)},
        {"reaction": lambda y, x, t: (t + ufl.dot(x, x)) * ufl.tanh(y)},
    ],
    ids=lambda options: "-".join(options),
)
def test_controls_dimensions_and_reactions(options):
    assert_orders(*build(**options))


def test_gauss_newton_alone_has_order_two():
    """So the tests above do depend on the second-order adjoint."""
    cost, x, direction = build()

    def without_second_order(control):
        evaluation = cost(control)
        evaluation.hessian = evaluation.gauss_newton
        return evaluation

    assert taylor_test(without_second_order, x, direction, step=1e-3).hessian_order < 2.2


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options",
    [
        {"reaction": None, "steps": 80, "boundary": Dirichlet(1.0, "x < 0.01")},
        EVERYTHING | {"scheme": "sdirk2", "steps": 2},
    ],
    ids=["expansion", "stepping"],
)
def test_the_adjoint_is_the_transpose_on_blocks(options):
    cost, x, _ = build(**options)
    linearisation = cost(x).linearisation
    directions = np.random.default_rng(cost.space.comm.rank).normal(size=(5, x.size))
    sources = np.random.default_rng(9).normal(size=(5, 30))
    np.testing.assert_allclose(
        cost.space.pair(linearisation.adjoint(sources), directions),
        sources @ linearisation.tangent(directions).T,
        atol=1e-11,
    )


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["backward-euler", "sdirk2"])
@pytest.mark.parametrize("rate", [0.5, 3, 30], ids=["one solve", "corrected", "own factors"])
def test_the_approximate_tangent_is_near_the_exact_one_and_has_its_adjoint(scheme, rate):
    mesh = lr.grid_mesh([[0, 0], [1, 1]], [6, 6])
    times = lr.TimeGrid(0.2, 5)
    reaction = f"{rate} * atan(state)"
    model = lr.ParabolicModel(
        mesh, diffusivity=0.05, velocity=[1, 0], reaction=reaction, times=times, scheme=scheme
    )
    readings = lr.Readings.from_arrays([[0.3, 0.4], [0.7, 0.6]], [0.04, 0.2], np.zeros((2, 2)), 1)
    cost = lr.cost_function(model, readings, lr.Matern(2, 0.5))
    draws = cost.covariance.colour(np.random.default_rng(mesh.comm.rank).normal(size=(2, cost.mean.size)))
    cost(cost.mean)  # so that the shared factor has another g′
    exact = cost(draws[0]).linearisation
    sources = np.arange(4.0)
    for close, error in [(False, 0.03), (True, 1e-5)]:
        cheap = exact.approximation(close)
        change = cheap.tangent(draws[1])
        assert np.linalg.norm(change - exact.tangent(draws[1])) <= error * np.linalg.norm(change)
        assert cost.space.pair(cheap.adjoint(sources), draws[1]) == pytest.approx(sources @ change, rel=1e-10)
