"""Arrays and files of tracks, against the motion that they were made from."""

import gzip

import gsd.hoomd
import numpy as np
import pandas
import pytest
from scipy.spatial.transform import Rotation

import sohb_mpi
from sohb_mpi import InputError, diagnostics, open_tracks
from sohb_mpi.analysis.tracks import trajectory_of
from sohb_mpi.cli.main import main
from sohb_mpi.initial.files.formats import open_initial_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

START = np.array([[-30.0, 4, -2], [-28, -7, 1], [-35, 0, 6]])
VELOCITY = np.array([[3.0, 4, 0], [-1, 2, 2], [2, -3, -6]])
HEADING = VELOCITY / np.linalg.norm(VELOCITY, axis=1, keepdims=True)
TIMES = 0.25 * np.arange(8)
PATHS = START + TIMES[:, None, None] * VELOCITY


def assert_straight(tracks, dimension=3, tolerance=1e-9):
    record = trajectory_of(tracks)
    velocity = VELOCITY * (np.arange(3) < dimension)
    assert record.dimension == dimension
    for seen in record:
        expected = (START + seen.time * velocity)[seen.ids, :dimension]
        found = (seen.unwrapped + record.origin)[:, :dimension]
        assert found == pytest.approx(expected, abs=tolerance)
        heading = (velocity / np.linalg.norm(velocity, axis=1, keepdims=True))[seen.ids]
        known = seen.has_heading
        assert seen.heading[known] == pytest.approx(heading[known], abs=tolerance)
        assert (
            (seen.position >= 0)[:, :dimension] & (seen.position[:, :dimension] < record.size)
        ).all()


def table(path, header="time,id,x,y,z", row=lambda k, n: [TIMES[k], n, *PATHS[k, n]], mark=","):
    rows = [mark.join(map(str, row(k, n))) for n in (2, 0, 1) for k in range(8)]
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return path


@pytest.mark.parametrize("dimension", [2, 3])
def test_gaps_stay_open_and_headings_come_from_differences(dimension):
    position = PATHS[..., :dimension].copy()
    position[[3, 5], 0, 1], position[:2, 1], position[6:, 2] = np.nan, np.nan, np.nan
    tracks = open_tracks({"position": position}, dt=0.25)
    record = trajectory_of(tracks)
    assert_straight(tracks, dimension)
    assert [x.ids.tolist() for x in record] == [
        np.flatnonzero(np.isfinite(frame).all(axis=1)).tolist() for frame in position
    ]
    first = [x.heading_interval[0] for x in record if x.ids[0] == 0]
    assert first == [0.25, 0.25, -0.25, 0, 0.25, -0.25]
    assert record[4].has_heading.tolist() == [False, True, True]
    assert not (record.has_measured_headings or record.has_rolls or any(record.periodic))
    for words in ("6 of 24", "2 gap(s)", "1 id(s) come", "1 go", "No headings", "no box", "corner"):
        assert words in tracks.summary


def test_a_periodic_box_is_unwrapped_and_a_forgotten_one_is_noticed():
    size = np.array([4.0, 5, 9])
    tracks = open_tracks({"position": PATHS % size}, dt=0.25, size=size)
    moved = tracks.frames[-1].unwrapped_position - tracks.frames[0].unwrapped_position
    assert moved == pytest.approx(1.75 * VELOCITY)
    assert trajectory_of(tracks)[3].heading == pytest.approx(HEADING)
    slab = open_tracks({"position": PATHS}, size=[4, np.inf, None])
    assert trajectory_of(slab).periodic == (True, False, False)
    with pytest.warns(UserWarning, match="give its size"):
        open_tracks({"position": (START + np.arange(50)[:, None, None] * VELOCITY / 20) % size})


