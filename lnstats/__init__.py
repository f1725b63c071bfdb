"""Exact, fast `scipy.stats` distributions, and fits that are right or say why not."""

from lnstats import _approximations as _approximations  # offers them to the laws
from lnstats._arithmetic.expression import compound, variable
from lnstats._base.storage import _restore as _restore
from lnstats._base.warnings import AccuracyWarning, ApproximationWarning, FitWarning
from lnstats._data.containers import Binned, Censored
from lnstats._families.chi2_sum import chi2_sum
from lnstats._families.genlogistic_sum.family import GenLogisticSum, genlogistic_sum
from lnstats._families.lognormal_mixture import LognormalMixture, lognormal_mixture
from lnstats._families.lognormal_sum.family import (
    LogLognormalSum,
    LognormalSum,
    log_lognormal_sum,
    lognormal_sum,
)
from lnstats._families.normal_product.family import NormalProduct, normal_product
from lnstats._families.three_param_lognormal import ThreeParamLognormal, three_param_lognormal
from lnstats._goodness.bootstrap import GoodnessOfFitResult
from lnstats._goodness.combine import combine_pvalues
from lnstats._limits.base import Interval
from lnstats._regression.terms import TermTest
from lnstats._results.compare import Comparison, compare, goodness_of_fit
from lnstats._results.fit_result import FitResult, fit
from lnstats._results.random_effects import RandomEffectsLognormal
from lnstats._results.regress import regress
from lnstats._results.regression_result import RegressionResult

__version__ = "0.4.0"
__all__ = [
    "AccuracyWarning",
    "ApproximationWarning",
    "Binned",
    "Censored",
    "Comparison",
    "FitResult",
    "FitWarning",
    "GenLogisticSum",
    "GoodnessOfFitResult",
    "Interval",
    "LogLognormalSum",
    "LognormalMixture",
    "LognormalSum",
    "NormalProduct",
    "RandomEffectsLognormal",
    "RegressionResult",
    "TermTest",
    "ThreeParamLognormal",
    "chi2_sum",
    "combine_pvalues",
    "compare",
    "compound",
    "fit",
    "genlogistic_sum",
    "goodness_of_fit",
    "log_lognormal_sum",
    "lognormal_mixture",
    "lognormal_sum",
    "normal_product",
    "regress",
    "three_param_lognormal",
    "variable",
]
