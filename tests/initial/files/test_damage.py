"""Cut, altered and oversized files give their agents or one message."""

import gzip
import io
import os
import re
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io

from sohb_mpi import InputError
from sohb_mpi.initial.files.lines import LONGEST_LINE

pytestmark = pytest.mark.filterwarnings("error")

TEXTS = ["lammps.dump", "ovito.dump", "ovito.xyz", "tracks.csv", "birds.txt"]
BINARIES = ["ovito.gsd", "a.npy", "a.npz", "packed.npz", "a.mat", "packed.mat", "a.csv.gz"]
SPLINTERS = [*(bytes([byte]) for byte in b"\0\n\r\t \"',;#-.e09=:[\xff"), b"", b"nan", b"1e308"]
SPLINTERS += [b"9" * 30, b"ITEM: ", b"\xc2\xb2"]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "100"))


def content(files, name):
    if (files.samples / name).exists():
        return (files.samples / name).read_bytes()
    agents, saved = files.agents(6), io.BytesIO()
    arrays = {"position": agents[:, :3], "orientation": agents[:, 3:]}
    if name.endswith(".npy"):
        np.save(saved, agents)
    elif name.endswith(".npz"):
        (np.savez_compressed if "packed" in name else np.savez)(saved, **arrays)
    elif name.endswith(".mat"):
        scipy.io.savemat(saved, arrays, do_compression="packed" in name)
    elif name == "birds.txt":
        rows = np.column_stack([range(6), agents[:, :6]])
        np.savetxt(saved, rows, '"%d"' + " %.6f" * 6, header="x y z vx vy vz", comments="")
    else:
        rows = np.column_stack([[0, 0, 0, 1, 1, 1], [2, 1, 3, 3, 1, 2], agents])
        header = "time,note,id,x,y,z,qw,qx,qy,qz\ns,,,m,m,m,,,,"
        np.savetxt(saved, rows, '%d,"a\nb",%d' + ",%.9f" * 7, header=header, comments="")
    return gzip.compress(saved.getvalue(), mtime=0) if name.endswith(".gz") else saved.getvalue()


def outcome(files, name):
    """The agents, or None after a message, which for a text names a line or lacks a whole part."""
    try:
        agents = files.read(ranks=2)
    except InputError as error:
        message = str(error)
        assert message.startswith("initial.path: ") and "\n" not in message
        assert name in BINARIES or re.search(
            r"(Line|Row) \d+ of|no header|no format|no ag", message
        )
        return None
    assert np.isfinite(agents).all()
    np.testing.assert_allclose(np.linalg.norm(agents[:, 3:], axis=1), 1, rtol=1e-13)
    return agents


@pytest.mark.usefixtures("short_pages")
@pytest.mark.parametrize("name", TEXTS + BINARIES)
def test_an_altered_file_gives_agents_or_a_message(files, name):
    whole, rng = content(files, name), np.random.default_rng(3)
    assert outcome(files.write(whole), name) is not None
    places = np.flatnonzero(np.frombuffer(whole, np.uint8))  # GSD is mostly padding
    for _ in range(ROUNDS):
        data = bytearray(whole)
        for place in rng.choice(places, rng.integers(1, 4)):
            if name in TEXTS:
                data[place : place + rng.choice([0, 1, 1, 20])] = rng.choice(
                    np.array(SPLINTERS, "O")
                )
            else:
                data[min(place + rng.integers(4), len(data) - 1)] = rng.integers(256)
        outcome(files.write(data), name)


@pytest.mark.parametrize("name", TEXTS + BINARIES)
def test_a_cut_file_never_gives_a_wrong_agent_without_a_word(files, name):
    whole = content(files, name)
    files.write(whole)
    sound = {tuple(row) for frame in (0, -1) for row in files.read(frame).tolist()}
    ends = np.random.default_rng(4).integers(len(whole), size=ROUNDS // 2)
    for end in [*ends, *range(len(whole) - 15, len(whole))]:
        agents = outcome(files.write(whole[:end]), name)
        if agents is not None and "cut short" not in files.warnings():
            assert set(map(tuple, agents.tolist())) <= sound, end


def refused_in_bounded_memory(files, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            files.read()
        return tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("start", ["", "x,y,z,vx,vy,vz\n", "ITEM: TIMESTEP\n", "1\nLattice="])
def test_an_endless_line_is_refused(files, start):
    files.write(start + "1" * 30 * LONGEST_LINE)
    assert refused_in_bounded_memory(files, f"Line {1 + bool(start)} .* 1,000,000 characters")


@pytest.mark.parametrize("filler", [" ", "(", '"', ' "', ' "\\', " #", "1"])
def test_the_longest_line_does_not_stall_a_pattern(files, filler):
    long = "x" + filler * (LONGEST_LINE // 5 // len(filler))
    with pytest.raises(InputError, match="Row 3 "):
        files.write(f"{long}\nx y z vx vy vz\n0 0 0 {long}\n").read()


def test_a_file_that_unpacks_without_end_is_refused(files):
    files.write(gzip.compress(b"x y z vx vy vz\n") + gzip.compress(b"\n" * 2**22) * 2500)
    assert refused_in_bounded_memory(files, "unpacks to over 100 MB")


def test_an_array_that_unpacks_without_end_is_refused(files):
    with zipfile.ZipFile(files.path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("position.npy", bytes(1000))
        archive.filelist[0].file_size = 10**11
    assert refused_in_bounded_memory(files, "unpacks to over 10,000 MB")


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no format"), (gzip.compress(b"PK\3\4"), "Unpack it")],
    ids=["picture", "packed archive"],  # gzip's bytes hold the time, which a name must not
)
def test_other_files_are_refused(files, data, message):
    with pytest.raises(InputError, match=message):
        files.write(data).open()


def test_a_pipe_is_refused_and_not_waited_for(files):
    os.mkfifo(files.path)
    with pytest.raises(InputError, match="pipe"):
        files.open()
