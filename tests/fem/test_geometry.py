"""Sensors at the boundary, units of length, and ranks that own nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from meshing import COMM, gmsh_model, msh
from support import ROOT

from lowreg4dvar import (
    L2,
    Dirichlet,
    InputError,
    ParabolicModel,
    Readings,
    TimeGrid,
    assimilate,
    grid_mesh,
    read_mesh,
)
from lowreg4dvar.app.run import run_case
from lowreg4dvar.fem.meshes.raw_mesh import RawMesh, distribute
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.fem.spatial.points import checked_evaluation

UTM = np.array([512345.6, 5412345.7])
UNITS = pytest.mark.parametrize(
    ("scale", "origin"), [(1.0, 0 * UTM), (1e-6, 0 * UTM), (100.0, UTM)], ids=["unit", "micrometres", "utm"]
)


def read_at(domain, points):
    """The places at which the points are read."""
    dofs = Dofs(domain.mesh, ("Lagrange", 2), domain.outline)
    return COMM.allreduce(
        checked_evaluation(dofs, np.array(points), "sensor {}".format)[0] @ dofs.coordinates.T
    )


def moved(mesh, scale, origin):
    raw = RawMesh.gather(mesh)
    return distribute(replace(raw, points=origin + scale * raw.points) if COMM.rank == 0 else None, COMM)


@pytest.mark.parametrize(
    ("dimension", "order", "quads", "refine", "gap"),
    [
        (2, 1, 0, 0, 0.02),
        pytest.param(2, 1, 1, 2, 0.02, marks=pytest.mark.parallel),
        (2, 2, 0, 0, 1e-4),
        (3, 1, 0, 0, 0.08),
        (3, 2, 0, 0, 4e-3),
    ],
)
def test_sensors_on_a_round_body_are_kept(shared_path, dimension, order, quads, refine, gap):
    path = shared_path / "m.msh"
    sizes = {"MeshSizeMin": 0.35, "MeshSizeMax": 0.35}
    with gmsh_model(path, dimension, ElementOrder=order, RecombineAll=quads, **sizes) as model:
        model.occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else model.occ.addSphere(0, 0, 0, 1)
        model.occ.synchronize()
    points = np.random.default_rng(0).standard_normal((100, dimension))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    domain = read_mesh(path, refine=refine)
    assert np.linalg.norm(read_at(domain, points.round(6)) - points, axis=1).max() < gap
    with pytest.raises(InputError, match=r"\(99 more are not in it\)"):
        read_at(domain, points * (1 + (0.15 if order == 1 else 0.03)))


@UNITS
def test_a_sensor_on_a_holes_rim_is_kept_and_one_in_it_refused(scale, origin):
    plate = read_mesh(ROOT / "meshes/plate.msh").mesh
    domain = moved(plate, scale, origin)
    centre = np.array([0.6, 0.5])
    rim = centre + 0.18 * np.column_stack([np.cos(np.arange(40)), np.sin(np.arange(40))])
    np.testing.assert_allclose((read_at(domain, origin + scale * rim) - origin) / scale, rim, atol=1e-8)
    with pytest.raises(InputError, match=r"sensor 1 at .* outside the 2D mesh") as refusal:
        read_at(domain, origin + scale * np.array([[0.1, 0.1], [0.6, 0.67]]))
    assert float(str(refusal.value).split(" is ")[1].split()[0]) / scale == pytest.approx(0.01, abs=2e-3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_six_digits_reach_a_wall_and_a_corner(scale, dimension):
    end = scale * 5 / 3
    domain = moved(grid_mesh([[0] * dimension, [1] * dimension], [5] * dimension), end, 0)
    places = np.array([[end] * dimension, [end, 0.7 * scale, 0.2 * scale][:dimension]])
    np.testing.assert_allclose(read_at(domain, np.char.mod("%g", places).astype(float)), places, rtol=1e-9)
    with pytest.raises(InputError, match=f"is {1e-4 * end:.3g} outside"):
        read_at(domain, places[1:] * [1.0001, 1, 1][:dimension])


@pytest.mark.parallel
def test_a_flat_mesh_takes_sensors_with_its_z(shared_path):
    if COMM.rank == 0:
        nodes = ", ".join(f"{n + 1} {n % 2} {n // 2} 312.3456789" for n in range(4))
        (shared_path / "m.msh").write_text(
            msh(nodes, "1 2 0 1 2 4, 2 2 0 1 4 3") + "$Periodic\n1\n1 2 1\n0\n$EndPeriodic"
        )
    model = ParabolicModel(read_mesh(shared_path / "m.msh", refine=2), diffusivity=0.1, times=TimeGrid(1, 2))

    def analysis(*z):
        points = [[0.3, 0.4, *z], [1.000004, 0.5, *z]]
        return assimilate(model, Readings.from_arrays(points, [1], [[1, 0]], 0.1, ["a", "b"]), L2(1))

    flat = analysis(312.346)
    assert flat.cost == pytest.approx(analysis().cost) == analysis(0).cost
    assert "is periodic" in flat.notes[0]
    assert "'b' is 4e-06 outside the mesh" in flat.notes[1]
    with pytest.raises(InputError, match=r"sensor 'a' .* lies at z = 312.3456789"):
        analysis(311)


@UNITS
@pytest.mark.parametrize(
    ("where", "nodes"),
    [("X == 1", 11), ("X^2 + Y^2 <= 0.3^2", 7), ("x^2 >= 0 and Y >= 0.7", 17), ("(X < 0.01) == 1", 11)],
)
def test_a_condition_forgives_rounding_alike_in_any_unit(scale, origin, where, nodes):
    for axis, start in zip("xy", origin, strict=True):
        where = where.replace(axis.upper(), f"(({axis} - {start}) / {scale})")
    mesh = grid_mesh([origin, origin + scale], [10, 10])
    model = ParabolicModel(mesh, diffusivity=1, times=TimeGrid(1, 1), boundary=Dirichlet(0, where))
    assert (~model.discretisation.control.free).sum() == nodes


def cases(scale, origin, cells):
    """One problem in these units, by each kind of run."""
    x, y = origin
    far = (origin + scale).tolist()
    l2 = f"sigma = {scale}"
    matern = f"covariance = 'matern'\nsigma = 1\nlength = {0.4 * scale}"
    backgrounds = {
        "l2": l2,
        "next": f"{l2}\nmean = 'l2'",
        "auto": "covariance = 'matern'\nsigma = 'auto'\nlength = 'auto'",
        "ball": f"{l2}\n[constraint]\nbeta = 3\nbound = {0.05 * scale**2}",
        "parameter": matern,
        "kalman": f"{matern}\n[method]\nname = 'kalman_filter'",
    }
    for name, background in backgrounds.items():
        k = f"{{ mean = {0.1 * scale**2}, factor = 2 }}" if name == "parameter" else 0.1 * scale**2
        yield (
            name,
            f"""
