"""The viewer, in a real headless browser, and the summary that a notebook shows."""

import base64
import json
import re
import shutil

import h5py
import numpy as np
import pytest
import twins
from figures.browsing import (
    BLUE,
    DARK,
    GREEN,
    ORANGE,
    PURPLE,
    YELLOW,
    choose,
    open_view,
    picture,
    pixels_of,
)
from helpers import CARRYING, command, simulate, start_from
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait

from sohb_mpi.figures.viewer import scene


def data_of(folder):
    page = (folder / "view.html").read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


@pytest.mark.parametrize("has_webgl", [True, False])
@pytest.mark.parametrize("roll", [0, 180])
def test_one_dart_shows_where_it_is_and_how_it_lies(each_browser, tmp_path, has_webgl, roll):
    """It heads along x in the box's upper half, so from above its left wing is toward y."""
    browser = each_browser
    attitude = twins.quaternions(twins.Rotation.from_euler("x", [[roll]], degrees=True).as_matrix())
    case = start_from(tmp_path / "a.npz", [[0.5, 0.5, 0.9]], attitude) | {"time.end": 0}
    open_view(browser, simulate(tmp_path / "run", "flock", case).folder, has_webgl)
    browser.find_element("id", "size").send_keys(Keys.END)
    image = picture(browser)
    rows, _ = pixels_of(image, ORANGE if roll else BLUE)  # the colours of these two rolls
    assert len(rows) > 300 and rows.mean() < 0.35 * len(image)
    choose(browser, colour="wings")
    image = picture(browser)
    left, right, fin = (np.mean(pixels_of(image, c), axis=1) for c in (BLUE, ORANGE, DARK))
    assert (left[1] > right[1]) == (roll == 0)
    assert (fin[0] < (left[0] + right[0]) / 2) == (roll == 0)


@pytest.mark.slow
def test_every_control_does_what_it_says(each_browser, tmp_path):
    browser = each_browser
    case = {"ibm.agents": 1500, "initial.concentration": np.inf, "model.diffusion": 0}
    run = simulate(tmp_path / "run", "mill", case)
    open_view(browser, run.folder)
    first, canvas = picture(browser), browser.find_element("id", "labels")
    heights = [pixels_of(first, colour)[0].mean() for colour in (GREEN, ORANGE)]
    assert heights[0] > heights[1] + 0.05 * len(first)  # a quarter of a turn lies under a half

    ActionChains(browser, duration=0).drag_and_drop_by_offset(canvas, 80, 30).perform()
    assert (picture(browser) != first).any()
    browser.find_element("id", "reset").click()
    assert (picture(browser) == first).all()
    browser.execute_script(
        "arguments[0].dispatchEvent(new WheelEvent('wheel', {deltaY: 462}))", canvas
    )
    widths = [np.ptp(pixels_of(image)[1]) for image in (first, picture(browser))]
    assert widths[1] / widths[0] == pytest.approx(0.5, abs=0.02)

    choose(browser, axis="z")
    in_slab = abs(run.frames[-1].position[:, 2] - 0.5) <= 0.1
    assert int(browser.find_element("id", "count-reading").text) == in_slab.sum()
    assert len(pixels_of(picture(browser), BLUE)[0]) == 0
    seen = {picture(browser).tobytes()}
    for colour in ("heading", "density"):
        choose(browser, colour=colour)
        seen.add(picture(browser).tobytes())
    assert len(seen) == 3

    clock = browser.find_element("id", "frame-reading")
    assert clock.text == "0.02"
    browser.find_element("id", "play").click()
    WebDriverWait(browser, 20, 0.05).until(lambda _: clock.text not in ("0.02", "0"))
    assert float(clock.text) in run.times


@pytest.mark.slow
def test_a_field_shows_as_darts_and_as_cells(browser, tmp_path):
    case = {"solver": "sohb", "grid.cells": [16, 1, 1], "time.end": 0}
    open_view(browser, simulate(tmp_path / "run", "riemann", case).folder)
    choose(browser, shape="darts")
    darts = len(pixels_of(picture(browser))[0])
    choose(browser, shape="cells", colour="density")
    image = picture(browser)
    assert len(pixels_of(image)[0]) > 1.5 * darts > 0
    # The dense half is at low x, and so on the left. The scale runs from purple to yellow.
    assert pixels_of(image, YELLOW)[1].mean() < pixels_of(image, PURPLE)[1].mean()


