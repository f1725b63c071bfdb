"""Profile intervals of the three-parameter lognormal.

An interval is the range of its quantity over the region where the log-likelihood is within a given drop
of the estimate's. The region is a stack of slices in u, each a convex patch in the mean and spread of y.
"""

from functools import partial
from typing import Any, cast

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._fitting.peak import ModelPeak, Peak
from lnstats._fitting.threshold.peak import Reach, ThresholdPeak
from lnstats._limits.profile_search import TOO_SHORT
from lnstats._limits.region import ModelRegion, Region
from lnstats._limits.target import Formula, Target
from lnstats._numerics.batches import LARGE_BLOCK
from lnstats._numerics.roots import bracketed_roots
from lnstats._numerics.special import HUGE

_AT_END = 1e-3  # in u; an extreme this near the end of the region lies on it
_PHASES, _ANGLES = 24, 16  # of the first grid on the region's boundary
# In steps of the last grid: four wide to move along a ridge, or else `_ZOOMED`.
_WINDOW = np.linspace(-1, 1, 9)
# Each zoom narrows threefold, and gains a digit at a smooth extreme.
_ZOOMED, _ZOOMS, _MOST_WINDOWS = 1.25, 8, 40
_LEVEL = 1e-9  # a relative gain that is too small to follow along a ridge
# Log-likelihood over the cutoff at which a slice is a point, and which divides safely.
_NO_ROOM, _LEAST_ROOM = 1e-9, 1e-14
_LONGEST_RAY, _RAY_TOLERANCE = 1e6, 1e-7  # in lengths at which a quadratic would reach the cutoff


