"""How a product of two normals is fitted.

The product is sigma1 sigma2 (a + Z1)(b + Z2), with a = mu1 / sigma1 and b = mu2 / sigma2. Data show only
sigma1 sigma2, rho, and a and b up to their order and a common sign.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._data.observations import Observations
from lnstats._families.bivariate import END_CLEARANCE, correlation_term, swapped_pair, with_open_end
from lnstats._fitting.model import Space, softened
from lnstats._fitting.recipe import Absorber, Recipe, resolvable
from lnstats._fitting.request import Named, Request
from lnstats._laws.parameter import Link

_RATIO_REACH = 1e3  # of mu / sigma, over the data's own; beyond it that factor is as good as constant
_USUAL_RATIO = 3.0  # of asinh(mu / sigma), so ratios up to about 10
_OVERRULED = 0.8  # the size of rho's term, beyond which the prior has heavy tails
_SIZE = Link.above(0.0, 1e-305, 1e305)  # any that floats hold
_BLUR = 0.25  # standard errors of the data's centre: too little to show in the estimate
_LEAST_RATIO = 0.1  # of a start's mu / sigma, when a fixed mu has to give its sigma
_FACTORS = (("mu1", "sigma1"), ("mu2", "sigma2"))
_SIGMAS = ("sigma1", "sigma2")
_SHAPES = ("mu1", "mu2", *_SIGMAS, "rho")

#: A measure of the size of (a + Z1)(b + Z2), from a, b and rho.
Measure = Callable[[float, float, float], float]


def _exchanged(params: Named) -> Named:
    """Swap a and b, and keep the sigmas."""
    a, b = (params[mu] / params[sigma] for mu, sigma in _FACTORS)
    return params | {"mu1": b * params["sigma1"], "mu2": a * params["sigma2"]}


def _negated(change: Callable[[Named], Named], params: Named) -> Named:
    form = change(params)
    return form | {"mu1": 0.0 - form["mu1"], "mu2": 0.0 - form["mu2"]}


class NormalProductRecipe(Recipe):
    """scale is absorbed by a sigma, and a free loc moves the pole onto an observation, so both are held."""

    absorbed: ClassVar = {"loc": _SHAPES, "scale": _SIGMAS}
    symmetries = (
        swapped_pair,
        _exchanged,
        *(partial(_negated, change) for change in (dict, swapped_pair, _exchanged)),
    )

    @classmethod
    def dimension(cls, request: Request) -> int:
        return len(request.free) - _tied(request)

    def bounded(self) -> Observations:
        data = super().bounded()
        if _locked(self.request):
            return with_open_end(data, -int(self.fixed["rho"]))
        if "loc" in self.fixed:
            return data
        # The chance of a short interval around each value follows the density, except at the pole.
        half = _BLUR * self.summary.spread / np.sqrt(max(data.exact.sum(), 1))
        return data.widened(data.low - half, data.low + half, data.exact).merged()

    def singularity(self) -> float | None:
        return None if _locked(self.request) else self.fixed.get("loc")

    @classmethod
    def evaluable(cls, data: Observations, request: Request) -> tuple[Array, Observations]:
        """A value on the pole was rounded to it, by a step that the closest two values show.

        The density grows like -log|x|, so its mean over the interval which rounds to 0 is its value at 1 / e of
        the way to either end.
        """
        loc = request.fixed.get("loc", np.nan)
        on_pole = data.exact & (data.low == loc)
        if not on_pole.any() or on_pole.all() or _locked(request):
            return super().evaluable(data, request)
        ends = np.unique([data.low, data.high])
        distance = resolvable(np.diff(ends[np.isfinite(ends)]).min() / (2 * np.e), loc)
        rows = np.append(np.arange(len(on_pole)), np.flatnonzero(on_pole))
        moved = np.where(np.arange(len(rows)) < len(on_pole), loc - distance, loc + distance)
        halved = replace(data.take(rows), weights=(data.frequencies / (1 + on_pole))[rows])
        return rows, halved.widened(moved, moved, on_pole[rows])

    @classmethod
    def absorber(cls, request: Request, name: str) -> Absorber | None:
        sigmas = _resizable(request)

        def resized(params: Named, change: float) -> Named:
            names = [name for factor in _FACTORS if factor[1] in sigmas for name in factor]
            return params | {name: params[name] * np.exp(change / len(sigmas)) for name in names}

        return resized if name == "scale" and sigmas else None

    def penalty_terms(self, params: Named) -> list[Values]:
        ratios = (np.arcsinh(ratio) / _USUAL_RATIO for ratio in self.rank(params))
        return [*ratios, correlation_term(params["rho"])]

    def prior_terms(self, params: Named) -> list[Values]:
        """With rho near -1 or 1 one tail ends steeply. The penalty resists that too firmly for its limits to cover."""
        *ratios, correlation = self.penalty_terms(params)
        return [*ratios, softened(correlation, _OVERRULED)]

    def rank(self, params: Named) -> tuple[float, ...]:
        """Order and sign the factors so that mu1 / sigma1 >= |mu2 / sigma2|, as far as fixed values allow."""
        return tuple(params[mu] / params[sigma] for mu, sigma in _FACTORS)

    def unit_shapes(self, params: Named) -> tuple[float, ...]:
        return params["mu1"] / params["sigma1"], params["mu2"] / params["sigma2"], 1.0, 1.0, params["rho"]

    def mean_and_std(self, params: Named) -> tuple[float, float]:
        a, b, _, _, rho = self.unit_shapes(params)
        size = params["sigma1"] * params["sigma2"] * params["scale"]
        return params["loc"] + size * (a * b + rho), size * _std(a, b, rho)

    def coordinates(self) -> Space:
        summary, request, fixed = self.summary, self.request, self.fixed
        reach = _RATIO_REACH * max(1.0, abs(summary.mean - fixed.get("loc", summary.mean)) / summary.std)
        links = self.links() | dict.fromkeys(("mu1", "mu2"), Link.stretched(0.0, 1.0, reach))
        links |= dict.fromkeys((*_SIGMAS, "scale"), _SIZE)
        measure: Measure = _root_mean_square
        if _locked(request) and request.by_likelihood and self.placed:
            extreme = float((fixed["rho"] * (summary.points - fixed["loc"])).min() / fixed["scale"])
            if extreme < 0:
                # The support's end is pressed against the extreme value, so it must be a coordinate.
                end = Link.below(extreme, -END_CLEARANCE * extreme, -extreme / END_CLEARANCE)
                links, measure = links | dict.fromkeys(_resizable(request), end), _locked_end
        free = [name for name in self.free if name != "sigma2" or not _tied(request)]
        maps = partial(_to_working, request, measure), partial(_from_working, request, measure)
        return Space(request.names, fixed, {name: links[name] for name in free}, *maps)

    def rough_starts(self) -> list[Named]:
        fixed, given, summary = self.fixed, self.request.given, self.summary
        ratio = (summary.mean - given["loc"]) / summary.std
        firsts = [np.hypot(ratio * k, extra) for k, extra in ((1.0, 0.5), (1.2, 1.0), (1.6, 2.0), (4.0, 5.0))]
        firsts += [fixed[mu] / fixed[sigma] for mu, sigma in _FACTORS if mu in fixed and sigma in fixed]
        rhos = [fixed["rho"]] if "rho" in fixed else [-0.9, -0.5, 0.0, 0.5, 0.9]
        starts = []
        for a, rho in product(firsts, rhos):
            b = _partner(a, rho, ratio)
            forms = [(a, b), (b, a), (-a, -b), (-b, -a)] if {"mu1", "mu2"} & set(fixed) else [(a, b)]
            size = summary.std / _std(a, b, rho) / given["scale"]
            starts += [{**_factors(form, size, fixed), "rho": rho} for form in forms]
        return starts


def _locked(request: Request) -> bool:
    """Whether the product is a quadratic in one normal variable, with its pole at an end of the support."""
    return abs(request.fixed.get("rho", 0.0)) == 1


def _std(a: Any, b: Any, rho: float) -> Any:
    return np.sqrt(a * a + b * b + 2 * rho * a * b + 1 + rho * rho)


def _partner(a: float, rho: float, ratio: float) -> float:
    """Return the b, no larger in size than 1.5 a + 1, that brings mean / std closest to `ratio`."""
    b = np.linspace(-1, 1, 2000) * (1.5 * abs(a) + 1)
    return float(b[np.argmin(np.abs((a * b + rho) / _std(a, b, rho) - ratio))])


def _factors(standard: tuple[float, float], size: float, fixed: Named) -> Named:
    """Return factors with these mu / sigma whose sigmas multiply to `size`, as far as fixed values allow."""
    known = [
        fixed.get(sigma, abs(fixed.get(mu, 0.0)) / max(abs(z), _LEAST_RATIO))
        for (mu, sigma), z in zip(_FACTORS, standard)
    ]
    sigma1 = known[0] or (size / known[1] if known[1] else np.sqrt(size))
    sigma2 = known[1] or size / sigma1
    return {"mu1": standard[0] * sigma1, "mu2": standard[1] * sigma2, "sigma1": sigma1, "sigma2": sigma2}


def _resizable(request: Request) -> list[str]:
    """Name the sigmas that can change the product's size and leave a and b alone."""
    return [sigma for mu, sigma in _FACTORS if sigma not in request.fixed and not request.fixed.get(mu)]


