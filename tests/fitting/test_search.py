"""The search and the profile on models that the package does not ship."""

import doctest
import typing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats._data.intake import read_data
from lnstats._fitting.model import Model, Space
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import parameters_of
from lnstats._fitting.search import maximise
from lnstats._laws.parameter import Link
from lnstats._limits.base import Quantity, Target
from lnstats._limits.region import Region
from tests.fitting.helpers import censor
from tests.strategies import SHAPES

X = np.column_stack([np.ones(30), np.linspace(-1, 2, 30)])
Y = X @ [0.5, -2] + np.random.default_rng(0).normal(size=30)


class Line(Model):
    """A regression with errors of variance 1."""

    space = Space(("level", "slope"), {}, dict.fromkeys(("level", "slope"), Link.linear(0.0, 1.0, 50.0)))
    weights = np.ones(len(Y))

    def terms(self, points):
        return stats.norm.logpdf(Y, points @ X.T)

    def starts(self):
        return [np.array([10.0, 10.0])]


class LineWithDerivatives(Line):
    def derivatives(self, point, exact=True):
        return X * (Y - X @ point)[:, None], X.T @ X


@pytest.mark.parametrize("model", [Line(), LineWithDerivatives()])
def test_a_regression_is_least_squares(model):
    params, outcome = maximise(model)
    expected, errors = np.linalg.lstsq(X, Y, rcond=None)[0], np.sqrt(np.linalg.inv(X.T @ X).diagonal())
    assert outcome.success and not outcome.message
    assert_allclose(list(params.values()), expected, rtol=1e-7)
    peak = Peak(model, model.space.encode(params))
    assert_allclose(peak.errors(np.eye(2))[0], errors, rtol=1e-5)
    found = [
        Region(peak).limit(Quantity(lambda values, _: values["slope"]), Target("parameter"), root)
        for root in (-2, 2)
    ]
    assert_allclose(found, expected[1] + errors[1] * np.array([-2, 2]), rtol=1e-4)


def test_data_keep_their_rows():
    rows = read_data([3, 1, np.nan, 3, 2], weights=[1, 2, 3, 4, 5], nan_policy="omit")[0].sample(0)
    assert_array_equal([rows.low, rows.weights], [[3, 1, 3, 2], [1, 2, 4, 5]])


@pytest.fixture(scope="module")
def weibull():
    names, page = {}, Path(__file__).parents[2] / "docs/contributing.md"
    for example in doctest.DocTestParser().get_examples(page.read_text(encoding="utf-8")):
        if "weibull" not in names:
            exec(example.source, names)
    return names["weibull"]


@pytest.mark.parametrize("fixed", [{"floc": 0}, {}])
def test_the_manuals_new_family_agrees_with_scipys(weibull, fixed):
    data = censor(50 + 1000 * np.random.default_rng(0).weibull(2.5, 300), "right", 1300)
    expected = stats.weibull_min.fit(data, 2.5, scale=1000, **(fixed or {"loc": 50}))
    assert_allclose(weibull.fit(data, **fixed), expected, rtol=1e-4)


@pytest.mark.parametrize("name", SHAPES)
def test_type_checkers_are_told_each_familys_parameters(name):
    family = getattr(lnstats, name)
    params = typing.get_args(type(family).__orig_bases__[0])[1]
    declared = {name for name, kind in typing.get_type_hints(params).items() if kind is float}
    assert declared == set(parameters_of(family))
