"""What code that was written for SciPy's distributions expects of ours."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats import genlogistic_sum, lognormal_sum, normal_product, three_param_lognormal
from tests.fitting.helpers import EIGHT
from tests.strategies import TYPICAL, costly


class Exponential(lnstats.ThreeParamLognormal):
    def _pdf(self, x, s):
        return s * np.exp(-s * x)

    def _cdf(self, x, s):
        return -np.expm1(-s * x)

    def _rvs(self, s, size=None, random_state=None):
        return random_state.standard_exponential(size) / s


def test_overridden_hooks_are_used():
    ours, true = Exponential()(0.5, loc=1, scale=3), stats.expon(1, 6)
    for method in "pdf", "logpdf", "cdf", "logcdf", "sf", "logsf":
        assert_allclose(getattr(ours, method)([0.5, 2, 9]), getattr(true, method)([0.5, 2, 9]), rtol=1e-12)
    assert_allclose(
        [*ours.interval(0.9), ours.isf(0.2), ours.expect()], [*true.interval(0.9), true.isf(0.2), 7]
    )
    assert_allclose(ours.rvs(4, random_state=0), true.rvs(4, random_state=0))
    assert_allclose(Exponential().fit(EIGHT, fs=1, floc=0)[2], np.mean(EIGHT), rtol=1e-6)


def test_a_hook_may_build_on_the_inherited_ones():
    class Folded(lnstats.NormalProduct):
        def _pdf(self, x, *shapes):
            return (x > 0) * (super()._pdf(x, *shapes) + np.exp(self._logpdf(-x, *shapes)))

        def _stats(self, *shapes):
            return 7.0, *super()._stats(*shapes)[1:]

    plain, folded = normal_product(1, 1, 1, 1, 0), Folded()(1, 1, 1, 1, 0)
    assert_allclose(folded.logpdf(2), np.log(plain.pdf([2, -2]).sum()))
    assert (folded.mean(), folded.var()) == (7, plain.var())


def test_an_overridden_argcheck_holds_everywhere():
    class Narrow(lnstats.ThreeParamLognormal):
        def _argcheck(self, s):
            return super()._argcheck(s) & (s < 1)

    narrow = Narrow()
    assert_array_equal(narrow.sf(1e9, [0.5, 2]), [three_param_lognormal.sf(1e9, 0.5), np.nan])
    assert np.isnan([narrow.ppf(0.3, 2), narrow.mean(2), narrow.entropy(2), narrow(2).expect(np.sqrt)]).all()
    with pytest.raises(ValueError, match="_argcheck"):
        narrow.rvs(2)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_keep_attributes(clone):
    many, product = lognormal_sum.from_log([0, 0, 1], 1), normal_product(4, 4, 1, 1, 0)
    things = [three_param_lognormal(0.5), lnstats.LognormalSum(), many, many.dist, product.approx("normal")]
    things += [
        lnstats.fit(three_param_lognormal, EIGHT),
        lnstats.Censored([1], [2]),
        lnstats.Binned([1], [0, 1]),
    ]
    for thing in things:
        thing.label = ["flow"]
        assert clone(thing).label == ["flow"]
    assert clone(many).cdf(3) == many.cdf(3) and clone(many).dist.label == ["flow"]


def test_the_class_has_the_name_that_other_libraries_check():
    laws = [getattr(lnstats, name)(*shapes) for name, shapes in TYPICAL.items()]
    laws += [
        laws[0].approx("lognormal_mixture"),
        laws[2].approx("normal"),
        normal_product.from_cov([1, 2], 1),
    ]
    assert {type(law).__name__ for law in laws} == {type(stats.norm()).__name__}


@pytest.mark.parametrize("name", TYPICAL)
def test_make_distribution_samples_nan_for_an_invalid_element(name):
    family = getattr(lnstats, name)
    shapes = dict(zip(family.shapes.split(", "), TYPICAL[name]))
    last = list(shapes)[-1]
    draws = stats.make_distribution(family)(**shapes | {last: [shapes[last], -2.0]}).sample(3, rng=0)
    assert_array_equal(np.isnan(draws), [[False, True]] * 3)


def test_a_function_that_is_falsy():
    assert_allclose(three_param_lognormal(0.5).expect(np.poly1d([2.0])), 2)


@pytest.mark.parametrize("name", ["lognormal_sum", "normal_product", "genlogistic_sum"])
def test_every_approximation_knows_its_error_and_keeps_its_shape(name):
    family, shapes = getattr(lnstats, name), TYPICAL[name]
    exact = family(*shapes, loc=1, scale=2)
    x = exact.ppf([0.01, 0.6])
    with warnings.catch_warnings(action="ignore", category=lnstats.ApproximationWarning):
        for row in exact.approx_errors():
            rough = pickle.loads(pickle.dumps(exact.approx(row.method)))
            assert_allclose(rough.error(x), np.abs(rough.cdf(x) - exact.cdf(x)), rtol=1e-9, atol=1e-15)
            assert family([[shapes[0]]] * 2, *shapes[1:]).approx(row.method).median().shape == (2, 1)


@costly
@given(st.lists(st.sampled_from([1.0, 2.0]), min_size=1, max_size=3), st.sampled_from(["normal", "pearson3"]))
def test_an_approximation_of_an_array_is_that_of_each_element(means, method):
    each = [normal_product(mean, 1, 1, 1, 0).approx(method).cdf(2) for mean in means]
    together = normal_product(means, 1, 1, 1, 0).approx(method).cdf(2)
    assert together.shape == (len(means),)
    assert_allclose(together, each)


@pytest.mark.parametrize(
    "shapes", [(0, 1, 0.5, 0.3, 0.2), (1, 0, 0.3, 0.5, 0.2), (1, 0, 0.4, 0.4, 0), (0, 1, 0.4, 0.4, 0)]
)
def test_two_terms_or_factors_have_all_that_the_families_have(shapes):
    mu1, mu2, sigma1, sigma2, rho = shapes
    cov = [[sigma1**2, rho * sigma1 * sigma2], [rho * sigma1 * sigma2, sigma2**2]]
    pairs = [
        (lognormal_sum.from_log([mu1, mu2], cov, 2), lognormal_sum(*shapes, scale=2)),
        (normal_product.from_cov([mu1, mu2], cov), normal_product(*shapes)),
    ]
    with warnings.catch_warnings(action="ignore", category=lnstats.ApproximationWarning):
        for made, named in pairs:
            assert set(dir(named)) <= set(dir(made))
            x = named.ppf([0.1, 0.8])
            for row in named.approx_errors():
                assert_allclose(made.approx(row.method).cdf(x), named.approx(row.method).cdf(x), rtol=1e-9)
    made, named = pairs[1]
    for ask in lambda law: law.mgf(0.3), lambda law: law.cumulant(3), lambda law: law.pearson_delta():
        assert_allclose(ask(made), ask(named), rtol=1e-12)


def test_a_repr_makes_the_distribution_again():
    names = {
        "lognormal_sum": lognormal_sum,
        "normal_product": normal_product,
        "genlogistic_sum": genlogistic_sum,
    }
    for law in (
        lognormal_sum.from_log([0, 1, 0], [1, 0.25, 1 / 3], [1, 2, 3]),
        normal_product.from_cov([1, 2], [[1, 0.5], [0.5, 2]]),
        normal_product.sum_of([1, 2], 3, 1, 1, 0.2),
        genlogistic_sum(1 / 3, 2, n=3),
    ):
        assert eval(repr(law), names).stats("mvs") == law.stats("mvs")


def test_threads_leave_numpys_error_state_alone():
    rng = np.random.default_rng(0)  # made here, as seeding is itself not thread-safe in NumPy 1.26

    def work(mode):
        with np.errstate(all=mode):
            for _ in range(50):
                lnstats.RandomEffectsLognormal(0, 1, 1).rvs(50, 50, random_state=rng)
                normal_product(4, 4, 1, 1, 0).approx("normal")
                assert set(np.geterr().values()) == {mode}

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, ["raise", "ignore", "warn", "raise"]))
