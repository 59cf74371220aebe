"""Within the package of data, imports run one way: between modules, and between folders."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bayesauction.data

ROOT = Path(bayesauction.data.__file__).parent


def test_no_module_or_folder_imports_itself_in_a_circle():
    modules, folders = {}, {}
    for path in ROOT.rglob("*.py"):
        name = path.relative_to(ROOT).with_suffix("").parts
        imports = [node.module for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        modules[name] = {tuple(module.split(".")[2:]) for module in imports if module.startswith("bayesauction.data.")}
        folders.setdefault(name[0], set()).update({other[0] for other in modules[name]} - {name[0]})
    assert len(list(TopologicalSorter(modules).static_order())) == len(modules)
    order = list(TopologicalSorter(folders).static_order())
    assert all(order.index(lower) < order.index("rows") for lower in ("files", "formula"))
