"""The examples in the public docstrings, after the lines with which the reference begins."""

import doctest
import re
from pathlib import Path

import sohb_mpi

REFERENCE = Path(__file__).parents[1] / "docs/reference.md"


def test_every_public_function_has_an_example_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", REFERENCE.read_text("utf-8"), re.DOTALL)[1], names)
    run = names["run"]
    public = [sohb_mpi.load_case, sohb_mpi.Simulation, sohb_mpi.open_run]
    public += [sohb_mpi.open_tracks, type(run).to_xarray, type(run.frames[0])]
    for module in (sohb_mpi.diagnostics, sohb_mpi.theory):
        public += [getattr(module, name) for name in module.__all__]
    runner = doctest.DocTestRunner(verbose=False)
    for thing in public:
        tests = doctest.DocTestFinder().find(thing, globs=names)
        assert sum(runner.run(test).attempted for test in tests), f"{thing} has no example"
    assert runner.failures == 0
