"""No folder uses another's private attributes. The import linter does the same for private modules."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import robustlab

PACKAGE = Path(robustlab.__file__).parent
FOLDERS = sorted(path.parent for path in PACKAGE.rglob("__init__.py"))


@cache
def private_names(folder):
    """Those that the folder's own modules define, and those that they read as attributes or import."""
    defined, used = set(), set()
    for node in (node for path in folder.glob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(name, ast.Store()):
                defined.add(name)
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) | ast.alias(name=name):
                used.add(name)
    return [{name for name in names if re.match("_[^_]", name)} for names in (defined, used)]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_keeps_to_its_own_private_names(folder):
    own, used = private_names(folder)
    others = set().union(*(private_names(other)[0] for other in FOLDERS if other != folder))
    assert used & others - own == set()
