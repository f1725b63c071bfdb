"""The sum of n logits of Beta(a, b), whose moment generating function is (B(a + t, b - t) / B(a, b))^n."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Values, lazy
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.model import Named, Space
from lnstats._fitting.request import Params
from lnstats._fitting.search_fitter import SearchFitter
from lnstats._laws.law import PROMISED_ERROR, GeneratedLaw
from lnstats._laws.parameter import Link, Parameter
from lnstats._laws.scores import Scores
from lnstats._numerics.batches import choose, pick, smaller, some
from lnstats._numerics.coordinates import Coordinate, Hyperbolic
from lnstats._numerics.gamma import (
    GammaRemainder,
    digamma_difference,
    opposed_remainders,
    polygamma_changes,
    polygamma_size,
)
from lnstats._numerics.inversion import Exponent, Transform, density_nodes, invert, saddle_quantiles
from lnstats._numerics.roots import monotone_roots
from lnstats._numerics.special import EPS, Logs
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily

_PLAIN_LIMIT = 300  # of n times the smaller shape; below it, n roundings of a step stay under 1e-13
_MOST_CANCELLED = 1e8  # of the second derivatives, between shapes and loc; beyond it differences serve better
_NEARLY_NORMAL = 1.5  # with both shapes above it, the tables end before the tails turn straight

# With loc and scale free, the law hardly changes beyond the telling limits. Otherwise the shapes must supply the
# data's offset or size, and go as far as floats allow.
_TELLING_SHAPES, _MOST_TELLING_TERMS = (1e-2, 1e4), 1e5
_ANY_SHAPES, _MOST_TERMS = (1e-150, 1e150), 1e15
_FEWEST_TERMS = 0.1  # below it the density is a spike, which a free loc would put on an observation
_WIDEST_SPLIT = 100.0  # logit of the share of a term's variance that one shape gives
_TRIGAMMA_STEPS = 12  # a start needs no more
_OUTLYING = 1.6  # a deviation over that judged from the quartiles; a Laplace law has 1.4
_VARIANCES = [0.3, 3.0, 30.0]  # of one term, in the starts
_PAIRS = [(0.3, 0.3), (1.0, 1.0), (5.0, 5.0), (0.1, 1.0), (0.6, 1.2), (0.5, 5.0), (2.5, 10.0)]


class GenLogisticSumLaw(GeneratedLaw):
    """Ojo (2002) writes p and q for a and b."""

    parameters = (Parameter("a", POSITIVE), Parameter("b", POSITIVE), Parameter("n", POSITIVE))
    a: Values
    b: Values
    n: Values

    def kernel(self, x: Array) -> Logs:
        if x.size == 1 and not self.varies:  # scalars take a tenth of the time
            logs = np.array(invert(self._transform, self._rough_mean, x[0]))
            if not np.isnan(logs[0]):
                return Logs(*logs[:, None])
        return invert(self._transform, self._rough_mean, x)

    def scores(self, x: Array, placed: bool) -> Scores | None:
        if max(self._rough_mean**2 / self._variance, self.n * max(self.a, self.b) / 100) > _MOST_CANCELLED:
            return None
        side = 2.0 * (x >= self._rough_mean) - 1
        nodes = density_nodes(self._transform(side), side * x)
        if nodes is None:
            return None
        owner, t, *rest = nodes
        return _BetaScores(self, x[owner], owner, side[owner] * t, *rest)

    def guess(self, score: Array) -> Array:
        third = 2 * self.n * (special.zeta(3, self.b) - special.zeta(3, self.a))
        single = score.size == 1 and not self.varies
        return np.reshape(
            saddle_quantiles(self._transform, score[0] if single else score, third / self._variance**1.5), -1
        )

    def coordinate(self) -> Coordinate:
        # The density bends within n pi of one place; with small shapes, straight tails reach far beyond.
        if min(self.a, self.b) > _NEARLY_NORMAL:
            return Coordinate()
        return Hyperbolic(self.n * np.log((self.a + 0.6) / (self.b + 0.6)), self.n * np.pi)

    def mean_and_std(self) -> tuple[Values, Values]:
        return self._mean, np.sqrt(self._variance)

    def cumulants(self, order: int) -> list[Values]:
        def one_term(k: int) -> Values:
            upper, lower = polygamma_size(k, self.b), polygamma_size(k, self.a)
            return np.where(self.a == self.b, 0.0, upper - lower) if k % 2 else upper + lower

        return [self._mean, *(self.n * one_term(k) for k in range(2, order + 1))]

    def log_mgf(self, t: Array) -> Array:
        a, b, n, t = np.broadcast_arrays(self.a, self.b, self.n, t)
        low, high, size = np.where(t < 0, b, a), np.where(t < 0, a, b), np.abs(t)
        log = n * _log_ratio(low, high - size, (low - high) + size, size)
        return np.where((t <= -a) | (t >= b), np.inf, log)

    def sample(self, size: int, rng: Random) -> Array | None:
        if np.any(self.n != 1):
            return None  # inversion serves any real n at one cost
        # Gamma(a) is Gamma(a + 1) U^(1/a), whose log does not underflow for small a.
        first, second = (
            np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape
            for shape in (self.a, self.b)
        )
        return first - second

    @lazy
    def _mean(self) -> Values:
        return self.n * digamma_difference(self.a, self.b, self.a - self.b)

    @lazy
    def _variance(self) -> Values:
        return self.n * (special.zeta(2, self.a) + special.zeta(2, self.b))

    @lazy
    def _rough_mean(self) -> Values:
        """The mean with the rounding that the transform's slopes have."""
        return self.n * (special.psi(self.a) - special.psi(self.b))

    def _transform(self, side: Values) -> "_BetaTransform":
        ones, a, b = abs(side), choose(side > 0, self.a, self.b), choose(side > 0, self.b, self.a)
        variance = self.n * (_rough_trigamma(a) + _rough_trigamma(b))
        return _BetaTransform(side * self._rough_mean, variance, b, a, ones * self.n)


