"""How the figures and the viewer show mixtures, curved walls and rods."""

import numpy as np
import pytest
from field_twin import PLANE, SPACE, random_flock
from figures.browsing import BLUE, ORANGE, open_view, picture, pixels_of
from helpers import command, simulate, start_from

from sohb_mpi.figures import charts, style, words
from sohb_mpi.figures.bodies import Bodies
from sohb_mpi.figures.movie import pictures
from sohb_mpi.figures.slices import Slices
from sohb_mpi.figures.viewer.scene import scene_of
from sohb_mpi.figures.walls import outlines

STILL = {"time.end": 0, "model.radius": 0.02}
DISC = {"walls.arena": {"radius": 0.4, "keep": "inside"}}


def disc(x, y, z):
    return 0.4 - np.hypot(x - 0.65, y - 0.45)


def length_of(strokes):
    return np.linalg.norm(strokes[:, 1] - strokes[:, 0], axis=1).sum()


@pytest.fixture(scope="module")
def arena(tmp_path_factory):
    """A disc that a lattice of agents fills evenly. The left half are prey."""
    folder = tmp_path_factory.mktemp("arena")
    x, y = (np.indices((260, 180)).reshape(2, -1) + 0.5) / 200
    position = np.column_stack([x, y])[disc(x, y, 0) > 0]
    kinds = 1.0 * (position[:, 0] > 0.65)
    np.savez(folder / "a.npz", position=position, angle_rad=0 * kinds, species=kinds)
    start = {"initial.state": "file", "initial.path": folder / "a.npz", "grid.cells": [26, 18]}
    two = {"species": {"prey": {}, "hunter": {}}}
    return simulate(folder / "out", "flock", STILL | PLANE | DISC | two | start)


def test_slices_show_each_density_per_open_area_and_the_rest_as_wall(arena):
    slices = Slices(arena.case, arena.frames)
    slices.show(arena.frames[0])
    (whole, wall), _, (prey, _), _ = (panel.images for panel in slices.figure.axes)
    share = arena.frames[0].field("open_share")[..., 0].T
    assert abs(whole.get_array()[share > 0.5] - 1).max() < 0.05  # the lattice's own steps
    assert (whole.get_array().mask == (share == 0)).all()
    assert prey.get_array()[9, [8, 18]].tolist() == pytest.approx([2, 0], abs=0.01)
    assert (wall.get_array()[..., 3] == 0).mean() * 1.17 == pytest.approx(0.16 * np.pi, rel=1e-3)
    for as_fields in (False, True):
        density = scene_of(arena, as_fields=as_fields).density
        assert np.nanquantile(abs(density - 1), 0.9) < 0.1


def test_the_report_has_each_species_order_in_one_panel_and_defines_it(arena):
    order, _ = charts.observables_figure(arena).axes
    assert [line.get_label() for line in order.lines] == ["all", "prey", "hunter"]
    assert "prey alone" in " ".join(words.fields(arena.case).values())
    assert "2 species (prey: 10,054, hunter: 10,054)" in words.opening(arena)


def test_darts_have_the_colour_of_their_species(arena):
    image = next(pictures(Bodies(arena.case, 200), arena.frames))[:520]  # above the legend
    assert pixels_of(image, BLUE)[1].max() < pixels_of(image, ORANGE)[1].min() + 15


def test_the_viewer_opens_on_the_species_and_outlines_the_wall(browser, arena):
    open_view(browser, arena.folder)
    assert browser.find_element("id", "colour").get_property("value") == "species"
    image, labels = picture(browser), picture(browser, "#labels")
    assert pixels_of(image, BLUE)[1].max() < pixels_of(image, ORANGE)[1].min() + 15
    rows, columns = pixels_of(image)
    middle, radius = np.array([rows.mean(), columns.mean()]), np.ptp(columns) / 2
    distance = np.linalg.norm(np.transpose(pixels_of(labels)) - middle, axis=1) / radius
    assert distance.min() > 0.95 and (distance < 1.05).sum() > 2 * np.pi * radius


@pytest.mark.slow
def test_outlines_go_once_round_each_wall_and_across_periodic_sides(tmp_path):
    lattice = np.indices((40, 25)).reshape(2, -1).T / [40, 25]
    pipe = {"walls.pipe": {"shape": "cylinder", "axis": "x", "radius": 0.4, "keep": "inside"}}
    for walls, length, error in (
        (PLANE | {"walls.posts": {"centre": lattice, "radius": 0.01}}, 20 * np.pi, 0.02),
        (PLANE | {"python.walls": disc, "grid.cells": [39, 27]}, 0.8 * np.pi, 0.01),
        (SPACE | pipe | {"walls.ball.radius": 0.2}, 1.6 * np.pi + 4 * 1.3 + 1.2 * np.pi, 1e-3),
    ):
        run = simulate(tmp_path, "disorder", STILL | walls, overwrite=True)
        strokes = outlines(run.case, run.frames[0])
        assert length_of(strokes) == pytest.approx(length, rel=error)
        assert strokes.min() >= 0 and (strokes <= run.case.box.sides).all()


@pytest.fixture(scope="module")
def rods(tmp_path_factory):
    """They lie along x on the left and along y on the right, and fly both ways."""
    folder, position = tmp_path_factory.mktemp("rods"), random_flock(PLANE)[0]
    half = (np.pi * (np.arange(300) % 2) + 1.57 * (position[:, 0] > 0.65)) / 2
    orientation = np.column_stack([np.cos(half), 0 * half, 0 * half, np.sin(half)])
    start = start_from(folder / "a.npz", position, orientation) | {"model.alignment": "nematic"}
    return simulate(folder / "out", "flock", STILL | PLANE | start)


def test_the_scale_of_the_directors_angle_spans_pi(rods):
    slices = Slices(rods.case, rods.frames)
    slices.show(rods.frames[0])
    (image,) = slices.figure.axes[1].images
    assert image.get_clim() == (-np.pi / 2, np.pi / 2) and image.cmap.name == style.CYCLIC.name
    assert np.array(image.get_array()) == pytest.approx(np.tile([0, 0, 1.57, 1.57], (3, 1)))


@pytest.mark.slow
def test_the_viewer_colours_rods_head_and_tail_alike(browser, rods):
    open_view(browser, rods.folder)
    assert browser.find_element("id", "colour").get_property("value") == "axis"
    image = picture(browser)
    along_x, along_y = pixels_of(image, BLUE)[1], pixels_of(image, ORANGE)[1]
    assert along_x.max() < along_y.min() + 30
    assert len(along_x) + len(along_y) > 0.6 * len(pixels_of(image)[0])


@pytest.mark.slow
def test_every_command_takes_them(arena, rods, tmp_path, capsys):
    line = {"grid.cells": [20, 1], "species": {"a": {}, "b": {}}, "model.alignment": "nematic"}
    narrow = simulate(tmp_path / "line", "flock", PLANE | line | {"python.walls": disc})
    for run in (arena, rods, narrow):
        for words_typed in (["report"], ["diagnose"], ["movie"], ["compare", run.folder]):
            assert command(words_typed[0], run.folder, *words_typed[1:]) == 0
    printed = capsys.readouterr().out
    assert "per open volume" in printed and "between axes" in printed
    assert "too few to allow for them" in printed and "Rods fly both ways" in printed
    for name, made in (("view", "view-prey.html"), ("movie", "fields-prey.gif")):
        assert command(name, arena.folder, "--species", "prey") == 0
        assert (arena.folder / made).exists()
