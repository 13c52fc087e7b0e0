"""The capacity and point sources, against dense solves, closed forms and Taylor tests."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dense import DenseProblem
from dolfinx import fem
from dolfinx import mesh as dmesh
from linear_gaussian import LinearGaussian, affine_steps, cell_sum
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import exp1

import lowreg4dvar as lr
from lowreg4dvar.assim import kalman_filter
from lowreg4dvar.optim import Space, taylor_test

COMM = MPI.COMM_WORLD
SQUARE = [[0, 0], [1, 1]]
LAYERS = "where(x < 0.5, 0.3, 4)"
# The first two share a cell, and the third is on a node.
WELLS = [[0.41, 0.57], [0.42, 0.58], [0.5, 0.5]]


def some_readings(times, count=4):
    random = np.random.default_rng(0)
    values = random.normal(0, 0.2, (len(times), count))
    return lr.Readings.from_arrays(random.uniform(0.1, 0.9, (count, 2)), times, values, 0.05)


def layered(n, steps, scheme="backward-euler", growth=0):
    """A model with two capacities and three wells, its dense twin, and that twin's steps."""
    dense = DenseProblem(n, 0.05, 1.0, steps, scheme=scheme)
    rates = [0.3, "q * sin(3 * t)", lr.Record([0, 1], [0.1, -0.2])]
    model = lr.ParabolicModel(
        lr.grid_mesh(SQUARE, [n, n]),
        diffusivity=0.05,
        capacity=f"{LAYERS} * (1 + {growth} * t)" if growth else LAYERS,
        point_sources=list(map(lr.PointSource, WELLS, rates)),
        parameters={"q": 0.2},
        times=lr.TimeGrid(1, steps),
        scheme=scheme,
    )
    mass = cell_sum(dense, lambda centre, mass, _: (0.3 if centre[0] < 0.5 else 4) * mass)
    hats = dense.hats(WELLS)
    return (
        model,
        dense,
        affine_steps(
            dense,
            lambda t: mass * (1 + growth * t),
            lambda t: [0.3, 0.2 * np.sin(3 * t), 0.1 - 0.3 * t] @ hats,
        ),
    )


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("steps", "scheme", "growth", "route"),
    [(90, "backward-euler", 0, "an expansion"), (6, "sdirk2", 2, "stepping"), (6, "imex", 0, "stepping")],
)
def test_the_analysis_is_the_dense_one(steps, scheme, growth, route):
    model, dense, maps = layered(6, steps, scheme, growth)
    analysis = lr.assimilate(model, some_readings([0.1, 0.5, 0.75, 1]), lr.L2(0.2))
    assert analysis.route.startswith(route)
    LinearGaussian(dense, maps, np.linalg.inv(dense.l2(0.2))).check(analysis)


@pytest.mark.parallel
def test_the_smoother_and_the_filter_are_the_dense_ones():
    """The mesh is larger than the reduced model, whose steps are symmetric only in the capacity's product."""
    model, dense, maps = layered(14, 8)
    readings = some_readings(model.times.clock()[1:], 3)
    priors = {"background": lr.Matern(0.6, 0.3), "model_error": lr.ModelError(0.5, 0.4)}
    analysis = lr.assimilate(model, readings, **priors)
    assert "for each site" in str(analysis.resources)
    background, error = (np.linalg.inv(dense.matern(*numbers)) for numbers in [(0.6, 0.3), (0.5, 0.4)])
    LinearGaussian(dense, maps, background, dense.dt * error).check(analysis)
    filtered = kalman_filter(lr.parabolic_system(model, readings, **priors))
    assert_allclose(filtered.state(8).x.array, analysis.state(1).x.array, atol=1e-6)

    discrete = model.discretisation.discrete
    space = discrete.energy_space
    states = discrete.control.free * np.random.default_rng(COMM.rank).normal(size=(2, discrete.dofs.size))
    products = space.pair(space.gram(states), discrete.propagator.tangent_step(states, 0)[0])
    assert_allclose(products, products.T, rtol=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["imex", "sdirk2"])
