"""Tests that some coefficients are 0, by the same method as their intervals."""

import re
from dataclasses import astuple, dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.storage import restores, stored
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._data.columns import coded_names
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.problem import NormalSample
from lnstats._limits.profile import ProfileLimits
from lnstats._numerics.roots import bisect
from lnstats._numerics.special import CERTAIN_Z
from lnstats._regression.problem import LOG_SIGMA, Regression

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


def testable(problem: Regression) -> list[str]:
    """Name the coefficients that were estimated."""
    return [name for name in problem.coefficients if name not in problem.held]


def coefficients_of(problem: Regression, term: Any) -> list[str]:
    """Name those that a term stands for. It is a coefficient, a column, or a list of those."""
    terms = list(term) if isinstance(term, list | tuple | set) else [term]
    if not terms:
        raise ValueError("`term` is empty. Name a column or a coefficient.")
    names = {name for one in terms for name in _names(problem, str(one))}
    return [name for name in problem.coefficients if name in names]


def _names(problem: Regression, term: str) -> list[str]:
    inputs, known = problem.inputs, testable(problem)
    columns = inputs.mean | {LOG_SIGMA + name: column for name, column in (inputs.sigma or {}).items()}
    # patsy and formulaic code a factor themselves, as "site[T.south]" or "dose:site[T.south]".
    found = (
        coded_names({term: columns[term]})
        if term in columns
        else [term] * (term in known) or [name for name in known if re.sub(r"\[[^\]]*\]", "", name) == term]
    )
    if found and set(found) <= set(known):
        return found
    if term in problem.reported or term in columns:
        raise ValueError(
            f"{term!r} has no estimated coefficient to test. For another parameter, see its interval."
        )
    raise ValueError(f"The model has no term {term!r}. Its coefficients are {', '.join(known):.300}.")


def term_test(fit: Fit[Regression], names: list[str]) -> TermTest:
    """Test these coefficients together, by the objective that their default intervals profile."""
    places, count = [*map(list(fit.params).index, names)], len(names)
    sample = fit.problem.normal_sample(fit.estimate, fit.outcome)
    if sample and set(places) <= sample.errors.keys():
        return _exact(fit, sample, places)
    if fit.ample and count == 1:
        return wald_test(fit, names[0])
    limits = ProfileLimits(fit, corrected=True, penalized=fit.outcome.method == "penalized")
    ratio = _likelihood_ratio(limits.source, names)
    if fit.ample:
        return TermTest(ratio, count, float(special.chdtrc(count, ratio)), "likelihood ratio")
    if count > 1:
        pvalue = float(special.chdtrc(count, ratio / _bartlett(limits, places)))
    elif found := limits.root_law(places[0], -np.copysign(1, limits.source.params[names[0]])):
        law, size = found
        z = bisect(lambda z: law.roots(size, z) >= np.sqrt(ratio), 0.0, np.full(1, CERTAIN_Z))
        pvalue = np.nan if np.isnan(ratio) else float(2 * special.ndtr(-z[0]))
    else:
        pvalue = 1.0
    return TermTest(ratio, count, pvalue, "corrected likelihood ratio")


def wald_test(fit: Fit[Regression], name: str) -> TermTest:
    z = fit.params[name] / fit.errors[0][list(fit.params).index(name)]
    return TermTest(float(z) ** 2, 1, float(2 * special.ndtr(-abs(z))), "wald")


def _likelihood_ratio(fit: Fit[Regression], names: list[str]) -> float:
    """Return twice the objective's fall, when the model is refitted without these coefficients."""
    null, method = fit.problem.without(names), "penalized" if fit.outcome.method == "penalized" else "mle"
    with held_warnings():  # doubt about the other model's law does not touch the ratio
        found = [
            (null.peak(params, method).top.value, outcome.stalled)
            for params, outcome in null.restarts(method, fit.estimate)
        ]
    if not found:
        warn("The model could not be fitted without the term, so its p-value is NaN.", FitWarning)
        return np.nan
    best, stalled = max(found)
    if stalled:
        warn(f"{UNCONVERGED} for a test, whose p-value may be too small.", FitWarning)
    return 2 * max(fit.peak.top.value - best, 0.0)


def _exact(fit: Fit[Regression], sample: NormalSample, places: list[int]) -> TermTest:
    t = np.array([list(fit.params.values())[place] / sample.errors[place] for place in places]) / sample.sd
    f = float(t @ np.linalg.solve(fit.errors[1][np.ix_(places, places)], t)) / len(t)
    return TermTest(f, len(t), float(special.fdtrc(len(t), sample.df, f)), "F")


def _bartlett(limits: ProfileLimits, places: list[int]) -> float:
    """Return the factor by which the ratio exceeds a chi-square, from the corrections of single coefficients.

    In a linear model of n rows its inverse grows by 1 / 2n for each further coefficient, and that is taken over.
    """
    size, roots, z = limits.size, [], np.full(1, _USUAL_Z)
    for place, side in product(places[:: -(-len(places) // _POOLED)], (-1.0, 1.0)):
        found = limits.root_law(place, side)
        # What censoring adds is a margin for one side, and no part of the ratio's mean.
        roots.append(found[0].roots(found[1]._replace(censored=0.0), z) if found else size.widened(z))
    single = 1 / np.mean(np.square(roots / z))
    return 1 / min(single + (len(places) - 1) / (2 * max(size.informative, size.dimension)), max(single, 1.0))
