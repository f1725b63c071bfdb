"""Standard errors and profile intervals of the three-parameter lognormal.

An interval is the range of its quantity over the region where the log-likelihood is within a given drop
of the estimate's. The region is a stack of slices in u, each a convex patch in the mean and spread of y.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.fitter import TOO_SHORT, Likelihood
from lnstats._fitting.model import Target
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.request import Bound
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.scan import LEAST_U, profile_loglik, profile_slope
from lnstats._fitting.threshold.slices import Slices
from lnstats._numerics.batches import LARGE_BLOCK
from lnstats._numerics.roots import bracketed_roots
from lnstats._numerics.special import HUGE

_STRIDES = np.cumsum(np.r_[np.geomspace(1e-4, 0.2, 16), np.full(40, 0.3), np.geomspace(0.4, 150, 24)])
_STEP = 1e-3  # in u, for differences of slopes that are exact to 1e-12
_AT_END = 1e-3  # in u; an extreme this near the end of the region lies on it
# In u; without a trough at least that far off, the region is cut at the latter.
_LEAST_TROUGH, _NO_TROUGH = 0.1, 5.0
_PHASES, _ANGLES = 24, 16  # of the first grid on the region's boundary
# In steps of the last grid: four wide to move along a ridge, or else `_ZOOMED`.
_WINDOW = np.linspace(-1, 1, 9)
# Each zoom narrows threefold, and gains a digit at a smooth extreme.
_ZOOMED, _ZOOMS, _MOST_WINDOWS = 1.25, 8, 40
_LEVEL = 1e-9  # a relative gain that is too small to follow along a ridge
# Log-likelihood over the cutoff at which a slice is a point, and which divides safely.
_NO_ROOM, _LEAST_ROOM = 1e-9, 1e-14
_LONGEST_RAY, _RAY_TOLERANCE = 1e6, 1e-7  # in lengths at which a quadratic would reach the cutoff


class _Reach(NamedTuple):
    """How far the region extends in u, and whether it is open there, the profile never having fallen enough."""

    u: float
    open: bool
    bound: float | None = None  # the threshold there, if the caller's bound ends the region


class ThresholdLikelihood(Likelihood):
    """The likelihood of one sample, around a given threshold."""

    def __init__(self, batch: SortedBatch, fixed: dict[str, float], loc: float, bounds: Bound) -> None:
        self.distances = Distances.of(batch, fixed)
        self.origin, self.unit = float(self.distances.origin[0]), float(self.distances.unit[0])
        self.u = float(np.log(self.origin - loc) - np.log(self.unit))
        self.fixed, self.bounds = fixed, bounds

    def logliks(self, u: Array) -> Array:
        """Return the profile log-likelihood, up to a constant."""
        return profile_loglik(self.distances, np.zeros(len(u), dtype=int), u)

    def _slices(self, u: Array) -> Slices:
        slices = Slices(self.distances, np.zeros(len(u), dtype=int), u).maximise()
        if not slices.converged.all():
            warn(f"{UNCONVERGED} near the estimate, so errors and intervals may be too small.", FitWarning)
        return slices

    def profile(self) -> tuple[Array, Array]:
        """Return values of u that show the profile's shape, and its values relative to the estimate's."""
        low = min(self.u, float(self.distances.nearest[0])) - 9
        wide = np.linspace(max(low, LEAST_U), max(self.u + 1, 4.0), 200)
        u = np.union1d(wide, self.u + np.linspace(-1, 1, 61))
        return u, self.logliks(u) - self.logliks(np.array([self.u]))

    @lazy
    def _deviations(self) -> tuple[Array, Array]:
        """The estimate of (u, mean, sd), and independent changes in it of one standard error, as columns."""
        rows, u = np.zeros(3, dtype=int), self.u + _STEP * np.array([-1.0, 0.0, 1.0])
        slices = self._slices(u)
        path, changes = np.array([u, slices.mean, slices.sd]), np.zeros((3, 3))
        aa, ab, bb = (entry[1] for entry in slices.derivatives(slice(None))[2:])
        lever = slices.pivot[1] - slices.mean[1] if slices.truncated else 0.0
        jacobian = np.array([[slices.sd[1], lever], [0, -slices.sd[1] / 2]]) * [
            slices.mean_free,
            slices.sd_free,
        ]
        changes[1:, 1:] = jacobian @ np.linalg.cholesky(np.linalg.inv([[aa, ab], [ab, bb]]))
        if slices.at_widest[1]:  # no maximum, and so no curvature to go by
            return path[:, 1], changes + np.nan
        if "loc" not in self.fixed:
            slopes = profile_slope(self.distances, rows, u) / (1 + np.exp(u)) * slices.size
            changes[:, 0] = (path[:, 2] - path[:, 0]) / np.sqrt(2 * _STEP * (slopes[0] - slopes[2]))
        return path[:, 1], changes

    def covariance(self) -> tuple[Array, Array]:
        (u, mean, _), (du, dmean, dsd) = self._deviations
        changes = np.array([dsd, -du, (du + dmean) * (self.distances.scale is None)])
        errors, gap = np.linalg.norm(changes, axis=1), self.unit * np.exp(u)
        correlations = changes @ changes.T / np.outer(errors, errors)
        return np.where(np.isnan(errors), np.inf, errors * [1.0, gap, gap * np.exp(mean)]), correlations

    def standard_error(self, target: Target) -> float:
        (u, mean, sd), (du, dmean, dsd) = self._deviations
        # The target is origin + exp(u) expm1(y), where y is the mean plus so much.
        excess, rate = (sd * sd / 2, sd) if target.name == "mean" else (sd * target.at, target.at)
        changes = np.expm1(mean + excess) * du + np.exp(mean + excess) * (dmean + rate * dsd)
        return float(self.unit * np.exp(u) * np.linalg.norm(changes))

    def limit(self, target: Target, signed_root: float) -> float:
        cutoff, side = self._max_loglik - signed_root**2 / 2, 1 if signed_root > 0 else -1
        if target.name == "loc":
            end = self._reach(-side, cutoff)
            if end.open:
                return self.origin if side > 0 else -np.inf
            return self._threshold(end.u) if end.bound is None else end.bound
        far = self._reach(1, cutoff)
        # The normal limit ends the region for the law as a whole, but not for s or scale.
        if far.open and (target.name, side) in (("s", -1), ("scale", 1)):
            return np.inf if side > 0 else 0.0
        return self._end(target, side, cutoff, self._reach(-1, cutoff), far)

    def runs_to_minimum(self, signed_root: float) -> bool:
        """Whether the region reaches the singularity at the smallest value."""
        return self._reach(-1, self._max_loglik - signed_root**2 / 2, locate=False).open

    @lazy
    def _max_loglik(self) -> float:
        return float(self.logliks(np.array([self.u]))[0])

    def _threshold(self, u: float) -> float:
        return float(self.origin - self.unit * np.exp(u))

    def _end(self, target: Target, side: int, cutoff: float, near: _Reach, far: _Reach) -> float:
        """Return the target's extreme over the region, or the edge that it heads for where the region is open."""
        value, u, ever_wider, settled = self._extreme(target, side, cutoff, near.u, far.u)
        at_singularity = near.open and u - near.u < _AT_END
        if not (ever_wider or at_singularity) or target.name == "normal_score":
            if not settled:
                warn(TOO_SHORT, FitWarning)
            return value
        if side > 0:
            return np.inf
        if target.name in ("s", "scale"):
            return 0.0
        return min(value, self._threshold(far.u) if ever_wider else self.origin)  # no lower than loc

    def _reach(self, side: int, cutoff: float, locate: bool = True) -> _Reach:
        """Walk in u until the profile falls to the cutoff, and unless told otherwise `locate` that point."""
        if "loc" in self.fixed:
            return _Reach(self.u, False)
        limit = LEAST_U if side < 0 else max(float(self.distances.farthest[0]) + 3, self.u + 3)
        bound = self.bounds[side < 0]
        at_bound = float(self.distances.u_at(bound)[0])
        bounded = side * at_bound < side * limit
        limit = at_bound if bounded else limit
        u = np.append(self.u, np.clip(self.u + side * _STRIDES, min(self.u, limit), max(self.u, limit)))
        excess = np.empty(0)
        for part in np.array_split(u, 5):
            excess = np.append(excess, self.logliks(part) - cutoff)
            if (excess < 0).any():
                i = np.argmax(excess < 0)
                if not locate:
                    return _Reach(float(u[i]), False)
                ends = u[i - 1 : i], u[i : i + 1], excess[i - 1 : i], excess[i : i + 1]
                root = bracketed_roots(lambda _, u: self.logliks(u) - cutoff, np.zeros(1, dtype=int), *ends)
                return _Reach(float(root[0]), False)
        if bounded:
            return _Reach(limit, False, bound)
        if side > 0:
            return _Reach(limit, True)
        # Past its trough the profile belongs to the singularity at the minimum, not to this estimate.
        trough = int(np.nanargmin(excess))
        return _Reach(float(u[trough] if self.u - u[trough] > _LEAST_TROUGH else self.u - _NO_TROUGH), True)

    def _extreme(self, target: Target, side: int, cutoff: float, near: float, far: float) -> tuple[Any, ...]:
        """Zoom in on the region's boundary. Return the extreme, its u, and whether s ran off and the zoom ended."""
        free = (self.distances.s is None) + (self.distances.scale is None)
        # Along a sine, because the slices grow from both ends like a square root. The very ends are
        # avoided, since a slice without extent favours no angle.
        phases = (np.arange(_PHASES) - (_PHASES - 1) / 2) * np.pi / _PHASES if far > near else np.zeros(1)
        angles = np.linspace(0, 2 * np.pi, (1, 2, _ANGLES)[free], endpoint=False)
        zooms, boundary, best = 0, (0, len(_WINDOW) - 1), np.nan
        for attempt in range(_MOST_WINDOWS):
            u = (near + far) / 2 + (far - near) / 2 * np.sin(phases)
            mean, sd, unlimited = self._boundary(u, angles, cutoff)
            values = self._relative(target, u[:, None], mean, sd)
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
        value = float(values[i, j])
        if target.name not in ("s", "normal_score"):
            value = value * self.unit + (
                0.0 if target.name == "scale" else self.fixed.get("loc", self.origin)
            )
        return value, float(u[i]), bool(unlimited[i, j]), zooms == _ZOOMS

    def _relative(self, target: Target, u: Array, mean: Array, sd: Array) -> Array:
        if target.name == "s":
            return sd
        if target.name == "scale":
            return np.exp(u + mean)
        if target.name == "normal_score":
            above = (target.at - self.origin) / self.unit * np.exp(-u)
            return (np.log1p(np.maximum(above, -1.0)) - mean) / sd
        # From a fixed threshold, since a quantile may lie very near it; or else from the data.
        y = mean + sd * (sd / 2 if target.name == "mean" else target.at)
        return np.exp(u + y) if "loc" in self.fixed else np.exp(u) * np.expm1(y)

    def _boundary(self, u: Array, angles: Array, cutoff: float) -> list[Array]:
        """Follow rays from each slice's peak to the cutoff: mean, sd, and whether sd reached its limit."""
        blocks = min(len(u), 1 + len(u) * len(angles) * self.distances.width // LARGE_BLOCK)
        parts = map(partial(self._rays, angles=angles, cutoff=cutoff), np.array_split(u, blocks))
        return [np.concatenate(part).reshape(len(u), -1) for part in zip(*parts)]

    def _rays(self, u: Array, angles: Array, cutoff: float) -> tuple[Array, Array, Array]:
        slices = self._slices(u)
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
