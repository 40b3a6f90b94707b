"""The routes of `make install`, with mocks for apt and conda, and the versions supported."""

import os
import shutil
import subprocess
import tomllib
import venv
from pathlib import Path

import pytest
from helpers import command, python, simulate

from sohb_mpi import supported

ROOT = Path(__file__).parents[2]
TOOLS = ("bash", "dirname", "mkdir", "rm", "chmod", "grep", "touch", "id", "env")


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def checkout(tmp_path):
    """The installer beside a stub of the package, since a wheel's tests have no source at hand."""
    shutil.copytree(ROOT / "scripts", tmp_path / "checkout/scripts")
    for name in ("pyproject.toml", "environment.yml"):
        shutil.copy2(ROOT / name, tmp_path / "checkout")
    add_checkout(tmp_path / "checkout")
    return tmp_path / "checkout"


@pytest.fixture
def install(tmp_path, checkout):
    """Runs the script with only a few tools on PATH. Each Python there only notes its calls."""
    for name in TOOLS:
        executable(tmp_path / "bin" / name, f'exec {shutil.which(name)} "$@"')
    executable(
        tmp_path / "python",
        f"""echo "$0 $*" >>{tmp_path}/calls
        case "$*" in
        "-m venv "*) mkdir -p "$3/bin" && {shutil.which("cp")} "$0" "$3/bin/python" ;;
        *platlib*) echo {tmp_path} ;;
        *tomllib*) echo h5py; echo numba ;;
        *trial_run.py) [ ! -e {tmp_path}/broken ] || {{ rm {tmp_path}/broken; exit 1; }} ;;
        esac""",
    )

    def run(route, **env):
        script = ["bash", checkout / "scripts/install.sh", tmp_path / "venv", route]
        env |= {"PATH": str(tmp_path / "bin")}
        return subprocess.run(script, env=env, capture_output=True, text=True)

    return run


def add_conda(folder):
    copy = f"{shutil.which('cp')} {folder}/python"
    executable(folder / "bin/micromamba", f'mkdir -p "$5/bin" && {copy} "$5/bin"')


def test_an_activated_stack_is_used_and_nothing_else_is_called(install, tmp_path):
    for name in ("apt-get", "micromamba"):
        executable(tmp_path / "bin" / name, f"touch {tmp_path}/called")
    (tmp_path / "active/bin").mkdir(parents=True)
    shutil.copy(tmp_path / "python", tmp_path / "active/bin")
    result = install("auto", CONDA_PREFIX=str(tmp_path / "active"))
    assert (result.returncode, result.stderr) == (0, "")
    assert "activated environment" in result.stdout and not (tmp_path / "called").exists()
    installs = [c for c in (tmp_path / "calls").read_text().splitlines() if "pip install" in c]
    assert installs and all(call.startswith(f"{tmp_path}/venv/") for call in installs)
    assert "h5py" not in "".join(installs)


def test_without_apt_conda_is_next_and_a_later_change_of_route_is_not_silent(install, tmp_path):
    add_conda(tmp_path)
    assert "Falling back from the distribution route" in install("auto").stdout
    assert install("conda").stderr == ""
    assert "ROUTE=pip is not used" in install("pip").stderr


def test_the_fallback_to_pip_says_what_is_lost(install, tmp_path):
    shutil.copy(tmp_path / "python", tmp_path / "bin/python3")
    said = install("auto").stdout
    assert "Falling back from the conda route, since there is no micromamba" in said
    assert "rank 0 writes all output" in said and "run as one process" in said
    assert "mpich" in (tmp_path / "calls").read_text()


@pytest.mark.parametrize(
    ("route", "cause"),
    [("conda", "no micromamba"), ("auto", "no Python 3.11"), ("spack", "auto, conda or pip")],
)
def test_a_route_that_is_closed_gets_one_message(install, tmp_path, route, cause):
    executable(tmp_path / "bin/python3", "exit 1")  # too old
    result = install(route)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1 and cause in result.stderr


def test_a_route_on_which_no_run_works_is_cleared_for_the_next(install, tmp_path):
    add_conda(tmp_path)
    shutil.copy(tmp_path / "python", tmp_path / "bin/python3")
    (tmp_path / "broken").touch()  # for one trial
    result = install("auto")
    assert "Falling back from the conda route, since a tiny run failed" in result.stdout
    assert (result.returncode, (tmp_path / "venv/.made").read_text()) == (0, "pip\n")
    assert not (tmp_path / "venv/conda").exists()
    assert install("auto").stdout == ""


@pytest.mark.parametrize("made", [True, False], ids=["by an earlier release", "by the user"])
def test_a_broken_environment_that_was_there_is_named_and_left(install, tmp_path, made):
    (tmp_path / "venv/bin").mkdir(parents=True)
    for place in ("bin/python3", "venv/bin/python"):
        shutil.copy(tmp_path / "python", tmp_path / place)
    for name in ("broken", "venv/mine", *["venv/.made"] * made):
        (tmp_path / name).write_text("pip\n")
    result = install("pip")
    assert result.returncode == 2 and (tmp_path / "venv/mine").exists()
    assert "a tiny run failed" in result.stderr and "Delete it" in result.stderr


