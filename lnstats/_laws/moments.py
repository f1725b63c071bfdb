"""A raw moment of any order: by the law's formula, or as an integral where that cancels or overflows."""

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, held_warnings, pass_on, warn
from lnstats._laws.evaluator import Evaluator
from lnstats._laws.expectation import expectation
from lnstats._numerics.cumulants import MOST_SHIFTED, shifted_or_nan

MOST_ORDER = 10_000  # of a moment or a cumulant; the work grows as its square
_SAMPLED = 1e-9  # a law's precision from which its integrals have far fewer digits than its formulas
_INTEGRATED = "The formula for this moment cancels, so it was integrated, and is only as accurate as the cdf."


def raw_moment(evaluator: Evaluator, order: int, loc: Array, scale: Array) -> Array:
    """Return that of loc + scale * X, for 1-D arrays."""
    law = evaluator.law
    if not order:
        return np.ones(loc.size)
    if not loc.any():
        found = law.scaled_moment(order, scale) + 0 * loc
    elif order > MOST_SHIFTED:
        found = np.where(loc == 0, law.scaled_moment(order, scale), np.nan)
    else:
        found = shifted_or_nan([1.0, *(law.scaled_moment(k + 1, scale) for k in range(order))], loc)
    if np.isnan(found).any() and not law.has_moment(order):
        return np.where(np.isnan(found), law.moment(order), found)
    for row in np.flatnonzero(np.isnan(found)).tolist():
        found[row] = _integral(
            Evaluator(law.take(row)) if law.varies else evaluator, order, loc[row], scale[row]
        )
    return found


def _integral(evaluator: Evaluator, order: int, loc: float, scale: float) -> float:
    with held_warnings() as held:
        found = expectation(evaluator, lambda x: (loc + scale * x) ** order, -np.inf, np.inf, False)
    if not np.isinf(found):  # an overflow speaks for itself
        pass_on(held)
        if evaluator.law.precision >= _SAMPLED:
            warn(_INTEGRATED, AccuracyWarning)
    return found
