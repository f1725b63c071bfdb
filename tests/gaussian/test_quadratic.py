"""Quadratic forms, against mpmath's eigenvalues and integrals, and against closed forms."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from lnstats import normal_product
from tests.strategies import SEEDS, costly

form = normal_product.quadratic_form
TAILS = np.array([1e-250, 1e-30, 1e-5, 0.3])


def diagonal(mu, root, A, b, c):
    """Return the weights, slopes and constant, for X = mu + root Z."""
    mu, root, A, b = (mpmath.matrix(np.asarray(one, dtype=float).tolist()) for one in (mu, root, A, b))
    A = (A + A.T) / 2
    weights, axes = mpmath.eigsy(root.T * A * root)
    return list(weights), list((root * axes).T * (2 * A * mu + b)), (mu.T * (A * mu + b))[0] + c


def exact_logs(weights, slopes, constant, x, side, df=None):
    """Return the logs of the density and of one tail, along two rays from near the saddle."""
    weights, x = [side * w for w in weights], side * (mpmath.mpf(x) - constant)

    terms = list(zip(weights, slopes, [1] * len(weights) if df is None else df))

    def exponent(t):
        return (
            sum((b * t) ** 2 / (1 - 2 * w * t) - n * mpmath.log(1 - 2 * w * t) for w, b, n in terms) / 2
            - t * x
        )

    limit = 1 / (2 * max(*weights, mpmath.mpf(10) ** -30))
    low, high = mpmath.mpf(-120), mpmath.mpf(60)
    for _ in range(70):  # a ternary search, on a scale that is logarithmic at both ends
        points = [limit / (1 + mpmath.exp(-v)) for v in (0.6 * low + 0.4 * high, 0.4 * low + 0.6 * high)]
        first, second = (exponent(t) - mpmath.log(t) for t in points)
        low, high = (low, 0.4 * low + 0.6 * high) if first < second else (0.6 * low + 0.4 * high, high)
    t, level = points[0], exponent(points[0])
    unit = min(t, limit - t, 1 / mpmath.sqrt(mpmath.diff(exponent, t, 2)))
    rays = [unit * mpmath.expjpi(turn) for turn in (0.36, 0.64)]
    ray = min(rays, key=lambda one: max(mpmath.re(exponent(t + one * 4**k)) + 5 * k for k in range(2, 14)))
    # The trapezoid rule in u, where the distance along the ray is exp(u - exp(-u)).
    pdf = tail = 0
    for u in mpmath.arange(-4, 40, 1 / 32):
        distance = mpmath.exp(u - mpmath.exp(-u))
        term = mpmath.exp(exponent(t + ray * distance) - level) * ray * distance * (1 + mpmath.exp(-u)) / 32
        pdf, tail = pdf + term.imag, tail + (term / (t + ray * distance)).imag
        if u > 1 and abs(term) < 1e-20 * abs(pdf):
            break
    return [float(level + mpmath.log(one / mpmath.pi)) for one in (pdf, tail)]


def random_form(seed, kind):
    """The roots are short binary fractions, so that their product is exactly singular where it should be."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 7)
    root = (
        np.round(rng.normal(size=(count, count - (kind == "singular cov"))) * 8) / 8
        + 2 * np.eye(count)[:, : count - (kind == "singular cov")]
    )
    mu = rng.normal(size=count) * 10 ** rng.uniform(-1, 1.5)
    A = rng.normal(size=(count, count))
    b = rng.normal(size=count)
    if kind == "definite":
        A, b = A @ A.T + np.eye(count), 0 * b
    if kind == "singular A":
        A[1:], A[:, 2:] = 0.0, 0.0
    return mu, root, A * (1e-7 if kind == "nearly linear" else 1), b, 0.0


