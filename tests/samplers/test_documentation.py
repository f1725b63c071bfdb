"""The examples that the other tests skip, since they need a sampler."""

import pytest

from tests.test_documentation import NEEDS_SAMPLER, PAGES, SOURCES, docstrings, run_examples

NEEDING = [path for path in [*PAGES, *SOURCES] if NEEDS_SAMPLER.search(path.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("path", NEEDING, ids=lambda path: path.name)
def test_examples(path):
    for text in (
        docstrings(path) if path in SOURCES else [path.read_text(encoding="utf-8").replace("```", "\n")]
    ):
        run_examples(text, path)
