"""The rules of the layout, and the docs' lists, held against the code."""

import ast
import re
from pathlib import Path

import pytest

import sohb_mpi
from sohb_mpi.case.settings import PARSERS

PACKAGE, DOCS = Path(sohb_mpi.__file__).parent, Path(__file__).parents[1] / "docs"
LAYERS = [
    {"__init__", "__main__", "run"},
    {"cli"},
    {"validation"},
    {"simulation"},
    {"figures", "diagnostics"},
    {"analysis"},
    {"ibm", "kinetic", "sohb"},
    {"initial"},
    {"storage"},
    {"parallel"},
    {"case"},
    {"theory"},
    {"so3"},
    {"simd", "optional"},
    {"buffers", "errors", "signals", "text", "tolerances", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_and_only_parallel_knows_mpi():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *inner in imports(path):
            if top in ("mpi4py", "petsc4py"):
                assert layer == "parallel", path
            if top == "sohb_mpi" and inner[0] != layer:
                assert DEPTH[inner[0]] > DEPTH[layer], path


def test_every_key_is_documented():
    documented = re.findall(
        r"^\| `([\w.]+)` \|", (DOCS / "cases.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert set(PARSERS) <= set(documented)


@pytest.mark.parametrize("module", [sohb_mpi, sohb_mpi.theory, sohb_mpi.diagnostics])
def test_every_public_name_exists_and_is_documented(module):
    for name in module.__all__:
        assert getattr(module, name)
        assert f"`{name}" in (DOCS / "python.md").read_text(encoding="utf-8")
