"""What a release stored opens, whole, in this one."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lnstats
from lnstats._base.storage import _BUILDERS, FORMAT_VERSION, SCHEMAS
from lnstats._scipy.frozen import Frozen
from tests.stored import FOLDER, behaviour, examples

PROFILE_TOLERANCE = 2e-3  # at which the solver stopped that found the stored limits


def profile_limits(thing):
    """Return those among the object's `behaviour`."""
    if isinstance(thing, lnstats.Comparison):
        return [end for test in thing.values() for end in profile_limits(test)]
    result = getattr(thing, "fit_result", thing)
    if isinstance(result, lnstats.FitResult) and result.method != "penalized":
        return list(result.quantile_interval(0.7, method="profile"))
    return []


def stored(version):
    return pickle.loads((FOLDER / f"format-{version}.pickle").read_bytes())


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens(version):
    for name, (data, answers) in stored(version).items():
        thing = pickle.loads(data)
        found, answers = np.array(behaviour(thing)), np.array(answers)
        profiled = np.isin(found, profile_limits(thing))
        assert_allclose(found[~profiled], answers[~profiled], rtol=1e-6, err_msg=name)
        assert_allclose(found[profiled], answers[profiled], rtol=PROFILE_TOLERANCE, err_msg=name)


def test_every_kind_has_a_builder():
    assert set(_BUILDERS) == set(SCHEMAS)


def test_the_schemas_are_those_of_the_stored_file():
    found = {}

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            return record if (module, name) == ("lnstats", "_restore") else super().find_class(module, name)

    def record(version, kind, fields):
        found[kind] = set(fields)
        if kind == "fixed_family":
            found[fields["law"]] = set(fields["fields"])

    for data, _ in stored(FORMAT_VERSION).values():
        Reader(io.BytesIO(data)).load()
    assert found == {kind: set(names.split()) for kind, names in SCHEMAS.items()}


@pytest.mark.slow
def test_pickles_hold_no_cache_and_no_module_path():
    for name, thing in examples().items():
        data = pickle.dumps(thing)
        assert data.count(b"lnstats.") == 0, name
        assert_array_equal(behaviour(pickle.loads(data)), behaviour(thing), err_msg=name)
        if isinstance(thing, Frozen):
            thing.ppf([[0.3]] * 5000)
            assert len(pickle.dumps(thing)) == len(data), name


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade lnstats"):
        lnstats._restore(FORMAT_VERSION + 1, "frozen", {})


def test_pickles_open_in_a_fresh_process():
    code = "import pickle, sys; [pickle.loads(data) for data, _ in pickle.load(sys.stdin.buffer).values()]"
    everything = pickle.dumps(stored(FORMAT_VERSION))
    opened = subprocess.run(
        [sys.executable, "-c", code], input=everything, capture_output=True, cwd=FOLDER.parents[1]
    )
    assert opened.returncode == 0, opened.stderr.decode()
