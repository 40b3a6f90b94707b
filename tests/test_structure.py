"""The rules of the layout, and the docs' lists, held against the code."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import sohb_mpi
from sohb_mpi.case.settings import NAMED_PARSERS, PARSERS
from sohb_mpi.solvers import SOLVERS

PACKAGE, DOCS = Path(sohb_mpi.__file__).parent, Path(__file__).parents[1] / "docs"
LAYERS = [
    {"__init__", "__main__", "run"},
    {"cli"},
    {"studies"},
    {"simulation", "reading"},
    {"figures", "diagnostics"},
    {"fitting"},
    {"analysis", "linear"},
    {"loading"},
    {"solvers"},
    {"ibm", "kinetic", "sohb"},
    {"contract", "mean_field"},
    {"initial"},
    {"tracks"},
    {"storage"},
    {"case"},
    {"model"},
    {"theory"},
    {"parallel"},
    {"so3"},
    {"simd", "optional"},
    {"buffers", "errors", "signals", "supported", "text", "tolerances", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            # The kernel cache follows only the other form.
            assert not any(alias.name.startswith("sohb_mpi") for alias in node.names), path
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


def test_the_engine_knows_no_physics_and_only_the_compiler_knows_numba():
    for path in PACKAGE.rglob("*.py"):
        for top, *inner in imports(path):
            if path.parent.name == "engine" and top == "sohb_mpi":
                assert inner[0] in ("buffers", "errors", "parallel", "simd") or "engine" in inner, (
                    path
                )
            if top == "numba":
                assert path.parent.name == "llvm", path


def test_no_code_compares_a_solvers_name():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare):
                words = {getattr(part, "value", None) for part in ast.walk(node)}
                assert not words & SOLVERS.keys(), (path, node.lineno)


def test_every_module_and_public_function_has_a_docstring_that_ends_a_sentence():
    missing = []
    for path in PACKAGE.rglob("*.py"):
        module = ast.parse(path.read_text(encoding="utf-8"))
        # The compiler's definitions are described where they are declared, in simd/lanes.py.
        nodes = [] if path.parent.name == "llvm" else list(module.body)
        classes = [n for n in nodes if isinstance(n, ast.ClassDef) and n.name[0] != "_"]
        # A method that a base class has described needs no more.
        nodes += [method for n in classes if not n.bases for method in n.body]
        public = [n for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)]
        for node in [module, *(n for n in public if n.name[0] != "_")]:
            if not re.search(r"\w.* .* .*[.:]", ast.get_docstring(node) or "", re.DOTALL):
                missing.append(f"{path.relative_to(PACKAGE)} {getattr(node, 'name', '')}")
    assert not missing, "\n".join(missing)


def test_the_table_of_options_is_what_the_solvers_state():
    script = runpy.run_path(str(DOCS.parent / "scripts/options_table.py"))
    assert script["page_with_table"]() == (DOCS / "cases.md").read_text(encoding="utf-8")


def test_the_developers_guide_names_real_files():
    names = re.findall(r"`([\w/]+\.py)`", (DOCS / "developing.md").read_text(encoding="utf-8"))
    files = [str(path) for top in (PACKAGE, Path(__file__).parent) for path in top.rglob("*.py")]
    files += map(str, (DOCS.parent / "scripts").glob("*.py"))
    assert len(names) > 20
    assert [name for name in names if not any(f.endswith(f"/{name}") for f in files)] == []


def test_every_key_is_documented():
    text = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("cases.md", "python.md"))
    documented = re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE)
    assert {*PARSERS, *NAMED_PARSERS} <= set(documented)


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
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page, anchor)
