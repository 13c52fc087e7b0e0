"""Making mesh files, and measuring what was read."""

from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

COMM = MPI.COMM_WORLD


def measures(domain):
    """The volume of the mesh and of each cell tag, and the area of each facet tag."""
    mesh = domain.mesh
    dimension = domain.dimension

    def size(kind, dim, entities):
        tags = dmesh.meshtags(mesh, dim, np.sort(entities).astype(np.int32), 1)
        measure = ufl.Measure(kind, mesh, subdomain_data=tags, metadata={"quadrature_degree": 4})
        return COMM.allreduce(fem.assemble_scalar(fem.form(1 * measure(1))))

    found = {"all": size("dx", dimension, np.arange(mesh.topology.index_map(dimension).size_local))}
    found |= {("cell", tag): size("dx", dimension, cells) for tag, cells in domain.cells.groups.items()}
    return found | {
        ("facet", tag): size("ds", dimension - 1, own) for tag, own in domain.facets.groups.items()
    }


@contextmanager
def gmsh_model(path, dimension, **options):
    """Mesh and save what the block builds, with these of gmsh's options ``Mesh.*``."""
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        parts = options.pop("parts", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model
        gmsh.model.mesh.generate(dimension)
        if parts:
            gmsh.model.mesh.partition(parts)
        if COMM.rank == 0:
            gmsh.write(str(path))
        COMM.barrier()
    finally:
        gmsh.finalize()


def msh(nodes, elements, names=""):
    """Format 2.2, from rows that are parted by commas."""
    sections = {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for name, rows in sections.items():
        lines = [row.strip() for row in rows.split(",") if row]
        text += "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"])
    return text


def two_blocks(model, dimension=2, fused=True):
    """From x = 0 to 1 and from 1 to 3. Returns the facets at x = 0."""
    for start, length in ((0, 1), (1, 2)):
        if dimension == 2:
            model.occ.addRectangle(start, 0, 0, length, 1)
        else:
            model.occ.addBox(start, 0, 0, length, 1, 1)
    if fused:
        model.occ.removeAllDuplicates()
    model.occ.synchronize()
    return [tag for _, tag in model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, dimension - 1)]
