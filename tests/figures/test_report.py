"""The report, in a real headless browser."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from figures.browsing import complaints
from helpers import SMALL, SMALL_FLAGS, command, run_command, simulate, start_from
from selenium.webdriver.common.keys import Keys

import sohb_mpi
from sohb_mpi.figures import style


def sections(browser, folder):
    """Open a copy of the page with nothing beside it."""
    alone = folder.parent / "alone.html"
    shutil.copy(folder / "report.html", alone)
    browser.get(alone.as_uri())
    assert complaints(browser) == []
    assert all(
        image.get_property("naturalWidth") for image in browser.find_elements("tag name", "img")
    )
    return [section.get_attribute("id") for section in browser.find_elements("tag name", "section")]


@pytest.mark.slow
def test_a_parallel_run_ends_with_a_page_whose_slider_works(browser, tmp_path):
    result = run_command("mill", *SMALL_FLAGS, "--output=out", "--report", cwd=tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    found = sections(browser, tmp_path / "out")
    assert found == ["slices", "observables", "angles", "timings", "parameters"]
    assert "-0.6329" in browser.find_element("id", "observables").text
    image, slider, time = (browser.find_element("id", name) for name in ("slice", "slider", "time"))
    seen = {}
    for key in (Keys.HOME, *[Keys.RIGHT] * 4):
        slider.send_keys(key)
        seen[float(time.text)] = image.get_attribute("src")
    assert list(seen) == sohb_mpi.open_run(tmp_path / "out").times.tolist()
    assert len(set(seen.values())) == 5
    assert (tmp_path / "out/figures/angles.pdf").exists()
    browser.get((tmp_path / "out/report.html").as_uri())
    browser.find_element("id", "view").click()
    assert "600 of 600 agents" in browser.find_element("id", "caption").text


@pytest.mark.parametrize(
    "settings", [{"output.particles": False}, {"solver": "sohb", "grid.cells": [1, 1, 8]}]
)
def test_it_leaves_out_agents_that_were_not_stored(browser, tmp_path, settings):
    assert command("report", simulate(tmp_path / "out", "mill", settings).folder) == 0
    assert sections(browser, tmp_path / "out") == ["slices", "observables", "timings", "parameters"]


@pytest.mark.slow
def test_a_killed_run_is_reported_as_far_as_it_came(browser, tmp_path):
    folder = tmp_path / "out"
    sohb_mpi.Simulation(sohb_mpi.load_case("disorder", SMALL), folder, quiet=True)
    with (folder / "observables.csv").open("a") as table:
        table.write("0.002,1.0,0.")
    (folder / "frames/000001.h5.tmp").write_bytes(b"\x89HDF")
    for name in ("report", "diagnose", "movie", "export"):
        assert command(name, folder) == 0
    assert sections(browser, folder) == ["slices", "observables", "angles", "parameters"]
    assert "not finished" in browser.find_element("id", "status").text
    (folder / "frames/000000.h5").unlink()
    (folder / "observables.csv").unlink()
    assert command("report", folder) == 0
    assert sections(browser, folder) == ["parameters"]


def test_a_legend_with_long_names_stays_within_its_figure():
    figure, panels = style.panels(2)
    for name in "ab":
        panels[0].plot([0, 1], label=50 * name)
    style.legend_above(figure, panels[0])
    figure.canvas.draw()
    (legend,) = figure.legends
    assert 0 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.x1


def test_users_text_stays_text(each_browser, tmp_path):
    browser = each_browser
    text = '<b id="bold">$\\x$ {{ 7 }} &amp;'
    (tmp_path / "<").mkdir()
    start = start_from(tmp_path / f"</script>{text}.npz", [[0.5] * 3], [[1.0, 0, 0, 0]])
    folder = simulate(tmp_path / text, "flock", start).folder
    record = json.loads((folder / "run.json").read_text())
    changes = {"status": "failed", "reason": text, "case_name": f"{text}!"}
    (folder / "run.json").write_text(json.dumps(record | changes))
    assert command("report", folder) == command("compare", folder, folder) == 0
    sections(browser, folder)
    assert browser.find_elements("id", "bold") == []
    for where in (("tag name", "h1"), ("id", "status"), ("id", "parameters")):
        assert text in browser.find_element(*where).text
    assert browser.find_element("tag name", "h1").text == f"{text}! ({text})"


@pytest.mark.slow
def test_post_processing_loads_no_mpi(tmp_path):
    script = (
        "import sys; from sohb_mpi.cli.main import main; sys.modules['mpi4py'] = None; "
        "sys.exit(sum(main([name, sys.argv[1]]) for name in ('report', 'compare', 'export')))"
    )
    assert subprocess.call([sys.executable, "-c", script, simulate(tmp_path).folder]) == 0


def test_it_lists_only_what_the_run_used(tmp_path):
    settings = {"solver": "sohb", "grid.cells": [1, 1, 8], "sohb.coefficients": [1, 1, 0.2, 1e-6]}
    assert command("report", simulate(tmp_path, "mill", settings).folder) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    keys = set(re.findall("<dt>(.*?)</dt>", page))
    assert {"sohb.coefficients", "initial.winding", "model.speed"} <= keys
    assert not keys & {"model.nu", "model.radius", "initial.tilt", "ibm.agents", "seed"}
    assert ">-6.283e-06</td>" in page


@pytest.mark.slow
def test_it_names_the_case_also_after_a_resume(tmp_path):
    folder = simulate(tmp_path / "out", "helix").folder
    assert command("run", "--resume", "--output", folder, "--set=time.end=0.03") == 0
    assert command("report", folder) == 0
    assert "<h1>helix (out)</h1>" in (folder / "report.html").read_text("utf-8")
