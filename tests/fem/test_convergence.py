"""Manufactured and closed-form solutions, and the solver's counts under refinement."""

import numpy as np
import pytest
import ufl

from lowreg4dvar import (
    L2,
    Dirichlet,
    Flux,
    LebesgueBall,
    Matern,
    ParabolicModel,
    Record,
    Robin,
    TimeGrid,
    assimilate,
    grid_mesh,
    synthetic_readings,
)
from lowreg4dvar.fem.inversion.blocks import Blocks


def manufactured(dimension, cells, steps, exact, **options):
    """The L² error at the end, with every term and every kind of boundary."""
    from dolfinx import fem

    def diffusivity(x, t):
        return (1 + t + x[0]) * ufl.as_matrix((0.4 * np.eye(dimension) + 0.1).tolist())

    def velocity(x, t):
        return ufl.as_vector([0.5 + t * x[0]] * dimension)

    def flow(x, t):
        return ufl.dot(diffusivity(x, t), ufl.grad(exact(x, t)))

    def source(x, t):
        clock = ufl.variable(t)
        y = exact(x, t)
        return (
            ufl.diff(exact(x, clock), clock)
            - ufl.div(flow(x, t))
            + ufl.dot(velocity(x, t), ufl.grad(y))
            + ufl.atan(y)
        )

    boundary = [
        Robin(2.0, lambda x, t: exact(x, t) + flow(x, t)[0] / 2, where="x == 1"),
        Dirichlet(
            exact,
            where="x == 0"
            if dimension == 1
            else "x == 0 or y == 1" + " or z == 0 or z == 1" * (dimension == 3),
        ),
    ]
    if dimension > 1:
        boundary.append(Flux(lambda x, t: -flow(x, t)[1], where="y == 0"))
    mesh = grid_mesh([[0] * dimension, [1] * dimension], [cells] * dimension)
    model = ParabolicModel(
        mesh,
        diffusivity=diffusivity,
        velocity=velocity,
        reaction=ufl.atan,
        source=source,
        boundary=boundary,
        times=TimeGrid(1.0, steps, start=0.5),
        **options,
    )
    error = model.state(exact, 1.0) - exact(ufl.SpatialCoordinate(mesh), 1.0)
    return np.sqrt(mesh.comm.allreduce(fem.assemble_scalar(fem.form(error**2 * ufl.dx(degree=6)))))


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("imex", 1), ("sdirk2", 2)])
def test_order_in_time(scheme, order):
    def exact(x, t):
        return (1 + x[0] - x[0] ** 2 / 2) * ufl.cos(3 * t)

    errors = [manufactured(1, 8, steps, exact, scheme=scheme, degree=2) for steps in (40, 80, 160)]
    assert -np.diff(np.log2(errors)) == pytest.approx([order] * 2, abs=0.12)


@pytest.mark.parametrize(
    ("dimension", "degree", "cells"),
    [
        (1, 1, 8),
        (1, 2, 8),
        pytest.param(2, 1, 8, marks=pytest.mark.parallel),
        (2, 2, 6),
        (3, 1, 6),
        (3, 2, 3),
    ],
)
@pytest.mark.slow
def test_order_in_space(dimension, degree, cells):
    def exact(x, t):
        return (1 + t) * ufl.sin(1 + 2 * sum(x[i] / (i + 1) for i in range(dimension)))

    errors = [manufactured(dimension, n, 3, exact, degree=degree) for n in (cells, 2 * cells)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize("scheme", ["backward-euler", "sdirk2"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"degree": 2, "control": "cellwise", "diffusivity": "0.01 + 5 * (x > 0.5)"},
        {"boundary": [Robin(3.0, where="x == 0")], "reaction": "(1 + x) * state"},
    ],
    ids=["plain", "jump", "robin-decay"],
)
def test_the_expansion_equals_stepping(scheme, options):
    mesh = grid_mesh([[0, 0], [1, 1]], [12, 12])
    points = np.random.default_rng(0).uniform(0, 1, (9, 2))
    times = [0, 0.0004, 0.001, 0.0125, 0.5, 1]
    models = [
        ParabolicModel(
            mesh, times=TimeGrid(1, 1000), scheme=scheme, route=route, **{"diffusivity": 0.02} | options
        )
        for route in ("auto", "stepping")
    ]
    assert [model.discretisation.discrete.expands for model in models] == [True, False]
    fast, plain = (model.simulate("((x - 0.31)^2 + (y - 0.62)^2)^-0.3", points, times) for model in models)
    np.testing.assert_allclose(fast, plain, atol=1e-10)


