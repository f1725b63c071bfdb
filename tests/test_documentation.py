"""Every example in the README, the manual and the docstrings runs, and every public name has one."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

import lnstats

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted(Path(lnstats.__file__).parent.rglob("*.py"))
#: From the first such line on, examples are run with the tests of the samplers, or with that of the cluster.
NEEDS_SAMPLER = re.compile(r">>> (import|from) .*(numpyro|pymc)")
NEEDS_CLUSTER = ">>> from dask"


def docstrings(source):
    """Read them from the source, since doctest skips classes whose __module__ is the package."""
    return re.findall(r'"""(.*?)"""', source.read_text(encoding="utf-8"), flags=re.DOTALL)


def run_examples(text, path):
    test = doctest.DocTestParser().get_doctest(text, {}, path.name, str(path), 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "examples must be pycon blocks, so that they run"
    run_examples(NEEDS_SAMPLER.split(text)[0].split(NEEDS_CLUSTER)[0].replace("```", "\n"), page)
    for target in re.findall(r"\]\(([\w./-]+)[#)]", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "source", [s for s in SOURCES if b">>>" in s.read_bytes()], ids=lambda s: "/".join(s.parts[-2:])
)
def test_docstrings(source):
    for docstring in docstrings(source):
        run_examples(NEEDS_SAMPLER.split(docstring)[0], source)


@pytest.mark.parametrize("name", lnstats.__all__)
def test_public_name_is_documented(name):
    assert ">>>" in inspect.getdoc(getattr(lnstats, name))
    assert f"`{name}" in (ROOT / "docs/reference/index.md").read_text(encoding="utf-8")


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    printed = capsys.readouterr().out
    assert printed.count("fit to 1,000 draws") == 5
    assert all(part in printed for part in ("at most", "Lognormal regression", "value at risk 29.8891"))
