"""The distribution of a sum of generalized logistic variables, and how it is fitted."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._families.genlogistic_sum.law import GenLogisticSumLaw
from lnstats._fitting.model import Space, softened
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Named, Params
from lnstats._laws.parameter import Link
from lnstats._numerics.roots import monotone_roots
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily

# The fit.

# With loc and scale free, the law hardly changes beyond the telling limits. Otherwise the shapes must supply the
# data's offset or size, and go as far as floats allow.
_TELLING_SHAPES, _MOST_TELLING_TERMS = (1e-2, 1e4), 1e5
_ANY_SHAPES, _MOST_TERMS = (1e-150, 1e150), 1e15
_FEWEST_TERMS = 0.1  # below it the density is a spike, which a free loc would put on an observation
_USUAL_PRODUCT = 2.4  # the spread of log(a b) around 1
_OVERRULED = 6.0  # only a fixed loc or scale asks for shapes further out
_WIDEST_SPLIT = 100.0  # logit of the fraction of a term's variance that one shape gives
_TRIGAMMA_STEPS = 12  # a start needs no more
_OUTLYING = 1.6  # a deviation over that judged from the quartiles; a Laplace law has 1.4
_VARIANCES = [0.3, 3.0, 30.0]  # of one term, in the starts
_PAIRS = [(0.3, 0.3), (1.0, 1.0), (5.0, 5.0), (0.1, 1.0), (0.6, 1.2), (0.5, 5.0), (2.5, 10.0)]


class GenLogisticSumRecipe(Recipe):
    """Every parameter shows in the data, though n only faintly; none is held."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if {"loc", "scale"} <= set(self.free):  # nearly all starts then lead to one ridge
            self.raced_starts = 3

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
        return replace(super().coordinates(), to_working=to, from_working=back)

    def penalty_terms(self, params: Named) -> list[Values]:
        """Unequal shapes make one tail steep, which is the costliest thing to get wrong."""
        a, b, n = (np.log(params[name]) for name in ("a", "b", "n"))
        return [softened(z, _OVERRULED) for z in (a - b, (a + b - 1) / _USUAL_PRODUCT, n - 1)]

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


# The public distribution.


class GenLogisticParams(Params):
    a: float
    b: float
    n: float


class GenLogisticSum(GeneratingFamily[FrozenGenerating, GenLogisticParams]):
    r"""The sum of n independent logits of Beta(a, b) variables.

    Use the instance, ``genlogistic_sum(a, b, n, loc=0, scale=1)``.

    Parameters
    ----------
    a, b : array_like
        Positive shapes: the rates at which the lower and the upper tail decay.
    n : array_like
        The number of terms; any positive real, as the law is infinitely divisible.

    Notes
    -----
    One term has the type IV generalized logistic density:

    .. math:: f(x) = \frac{e^{a x}}{B(a, b) \, (1 + e^x)^{a + b}}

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
    _recipe = GenLogisticSumRecipe


genlogistic_sum = GenLogisticSum()