def test_a_pole_on_a_node_keeps_its_mass():
    """Its value there is infinite, so it can only have entered by projection."""
    model = ParabolicModel(
        grid_mesh([-1, 1], [400]), diffusivity=50.0, times=TimeGrid(1, 50), boundary=Flux(0)
    )
    assert model.simulate("abs(x)^-0.25", [0.3], 1.0) == pytest.approx(4 / 3, rel=2e-3)


def test_a_record_drives_a_damped_wave():
    """Ground under a periodic surface temperature."""
    times = np.linspace(-0.1, 2, 2101)
    model = ParabolicModel(
        grid_mesh([0, 8], [200]),
        diffusivity=np.pi,
        times=TimeGrid(2, 400),
        scheme="sdirk2",
        degree=2,
        boundary=Dirichlet(Record(times, np.cos(2 * np.pi * times)), "x == 0"),
    )
    depths = np.array([0.0, 0.5, 1.5])
    expected = np.exp(-depths) * np.cos(2 * np.pi * 1.9 - depths)
    np.testing.assert_allclose(model.simulate("exp(-x) * cos(x)", depths, 1.9)[0], expected, atol=2e-4)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_boundary_layer_does_not_make_waves(dimension):
    """At a cell Péclet number of 25, plain Galerkin swings by the solution's whole size."""
    model = ParabolicModel(
        grid_mesh([[0] * dimension, [1] * dimension], [20] * dimension),
        diffusivity=1e-3,
        source=1.0,
        velocity=[1.0, 0.0][:dimension],
        times=TimeGrid(20, 40),
        boundary=Dirichlet(0, "x == 0 or x == 1"),
    )
    x = np.linspace(0.05, 0.9, 18)
    points = np.column_stack([x, 0.5 + 0 * x])[:, :dimension]
    np.testing.assert_allclose(model.simulate(0, points, 20)[0], x, atol=0.01)


@pytest.mark.parametrize(("dimension", "cells"), [(1, 200), (2, 60), (3, 22)])
def test_matern_has_its_stated_variance_and_correlation(dimension, cells):
    from scipy.special import gamma, kv

    from lowreg4dvar.fem.spatial.points import evaluation

    mesh = grid_mesh([[0] * dimension, [1] * dimension], [cells] * dimension)
    model = ParabolicModel(mesh, diffusivity=1, times=TimeGrid(1, 1), boundary=Flux(0)).discretisation
    control = model.control
    points = np.full((2, dimension), 0.5)
    points[1, 0] += 0.2
    masses = evaluation(control.dofs, points)[0].toarray()
    covariance = masses @ Blocks(model).initial_state(Matern(1.7, 0.4)).prior.apply(masses[0])
    nu = 2 - dimension / 2
    r = np.sqrt(8 * nu) / 0.4 * 0.2
    assert covariance == pytest.approx(
        1.7**2 * np.array([1, 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)]), rel=0.1
    )


@pytest.mark.parametrize(
    ("reaction", "background", "constraint"),
    [
        (None, L2(0.1), None),
        ("2*atan(state)", Matern(0.7, 0.15), None),
        ("2*atan(state)", L2(0.1), LebesgueBall(3, 1.0)),
        pytest.param(None, L2(0.1), LebesgueBall(6, 1.0), marks=pytest.mark.slow),
    ],
    ids=["linear", "semilinear", "ball", "steep-ball"],
)
def test_counts_stay_flat_over_three_refinements(reaction, background, constraint):
    def model(cells):
        mesh = grid_mesh([[0, 0], [1, 1]], [cells, cells])
        return ParabolicModel(
            mesh, diffusivity=0.02, reaction=reaction, times=TimeGrid(0.5, 10), scheme="imex"
        )

    points = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
    truth = "((x - 0.3137)^2 + (y - 0.6211)^2)^-0.3 * sin(pi*x) * sin(pi*y)"
    readings = synthetic_readings(model(96), truth, points, np.linspace(0.05, 0.5, 10), sigma=0.02)
    results = [
        assimilate(model(n), readings, background, constraint=constraint).result for n in (12, 24, 48, 96)
    ]
    newton, cg = np.array([(result.iterations, result.inner_iterations) for result in results]).T
    print(f"Newton {newton}, CG {cg}")
    assert all(result.converged and (result.multiplier > 0) == bool(constraint) for result in results)
    assert newton.max() <= 1.3 * newton[0] + 1
    # The steep ball takes fewer Newton steps on the coarsest mesh than on the others, and so fewer of CG. Its
    # counts are flat from the second mesh on.
    steep = constraint is not None and constraint.beta > 3
    assert cg.max() <= (1.5 * cg[0] if steep else 1.3 * cg[0] + 1)
    assert cg[1:].max() <= 1.3 * cg[1] + 1
