"""Tests that some coefficients are 0, by the same method as their intervals."""

from dataclasses import astuple, dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._limits.likelihood import Likelihood, NormalSample
from lnstats._limits.null import fall_to_zero
from lnstats._limits.profiled import ProfileLimits
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import CERTAIN_Z

_USUAL_Z = 1.96  # at which the corrections of several coefficients are pooled
_POOLED = 4  # coefficients; more would add little to their mean


@restores("term_test")
@dataclass(frozen=True)
class TermTest:
    """What `RegressionResult.test` returns.

    Attributes
    ----------
    statistic : float
        F, which for one coefficient is the square of t; or twice the log of the likelihood ratio, before any
        correction; or the square of Wald's z.
    df : int
        The number of coefficients that were tested.
    pvalue : float
        The chance of so large a statistic if they are all 0.
    method : str
        "F", "corrected likelihood ratio", "likelihood ratio" or "wald".

    Examples
    --------
    >>> import lnstats
    >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
    >>> test = lnstats.regress(hours, {"load": load}).test("load")
    >>> print(f"{test.method} = {test.statistic:.1f}, p = {test.pvalue:.4f}")
    F = 38.8, p = 0.0008
    """

    __module__ = "lnstats"

    statistic: float
    df: int
    pvalue: float
    method: str

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("term_test", *astuple(self))


def term_test(likelihood: Likelihood, places: list[int], correlations: Array) -> TermTest:
    """Test the parameters at these places, whose estimates have these correlations."""
    sample = likelihood.normal_sample()
    if sample and all(sample.parameters[place].coefficient is not None for place in places):
        return _exact(sample, places, correlations)
    if likelihood.ample and len(places) == 1:
        return wald_test(likelihood, places[0])
    limits = ProfileLimits(likelihood, True)
    profile, count = limits.profile, len(places)

    def coefficients(points: Array) -> Array:
        params = profile.peak.model.parameters(points)
        return np.stack([profile.effect(params, place) for place in places], axis=-1)

    ratio = 2 * fall_to_zero(profile.peak, coefficients)
    if likelihood.ample:
        return TermTest(ratio, count, float(special.chdtrc(count, ratio)), "likelihood ratio")
    if count > 1:
        pvalue = float(special.chdtrc(count, ratio / _bartlett(limits, places)))
    elif found := limits.root_law(places[0], -np.copysign(1, coefficients(profile.peak.top.point)[0])):
        law, size = found
        z = bisect(lambda z: law.roots(size, z) >= np.sqrt(ratio), 0.0, np.full(1, CERTAIN_Z))
        pvalue = np.nan if np.isnan(ratio) else float(2 * special.ndtr(-z[0]))
    else:
        pvalue = 1.0
    return TermTest(ratio, count, pvalue, "corrected likelihood ratio")


def wald_test(likelihood: Likelihood, place: int) -> TermTest:
    estimate, error = (array[place] for array in likelihood.parameter_errors)
    return TermTest(float(estimate / error) ** 2, 1, float(2 * special.ndtr(-abs(estimate / error))), "wald")


def _exact(sample: NormalSample, places: list[int], correlations: Array) -> TermTest:
    count, theory = len(places), sample.deviation
    estimates, errors = np.array([sample.parameters[place][1:] for place in places]).T
    t = estimates / errors / theory.sd
    f = float(t @ np.linalg.solve(correlations, t)) / count
    return TermTest(f, count, float(special.fdtrc(count, theory.df, f)), "F")


def _bartlett(limits: ProfileLimits, places: list[int]) -> float:
    """Return the factor by which the ratio exceeds a chi-square, from the corrections of single coefficients.

    In a linear model of n rows its inverse grows by 1 / 2n for each further coefficient, and that is taken over.
    """
    size, roots, z = limits.profile.size, [], np.full(1, _USUAL_Z)
    for place, side in product(places[:: -(-len(places) // _POOLED)], (-1.0, 1.0)):
        found = limits.root_law(place, side)
        # What censoring adds is a margin for one side, and no part of the ratio's mean.
        roots.append(found[0].roots(found[1]._replace(censored=0.0), z) if found else size.widened(z))
    single = 1 / np.mean(np.square(roots / z))
    return 1 / min(single + (len(places) - 1) / (2 * max(size.informative, size.dimension)), max(single, 1.0))
