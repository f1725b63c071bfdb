"""The lognormal, in closed form: a family itself, and the sum of a single term."""

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE
from lnstats._base.types import Array, Random, Stats, Values
from lnstats._laws.law import Law
from lnstats._laws.parameter import Parameter
from lnstats._numerics.special import LOG_SQRT_2PI, Logs, log_mills, log_mills_gap


class LognormalLaw(Law):
    """exp(s Z) for a standard normal Z."""

    parameters = (Parameter("s", POSITIVE),)
    domain, table_pays = POSITIVE, np.inf
    s: Values

    def closed_form(self, method: str, x: Array) -> Array:
        if method in ("ppf", "isf"):
            normal_score = special.ndtri(x)
            normal_score *= self.s if method == "ppf" else -self.s
            return np.exp(normal_score, out=normal_score)
        log = np.log(np.maximum(x, 0.0))
        normal_score = log / (-self.s if method.endswith("sf") else self.s)
        if not method.endswith("pdf"):
            return (special.log_ndtr if method.startswith("log") else special.ndtr)(
                normal_score, out=normal_score
            )
        density = -0.5 * normal_score * normal_score - log - (np.log(self.s) + LOG_SQRT_2PI)
        density[x <= 0] = -np.inf
        return density if method == "logpdf" else np.exp(density, out=density)

    def kernel(self, x: Array) -> Logs:
        return Logs(*(self.closed_form(method, x) for method in ("logpdf", "logcdf", "logsf")))

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        z, logpdf = np.log(x) / self.s, self.closed_form("logpdf", x)
        return np.array(
            [logpdf, x * z] if of_quantile else [logpdf, -(1 + z / self.s) / x, (z * z - 1) / self.s]
        )

    def guess(self, normal_score: Array) -> Array:
        return np.exp(self.s * normal_score)

    def excess(self, k: Array, side: int) -> tuple[Array, Array]:
        z = side * np.log(k) / self.s
        start = z - self.s if side > 0 else z
        return np.log(k) - z * z / 2 - LOG_SQRT_2PI + log_mills_gap(start, self.s), special.log_ndtr(-z)

    def tail_mean(self, x: Array, side: int) -> Array:
        z = side * np.log(x) / self.s
        return x * np.exp(log_mills(z - side * self.s) - log_mills(z))

    def mean_and_std(self) -> tuple[Values, Values]:
        variance = self.s * self.s
        return np.exp(variance / 2), np.exp(variance) * self.s * np.sqrt(special.exprel(-variance))

    def stats(self) -> Stats:
        mean, std = self.mean_and_std()
        cv = self.s * np.sqrt(special.exprel(self.s * self.s))
        square = cv * cv
        return mean, std * std, cv * (3 + square), square * (16 + square * (15 + square * (6 + square)))

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return np.exp(order * (np.log(scale) + order * self.s * self.s / 2))

    def entropy(self) -> Values:
        return 0.5 + LOG_SQRT_2PI + np.log(self.s)

    def sample(self, size: int, rng: Random) -> Array:
        return np.exp(self.s * rng.standard_normal(size))