class ThresholdRegion(Region):
    def __init__(self, peak: ThresholdPeak) -> None:
        self.peak = peak

    def limit(self, formula: Formula, target: Target, signed_root: float) -> float:
        cutoff, side = self.peak.max_loglik - signed_root**2 / 2, 1 if signed_root > 0 else -1
        if formula.name == "loc":
            end = self.peak.reach(-side, cutoff)
            if end.open:
                return self.peak.origin if side > 0 else -np.inf
            return self.peak.threshold(end.u) if end.bound is None else end.bound
        far = self.peak.reach(1, cutoff)
        # The normal limit ends the region for the law as a whole, but not for s or scale.
        if far.open and (formula.name, side) in (("s", -1), ("scale", 1)):
            return np.inf if side > 0 else 0.0
        return self._end(formula, target, side, cutoff, self.peak.reach(-1, cutoff), far)

    def _end(
        self, formula: Formula, target: Target, side: int, cutoff: float, near: Reach, far: Reach
    ) -> float:
        """Return the target's extreme over the region, or the edge that it heads for where the region is open."""
        value, u, ever_wider, settled = self._extreme(formula, target, side, cutoff, near.u, far.u)
        at_singularity = near.open and u - near.u < _AT_END
        if not (ever_wider or at_singularity) or target.kind == "normal_score":
            if not settled:
                warn(TOO_SHORT, FitWarning)
            return value
        if side > 0:
            return np.inf
        if formula.name in ("s", "scale"):
            return 0.0
        return min(value, self.peak.threshold(far.u) if ever_wider else self.peak.origin)  # no lower than loc

    def _extreme(
        self, formula: Formula, target: Target, side: int, cutoff: float, near: float, far: float
    ) -> tuple[Any, ...]:
        """Zoom in on the region's boundary. Return the extreme, its u, and whether s ran off and the zoom ended."""
        free = (self.peak.distances.s is None) + (self.peak.distances.scale is None)
        # Along a sine, because the slices grow from both ends like a square root. The very ends are
        # avoided, since a slice without extent favours no angle.
        phases = (np.arange(_PHASES) - (_PHASES - 1) / 2) * np.pi / _PHASES if far > near else np.zeros(1)
        angles = np.linspace(0, 2 * np.pi, (1, 2, _ANGLES)[free], endpoint=False)
        zooms, boundary, best = 0, (0, len(_WINDOW) - 1), np.nan
        for attempt in range(_MOST_WINDOWS):
            u = (near + far) / 2 + (far - near) / 2 * np.sin(phases)
            mean, sd, unlimited = self._boundary(u, angles, cutoff)
            values = formula.value(self.peak.parameters(u[:, None], mean, sd), target)
            i, j = np.unravel_index(
                np.argmax(np.nan_to_num(side * values, nan=-np.inf, neginf=-HUGE)), values.shape
            )
            # A best point on the boundary of the window moves it along a ridge, and does not shrink it.
            on_boundary = attempt > 0 and ((far > near and i in boundary) or (free == 2 and j in boundary))
            on_boundary &= not np.isclose(values[i, j], best, rtol=_LEVEL, atol=0)
            zooms, best = _ZOOMS if unlimited[i, j] else zooms + (not on_boundary), values[i, j]
            if zooms == _ZOOMS:
                break
            window = _WINDOW * (4 if on_boundary else _ZOOMED)
            if far > near:
                phases = phases[i] + (phases[1] - phases[0]) * window
            if free == 2:
                angles = angles[j] + (angles[1] - angles[0]) * window
        return float(values[i, j]), float(u[i]), bool(unlimited[i, j]), zooms == _ZOOMS

    def _boundary(self, u: Array, angles: Array, cutoff: float) -> list[Array]:
        """Follow rays from each slice's peak to the cutoff: mean, sd, and whether sd reached its limit."""
        blocks = min(len(u), 1 + len(u) * len(angles) * self.peak.distances.width // LARGE_BLOCK)
        parts = map(partial(self._rays, angles=angles, cutoff=cutoff), np.array_split(u, blocks))
        return [np.concatenate(part).reshape(len(u), -1) for part in zip(*parts)]

    def _rays(self, u: Array, angles: Array, cutoff: float) -> tuple[Array, Array, Array]:
        slices = self.peak.slices(u)
        rows, angles = np.repeat(np.arange(len(u)), len(angles)), np.tile(angles, len(u))
        if not (slices.mean_free or slices.sd_free):
            return slices.mean[rows], slices.sd[rows], np.zeros(len(rows), dtype=bool)
        room = np.maximum(slices.peak() - cutoff, _LEAST_ROOM)[rows]
        aa, ab, bb = (entry[rows] for entry in slices.derivatives(slice(None))[2:])
        # Directions on the ellipse where a quadratic likelihood would reach the cutoff.
        beta = np.cos(angles) * np.sqrt(2 * room / (bb - ab * ab / aa)) * slices.sd_free
        across = np.sin(angles) if slices.sd_free else np.cos(angles)
        alpha = (across * np.sqrt(2 * room / aa) - ab * beta / aa) * slices.mean_free

        def overshoot(rays: Array, length: Array) -> Array:
            moved = slices.moved(rows[rays], length * alpha[rays], length * beta[rays])
            fall = room[rays] + cutoff - slices.loglik(rows[rays], *moved)
            return np.sqrt(np.maximum(fall, 0.0) / room[rays]) - 1

        longest = np.where(beta < 0, np.minimum(slices.least_beta(rows) / beta, _LONGEST_RAY), _LONGEST_RAY)
        rays = np.arange(len(rows))
        length = np.minimum(2.0, longest)
        beyond = overshoot(rays, length)
        while (short := np.flatnonzero((beyond < 0) & (length < longest))).size:
            length[short] = np.minimum(4 * length[short], longest[short])
            beyond[short] = overshoot(short, length[short])
        unlimited = (beyond < 0) & (room > _NO_ROOM)
        rays = np.flatnonzero((beyond >= 0) & (room > _NO_ROOM))
        brackets = np.zeros(len(rays)), length[rays], np.full(len(rays), -1.0), beyond[rays]
        length[rays] = bracketed_roots(overshoot, rays, *brackets, _RAY_TOLERANCE)
        length[room <= _NO_ROOM] = 0.0
        return *slices.moved(rows, length * alpha, length * beta), unlimited


def region_around(peak: Peak) -> Region:
    """Return the region that suits any peak."""
    return ThresholdRegion(peak) if isinstance(peak, ThresholdPeak) else ModelRegion(cast(ModelPeak, peak))
