"""The tutorial, as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import python, read_table

TEXT = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL))


@pytest.mark.slow
def test_it_ends_with_the_agents_near_the_continuum(tmp_path):
    script = f"PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH\n{blocks('sh')}"
    result = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr
    for name in re.findall(r"`(\w+/[\w.]+\.(?:html|gif|png))`", TEXT):
        assert (tmp_path / name).stat().st_size > 0
    agents, kinetic = (
        float(read_table(tmp_path / name / "norms.csv")[-1]["angle_l1"])
        for name in ("comparison", "kinetic/compare-continuum")
    )
    assert kinetic < agents < 0.15
    assert 0.55 < float(python("-c", blocks("python"), cwd=tmp_path).stdout) < 0.75
