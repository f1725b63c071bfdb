"""Imports run one way, generic code names no family, and only the intended names are public."""

import ast
import graphlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import lnstats

PACKAGE = Path(lnstats.__file__).parent
LAYERS = re.findall(
    r"^\| `(_\w+)` \|", (Path(__file__).parents[1] / "docs/contributing.md").read_text("utf-8"), re.MULTILINE
)
ADAPTERS = "lnstats.numpyro", "lnstats.pymc"
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}


def imports(source):
    """Yield every dotted name imported, at any depth: inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def graph(sources):
    """Map each module to the others that it imports."""
    return {
        module: {name if name in sources else name.rpartition(".")[0] for name in imports(source)}
        & set(sources)
        for module, source in sources.items()
    }


def test_a_layer_imports_only_from_earlier_ones():
    for module, imported in graph(SOURCES).items():
        if module != "lnstats":
            allowed = LAYERS if module in ADAPTERS else LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
            assert all(name != "lnstats" and name.split(".")[1] in allowed for name in imported), module


def test_no_modules_form_a_cycle():
    assert len(list(graphlib.TopologicalSorter(graph(SOURCES)).static_order())) == len(SOURCES) > 50


@pytest.mark.parametrize("guard", ["def later():", "if TYPE_CHECKING:"])
def test_a_hidden_cycle_would_be_found(guard):
    sources = {**SOURCES, "lnstats._scipy.call": f"{guard}\n    from lnstats._scipy.family import Family"}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph(sources)).prepare()


def test_no_family_imports_another():
    for module, imported in graph(SOURCES).items():
        if module.startswith("lnstats._families."):
            families = {name.split(".")[2] for name in imported if name.startswith("lnstats._families.")}
            assert families <= {module.split(".")[2], "bivariate"}, module


def test_generic_code_names_no_family_and_no_shape():
    families = [thing for thing in vars(lnstats).values() if hasattr(thing, "numargs")]
    names = {name for family in families for name in (family.name, *family.shapes.split(", "))} - {
        "a",
        "b",
        "s",
    }  # SciPy's own words
    for module, source in SOURCES.items():
        if re.match(r"lnstats\._(laws|data|fitting|scipy)\.(?!threshold|lognormal)", module):
            strings = {node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)}
            assert not strings & names, module


def test_scipys_private_names_stay_in_one_module():
    users = [
        module
        for module, source in SOURCES.items()
        if any(re.match(r"scipy\b.*\._", name) for name in imports(source))
    ]
    assert users == ["lnstats._base.scipy_private"]


def test_only_listed_names_are_public():
    assert {name for name in vars(lnstats) if not name.startswith("_")} == set(lnstats.__all__)


def test_import_loads_no_optional_package():
    code = "import sys, lnstats; print({'matplotlib', 'pandas', 'tqdm', 'mpmath', 'jax', 'pymc'} & set(sys.modules))"
    found = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=PACKAGE.parent, check=True
    )
    assert found.stdout.strip() == "set()"


@pytest.mark.parametrize("sampler", ["numpyro", "pymc"])
def test_a_missing_sampler_is_named(sampler, monkeypatch):
    monkeypatch.setitem(sys.modules, sampler, None)
    with pytest.raises(ImportError, match=rf"lnstats\[{sampler}\]: pip install {sampler}"):
        runpy.run_module(f"lnstats.{sampler}")


def test_each_numerical_module_has_its_own_tests():
    modules = {path.stem for path in (PACKAGE / "_numerics").glob("[a-z]*.py")}
    assert modules == {path.stem[5:] for path in (Path(__file__).parent / "numerics").glob("test_*.py")}
