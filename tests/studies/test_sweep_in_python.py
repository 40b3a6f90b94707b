"""`sohb_mpi.sweep`, against the command and against closed forms."""

import os

import numpy as np
import pytest
from helpers import SMALL, SMALL_FLAGS, command, read_table

import sohb_mpi
from sohb_mpi import InputError, load_case
from sohb_mpi.studies.sweep import calling


def test_the_table_is_the_commands(tmp_path, monkeypatch, capsys):
    flags = ["--vary", "model.diffusion=5,80", "--seeds=2", "--output", tmp_path / "command"]
    assert command("sweep", "flock", *SMALL_FLAGS, *flags) == 0
    rows = read_table(tmp_path / "command/sweep.csv")
    monkeypatch.chdir(tmp_path)
    table = sohb_mpi.sweep(load_case("flock", SMALL), {"model.diffusion": np.array([5, 80])}, 2)
    assert list(table) == list(rows[0])
    for name, column in table.items():
        np.testing.assert_array_equal(column, [float(row[name] or "nan") for row in rows])
    assert "4/4" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["command"]


@pytest.mark.parametrize("is_stored", [False, True])
def test_other_processes_run_a_local_term_and_observer(tmp_path, monkeypatch, is_stored):
    class Growing(sohb_mpi.Term):
        rate: float = 1.0
        carries = {"size": 0.0}

        def rates(self, me, total):
            return {"size": self.rate}

    def sweep(observer):
        case = load_case("flock", SMALL | {"terms.grow": Growing(), "python.observer": observer})
        return sohb_mpi.sweep(case, {"terms.grow.rate": [2, 3, 5]}, 2, is_stored and tmp_path)

    monkeypatch.setattr(calling, "thread_count", lambda world: 2)
    table = sweep(lambda flock: {"size": flock.mean(flock.carried("size")), "pid": os.getpid()})
    assert table["size"] == pytest.approx(0.015 * np.repeat([2, 3, 5], 2))  # over the second half
    assert len(set(table["pid"].round())) > 1
    if is_stored:
        assert len(read_table(tmp_path / "sweep.csv")) == 6
        with pytest.raises(InputError, match="other code"):
            sweep(lambda flock: {"size": 0.0})


def test_bad_input_and_a_failed_run_are_named():
    case = load_case("flock", SMALL)
    for vary, seeds, words in [
        ({"model.nu": 5}, 1, "list of values for model.nu"),
        ({"model.nu": [5, 5.0]}, 1, "^vary model.nu lists a value twice"),
        ({"model.mu": [5]}, 1, "Unknown key"),
        ({}, 0, "seeds is a count"),
    ]:
        with pytest.raises(InputError, match=words):
            sohb_mpi.sweep(case, vary, seeds)
    case = load_case("flock", SMALL | {"python.observer": lambda flock: 1})
    with pytest.raises(InputError, match=r"In the run with model.nu = 5.0, seed = 1: python.obs"):
        sohb_mpi.sweep(case, {"model.nu": [5]})
