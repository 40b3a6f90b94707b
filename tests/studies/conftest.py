import pytest
from helpers import command, read_table

from sohb_mpi.figures import style

CASE = """
model = {nu = 10, diffusion = 2, radius = 0.3}
initial.state = "flock"
box.size = [1.0, 0.8, 0.6]
grid.cells = [4, 1, 1]
ibm = {agents = 40, dt = 0.005}
time.end = 0.1
output.frames_every = 0.1
"""


class Sweeper:
    """Sweeps of case.toml in the current folder, in this process."""

    def __init__(self, root, capsys):
        self.root, self._capsys = root, capsys

    def __call__(self, flags, output="s"):
        """Return the exit status, and keep what the command said."""
        status = command("sweep", "case.toml", *flags.split(), "--output", output)
        self.out, self.err = self._capsys.readouterr()
        return status

    def table(self, flags, output="s"):
        assert self(flags, output) == 0, self.err
        return read_table(self.root / output / "sweep.csv")

    @property
    def finished(self):
        return self.out.count("Finished")


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    """Figures are kept in `sweep.figures` and not saved, which would take most of the time."""
    sweeper = Sweeper(tmp_path / "project", capsys)
    sweeper.root.mkdir()
    (sweeper.root / "case.toml").write_text(CASE)
    monkeypatch.chdir(sweeper.root)
    sweeper.figures = []
    monkeypatch.setattr(style, "save", lambda figure, _: sweeper.figures.append(figure))
    return sweeper