mesh = {{ rectangle = [[{x}, {y}], {far}], cells = {cells} }}
parameters.k = {k}
model.diffusivity = "k"
boundary = [{{ where = "x == {x}", value = 0 }}, {{ where = "x >= {far[0]}", flux = {0.1 * scale} }}]
time = {{ end = 1, steps = 4 }}
observations = {{ file = "readings.csv", sigma = 0.1 }}
output = {{ probes = "probes.csv", uncertainty = true, report = {str(name == "l2").lower()} }}
[background]
{background}""",
        )


def answers(folder, scale, origin, cells):
    """The probes' estimates and deviations from each case. The ball's is resumed as well."""
    points = np.array([[0.3, 0.4], [0.5, 0.5], [1, 0.21], [0.8, 0.9]])
    places = pd.DataFrame(origin + scale * points, columns=["x", "y"])
    if COMM.rank == 0:
        folder.mkdir()
        rows = [places.assign(time=t, value=np.sin(2 * points[:, 0]) * np.exp(-t)) for t in (0.25, 0.5, 1)]
        pd.concat(rows).to_csv(folder / "readings.csv", index=False)
        places.assign(time=[0, 0, 0.5, 1]).to_csv(folder / "probes.csv", index=False)
        for name, text in cases(scale, origin, cells):
            (folder / f"{name}.toml").write_text(text)
    found = {}
    for name, _ in cases(scale, origin, cells):
        for resume in [False, True][: 1 + (name == "ball")]:
            COMM.barrier()
            assert run_case(folder / f"{name}.toml", folder / name, resume=resume).converged
        COMM.barrier()
        found[name] = pd.read_csv(folder / name / "probes.csv")[["estimate", "sd"]].to_numpy()
    return found


@pytest.mark.slow
def test_a_whole_run_is_the_same_in_any_unit(tmp_path):
    expected = answers(tmp_path / "unit", 1.0, 0 * UTM, [6, 5])
    for name, scale, origin in [("micrometres", 1e-6, 0 * UTM), ("utm", 100.0, UTM)]:
        for case, found in answers(tmp_path / name, scale, origin, [6, 5]).items():
            np.testing.assert_allclose(found, expected[case], atol=1e-7, err_msg=f"{case} in {name}")


@pytest.mark.parallel
@pytest.mark.slow
def test_whole_runs_on_two_cells(shared_path):
    """On three ranks, one has no cell. Against the dense solution for the two free nodes, at x = 1."""
    found = answers(shared_path / "case", 1.0, 0 * UTM, [1, 1])
    mass = np.array([[2, 1], [1, 4]]) / 24
    stiffness = np.array([[1, -0.5], [-0.5, 1]])
    hats = np.array([[0, 0.3], [0, 0.5], [0.79, 0.21], [0, 0.8]])
    solve = np.linalg.inv(mass + stiffness / 40)
    levels = [np.eye(2, 3)]  # y = level @ (u, 1)
    for _ in range(4):
        levels.append(solve @ (mass @ levels[-1] + [0, 0, 0.05 / 4]))
    seen = np.vstack([hats @ levels[level] for level in (1, 2, 4)])
    values = np.outer(np.exp([-0.25, -0.5, -1]), np.sin([0.6, 1, 2, 1.6])).ravel()
    covariance = np.linalg.inv(mass + 100 * seen[:, :2].T @ seen[:, :2])
    best = [*covariance @ (100 * seen[:, :2].T @ (values - seen[:, 2])), 1]
    probes = np.array([hat @ levels[level] for hat, level in zip(hats, (0, 0, 2, 4), strict=True)])
    deviations = np.sqrt(np.diag(probes[:, :2] @ covariance @ probes[:, :2].T))
    np.testing.assert_allclose(found["l2"], np.column_stack([probes @ best, deviations]), rtol=1e-6)
