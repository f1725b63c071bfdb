"""Guarded trapezoid rules for the sum and the product, written once for JAX and PyTensor."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from lnstats._numerics.special import LOG_SQRT_2PI

# What a formula needs of an array library, so that it is written once for JAX and PyTensor.

Tensor = Any  # an array of either library

# Past this normal score erfc nears underflow in single precision, and so many terms of a continued fraction suffice.
_FAR, _FRACTION_TERMS = 10.0, 8
LARGEST_LOG = 70.0  # leaves some room below overflow in that precision


class Library(NamedTuple):
    """An array library: its module of NumPy's names, and what each library does in its own way."""

    xp: Any
    erfc: Callable[[Tensor], Tensor]
    ndtri: Callable[[Tensor], Tensor]
    #: ``largest(values, among)`` is the greatest of those that a mask picks, or -inf. It has no derivative.
    largest: Callable[[Tensor, Tensor], Tensor]
    #: ``integrate(terms, start, stop, count)`` integrates a list by the midpoint rule. The count is rounded up.
    integrate: Callable[..., list[Tensor]]

    def sign(self, x: Tensor) -> Tensor:
        """Return 1 or -1, never 0. So ``sign(x) * x`` is an absolute value that keeps its derivatives at 0."""
        return self.xp.where(x < 0, -1.0, 1.0)

    def ndtr(self, score: Tensor) -> Tensor:
        """Return the normal cdf."""
        return self.erfc(score * -math.sqrt(0.5)) / 2

    def log_tails(self, score: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logs of the normal cdf and sf. PyMC's own need erfcx, which some versions of JAX lack."""
        xp, side = self.xp, self.sign(score)
        size = side * score
        near, far = xp.where(size < _FAR, size, 0.0), xp.where(size < _FAR, _FAR, size)
        hazard = far
        for term in range(_FRACTION_TERMS, 0, -1):
            hazard = far + term / hazard
        small = xp.where(
            size < _FAR, xp.log(self.ndtr(-near)), -far * far / 2 - LOG_SQRT_2PI - xp.log(hazard)
        )
        large = xp.log1p(-xp.exp(small))
        return xp.where(side < 0, small, large), xp.where(side < 0, large, small)


# The log density and log odds of a sum or a product, with their gradients, by a guarded trapezoid rule.
#
# Each is a function of two independent normal scores, u and v, and takes a given value along a curve v(u). The density
# integrates phi(u) phi(v) along that curve, and a tail phi(u) Phi(v). Their derivatives are averages over the same
# nodes.
#
# All rows share the nodes, which are planned for curves that pass within `depth` of the origin. The guard has two
# parts. A row is admitted only if a bound on its curve's slope allows a step that can be afforded. Afterwards its
# integrals must be as large as that depth implies, which bounds the share of what lies outside the window.

_DIGITS = 24.0  # natural logs of accuracy: eight digits, and what a second moment loses
_NARROWEST = 1e-4  # a deviation over the size of what it is added to; a smaller one has too few digits
_BEND = 0.35  # log(1 + exp) bends by at most a quarter, and by more on the way to a singularity
_SUM_STRIP = 2.7  # the sum's integrand is singular where the difference of the logs is pi i
# The product's is singular at pi i / 2 in the rule's coordinate. Far from the pole, a unit of that coordinate spans
# so many widths of the integrand.
_PRODUCT_STRIP, _PRODUCT_PACE = 1.45, 3.0
_NEAREST = 1e-7  # to a product's pole, in sigma1 sigma2


class Query(NamedTuple):
    """What is asked of a rule."""

    library: Library
    of_odds: bool  # whether of logcdf - logsf, or else of the log density
    rows: Tensor  # a mask
    depth: Tensor
    most_nodes: Tensor


class Answer(NamedTuple):
    """A gradient, whose entries are the function and its derivative in each argument; and two masks of rows."""

    gradient: list[Tensor]
    sound: Tensor
    too_deep: Tensor  # a greater depth may make these sound


Rule = Callable[..., Answer]


class _Score(NamedTuple):
    """A linear form in u and v."""

    u: Tensor
    v: Tensor


class _Means(NamedTuple):
    """The averages of a function along the curve: by itself, times u, and times v."""

    plain: Tensor
    u: Tensor
    v: Tensor

    def times(self, score: _Score) -> Tensor:
        return score.u * self.u + score.v * self.v


class _Curve(NamedTuple):
    """The integrals along each row's curve, of 1 and of the monomials in u and v."""

    mass: Tensor
    u: Tensor
    v: Tensor
    uu: Tensor
    uv: Tensor
    vv: Tensor

    def means(self, score: _Score, offset: Tensor = 0.0) -> _Means:
        """Return those of ``offset + score``."""
        rows = self[:3], (self.u, self.uu, self.uv), (self.v, self.uv, self.vv)
        return _Means(*((offset * one + score.u * u + score.v * v) / self.mass for one, u, v in rows))


class _Pair(NamedTuple):
    """The normal scores of X1 and X2, and their deviations."""

    first: _Score
    second: _Score
    sigma1: Tensor
    sigma2: Tensor
    rho: Tensor

    def pulls(self) -> tuple[_Score, _Score]:
        """Return the scores times the inverse of their correlation matrix."""
        (a, b), (c, d) = self.first, self.second
        determinant = a * d - b * c
        return _Score(d / determinant, -c / determinant), _Score(-b / determinant, a / determinant)

    def of_density(self, curve: _Curve) -> list[Tensor]:
        """Return the log density's derivatives in the shapes: the averages of the bivariate normal's."""
        pulls = self.pulls()
        one, two = map(curve.means, pulls)
        return [
            one.plain / self.sigma1,
            two.plain / self.sigma2,
            (one.times(self.first) - 1) / self.sigma1,
            (two.times(self.second) - 1) / self.sigma2,
            one.times(pulls[1]) + self.rho / ((1 - self.rho) * (1 + self.rho)),
        ]

    def of_quantile(self, one: _Means, two: _Means) -> list[Tensor]:
        """Return a quantile's, given the means of the function's derivatives in X1 and in X2."""
        pulls = self.pulls()
        by_rho = (self.sigma1 * one.times(pulls[1]) + self.sigma2 * two.times(pulls[0])) / 2
        return [one.plain, two.plain, one.times(self.first), two.times(self.second), by_rho]


def _digits(request: Query, rho: Tensor) -> Tensor:
    """The derivative in rho is a difference of terms as large as 1 / (1 - rho^2)."""
    return _DIGITS - request.library.xp.log((1 - rho) * (1 + rho))


def _frequency(digits: Tensor, strip: Tensor, curvature: Tensor) -> Tensor:
    """Return the nodes for a unit of length. The rule's error is the integrand's growth toward the edge of a strip."""
    return (digits / strip + strip * curvature / 2) / (2 * math.pi)


def _judged(request: Query, gradient: list[Tensor], admitted: Tensor, integrals: list[Tensor]) -> Answer:
    xp = request.library.xp
    least = xp.exp(-request.depth * request.depth / 2)
    within = (integrals[0] > least) & (integrals[-1] > least)
    return Answer(gradient, admitted & within, admitted & ~within)


def _of_odds(
    request: Query, side: Tensor, tail: Tensor, density: Tensor, moves: list[Tensor]
) -> list[Tensor]:
    """Return their gradient, from the upper (`side` 1) or lower tail, and the derivatives of the quantile there."""
    xp, slope = request.library.xp, density / (tail * (1 - tail))
    return [side * (xp.log1p(-tail) - xp.log(tail)), slope, *(-slope * move for move in moves)]


def log_sum(
    request: Query, y: Tensor, mu1: Tensor, mu2: Tensor, sigma1: Tensor, sigma2: Tensor, rho: Tensor
) -> Answer:
    """For Y = log(exp(X1) + exp(X2)). Here u is the score of X1 - X2, given which Y is normal with the score v."""
    library, xp, depth = request.library, request.library.xp, request.depth
    spread = xp.sqrt((sigma1 - sigma2) ** 2 + 2 * (1 - rho) * sigma1 * sigma2)
    noise = sigma1 * sigma2 * xp.sqrt((1 - rho) * (1 + rho)) / spread
    first = _Score((sigma1 - rho * sigma2) / spread, noise / sigma1)
    second = _Score((rho * sigma1 - sigma2) / spread, noise / sigma2)

    # It bounds the length of curve for a unit of u. The narrow term's derivatives have that much more error.
    speed = xp.maximum(sigma1, sigma2) / noise
    digits = _digits(request, rho) + xp.log(speed)
    reach = xp.sqrt(depth * depth + 2 * digits)
    curvature = speed * speed + depth * _BEND * spread * spread / noise
    frequency = _frequency(
        digits, xp.minimum(xp.sqrt(2 * digits / curvature), _SUM_STRIP / spread), curvature
    )
    admitted = request.rows & (2 * reach * frequency < request.most_nodes)
    admitted &= noise > _NARROWEST * (1 + abs(y) + abs(mu1) + abs(mu2))
    admitted &= mu1 - mu2 + spread * reach < LARGEST_LOG

    def end(slant: Tensor, rest: Tensor, score: Tensor) -> Tensor:
        """The curve lies where neither term exceeds y, and so may leave the circle of that reach early."""
        score = xp.clip(score, -reach, reach)
        chord = slant * score + rest * xp.sqrt((reach - score) * (reach + score))
        return library.largest(
            reach if request.of_odds else xp.where(score < slant * reach, chord, reach), admitted
        )

    start, stop = -end(-second.u, second.v, (y - mu2) / sigma2), end(first.u, first.v, (y - mu1) / sigma1)
    count = xp.where(start < stop, (stop - start) * library.largest(frequency, admitted), 0.0)
    # Without a bound in between, PyTensor would merge this exp with the one below, and take it at every node.
    odds = xp.minimum(xp.exp(mu1 - mu2), math.exp(LARGEST_LOG))
    side = library.sign(y - mu2 - xp.log1p(odds))

    def terms(u: Tensor) -> list[Tensor]:
        ratio = odds * xp.exp(spread * u)  # of the two terms
        v = (y - mu2 - (sigma2 * second.u * u + xp.log(1 + ratio))) * (1 / noise)
        weight = xp.exp(-(u * u + v * v) / 2)
        found = [weight, weight * u, weight * v, weight * u * u, weight * u * v, weight * v * v]
        if not request.of_odds:
            return found
        fraction = ratio / (1 + ratio)
        return [*found, *(fraction * one for one in found[:3]), xp.exp(-u * u / 2) * library.ndtr(-side * v)]

    sums = library.integrate(terms, start, stop, count)
    curve, pair = _Curve(*sums[:6]), _Pair(first, second, sigma1, sigma2, rho)
    density = curve.mass / (2 * math.pi * noise)
    if not request.of_odds:
        gradient = [xp.log(density), -curve.v / (curve.mass * noise), *pair.of_density(curve)]
        return _judged(request, gradient, admitted, [curve.mass])
    one = _Means(*(part / curve.mass for part in sums[6:9]))
    two = _Means(*((whole - part) / curve.mass for whole, part in zip(curve, sums[6:9])))
    gradient = _of_odds(request, side, sums[9] / math.sqrt(2 * math.pi), density, pair.of_quantile(one, two))
    return _judged(request, gradient, admitted, [curve.mass, sums[9]])


def product(
    request: Query, x: Tensor, mu1: Tensor, mu2: Tensor, sigma1: Tensor, sigma2: Tensor, rho: Tensor
) -> Answer:
    """For X1 X2. Its size over sigma1 sigma2 is A^2 - B^2, for independent normals with the scores v and u.

    The mirror images at -A and -B share each node.
    """
    library, xp, depth = request.library, request.library.xp, request.depth
    sign = library.sign(x)
    z = sign * x / (sigma1 * sigma2)
    mean_a, mean_b = (mu1 / sigma1 + sign * mu2 / sigma2) / 2, (mu1 / sigma1 - sign * mu2 / sigma2) / 2
    std_a, std_b = xp.sqrt((1 + sign * rho) / 2), xp.sqrt((1 - sign * rho) / 2)
    # A and B change sign, if need be, to have positive means.
    along_v, along_u = library.sign(mean_a) * std_a, library.sign(mean_b) * std_b
    mean_a, mean_b = library.sign(mean_a) * mean_a, library.sign(mean_b) * mean_b

    digits = _digits(request, rho)
    # Near the pole, the derivative in x has a factor 1 / A^3 that lifts the far end of the integrand.
    reach = xp.sqrt(depth * depth + 2 * digits + 3 * xp.log1p(1 / z))
    pace = _PRODUCT_PACE * std_a * std_b
    frequency = _frequency(digits, _PRODUCT_STRIP, _PRODUCT_PACE * (_PRODUCT_PACE + depth * _BEND))
    admitted = request.rows & (z > _NEAREST) & (2 * reach * std_b / pace * frequency < request.most_nodes)
    admitted &= std_a * std_b > _NARROWEST * (mean_a + mean_b)
    place = _Place.of(library, -library.largest(-pace, admitted), -library.largest(-z, admitted))
    start = place.at(xp.maximum(-library.largest(reach * std_b - mean_b, admitted), 0.0))
    stop = place.at(library.largest(mean_b + reach * std_b, admitted))
    count = (stop - start) * library.largest(frequency, admitted)
    admitted &= count < 2 * request.most_nodes  # rows with very different means cannot share a window

    side = library.sign(z - (mean_a - mean_b) * (mean_a + mean_b))

    def images(size: Tensor, mean: Tensor, std: Tensor) -> tuple[list[Tensor], ...]:
        scores = [(size - mean) * (1 / std), (-size - mean) * (1 / std)]
        near, far = (xp.exp(-score * score / 2) for score in scores)
        moments = [
            near + far,
            near * scores[0] + far * scores[1],
            near * scores[0] ** 2 + far * scores[1] ** 2,
        ]
        return scores, moments, near * scores[0] - far * scores[1]

    def terms(t: Tensor) -> list[Tensor]:
        b, step = place.b(t)
        a = xp.sqrt(z + b * b)
        _, of_b, _ = images(b, mean_b, std_b)
        v, of_a, outward = images(a, mean_a, std_a)
        one, u, uu = (moment * (step / a) for moment in of_b)
        found = [one * of_a[0], u * of_a[0], one * of_a[1], uu * of_a[0], u * of_a[1], one * of_a[2]]
        if request.of_odds:
            return [*found, step * of_b[0] * (library.ndtr(-side * v[0]) + side * library.ndtr(v[1]))]
        return [*found, one / a * (of_a[0] / a + outward / std_a)]

    *sums, last = library.integrate(terms, start, stop, xp.where(count < 2 * request.most_nodes, count, 0.0))
    first, second = _Score(along_u, along_v), _Score(-sign * along_u, sign * along_v)
    curve, pair = _Curve(*sums), _Pair(first, second, sigma1, sigma2, rho)
    density = curve.mass / (4 * math.pi * std_a * std_b * sigma1 * sigma2)
    level = curve.mass * (mean_a + std_a) / std_b
    if not request.of_odds:
        by_x = -sign * last / (2 * curve.mass * sigma1 * sigma2)
        return _judged(request, [xp.log(density), by_x, *pair.of_density(curve)], admitted, [level])
    one = curve.means(_Score(sigma2 * second.u, sigma2 * second.v), mu2)
    two = curve.means(_Score(sigma1 * first.u, sigma1 * first.v), mu1)
    tail = last / (math.sqrt(2 * math.pi) * std_b)
    gradient = _of_odds(request, sign * side, tail, density, pair.of_quantile(one, two))
    return _judged(request, gradient, admitted, [level, last / std_b])


class _Place(NamedTuple):
    """The product's coordinate t. B is ``sqrt(z) sinh(t)`` near 0, for the row nearest the pole, and then linear."""

    library: Library
    pace: Tensor
    bend: Tensor

    @classmethod
    def of(cls, library: Library, pace: Tensor, z: Tensor) -> "_Place":
        return cls(library, pace, library.xp.maximum(library.xp.log(2 * pace / library.xp.sqrt(z)), 0.0))

    def b(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """Return B and its derivative."""
        xp, ahead, behind = self.library.xp, t - self.bend, -t - self.bend
        size = xp.maximum(ahead, 0.0) + xp.log1p(xp.exp(-abs(ahead))) - xp.log1p(xp.exp(behind))
        return self.pace * size, self.pace * (1 / (1 + xp.exp(-ahead)) + 1 / (1 + xp.exp(-behind)))

    def at(self, b: Tensor) -> Tensor:
        """Return the t of a value of B."""
        xp, size = self.library.xp, b / self.pace
        half = -xp.expm1(-size) / 2
        return self.bend + size + xp.log(half + xp.sqrt(half * half + xp.exp(-size - 2 * self.bend)))
