"""Imports point one way, so that a state passes through each subject once."""

import ast
from pathlib import Path

import qchow

PACKAGE = Path(qchow.__file__).parent
LAYERS = [
    "messages",
    "errors",
    "tensor",
    "checks",
    "decoding",
    "local",
    "chow",
    "results",
    "reading",
    "states",
    "decomposing",
    "analysis",
    "operations",
    "comparing",
    "circuits",
    "measurement",
    "display",
    "cli",
]
NOT_LAYERS = {"__init__", "__main__", "pickles"}


def subject(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(node, in_method=False):
    """Each qchow subject that is imported, and whether a method does it when called."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            names = [alias.name for alias in child.names]
        elif isinstance(child, ast.ImportFrom):
            assert child.level == 0, "Relative imports would hide from this test."
            names = [f"{child.module}.{alias.name}" for alias in child.names]
        else:
            method = isinstance(node, ast.ClassDef) and isinstance(child, ast.FunctionDef)
            yield from imports(child, in_method or method)
            continue
        for name in names:
            package, _, rest = name.partition(".")
            if package == "qchow":
                yield rest.partition(".")[0], in_method


def test_every_module_belongs_to_a_layer():
    assert {subject(path) for path in PACKAGE.rglob("*.py")} == {*LAYERS, *NOT_LAYERS}


def test_only_the_methods_of_results_reach_upward():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = subject(path)
        if own in NOT_LAYERS or own == LAYERS[-1]:
            continue
        holds_results = own == "results" or path.name in ("report.py", "verification.py")
        holds_results |= own == "comparing"
        below = LAYERS[: LAYERS.index(own) + 1]
        for target, in_method in imports(ast.parse(path.read_text(encoding="utf-8"))):
            if target not in below and not (holds_results and in_method):
                upward.append(f"{path.relative_to(PACKAGE)} imports {target or 'qchow'}")
    assert upward == []
