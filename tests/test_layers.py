"""The shape of the package: which way imports run, and who may know the stored layout."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import velotree

PACKAGE = Path(velotree.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
# Each may import only those before it.
LAYERS = {
    "": "_accessors _aliases _docs _check _limits _report _files _core _stats _data _recipe "
    "_store _fit _genes datasets metrics pp tl pl get _cli __main__",
    "_core": "parallel vectors forests polylines varifold family_joining field remainder cell_tree "
    "graph links curves fates tree lineages editing paper method",
}


def parts(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imported(path):
    """The parts of the name of all that a module imports from the package, wherever it does."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*parts(path)[: -node.level], *filter(None, (node.module or "").split("."))]
            yield from ((*base, alias.name) for alias in node.names)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    order, inside = LAYERS[package].split(), (package,) if package else ()
    depth, upward = len(inside), []
    for path in SOURCES:
        own = parts(path)
        if own[:depth] == inside and own[depth] != "__init__":
            allowed = [*order[: order.index(own[depth]) + 1], "__version__"]
            others = (name for name in imported(path) if name[:depth] == inside)
            upward += [(own, name) for name in others if name[depth] not in allowed]
    assert not upward


def test_only_the_command_imports_the_package_by_name():
    """Any other such import would slip past the order of the layers."""
    pattern = re.compile(r"^\s*(from|import) velotree\b", re.MULTILINE)
    assert {parts(path)[0] for path in SOURCES if pattern.search(path.read_text())} <= {"_cli"}


def test_the_method_and_the_statistics_know_no_anndata():
    pattern = re.compile(r"^\s*(from|import) (anndata|scanpy|matplotlib)\b", re.MULTILINE)
    on_arrays = [path for path in SOURCES if parts(path)[0] in ("_core", "_stats")]
    assert not [path for path in on_arrays if pattern.search(path.read_text())]


def test_only_the_store_touches_the_stored_entries():
    for path in SOURCES:
        if parts(path)[0] != "_store":
            nodes = ast.walk(ast.parse(path.read_text()))
            assert "entries" not in {n.attr for n in nodes if isinstance(n, ast.Attribute)}, path


def test_no_two_private_modules_and_no_two_classes_have_one_name():
    modules = [path.stem for path in SOURCES if not path.stem.startswith("_")]
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    classes = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(modules + classes).items() if count > 1]
