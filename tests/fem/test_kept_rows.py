"""A solve that keeps its rows for the posterior gives the same analysis, and the same posterior."""

from mpi4py import MPI

import numpy as np
import pytest
from gaussian_twin import END, solved, twin

from lowreg4dvar import (
    L2,
    LebesgueBall,
    ParabolicModel,
    Resources,
    TimeGrid,
    assimilate,
    grid_mesh,
    scatter_sensors,
    synthetic_readings,
)

KEPT = "from moments, with its rows"


def test_its_posterior_is_the_dense_one():
    case = twin("l2")
    analysis, found, expected = solved(case, L2(0.2), uncertainty=True)
    posterior = analysis.posterior
    nodes = case.dense.nodes
    assert analysis.resources["choices"]["preconditioner"].endswith(KEPT)
    field = case.model.simulate(posterior.sd(), nodes, 0.0)[0]
    np.testing.assert_allclose(field, np.sqrt(expected.diagonal()), rtol=0.02)
    slopes = case.dense.predict(found, nodes, np.full(len(nodes), END))[1]
    at_the_end = np.sqrt(np.sum(slopes @ expected * slopes, axis=1))
    np.testing.assert_allclose(posterior.sd_at(nodes, END)[0], at_the_end, rtol=0.02)
    np.testing.assert_allclose(case.model.simulate(posterior.sd(END), nodes, 0)[0], at_the_end, rtol=0.02)
    reading = case.model.discretisation.schedule(nodes, 0.0)[0].evaluation
    draws = np.array([reading @ sample.x.array for sample in posterior.samples(1500, seed=3)])
    white = np.linalg.solve(np.linalg.cholesky(expected), (draws - found).T)
    assert np.abs(white @ white.T / 1500 - np.eye(len(found))).max() < 0.14


def both(cells, sensors, background, constraint=None, **resources):
    mesh = grid_mesh([[0, 0], [1, 1]], [cells] * 2)
    model = ParabolicModel(mesh, diffusivity=0.03, times=TimeGrid(0.5, 60), resources=Resources(**resources))
    places = scatter_sensors(model, sensors)
    times = np.linspace(0.05, 0.5, 7)
    readings = synthetic_readings(model, "3 * sin(pi*x) * sin(2*pi*y)", places, times, sigma=0.05)
    plain, kept = (
        assimilate(model, readings, background, constraint=constraint, uncertainty=wanted)
        for wanted in (False, True)
    )
    assert kept.chosen == plain.chosen
    assert kept.error(plain.initial_state) < 1e-6
    return plain, kept


@pytest.mark.parallel
def test_with_a_chosen_sigma_and_more_sensors_than_a_block():
    """On this mesh the readings hardly touch most nodes' variance, so that is sketched."""
    ranks = MPI.COMM_WORLD.size
    plain, kept = both(50, 16 * ranks + 3, L2("auto"), groups=ranks)
    assert kept.resources["choices"]["preconditioner"].endswith(KEPT)
    found, formed = (each.posterior.sd().x.array for each in (kept, plain))
    np.testing.assert_allclose(found, formed, rtol=0.01)
    assert kept.posterior.informed_modes == plain.posterior.informed_modes


def test_an_active_ball_forms_them():
    plain, kept = both(10, 8, L2(0.3), LebesgueBall(3, 1.0))
    assert kept.multiplier == pytest.approx(plain.multiplier)
    assert kept.multiplier > 0
    found, formed = (each.posterior.sd().x.array for each in (kept, plain))
    np.testing.assert_allclose(found, formed, rtol=1e-6)


def test_they_are_not_kept_beyond_the_budget():
    _, kept = both(50, 8, L2(0.3), memory=0.312)
    assert kept.resources["choices"]["preconditioner"].endswith("from moments")