def _tied(request: Request) -> bool:
    return len(_resizable(request)) == 2


def _root_mean_square(a: float, b: float, rho: float) -> float:
    return np.hypot(a * b + rho, _std(a, b, rho))


def _locked_end(a: float, b: float, rho: float) -> float:
    """Return the least value of rho (a + Z)(b + rho Z), for |rho| = 1."""
    return -((a - rho * b) ** 2) / 4


def _to_working(request: Request, measure: Measure, params: Named) -> Named:
    """Use a and b for the mus, and for one sigma a measure of the product's size, which data fix well."""
    a, b = (params[mu] / params[sigma] for mu, sigma in _FACTORS)
    size = params["sigma1"] * params["sigma2"] * measure(a, b, params["rho"])
    return {**params, "mu1": a, "mu2": b, **dict.fromkeys(_resizable(request), size)}


def _from_working(request: Request, measure: Measure, working: Named) -> Named:
    params, resizable = dict(working), _resizable(request)
    if resizable:
        a, b = (working[mu] / (working[sigma] if request.fixed.get(mu) else 1.0) for mu, sigma in _FACTORS)
        size = working[resizable[0]] / measure(a, b, working["rho"])
        others = [working[sigma] for sigma in _SIGMAS if sigma not in resizable]
        params |= dict.fromkeys(resizable, size / others[0] if others else np.sqrt(size))
    return params | {mu: working[mu] * params[sigma] for mu, sigma in _FACTORS}