def test_loggers_are_brought_to_one_clock_but_not_across_a_gap():
    time = 0.5 * np.arange(12)[:, None] + [0.0, 0.13, 0.31]
    time[:, 2] += np.random.default_rng(1).uniform(-0.05, 0.05, 12)
    position = START + time[..., None] * VELOCITY
    position[4:7, 1] = np.nan
    tracks = open_tracks({"position": position, "time": time})
    assert_straight(tracks)
    assert tracks.times == pytest.approx(0.5 * np.arange(1, 12))
    assert [x.time for x in tracks.trajectory if 1 not in x.ids] == [2, 2.5, 3, 3.5]
    assert tracks.trajectory[1].interpolated.tolist() == [False, True, True]
    assert "own clocks" in tracks.summary
    assert open_tracks({"position": position, "time": time}, dt=1).times.tolist() == [*range(1, 6)]


def test_attitudes_are_interpolated_the_short_way():
    time = np.arange(6.0)[:, None] + [0, 0.5]
    turns = Rotation.from_rotvec(0.3 * time.reshape(-1, 1) * [0.6, 0, 0.8])
    quaternions = np.roll(turns.as_quat(), 1, axis=1).reshape(6, 2, 4)
    quaternions[::2] *= -1
    position = START[:2] + time[..., None] * VELOCITY[:2]
    record = open_tracks(
        {"position": position, "orientation": quaternions, "time": time}
    ).trajectory
    assert record.has_rolls and record.has_measured_headings
    assert abs(record[2].orientation[0] @ record[2].orientation[1]) == pytest.approx(1, abs=1e-12)


def test_uneven_frames_on_one_clock_are_left_alone():
    time = np.array([0, 0.1, 0.2, 0.7, 0.8, 2, 2.1])
    tracks = open_tracks({"position": START + time[:, None, None] * VELOCITY, "time": time})
    assert tracks.times.tolist() == time.tolist()
    assert not any(x.interpolated.any() for x in tracks.trajectory)
    assert_straight(tracks)


def stamp(k):
    return f"2024-05-31T23:59:{59 + k / 4}" if k < 4 else f"2024-06-01T00:00:0{k / 4 - 1}"


