"""A fault that only one rank can see."""

import pytest

from lowreg4dvar import grid_mesh
from lowreg4dvar.fem.spatial.checks import first_place
from lowreg4dvar.fem.spatial.dofs import Dofs


@pytest.mark.parallel
def test_every_rank_names_the_place_at_fault():
    dofs = Dofs(grid_mesh([0, 1], [8]), ("Lagrange", 1))
    [x] = dofs.coordinates
    assert [first_place(bad, dofs) for bad in (x < 0.01, x > 0.99, x > 2)] == ["(0)", "(1)", None]
