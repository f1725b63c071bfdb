"""Exact, fast `scipy.stats` distributions, and fits that are right or say why not."""

from lnstats import _approximations as _approximations  # offers them to the laws
from lnstats._distributions.genlogistic_sum.family import GenLogisticSum, genlogistic_sum
from lnstats._distributions.lognormal.family import ThreeParamLognormal, three_param_lognormal
from lnstats._distributions.lognormal_sum.family import (
    LogLognormalSum,
    LognormalSum,
    log_lognormal_sum,
    lognormal_sum,
)
from lnstats._distributions.normal_product.family import NormalProduct, normal_product
from lnstats._distributions.random_effects import RandomEffectsLognormal
from lnstats._fitting.binned import Binned
from lnstats._inference.combine import combine_pvalues
from lnstats._inference.compare import Comparison, compare
from lnstats._inference.fit_result import FitResult, fit
from lnstats._inference.goodness import goodness_of_fit
from lnstats._inference.goodness_result import GoodnessOfFitResult
from lnstats._storage import _restore as _restore
from lnstats._warnings import AccuracyWarning, ApproximationWarning, FitWarning

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "ApproximationWarning",
    "Binned",
    "Comparison",
    "FitResult",
    "FitWarning",
    "GenLogisticSum",
    "GoodnessOfFitResult",
    "LogLognormalSum",
    "LognormalSum",
    "NormalProduct",
    "RandomEffectsLognormal",
    "ThreeParamLognormal",
    "combine_pvalues",
    "compare",
    "fit",
    "genlogistic_sum",
    "goodness_of_fit",
    "log_lognormal_sum",
    "lognormal_sum",
    "normal_product",
    "three_param_lognormal",
]
