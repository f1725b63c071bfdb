"""How far the normal score of a sum of lognormals moves when its law is tilted by each term.

On a line, a tilt is a weight and a shift of the line's parameter, so one set of crossings serves every term.
"""

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.progress import tracking
from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.bands import Band
from lnstats._gaussian.sobol.paths import Lines
from lnstats._gaussian.sobol.sampler import COVERAGE, REPLICATES, SHORT_OF_AIM, draw, sobol
from lnstats._numerics.special import EPS, TINY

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
