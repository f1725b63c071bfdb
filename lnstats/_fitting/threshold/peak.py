"""The three-parameter lognormal's likelihood along its threshold, and its standard errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.sorted import SortedBatch
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Bound
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.scan import LEAST_U, profile_loglik, profile_slope
from lnstats._fitting.threshold.slices import Slices
from lnstats._numerics.roots import bracketed_roots

_DISTANCES = np.cumsum(np.r_[np.geomspace(1e-4, 0.2, 16), np.full(40, 0.3), np.geomspace(0.4, 150, 24)])
_STEP = 1e-3  # in u, for differences of slopes that are exact to 1e-12
# In u; without a trough at least that far off, the region is cut at the latter.
_LEAST_TROUGH, _NO_TROUGH = 0.1, 5.0
_SLIGHT = 1e-3  # of a standard error, for differences of a quantity


class Reach(NamedTuple):
    """How far the region extends in u, and whether it is open there, the profile never having fallen enough."""

    u: float
    open: bool
    bound: float | None = None  # the threshold there, if the caller's bound ends the region


class ThresholdPeak(Peak):
    """The likelihood of one sample, around a given threshold."""

    def __init__(self, batch: SortedBatch, fixed: dict[str, float], loc: float, bounds: Bound) -> None:
        self.distances = Distances.of(batch, fixed)
        self.origin, self.unit = float(self.distances.origin[0]), float(self.distances.unit[0])
        self.u = float(np.log(self.origin - loc) - np.log(self.unit))
        self.fixed, self.bounds = fixed, bounds

    def logliks(self, u: Array) -> Array:
        """Return the profile log-likelihood, up to a constant."""
        return profile_loglik(self.distances, np.zeros(len(u), dtype=int), u)

    def slices(self, u: Array) -> Slices:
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
        slices = self.slices(u)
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

    def standard_errors(self, function: Callable[[Any], Array]) -> Array:
        """Steps are straight in exp(-u), and in the mean and sd over that, which stay smooth at the normal limit."""
        (u, *centre), (du, *changes) = self._deviations
        steps = _SLIGHT * np.arange(3)[:, None] * np.where(du > 0, -1, 1)
        nearer = 1 - steps * du
        mean, sd = (nearer * (one + steps * (change + one * du)) for one, change in zip(centre, changes))
        values = function(self.parameters(*(part.ravel() for part in (u - np.log(nearer), mean, sd))))
        here, near, far = np.split(values, 3, axis=1)
        return np.linalg.norm(4 * near - far - 3 * here, axis=1) / (2 * _SLIGHT)

    def parameters(self, u: Array, mean: Array, sd: Array) -> tuple[Array, ...]:
        """Return s, loc and scale."""
        gap = self.unit * np.exp(u)
        return np.broadcast_arrays(sd, self.fixed.get("loc", self.origin - gap), gap * np.exp(mean))

    @lazy
    def max_loglik(self) -> float:
        return float(self.logliks(np.array([self.u]))[0])

    def threshold(self, u: float) -> float:
        return float(self.origin - self.unit * np.exp(u))

    def reach(self, side: int, cutoff: float, locate: bool = True) -> Reach:
        """Step out in u until the profile falls to the cutoff, and unless told otherwise `locate` that point."""
        if "loc" in self.fixed:
            return Reach(self.u, False)
        limit = LEAST_U if side < 0 else max(float(self.distances.farthest[0]) + 3, self.u + 3)
        bound = self.bounds[side < 0]
        at_bound = float(self.distances.u_at(bound)[0])
        bounded = side * at_bound < side * limit
        limit = at_bound if bounded else limit
        u = np.append(self.u, np.clip(self.u + side * _DISTANCES, min(self.u, limit), max(self.u, limit)))
        excess = np.empty(0)
        for part in np.array_split(u, 5):
            excess = np.append(excess, self.logliks(part) - cutoff)
            if (excess < 0).any():
                i = np.argmax(excess < 0)
                if not locate:
                    return Reach(float(u[i]), False)
                ends = u[i - 1 : i], u[i : i + 1], excess[i - 1 : i], excess[i : i + 1]
                root = bracketed_roots(lambda _, u: self.logliks(u) - cutoff, np.zeros(1, dtype=int), *ends)
                return Reach(float(root[0]), False)
        if bounded:
            return Reach(limit, False, bound)
        if side > 0:
            return Reach(limit, True)
        # Past its trough the profile belongs to the singularity at the minimum, not to this estimate.
        trough = int(np.nanargmin(excess))
        return Reach(float(u[trough] if self.u - u[trough] > _LEAST_TROUGH else self.u - _NO_TROUGH), True)
