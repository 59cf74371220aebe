"""What the import contracts cannot say about the layout."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import bayesauction as ba

PACKAGE = Path(ba.__file__).parent
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
CLASSES = [(path, node.name) for path, tree in TREES.items() for node in tree.body if isinstance(node, ast.ClassDef)]


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesauction."):
            yield from ((*node.module.split(".")[1:], alias.name) for alias in node.names)


def test_no_folder_has_a_cycle_among_its_files_and_subfolders():
    needs = defaultdict(set)
    for path, tree in TREES.items():
        own = path.with_suffix("").parts
        for other in imported(tree) if path.name != "__init__.py" else ():
            depth = next((d for d, (a, b) in enumerate(zip(own, other, strict=False), 1) if a != b), 0)
            needs[own[:depth]] |= {other[:depth]} if depth else set()
    assert len(list(TopologicalSorter(needs).static_order())) > 100


def test_no_file_switches_on_the_class_of_an_information_structure():
    structures = {name for path, name in CLASSES if path.parent.name in ("participation", "bidders")} - {
        "Rivals",
        "Bidders",
    }
    assert {"Latent", "Hidden", "Poisson"} <= structures
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            asks = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
            if asks or isinstance(node, ast.MatchClass | ast.Compare):
                parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else ast.walk(node)
                named = {part.id for part in parts if isinstance(part, ast.Name)}
                assert not named & structures, f"{path}, line {node.lineno}"


def test_one_name_means_one_class():
    assert [name for name, times in Counter(name for _, name in CLASSES if name[0] != "_").items() if times > 1] == []


def test_type_checkers_are_shown_every_public_name():
    shown = {
        alias.asname or alias.name
        for node in ast.walk(TREES[Path("__init__.py")])
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    assert set(dir(ba)) == set(ba.__all__) <= shown
