"""A product of jointly normal factors: its exact moments, and its values as a function of the normals."""

from fractions import Fraction
from functools import reduce
from math import prod

import numpy as np

from lnstats._base.types import Array, Random, Stats, Values
from lnstats._base.warnings import lazy
from lnstats._gaussian.covariance import UNSEEN, canonical_order, correlation, linked_groups, square_root
from lnstats._gaussian.quadratic import POLE_UNSEEN
from lnstats._gaussian.sobol.paths import Surface
from lnstats._laws.law import Variable
from lnstats._numerics.points import blocks
from lnstats._numerics.special import TINY

_MOST_EXACT = 4000  # mixed moments held as fractions, which are slow
_MOST_MOMENTS = 2e7  # mixed moments held as floats: 160 MB
_OFF_ZERO = 1e-100  # replaces a factor of 0, whose gradient is a limit
_EXPANDED = 6  # factors multiplied out at a time; more would cancel near their zeros
_MOST_DIRECTIONS = 256  # as many as the sampler takes


class Factors(Surface, Variable):
    """The product of the elements of a normal vector."""

    nanoseconds, pole = 1.0, True

    def __init__(self, mu: Array, cov: Array) -> None:
        self.mu, self.cov, self.loadings = mu, cov, square_root(cov)

    def __len__(self) -> int:
        return len(self.mu)

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    @lazy
    def groups(self) -> list["Factors"]:
        """The parts that are independent of each other."""
        return [Factors(self.mu[rows], self.cov[np.ix_(rows, rows)]) for rows in linked_groups(self.cov != 0)]

    @property
    def shows_pole(self) -> bool:
        """Whether any two factors may be 0 together, as far as floats can tell."""
        z = self.mu / np.sqrt(self.cov.diagonal())
        rho = correlation(self.cov)
        i, j = np.triu_indices(len(self), 1)
        squares = z[i] ** 2 + z[j] ** 2 - 2 * rho[i, j] * z[i] * z[j]
        return bool((squares <= POLE_UNSEEN**2 * (1 - rho[i, j] ** 2)).any())

    def mean(self) -> float:
        return _float(self.raw_moment(1))

    def raw_moment(self, order: int) -> Fraction:
        return prod((_raw_moment(group.mu, group.cov, order) for group in self.groups), start=Fraction(1))

    def along(self, start: Array, velocity: Array, times: Array) -> tuple[Array, Array]:
        parts = (
            _polynomial(start[:, rows] + self.mu[rows], velocity[rows], times)
            for rows in blocks(len(self), _EXPANDED)
        )
        return reduce(_times, parts)

    def at(self, points: Array, velocities: Array) -> tuple[Array, Array]:
        speeds = np.broadcast_to(velocities, points.shape)
        return reduce(_times, zip((points + self.mu[:, None]).swapaxes(0, 1), speeds.swapaxes(0, 1)))

    def gradient(self, points: Array) -> Array:
        factors = points + self.mu
        factors = np.where(factors == 0, _OFF_ZERO, factors)
        return np.sign(factors).prod(axis=1, keepdims=True) / factors

    def escapes(self, sign: int) -> Array:
        """Each pattern of the factors' signs has its own way out; random directions find the likely ones."""
        return np.random.default_rng(0).standard_normal((min(8 * 2**self.rank, _MOST_DIRECTIONS), self.rank))

    def mean_and_std(self) -> tuple[Values, Values]:
        first, second = self.raw_moment(1), self.raw_moment(2)
        return _float(first), np.sqrt(_float(second - first**2))

    def stats(self) -> Stats:
        fourth, third, second, mean = map(self.raw_moment, (4, 3, 2, 1))
        variance = second - mean**2
        skew = (third - 3 * mean * second + 2 * mean**3) / variance
        excess = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2 - 3
        return _float(mean), _float(variance), _float(skew) / np.sqrt(_float(variance)), _float(excess)

    def moment(self, order: int) -> Values:
        return _float(self.raw_moment(order))

    def sample(self, size: int, rng: Random) -> Array:
        draws = np.empty(size)
        for block in blocks(size):
            normals = rng.standard_normal((len(draws[block]), self.rank))
            draws[block] = (self.mu[:, None] + self.loadings @ normals.T).prod(axis=0)
        return draws


