"""The body of a sum that varies in more dimensions, from one sparse grid that serves all its levels."""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from lnstats._base.types import Array
from lnstats._composites.bands import Band
from lnstats._composites.grids.levels import Reading, join
from lnstats._composites.grids.lines import RisingLines, rising_lines
from lnstats._composites.sobol.choice import DEFAULT_TOLERANCE, FAR_ERROR, relative_aim
from lnstats._composites.sums.terms import Terms
from lnstats._numerics.batches import BLOCK
from lnstats._numerics.sparse_grid import SparseGrid
from lnstats._numerics.special import TINY, Logs, normal_density

#: The absolute error that is documented, up to `PROMISED_TERMS` of moderate sigma.
TARGET, PROMISED_TERMS = 1e-7, 10

# The most work, in terms times lines times levels; ten million take about half a second.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 6e8, 3e7, 4e6
_OVERHEAD = 4  # of each line, in terms
_FIRST_WORK = 4e5  # before it, the errors say little about their own rate
_RATE = 2.0  # at best, errors fall like this power of the work
_FREE_FRACTION = 0.3  # of the work, which Sobol points would have cost anyway
_CAUTION = 0.3  # the best on random covariances
_RELATIVE_AIM = 0.25  # of the relative error that Sobol points would aim at
_FRACTION, _INTERPOLATION_FRACTION = 0.7, 0.25  # of the aim, for the grid; and of that, for interpolation
_DENSITY_WEIGHT = 0.3  # of the density's error, which shows where a tail's passes through 0
# The error, from the sum and the root sum of squares of the frontier's gains. True errors are up to 0.7 of it.
_OF_SUM, _OF_SQUARES = 0.2, 1.5
_LEAST_REACH = 2.6  # in score; a shorter body would leave too much to the samplers of the tails
_TAIL_FRACTION = 100  # Sobol points find a tail to one part in this, so the body must reach that many aims
_PILOT, _PILOT_Z = 2048, np.array([-2.5, -1.5, 0.0, 1.5, 2.5])
_ROUNDS, _MOST_LEVELS = 400, 40
_REMEMBERED = 64


