"""Many steps in one compiled call, against the same steps taken one by one."""

import numpy as np
import pytest
from helpers import assert_same_bits, read_table, simulate
from term_twin import TERMS

from sohb_mpi import Simulation, SohbError, Term, load_case, open_run
from sohb_mpi.simulation import watch

LONG = {"ibm.agents": 150, "model.radius": 0.25, "model.speed": 30, "ibm.dt": 0.001}
LONG |= {"time.end": 0.3005, "output.observe_every": 0.0035, "output.frames_every": 0.13}
LONG |= {"output.checkpoint_every": 0.11}
MODELS = {
    "nearest in disorder": {"model.nearest": 9, "model.nu": 1},
    "plane, midpoint": {"box.size": [1, 2], "grid.cells": [2, 2], "ibm.coupling": "midpoint"},
    "terms, single": {
        "terms.rods": TERMS["rods"],
        "terms.phases": TERMS["phases"],
        "ibm.precision": "single",
    },
    "mesh, every step": {"ibm.method": "mesh", "output.observe_every": 0.0004},
}


@pytest.mark.parametrize("model", list(MODELS))
def test_leaps_give_the_bits_and_rows_of_single_steps(tmp_path, monkeypatch, model):
    leaping = simulate(tmp_path / "a", "disorder", LONG | MODELS[model])
    monkeypatch.setattr("sohb_mpi.ibm.solver.AgentSolver.leap", lambda *_: False)
    stepping = simulate(tmp_path / "b", "disorder", LONG | MODELS[model])
    assert_same_bits(leaping, stepping)
    assert leaping.record["extremes"] == stepping.record["extremes"]
    assert len(leaping.observables["time"]) > 85


def test_a_checkpoint_by_the_wall_clock_waits_for_a_state_at_rest(tmp_path, monkeypatch):
    settings = LONG | MODELS["plane, midpoint"]
    whole = simulate(tmp_path / "a", "disorder", settings)
    verdicts = iter([watch.Verdict()] * 3 + [watch.Verdict("SIGTERM")])

    def after_steps(self, *_):
        self.steps_to_poll, self.can_wait = 7, True
        return next(verdicts)

    with monkeypatch.context() as patch, pytest.raises(SohbError, match="Stopped by SIGTERM"):
        patch.setattr(watch.Watch, "after_steps", after_steps)
        Simulation(whole.case, tmp_path / "b", quiet=True).run()
    assert open_run(tmp_path / "b").record["steps"] == 1 + 3 * 7 + 1
    Simulation(None, tmp_path / "b", resume=True, quiet=True).run()
    assert_same_bits(open_run(tmp_path / "b"), whole)


class Failing(Term):
    def rates(self, me, total):
        return {"turn": np.array([0, 0, np.sqrt(0.2 - me.time + (me.id < 40))])}


def test_a_fault_within_a_leap_names_its_step_and_keeps_the_rows_before_it(tmp_path):
    case = load_case("disorder", LONG | {"terms.failing": Failing(), "output.observe_every": 0.001})
    simulation = Simulation(case, tmp_path / "a", quiet=True)
    with pytest.raises(SohbError, match=r"for agent 40 in step 201, at t = 0\.2\."):
        simulation.run()
    with pytest.raises(SohbError, match="failed within a step"):
        simulation.observables()
    assert [float(row["time"]) for row in read_table(tmp_path / "a/observables.csv")][-2:] == [
        0.199,
        0.2,
    ]
