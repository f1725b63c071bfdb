"""The trust-region ascent, on maxima that are known."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from lnstats._numerics.ascent import Objective, maximise_locally
from tests.strategies import SEEDS, between

WIDE = np.full(2, -50.0), np.full(2, 50.0)


def ascend(terms, start, box=WIDE, **options):
    objective = Objective(terms, np.ones(len(terms(np.array(start)))), box, lambda *_: None, **options)
    return maximise_locally(objective, objective.at(np.array(start)), 200, 1e-13, exact=True)


def normal_terms(x):
    return lambda points: -points[..., 1:] - ((x - points[..., :1]) / np.exp(points[..., 1:])) ** 2 / 2


@given(SEEDS, between(-5, 5), between(-2, 2))
def test_a_normal_sample_from_any_start(seed, mean, log_std):
    x = np.random.default_rng(seed).normal(1, 2, 20)
    assert_allclose(
        ascend(normal_terms(x), [mean, log_std]).trial.point, [x.mean(), np.log(x.std())], atol=1e-5
    )


def test_a_curved_ridge():
    def terms(points):
        x, y = points[..., 0], points[..., 1]
        return -np.stack([100 * (y - x * x) ** 2, (1 - x) ** 2], axis=-1)

    assert_allclose(ascend(terms, [-1.2, 1.0]).trial.point, 1, atol=1e-4)


def test_a_limit_of_the_box_holds_one_coordinate_and_frees_the_other():
    x = np.array([1.0, 2, 6])
    found = ascend(normal_terms(x), [0.0, 0.0], (WIDE[0], np.array([2.0, 50]))).trial.point
    assert_allclose(found, [2, np.log(np.mean((x - 2) ** 2)) / 2], atol=1e-5)


def test_a_stiff_constraint_is_met():
    x = np.array([1.0, 2, 6])
    found = ascend(
        normal_terms(x), [0.0, 0.0], constraint=lambda points: 1e3 * (points[..., 0] - 1)
    ).trial.point
    assert_allclose(found, [1, np.log(np.mean((x - 1) ** 2)) / 2], atol=1e-4)


def test_a_pole_is_no_maximum():
    objective = Objective(lambda point: -np.log(np.abs(point)), np.ones(2), WIDE, lambda *_: None)
    assert objective.at(np.array([0.0, 1.0])).value == -np.inf
