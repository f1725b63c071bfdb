"""Regression with any family, against direct searches and equivalent models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lnstats
from lnstats import Censored, FitWarning, genlogistic_sum, lognormal_sum, normal_product, regress
from tests.fitting.helpers import quietly

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 2)), columns=["u", "v"])
LINEAR = (1 + X @ [0.8, -0.3]).to_numpy()
Y = stats.weibull_min.rvs(1.7, scale=np.exp(LINEAR), random_state=RNG)
ENDS = np.exp(LINEAR) * RNG.uniform(0.8, 3, 60)
LIVES = Censored.right(np.minimum(Y, ENDS), Y > ENDS)
WEIBULL = {"dist": stats.weibull_min}


def loglik(law, data, weights=1, entry=None):
    low, high = np.asarray(data.low), np.asarray(data.high)
    with np.errstate(divide="ignore", invalid="ignore"):  # in the branch that is not taken
        terms = np.where(low == high, law.logpdf(low), np.log(law.sf(low) - law.sf(high)))
    return np.sum(weights * (terms - (0 if entry is None else law.logsf(entry))))


def direct(cost, start):
    """Return the minimum, and the errors by the second differences there."""
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    steps = 1e-4 * np.eye(len(best))
    second = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in steps]
        for b in steps
    ]
    return best, np.sqrt(np.diag(np.linalg.inv(np.array(second) / 4e-8)))


@pytest.mark.parametrize(
    ("family", "on", "data", "options"),
    [
        (stats.weibull_min, "scale", LIVES, {"offset": np.linspace(-1, 1, 60)}),
        (stats.gamma, "scale", Censored(np.floor(Y), np.ceil(Y)), {"weights": np.arange(60) % 3 + 1}),
        (stats.fisk, "scale", LIVES, {"truncation": (np.minimum(Y, ENDS) * (np.arange(60) % 2) / 2, None)}),
        (stats.gumbel_l, "loc", Censored.left(np.log(np.maximum(Y, 1)), Y < 1), {"offset": X.u**2 / 9}),
    ],
)
def test_a_direct_search_agrees(family, on, data, options):
    offset, entry = np.asarray(options.get("offset", 0)), options.get("truncation", [None])[0]

    def cost(t):
        linear = t[0] + X.to_numpy() @ t[1:3] + offset
        law = family(t[3], scale=np.exp(linear)) if on == "scale" else family(linear, t[3])
        return -loglik(law, data, options.get("weights", 1), entry)

    result = regress(data, X, dist=family, **options)
    best, errors = direct(cost, np.array(list(result.params.values())) * 1.02)
    assert list(result.params) == ["Intercept", "u", "v", family.shapes or "scale"]
    assert_allclose(list(result.params.values()), best, atol=2e-5)
    assert_allclose(list(result.stderr.values()), errors, rtol=1e-3)
    assert_allclose([result.loglik, result.aic], [-cost(best), 8 + 2 * cost(best)], rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "shapes", "on"),
    [
        (lognormal_sum, (0, -0.5, 0.3, 1.1, 0.2), "scale"),
        (lnstats.log_lognormal_sum, (0, -0.5, 0.3, 1.1, 0.2), "loc"),
        (normal_product, (1, 0.5, 1, 1, 0.3), "scale"),
    ],
)
def test_shapes_take_the_place_of_the_intercept(family, shapes, on):
    """The covariates lie far from 0, where the named shapes apply."""
    table, move = X + np.array([30, -10]), np.exp if on == "scale" else np.positive
    y = family.rvs(*shapes, **{on: move(LINEAR)}, size=60, random_state=1)
    result, near = regress(y, table, dist=family), regress(y, X, dist=family)
    intercept, u, v, *own = result.params.values()
    assert intercept == result.stderr["Intercept"] == 0 and result.method == "penalized"
    assert_allclose(family.logpdf(y, *own, **{on: move(table @ [u, v])}).sum(), result.loglik, rtol=1e-9)
    assert_allclose([u, v, result.loglik], [near.params["u"], near.params["v"], near.loglik], rtol=1e-4)
    assert_allclose([u, v], [0.8, -0.3], atol=3 * result.stderr["u"])
    assert result.aic == pytest.approx(2 * (7 - (family is normal_product)) - 2 * result.loglik)


def test_a_fixed_shape_frees_the_intercept():
    y = lognormal_sum.rvs(0, -1, 0.3, 1, 0, scale=np.exp(5 + LINEAR), size=60, random_state=1)
    result = regress(y, X, dist=lognormal_sum, fmu1=0, fmu2=-1, fsigma2=1, frho=0)
    assert abs(result.params["Intercept"] - 6) < 3 * result.stderr["Intercept"] < 0.4
    assert (result.params["mu2"], result.stderr["mu2"]) == (-1, 0)


def test_the_gradients_give_the_errors_of_a_direct_search():
    n = np.arange(60) % 3 + 1
    y = genlogistic_sum.rvs(1.5, 2, n, loc=LINEAR, random_state=2)
    data, entry = Censored.right(np.minimum(y, 2), y > 2), np.where(n == 2, y - 4, -np.inf)
    result = regress(
        data, X.u, dist=genlogistic_sum, fn=n, fb=2, fscale=1, method="mle", truncation=(entry, None)
    )
    names = "Intercept", "u", "a"
    best, errors = direct(
        lambda t: -loglik(genlogistic_sum(t[2], 2, n, loc=t[0] + t[1] * X.u), data, 1, entry),
        [result.params[name] for name in names],
    )
    assert_allclose(
        [[found[name] for name in names] for found in (result.params, result.stderr)],
        [best, errors],
        rtol=2e-3,
    )
    assert_allclose(
        result.predict({"u": 0}, fn=[1, 4]).var(), genlogistic_sum.var(best[2], 2, [1, 4]), rtol=1e-3
    )
    with pytest.raises(ValueError, match="Pass `fn`"):
        result.predict({"u": 0})


def test_a_regression_on_nothing_is_the_fit():
    result, fit = regress(LIVES, **WEIBULL), lnstats.fit(stats.weibull_min, LIVES, floc=0)
    assert_allclose([result.params["c"], np.exp(result.params["Intercept"])], fit.params[::2], rtol=1e-5)
    assert_allclose(result.confidence_interval()["c"], fit.confidence_interval()["c"], rtol=1e-3)
    for name, arguments in (
        ("quantile", [0.1]),
        ("sf", [3]),
        ("mean", []),
        ("tolerance", [0.9]),
        ("prediction", []),
    ):
        found, expected = (getattr(one, name + "_interval") for one in (result, fit))
        assert_allclose(found(None, *arguments), expected(*arguments), rtol=2e-3)


def test_a_normal_regression_of_the_logs_is_the_lognormal_one():
    offset, new = np.linspace(0, 2, 60), {"u": [0, 2], "v": 1}
    own = regress(LIVES, X, offset=offset)
    other = regress(Censored(np.log(LIVES.low), np.log(LIVES.high)), X, dist=stats.norm, offset=offset)
    assert_allclose(list(other.params.values()), list(own.params.values()), rtol=1e-5)
    assert_allclose(
        list(other.confidence_interval().values()), list(own.confidence_interval().values()), rtol=1e-3
    )
    assert_allclose(np.log(list(other.pvalues.values())), np.log(list(own.pvalues.values())), rtol=2e-3)
    assert_allclose(other.residuals(), own.residuals(), atol=1e-4)
    for method in "auto", "wald":
        found, expected = (
            one.quantile_interval(new, 0.2, method=method, offset=[1, -3]) for one in (other, own)
        )
        assert_allclose(np.exp(found), expected, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"groups": np.arange(60) % 6}, {"sigma": X.v, "threshold": -1}])
def test_an_offset_of_the_lognormal_shifts_a_coefficient(options):
    y = Y * np.exp(np.arange(60) % 6 / 3)
    plain, moved = regress(y, X, **options), regress(y, X, offset=0.5 * X.u + 2, **options)
    shifts = np.subtract(list(plain.params.values()), list(moved.params.values()))
    assert_allclose(shifts, np.r_[2, 0.5, np.zeros(len(shifts) - 2)], atol=1e-5)
    assert_allclose(moved.loglik, plain.loglik, rtol=1e-9)
    assert_allclose(
        moved.mean_interval(X[:2], offset=0.5 * X.u[:2] + 2), plain.mean_interval(X[:2]), rtol=1e-3
    )
    with pytest.warns(FitWarning, match="offset"):
        moved.predict(X)


def test_the_lognormal_by_name_keeps_its_own_model():
    named, plain = regress(Y, X, dist=stats.lognorm, floc=-1), regress(Y, X, threshold=-1)
    assert named.params["s"] == plain.params["sigma"] and named.test("u") == plain.test("u")
    known = regress(Y, X, fs=2)
    assert_allclose(
        [known.params["u"], known.stderr["u"]],
        [regress(Y, X).params["u"], 2 * np.linalg.inv(60 * X.cov(ddof=0))[0, 0] ** 0.5],
        rtol=1e-4,
    )


def test_a_fixed_loc_is_the_intercept():
    y = 3 + 0.8 * (X.u + 5) + RNG.normal(size=60)
    result = regress(y, X.u + 5, dist=stats.norm, floc=3)
    assert_allclose(result.params["u"], (X.u + 5) @ (y - 3) / ((X.u + 5) @ (X.u + 5)), rtol=1e-6)
    assert result.params["Intercept"] == 3 and list(result.pvalues) == ["u"]


@settings(max_examples=15)
@given(st.floats(-12, 12), st.floats(-6, 6), st.floats(-1e6, 1e6))
def test_units_and_origins_do_not_matter(of_y, of_x, origin):
    table, unit = X * 10**of_x + origin * 10**of_x, 10**of_y
    for family, y, factor in (
        (stats.weibull_min, Y * unit, 1),
        (stats.logistic, (np.log(Y) + origin) * unit, unit),
    ):
        found = regress(y, table, dist=family)
        plain = regress(Y if factor == 1 and family.a == 0 else np.log(Y), X, dist=family)
        assert_allclose(
            [one["u"] * 10**of_x / factor for one in (found.params, found.stderr)],
            [plain.params["u"], plain.stderr["u"]],
            rtol=1e-4,
        )


@pytest.mark.parametrize("lost", ["a", "c"])
def test_a_category_without_failures(lost):
    site = np.repeat(list("abc"), 20)
    data = Censored.right(np.minimum(Y, 6), (Y > 6) | (site == lost))
    with pytest.warns(FitWarning, match="no limit to"):
        result = regress(data, {"u": X.u, "site": site}, **WEIBULL)
    rest = regress(
        Censored(data.low[site != lost], data.high[site != lost]),
        {"u": X.u[site != lost], "site": site[site != lost]},
        **WEIBULL,
    )
    for name in "u", "c":
        assert_allclose(
            [result.params[name], result.stderr[name]], [rest.params[name], rest.stderr[name]], rtol=1e-3
        )
    assert result.stderr["site[c]"] == np.inf and not result.success
    low, high = result.quantile_interval({"u": 0, "site": [lost, "b"]}, 0.1)
    assert (low > 0).all() and high[0] == np.inf > high[1]
    assert 0 < result.test("site").pvalue < 1e-3


def test_heavy_tails_and_corners():
    y = LINEAR + stats.cauchy.rvs(size=60, random_state=5) / 10
    assert_allclose(regress(y, X, dist=stats.cauchy).params["u"], 0.8, atol=0.05)
    design = np.column_stack([np.ones(60), X])
    least = optimize.linprog(
        np.r_[np.zeros(3), np.ones(120)],
        A_eq=np.hstack([design, np.eye(60), -np.eye(60)]),
        b_eq=y,
        bounds=[(None, None)] * 3 + [(0, None)] * 120,
    )
    assert_allclose(regress(y, X, dist=stats.laplace).loglik, -60 * (1 + np.log(least.fun / 30)), atol=0.02)


def test_an_edge_that_covariates_move_takes_the_spacings():
    y = stats.pareto.rvs(2.5, scale=np.exp(LINEAR), size=60, random_state=0)
    with pytest.warns(FitWarning, match="spacings"):
        result = regress(y, X, dist=stats.pareto)
    assert result.method == "spacings" and np.isfinite(result.loglik)
    assert_allclose(result.params["u"], 0.8, atol=0.04)


@pytest.mark.slow
def test_a_product_with_zeros():
    y = np.round(normal_product.rvs(1, 0.5, 1, 1, 0, scale=np.exp(LINEAR), size=60, random_state=3))
    assert (y == 0).any() and np.isfinite(regress(y, X, dist=normal_product).loglik)


def test_a_misfit_is_reported():
    x = np.linspace(0, 1, 300)
    with pytest.warns(FitWarning, match="does not suit"):
        regress(np.exp(x + np.arange(300) % 2 + RNG.normal(0, 0.03, 300)), x, dist=lognormal_sum)


@pytest.mark.parametrize(
    "options", [WEIBULL | {"offset": X.v / 9}, {"dist": lognormal_sum, "fsigma1": np.tile([0.3, 0.5], 30)}]
)
def test_it_prints_plots_and_pickles(options):
    result = regress(LIVES, X.assign(u=X.u.where(X.index != 3)), nan_policy="omit", **options)
    again, known = pickle.loads(pickle.dumps(result)), {key: 0.4 for key in options if key != "dist"}
    assert (again.params, again.stderr, again.loglik, again.message) == (
        result.params,
        result.stderr,
        result.loglik,
        result.message,
    )
    assert_allclose(again.residuals(), result.residuals())
    assert_allclose(again.predict(X, **known).mean(), result.predict(X, **known).mean())
    low, high = again.quantile_interval(X[:3], 0.5, **known)
    assert (
        (low < result.predict(X[:3], **known).median()) & (result.predict(X[:3], **known).median() < high)
    ).all()
    assert len(result.plot(ax=Figure().subplots(1, 2))[1].lines[0].get_xdata()) == (Y <= ENDS).sum() - (
        Y[3] <= ENDS[3]
    )
    text = " ".join(repr(again).split())
    assert f"{options['dist'].name} regression on scale" in text
    assert (f"{result.pvalues['u']:.1e}" in text) == (options["dist"] is not lognormal_sum)  # or Wald's
    assert ("Intercept 0 held" in text) == (options["dist"] is lognormal_sum)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (WEIBULL | {"sigma": X}, ValueError, "`sigma` serves only the lognormal"),
        (WEIBULL | {"groups": np.arange(60) % 4}, ValueError, "`groups` serves only"),
        (WEIBULL | {"threshold": None}, ValueError, "`threshold` serves only"),
        (WEIBULL | {"method": "reml"}, ValueError, "serves only"),
        (WEIBULL | {"method": "penalized"}, ValueError, "method must be"),
        ({"method": "penalized"}, ValueError, "method must be"),
        (WEIBULL | {"on": "shape"}, ValueError, "on must be"),
        (WEIBULL | {"fa": 1}, TypeError, "use fc, floc, fscale"),
        (WEIBULL | {"fc": 1, "f0": 2}, ValueError, "more than once"),
        (WEIBULL | {"fc": [1, 2]}, ValueError, "`fc` has 2 rows"),
        (WEIBULL | {"fc": -np.ones(60)}, ValueError, "fc"),
        (WEIBULL | {"fscale": np.ones(60)}, ValueError, "as `offset`"),
        (WEIBULL | {"floc": 5}, ValueError, "`floc=5` must lie below"),
        ({"dist": stats.weibull_min(2)}, TypeError, "frozen"),
        ({"dist": stats.poisson}, TypeError, "continuous"),
        ({"offset": ["a", "b"] * 30}, ValueError, "`offset` must be numbers"),
        ({"offset": np.r_[np.nan, np.ones(59)]}, ValueError, "`offset` has 1 missing"),
        ({"offset": X.u, "threshold": None}, ValueError, "cannot combine"),
        ({"floc": -1, "threshold": -2}, ValueError, "same parameter"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        regress(Y, X, **options)


def test_data_that_cannot_be_fitted():
    with pytest.raises(ValueError, match="fits `y` exactly"):
        regress(np.exp(LINEAR), X, **WEIBULL)
    with pytest.raises(ValueError, match="name of another parameter"):
        regress(Y, {"c": X.u}, **WEIBULL)
    with pytest.raises(ValueError, match="range of floats"):
        regress(Y, X + 1e4, dist=normal_product)


def test_a_rare_category_keeps_a_long_sample_from_walds_limits():
    y, rows = np.random.default_rng(0).weibull(2, 2000), np.arange(2000)
    common, rare = (regress(y, {"x": rows < count}, dist=stats.weibull_min) for count in (1000, 4))
    assert (common.test("x").method, rare.test("x").method) == ("wald", "corrected likelihood ratio")


def test_shapes_that_no_float_holds_at_the_intercept_are_refused():
    x = np.linspace(-1, 1, 40)
    y = np.exp(x) * np.random.default_rng(0).normal(5, 1, (2, 40)).prod(axis=0)
    with pytest.raises(ValueError, match="range of floats"):
        regress(y, x + 1e5, dist=lnstats.normal_product)


@pytest.mark.parametrize(
    ("dist", "on", "corrected"),
    [(stats.weibull_min, "scale", True), (stats.gengamma, "scale", False), (stats.laplace, "loc", False)],
)
def test_a_printed_table_says_when_it_is_rough(dist, on, corrected):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    text = str(quietly(regress, np.exp(0.3 * x) * rng.gamma(4, size=60), x, dist=dist, on=on))
    assert ("intervals: wald" not in text, "To print quickly" not in text) == (corrected, corrected)
