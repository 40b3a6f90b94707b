import math
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sohb_mpi import InputError, load_case
from sohb_mpi.case.settings import PARSERS, to_toml
from sohb_mpi.case.toml_text import read_value
from sohb_mpi.ibm.steps import accurate_step
from sohb_mpi.solvers import warnings_for

TEXT = """# Mühle
seed = 3

[model]
radius = 0.25  # R
kernel = "tent"
[output]
particles = false
"""


def load_text(folder, data):
    path = folder / "case.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_case(path)


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\t=\t"),
        TEXT.replace("radius = ", "radius\u00a0=\u00a0"),
        TEXT.replace("0.25", "0,25"),
        TEXT.replace("0.25", ".25"),
        TEXT.replace("0.25", "25.e-2").replace("3", "3."),
        TEXT.upper(),
    ],
)
def test_a_case_reads_the_same_however_it_was_saved(tmp_path, data):
    case = load_text(tmp_path, data)
    assert case == load_text(tmp_path, TEXT)
    assert (case.seed, case.model.radius, case.model.kernel, case.output.particles) == (
        3,
        0.25,
        "tent",
        False,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ibm]\nagents = 200,000", "line 2.*ambiguous"),
        ("[model]\nnu = 1,5", "line 2.*ambiguous"),
        ("My case\nseed = 1", "line 1.*title"),
        ("[initial]\nstate = “mill”", "line 2.*straight quotes"),
        ('[initial]\npath = "C:\\data\\a.npz"', "line 2.*single quotes"),
        ("seed = 1\nseed = 2\n", "once"),
        ("seed = 1\nSEED = 2", "seed is given twice"),
        ("[box]\nsize = [1, 1", "not valid TOML"),
        ("version = 99\nnovelty = 1", "Upgrade"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\1\2\3\4\5\6\7" * 9, "not a case file|not valid TOML"),
    ],
)
def test_a_broken_file_gets_its_line_and_a_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, text)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("model.raduis", "model.radius"),
        ("modle.nu", "model.nu"),
        ("agents", "ibm.agents"),
        ("time.dt", "ibm.dt"),
    ],
)
def test_an_unknown_key_gets_the_nearest(typed, meant):
    with pytest.raises(InputError, match=f"Unknown key {typed}. Did you mean {meant}"):
        load_case("mill", {typed: 1})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("seed", -1),
        ("seed", True),
        ("solver", "vicsek"),
        ("model", 3),
        ("model.speed", "fast"),
        ("model.speed", -1),
        ("model.nu", -1),
        ("model.nu", [1, 3]),
        ("model.nu", [0.2, -1, 1]),
        ("model.nu", []),
        ("model.diffusion", float("nan")),
        ("model.radius", 0),
        ("model.radius", 0.51),
        ("model.kernel", "gauss"),
        ("model.vision", 400),
        ("box.size", [1, 1]),
        ("box.size", [1, 0, 1]),
        ("box.size", [1, 0.09, 1]),
        ("initial.winding", 0.5),
        ("initial.state", "file"),
        ("time.end", float("inf")),
        ("time.end", 1e9),
        ("grid.cells", [8, 8, 0]),
        ("ibm.agents", 0),
        ("ibm.agents", 10**400),
        ("ibm.dt", 0),
        ("output.frames_every", -1),
        ("output.particles", "no"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=re.escape(key)):
        load_case("mill", {key: value})


anything = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=5), st.floats(0, 2)),
    lambda items: st.lists(items, max_size=4),
    max_leaves=5,
)


@pytest.mark.parametrize("key", list(PARSERS))
@given(value=anything)
def test_any_value_is_refused_cleanly_or_survives_saving(tmp_path, key, value):
    (tmp_path / "empty.toml").touch()
    try:
        case = load_case(tmp_path / "empty.toml", {key: value})
    except InputError:
        return
    list(warnings_for(case))
    assert load_text(tmp_path, to_toml(case)) == case


