"""Coefficients given as Python objects: functions whose arguments mislead, and objects that change later."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from lowreg4dvar import (
    L2,
    Dirichlet,
    Flux,
    InputError,
    Matern,
    ParabolicModel,
    Readings,
    Record,
    Robin,
    TimeGrid,
    Unknown,
    assimilate,
    grid_mesh,
)

TIMES = TimeGrid(1.0, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusivity": lambda state: 1 + state**2}, "diffusivity: .*'state' would be the vector.*Only the"),
        ({"source": lambda u: u**2}, "source: .*'u' would be the vector"),
        ({"source": lambda t: t**2}, r"source: .*'t' would be the vector.*\(x, t\)"),
        ({"source": lambda x, y: x[0] * y}, r"'y' would be the time.*x\[1\]"),
        ({"velocity": [lambda y: y**2]}, "velocity: .*'y' would be the vector"),
        ({"boundary": Flux(lambda y: y**2)}, "boundary 1: .*'y' would be the vector"),
        ({"reaction": lambda y, t: y * t**2}, r"reaction: .*'t' would be the vector.*\(y, x, t\)"),
        ({"reaction": lambda u, v: u * v * v}, "reaction: fails on UFL symbols.*the one state"),
        ({"source": lambda x, t, rate: rate}, "'rate' is no parameter"),
        ({"source": lambda x: x[1]}, "source: fails on UFL symbols"),
        ({"source": lambda x: 1 if x[0] > 0.5 else 0}, "source: fails on UFL symbols"),
        ({"reaction": np.tanh}, "reaction: .*ufl.sin"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_function_that_expects_other_arguments_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ParabolicModel(grid_mesh([0, 1], [4]), times=TIMES, **{"diffusivity": 1} | options)


def test_other_names_for_the_arguments_serve_and_a_squared_place_gets_a_note():
    mesh = grid_mesh([0, 1], [8])
    named = ParabolicModel(mesh, diffusivity=lambda c: 0.1 + c**2, reaction=lambda x: x**3, times=TIMES)
    plain = ParabolicModel(mesh, diffusivity="0.1 + x^2", reaction="state^3", times=TIMES)
    assert named.simulate(1, [0.5], 0.2) == pytest.approx(plain.simulate(1, [0.5], 0.2), rel=1e-10)
    analysis = assimilate(named, Readings.from_arrays([0.5], [0.2], [[0.1]], 1), Matern(1, 0.5))
    assert any("'c' is the vector of coordinates" in note for note in analysis.notes)


def changing(kind, mesh):
    """A coefficient of the value 0.05, and what sets it to 0.2."""
    if kind == "constant":
        constant = fem.Constant(mesh, 0.05)
        return constant, lambda: constant.value.fill(0.2)
    if kind == "function":
        function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
        function.x.array[:] = 0.05
        return function, lambda: function.x.array.fill(0.2)
    values = np.array([0.05, 0.05])
    return values, lambda: values.fill(0.2)


def forecast(model, initial, x, time):
    """The state after the window, from an analysis that is held at its background."""
    readings = Readings.from_arrays([x], [0.0], [[initial]], 1.0)
    return assimilate(model, readings, L2(1e-9, mean=initial)).simulate([x], time)


def assert_same_on_every_route(model, expected):
    for route in (lambda each: each, lambda each: each.having(q=0.3)):
        found = route(model).simulate(1, [0.4], 1)
        np.testing.assert_allclose(found, route(expected).simulate(1, [0.4], 1), rtol=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["constant", "function"])
def test_a_model_keeps_the_values_that_it_was_made_with(kind):
    def build(k):
        return ParabolicModel(
            mesh,
            diffusivity=lambda x, t: k * (1 + t),
            reaction=lambda y, q: q * k * ufl.atan(y),
            source=k,
            boundary=[Dirichlet(k, "x == 0"), Robin(k, 2.0, "x == 1")],
            parameters={"q": Unknown(1.0, sigma=1)},
            times=TIMES,
        )

    mesh = grid_mesh([0, 1], [8])
    value, change = changing(kind, mesh)
    model = build(value)
    untouched = build(changing(kind, mesh)[0])
    change()
    assert_same_on_every_route(model, untouched)
    assert abs(build(value).simulate(1, [0.4], 1) - model.simulate(1, [0.4], 1)) > 0.01


def test_plain_variables_lists_and_records_are_kept_too_also_in_a_forecast():
    def build(values):
        return ParabolicModel(
            mesh,
            diffusivity=lambda x, t, q: float(values[0]) * (q + t),
            velocity=values[:1],
            boundary=Dirichlet(Record([0, 2], values)),
            parameters={"q": 1.0},
            times=TIMES,
        )

    mesh = grid_mesh([0, 1], [8])
    values, change = changing("array", mesh)
    model = build(values)
    untouched = build(values.copy())
    change()
    assert_same_on_every_route(model, untouched)
    later = [forecast(each, 1, 0.4, 1.5) for each in (model, untouched)]
    np.testing.assert_allclose(*later, rtol=1e-9)


def test_a_function_follows_other_parameters_and_a_longer_clock():
    """With insulated ends a uniform state gains Δt q t at each step."""
    model = ParabolicModel(
        grid_mesh([0, 1], [4]),
        diffusivity=1,
        source=lambda x, t, q: q * t,
        boundary=Flux(0),
        parameters={"q": 1.0},
        times=TIMES,
    )
    found = forecast(model.having(q=3.0), 0, 0.5, 2.0)
    assert found == pytest.approx(3 * 0.1 * np.sum(0.1 * np.arange(1, 21)))
