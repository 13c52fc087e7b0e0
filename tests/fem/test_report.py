"""What a report says and shows of a real solve."""

import html
import re

import numpy as np
import pytest

import lowreg4dvar as lr
from lowreg4dvar.fem.results import sections
from lowreg4dvar.fem.results.wording import physics_section
from lowreg4dvar.fem.saving.scene import scene_of
from lowreg4dvar.fem.spatial.dofs import Dofs
from lowreg4dvar.outputs.scene import STATE_SD, STATES

TIMES = lr.TimeGrid(1.0, 20)


def rod(**options):
    return lr.ParabolicModel(lr.grid_mesh([0, 1], [20]), **{"diffusivity": 0.02, "times": TIMES} | options)


def test_the_equation_has_the_users_values():
    model = rod(
        diffusivity="k",
        capacity="1 + 2*x",
        reaction="c*atan(state)",
        source=lambda x: x[0],
        parameters={"k": lr.Unknown(0.02, factor=2), "c": 3},
        point_sources=[lr.PointSource([0.5], "c*t")],
        boundary=[lr.Dirichlet(lr.Record([0, 1], [0, 1], "top"), "x < 0.01")],
    )
    section = physics_section(model.discretisation, {"k": 6.3e-7}, with_error=True)
    assert " ".join(section["equation"]) == (
        "(1 + 2·x) ∂y/∂t − div(6.3×10⁻⁷ ∇y) + 3·atan(y) = ℓ + Σ rate · δ(x − place) + model error"
    )
    assert dict(section["physics"]) == {
        "source ℓ": "a Python function",
        "point source": "at (0.5), with the rate c*t",
        "boundary x < 0.01": "y is the record of top",
        "any other boundary": "insulated",
        "given": "c = 3",
        "estimated": "k = 6.3×10⁻⁷",
    }


@pytest.mark.parallel
def test_a_column_with_a_faulty_sensor(shared_path, monkeypatch):
    model = rod()
    points = np.linspace(0.2, 0.8, 7)
    table = lr.synthetic_readings(model, "sin(pi*x)", points, TIMES.clock(), sigma=0.01).to_frame()
    table.loc[table["sensor"] == "s3", "value"] += 0.05 * (-1) ** np.arange(21)
    readings = lr.Readings.from_table(table).withhold("s6")
    analysis = lr.assimilate(model, readings, lr.Matern(1, 1), model_error=lr.ModelError(0.01, 0.3))
    scenes = []
    monkeypatch.setattr(sections, "scene_of", lambda *given: scenes.append(scene_of(*given)) or scenes[0])
    analysis.save(shared_path, uncertainty=True, units={"length": "m", "time": "h", "state": "K"})

    films = scenes[0].views[0].films
    pixels = np.arange(3, 700, 35)
    places = (pixels + 0.5) / 700
    np.testing.assert_allclose(films[STATES][:, pixels], analysis.simulate(places, TIMES.clock()), atol=1e-9)
    nodes = np.linspace(0, 1, 21)
    sd = [np.interp(places, nodes, level) for level in analysis.posterior.sd_at(nodes, TIMES.clock())]
    np.testing.assert_allclose(films[STATE_SD][:, pixels], sd, rtol=0.01)

    unseen = analysis.posterior.left_out_fit.query("sensor == 's3'")
    without = lr.assimilate(
        model, readings.withhold("s3"), lr.Matern(1, 1), model_error=lr.ModelError(0.01, 0.3)
    )
    np.testing.assert_allclose(unseen["fitted"], without.fit.query("sensor == 's3'")["fitted"], atol=1e-3)

    page = html.unescape((shared_path / "report.html").read_text(encoding="utf-8"))
    assert re.findall(r'class="answer (\w+)"', page)[0] != "good"
    assert re.findall(r'<tr class="poor">\s*<t[dh][^>]*>(\w+)', page) == ["s3"]
    for stated_with_its_unit in ("x (m)", "time (h)", "0.01 K/√h", "0.3 m"):
        assert stated_with_its_unit in page
    assert page.index('class="answer ') < page.index("∂y/∂t") < page.index('id="checks"')


@pytest.mark.parallel
def test_a_map_is_cropped_to_sensors_that_huddle_unless_the_peak_is_elsewhere():
    dofs = Dofs(lr.grid_mesh([[0, 0], [100, 100]], [10, 10]), ("Lagrange", 1))
    sensors = np.array([[46.0, 50], [54, 50], [50, 47], [50, 53]])
    x = dofs.function(dofs.coordinates[0])
    scene = scene_of(
        dofs, {"x": x}, dofs.function(1 / (1 + np.hypot(*dofs.coordinates - 50))), sensors=sensors
    )
    assert scene.cropped
    assert scene.corners.tolist() == [[40, 40], [60, 60]]
    np.testing.assert_allclose(scene.views[0].images["x"][:, 7], 40 + (np.arange(400) + 0.5) / 20)
    assert not scene_of(dofs, {"x": x}, x, sensors=sensors).cropped
