"""Steps that are short at first."""

import numpy as np
import pytest

from lowreg4dvar import InputError, ParabolicModel, TimeGrid, grid_mesh


@pytest.mark.parametrize("grading", [1, 1.5, 2, 4])
def test_levels_follow_the_power_with_few_lengths(grading):
    times = TimeGrid(5.0, 100, start=1.0, grading=grading)
    clock = times.clock()
    positions = np.linspace(0, 100, 301)
    assert clock[0] == 1.0
    assert clock[-1] == 5.0
    np.testing.assert_allclose(np.diff(clock), times.lengths, atol=1e-14)
    ratios = (clock[1:] - 1) / 4 / (np.arange(1, 101) / 100) ** grading
    assert ratios.min() > 0.6
    assert ratios.max() < 1.5
    assert len(set(times.lengths)) <= 2 + (grading - 1) * np.log2(100) + np.log2(grading)
    np.testing.assert_allclose(times.position(times.at(positions)), positions, atol=1e-6)
    assert times.contains([0.99, 1.0, 5.0, 5.01]).tolist() == [False, True, True, False]


def test_a_grading_out_of_range():
    with pytest.raises(InputError, match="grading must be a number from 1 to 4"):
        TimeGrid(1.0, 10, grading=0.5)


@pytest.mark.parametrize(("scheme", "grading", "order"), [("backward-euler", 3, 1), ("sdirk2", 4, 2)])
def test_grading_restores_the_order_for_a_pole(scheme, grading, order):
    """The error at the pole, in L² over time, against the exact decay of each of the mesh's modes."""
    cells = 512
    moments = np.geomspace(1e-9, 0.1, 600)
    mesh = grid_mesh([0, 1], [cells])
    nodes = np.arange(1, cells) / cells
    modes = np.sin(np.pi * np.outer(nodes * cells, nodes))
    cosines = np.cos(np.pi * nodes)
    rates = 6 * cells**2 * (1 - cosines) / (2 + cosines)

    def error(steps, grading):
        model = ParabolicModel(
            mesh, diffusivity=1, times=TimeGrid(0.1, steps, grading=grading), scheme=scheme
        )
        initial = model.project("abs(x - 0.5)^-0.45")
        amplitudes = 2 / cells * modes @ model.simulate(initial, nodes, 0.0)[0]
        exact = np.exp(-np.outer(moments, rates)) @ (amplitudes * modes[:, cells // 2 - 1])
        return np.sqrt(np.trapezoid((model.simulate(initial, [0.5], moments)[:, 0] - exact) ** 2, moments))

    equal, graded = ([error(steps, power) for steps in (32, 128)] for power in (1, grading))
    assert np.log2(equal[0] / equal[1]) / 2 < 0.6
    assert np.log2(graded[0] / graded[1]) / 2 > 0.9 * order
    assert graded[1] < equal[1] / 30**order


def test_the_expansion_of_graded_steps_is_those_steps():
    mesh = grid_mesh([[0, 0], [1, 1]], [9, 9])
    times = TimeGrid(1.0, 150, grading=2)
    fast, plain = (
        ParabolicModel(mesh, diffusivity=0.1, times=times, scheme="sdirk2", route=route)
        for route in ("auto", "stepping")
    )
    values = [model.simulate("x > 0.4", [[0.45, 0.3]], times.clock()) for model in (fast, plain)]
    assert fast.discretisation.discrete.expands
    np.testing.assert_allclose(*values, atol=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("route", ["auto", "stepping"])
def test_states_at_many_times_decay_like_a_mode(route):
    mesh = grid_mesh([0, 1], [64])
    times = TimeGrid(0.1, 400, grading=2)
    model = ParabolicModel(mesh, diffusivity=1, times=times, scheme="sdirk2", route=route)
    moments = [0.1, 0.0, 0.033]
    for moment, state in zip(moments, model.states("sin(pi*x)", moments), strict=True):
        x = state.function_space.tabulate_dof_coordinates()[:, 0]
        np.testing.assert_allclose(state.x.array, np.exp(-(np.pi**2) * moment) * np.sin(np.pi * x), atol=1e-3)
    with pytest.raises(InputError, match="times is empty"):
        model.states("sin(pi*x)", [])
