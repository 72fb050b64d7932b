"""The shape of the package: imports run downward, and no file reaches into another."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ioctrl as ioc

PACKAGE = Path(ioc.__file__).parent
TREES = {
    file.relative_to(PACKAGE).with_suffix("").parts: ast.parse(file.read_text("utf-8"))
    for file in sorted(PACKAGE.rglob("*.py"))
}
# A part may import those on later lines only.
LAYERS = [
    "__main__",
    "cli results",
    "models",
    "tables capacity adaptive estimate",
    "studies firm",
    "feedback observers",
    "leontief optimal identify",
    "_fitting",
    "_tracing",
    "_numerics",
    "_core",
]
LEVELS = {part: level for level, layer in enumerate(LAYERS) for part in layer.split()}
NAMED_TUPLE = {"_replace", "_asdict", "_fields", "_make"}


@cache
def imports(module):
    """Return each (module, name) that a module imports from the package, wherever it does so."""
    return list(imported(module))


def imported(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                options = [(*source, alias.name), source, (*source, "__init__")]
                if found := next((option for option in options if option in TREES), None):
                    yield found, alias.name


def test_imports_run_downward():
    upward = [
        (module, source)
        for module in TREES
        for source, _ in imports(module)
        if "__init__" not in (module[0], source[0])
        and source[0] != module[0]
        and LEVELS[source[0]] <= LEVELS[module[0]]
    ]
    assert upward == []


@pytest.mark.parametrize("folder", sorted({module[:-1] for module in TREES}), ids="/".join)
def test_the_files_and_folders_of_a_folder_form_no_circle(folder):
    depth, uses = len(folder), defaultdict(set)
    for module in TREES:
        for source, _ in imports(module):
            inside = module[:depth] == source[:depth] == folder
            if inside and module[depth] not in ("__init__", source[depth]):
                uses[module[depth]].add(source[depth])
    assert set(TopologicalSorter(uses).static_order()) >= set(uses)  # or it raises the circle


def defined(tree):
    """Return the names of the methods, fields and variables that a file sets."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and is_own(node):
                names.add(node.attr)
    return names


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in NAMED_TUPLE


def test_no_file_reads_the_private_names_of_another():
    found = []
    for module, tree in TREES.items():
        own = defined(tree) | {"_getframe"}  # sys._getframe is documented
        found += [(module, name) for _, name in imports(module) if is_private(name)]
        found += [
            (module, ast.unparse(node))
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute)
            and is_private(node.attr)
            and not is_own(node)
            and node.attr not in own
        ]
    assert found == []


def test_no_two_classes_share_a_name():
    """A search for a class, or a traceback, then leads to one place."""
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append("/".join(module))
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
