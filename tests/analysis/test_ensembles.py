"""Means over seeds, against NumPy's on the stored numbers."""

import numpy as np
import pytest
from helpers import command, read_table, simulate

START = {"initial.concentration": 3, "grid.cells": [2, 2, 1], "box.size": [1.0, 0.8, 1.2]}


@pytest.mark.slow
def test_compare_takes_the_mean_of_seeds_and_draws_their_band(tmp_path, capsys):
    runs = [simulate(tmp_path / f"s{n}", "flock", START | {"seed": n}) for n in range(3)]
    simulate(tmp_path / "limit", "flock", START | {"solver": "sohb"})
    folders = [run.folder for run in runs]
    assert command("compare", *folders, tmp_path / "limit", "--output", tmp_path / "out") == 0
    density = np.mean([run.frames[-1].field("density") for run in runs], axis=0) * 0.96
    norms = read_table(tmp_path / "out/norms.csv")[-1]
    assert float(norms["density_l1"]) == pytest.approx(abs(density - 1).mean())
    last = read_table(tmp_path / "out/mean_observables.csv")[-1]
    orders = [run.observables["order"][-1] for run in runs]
    expected = np.mean(orders), np.std(orders, ddof=1) / 3**0.5
    assert (float(last["order"]), float(last["order_error"])) == pytest.approx(expected)
    assert command("compare", folders[0], tmp_path / "limit", folders[1]) == 2
    assert "differ in their seed alone" in capsys.readouterr().err
