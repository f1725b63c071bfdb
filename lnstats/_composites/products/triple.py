"""Three correlated factors, by an integral over the log size of one, given which the other two are a normal pair."""

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._composites.convolution.arithmetic import Gaussian, join_knots
from lnstats._composites.covariance import correlation
from lnstats._composites.products.factors import Factors
from lnstats._numerics.points import taken
from lnstats._numerics.quadrature import Subdivision, integrate, log_integral
from lnstats._numerics.special import LARGE, LARGEST_LOG, Logs
from lnstats._numerics.squares import Squares

# Knots for that log size: relative to the factor's spread, and relative to the product.
_OWN_SIZES = np.append(np.arange(-6.0, 1.0, 0.5), [-8.0, -12.0, -20.0, -60.0])
_SHARED_SIZES = np.array([-12.0, -8.0, -5.0, -2.0, 1.0, 4.0, 10.0, 30.0])
_AROUND_RIDGE = np.array([-27.0, -9.0, -3.0, 3.0, 9.0, 27.0])
_LOST_ROOT = 1e-8  # of the factor's deviation; eigenvalues lose a root nearer to 0

#: The relative error of `Triple.body`, which is the most that the last terms of a panel may be.
BODY_ERROR = 1e-9
_LEAST_TAIL = 1e-10  # of the body; the mass beyond `_REACH` is 1e-21
_REACH = 9.5  # standard deviations
_BODY_Z = np.linspace(-_REACH, _REACH, 5)
_BODY_SIZES = np.array([-1.0, -4.0, -12.0, -50.0])
_MOST_PANELS = 400


def _squares(mu: Array, cov: Array, sign: Values) -> tuple[Squares, float]:
    """Return sign times the product of two factors, and the log of its unit. `mu` has a column for each point."""
    first, second = mu / np.sqrt(cov.diagonal())[:, None]
    return Squares.of(first, sign * second, sign * correlation(cov)[0, 1]), np.log(cov.diagonal()).sum() / 2


def pair_logpdf(mu: Array, cov: Array, sign: int, t: Array) -> Array:
    """Return the log density of two factors at sign * exp(t). `mu` has shape (2, 1), or a column for each point."""
    squares, log_unit = _squares(np.broadcast_to(mu, (2, t.size)), cov, sign)
    return squares.logpdf(np.exp(np.clip(t - log_unit, -LARGEST_LOG, LARGEST_LOG / 2))) - log_unit


