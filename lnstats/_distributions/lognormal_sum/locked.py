"""Y = log(exp(X1) + exp(X2)) at |rho| = 1: a convex function of one normal, whose roots are the answer."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import pick
from lnstats._numerics.logs import Logs
from lnstats._numerics.roots import newton
from lnstats._numerics.special import LOG_SQRT_2PI, expm1_minus_x, log_add, log_normal_interval

_TOGETHER, _OPPOSED = 2e-15, 1e-14  # tolerances of the two searches: a few roundings of their residuals


def together_logs(first: Array, second: Array, sigma1: Values, sigma2: Values) -> Logs:
    """Evaluate at rho = 1; `first` and `second` are y - mu for the two terms."""

    def log_sum(u: Array, rows: Array) -> tuple[Array, Array]:
        rate1, rate2 = pick(sigma1, rows), pick(sigma2, rows)
        one, two = rate1 * u - first[rows], rate2 * u - second[rows]
        return log_add(one, two), rate1 * special.expit(one - two) + rate2 * special.expit(two - one)

    def miss(u: Array, rows: Array) -> tuple[Array, Array]:
        value, slope = log_sum(u, rows)
        size = 1 + np.abs(u * slope)
        return value / size, slope / size

    u = newton(miss, np.minimum(first / sigma1, second / sigma2), 1 / np.minimum(sigma1, sigma2), _TOGETHER)[
        0
    ]
    pdf = -u * u / 2 - LOG_SQRT_2PI - np.log(log_sum(u, np.arange(u.size))[1])
    return Logs(pdf, special.log_ndtr(u), special.log_ndtr(-u))


def opposed_minimum(mu1: Values, mu2: Values, sigma1: Values, sigma2: Values) -> tuple[Values, Values]:
    """Return the least value of Y at rho = -1, and the normal score of X1 there."""
    score = (mu2 - mu1 + np.log(sigma2 / sigma1)) / (sigma1 + sigma2)
    return log_add(mu1 + sigma1 * score, mu2 - sigma2 * score), score


def opposed_logs(above: Array, tip: Values, sigma1: Values, sigma2: Values) -> Logs:
    """Evaluate at rho = -1, at `above` the least value, which is taken at the normal score `tip`."""
    (left, left_slope), (right, right_slope) = _climb(above, sigma2, sigma1), _climb(above, sigma1, sigma2)
    low, high = tip - left, tip + right
    pdf = np.logaddexp(-low * low / 2 - np.log(left_slope), -high * high / 2 - np.log(right_slope))
    inside = log_normal_interval(low, high, left + right)
    outside = np.logaddexp(special.log_ndtr(low), special.log_ndtr(-high))
    return Logs.from_tail(pdf - LOG_SQRT_2PI, np.minimum(inside, outside), outside < inside)


def _climb(above: Array, rising: Values, falling: Values) -> tuple[Array, Array]:
    """Return how far from the tip Y has risen by `above`, and its slope there."""

    def height(distance: Array, rows: Array) -> tuple[Array, Array]:
        up, down = pick(rising, rows), pick(falling, rows)
        share, other = down / (up + down), up / (up + down)  # at the tip the linear terms cancel
        near = np.log1p(share * expm1_minus_x(up * distance) + other * expm1_minus_x(-down * distance))
        far = log_add(np.log(share) + up * distance, np.log(other) - down * distance)
        growth = -np.expm1(-(up + down) * distance)
        return np.where(near < 1, near, far), up * share * growth / (
            share + other * np.exp(-(up + down) * distance)
        )

    def miss(v: Array, rows: Array) -> tuple[Array, Array]:
        distance = start[rows] * np.exp(v)
        value, slope = height(distance, rows)
        return np.log(value / above[rows]), distance * slope / value

    start = (
        np.minimum(np.sqrt(2 * above / rising / falling), np.log1p(rising / falling) / rising)
        + above / rising
    )
    distance = start * np.exp(newton(miss, np.zeros(above.size), 2.0, _OPPOSED)[0])
    return distance, height(distance, np.arange(above.size))[1]