def _rough_trigamma(a: Values) -> Values:
    """Within 0.3%, which is enough to find a saddle, at a tenth of the cost."""
    return (1 / a + 1 / (a + 1) * (a / (a + 1))) / a + 1 / (a + 1.54)


@dataclass(frozen=True)
class _BetaTransform(Transform):
    """Tilting by t gives the same family with shapes a + t and b - t; b is the limit."""

    a: Array
    n: Array

    def slopes(self, t: Array, rest: Array) -> tuple[Array, Array]:
        a, b = self.a + t, self.limit * rest
        return self.n * (special.psi(a) - special.psi(b)), self.n * (_rough_trigamma(a) + _rough_trigamma(b))

    def behind(self) -> Values:
        return self.a

    def lean(self, t: Array, rest: Array, x: Array) -> Array:
        a, b = self.a + t, self.limit * rest
        height = 8 / self.n + 6 / np.sqrt(self.n * (1 / a + 1 / b))  # the integrand has lost half its digits
        return x - self.n * np.log(np.hypot(a, height) / np.hypot(b, height))

    def level(self, t: Array, rest: Array, x: Array, error: float = PROMISED_ERROR / 20) -> Array:
        b = self.limit * rest
        logs = [special.gammaln(shape) for shape in (self.a + t, self.a, b, self.limit)]
        if not some(self.n * (sum(map(abs, logs)) + 6) > error / EPS):
            return self.n * ((logs[0] - logs[1]) + (logs[2] - logs[3])) - t * x
        difference = choose(rest > 0.5, (self.a - self.limit) + t, self.a - b)
        return self.n * _log_ratio(self.a, b, difference, t) - t * x

    def rough_level(self, t: Array, rest: Array, x: Array) -> Array:
        return self.level(t, rest, x, 1e-10)

    def exponent(self, t: Array, rest: Array, x: Array, step: Array) -> Array:
        first, second, drift = self._tilted(t, rest, x)
        return self.n * (first.anywhere(step) + second.anywhere(-step)) + drift * step

    def around(self, t: Values, rest: Values, x: Values) -> Exponent:
        first, second, drift = self._tilted(t, rest, x)
        remainders = opposed_remainders(
            first, second, some(self.n * smaller(first.a, second.a) > _PLAIN_LIMIT)
        )
        return lambda rows, step: pick(self.n, rows) * remainders(rows, step) + pick(drift, rows) * step

    def _tilted(self, t: Values, rest: Values, x: Values) -> tuple[GammaRemainder, GammaRemainder, Values]:
        first, second = GammaRemainder.of(self.a + t), GammaRemainder.of(self.limit * rest)
        difference = choose(rest > 0.5, (self.a - self.limit) + 2 * t, first.a - second.a)
        return first, second, self.n * _drift(first, second, difference) - x