class SparseBody:
    """Grows a grid and its levels in turn. `band` is None if it would not soon beat Sobol points."""

    def __init__(self, lines: RisingLines, tol: float | None) -> None:
        self.lines, self.coordinate, self.grid = lines, lines.coordinate(), SparseGrid(lines.dimension)
        self.tolerance = tol or DEFAULT_TOLERANCE
        self.aim = min(self.tolerance, max(TARGET, self.tolerance * TARGET / DEFAULT_TOLERANCE))
        self.reach = -special.ndtri(_TAIL_FRACTION * min(self.aim, TARGET))
        self._least_error = min(self.aim, TARGET) / _TAIL_FRACTION
        self._budget = _WORK_IF_PROMISED if len(lines.rates) <= PROMISED_TERMS else _WORK_OTHERWISE
        self._most = _WORK_IF_ASKED if tol else self._budget
        self._work = 0.0
        self._line_work = len(lines.rates) + _OVERHEAD
        self._relative = relative_aim(self.tolerance)
        self.reading = lru_cache(_REMEMBERED)(self._read_tilted)
        self.band = self._settle()

    def excess(self, x: float, side: int) -> float:
        """Return the log of the expected excess on one side of a level."""
        return self.reading(x).excess(self.lines.terms, x, side)[0]

    def _settle(self) -> Band | None:
        t = self._first_levels()
        self._checked = t[len(t) // 2]
        found = self._converge(t, check_means=True)
        while np.isfinite(found).all():
            tails, densities, _, errors = found
            sound = errors < np.clip(self._relative * tails, self._least_error, self.tolerance)
            kept = _run_around(
                sound & (errors < tails / 4) & (densities > 0), np.abs(t - self._median).argmin()
            )
            if kept.size < len(_PILOT_Z):
                break
            band, misses, _ = join(
                self.coordinate, t[kept], self._readings(t[kept], *found[:, kept]), 2 * FAR_ERROR
            )
            allowed = np.maximum(errors, self._allowed(tails))[kept]
            added = self._further_levels(band, misses, allowed, kept[0] == 0, kept[-1] == len(t) - 1)
            if not added.size or len(t) + added.size > _MOST_LEVELS:
                accurate = band.worst_error <= self.tolerance
                return (
                    band
                    if accurate and min(-band.normal_scores[0], band.normal_scores[-1]) > _LEAST_REACH
                    else None
                )
            t, order = np.unique(np.append(t, added), return_index=True)
            found = np.hstack([found, self._converge(added)])[:, order]
        return None

    def _converge(self, t: Array, check_means: bool = False) -> Array:
        """Grow the grid for these levels, dropping each once it is accurate. Return the averages and errors."""
        found, active, sums = np.empty((4, len(t))), np.arange(len(t)), self._sums(t, 0, check_means)
        for _ in range(_ROUNDS):
            gains = self.grid.gains(sums)
            sizes = np.hypot(gains[0], _DENSITY_WEIGHT * self._gap * gains[1]) + np.abs(gains[3])
            found[:3, active], found[3, active] = gains[:3].sum(axis=-1), self._error(sizes)
            allowed = self._allowed(found[0, active])
            short = found[3, active] > allowed
            if not short.any():
                break
            active, sums, size = active[short], sums[:, short], self.grid.size
            room = (self._worth(found[3, active].max()) - self._work) / (len(active) * self._line_work)
            if not self.grid.grow((sizes / allowed[:, None])[short].max(axis=0), size + room):
                break
            if self.grid.size > size:
                sums = np.concatenate([sums, self._sums(t[active], sums.shape[-1], check_means)], axis=-1)
        return found

    def _allowed(self, tails: Array) -> Array:
        return np.clip(
            _RELATIVE_AIM * self._relative * np.abs(tails), self._least_error, _FRACTION * self.aim
        )

    def _readings(
        self, t: Array, tails: Array, densities: Array, slopes: Array, errors: Array
    ) -> list[Reading]:
        stretch = self.coordinate.stretch(self.coordinate.inverse(t))
        logs = np.array(Logs.from_tail(np.log(densities / stretch), np.log(tails), t > self._median))
        relative = errors / np.exp(logs[1:].min(axis=0)) + self.reach * self.lines.rounding(1.0)
        return list(
            map(
                Reading,
                (Logs(*column) for column in logs.T[..., None]),
                slopes / densities / stretch,
                relative,
            )
        )

    def _worth(self, error: float) -> float:
        """Return the work that is worth reaching: for the aim if that is in sight, or else for the tolerance."""

        def in_sight(goal: float, work: float) -> bool:
            return self._work < _FIRST_WORK or error * (self._work / work) ** _RATE <= goal

        if error > self.tolerance / 2:
            return self._most if in_sight(self.tolerance / 2, self._most) else 0.0
        return self._budget if in_sight(self.aim, self._budget) else _FREE_FRACTION * self._budget

    def _error(self, sizes: Array) -> Array:
        frontier = sizes[..., self.grid.frontier]
        return _OF_SUM * frontier.sum(axis=-1) + _OF_SQUARES * np.linalg.norm(frontier, axis=-1)

    def _first_levels(self) -> Array:
        """Space levels about one normal score apart, going on straight beyond what a small sample shows."""
        terms = self.lines.terms
        z = np.random.default_rng(0).standard_normal((terms.loadings.shape[1], _PILOT))
        sample = terms.signs @ np.exp(terms.levels[:, None] + terms.loadings @ np.hstack([z, -z]))
        t = self.coordinate.forward(np.quantile(sample, special.ndtr(_PILOT_Z)))
        self._median, self._gap = t[len(t) // 2], np.ptp(t) / np.ptp(_PILOT_Z)
        return make_interp_spline(_PILOT_Z, t, k=1, check_finite=False)(
            np.linspace(-1, 1, 10) * (self.reach + 0.2)
        )

    def _further_levels(self, band: Band, misses: Array, allowed: Array, down: bool, up: bool) -> Array:
        """Return the middles of rough gaps, and a level beyond each end that is short and may go on."""
        allowed = allowed / normal_density(band.normal_scores)
        rough = misses > _INTERPOLATION_FRACTION * np.minimum(allowed[1:], allowed[:-1])
        short = np.array([down, up]) & (np.abs(band.normal_scores[[0, -1]]) < self.reach)
        goals = np.minimum(np.abs(band.normal_scores[[0, -1]]) + 1, self.reach + 0.4) * [-1, 1]
        return np.append((band.t[1:] + band.t[:-1])[rough] / 2, band.guess(goals[short]))

    def _sums(self, t: Array, first: int, check_means: bool) -> Array:
        """Return the grid's sums, as (integrand, level, cell).

        The integrands are the tail away from the median, the density in `t`, its slope, and at one level the
        terms' own means, as a check that the grid also serves their contributions.
        """
        lines, x = self.lines, self.coordinate.inverse(t)
        stretch, signs = self.coordinate.stretch(x), np.where(t > self._median, -1.0, 1.0)
        log_means = lines.terms.levels + (lines.across**2).sum(axis=1) / 2

        def integrands(u: Array) -> Array:
            out, logs = np.zeros((4, len(t), u.shape[1])), lines.logs(u)
            for k, roots in enumerate(lines.each_roots(logs, x)):
                out[0, k] = special.ndtr(signs[k] * roots.t)
                out[1, k] = np.exp(lines.log_density(roots) + np.log(stretch[k]))
                out[2, k] = out[1, k] * lines.density_slope(roots) * stretch[k]
            self._work += out[0].size * self._line_work
            if check_means:
                out[3, t == self._checked] = np.exp(logs - log_means[:, None]).mean(axis=0)
            return out

        return self.grid.sums(integrands, 1 + 2 * BLOCK // len(lines.rates), first)

    def _read_tilted(self, x: float) -> Reading:
        lines, upper = self.lines, self.coordinate.forward(x) > self._median
        centres, shifts = lines.centres(tilted=True)

        def integrands(u: Array) -> Array:
            roots = lines.roots(lines.logs(u), x)
            weights = np.exp(centres @ u - (centres**2).sum(axis=1)[:, None] / 2)
            normal_scores = (roots.t - shifts[:, None]) * (-1 if upper else 1)
            return weights * [np.exp(lines.log_density(roots, shifts[:, None])), special.ndtr(normal_scores)]

        found = self.grid.gains(self.grid.sums(integrands, 1 + 2 * BLOCK // len(shifts))).sum(axis=-1)
        densities, tails = np.log(np.maximum(found, TINY))
        return Reading(Logs.from_tail(densities, tails, upper), np.nan, np.nan)


def sparse_body(terms: Terms, tol: float | None) -> SparseBody | None:
    """Return the body, if a sparse grid resolves it."""
    rank = terms.loadings.shape[1]
    # The work for every two axes, which few grids do without.
    pairs = 2 * rank**2 * 10 * (len(terms) + _OVERHEAD)
    if (
        pairs > (_WORK_IF_ASKED if tol else _WORK_OTHERWISE)
        or (lines := rising_lines(terms, _CAUTION)) is None
    ):
        return None
    body = SparseBody(lines, tol)
    return body if body.band else None


def _run_around(mask: Array, middle: int) -> Array:
    """Return the indices of the unbroken run of true values that holds the middle."""
    breaks = np.flatnonzero(~mask)
    return np.arange(
        breaks[breaks <= middle].max(initial=-1) + 1, breaks[breaks >= middle].min(initial=len(mask))
    )
