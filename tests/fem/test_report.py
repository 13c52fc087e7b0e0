"""What a report says and shows of a real solve."""

import html
import re

import numpy as np
import pytest

import lowreg4dvar as lr
from lowreg4dvar.fem.results import sections
from lowreg4dvar.fem.results.wording import physics_section
from lowreg4dvar.outputs.scene import STATE_SD, STATES

TIMES = lr.TimeGrid(1.0, 20)


def rod(**options):
    return lr.ParabolicModel(lr.grid_mesh([0, 1], [20]), **{"diffusivity": 0.02, "times": TIMES} | options)


def test_the_equation_has_the_users_values():
    model = rod(
        diffusivity="k",
        capacity="1 + 2*x",
        reaction="2*atan(state)",
        source=lambda x: x[0],
        parameters={"k": lr.Unknown(0.02, factor=2), "c": 3},
        point_sources=[lr.PointSource([0.5], "c*t")],
        boundary=[lr.Dirichlet(lr.Record([0, 1], [0, 1], "top"), "x < 0.01")],
    )
    section = physics_section(model.discretisation, {"k": 6.3e-7}, with_error=True)
    assert " ".join(section["equation"]) == (
        "(1 + 2·x) ∂y/∂t − div(6.3×10⁻⁷ ∇y) + 2·atan(y) = ℓ + Σ rate · δ(x − place) + model error"
    )
    assert dict(section["physics"]) == {
        "source ℓ": "a Python function",
        "point source at (0.5)": "rate c*t",
        "boundary x < 0.01": "y = the record of top",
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
    scene_of = sections.scene_of
    monkeypatch.setattr(sections, "scene_of", lambda *given: scenes.append(scene_of(*given)) or scenes[0])
    analysis.save(shared_path, uncertainty=True, units={"length": "m", "time": "h", "state": "K"})

    films = scenes[0].views[0].films
    pixels = np.arange(3, 700, 35)
    places = (pixels + 0.5) / 700
    np.testing.assert_allclose(films[STATES][:, pixels], analysis.simulate(places, TIMES.clock()), atol=1e-9)
    nodes = np.linspace(0, 1, 21)
    sd = [np.interp(places, nodes, level) for level in analysis.posterior.deviation_at(nodes, TIMES.clock())]
    np.testing.assert_allclose(films[STATE_SD][:, pixels], sd, rtol=0.01)

    page = html.unescape((shared_path / "report.html").read_text(encoding="utf-8"))
    headlines = re.findall("</h3><p><b>(.*?)</b>", page)
    assert headlines[0] != "Yes." and "interpolation" in headlines[1] and headlines[2] == "s3."
    for words in ("withheld sensor s6", "x (m)", "time (h)", "rate 0.01 K/√h, length 0.3 m"):
        assert words in page
    assert page.index("Does the model fit") < page.index("∂y/∂t") < page.index("Optimality system")
