"""Panels follow a function within its tolerance, or give NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnstats._numerics.coordinates import Coordinate, Logarithmic
from lnstats._numerics.table import Cells, Table, fit_panels

EDGES, UNLIMITED = np.array([-3.0, 3.0]), np.array([-np.inf, np.inf])


def source(*functions):
    return lambda t: (
        np.array([function(t) for function in functions]),
        np.full((len(functions), t.size), 1e-12),
    )


def runge(t):
    return 1 / (1 + 100 * t * t)


@pytest.mark.parametrize("size", [100, 40_000], ids=["panels", "cells"])
def test_values_through_a_coordinate(size):
    table, t = Table(source(np.sin, runge), EDGES, UNLIMITED, ()), np.linspace(-2.9, 2.9, size)
    assert_allclose(table.evaluate(1, np.exp(t), Logarithmic(0.0, 1.0), np.exp), np.exp(runge(t)), rtol=2e-12)
    assert_allclose(table.evaluate_all(t), [np.sin(t), runge(t)], atol=1e-12)


def test_only_many_points_beyond_the_edges_extend_it_and_never_past_its_limits():
    table, t = Table(source(np.sin), EDGES, np.array([-np.inf, 8.0]), ()), np.linspace(3.1, 9, 1000)
    assert np.isnan(table.evaluate(0, t[:10], Coordinate(), np.asarray)).all()
    assert_allclose(
        table.evaluate(0, t, Coordinate(), np.asarray), np.where(t < 8, np.sin(t), np.nan), atol=1e-12
    )


def test_a_step_and_a_hole_are_nan_unless_it_need_not_be_strict():
    t, step = np.array([-2, 0.1, 1.5]), source(lambda t: 1.0 * (t > 0.1))
    assert_allclose(fit_panels(step, EDGES, hole=(1.0, 2.0))[0](t), [0, np.nan, np.nan])
    assert np.isfinite(fit_panels(step, EDGES, nodes=16, strict=False)[0](t)).all()


def test_the_budget_binds():
    sizes = []
    (panels,) = fit_panels(source(lambda t: sizes.append(t.size) or np.sin(1e7 * t)), EDGES, 500)
    assert sum(sizes) <= 500 and np.isnan(panels(np.zeros(1)))


def relative(x, values):
    return 1e-12 * np.abs(values)


@pytest.mark.parametrize(
    ("function", "start", "stop", "origin"),
    [(np.exp, -20, 30, 0.0), (np.sqrt, 1e-8, 1e8, 0.0), (lambda x: np.abs(x - 3) ** -0.5, -4, 9, 3.0)],
)
def test_nearly_every_point_is_covered_and_right(function, start, stop, origin):
    x = np.random.default_rng(0).uniform(start, stop, 20_000)
    found = Cells(function, relative, start, stop, origin, np.inf)(x)
    covered = ~np.isnan(found)
    assert covered.mean() > 0.999
    assert_allclose(found[covered], function(x[covered]), rtol=2e-12)


def test_a_kink_and_the_outside_are_left_to_the_caller():
    cells = Cells(lambda x: 1 + np.abs(x - 0.3), relative, 0.1, 1, 0.0, np.inf)
    assert np.isnan(cells(np.array([0.3, -0.5, 0.01, 5, np.inf, np.nan]))).all()
    assert_allclose(cells(np.array([0.2, 0.9])), [1.1, 1.6], rtol=1e-14)
