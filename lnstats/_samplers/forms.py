"""What each family has in the operations of either array library. The exact kernel serves for the rest."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import and_
from typing import Any, NamedTuple

from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.lognormal_mixture import MOST_COMPONENTS, LognormalMixture
from lnstats._families.lognormal_sum.family import log_lognormal_sum, lognormal_sum
from lnstats._families.normal_product.family import normal_product
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.request import has_threshold, parameters_of
from lnstats._laws.parameter import STANDARD
from lnstats._numerics.special import LOG_SQRT_2PI
from lnstats._samplers import rules
from lnstats._samplers.rules import LARGEST_LOG, Answer, Library, Query, Tensor

_LOGS = "logpdf", "logodds"
_WEIGHT_ROUNDING = 1e-6  # by which weights in single precision may add up to more than 1


class Form(NamedTuple):
    """A family and its formulas. Each takes the shapes last, and is for loc 0 and scale 1.

    A positive family's `closed` and `rule` are those of its logarithm.
    """

    family: Any
    #: ``closed(library, of_odds, x, *shapes)`` is the log density or the log odds.
    closed: Callable[..., Tensor] | None = None
    rule: rules.Rule | None = None
    #: ``draw(library, first, second, *shapes)`` makes one from two standard normal draws.
    draw: Callable[..., Tensor] | None = None
    #: ``quantile(library, normal_score, *shapes)``.
    quantile: Callable[..., Tensor] | None = None
    #: ``moments(library, *shapes)`` are the mean and the variance.
    moments: Callable[..., tuple[Tensor, Tensor]] | None = None

    def conditions(self, params: Sequence[Tensor]) -> dict[str, Tensor]:
        """Return what valid parameters meet, in words and as masks."""
        found = {
            f"{name} is {parameter.domain}": parameter.domain.holds(value)
            for (name, parameter), value in zip(parameters_of(self.family).items(), params)
        }
        if self.closed is _mixture and len(weights := _components(params[:-2])[0]) > 2:
            found["the weights add up to at most 1"] = weights[-1] > -_WEIGHT_ROUNDING
        return found

    def valid(self, params: Sequence[Tensor]) -> Tensor:
        """Return where the parameters are."""
        return reduce(and_, self.conditions(params).values())

    def by_formula(self, library: Library, method: str, *arguments: Tensor) -> Tensor | None:
        """Return a method by its closed form, if it has one. The library differentiates that."""
        if self.closed and method in _LOGS:
            found, params = self._closed_log(library, method, *arguments), arguments[1:]
        elif self.moments and method in ("mean", "var"):
            *shapes, loc, scale = params = arguments
            mean, variance = self.moments(library, *shapes)
            found = loc + scale * mean if method == "mean" else scale * scale * variance
        elif self.quantile and method in ("ppf", "isf"):
            q, *shapes, loc, scale = arguments
            score = library.ndtri(q) * (1 if method == "ppf" else -1)
            found, params = loc + scale * self.quantile(library, score, *shapes), arguments[1:]
        else:
            return None
        return library.xp.where(self.valid(params), found, math.nan)

    def _closed_log(self, library: Library, method: str, x: Tensor, *params: Tensor) -> Tensor:
        assert self.closed is not None
        xp, (*shapes, loc, scale) = library.xp, params
        outside, limit = self._outside(library, method, x, loc)
        gap = xp.where(outside, scale, x - loc)
        y = xp.log(gap / scale)
        found = self.closed(library, method == "logodds", y, *shapes)
        return xp.where(outside, limit, found - y - xp.log(scale) if method == "logpdf" else found)

    def has_rule(self, method: str) -> bool:
        """Whether `by_rule` serves this method."""
        return self.rule is not None and method in _LOGS

    def by_rule(self, request: Query, x: Tensor, *params: Tensor) -> Answer:
        """Return the rule's answer in all the arguments. It is sound outside the support, and NaN if invalid."""
        assert self.rule is not None
        xp, (*shapes, loc, scale) = request.library.xp, params
        outside, limit = self._outside(request.library, "logodds" if request.of_odds else "logpdf", x, loc)
        invalid = ~self.valid(params) | xp.isnan(x)
        z, positive = (x - loc) / scale, has_threshold(self.family)
        request = request._replace(rows=~outside & ~invalid & request.rows)
        (value, by_z, *by_shapes), sound, too_deep = self.rule(request, xp.log(z) if positive else z, *shapes)

        density = 0 if request.of_odds else 1  # only a density changes with the unit of x
        value = value - xp.log(x - loc if positive else scale) if density else value
        by_z = (by_z - density) / z if positive else by_z
        slopes = [by_z / scale, *by_shapes, -by_z / scale, -(z * by_z + density) / scale]
        gradient = [xp.where(outside, limit, value), *(xp.where(outside, 0.0, one) for one in slopes)]
        return Answer(
            [xp.where(invalid, math.nan, one) for one in gradient], sound | outside | invalid, too_deep
        )

    def _outside(self, library: Library, method: str, x: Tensor, loc: Tensor) -> tuple[Tensor, Tensor]:
        """Return where x is not inside the support, and the method's value there."""
        below, above = x <= (loc if has_threshold(self.family) else -math.inf), x >= math.inf
        limit = -math.inf if method == "logpdf" else library.xp.where(above, math.inf, -math.inf)
        return below | above, limit


