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
    {"studies"},
    {"simulation"},
    {"figures", "diagnostics"},
    {"analysis"},
    {"loading"},
    {"solvers"},
    {"ibm", "kinetic", "sohb"},
    {"contract"},
    {"initial"},
    {"storage"},
    {"case"},
    {"model"},
    {"theory"},
    {"parallel"},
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
    text = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("cases.md", "python.md"))
    documented = re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE)
    assert set(PARSERS) <= set(documented)


@pytest.mark.parametrize("module", [sohb_mpi, sohb_mpi.theory, sohb_mpi.diagnostics])
def test_every_public_name_exists_and_is_documented(module):
    for name in module.__all__:
        assert getattr(module, name)
        assert f"`{name}" in (DOCS / "python.md").read_text(encoding="utf-8")


def test_the_map_of_the_paper_names_real_functions():
    text = (DOCS / "equations.md").read_text(encoding="utf-8")
    places = re.findall(r"\| `([\w.]+)` \| `(\w+)` \|$", text, re.MULTILINE)
    assert len(places) > 15
    for module, name in places:
        source = (PACKAGE / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
        assert re.search(rf"^(def|class) {name}\b", source, re.MULTILINE), name


def test_every_link_within_the_manual_leads_somewhere():
    for page in DOCS.glob("*.md"):
        for name, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = DOCS / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [h.lower().replace(" ", "-") for h in headings], (page, anchor)
