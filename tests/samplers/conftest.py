"""Tests of the adapters: ``pytest tests/samplers``. They need the extras numpyro and pymc."""

import os

import pytest

from lnstats._samplers.exact import Job

os.environ.setdefault("XLA_FLAGS", "--xla_force_host_platform_device_count=2")  # for parallel chains


def pytest_collection_modifyitems(items):
    """The samplers warn of their own affairs, such as short chains. Any warning of ours is still an error."""
    for item in items:
        if "samplers" in item.path.parts:
            filters = "ignore", "error::lnstats.AccuracyWarning", "error::RuntimeWarning:lnstats"
            item.add_marker(pytest.mark.filterwarnings(*filters))


@pytest.fixture
def exact_rows(monkeypatch):
    """A list that gets the number of rows each time that the exact kernel is called back for some."""
    counts, on_rows = [], Job.on_rows

    def counted(job, rows, *arguments):
        counts.append(int(rows.sum()))
        return on_rows(job, rows, *arguments)

    monkeypatch.setattr(Job, "on_rows", counted)
    return counts