def _normal(library: Library, of_odds: bool, y: Tensor, sigma: Tensor) -> Tensor:
    xp, score = library.xp, y / sigma
    if not of_odds:
        return -score * score / 2 - (xp.log(sigma) + LOG_SQRT_2PI)
    lower, upper = library.log_tails(score)
    return lower - upper


def _lognormal_moments(library: Library, sigma: Tensor, mu: Tensor = 0.0) -> tuple[Tensor, Tensor]:
    mean = library.xp.exp(mu + sigma * sigma / 2)
    return mean, mean * mean * library.xp.expm1(sigma * sigma)


def _pair(library: Library, first: Tensor, second: Tensor, *shapes: Tensor) -> tuple[Tensor, Tensor]:
    mu1, mu2, sigma1, sigma2, rho = shapes
    score = rho * first + library.xp.sqrt((1 - rho) * (1 + rho)) * second
    return mu1 + sigma1 * first, mu2 + sigma2 * score


def _log_sum_draw(library: Library, *arguments: Tensor) -> Tensor:
    return library.xp.logaddexp(*_pair(library, *arguments))


def _sum_moments(library: Library, *shapes: Tensor) -> tuple[Tensor, Tensor]:
    mu1, mu2, sigma1, sigma2, rho = shapes
    (mean1, variance1), (mean2, variance2) = (
        _lognormal_moments(library, *one) for one in ((sigma1, mu1), (sigma2, mu2))
    )
    return mean1 + mean2, variance1 + variance2 + 2 * mean1 * mean2 * library.xp.expm1(rho * sigma1 * sigma2)


def _product_moments(library: Library, *shapes: Tensor) -> tuple[Tensor, Tensor]:
    mu1, mu2, sigma1, sigma2, rho = shapes
    one, two, both = mu1 * sigma2, mu2 * sigma1, sigma1 * sigma2
    linear = (one + rho * two) ** 2 + (1 - rho) * (1 + rho) * two * two
    return mu1 * mu2 + rho * both, linear + both * both * (1 + rho * rho)


def _components(shapes: Sequence[Tensor]) -> tuple[Sequence[Tensor], ...]:
    """Return all the weights of a mixture, its mus and its sigmas."""
    count = (len(shapes) + 1) // 3
    weights = shapes[2 * count :]
    return [*weights, 1.0 - sum(weights)], shapes[:count], shapes[count : 2 * count]