TABLES = {
    "semicolons": {
        "header": "Starlings, day 2\nT (s);Bird ID;X [m];Y [m];Z [m]\ns;-;m;m;m",
        "row": lambda k, n: [str(x).replace(".", ",") for x in (TIMES[k], "abc"[n], *PATHS[k, n])],
        "mark": ";",
    },
    "savetxt": {"header": "# t id x y z", "mark": " "},
    "dates": {"row": lambda k, n: [stamp(k), f'"{n}"', *PATHS[k, n]]},
    "date apart": {
        "header": "date,time,id,x,y,z",
        "row": lambda k, n: [*stamp(k).split("T"), n, *PATHS[k, n]],
    },
    "epoch": {"row": lambda k, n: [1.7e9 + TIMES[k], n if k % 2 else float(n), *PATHS[k, n]]},
    "long ids": {"row": lambda k, n: [TIMES[k], 10**18 + n, *PATHS[k, n]]},
    "velocities": {
        "header": "time,track,pos_x,pos_y,pos_z,vx,vy,vz",
        "row": lambda k, n: [TIMES[k], n, *PATHS[k, n], *VELOCITY[n]],
    },
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_in_many_forms(tmp_path, form):
    tracks = open_tracks(table(tmp_path / "a.txt", **TABLES[form]))
    assert [frame.agent_count for frame in tracks.frames] == [3] * 8
    assert tracks.times.tolist() == TIMES.tolist()
    assert_straight(tracks)


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A", "inf"])
def test_named_columns_and_missing_cells(tmp_path, missing):
    def row(k, n):
        x, y, _ = PATHS[k, n]
        angle = np.degrees(np.arctan2(VELOCITY[n, 1], VELOCITY[n, 0]))
        return [k, n, missing if (k, n) == (2, 1) else x, y, 5 * k, angle if k else missing]

    path = table(tmp_path / "a.csv", "Shot,Who,East_m,North (m),z,course", row)
    path.write_bytes(gzip.compress(path.read_bytes()))
    names = {"frame": "Shot", "id": "who", "x": "East_m", "y": "North (m)", "z": None}
    tracks = open_tracks(path, dt=0.25, columns=names | {"angle_deg": "course"})
    assert_straight(tracks, 2)
    assert tracks.frames[2].ids.tolist() == [0, 2]
    assert tracks.trajectory.has_measured_headings and not tracks.trajectory[0].has_heading.any()


def test_ids_that_look_alike_and_headings_that_disagree_are_doubted(tmp_path):
    names = ["Zoë", "bert", "carl", "Zoe\u0308", "Bert ", "carl"]
    path = table(tmp_path / "a.csv", row=lambda k, n: [k, names[n + 3 * (k > 3)], *PATHS[k, n]])
    with pytest.warns(UserWarning, match="'Bert' and 'bert'"):
        assert open_tracks(path).trajectory.agents == 4
    with pytest.warns(UserWarning, match="hardly move along"):
        open_tracks({"position": PATHS, "heading": 0 * PATHS - HEADING})


@pytest.mark.parametrize(
    ("form", "options", "words"),
    [
        ({"header": "time,who,x,y,z"}, {}, "seems to have time, who, x"),
        ({"row": lambda k, n: [k // 2, n, *PATHS[k, n]]}, {}, "agent 0 is in two places"),
        ({"row": lambda k, n: [f"01/02/2024 10:00:0{k}", n, 1, 2, 3]}, {}, "Row 2.*one meaning"),
        ({"row": lambda k, n: [k, n, "far", 2, 3]}, {}, "Row 2.*x = 'far'"),
        ({"header": "time,id,lon,lat,z"}, {"columns": {"x": "lon", "y": "lat"}}, "Project"),
        ({}, {"columns": {"east": "x"}}, "columns must"),
        ({"header": "time,id,x,y,u"}, {"columns": {"vx": "u"}}, "other parts"),
        ({}, {"dt": 0.01}, "make up frames"),
        ({}, {"dt": -1}, "dt must"),
        ({}, {"size": [1, 2]}, "2 sides"),
        ({}, {"size": "big"}, "size must"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(tmp_path, form, options, words):
    with pytest.raises(InputError, match=words):
        open_tracks(table(tmp_path / "a.csv", **form), **options)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"position": PATHS[0]}, "shape"),
        ({"position": PATHS, "headings": PATHS}, "not 'headings'"),
        ({"position": PATHS, "heading": PATHS[..., :2]}, "heading has the shape"),
        ({"position": PATHS, "orientation": np.ones((8, 3, 4))}, "length 2"),
        ({"position": PATHS * np.nan}, "No row"),
        (PATHS, "dict of arrays"),
        ("nowhere.csv", "Cannot read"),
    ],
)
def test_bad_sources_are_refused_with_their_cause(source, words):
    with pytest.raises(InputError, match=words):
        open_tracks(source)


@pytest.mark.parametrize("names", ["xu yu zu", "x y z ix iy iz", "xs ys zs ix iy iz"])
def test_lammps_trajectory(tmp_path, names):
    corner, sides, lines = np.array([-0.5, 1, -1]), np.array([1, 1.5, 2]), []
    for k in range(8):
        lines += ["ITEM: TIMESTEP", 50 * k, "ITEM: NUMBER OF ATOMS", 3, "ITEM: BOX BOUNDS pp pp pp"]
        lines += [f"{low} {low + side}" for low, side in zip(corner, sides, strict=True)]
        lines.append(f"ITEM: ATOMS id {names}")
        laps, shares = np.divmod((PATHS[k] - corner) / sides, 1)
        place = shares if "s" in names else shares * sides + corner
        values = PATHS[k] if "u" in names else np.hstack([place, laps])
        lines += [" ".join(map(str, [10 * n + 1, *values[n]])) for n in np.roll(range(3), k)]
    (tmp_path / "dump").write_text("".join(f"{line}\n" for line in lines))
    tracks = open_tracks(tmp_path / "dump", dt=0.005)
    assert tracks.times == pytest.approx(TIMES)
    assert (tracks.case.box.size, tracks.trajectory.labels) == ((1, 1.5, 2), ("1", "11", "21"))
    assert_straight(tracks)


@pytest.mark.parametrize("dimension", [2, 3])
def test_gsd_and_npz_trajectories(tmp_path, dimension):
    sides, used = np.array([2.0, 3, 4]), np.arange(3) < dimension
    with gsd.hoomd.open(tmp_path / "a.gsd", "w") as file:
        for k in range(8):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = 25 * k, [*sides * used, 0, 0, 0]
            laps, rest = np.divmod(PATHS[k] + sides / 2, sides)
            frame.particles.N, frame.particles.image = 3, laps * used
            frame.particles.position = (rest - sides / 2) * used
            file.append(frame)
    assert_straight(open_tracks(tmp_path / "a.gsd", dt=0.01), dimension, 1e-5)
    np.savez(tmp_path / "a.npz", position=PATHS[..., :dimension], time=TIMES)
    assert_straight(open_tracks(tmp_path / "a.npz"), dimension)


def test_nothing_pretends_that_tracks_have_a_model():
    tracks = open_tracks({"position": PATHS})
    for name in ("nu", "diffusion", "radius", "speed"):
        with pytest.raises(InputError, match=f"model.{name}"):
            getattr(tracks.case.model, name)
    refused = "angle_law clusters dissipation entropy free_energy mean_delta_and_r wave_speed"
    for name in [*refused.split(), "number_fluctuations", "roll_profile"]:
        with pytest.raises(InputError):
            getattr(diagnostics, name)(tracks)
    assert diagnostics.clusters(tracks, 0, distance=10.5).tolist() == [0, 1, 0]


@pytest.mark.parametrize("fault", ["no headings", "missing", "own clocks"])
def test_a_start_takes_one_moment_of_a_table(tmp_path, fault):
    def row(k, n):
        time = TIMES[k] + 0.07 * n * (fault == "own clocks")
        x, y, z = START[n] + time * VELOCITY[n]
        return [time, n, "" if (k, n, fault) == (3, 1, "missing") else x, y, z, *VELOCITY[n]]

    header = "time,id,x,y,z," + ("a,b,c" if fault == "no headings" else "vx,vy,vz")
    path = table(tmp_path / "a.csv", header, row)
    file, ids = open_initial_file(path, -5), [0, 2] if fault == "missing" else [0, 1, 2]
    (agents,) = file.read(0, file.count, 10)
    assert agents[:, :3] + open_tracks(path).trajectory.origin == pytest.approx(PATHS[3, ids])
    assert Rotation.from_quat(np.roll(agents[:, 3:], -1, 1)).apply([1, 0, 0]) == pytest.approx(
        HEADING[ids]
    )
    assert "is cleaned as tracks are" in " ".join(file.warnings)


@pytest.mark.slow
def test_a_run_starts_from_tracks_and_gives_the_same_record(tmp_path):
    path = table(tmp_path / "a.csv")
    tracks = open_tracks(path)
    keys = {"initial.state": "file", "initial.path": str(path), "initial.frame": 2, "time.end": 0}
    case = sohb_mpi.load_case("flock", keys | {"box.size": tracks.case.box.size, "model.radius": 2})
    sohb_mpi.Simulation(case, tmp_path / "run", quiet=True).run()
    (start,) = record = trajectory_of(sohb_mpi.open_run(tmp_path / "run"))
    assert start.position == pytest.approx(tracks.frames[2].position)
    assert start.heading == pytest.approx(HEADING)
    assert record.has_rolls and record.periodic == (True,) * 3


def test_the_commands_take_tracks(tmp_path, capsys):
    def row(k, n):
        return [k, n, *(["", "", ""] if (k == 3 and n) or (k, n) == (5, 1) else PATHS[k, n])]

    path = str(table(tmp_path / "a.csv", "frame,who,x,y,z", row))
    flags = ["--dt", "0.25", "--columns", "id=who"]
    assert main(["diagnose", path, *flags, "--statistics", "mean_square_displacement"]) == 0
    lag, squares = np.loadtxt(
        tmp_path / "a-diagnostics/mean_square_displacement.csv", delimiter=",", skiprows=1
    )[-1]
    assert (lag, squares) == pytest.approx((1.75, 1.75**2 * 83 / 3))
    assert "3 gap(s)" in capsys.readouterr().out
    for command, product in [("view", "a-view.html"), ("movie", "a-agents.gif")]:
        assert main([command, path, *flags]) == 0
        assert (tmp_path / product).stat().st_size > 1000
    assert main(["view", path, *flags, "--fields"]) != 0
    assert main(["diagnose", str(tmp_path), *flags]) != 0
    assert "--dt is for a file of tracks" in capsys.readouterr().err


def data_frame():
    k, n = np.indices((8, 3)).reshape(2, -1)
    places = dict(zip("xyz", PATHS[k, n].T, strict=True))
    return pandas.DataFrame({"id": [f"#{x}, grey" for x in n], "time": TIMES[k], **places})


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.sample(frac=1, random_state=1),
        lambda x: x.set_index(["time", "id"]),
        lambda x: x.set_index("time", drop=False),
        lambda x: x.assign(time=pandas.to_timedelta(x.time, "s")),
        lambda x: x.assign(time=pandas.to_datetime(x.time + 1.7e9, unit="s", utc=True)),
        lambda x: x.assign(x=x.x.mask(x.index == 10), note="two\nlines").convert_dtypes(),
    ],
)
def test_a_data_frame_is_read_as_a_table_and_left_as_it_is(form):
    given = form(data_frame())
    tracks = open_tracks(given)
    assert_straight(tracks)
    assert tracks.times == pytest.approx(TIMES)
    assert tracks.trajectory.labels == ("#0, grey", "#1, grey", "#2, grey")
    assert given.equals(form(data_frame()))


def test_a_data_frames_columns_can_be_named_and_its_rows_count_from_0():
    given = data_frame().rename(columns={"x": "East (m)"})
    assert_straight(open_tracks(given, columns={"x": "East (m)"}))
    with pytest.raises(InputError, match="Row 5 of the DataFrame: y = 'far'"):
        open_tracks(data_frame().assign(y=[1] * 5 + ["far"] * 19))
    with pytest.raises(InputError, match="no rows"):
        open_tracks(data_frame()[:0])


@pytest.mark.parametrize(
    ("header", "columns", "lacks", "roles"),
    [
        ("when,id,east,y,z", {}, r"time \(or frame\), x", ["time", "x"]),
        ("time,who,pos_x,pos_y,z", {}, "id", ["id"]),
        (
            "n,id,east,north,z",
            {"frame": "m", "x": "east"},
            r"frame \(named 'm'\), y",
            ["frame", "y"],
        ),
    ],
)
def test_the_missing_roles_are_listed_in_the_callers_own_terms(
    tmp_path, capsys, header, columns, lacks, roles
):
    path = table(tmp_path / "a.csv", header)
    with pytest.raises(InputError, match=rf"no column for {lacks}\. ") as caught:
        open_tracks(path, columns=columns)
    assert str(caught.value).endswith(f"with columns={dict.fromkeys(roles, 'NAME')}.")
    flags = ["--columns", *map("=".join, columns.items())] if columns else []
    assert main(["view", str(path), *flags]) == 2
    assert f"with --columns {' '.join(f'{x}=NAME' for x in roles)}." in capsys.readouterr().err


def test_open_run_points_to_open_tracks(tmp_path):
    with pytest.raises(InputError, match=r"is a file.*open_tracks"):
        sohb_mpi.open_run(table(tmp_path / "a.csv"))


def test_each_id_leads_back_to_its_label(tmp_path):
    places = {"F2": 2.0, "F10": 10.0, "F1": 1.0}
    rows = [f"{t},{name},{x},{t}" for t in range(3) for name, x in places.items()]
    (tmp_path / "fish.csv").write_text("\n".join(["time,id,x,y", *rows]))
    tracks = open_tracks(tmp_path / "fish.csv")
    frame = tracks.frames[1]
    from_the_first = frame.position[:, 0] - frame.position[:, 0].min()
    assert [places[tracks.labels[n]] - 1 for n in frame.ids] == pytest.approx(from_the_first)
