"""Replicated Sobol estimates of tail probabilities at fixed levels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lnstats._numerics.law import Array
from lnstats._numerics.sobol.lines import exceedance
from lnstats._numerics.sobol.mixture import Mixture
from lnstats._numerics.sobol.surface import Surface

REPLICATES = 16
#: Standard errors in a reported error: Student's t with 15 degrees of freedom exceeds it once in 300.
COVERAGE = 3.5

_BLOCK = 1024
_HALF_CELL = 2.0**-31


class Lines:
    """Parallel lines along the first axis of `frame`, on which sign * surface is sampled out to `reach`."""

    def __init__(self, surface: Surface, frame: Array, sign: int, reach: float, tolerance: float) -> None:
        self.surface, self.frame, self.sign = surface, frame, sign
        loadings = surface.loadings @ frame
        self._velocity, self._across = loadings[:, 0], np.ascontiguousarray(loadings[:, 1:].T)
        self.dimension = len(self._across)
        # A cubic misplaces a crossing by step**4 rate**3 / 720 on average; this keeps that to tolerance / 10.
        step = np.clip((150 * tolerance / surface.rate(self._velocity) ** 3) ** 0.25, 0.02, 0.5)
        self.times = np.linspace(-reach, reach, 2 * int(np.ceil(reach / step)) + 1)

    def sample(self, points: Array) -> tuple[Array, Array]:
        """Return values and slopes on the lines through `points`, which are coordinates across them."""
        values, slopes = self.surface.along(points @ self._across, self._velocity, self.times)
        return (values, slopes) if self.sign > 0 else (-values, -slopes)


@dataclass(frozen=True)
class Lattice:
    """The grid points of a few lines as a weighted sample: a cheap, rough view of the distribution."""

    values: Array
    masses: Array

    @classmethod
    def on(cls, lines: Lines, points: Array, weights: Array) -> "Lattice":
        normal = np.exp(-(lines.times**2) / 2)
        return cls(lines.sample(points)[0], np.outer(weights / len(points), normal / normal.sum()))

    def levels(self, tails: Array) -> Array:
        """Return the levels that are exceeded with these probabilities."""
        order = np.argsort(-self.values, axis=None)
        masses = self.masses.ravel()[order]
        return np.interp(tails, np.cumsum(masses) - masses / 2, self.values.ravel()[order])

    def importance(self, levels: Array) -> Array:
        """Return each line's shares in the probabilities of exceeding `levels`, added together."""
        masses = np.array([(self.masses * (self.values >= level)).sum(axis=1) for level in levels])
        return (masses / np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)


class Sampler:
    """Estimates P(sign * surface > level) from independently scrambled sequences, seeded by `seed`."""

    def __init__(self, lines: Lines, levels: Array, mixture: Mixture | None, seed: int) -> None:
        self.lines, self.mixture = lines, mixture
        dimension = lines.dimension + (mixture is not None)
        self._engines = [sobol(dimension, seed, replicate) for replicate in range(REPLICATES)]
        self.restart(levels)

    def restart(self, levels: Array) -> None:
        """Forget the points so far, and turn to other levels."""
        self.levels, self.count = np.unique(levels), 0
        self._sums = np.zeros((REPLICATES, len(self.levels)))
        for engine in self._engines:
            engine.reset()

    def double(self) -> None:
        """Take the first points, or as many again; Sobol points are balanced in powers of two."""
        blocks = max(self.count // _BLOCK, 1)
        for sums, engine in zip(self._sums, self._engines):
            for _ in range(blocks):
                points, weights = draw(engine, _BLOCK, self.mixture)
                sums += exceedance(self.lines.times, *self.lines.sample(points), self.levels, weights)
        self.count += blocks * _BLOCK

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
        """Roughly the seconds spent so far. It is counted, not timed, so that every run stops alike."""
        terms, times = len(self.lines.surface.loadings), len(self.lines.times)
        components = 0 if self.mixture is None else len(self.mixture.shares)
        products = terms * (self.lines.dimension + 2 * times) + components * self.lines.dimension
        nanoseconds = 30 * terms + 25 * times + 70 * len(self.levels) + 5 * components + 0.04 * products
        return 1e-9 * nanoseconds * self.count * REPLICATES


def sobol(dimension: int, *seed: int) -> qmc.Sobol:
    """Return a scrambled sequence that depends on nothing but its arguments."""
    return qmc.Sobol(dimension, rng=np.random.default_rng(seed))


def draw(engine: qmc.Sobol, count: int, mixture: Mixture | None = None) -> tuple[Array, Array]:
    """Return the next points, and the weights that make them a standard normal sample."""
    uniform = engine.random(count) + _HALF_CELL
    return (ndtri(uniform), np.ones(count)) if mixture is None else mixture.draw(uniform)
