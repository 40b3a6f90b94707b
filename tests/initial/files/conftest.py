from pathlib import Path

import numpy as np
import pytest
import twins

from sohb_mpi.initial.files import lines, text_agents
from sohb_mpi.initial.files.formats import open_initial_file


class Files:
    """Writes a test's file, and reads it back as the ranks of a run would."""

    samples = Path(__file__).parent / "samples"

    def __init__(self, folder):
        self.path = folder / "start"

    def agents(self, count, seed=0):
        rng = np.random.default_rng([count, seed])
        return np.hstack([rng.random((count, 3)), twins.random_quaternions(rng, count)])

    def write(self, content):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def open(self, frame=-1):
        return open_initial_file(self.path, frame)

    def read(self, frame=-1, ranks=1, length=1000):
        file = self.open(frame)
        ends = np.linspace(0, file.count, ranks + 1).astype(int).tolist()
        shares = (file.read(*ends[rank : rank + 2], length) for rank in range(ranks))
        tables = [table for share in shares for table in share]
        assert max(map(len, tables)) <= length
        return np.concatenate(tables)

    def warnings(self, frame=-1):
        return "\n".join(self.open(frame).warnings)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def short_pages(monkeypatch):
    """Make a small file have as many seams as a large one."""
    monkeypatch.setattr(lines, "_PAGE", 300)
    monkeypatch.setattr(text_agents, "_AGENTS_PER_MARK", 4)