@pytest.mark.slow
def test_a_plane_has_no_roll_and_users_text_stays_text(browser, tmp_path):
    text = '<b id="bold">{{ 7 }} &amp; <!--'
    case = {"box.size": [2, 1], "grid.cells": [2, 2], "time.end": 0}
    run = simulate(tmp_path / text, "flock", case)
    open_view(browser, run.folder)
    rows, columns = pixels_of(picture(browser))
    assert np.ptp(columns) / np.ptp(rows) == pytest.approx(2, rel=0.05)
    assert "roll" not in browser.find_element("id", "colour").text
    assert text in browser.find_element("tag name", "h1").text
    (tmp_path / "summary.html").write_text(run._repr_html_(), "utf-8")
    browser.get((tmp_path / "summary.html").as_uri())
    assert browser.find_element("tag name", "strong").text == text
    assert browser.find_element("tag name", "img").get_property("naturalWidth") > 300
    assert "agents 600" in browser.find_element("tag name", "table").text
    browser.switch_to.frame(browser.find_element("tag name", "iframe"))
    assert text in browser.find_element("tag name", "h1").text
    assert len(pixels_of(picture(browser))[0]) > 1000
    assert not browser.find_elements("id", "bold")
    browser.switch_to.default_content()


@pytest.mark.slow
def test_a_large_run_keeps_to_its_bytes_and_to_the_same_agents(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(scene, "_MOST_BYTES", 20_000)
    case = {"ibm.agents": 5000, "model.radius": 0.05, "initial.background": 0.2}
    run = simulate(tmp_path / "run", "blob", case | {"grid.cells": [20, 20, 20]})
    assert command("view", run.folder) == 0
    data = data_of(run.folder)
    arrays = [base64.b64decode(data[name]) for name in ("position", "orientation", "density")]
    assert 19_000 < sum(map(len, arrays)) <= 20_000
    position = np.frombuffer(arrays[0], "<f4").reshape(5, -1, 3)
    ids = [abs(run.frames[0].position - point).sum(axis=1).argmin() for point in position[0]]
    np.testing.assert_allclose(position, [frame.position[ids] for frame in run.frames], atol=1e-7)
    shade, inside = (
        np.frombuffer(arrays[2], np.uint8)[: len(ids)],
        abs(position[0] - 0.5).max(axis=1),
    )
    assert shade[inside < 0.1].min() > shade[inside > 0.35].max()
    assert command("view", run.folder, "--fields", "--output", tmp_path / "elsewhere") == 0
    data = data_of(tmp_path / "elsewhere")
    assert sum(len(data[name]) for name in ("position", "orientation", "density")) < 20_010 * 4 / 3


def test_what_cannot_be_viewed_gets_one_message(tmp_path, capsys):
    run = simulate(tmp_path, "mill", {"output.particles": False})
    assert "<img" in run._repr_html_()
    for flags in (["--agents=5"], ["--output", tmp_path / "run.json"], ["--agents=5", "--fields"]):
        assert command("view", tmp_path, *flags) == 2
        assert capsys.readouterr().err.count("\n") == 1
    shutil.rmtree(tmp_path / "frames")
    assert command("view", tmp_path) == 2
    with pytest.warns(UserWarning, match="is gone"):
        assert run._repr_html_() is None


def test_what_agents_carry_is_a_colour_and_its_name_stays_text(browser, tmp_path):
    run, odd = simulate(tmp_path / "run", settings=CARRYING), "<b id=odd><script>"
    with h5py.File(run.frames[0].path, "r+") as file:
        file[f"particles/{odd}"] = np.arange(600.0)
    open_view(browser, run.folder)
    assert not browser.find_elements("id", "odd")
    ranges = {entry["title"]: entry["range"] for entry in data_of(run.folder)["carried"]}
    assert ranges["length of velocity"] == pytest.approx([0, 3], abs=0.01)
    assert ranges["phase"] == pytest.approx([-1, 1.02], abs=0.01)
    for name, has_both_ends in [
        ("phase", True),
        ("length of velocity", True),
        ("density (carried)", False),  # a constant
        (odd, False),  # which the last frame lacks
    ]:
        choose(browser, colour=name)
        image = picture(browser)
        assert [len(pixels_of(image, end)[0]) > 20 for end in (PURPLE, YELLOW)] == [
            has_both_ends
        ] * 2
    assert len(pixels_of(image, (153, 153, 153))[0]) > 1000
