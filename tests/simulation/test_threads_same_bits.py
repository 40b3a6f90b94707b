"""Every solver gives the same bits on 1, 2, 3 and 5 threads."""

import numpy as np
import pytest
from helpers import assert_same_bits, simulate, start_from_fields
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi import load_case
from sohb_mpi.parallel import dmda, grid
from sohb_mpi.parallel.threads import Team
from sohb_mpi.sohb.layout import layout_of, parts_of

WALLS = {"box.boundary": ["wall"] * 3}
AGENTS = {"ibm.agents": 41_001, "model.radius": 0.04, "time.end": 0.006}
KINETIC = {"solver": "kinetic", "kinetic.degree": 4, "initial.perturbation": 0.3, "time.end": 0.004}
SCENARIOS = {
    "agents": ("mill", AGENTS | {"ibm.agents": 90_001, "model.radius": 0.03}),
    "agents, walls, single": ("blob", AGENTS | WALLS | {"ibm.precision": "single"}),
    "jumps": ("disorder", AGENTS | {"model.dynamics": "jump", "ibm.dt": 0.00025}),
    "mesh": ("blob", AGENTS | {"ibm.method": "mesh", "model.radius": 0.15}),
    "kinetic": ("tilted", KINETIC | {"grid.cells": [13, 9, 11], "model.nu": [40, 10]}),
    "kinetic rods": ("flock", KINETIC | {"grid.cells": [13, 9, 5], "model.alignment": "nematic"}),
    "kinetic ball": ("flock", KINETIC | {"grid.cells": [13, 9, 11], "walls.ball.radius": 0.3}),
}


def brief(settings):
    return settings | dict.fromkeys(
        ("output.frames_every", "output.observe_every"), settings["time.end"]
    )


@pytest.fixture
def compare_thread_counts(tmp_path, monkeypatch):
    widths, share_out = [], Team.map

    def counted(team, work, items):
        widths.append(min(team.size, len(items)))
        return share_out(team, work, items)

    def compare(case, settings, before_threads=lambda: None):
        alone = simulate(tmp_path / "1", case, brief(settings), threads=1)
        before_threads()
        for threads in (2, 3, 5):
            run = simulate(tmp_path / str(threads), case, brief(settings), threads=threads)
            assert max(widths) == threads  # or the case is too small to show anything
            assert_same_bits(run, alone)

    monkeypatch.setattr(Team, "map", counted)
    return compare


@pytest.mark.parametrize("name", list(SCENARIOS))
def test_agents_and_the_kinetic_solver(compare_thread_counts, name):
    compare_thread_counts(*SCENARIOS[name])


@pytest.mark.parametrize("petsc", [True, False])
@pytest.mark.parametrize(
    ("cells", "walls"),
    [
        ((1, 1, 11_003), False),
        ((1, 11_003, 1), True),
        ((107, 1, 101), True),
        ((3001, 5, 1), False),
        ((37, 35, 33), False),
        ((65, 2, 83), False),
        ((29, 9, 43), True),
    ],
)
def test_the_continuum(compare_thread_counts, tmp_path, monkeypatch, cells, walls, petsc):
    rng = np.random.default_rng(3)
    density = rng.random(cells) * (rng.random(cells) > 0.2)  # rough, and with vacuum
    attitudes = rng.normal(size=(*cells, 4))
    attitudes /= np.linalg.norm(attitudes, axis=-1, keepdims=True)
    settings = start_from_fields(tmp_path / "start.npz", density, attitudes)
    settings |= {"solver": "sohb", "time.end": 0.5 / sum(cells)}
    settings["box.boundary"] = ["wall" if walls and n > 1 else "periodic" for n in cells]

    def before_threads():
        monkeypatch.setattr(grid, "_FEWEST_TO_COPY", 1000)
        monkeypatch.setattr("sohb_mpi.sohb.layout._LARGE_FACE", 1)
        if not petsc:
            monkeypatch.setattr(dmda, "load_petsc", lambda: None)

    compare_thread_counts("flock", settings, before_threads)


@given(st.tuples(*[st.sampled_from([1, 2, 7, 33, 130])] * 3), st.integers(1, 70))
def test_parts_cover_a_block_once(cells, threads):
    layout = layout_of(grid.Grid(cells, 5, 2), load_case("flock"))
    visits = np.zeros(layout.counts[::-1], int)
    for part in parts_of(layout, threads):
        corner = np.unravel_index(part.first, visits.shape)
        box = zip(corner, part.layout.counts[::-1], strict=True)
        visits[tuple(slice(first, first + count) for first, count in box)] += 1
        assert min(part.layout.counts) > 0
    assert (visits == 1).all()