class _BetaScores(Scores):
    """The log integrand is K(t) - t (x - loc) / scale - log(scale). The coordinates are loc, and the others' logs."""

    def __init__(
        self,
        law: GenLogisticSumLaw,
        x: Array,
        owner: Array,
        t: Array,
        cumulants: Array,
        terms: Array,
        level: Array,
    ) -> None:
        super().__init__(owner, terms, level, x, t, cumulants)
        self.law = law

    def coordinates(self, shapes: list[Array], loc: Array, scale: Array) -> list[Array]:
        return [*np.log(shapes), loc, np.log(scale)]

    def _of_integrand(self, masses: Array, *places: Array) -> tuple[Array, Array]:
        (a, b, n), (x, t, cumulants) = self.law.shapes, places
        (of_a, bend_a), (of_b, bend_b) = polygamma_changes(a, t), polygamma_changes(b, -t)
        first = np.array([n * a * of_a, n * b * of_b, cumulants, t, t * x - 1])
        in_a, in_b, in_n, in_loc, in_scale = (first * masses).real.sum(axis=1)
        bends = [
            n * a * a * (bend_a * masses).real.sum() + in_a,
            n * b * b * (bend_b * masses).real.sum() + in_b,
        ]
        second = np.diag([*bends, in_n, 0.0, -in_scale - masses.sum().real])
        second[[0, 1, 3], [2, 2, 4]] = second[[2, 2, 4], [0, 1, 3]] = in_a, in_b, -in_loc
        return first, second


def _log_ratio(low: Values, high: Values, difference: Values, step: Values) -> Values:
    """Return log(B(low + step, high) / B(low, high + step)) for a real step that is not negative.

    `difference` is low - high, known more exactly.
    """
    first, second = GammaRemainder.of(low), GammaRemainder.of(high)
    return first.rising(step) - second.rising(step) + step * _drift(first, second, difference)


def _drift(first: GammaRemainder, second: GammaRemainder, difference: Values) -> Values:
    """Return the slope that the remainders leave out of their difference."""
    gap = difference + (first.shift - second.shift)
    return np.sign(gap) * np.log1p(abs(gap) / smaller(first.base, second.base))


class GenLogisticSumModel(FamilyModel):
    """Every parameter shows in the data, though n only faintly; none is held."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if {"loc", "scale"} <= set(self.free):  # nearly all starts then lead to one ridge
            self.runners = 3

    def links(self) -> dict[str, Link]:
        shapes, most = _ANY_SHAPES, _MOST_TERMS
        if "scale" in self.free:
            shapes = _TELLING_SHAPES[0], _TELLING_SHAPES[1] * (1 + self._offset() ** 2)
            most = _MOST_TELLING_TERMS if "loc" in self.free else most
        shape, scale = Link.above(0.0, *shapes), Link.above(0.0, unit=self.summary.std)
        return super().links() | {
            "a": shape,
            "b": shape,
            "n": replace(Link.above(0.0, _FEWEST_TERMS, most), extensible="loc" not in self.free),
            "scale": scale,
        }

    def coordinates(self) -> Space:
        to, back = partial(_as_mean_and_std, self.free), partial(_as_loc_and_scale, self.free)
        return replace(super().coordinates(), to_working=to, from_working=back, broadcasts=True)

    def needs_placing(self) -> bool:
        """The starts already have the data's mean and deviation, which only outliers make misleading."""
        return super().needs_placing() and not (
            {"loc", "scale"} <= set(self.free)
            and not self.request.guesses
            and self.summary.std < _OUTLYING * self.summary.spread
        )

    def _offset(self) -> float:
        """Return how many standard deviations the mean lies above a fixed loc."""
        return (self.summary.mean - self.fixed.get("loc", self.summary.mean)) / self.summary.std

    def rough_starts(self) -> list[Named]:
        fixed, summary = self.fixed, self.summary
        counts = [fixed["n"]] if "n" in fixed else [1.0, 4.0]
        if {"loc", "scale"} <= set(self.free):
            pairs = {*_PAIRS, *(pair[::-1] for pair in _PAIRS)}
            shapes = [{"a": a, "b": b, "n": n} for (a, b), n in product(sorted(pairs), counts)]
        else:
            offset = self._offset() if "loc" in fixed else None
            if "n" not in fixed:
                counts += np.geomspace(30, 100 + 3 * (offset or 0) ** 2, 4).tolist()
            shapes = []
            for n in counts:
                variances = [(summary.std / fixed["scale"]) ** 2 / n] if "scale" in fixed else _VARIANCES
                shapes += [start for variance in variances for start in _matching(n, variance, offset)]
        moments = {"loc": summary.mean, "scale": summary.std}
        return [_as_loc_and_scale(self.free, {**start, **moments, **fixed}) for start in shapes]