def test_an_empty_case_has_every_default(tmp_path):
    stored = tomllib.loads(to_toml(load_text(tmp_path, "")))
    released = {"agents": 200_000, "dt": 0.002, "balance": True, "precision": "double"}
    assert stored["ibm"] == released | {
        "method": "pairs",
        "mesh_per_radius": 3,
        "coupling": "frozen",
        "density": 0.0,
    }
    assert stored["model"]["nu"] == 50
    assert stored["output"]["observe_every"] == 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ibm.dt": 0.02}, "ibm.dt = 0.02 is too long"),
        ({"model.diffusion": 500}, "too long .* model.diffusion"),
        ({"model.speed": 100}, "too long .* model.speed"),
        ({"model.target": "mean", "box.size": [0.2, 0.2, 0.2]}, "too long .* model.nu"),
        ({"model.target": "mean", "model.nu": [20, 10]}, "turns negative"),
        ({"ibm.agents": 1000}, "neighbours on average"),
        ({"model.nu": 0}, "initial.concentration"),
        ({"initial.path": "a.npz"}, "initial.path is not used"),
    ],
)
def test_a_doubtful_case_gets_one_warning(settings, message):
    (warning,) = warnings_for(load_case("mill", settings | {"ibm.method": "pairs"}))
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "name", [None, "flock", "disorder", "mill", "helix", "tilted", "riemann", "blob"]
)
def test_bundled_cases_need_no_warning(name):
    case = load_case(name)
    assert case.initial.state == (name or "mill")
    assert not list(warnings_for(case))


@pytest.mark.parametrize("name", ["discrete", "sizes", "rods", "chiral", "obstacles"])
def test_nor_do_those_of_the_fields_models(name):
    assert not list(warnings_for(load_case(name)))


def test_a_path_is_relative_to_the_case_file(tmp_path):
    case = load_text(tmp_path, '[initial]\nstate = "file"\npath = "start.npz"')
    assert case.initial.path == str(tmp_path / "start.npz")


def test_a_bare_point_is_mended_in_numbers_and_left_alone_in_text(tmp_path):
    text = 'box.size = [2., .5,\n+1.E1]  # .5\ninitial = {path = "a 1. .5", tilt = -.5}'
    case = load_text(tmp_path, text)
    assert (case.box.size, case.initial.tilt) == ((2, 0.5, 10), -0.5)
    assert case.initial.path == str(tmp_path / "a 1. .5")
    assert [read_value(text) for text in (".02", "[20., .5]", "run.1.", "1.2.")] == [
        0.02, [20, 0.5], "run.1.", "1.2."
    ]  # fmt: skip


@pytest.mark.parametrize("text", ["", "\n# to do\n", "[model]\n"])
def test_a_case_that_sets_nothing_is_pointed_out(tmp_path, text):
    assert any("sets no key" in warning for warning in warnings_for(load_text(tmp_path, text)))


def test_a_function_gets_the_step_of_the_same_polynomial():
    small = {"model.target": "mean", "box.size": [0.25] * 3, "model.radius": 0.1}
    polynomial = load_case("flock", small | {"model.nu": [4.0, 2.0]})
    function = load_case("flock", small | {"python.nu": lambda mu: 4 + 2 * mu})
    assert (
        accurate_step(function) == accurate_step(polynomial) == 5e-6
    )  # 0.1/(64·196), rounded down


def test_a_count_may_be_whole_but_for_rounding():
    assert load_case("flock", {"ibm.agents": 1.1 * 100}).ibm.agents == 110
    for count in (110.001, math.nan, math.inf):
        with pytest.raises(InputError, match="whole number"):
            load_case("flock", {"ibm.agents": count})


def test_keys_in_the_place_of_a_file_are_refused_and_the_default_state_fits_the_box():
    with pytest.raises(InputError, match="overrides"):
        load_case({"model.nu": 1.0})
    assert load_case().initial.state == "mill"
    assert load_case(overrides={"box.size": [2, 3]}).initial.state == "flock"
