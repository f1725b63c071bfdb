"""Replicated Sobol estimates of tail probabilities at fixed levels."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lnstats._base.types import Array
from lnstats._numerics.sobol.crossings import Traces
from lnstats._numerics.sobol.mixture import Proposal
from lnstats._numerics.sobol.paths import Lines
from lnstats._numerics.special import EPS, TINY

REPLICATES = 16  # fewer give too rough an error, and more leave each too few points
#: Standard errors in a reported error: Student's t with 15 degrees of freedom exceeds it once in 200.
COVERAGE = 3.3
LONGEST_STEP = 0.5  # along a path, in standard deviations; a cubic follows a smooth function that far

_SHORTEST_STEP = 0.01  # bounds the cost; any bias that remains is reported
_BLOCK = 512  # points; a power of two keeps Sobol's balance
_HALF_STEP = 2.0**-31  # half the engine's resolution, so that no point is 0
_FEWEST_BEYOND = 24  # samples above a level; with fewer its tail is noise
_SEARCH_ROUNDS = 14  # enough to halve the ranks of a pilot's values
_BIAS_SHARE = 1 / 8  # of the error allowed, which sampling needs most of
_NEAR_ENOUGH = 0.07  # in normal score; levels only have to be well spread


class Sampler:
    """Estimates P(sign * surface > level) from independently scrambled sequences, seeded by `seed`.

    It aims at an error below both `absolute` and `relative` times the smaller tail.
    """

    def __init__(
        self,
        paths: Lines,
        levels: Array,
        proposal: Proposal | None,
        seed: int,
        absolute: float,
        relative: float,
    ) -> None:
        self.paths, self.proposal, self.absolute, self.relative = paths, proposal, absolute, relative
        dimension = paths.dimension + (proposal is not None)
        self._engines = [sobol(dimension, seed, replicate) for replicate in range(REPLICATES)]
        self._step = LONGEST_STEP
        self.restart(levels)

    def restart(self, levels: Array) -> None:
        """Forget the points so far, and take the first ones at other levels."""
        self.levels, self._count = np.unique(levels), 0
        self._sums = np.zeros((REPLICATES, len(self.levels)))
        self._choose_step()
        for engine in self._engines:
            engine.reset()
        self._add(2)

    def run(self, work: float, share: float) -> None:
        """Double the points until the errors are within `share` of those allowed, or `work` would be passed."""
        while 2 * self.work <= work and (self.errors > share * self.allowed(self.tails)).any():
            self._add(self._count // _BLOCK)

    def allowed(self, tails: Array) -> Array:
        """Return the error that is aimed at for these probabilities."""
        return np.minimum(self.absolute, self.relative * np.abs(np.minimum(tails, 1 - tails)))

    @property
    def tails(self) -> Array:
        """The estimate at each level."""
        return self._sums.mean(axis=0) / self._count

    @property
    def errors(self) -> Array:
        """The sampling error at each level."""
        return COVERAGE * self._sums.std(axis=0, ddof=1) / (self._count * np.sqrt(REPLICATES))

    @property
    def work(self) -> float:
        """Roughly the seconds spent. They are counted, not timed, so that every run stops alike."""
        components = 0 if self.proposal is None else len(self.proposal.shares)
        each = 70 * len(self.levels) + components * (5 + 0.04 * self.paths.dimension)
        return 1e-9 * (self.paths.nanoseconds(self._step) + each) * self._count * REPLICATES

    def _add(self, blocks: int) -> None:
        for sums, engine in zip(self._sums, self._engines):
            for _ in range(blocks):
                points, weights = draw(engine, _BLOCK, self.proposal)
                sums += self.paths.trace(points, self._step).total(self.levels, weights)
        self._count += blocks * _BLOCK

    def _choose_step(self) -> None:
        """Shorten the step until halving it changes little. What it does change is the `bias`."""
        points, weights = draw(self._engines[0].reset(), 2 * _BLOCK, self.proposal)
        while True:
            coarse, fine = (
                self.paths.trace(points, step).total(self.levels, weights / len(points))
                for step in (self._step, self._step / 2)
            )
            self.bias = np.abs(coarse - fine)
            if self._step < _SHORTEST_STEP or (self.bias <= _BIAS_SHARE * self.allowed(fine) + TINY).all():
                return
            self._step *= 0.75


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
        pending = (
            (np.abs(scores[:, None] - found).min(axis=1) > _NEAR_ENOUGH)
            & (levels > known[0])
            & (levels < known[-1])
        )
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