def _matching(n: float, variance: float, offset: float | None) -> list[Named]:
    """Return shapes whose terms have this variance, and whose mean / std is `offset` if that is given."""

    def shapes(split: Any) -> Named:
        a, b = (_inverse_trigamma(variance * special.expit(sign * split)) for sign in (-1, 1))
        return {"a": a, "b": b, "n": n}

    def miss(_: Array, split: Array) -> Array:
        mean, std = _standard_mean_and_std(shapes(split))
        return np.arcsinh(mean / std - (offset or 0.0))

    if offset is None:
        return [shapes(split) for split in (-3.0, -1.0, 0.0, 1.0, 3.0)]
    split = monotone_roots(miss, 1, -_WIDEST_SPLIT, _WIDEST_SPLIT)[0]
    return [shapes(split if np.isfinite(split) else np.copysign(_WIDEST_SPLIT, offset))]


def _inverse_trigamma(value: Any) -> Any:
    """Solve trigamma(x) = value, by iterating on its scaling: it falls between 1 / x and 1 / x^2."""
    x = (1 + np.sqrt(1 + 4 * value)) / (2 * value)
    for _ in range(_TRIGAMMA_STEPS):
        x = x * (special.zeta(2, x) / value) ** ((1 + x) / (2 + x))
    return x


def _standard_mean_and_std(params: Named) -> tuple[float, float]:
    a, b, n = params["a"], params["b"], params["n"]
    variance = n * (special.zeta(2, a) + special.zeta(2, b))
    return n * (special.digamma(a) - special.digamma(b)), np.sqrt(variance)


def _as_mean_and_std(free: tuple[str, ...], params: Named) -> Named:
    """Let a free loc stand for the mean, and a free scale for the standard deviation."""
    mean, std = _standard_mean_and_std(params)
    working = {"loc": params["loc"] + params["scale"] * mean, "scale": params["scale"] * std}
    return params | {name: value for name, value in working.items() if name in free}


def _as_loc_and_scale(free: tuple[str, ...], working: Named) -> Named:
    mean, std = _standard_mean_and_std(working)
    scale = working["scale"] / std if "scale" in free else working["scale"]
    return working | {"scale": scale, "loc": working["loc"] - (scale * mean if "loc" in free else 0.0)}


class GenLogisticParams(Params):
    a: float
    b: float
    n: float


class GenLogisticSum(GeneratingFamily[FrozenGenerating, GenLogisticParams]):
    """The sum of n independent logits of Beta(a, b) variables.

    Use the instance, ``genlogistic_sum(a, b, n, loc=0, scale=1)``.

    Parameters
    ----------
    a, b : array_like
        Positive shapes: the rates at which the lower and the upper tail decay.
    n : array_like
        The number of terms; any positive real, as the law is infinitely divisible.

    Notes
    -----
    One term has density ``exp(a x) / (B(a, b) (1 + exp(x))**(a + b))``, the type IV generalized logistic.
    ``genlogistic_sum(1, 1, 1)`` is `scipy.stats.logistic`, and ``genlogistic_sum(c, 1, 1)`` is
    ``scipy.stats.genlogistic(c)``. Ojo (2002) writes p and q for a and b.

    Examples
    --------
    >>> from lnstats import genlogistic_sum
    >>> print(f"{genlogistic_sum(1, 1, 2).sf(40):.10e}")
    1.6568581596e-16
    """

    __module__ = "lnstats"
    _name = "genlogistic_sum"
    _law = GenLogisticSumLaw
    _frozen = FrozenGenerating
    _fitter = SearchFitter(GenLogisticSumModel)


genlogistic_sum = GenLogisticSum()