def test_taylor_with_an_unknown_capacity_and_rate_under_upwinding(scheme):
    model = lr.ParabolicModel(
        lr.grid_mesh(SQUARE, [5, 5]),
        diffusivity=0.01,
        velocity=[1, 0.5],
        capacity="c * (1 + x)",
        reaction="atan(state)",
        point_sources=lr.PointSource([0.41, 0.57], "q^2 * (1 + t)"),
        parameters={"c": lr.Unknown(2, factor=2), "q": lr.Unknown(0.3, sigma=0.2)},
        times=lr.TimeGrid(1, 4),
        scheme=scheme,
    )
    cost = lr.cost_function(model, some_readings([0.5, 1]), lr.Matern(0.3, 0.4))
    random = np.random.default_rng(COMM.rank)
    point, direction = (cost.covariance.colour(random.normal(size=cost.mean.size)) for _ in range(2))
    assert (
        taylor_test(
            cost, cost.mean + point / 2, direction, space=Space(comm=COMM), hessian=False
        ).gradient_order
        > 1.9
    )


def test_the_smoother_follows_a_capacity_that_changes():
    model, dense, maps = layered(6, 6, "sdirk2", growth=2)
    analysis = lr.assimilate(model, some_readings([0.5, 1]), lr.L2(0.2), model_error=lr.ModelError(0.1))
    background = np.linalg.inv(dense.l2(0.2))
    LinearGaussian(dense, maps, background, dense.dt * np.linalg.inv(dense.l2(0.1))).check(analysis)


def test_a_uniform_capacity_rescales_time_under_upwinding():
    def final(capacity):
        times = lr.TimeGrid(0.3 * capacity, 6)
        model = lr.ParabolicModel(
            lr.grid_mesh([0, 1], [20]), diffusivity=1e-3, velocity=[1], capacity=capacity, times=times
        )
        return model.state("exp(-100 * (x - 0.3)^2)", times.end).x.array

    assert_allclose(final(4e6), final(1), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2])
def test_two_layers_decay_as_their_slowest_mode(degree):
    """Steel and concrete in SI units. The mode is a sine in each layer, and its flux is continuous."""
    conductivity = np.array([45.0, 1.4])
    capacity = np.array([3.8e6, 2.0e6])
    slowness = np.sqrt(capacity / conductivity)

    def mismatch(root):
        return (conductivity * slowness) @ (1 / np.tan(0.1 * root * slowness))

    root = brentq(mismatch, 1e-6, 0.9999 * np.pi / (0.1 * slowness[1]))
    waves = root * slowness
    heights = 1 / np.sin(0.1 * waves)
    points = np.array([0.05, 0.1, 0.15])
    exact = np.exp(-1) * np.array(
        [heights[0] * np.sin(0.05 * waves[0]), 1, heights[1] * np.sin(0.05 * waves[1])]
    )
    errors = []
    for cells in 32, 64:
        mesh = lr.grid_mesh([0, 0.2], [cells])
        left, right = (fem.Constant(mesh, np.array(pair)) for pair in zip(heights, waves, strict=True))
        x = ufl.SpatialCoordinate(mesh)[0]
        mode = ufl.conditional(
            x < 0.1, left[0] * ufl.sin(left[1] * x), right[0] * ufl.sin(right[1] * (0.2 - x))
        )
        model = lr.ParabolicModel(
            mesh,
            diffusivity="where(x < 0.1, 45, 1.4)",
            capacity="where(x < 0.1, 3.8e6, 2e6)",
            times=lr.TimeGrid(root**-2, 2000),
            scheme="sdirk2",
            degree=degree,
        )
        errors.append(abs(model.simulate(mode, points, [root**-2])[0] - exact).max())
    assert np.log2(errors[0] / errors[1]) > degree + 0.85


def test_a_well_gives_theis_s_solution():
    """A quarter of the aquifer, with a quarter of the rate at its corner."""
    transmissivity = 0.02
    storativity = 1e-3
    rate = 0.05
    end = 20.0
    points = np.array([[20.0, 0], [20, 20], [0, 40]])
    distances = np.linalg.norm(points, axis=1)
    exact = (
        rate / (4 * np.pi * transmissivity) * exp1(distances**2 * storativity / (4 * transmissivity * end))
    )
    errors = []
    for cells in 64, 128:
        model = lr.ParabolicModel(
            lr.grid_mesh([[0, 0], [160, 160]], [cells, cells]),
            diffusivity=transmissivity,
            capacity=storativity,
            point_sources=lr.PointSource([0, 0], rate / 4),
            boundary=lr.Flux(0),
            times=lr.TimeGrid(end, cells),
            scheme="sdirk2",
        )
        errors.append(abs(model.simulate(0, points, [end])[0] / exact - 1).max())
    assert errors[1] < 0.005
    assert np.log2(errors[0] / errors[1]) > 1.8  # point values converge as h² |log h|


