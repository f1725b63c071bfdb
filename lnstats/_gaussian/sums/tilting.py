"""Each term's mean given the range of a sum of lognormals.

E[exp(X_i); event] is the term's mean times the event's probability under the tilted law, in which the means of
the logs are moved by their covariances with X_i. So only a ratio of probabilities is needed.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.progress import tracking
from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.bands import Band
from lnstats._gaussian.sobol.paths import Lines
from lnstats._gaussian.sobol.sampler import COVERAGE, REPLICATES, SHORT_OF_AIM, draw, sobol
from lnstats._laws.law import Law
from lnstats._numerics.special import EPS, TINY, Logs, log_expm1

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)

#: Takes points inside the support, and their rows in the call. The logs have a row for the sum's own law, and then
#: one for each tilted law.
Tilted = Callable[[Array, Array], Logs]


def log_ratios(
    law: Law, tilted: Tilted, count: int, low: Array, high: Array, narrow: float | None = None
) -> Array:
    """Return the log of each range's probability under `count` tilted laws, over that under the law itself.

    A range that holds less than the `narrow` share of its tail is integrated, since a difference would lose too much.
    """
    first, last = law.support()
    ends = []
    for x in low, high:
        tails = np.repeat(np.where([x >= last, x <= first], 0.0, -np.inf)[:, None], count + 1, axis=1)
        if (rows := np.flatnonzero((x > first) & (x < last))).size:
            tails[..., rows] = tilted(x[rows], rows)[1:]
        ends.append(tails)
    (before, start), (stop, after) = ends
    whole, left_out = np.where(stop < start, [stop, before], [start, after])
    masses = whole + log_expm1(np.minimum(left_out - whole, 0.0))
    narrow = law.precision**0.3 if narrow is None else narrow
    if (rows := np.flatnonzero(masses[0] < whole[0] + np.log(narrow))).size:
        points = low[rows] + np.outer((1 + _NODES) / 2, (high - low)[rows])
        densities = np.array([tilted(x, rows).pdf for x in points])
        masses[:, rows] = special.logsumexp(densities, axis=0, b=_WEIGHTS[:, None, None])
    return masses[1:] - masses[0]


def stacked(logs: Iterable[Logs]) -> Logs:
    """Put the logs of several laws in rows."""
    return Logs(*np.stack(list(logs), axis=1))


# How far the normal score of a sum of lognormals moves when its law is tilted by each term.
#
# On a line, a tilt is a weight and a shift of the line's parameter, so one set of crossings serves every term.

_MOST_WORK = 3e8  # paths times levels times terms: about five seconds
_OVERHEAD = 5  # of a crossing, in terms


class NormalScoreShifts:
    """The shifts within one band, for terms with these means. The `lines` are those of any proposal."""

    def __init__(self, band: Band, lines: Lines, means: Array) -> None:
        sampler = band.rule.sampler
        self._sampler, self._lines, self._t = sampler, lines, band.t
        self._levels = np.sort(lines.sign * band.coordinate.inverse(band.t))
        self._engines = [
            sobol(lines.dimension + (sampler.proposal is not None), 0, k) for k in range(REPLICATES)
        ]
        count, cost = sampler.block, REPLICATES * len(band.t) * (len(means) + _OVERHEAD)
        sums = self._sums(count)
        while True:
            tails, errors = _controlled(sums / count)
            smaller = np.abs(np.where(tails[0] < 0.5, tails[1:], 1 - tails[1:]))
            self._errors = (np.abs(means) @ errors[1:] / (np.abs(means) @ smaller))[:: lines.sign]
            if (self._errors <= sampler.relative / 2).all() or 2 * count * cost > _MOST_WORK:
                break
            sums, count = sums + self._sums(count), 2 * count
        normal_scores = -lines.sign * special.ndtri(np.clip(tails, TINY, 1 - EPS))
        self._spline = make_interp_spline(
            band.t, (normal_scores[1:] - normal_scores[0]).T[:: lines.sign], k=min(3, len(band.t) - 1)
        )

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return the shifts and their slopes, with a row for each term. Beyond the band they are constant."""
        inside = np.clip(t, self._t[0], self._t[-1])
        worst = np.interp(inside, self._t, self._errors).max()
        if not worst <= SHORT_OF_AIM * self._sampler.relative:
            warn(
                f"After the most work allowed, the terms' contributions may be off by {worst:.0%} of their total.",
                AccuracyWarning,
            )
        return self._spline(inside).T, self._spline(inside, 1).T * (t == inside)

    def _sums(self, count: int) -> Array:
        """Return the next points' sums, as (replicate, law, level). The last column holds the weights alone."""
        sampler, lines = self._sampler, self._lines
        across, shifts = np.pad(lines.across, ((0, 0), (1, 0))), np.append(0.0, lines.velocity)
        sums = np.zeros((REPLICATES, len(shifts), len(self._levels) + 1))
        with tracking(REPLICATES * count // sampler.block, "batch") as advance:
            for own, engine in zip(sums, self._engines):
                for _ in range(count // sampler.block):
                    points, weights = draw(engine, sampler.block, sampler.proposal)
                    weights = weights[:, None] * np.exp(points @ across - (across**2).sum(axis=0) / 2)
                    own[:, :-1] += lines.trace(points, sampler.step).shifted_totals(
                        self._levels, weights, shifts
                    )
                    own[:, -1] += weights.sum(axis=0)
                    advance()
        return sums


def _controlled(averages: Array) -> tuple[Array, Array]:
    """Return the tails and their errors. The weights' known mean in effect picks the side where they are bounded."""
    tails, wholes = averages[..., :-1], averages[..., -1:]
    surplus = wholes - wholes.mean(axis=0)
    fraction = np.clip(np.nan_to_num((surplus * tails).sum(axis=0) / (surplus**2).sum(axis=0)), 0, 1)
    tails = tails - fraction * (wholes - 1)
    return tails.mean(axis=0), COVERAGE * tails.std(axis=0, ddof=2) / np.sqrt(REPLICATES)
