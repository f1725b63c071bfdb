"""Replicated Sobol estimates of tail probabilities at fixed levels, with importance sampling far out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lnstats._base.progress import setting_up
from lnstats._base.types import Array
from lnstats._composites.sobol.crossings import Traces
from lnstats._composites.sobol.paths import Lines
from lnstats._numerics.special import EPS, TINY

_WIDE_SHARE = 0.08  # of the points; it bounds every weight
_EVEN_SHARE = 0.1  # spread over the components, so that a refit starves none
_MOST_NARROWING = 1e-4  # of a variance in one step, lest a few heavy points collapse it
_DROPPED = 0.003  # of an even share; a component with less is not worth its cost
_LEAST_LOG = -300.0  # lower exponentials change nothing, and are slow

REPLICATES = 16  # fewer give too rough an error, and more leave each too few points
#: Standard errors in a reported error: Student's t with 15 degrees of freedom exceeds it once in 200.
COVERAGE = 3.3
LONGEST_STEP = 0.5  # along a path, in standard deviations; a cubic follows a smooth function that far

# Both bound the cost of the first points; any bias that remains is reported.
_SHORTEST_STEP, _MOST_FIRST_WORK = 0.01, 1.0
_BLOCK = 512  # points; a power of two keeps Sobol's balance
_FULL_DIMENSION = 300  # beyond it, even the least number of points would take much of a minute
_HALF_STEP = 2.0**-31  # half the engine's resolution, so that no point is 0
_FEWEST_BEYOND = 24  # samples above a level; with fewer its tail is noise
_SEARCH_ROUNDS = 14  # enough to halve the ranks of a pilot's values
_BIAS_SHARE = 1 / 8  # of the error allowed, which sampling needs most of
_NEAR_ENOUGH = 0.07  # in normal score; levels only have to be well spread


@dataclass(frozen=True)
class Proposal:
    """Components with their own means and a common diagonal scale.

    One more component, never narrower than a standard normal, keeps the weights bounded.
    """

    means: Array
    shares: Array
    scale: Array

    @classmethod
    def even(cls, means: Array, scale: Array) -> "Proposal":
        """Give every component the same share."""
        return cls(means, np.full(len(means), 1 / len(means)), scale)

    @property
    def centre(self) -> Array:
        return self.shares @ self.means

    @property
    def _wide_scale(self) -> Array:
        return np.maximum(self.scale, 1) * (1 + 1 / np.sqrt(len(self.scale) + 8))

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """Return points, and the ratio of the standard normal density to this one at each.

        The first column of `uniform` picks the component.
        """
        component = np.searchsorted(np.cumsum(self.shares) * (1 - _WIDE_SHARE), uniform[:, 0])
        wide = component == len(self.shares)
        normal = ndtri(uniform[:, 1:])
        points = normal * self.scale + self.means[np.where(wide, 0, component)]
        points[wide] = normal[wide] * self._wide_scale + self.centre
        parts, top = self._components(points)
        narrow = np.log(parts.sum(axis=1) * (1 - _WIDE_SHARE)) + top + _log_normal(points, self.scale)
        broad = np.log(_WIDE_SHARE) + _log_normal(points - self.centre, self._wide_scale)
        return points, np.exp(_log_normal(points, np.ones(1)) - np.logaddexp(narrow, broad))

    def refit(self, points: Array, weights: Array) -> "Proposal":
        """Take one EM step towards weighted points, moving each parameter only as far as they justify."""
        weights = weights / weights.sum()
        sample_size, dimension = 1 / (weights @ weights), points.shape[1]
        parts = self._components(points)[0]
        parts *= (weights / parts.sum(axis=1))[:, None]
        shares, sums = parts.sum(axis=0), parts.T @ points
        drift = (sums.sum(axis=0) - shares @ self.means) * sample_size / (sample_size + dimension / 4)
        own_size = np.nan_to_num(shares**2 / (parts**2).sum(axis=0), posinf=0)
        pull = own_size / (own_size + 2 * dimension + 4) / np.maximum(shares, TINY)
        means = self.means + drift
        means += pull[:, None] * (sums - shares[:, None] * means)
        variance = weights @ points**2 - 2 * (sums * means).sum(axis=0) + shares @ means**2
        trust = sample_size / (sample_size + dimension + 2)
        scale = self.scale * np.maximum(variance / self.scale**2, _MOST_NARROWING) ** (trust / 2)
        kept = shares > _DROPPED / len(shares)
        shares = (1 - _EVEN_SHARE) * shares[kept] / shares[kept].sum() + _EVEN_SHARE / kept.sum()
        return Proposal(means[kept], shares, scale)

    def _components(self, points: Array) -> tuple[Array, Array]:
        """Return the components' densities over that of one with mean 0, as factors and each row's log unit."""
        slopes = self.means / self.scale**2
        logs = points @ slopes.T
        logs += np.log(self.shares) - (slopes * self.means).sum(axis=1) / 2
        top = logs.max(axis=1)
        logs -= top[:, None]
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs), top


def _log_normal(points: Array, scale: Array) -> Array:
    return points**2 @ np.broadcast_to(-0.5 / scale**2, points.shape[1]) - np.log(scale).sum()


class Sampler:
    """Estimates P(sign * surface > level) from independently scrambled sequences, seeded by `seed`.

    Its `aim` is two errors to stay below: an absolute one, and one relative to the smaller tail.
    """

    def __init__(
        self, paths: Lines, levels: Array, proposal: Proposal | None, seed: int, aim: tuple[float, float]
    ) -> None:
        self.paths, self.proposal, (self.absolute, self.relative) = paths, proposal, aim
        dimension = paths.dimension + (proposal is not None)
        self._engines = [sobol(dimension, seed, replicate) for replicate in range(REPLICATES)]
        self.step, self.block = LONGEST_STEP, thinned(_BLOCK, paths.dimension)
        #: The work that restarts have thrown away.
        self.wasted = 0.0
        self._start(levels)

    def restart(self, levels: Array) -> None:
        """Forget the points so far, and take the first ones at other levels."""
        self.wasted += self.work
        self._start(levels)

    def _start(self, levels: Array) -> None:
        self.levels, self.count = np.unique(levels), 0
        self._sums = np.zeros((REPLICATES, len(self.levels)))
        self._choose_step()
        for engine in self._engines:
            engine.reset()
        self._add(2)

    def run(self, work: float, share: float) -> None:
        """Double the points until the errors are within `share` of those allowed, or `work` would be passed."""
        while 2 * self.work <= work and (self.errors > share * self.allowed(self.tails)).any():
            self._add(self.count // self.block)

    def allowed(self, tails: Array) -> Array:
        """Return the error that is aimed at for these probabilities."""
        return np.minimum(self.absolute, self.relative * np.abs(np.minimum(tails, 1 - tails)))

    @property
    def tails(self) -> Array:
        """The estimate at each level."""
        return self._sums.mean(axis=0) / self.count

    @property
    def errors(self) -> Array:
        """The sampling error at each level."""
        return COVERAGE * self._sums.std(axis=0, ddof=1) / (self.count * np.sqrt(REPLICATES))

    @property
    def work(self) -> float:
        """Roughly the seconds spent. They are counted, not timed, so that every run stops alike."""
        return self._work_for(self.count)

    def _work_for(self, count: int) -> float:
        components = 0 if self.proposal is None else len(self.proposal.shares)
        each = 70 * max(len(self.levels), self._crossings) + components * (5 + 0.04 * self.paths.dimension)
        return 1e-9 * (self.paths.nanoseconds(self.step) + each) * count * REPLICATES

    def _add(self, blocks: int) -> None:
        with setting_up(REPLICATES * blocks, "batch") as advance:
            for sums, engine in zip(self._sums, self._engines):
                for _ in range(blocks):
                    points, weights = draw(engine, self.block, self.proposal)
                    sums += self.paths.trace(points, self.step).total(self.levels, weights)
                    advance()
        self.count += blocks * self.block

    def _choose_step(self) -> None:
        """Shorten the step until halving it changes little. What it does change is the `bias`."""
        points, weights = draw(self._engines[0].reset(), 2 * self.block, self.proposal)
        while True:
            both = [self.paths.trace(points, step) for step in (self.step, self.step / 2)]
            coarse, fine = (traces.total(self.levels, weights / len(points)) for traces in both)
            self.bias, self._crossings = np.abs(coarse - fine), both[0].crossings(self.levels)
            costly = self.step < _SHORTEST_STEP or self._work_for(2 * self.block) > _MOST_FIRST_WORK
            if costly or (self.bias <= _BIAS_SHARE * self.allowed(fine) + TINY).all():
                return
            self.step *= 0.75


def thinned(count: int, dimension: int) -> int:
    """Halve a number of points for each doubling of a high dimension, whose square each point costs."""
    return count >> (dimension // _FULL_DIMENSION).bit_length()


def find_levels(traces: Traces, weights: Array, scores: Array) -> Array:
    """Return levels that have about these normal scores, or the furthest that the paths show."""
    values = np.sort(traces.values)[:-_FEWEST_BEYOND]
    known, found = np.empty((2, 0))
    trials = np.quantile(values, np.linspace(0, 1, 9))
    for _ in range(_SEARCH_ROUNDS):
        trials = np.setdiff1d(trials, known)
        tails = np.clip(traces.total(trials, weights / len(weights)), TINY, 1 - EPS / 2)
        known, order = np.unique(np.append(known, trials), return_index=True)
        found = np.maximum.accumulate(np.append(found, -ndtri(tails))[order])
        levels = np.interp(scores, found, known)
        misses = np.abs(scores[:, None] - found).min(axis=1)
        pending = (misses > _NEAR_ENOUGH) & (levels > known[0]) & (levels < known[-1])
        if not pending.any():
            break
        # Interpolation is quick where the law is smooth; halving by rank is sure where the values crowd.
        above = np.searchsorted(found, scores[pending])
        ranks = np.searchsorted(values, [known[above - 1], known[above]])
        trials = np.append(levels[pending], values[ranks.sum(axis=0) // 2])
    return np.unique(levels)


def sobol(dimension: int, *seed: int) -> qmc.Sobol:
    """Return a scrambled sequence that depends on nothing but its arguments."""
    return qmc.Sobol(dimension, rng=np.random.default_rng(seed))


def draw(engine: qmc.Sobol, count: int, proposal: Proposal | None = None) -> tuple[Array, Array]:
    """Return the next points, and the weights that make them a standard normal sample."""
    uniform = engine.random(count) + _HALF_STEP
    return (ndtri(uniform), np.ones(count)) if proposal is None else proposal.draw(uniform)
