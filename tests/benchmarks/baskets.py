"""Price basket calls beside QuantLib's Choi engine, at equal digits: `python -m tests.benchmarks.baskets`."""

from functools import cache

import numpy as np
import QuantLib as ql

from lnstats import lognormal_sum
from tests.benchmarks.measure import duration, print_table, seconds
from tests.gaussian.covariances import dense


def correlated(sigmas):
    return dense(sigmas, 3 * len(sigmas), seed=0)


# Name: the covariance, the weights, and the relative error that both must reach.
BASKETS = {
    "3 assets": (correlated([0.15, 0.25, 0.4]), [50, 30, 20], 1e-9),
    "3 assets with one common factor": (0.08 + np.diag([0.08, 0.18, 0.28]), [50, 30, 20], 1e-9),
    "a spread of 3": (correlated([0.3, 0.35, 0.4]), [100, 50, -120], 1e-9),
    "3 assets, sigma to 2.3": (correlated([1.4, 1.8, 2.3]), [30, 30, 40], 1e-9),
    "4 assets, one volatile": (correlated([0.9, 0.9, 0.9, 2.2]), [25] * 4, 1e-9),
    "7 assets": (correlated(np.linspace(0.1, 0.5, 7)), [100 / 7] * 7, 1e-6),
    "10 assets": (correlated(np.linspace(0.1, 0.5, 10)), [10] * 10, 1e-6),
}
_MOST_SECONDS = 2


def quantlib_prices(cov, weights, strikes, fineness):
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    sigmas, flat = np.sqrt(cov.diagonal()), ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    processes = [
        ql.BlackProcess(
            ql.QuoteHandle(ql.SimpleQuote(1.0)),
            flat,
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days)),
        )
        for sigma in sigmas
    ]
    engine = ql.ChoiBasketEngine(processes, ql.Matrix((cov / np.outer(sigmas, sigmas)).tolist()), fineness)
    prices = []
    for strike in strikes:
        payoff = ql.AverageBasketPayoff(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), list(map(float, weights))
        )
        option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def row(name, cov, weights, error):
    strike = float(sum(weights))
    strikes = strike * np.linspace(0.5, 2, 100)

    def ours(k, **options):
        return lognormal_sum.from_log(-cov.diagonal() / 2, cov, weights, **options).stop_loss(k)

    true, fineness, best = ours(strike, tol=1e-8), 1.0, np.inf
    assert abs(ours(strike) / true - 1) < error

    @cache
    def miss(fineness):
        return abs(quantlib_prices(cov, weights, [strike], fineness)[0] / true - 1)

    while True:  # the coarsest setting that is accurate enough, as is the next
        taken = seconds(lambda _, fineness=fineness: quantlib_prices(cov, weights, [strike], fineness), 0.05)
        best = np.fmin(best, miss(fineness))
        reached = miss(fineness) < error and miss(1.1 * fineness) < error
        if reached or taken > _MOST_SECONDS:
            break
        fineness *= 1.1
    theirs = duration(taken) if reached else f"{best:.0e} at best within {_MOST_SECONDS} s"
    times = (duration(seconds(lambda _, k=k: ours(k))) for k in (strike, strikes))
    return name, f"{error:.0e}", *times, theirs


if __name__ == "__main__":
    header = [
        "Call at the money",
        "Relative error",
        "lnstats",
        "lnstats, 100 strikes",
        "QuantLib, each strike",
    ]
    print_table(
        f"Beside QuantLib {ql.__version__}", header, (row(name, *case) for name, case in BASKETS.items())
    )