def _times(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Multiply two values that come with their slopes."""
    return first[0] * second[0], first[1] * second[0] + first[0] * second[1]


def _polynomial(origins: Array, speeds: Array, times: Array) -> tuple[Array, Array]:
    """Return the values and slopes of a product of straight factors, for each row of origins."""
    terms, powers = np.zeros((len(speeds) + 1, len(origins))), np.arange(len(speeds) + 1)[:, None]
    terms[0] = 1
    for origin, speed in zip(origins.T, speeds):
        terms[1:] = terms[1:] * origin + terms[:-1] * speed
        terms[0] *= origin
    monomials = times**powers
    return terms.T @ monomials, terms[1:].T @ (powers[1:] * monomials[:-1])


def _raw_moment(mu: Array, cov: Array, order: int) -> Fraction:
    """Return the mean of the product's power, by Stein's recursion on all the lower mixed moments.

    Small cases are exact, so that central moments lose nothing when the means are large.
    """
    count = (order + 1) ** (len(mu) - 1)
    if count > _MOST_MOMENTS:
        raise ValueError(
            f"The exact moment of order {order} of {len(mu)} correlated factors has too many parts to add up. "
            f"Use expect(lambda x: x**{order})."
        )
    if count <= _MOST_EXACT:
        mu, cov = (np.vectorize(Fraction, otypes=[object])(part) for part in (mu, cov))
    # Axis k + 1 holds the power of variable k; the first axis only keeps the moments an array.
    moments = np.ones(1, dtype=mu.dtype)
    powers = np.arange(1, order + 1).astype(mu.dtype)
    for new in range(len(mu)):
        layers = [moments]
        for power in range(order):
            layer = mu[new] * layers[-1]
            if power:
                layer += layers[-2] * (power * cov[new, new])
            for old in range(new):
                lower = np.moveaxis(layers[-1], old + 1, -1)[..., :-1]
                np.moveaxis(layer, old + 1, -1)[..., 1:] += lower * (powers * cov[new, old])
            layers = [*layers, layer] if new < len(mu) - 1 else [layers[-1], layer]
        moments = np.stack(layers, axis=-1)
    return Fraction(moments.flat[-1])


def _float(value: Fraction) -> np.float64:
    try:
        return np.float64(float(value))
    except OverflowError:
        return np.float64(np.inf if value > 0 else -np.inf)


def reduce_factors(mu: Array, cov: Array) -> tuple[Factors, float]:
    """Return the random factors, each of unit mean square and in a canonical order, and what multiplies them."""
    order = canonical_order(cov, mu)
    mu, cov = mu[order], cov[np.ix_(order, order)]
    spreads = np.sqrt(cov.diagonal()) / np.hypot(mu, np.sqrt(cov.diagonal()))
    # A covariance acts in the first order, and a variance alone in the second.
    unseen = (spreads < UNSEEN * np.nanmax(spreads, initial=0)) & (np.count_nonzero(cov, axis=1) == 1)
    random = (cov.diagonal() > 0) & ~unseen
    if not random.any() or not mu[~random].all():
        raise ValueError(
            "The product is a constant, which has no continuous distribution. Some factor needs a positive "
            "variance in cov, and none may have both mean and variance 0."
        )
    units = np.hypot(mu, np.sqrt(cov.diagonal()))
    scale = np.sign(mu[~random]).prod() * units.prod()
    if not TINY < abs(scale) < 1 / TINY:
        raise ValueError(
            f"The product is beyond the range of floats, near 1e{np.log10(units).sum():.0f}. "
            "Change the units of mu and cov."
        )
    factors = Factors((mu / units)[random], (cov / units / units[:, None])[np.ix_(random, random)])
    return factors, scale