class Triple:
    def __init__(self, group: Factors) -> None:
        # The least partial correlation leaves the smoothest pair.
        partial_correlations = np.abs(correlation(np.linalg.inv(correlation(group.cov))))
        given = int(np.argmin([partial_correlations[k - 1, k - 2] for k in range(3)]))
        others = np.delete(np.arange(3), given)
        self.factor = Gaussian(group.mu[given], np.sqrt(group.cov[given, given]))
        self.slopes = group.cov[others, given] / group.cov[given, given]
        self.intercepts = group.mu[others] - self.slopes * self.factor.mean
        self.cov = group.cov[np.ix_(others, others)] - np.outer(self.slopes, group.cov[others, given])

    def log_density(self, sign: int, t: Array) -> Array:
        """Return the log density of the product's log size, on one side of 0 however far out."""
        factor, ridges = self.factor, self._ridges(sign * np.exp(t))

        def on_side(side: int) -> Array:
            def integrand(rows: Array, u: Array) -> Array:
                known = np.isfinite(u)
                value, rest = side * np.exp(u[known]), (t[rows] - u)[known]
                out = np.full(u.shape, -np.inf)
                pair = pair_logpdf(self._means(value), self.cov, sign * side, rest)
                out[known] = factor(value) + pair + (t[rows] + 0 * u)[known]
                return out

            marks = np.log(side * factor.knots)
            if np.isnan(marks).all():
                return np.full(len(t), -np.inf)
            knots = join_knots(len(t), marks, np.log(side * ridges))
            if not np.isfinite(marks).all():
                near_zero = np.log(factor.std) + _OWN_SIZES, t[:, None] + _SHARED_SIZES
                knots = join_knots(len(t), knots, *near_zero)
            return log_integral(integrand, np.where(knots <= np.nanmax(marks), knots, np.nan))

        return np.logaddexp(on_side(1), on_side(-1))

    def body(self, x: Array) -> Array:
        """Return the logs of the density and both tails; NaN for points that are too far out."""
        factor, sides = self.factor, np.repeat([1.0, -1.0], x.size)
        levels, ridges = np.tile(x, 2), np.tile(self._ridges(x), (2, 1))
        marks = np.log(sides[:, None] * (factor.mean + factor.std * _BODY_Z))
        # Where the factor can vanish, the integral runs on until it is negligible beside the product too.
        near_zero = np.log([np.full(sides.size, factor.std), np.abs(levels)]).T[..., None] + _BODY_SIZES
        crosses = abs(factor.mean) <= _REACH * factor.std
        knots = join_knots(sides.size, marks, np.log(sides[:, None] * ridges), *near_zero.swapaxes(0, 1))
        low = -LARGE if crosses else np.fmin.reduce(marks, axis=1, keepdims=True)
        high = np.fmax.reduce(marks, axis=1, keepdims=True)
        knots = np.sort(np.where((knots >= low) & (knots <= high), knots, np.nan), axis=1)
        owner, place = np.nonzero(np.diff(knots, axis=1) > 0)

        def integrands(u: Array, owners: Array) -> Array:
            sign, level = (np.repeat(part[owners], u.shape[1]) for part in (sides, levels))
            size = np.exp(u.ravel())
            squares, log_unit = _squares(self._means(sign * size), self.cov, sign)
            z, (least, most) = level / size * np.exp(-log_unit), squares.extremes(_REACH)
            values = np.array([np.zeros(z.size), z >= most, z <= least])
            rows = np.flatnonzero((z > least) & (z < most))
            values[:, rows] = np.exp(taken(squares, rows).logs(z[rows]))
            values[0] = np.where(level == 0, 0.0, values[0] * np.exp(-log_unit) / size)
            return (values * (size * np.exp(factor(sign * size)))).reshape(3, *u.shape)

        panels = Subdivision(knots[owner, place], knots[owner, place + 1], owner)
        areas, doubt = integrate(integrands, panels, BODY_ERROR, np.tile(np.arange(x.size), 2), _MOST_PANELS)
        logs = Logs.from_tails(np.where(x == 0, np.inf, np.log(areas[0])), *np.log(areas[1:]))
        return np.where(
            (areas[1:].min(axis=0) > _LEAST_TAIL) & (doubt <= BODY_ERROR).all(axis=0), logs, np.nan
        )

    def _means(self, value: Array) -> Array:
        return self.intercepts[:, None] + self.slopes[:, None] * value

    def _ridges(self, x: Array) -> Array:
        """Return values of the given factor around those where the product of conditional means is nearest x."""
        intercepts, slopes, cov, std = self.intercepts, self.slopes, self.cov, self.factor.std
        quadratic = np.trim_zeros(np.convolve([slopes[0], intercepts[0]], [slopes[1], intercepts[1]]), "f")
        if not quadratic.size:
            return np.empty((len(x), 0))
        companions = np.tile(np.eye(len(quadratic), k=-1), (len(x), 1, 1))
        companions[:, 0, :-1], companions[:, 0, -1] = -quadratic[1:] / quadratic[0], x / quadratic[0]
        roots = np.linalg.eigvals(np.nan_to_num(companions)).real
        nearest = x[:, None] / quadratic[-1]
        roots = np.where(np.abs(roots) < _LOST_ROOT * std, nearest, roots)
        first, second = intercepts[:, None, None] + slopes[:, None, None] * roots
        variance = second**2 * cov[0, 0] + first**2 * cov[1, 1] + 2 * first * second * cov[0, 1]
        slope = np.polyder(np.append(quadratic, 0))
        widths = np.abs(roots / np.polyval(slope, roots)) * np.sqrt(variance + cov[0, 0] * cov[1, 1])
        offsets = widths[..., None] * _AROUND_RIDGE
        offsets[np.abs(offsets) > np.minimum(np.abs(roots), 2 * std)[..., None]] = np.nan
        return join_knots(
            len(x), roots, (roots[..., None] + offsets).reshape(len(x), -1), np.roots(slope).real
        )