def test_an_untried_environment_of_debians_gets_the_package_with_h5pys_init(install, tmp_path):
    (tmp_path / "venv/bin").mkdir(parents=True)
    shutil.copy(tmp_path / "python", tmp_path / "venv/bin")
    (tmp_path / "venv/.made").write_text("distribution\n")
    executable(tmp_path / "bin/id", "echo 0")
    executable(tmp_path / "bin/apt-get", f'echo "$@" >>{tmp_path}/apt')
    assert install("auto").returncode == 0
    assert {"python3-h5py", "python3-h5py-mpi"} <= set((tmp_path / "apt").read_text().split())
    assert (tmp_path / "venv/.works").exists()


PIP = """
import os, pathlib, sys
site = pathlib.Path(__file__).parent
with open(site / "calls", "a") as calls:
    print(*sys.argv[1:], file=calls)
if "--editable" in sys.argv:
    (site / "editable.pth").write_text(os.path.abspath(sys.argv[-1]))
"""


@pytest.fixture
def site(tmp_path, checkout):
    """The packages of a finished environment with a real Python, whose pip is a mock."""
    venv.create(tmp_path / "venv", symlinks=True)
    (site,) = (tmp_path / "venv/lib").glob("python*/site-packages")
    (site / "pip.py").write_text(PIP)
    (site / "editable.pth").write_text(str(checkout))
    (site / "sohb_mpi/case/bundled").mkdir(parents=True)  # as an editable install leaves it
    later = (ROOT / "pyproject.toml").stat().st_mtime + 10
    for name in (".made", ".works", ".installed-base", ".installed-test"):
        (tmp_path / "venv" / name).write_text("pip\n")
        os.utime(tmp_path / "venv" / name, (later, later))
    return site


def add_checkout(folder):
    (folder / "sohb_mpi").mkdir(parents=True, exist_ok=True)
    (folder / "sohb_mpi/__init__.py").touch()


@pytest.mark.parametrize("exists", [True, False], ids=["another", "a removed one"])
def test_an_environment_of_another_checkout_is_pointed_at_this_one(install, site, tmp_path, exists):
    if exists:
        add_checkout(tmp_path / "other")
    (site / "editable.pth").write_text(str(tmp_path / "other"))
    result = install("pip")
    assert (result.returncode, result.stderr) == (0, "")
    assert "does not use this checkout" in result.stdout
    assert (tmp_path / "checkout").samefile((site / "editable.pth").read_text())
    assert not (tmp_path / "venv/.installed-test").exists()  # the other's extras may have differed
    assert install("pip").stdout == ""


def test_a_link_to_this_checkout_needs_no_pip(install, site, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "checkout")
    (site / "editable.pth").write_text(str(tmp_path / "link"))
    result = install("pip")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert not (site / "calls").exists()


def test_a_copy_that_hides_this_checkout_even_after_pip_gets_one_message(install, site):
    add_checkout(site)
    result = install("pip")
    (message,) = result.stderr.splitlines()
    assert result.returncode == 2 and "another sohb_mpi" in message and "Delete it" in message


def test_a_moved_environment_is_named_since_it_would_activate_its_old_place(
    install, site, tmp_path
):
    script = tmp_path / "venv/bin/activate"
    script.write_text(script.read_text().replace(str(tmp_path), str(tmp_path / "old")))
    result = install("pip")
    assert result.returncode == 0 and "was moved or copied" in result.stderr


def test_an_old_python_gets_one_message(tmp_path):
    script = "import sys; sys.version_info = (3, 10, 12); import sohb_mpi"
    (message,) = python("-c", script, cwd=tmp_path).stderr.splitlines()
    assert "needs Python 3.11" in message and "ROUTE=conda" in message


def test_an_untested_numba_is_named_by_the_doctor_and_by_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(supported.TESTED, "numba", ((0, 1), (0, 2)))
    assert command("doctor") == 0
    assert "\nuntested numba " in capsys.readouterr().out
    assert any("from 0.1 to 0.2" in text for text in simulate(tmp_path).record["warnings"])


def test_the_doctor_points_mpi4py_to_the_library_beside_the_launcher(tmp_path):
    executable(tmp_path / "bin/mpiexec", "")
    executable(tmp_path / "lib/libmpi.so.40", "")
    script = "import sys; sys.modules['mpi4py'] = None; from sohb_mpi.cli.main import main; main()"
    env = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    said = python("-c", script, "doctor", cwd=tmp_path, env=env).stdout
    assert f"MPI4PY_LIBMPI={tmp_path}/lib/libmpi.so.40" in said


def test_the_stated_versions_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    page = (ROOT / "docs/install.md").read_text("utf-8")
    for name, (oldest, newest) in supported.TESTED.items():
        assert "| {} | {}.{} to {}.{} |".format(name, *oldest, *newest) in page
    (_, low), (_, high) = supported.TESTED["numba"]
    assert f"numba>=0.{low},<0.{high + 1}" in project["dependencies"]
    assert f"numba>=0.{low},<0.{high + 1}" in (ROOT / "environment.yml").read_text()
    assert project["requires-python"] == ">={}.{}".format(*supported.TESTED["Python"][0])
