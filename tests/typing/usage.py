"""What a user's type checker must accept and reject. `.ci/run` gives it to mypy and to pyright.

Both report an ignore that was not needed, so each marked line must be an error.
"""

from typing import assert_type

from scipy import stats

import lnstats
from lnstats import genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product, three_param_lognormal

DATA = [12.0, 15, 17, 19, 22, 26, 31, 45]


def accepted() -> None:
    print(three_param_lognormal(0.5).threshold, three_param_lognormal(s=[0.5, 1], loc=3).cdf(4.0))
    print(three_param_lognormal.from_log(0, 1).mu, three_param_lognormal.fit(DATA, floc=0, method="spacings"))
    print(
        lognormal_sum.from_log([0, 0], [1, 1]).error(2), lognormal_sum(0, 0, 1, 1, 0).approx_errors().refused
    )
    print(normal_product(1, 2, 1, 1, 0).pearson_delta(), normal_product.sum_of([1, 2], 0, 1, 1, 0).mgf(0.1))
    print(genlogistic_sum(1, 1, 2).cumulant(2), log_lognormal_sum.ppf(0.5, 0, 0, 1, 1, 0))
    print(
        lognormal_sum.stop_loss(3, 0, 0, 1, 1, 0),
        genlogistic_sum.expected_shortfall(0.1, 1, 1, 2, side="lower"),
    )
    print(
        normal_product.quadratic_form(0, 1, [1, 2]).cumulant(2),
        lnstats.lognormal_mixture(0, 1, 1, 1, 0.5).weights,
    )
    year = lnstats.compound(three_param_lognormal(1), stats.poisson(3))
    print((2 * year + lnstats.variable(stats.gamma(2)) / stats.norm(5)).cdf(1), year.truncate(lb=0).mean())
    result = lnstats.fit(three_param_lognormal, DATA)
    s, loc, scale = result.params
    assert_type(s + loc + scale + result.params.s + result.stderr.loc + result.aic, float)
    assert_type(result.confidence_interval()["loc"], lnstats.Interval)
    limits: tuple[float, float] = result.mean_interval(side="upper")
    regression = lnstats.regress(DATA, {"x": range(8)})
    assert_type(regression.params["x"] + regression.aic, float)
    assert_type(regression.test("x").pvalue + regression.pvalues["x"], float)
    assert_type(regression.goodness_of_fit().fit_result.params["x"], float)
    assert_type(result.function_interval(lambda law: law.std()), lnstats.Interval)
    print(limits, regression.predict({"x": 1}).threshold, regression.mean_interval({"x": 1}).method)
    print(result.dist.threshold, result.params._asdict(), lnstats.fit(lognormal_sum, DATA, frho=0).params.mu1)
    print(lnstats.fit(stats.norm, DATA).dist.cdf(20), lnstats.fit(three_param_lognormal, [DATA], axis=1)[0])
    assert_type(lnstats.goodness_of_fit(three_param_lognormal, DATA).fit_result.loglik, float)


def rejected() -> None:
    print(three_param_lognormal(0.5).cdff)  # type: ignore
    print(lognormal_sum.stop_losses)  # type: ignore
    print(lognormal_sum.from_logs)  # type: ignore
    print(log_lognormal_sum(0, 0, 1, 1, 0).threshold)  # type: ignore
    print(normal_product.from_cov([1, 2], [1, 1]).quantile)  # type: ignore
    print(genlogistic_sum(1, 1, 2).pearson_delta)  # type: ignore
    result = lnstats.fit(three_param_lognormal, DATA)
    print(result.confidence_intervall)  # type: ignore
    print(result.dist.treshold)  # type: ignore
    print(result.params.rho)  # type: ignore
