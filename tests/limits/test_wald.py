"""Wald's limits, against the delta method worked by hand for a normal sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnstats

X = np.random.default_rng(0).normal(3, 2, 200)
Z = stats.norm.ppf([0.025, 0.975])


@pytest.mark.parametrize("score", [-1.5, 0.3, 2.0])
def test_those_of_a_probability_are_symmetric_on_its_own_scale(score):
    found = lnstats.fit(stats.norm, X).sf_interval(X.mean() + score * X.std(), method="wald")
    error = stats.norm.pdf(score) * np.sqrt((1 + score**2 / 2) / len(X))
    assert_allclose(found, stats.norm.sf(score) + Z * error, rtol=1e-5)


def test_those_of_a_quantile():
    score = stats.norm.ppf(0.9)
    found = lnstats.fit(stats.norm, X).quantile_interval(0.9, method="wald")
    assert_allclose(found, X.mean() + X.std() * (score + Z * np.sqrt((1 + score**2 / 2) / len(X))), rtol=1e-6)
