"""How far the normal score of a sum of lognormals moves when its law is tilted by each term.

On a line, a tilt is a weight and a shift of the line's parameter, so one set of crossings serves every term.
"""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.progress import setting_up
from lnstats._base.types import Array
from lnstats._composites.sobol.paths import Lines
from lnstats._composites.sobol.sampler import REPLICATES, Sampler, draw, sobol
from lnstats._numerics.coordinates import Coordinate
from lnstats._numerics.special import EPS, TINY

_MOST_WORK = 3e8  # crossings times terms: about ten seconds
_LEAST_POINTS = 1024  # in each replicate, if the work allows


def score_shifts(
    sampler: Sampler, lines: Lines, coordinate: Coordinate, t: Array
) -> Callable[[Array, int], Array]:
    """Return a function of the coordinate and of a derivative's order, with a column for each term.

    It is interpolated between the points `t`, and constant beyond. The `lines` are those of any proposal.
    """
    levels = np.sort(lines.sign * coordinate.inverse(t))
    across, shifts = np.pad(lines.across, ((0, 0), (1, 0))), np.append(0.0, lines.velocity)
    most = _MOST_WORK / (REPLICATES * len(levels) * len(shifts))
    count = 2 ** int(np.log2(max(min(most, max(sampler.count, _LEAST_POINTS)), sampler.block)))
    tails, wholes = np.zeros((REPLICATES, len(shifts), len(levels))), np.zeros((REPLICATES, len(shifts), 1))
    with setting_up(REPLICATES * count // sampler.block, "batch") as advance:
        for replicate in range(REPLICATES):
            engine = sobol(lines.dimension + (sampler.proposal is not None), 0, replicate)
            for _ in range(count // sampler.block):
                points, weights = draw(engine, sampler.block, sampler.proposal)
                weights = weights[:, None] * np.exp(points @ across - (across**2).sum(axis=0) / 2) / count
                tails[replicate] += lines.trace(points, sampler.step).shifted_totals(levels, weights, shifts)
                wholes[replicate, :, 0] += weights.sum(axis=0)
                advance()
    # The weights' known mean is a control variate. In effect it picks the side on which they are bounded.
    surplus = wholes - wholes.mean(axis=0)
    share = np.clip(np.nan_to_num((surplus * tails).sum(axis=0) / (surplus**2).sum(axis=0)), 0, 1)
    scores = -lines.sign * special.ndtri(
        np.clip(tails.mean(axis=0) - share * (wholes.mean(axis=0) - 1), TINY, 1 - EPS)
    )
    spline = make_interp_spline(t, (scores[1:] - scores[0]).T[:: lines.sign], k=min(3, len(t) - 1))
    return lambda at, order: (
        spline(np.clip(at, t[0], t[-1]), order) * (order == 0 or ((at >= t[0]) & (at <= t[-1]))[:, None])
    )