@pytest.mark.parallel
def test_a_point_source_is_the_transpose_of_a_sensor_on_bent_cells():
    mesh = dmesh.create_unit_square(COMM, 3, 3, dmesh.CellType.quadrilateral)
    mesh.geometry.x[:, 0] *= 1 + mesh.geometry.x[:, 1] ** 2
    options = {"diffusivity": 1, "boundary": lr.Flux(0), "times": lr.TimeGrid(1, 1), "degree": 2}
    model = lr.ParabolicModel(mesh, point_sources=lr.PointSource([0.8, 0.55], 2), **options).discretisation
    sensor = model.schedule([[0.8, 0.55]], [1])[0].evaluation.toarray()[0]
    assert_allclose(model.discrete.equation.load(1.0), 2 * sensor, atol=1e-12)


def test_a_source_that_is_too_narrow_is_warned_of():
    model = lr.ParabolicModel(
        lr.grid_mesh(SQUARE, [10, 10]),
        diffusivity=0.05,
        source="exp(-((x - 0.33)^2 + (y - 0.61)^2) / w^2) / w^2",
        parameters={"w": 0.08},
        times=lr.TimeGrid(1, 2),
    )
    assert model.discretisation.warnings == []
    for width in 0.008, 1e-6:
        with pytest.warns(UserWarning, match="too narrow.*point source"):
            model.having(w=width).state(0, 1)
    analysis = lr.assimilate(model.having(w=0.008), some_readings([1]), lr.L2(1))
    assert sum("too narrow" in text for text in analysis.warnings) == 1


def test_long_imex_steps_are_judged_with_the_capacity():
    def warned(capacity):
        options = {
            "diffusivity": 0.05,
            "reaction": "10 * atan(state)",
            "scheme": "imex",
            "capacity": capacity,
        }
        model = lr.ParabolicModel(lr.grid_mesh(SQUARE, [3, 3]), times=lr.TimeGrid(1, 1), **options)
        return any(
            "imex steps" in text for text in lr.assimilate(model, some_readings([1]), lr.L2(0.01)).warnings
        )

    assert warned(2)
    assert not warned(20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": "x - 0.5"}, r"capacity: is -0\.\d+ near .* must be positive"),
        ({"point_sources": lr.PointSource([2, 0.5], 1)}, "point source 1 at .* outside the 2D mesh"),
        ({"point_sources": lr.PointSource([0.5], 1)}, "point source 1: at is .* each axis of the 2D mesh"),
        ({"point_sources": lr.PointSource([0, 0.5], 1)}, "point source 1: .* no effect"),
        ({"point_sources": lr.PointSource([0.5, 0.5], "x")}, "point source 1: rate: depends on the place"),
        ({"point_sources": [(0.5, 0.5)]}, "Give a PointSource"),
        ({"diffusivity": "1 + state^2"}, "diffusivity: .* Only the reaction may depend on the state"),
        ({"capacity": lambda state: 1 + state}, "capacity: .* Only the reaction may depend on the state"),
        ({"boundary": lr.Flux("-state^4")}, "boundary 1: .* Only the reaction may depend on the state"),
        ({"reaction": ["state", "2 * state"]}, "reaction: .* systems of equations are not supported"),
        ({"reaction": "state[0] * state[1]"}, "reaction: .* systems of equations are not supported"),
        ({"diffusivity": [1, 2]}, "2 by 2 matrix.* systems of equations are not supported"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(lr.InputError, match=message):
        lr.ParabolicModel(
            lr.grid_mesh(SQUARE, [3, 3]), times=lr.TimeGrid(1, 2), **{"diffusivity": 1} | options
        )
