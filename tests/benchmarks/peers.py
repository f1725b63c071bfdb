"""Adapters that give each installed peer SciPy's method names."""

import contextlib
import importlib.util
import io
from types import SimpleNamespace

import numpy as np
from scipy import stats


def installed(name):
    return importlib.util.find_spec(name) is not None


def _openturns(family, shapes):
    """Independent terms only, and logistic terms with a = b = 1."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    add = getattr(ot, "LinearCombinationDistribution", None) or ot.RandomMixture
    if family == "lognormal_sum":
        dist = add([ot.LogNormal(shapes[0], shapes[2]), ot.LogNormal(shapes[1], shapes[3])])
    elif family == "normal_product":
        dist = ot.ProductDistribution(ot.Normal(shapes[0], shapes[2]), ot.Normal(shapes[1], shapes[3]))
    elif family == "genlogistic_sum":
        dist = add([ot.Logistic(0, 1)] * round(shapes[2]))
    else:
        dist = ot.LogNormal(0, shapes[0])

    def pointwise(method):
        return lambda x: np.ravel(method(ot.Sample(np.reshape(x, (-1, 1)))))

    return SimpleNamespace(
        pdf=pointwise(dist.computePDF),
        cdf=pointwise(dist.computeCDF),
        sf=pointwise(dist.computeComplementaryCDF),
        ppf=lambda p: np.ravel(dist.computeQuantile(list(p))),
        rvs=lambda size: np.ravel(dist.getSample(size)),
    )


def _gx2(_, shapes):
    import gx2

    mu1, mu2, sigma1, sigma2, rho = shapes
    a, b, signs = mu1 / sigma1, mu2 / sigma2, np.array([1, -1])
    variances = (1 + signs * rho) / 2
    form = (sigma1 * sigma2 * signs * variances, np.ones(2), (a + signs * b) ** 2 / 4 / variances, 0, 0)
    return SimpleNamespace(
        pdf=lambda x: gx2.pdf(x, *form),
        cdf=lambda x: gx2.cdf(x, *form),
        sf=lambda x: gx2.cdf(x, *form, side="upper"),
        ppf=lambda p: gx2.inv(p, *form),
        rvs=lambda size: gx2.rnd(*form, (size, 1)),
    )


def distribution_peers(family):
    """Map each peer's name to ``build(family, shapes)``."""
    peers = {"openturns": _openturns, **({"gx2": _gx2} if family == "normal_product" else {})}
    return {name: build for name, build in peers.items() if installed(name)}


def _fit_openturns(x):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    mu, sigma, threshold = ot.LogNormalFactory().build(ot.Sample(x[:, None])).getParameter()
    return sigma, threshold, np.exp(mu)


def _fit_reliability(x):
    from reliability.Fitters import Fit_Lognormal_3P

    with contextlib.redirect_stdout(io.StringIO()):
        fit = Fit_Lognormal_3P(failures=x, show_probability_plot=False, print_results=False)
    return fit.sigma, fit.gamma, np.exp(fit.mu)


def _fit_surpyval(x):
    import surpyval

    fit = surpyval.LogNormal.fit(x, offset=True)
    return fit.params[1], fit.gamma, np.exp(fit.params[0])


def fitting_peers():
    """Map each peer's name to a three-parameter lognormal fit that returns (s, loc, scale)."""
    peers = {
        "scipy": stats.lognorm.fit,
        "openturns": _fit_openturns,
        "reliability": _fit_reliability,
        "surpyval": _fit_surpyval,
    }
    return {name: fit for name, fit in peers.items() if installed(name)}


def _regress_lifelines(y, hidden, x, weibull):
    import pandas as pd
    from lifelines import LogNormalAFTFitter, WeibullAFTFitter

    frame = pd.DataFrame(x).add_prefix("x").assign(y=y, failed=~hidden)
    fitter, name = (WeibullAFTFitter, "lambda_") if weibull else (LogNormalAFTFitter, "mu_")
    return fitter().fit(frame, "y", "failed").params_[name, "x0"]


def _regress_surpyval(y, hidden, x, weibull):
    import surpyval

    # Its coefficients accelerate time, so their signs are the opposite.
    return (
        -(surpyval.WeibullAFT if weibull else surpyval.LogNormalAFT)
        .fit(x=y, Z=x, c=hidden.astype(int))
        .params[2]
    )


def regression_peers():
    """Map each peer's name to a regression with right-censoring that returns the first slope."""
    peers = {"lifelines": _regress_lifelines, "surpyval": _regress_surpyval}
    return {name: fit for name, fit in peers.items() if installed(name)}