def _mixture(library: Library, of_odds: bool, y: Tensor, *shapes: Tensor) -> Tensor:
    xp, (weights, mus, sigmas) = library.xp, _components(shapes)

    def log_average(logs: Sequence[Tensor]) -> Tensor:
        """A weight of 0 must not set the level, and must not make a derivative NaN."""
        present = (xp.where(weight > 0, one, -math.inf) for weight, one in zip(weights, logs))
        level = reduce(xp.maximum, present)
        parts = (xp.exp(xp.where(one - level < LARGEST_LOG, one - level, 0.0)) for one in logs)
        total = sum(xp.where(weight < 0, 0.0, weight) * part for weight, part in zip(weights, parts))
        return level + xp.log(total)

    if not of_odds:
        return log_average([_normal(library, False, y - mu, sigma) for mu, sigma in zip(mus, sigmas)])
    lower, upper = zip(*(library.log_tails((y - mu) / sigma) for mu, sigma in zip(mus, sigmas)))
    return log_average(lower) - log_average(upper)


def _mixture_draw(library: Library, first: Tensor, second: Tensor, *shapes: Tensor) -> Tensor:
    weights, mus, sigmas = _components(shapes)
    left, found = library.ndtr(second), mus[0] + sigmas[0] * first
    for weight, mu, sigma in zip(weights, mus[1:], sigmas[1:]):
        left = left - weight
        found = library.xp.where(left > 0, mu + sigma * first, found)
    return library.xp.exp(found)


def _mixture_moments(library: Library, *shapes: Tensor) -> tuple[Tensor, Tensor]:
    weights, mus, sigmas = _components(shapes)
    parts = [(weight, *_lognormal_moments(library, *one)) for weight, *one in zip(weights, sigmas, mus)]
    mean = sum(weight * own for weight, own, _ in parts)
    return mean, sum(weight * (variance + (own - mean) ** 2) for weight, own, variance in parts)


_FORMS = [
    Form(
        three_param_lognormal,
        closed=_normal,
        draw=lambda library, first, _, sigma: library.xp.exp(sigma * first),
        quantile=lambda library, score, sigma: library.xp.exp(sigma * score),
        moments=_lognormal_moments,
    ),
    Form(
        lognormal_sum,
        rule=rules.log_sum,
        draw=lambda library, *arguments: library.xp.exp(_log_sum_draw(library, *arguments)),
        moments=_sum_moments,
    ),
    Form(log_lognormal_sum, rule=rules.log_sum, draw=_log_sum_draw),
    Form(
        normal_product,
        rule=rules.product,
        draw=lambda *arguments: math.prod(_pair(*arguments)),
        moments=_product_moments,
    ),
    Form(genlogistic_sum),
]
#: By their number of components, less one.
MIXTURES = [
    Form(LognormalMixture(count + 1), closed=_mixture, draw=_mixture_draw, moments=_mixture_moments)
    for count in range(MOST_COMPONENTS)
]
#: By the family's name, which is all that a compiled graph holds.
FORMS = {form.family.name: form for form in (*_FORMS, *MIXTURES)}


def mixture_arguments(*args: Any, **keywords: Any) -> tuple[Form, list[Any], dict[str, Any]]:
    """Return the mixture that has as many shapes as a call gives, its parameters in order, and the other keywords."""
    named = [name for name in keywords if name.rstrip("0123456789") in ("mu", "sigma", "w")]
    form = MIXTURES[min(max((len(args) + len(named) + 1) // 3, 1), MOST_COMPONENTS) - 1]
    names = list(parameters_of(form.family))
    given = STANDARD | dict(zip(names, args)) | keywords
    if (
        len(args) > len(names)
        or keywords.keys() & names[: len(args)]
        or not {*named} <= {*names} <= given.keys()
    ):
        raise TypeError(
            f"A mixture of k lognormals, for k up to {MOST_COMPONENTS}, takes k mus, k sigmas and k - 1 weights, and "
            f"then loc and scale. These arguments are nearest to ({', '.join(names)})."
        )
    return form, [given.pop(name) for name in names], given
