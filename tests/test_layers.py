"""Imports run one way, and only the intended names are public."""

import ast
import subprocess
import sys
from pathlib import Path

import lnstats

PACKAGE = Path(lnstats.__file__).parent
LAYERS = ["_numerics", "_fitting", "_distributions", "_approximations", "_inference"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_a_layer_imports_only_from_earlier_ones():
    for rank, layer in enumerate(LAYERS):
        allowed = {"_base", "_laws", "_data", "_warnings", "_storage", "_scipy_private", *LAYERS[: rank + 1]}
        for path in (PACKAGE / layer).rglob("*.py"):
            assert {parts[1] for parts in imports(path) if parts[0] == "lnstats"} <= allowed, path


def test_scipys_private_names_stay_in_one_module():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "_scipy_private.py"}:
        assert not [parts for parts in imports(path) if parts[0] == "scipy" and "._" in ".".join(parts)], path


def test_only_listed_names_are_public():
    assert {name for name in vars(lnstats) if not name.startswith("_")} == set(lnstats.__all__)


def test_import_loads_no_optional_package():
    code = "import sys, lnstats; print({'matplotlib', 'pandas', 'tqdm', 'mpmath'} & set(sys.modules))"
    found = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=PACKAGE.parent, check=True
    )
    assert found.stdout.strip() == "set()"
