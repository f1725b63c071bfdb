"""The operations that stay within a family. Each gives None for operands that it does not know."""

from typing import Any

import numpy as np

from lnstats._algebra.maps import Affine
from lnstats._base.types import Array
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.genlogistic_sum.law import GenLogisticSumLaw
from lnstats._families.lognormal_sum.family import log_lognormal_sum, lognormal_sum
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._families.lognormal_sum.weighted import LogSumLaw, WeightedSumLaw, weighted_sum_law
from lnstats._families.normal_product.family import normal_product
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.law import Law
from lnstats._laws.lognormal import LognormalLaw
from lnstats._laws.mixture import NormalMixtureLaw

NORMAL = NormalMixtureLaw(1.0, [0.0], [1.0])
_FAMILIES: dict[type[Law], Any] = {
    family._law: family
    for family in (three_param_lognormal, lognormal_sum, log_lognormal_sum, normal_product, genlogistic_sum)
}


def placement(law: Law) -> tuple[Any, float, float]:
    """Return the law in standard form, its offset and its scale."""
    return (law.law, law.offset, law.scale) if type(law) is Affine else (law, 0.0, 1.0)


def affine(law: Law, offset: float, scale: float) -> Law:
    """Return offset + scale * X, as one map of the standard form."""
    standard, inner_offset, inner_scale = placement(law)
    offset, scale = offset + scale * inner_offset, scale * inner_scale
    if not (np.isfinite(offset) and 0 < abs(scale) < np.inf):
        raise ValueError("The location or the scale of the result is outside the range of floats.")
    return standard if (offset, scale) == (0, 1) else Affine(standard, offset, scale)


def as_family(law: Law) -> Any:
    """Return the frozen distribution of a family that has this law."""
    standard, offset, scale = placement(law)
    given = {
        name: value for name, value, usual in (("loc", offset, 0), ("scale", scale, 1)) if value != usual
    }
    if scale < 0:
        return None
    if isinstance(standard, WeightedSumLaw):
        return lognormal_sum.from_log(standard.mu, standard.cov, standard.weights, tol=standard.tol).dist(
            **given
        )
    if isinstance(standard, LogSumLaw):
        terms = standard.sum
        return log_lognormal_sum.from_log(standard.mu, terms.cov, terms.weights, tol=terms.tol).dist(**given)
    family = _FAMILIES.get(type(standard))
    return family and family(*standard.shapes, **given)


def total(first: Law, second: Law) -> Law | None:
    (one, a, first_scale), (other, b, second_scale) = placement(first), placement(second)
    if one is other is NORMAL:
        return affine(NORMAL, a + b, np.hypot(first_scale, second_scale))
    logistic = type(one) is type(other) is GenLogisticSumLaw
    if logistic and one.shapes[:2] == other.shapes[:2] and first_scale == second_scale:
        return affine(GenLogisticSumLaw(*one.shapes[:2], one.shapes[2] + other.shapes[2]), a + b, first_scale)
    if (left := _terms(one, first_scale)) is None or (right := _terms(other, second_scale)) is None:
        return None
    mu, variances, signs = np.hstack([left, right])
    if signs.tolist() == [1, 1]:
        return affine(LognormalSumLaw(*mu, *np.sqrt(variances), np.float64(0)), a + b, 1.0)
    return affine(weighted_sum_law(mu, variances, signs, None), a + b, 1.0)


def product(first: Law, second: Law) -> Law | None:
    (one, a, first_scale), (other, b, second_scale) = placement(first), placement(second)
    if one is other is NORMAL:
        return NormalProductLaw(*np.array([a, b, abs(first_scale), abs(second_scale), 0.0]))
    if type(one) is type(other) is LognormalLaw and a == b == 0:
        return affine(LognormalLaw(np.hypot(one.s, other.s)), 0.0, first_scale * second_scale)
    return None


def power(law: Law, exponent: float) -> Law | None:
    standard, offset, scale = placement(law)
    if type(standard) is LognormalLaw and not offset:
        return affine(LognormalLaw(abs(exponent) * standard.s), 0.0, np.float64(scale) ** exponent)
    return None


def exp(law: Law) -> Law | None:
    standard, offset, scale = placement(law)
    return affine(LognormalLaw(np.abs(scale)), 0.0, np.exp(offset)) if standard is NORMAL else None


def log(law: Law) -> Law | None:
    standard, offset, scale = placement(law)
    if offset or scale < 0:
        return None
    if type(standard) is LognormalLaw:
        return affine(NORMAL, np.log(scale), standard.s)
    if type(standard) is LognormalSumLaw:
        return affine(standard.logarithm(), np.log(scale), 1.0)
    if isinstance(standard, WeightedSumLaw) and (standard.weights >= 0).all():
        return LogSumLaw(standard.mu + np.log(scale), standard.cov, standard.weights, standard.tol)
    return None


def _terms(law: Law, scale: float) -> Array | None:
    """Return rows of the log means, log variances and signs, if the multiple is a sum of independent lognormals.

    Correlated terms are left to the algebra: more of them in one family could take an inexact engine.
    """
    if type(law) is LognormalLaw:
        mu, variances, weights = np.array([[0.0], [law.s**2], [1.0]])
    elif type(law) is LognormalSumLaw and not law.shapes[4]:
        mu, variances, weights = np.array([law.shapes[:2], np.square(law.shapes[2:4]), [1.0, 1.0]])
    elif isinstance(law, WeightedSumLaw) and law.cov.ndim == 1 and law.weights.all():
        mu, variances, weights = law.mu, law.cov, law.weights
    else:
        return None
    return np.array([mu + np.log(np.abs(scale * weights)), variances, np.sign(scale * weights)])
