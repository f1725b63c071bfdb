"""Tables of every kind, missing values, new rows, and clear errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lnstats
from lnstats import regress
from tests.regression.samples import GROUPED, GROUPS, SITE, N, X, Y, non_detects

FRAME = pd.DataFrame({"x": X, "site": SITE}, index=[f"row {k}" for k in range(N)])
RESULT = regress(Y, FRAME)


def test_categories_become_indicators():
    by_hand = regress(Y, {"x": X, "site[b]": SITE == "b", "site[c]": SITE == "c"})
    assert RESULT.params == pytest.approx(by_hand.params, rel=1e-12)
    ordered = regress(Y, {"site": pd.Categorical(SITE, list("zcab"))})
    assert list(ordered.params) == ["Intercept", "site[a]", "site[b]", "sigma"]


def test_a_constant_column_is_the_intercept():
    assert "const" in regress(Y, {"const": np.ones(N), "x": X}).params
    with pytest.warns(lnstats.FitWarning, match="'twos' of `X` is always 2"):
        found, plain = regress(Y, {"x": X, "twos": np.full(N, 2.0)}), regress(Y, X[:, None])
    assert found.params == pytest.approx(
        dict(zip(("twos", "x", "sigma"), np.array(list(plain.params.values())) / [2, 1, 1]))
    )
    assert_allclose(found.predict({"x": [0, 1]}).mean(), plain.predict([0, 1]).mean())
    with pytest.raises(ValueError, match="'twos' of `X` was always 2"):
        found.predict({"x": 0, "twos": 3})


def test_text_and_labels():
    text = pd.Series([f"{y:.17g}" if y > 2 else "<2" for y in Y], FRAME.index)
    assert regress(text, FRAME.iloc[::-1]).params == pytest.approx(
        regress(non_detects(Y, 2), FRAME).params, rel=1e-12
    )


def test_missing_values_are_omitted_together_and_nothing_is_changed():
    y, frame, groups, weights = GROUPED.copy(), FRAME.copy(), pd.array(GROUPS, "Int64"), np.ones(N)
    y[0], frame.iloc[1, 0], frame.iloc[2, 1], groups[3], weights[4] = np.nan, np.nan, None, pd.NA, np.nan
    before = frame.copy(), weights.copy()
    found = regress(y, frame, groups=groups, weights=weights, nan_policy="omit")
    assert found.params == pytest.approx(regress(y[5:], FRAME[5:], groups=GROUPS[5:]).params, rel=1e-12)
    assert found.nobs == N - 5 and 0 not in found.group_effects and frame.equals(before[0])
    assert_array_equal(weights, before[1])


@pytest.mark.parametrize(
    "new",
    [
        {"site": "c", "other": 1, "x": [X[2]]},
        FRAME[2:3][["site", "x"]],
        FRAME.iloc[2],
        [[X[2], "c"]],
        [X[2], "c"],
    ],
)
def test_new_rows_are_coded_alike(new):
    params = RESULT.params
    assert_allclose(
        RESULT.predict(new).mu, [params["Intercept"] + params["x"] * X[2] + params["site[c]"]], rtol=1e-12
    )


def test_new_rows_for_sigma():
    shared, apart = regress(Y, X, sigma=X), regress(Y, sigma=X)
    for result, law in ((shared, shared.predict([0, 2])), (apart, apart.predict(sigma=[0, 2]))):
        assert_allclose(
            np.log(law.sigma),
            result.params["log_sigma:Intercept"] + np.array([0, 2]) * result.params["log_sigma:z0"],
        )


def test_a_shared_name_with_other_values_is_not_taken_for_sigma():
    with pytest.raises(ValueError, match=r"'x' of `sigma` is missing.*pass it in `sigma`"):
        regress(Y, {"x": X}, sigma={"x": X**2}).predict({"x": 2})


def test_a_model_without_covariates_predicts_for_each_row():
    assert regress(Y).predict(FRAME).mean().shape == (N,)


def test_too_large_a_design_is_refused():
    with pytest.raises(ValueError, match="'unit' has 20000 categories"):
        regress(np.tile(Y, 1250), {"unit": (np.arange(60000) // 3).astype(str)})


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"x": 0, "site": "q"}, "'site' of `X` holds 'q'"),
        ({"x": 0}, "'site' of `X` is missing"),
        ({"x": np.nan, "site": "a"}, "'x' of `X` has missing"),
        ({"x": [1, 2], "site": list("abc")}, "'site' has 3 rows"),
        ({"x": "big", "site": "a"}, "'x' of `X` was fitted as numbers"),
        (np.zeros((2, 3)), "3 column"),
    ],
)
def test_bad_new_rows(new, message):
    with pytest.raises(ValueError, match=message):
        RESULT.predict(new)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"X": {"metres": X + 1e6, "site": SITE, "feet": (X + 1e6) / 0.3048}},
            "'feet' is a linear function of 'metres',",
        ),
        ({"sigma": {"none": np.zeros(N)}}, "`sigma` are collinear: 'none' is constant"),
        ({"X": {"x": X[1:]}}, "'x' of `X` has 47 rows"),
        ({"X": {"x": np.append(X[1:], np.nan)}}, "'x' of `X` has 1 missing"),
        ({"X": {"x": np.append(X[1:], np.inf)}}, "'x' of `X` must be finite"),
        ({"X": {"x": [*X[1:], "lost"]}}, "'x' of `X` mixes numbers and text"),
        ({"X": {"x": X, "id": X.astype(str)}}, "'id' has 48 categories"),
        ({"X": {"sigma": X}}, "'sigma' has the name of another"),
        ({"y": np.c_[Y, Y]}, "one column"),
        ({"y": stats.CensoredData(Y)}, "lnstats.Censored"),
        ({"threshold": 3}, "must lie below"),
        ({"groups": np.arange(N)}, "one with several rows"),
        ({"groups": GROUPS, "truncation": (0.01, None)}, "cannot combine"),
        ({"method": "reml", "threshold": None}, "cannot combine"),
        ({"method": "reml", "y": non_detects(Y, 2)}, "cannot combine"),
    ],
)
def test_clear_errors(options, message):
    with pytest.raises(ValueError, match=message):
        regress(**{"y": Y} | options)
