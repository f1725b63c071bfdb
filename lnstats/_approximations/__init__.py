"""Approximations to a law, each a distribution itself, and which laws are offered which."""

from functools import wraps
from itertools import combinations
from typing import Any

from lnstats._approximations.fitted_mixtures import fitted_lognormals, lognormal_mixture, normal_mixture
from lnstats._approximations.formulas import edgeworth, gauss_legendre, gram_charlier, midpoint
from lnstats._approximations.matching import (
    fenton_wilkinson,
    genlogistic,
    laplace,
    logistic,
    normal,
    pearson3,
    schwartz_yeh,
    shifted_lognormal,
    student_t,
)
from lnstats._approximations.mixtures import SYMMETRIC, kurtosis_mixture
from lnstats._families.chi2_sum import ChiSquareSums
from lnstats._families.genlogistic_sum.law import GenLogisticSumLaw
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.lognormal_sum.weighted import TwoTermLaw, WeightedSumLaw
from lnstats._families.normal_product.family import TwoFactorLaw
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._gaussian.quadratic import QuadraticLaw
from lnstats._laws.law import Law
from lnstats._scipy.approximate import FOR_EVERY_LAW, Approximation, approximations_of


def _offer(law: type[Law], *methods: Approximation, **named: Approximation) -> None:
    approximations_of.register(law, lambda _: {method.__name__: method for method in methods} | named)


def _of_the_pair(method: Approximation) -> Approximation:
    @wraps(method)
    def placed(law: TwoTermLaw, **options: Any) -> Any:
        rough = method(law.pair, **options)
        return rough.dist(
            loc=law.offset + law.scale * rough.kwds["loc"], scale=law.scale * rough.kwds["scale"]
        )

    return placed


FOR_EVERY_LAW.update(lognormal_mixture=fitted_lognormals, normal_mixture=normal_mixture)
_LOGNORMALS = fenton_wilkinson, schwartz_yeh, shifted_lognormal
_offer(WeightedSumLaw, *_LOGNORMALS)
_OF_PAIRS = edgeworth, midpoint, gauss_legendre, lognormal_mixture
_offer(LognormalSumLaw, *_LOGNORMALS, *_OF_PAIRS)
_offer(TwoTermLaw, *_LOGNORMALS, *map(_of_the_pair, _OF_PAIRS))
for _law in NormalProductLaw, QuadraticLaw, TwoFactorLaw, ChiSquareSums:
    _offer(_law, normal, pearson3, gram_charlier)
_MIXTURES = {"_".join(pair): kurtosis_mixture(*pair) for pair in combinations(SYMMETRIC, 2)}
_offer(GenLogisticSumLaw, normal, logistic, laplace, student_t, genlogistic, **_MIXTURES)
