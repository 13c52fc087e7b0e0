"""Each kind of report opens in a real browser, with no error and no request to the outside."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import ROOT, python
from typer.testing import CliRunner

import lowreg4dvar as lr
import seir
from lowreg4dvar import assim
from seir.cli import app

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NAME = "<img src=nowhere onerror=alert(1)>"


def write_reports(folder):
    for dimension in (1, 2):
        mesh = lr.grid_mesh([[0] * dimension, [1] * dimension], [8] * dimension)
        model = lr.ParabolicModel(mesh, diffusivity=0.02, times=lr.TimeGrid(0.5, 5))
        points = lr.scatter_sensors(model, 3)
        times = [0.1, 0.3, 0.5]
        readings = lr.synthetic_readings(model, "x", points, times, sigma=0.01, names=[NAME, "b", "c"])
        analysis = lr.assimilate(model, readings, lr.Matern(1, 0.5), offsets=0.01)
        analysis.save(folder / f"{dimension}d", uncertainty=True, forecast=0.8)
    lr.validate(model, readings, lr.Matern(1, 0.5), hold_back=0.4).save(folder / "validation")
    lr.parabolic_system(model, readings, lr.Matern(1, 0.5)).run(assim.kalman_filter, folder / "filter")

    cases = seir.synthetic_outbreak(np.linspace(1.5, 0.9, 42)).assign(region=NAME, people=5e6)
    cases.to_csv(folder / "cases.csv")
    line = ["forecast", folder / "cases.csv", "--region-column", "region", "--population-column", "people"]
    assert CliRunner().invoke(app, [*map(str, line), "--out", str(folder / "seir")]).exit_code == 0

    studies = "shrinking_ball", "ecuador_study", "--size", "tiny", "--out", folder / "studies"
    run = python(ROOT / "demos/reproduce.py", *studies, env={"LOWREG4DVAR_DATA": str(folder)})
    assert run.returncode == 0, run.stderr


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    write_reports(folder := tmp_path_factory.mktemp("reports"))
    return folder


@pytest.mark.slow
def test_the_studies_report_lists_claims_and_what_was_not_run(reports):
    page = (reports / "studies/report.html").read_text(encoding="utf-8")
    assert "Not run. Its public data cannot be had" in page
    assert page.count(">agrees</td>") >= 2


def check_a_narrow_screen(tab):
    size = tab.viewport_size
    tab.set_viewport_size({"width": 360, "height": 640})
    assert tab.locator(".answer").first.bounding_box()["y"] < 320
    tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    tab.set_viewport_size(size)


def check_the_sliders(tab):
    """One moves the state's picture and that of its standard deviation."""
    shown = "[...document.querySelectorAll('.film img')].flatMap((each, at) => each.offsetWidth ? [at] : [])"
    assert tab.evaluate(shown) == [5, 11]
    tab.locator("input").first.fill("2")
    assert tab.evaluate(shown) == [2, 8]
    assert tab.locator("output").all_inner_texts() == ["t = 0.2"] * 2


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_reports_open_with_no_error_and_no_outside_request(reports):
    pages = sorted(reports.glob("*/report.html"))
    faults = []
    assert len(pages) == 6
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        tab = browser.new_context(offline=True).new_page()
        tab.on("console", lambda message: faults.append(message.text))
        tab.on("pageerror", faults.append)
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
        for page in pages:
            tab.goto(page.as_uri())
            assert tab.locator("h1").count() == 1
            assert tab.locator("img, svg").count() > 0
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert page.parent.name == "studies" or NAME in tab.inner_text("body")
            if page.parent.name not in ("seir", "studies"):
                check_a_narrow_screen(tab)
        tab.goto((reports / "filter/report.html").as_uri())
        check_the_sliders(tab)
        browser.close()
    assert faults == []
