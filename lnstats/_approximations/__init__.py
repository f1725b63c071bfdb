"""Approximations to a law, each a distribution itself, and which laws are offered which."""

from itertools import combinations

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
from lnstats._approximations.mixtures import SYMMETRIC, kurtosis_mixture, lognormal_mixture
from lnstats._approximations.rules import gauss_legendre, midpoint
from lnstats._approximations.series import edgeworth, gram_charlier
from lnstats._families.genlogistic_sum import GenLogisticSumLaw
from lnstats._families.lognormal_sum.family import WeightedSumLaw
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.normal_product.products import NormalProductLaw, ProductSumLaw
from lnstats._laws.law import Law
from lnstats._scipy.approximate import Approximation, approximations_of


def _offer(law: type[Law], *methods: Approximation, **named: Approximation) -> None:
    approximations_of.register(law, lambda _: {method.__name__: method for method in methods} | named)


_LOGNORMALS = fenton_wilkinson, schwartz_yeh, shifted_lognormal
_offer(WeightedSumLaw, *_LOGNORMALS)
_offer(LognormalSumLaw, *_LOGNORMALS, edgeworth, midpoint, gauss_legendre, lognormal_mixture)
_offer(NormalProductLaw, normal, pearson3, gram_charlier)
_offer(ProductSumLaw, normal, pearson3, gram_charlier)
_MIXTURES = {"_".join(pair): kurtosis_mixture(*pair) for pair in combinations(SYMMETRIC, 2)}
_offer(GenLogisticSumLaw, normal, logistic, laplace, student_t, genlogistic, **_MIXTURES)
