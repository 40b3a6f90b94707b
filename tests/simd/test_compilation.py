"""The kernel cache, and kernels built for another processor."""

import platform
from pathlib import Path

import numpy as np
import pytest
import twins
from helpers import SMALL_FLAGS, assert_same_bits, python, run_command, simulate, start_from
from term_twin import TERMS

from sohb_mpi import open_run
from sohb_mpi.simd.compiler import compiled_sources
from sohb_mpi.simd.lanes import WIDTH

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
# Only the lanes hear of AVX-512, so LLVM splits each vector into this processor's own registers.
EIGHT_LANES = """
import runpy
from sohb_mpi.simd import compiler
features = compiler.cpu_features() + ",+avx512f"
compiler.cpu_features = lambda: features
from sohb_mpi.simd.lanes import WIDTH
assert WIDTH == 8
runpy.run_module("sohb_mpi.run", run_name="__main__")
"""


def with_other_lanes(folder, *flags):
    if WIDTH == 8:
        return run_command(*flags, cwd=folder, env=AVX2)
    return python("-c", EIGHT_LANES, *flags, cwd=folder)


@pytest.mark.slow
def test_each_kernel_is_compiled_once_and_a_second_start_only_loads(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    flags = [*SMALL_FLAGS, "--set=ibm.method=mesh"]  # which has both kernels and traced programs
    first = run_command(*flags, cwd=tmp_path, env=env, ranks=2)
    stored = list((tmp_path / "cache").rglob("*.nbc"))
    programs = {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.o")}
    assert first.stdout.count("data saved") == len(stored) > 0 and programs

    second = run_command(*flags, cwd=tmp_path, env=env)
    assert second.stdout.count("data saved") == 0
    assert second.stdout.count("data loaded") == len(stored)
    assert programs == {path: path.stat().st_mtime_ns for path in programs}

    for path in (stored[0], *programs):
        path.write_bytes(b"damaged")
    assert run_command(*flags, "--output", "a", cwd=tmp_path, env=env).returncode == 0
    assert_same_bits(open_run(tmp_path / "a"), open_run(tmp_path / "results/run-001"))


def test_the_cache_depends_on_every_file_that_a_kernel_can_reach(tmp_path):
    files = {
        "kernel.py": "from sohb_mpi.simd import x\nfrom sohb_mpi.deep import (\n  far,\n)",
        "deep/__init__.py": "",
        "deep/far.py": "def f():\n    from sohb_mpi.constants import PI",
        "constants.py": "PI = 3",
        "figure.py": "from sohb_mpi.kernel import step",
    }
    (tmp_path / "deep").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert set(compiled_sources(tmp_path)) == {tmp_path / n for n in files if n != "figure.py"}


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    script = (
        "import numpy as np, tempfile\n"
        "from sohb_mpi.simd import compiler\n"
        "from sohb_mpi.theory.order import order_of\n"
        "def refuse(**_): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
        "print(compiler.cache_folder(), order_of(np.eye(3).ravel()).order)"
    )
    assert python("-c", script, cwd=tmp_path).stdout == "None 1.0\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"ibm.precision": "single"},
        {"model.dynamics": "jump"},
        {"ibm.method": "mesh"},
        {"model.alignment": "nematic", "walls.post.radius": 0.3, "model.speed": 20},
        {"terms.hunt.use": TERMS["hunt"]["use"], "terms.phases.use": TERMS["phases"]["use"]},
    ],
)
def test_four_lanes_give_the_same_bits_as_eight(tmp_path, settings):
    flags = [*SMALL_FLAGS, *(f"--set={key}={value}" for key, value in settings.items())]
    other = with_other_lanes(tmp_path, *flags, "disorder", "--output", "a")
    assert other.returncode == 0, other.stderr
    assert_same_bits(open_run(tmp_path / "a"), simulate(tmp_path / "b", "disorder", settings))


@pytest.mark.slow
def test_four_lanes_agree_with_eight_on_who_is_just_within_the_radius(tmp_path):
    rng = np.random.default_rng(0)
    position = (
        np.indices((10, 10, 10)).reshape(3, -1).T / 10 + 0.05 + rng.normal(0, 1e-9, (1000, 3))
    )
    start = start_from(tmp_path / "a.npz", position, twins.random_quaternions(rng, 1000))
    settings = start | {"model.speed": 0}
    flags = [*SMALL_FLAGS, *(f"--set={key}={value}" for key, value in settings.items())]
    assert with_other_lanes(tmp_path, *flags, "disorder", "--output", "a").returncode == 0
    assert_same_bits(open_run(tmp_path / "a"), simulate(tmp_path / "b", "disorder", settings))


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64", reason="other processors compile for themselves"
)
def test_the_kernels_compile_to_neons_vector_instructions(tmp_path):
    script = Path(__file__).with_name("cross_compile.py")
    result = python(
        script, "aarch64-linux-gnu", cwd=tmp_path, env=AVX2 | {"NUMBA_CACHE_DIR": str(tmp_path)}
    )
    assert result.returncode == 0, result.stderr
    # Each has eleven fused additions or more in its innermost loop, on two registers.
    assert [int(count) >= 22 for count in result.stdout.split()] == [True] * 4