@pytest.mark.parametrize("kind", ["indefinite", "definite", "singular cov", "singular A", "nearly linear"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@mpmath.workdps(40)
def test_twelve_digits_in_both_tails(kind, seed):
    mu, root, A, b, c = random_form(seed, kind)
    law, terms = form(mu, root @ root.T, A, b, c), diagonal(mu, root, A, b, c)
    for side, tails in (1, TAILS), (-1, TAILS[2:] if kind == "definite" else TAILS):
        points = (law.isf if side > 0 else law.ppf)(tails)
        for x in [*points[seed::2], *[points[0] + 20 * side * law.std()] * (len(tails) > 2)]:
            found = [law.logpdf(x), (law.logsf if side > 0 else law.logcdf)(x)]
            assert_allclose(found, exact_logs(*terms, x, side), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("shift", [0, 1, 300])
@mpmath.workdps(40)
def test_a_noncentral_chi_square_down_to_its_edge(shift):
    root = np.array([[2, 0, 0], [1, 1, 0], [0.5, -1, 4]])
    law = form(root @ [shift, 0, 0], root @ root.T, np.linalg.inv(root @ root.T), c=0)
    assert law.support() == (0, np.inf)
    for x in 1e-200, 1e-9, 0.5, shift**2 + 4.0, 3.0 * shift**2 + 3000:
        root_x = mpmath.sqrt(x)
        pdf = mpmath.npdf(root_x) * root_x * mpmath.exp(-(shift**2) / 2) * mpmath.sinc(1j * shift * root_x)
        assert_allclose(law.logpdf(x), float(mpmath.log(pdf).real), rtol=1e-12)


def test_a_projection_has_its_rank_and_its_edge():
    design = np.column_stack([np.ones(40), np.arange(40.0)])
    law = form(design @ [5, 2], 4, np.eye(40) - design @ np.linalg.pinv(design))
    assert law.support() == (0, np.inf)
    assert_allclose(
        [law.logcdf(1e-9), law.logsf(4000)],
        [stats.chi2.logcdf(2.5e-10, 38), stats.chi2.logsf(1000, 38)],
        rtol=1e-12,
    )


def test_a_thousand_weights():
    """Pairs of equal weights 1 / k are exponentials, whose sum is the largest of as many."""
    law, x = form(0, 1, np.repeat(0.5 / np.arange(1, 501), 2)), np.array([0.5, 4, 7, 30, 600])
    log_cdf = 500 * np.log1p(-np.exp(-x))
    assert_allclose([law.logcdf(x), law.sf(x)], [log_cdf, -np.expm1(log_cdf)], rtol=1e-12)


def test_special_cases():
    x = np.array([-30, -1, 1e-40, 0.5, 80])
    product = form([1, 0.5], [[4, 0.6], [0.6, 1]], [[0, 1], [0, 0]])
    assert_allclose(
        [product.logpdf(x), product.logcdf(x)],
        [getattr(normal_product(1, 0.5, 2, 1, 0.3), name)(x) for name in ("logpdf", "logcdf")],
        rtol=1e-12,
    )
    assert_allclose(form([1, 2], [4, 1], 0, 1, 2).logsf(x), stats.norm.logsf(x, 5, np.sqrt(5)), rtol=1e-12)
    assert_allclose(form([0, 3], [1, 0], [-2, 1]).sf(x[:4]), stats.chi2.cdf((9 - x[:4]) / 2, 1), rtol=1e-12)


@costly
@given(SEEDS, st.sampled_from(["indefinite", "definite", "singular cov", "singular A", "nearly linear"]))
def test_the_other_methods_agree(seed, kind):
    mu, root, A, b, c = random_form(seed, kind)
    cov, A = root @ root.T, (A + A.T) / 2
    law, slope = pickle.loads(pickle.dumps(form(mu, cov, A, b, c))), 2 * A @ mu + b
    power = np.linalg.matrix_power(A @ cov, 3)
    third = 8 * np.trace(power) + 6 * slope @ cov @ A @ cov @ slope
    assert_allclose(law.cumulant(3), third, rtol=1e-9, atol=1e-13 * law.std() ** 3)
    assert_allclose(
        [law.expect(lambda x: x), law.expect(lambda x: x * x)],
        [law.mean(), law.moment(2)],
        rtol=1e-9,
        atol=1e-11 * law.std(),
    )
    t, p = 0.05 / law.std(), np.linspace(0.001, 0.999, 3001)
    assert_allclose(
        law.expect(lambda x: np.exp(t * (x - law.mean()))), law.mgf(t) / np.exp(t * law.mean()), rtol=1e-9
    )
    assert_allclose(law.cdf(law.ppf(p)[::300]), p[::300], rtol=1e-10)
    assert stats.kstest(law.rvs(500, random_state=0), law.cdf).pvalue > 1e-5


def test_labels_are_matched():
    mu, root, A, b, _ = random_form(3, "indefinite")
    names, cov = list("abcdef")[: len(mu)], root @ root.T
    given = (
        pd.Series(mu, names),
        *(pd.DataFrame(one, names, names).iloc[::-1] for one in (cov, A)),
        pd.Series(b, names)[::-1],
    )
    assert form(*given).cdf(1) == form(mu, cov, A, b).cdf(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 1, np.eye(3)), "A must have shape"),
        (([1, 2], 1, [1, np.nan]), "A"),
        (([1, 2], 1, 1, [1, 2, 3]), "b must be"),
        (([1, 2], [[1, 2], [2, 1]], 1), "semidefinite"),
        (([1, 2], 1, [[0, 1], [-1, 0]]), "is a constant"),
        (([1, 2], np.ones((2, 2)), [[1, -1], [-1, 1]]), "is a constant"),
        ((1e200, 1, 1), "overflow"),
        ((0, 1, np.broadcast_to(1.0, (2001, 2001))), "size limit is 2,000"),
        ((0, 1, np.ones(100_001)), "or 100,000"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        form(*arguments)
