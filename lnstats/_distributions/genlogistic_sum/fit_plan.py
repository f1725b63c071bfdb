"""How a generalized logistic sum is fitted."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.plan import NumericalPlan
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.request import Request
from lnstats._fitting.roots import monotone_roots
from lnstats._laws.parameter import Link

_PAIRS = [(0.3, 0.3), (1.0, 1.0), (5.0, 5.0), (0.1, 1.0), (0.6, 1.2), (0.5, 5.0), (2.5, 10.0)]


class GenLogisticSumPlan(NumericalPlan):
    """Every parameter shows in the data, though n only faintly; none is held."""

    def chart(self, summary: Summary, request: Request) -> Chart:
        # With loc and scale free, the law hardly changes beyond the narrower limits. Otherwise the shapes
        # must supply the data's offset or size.
        placed = {"loc", "scale"} <= set(request.free)
        shape = Link.above(0.0, 1e-2, 1e4) if placed else Link.above(0.0, 1e-150, 1e150)
        if "scale" in request.free and not placed:
            shape = Link.above(0.0, 1e-2, 1e4 * (1 + _offset(summary, request) ** 2))
        axes = {
            "a": shape,
            "b": shape,
            "n": Link.above(0.0, 0.1, 1e5 if placed else 1e15),
            "loc": Link.stretched(summary.mean, summary.std),
            "scale": Link.above(0.0, unit=summary.std),
        }
        maps = (partial(convert, request.free) for convert in (_as_mean_and_std, _as_loc_and_scale))
        return Chart(request.names, request.fixed, {name: axes[name] for name in request.free}, *maps)

    def starts(self, summary: Summary, request: Request) -> list[Parameters]:
        fixed = request.fixed
        counts = [fixed["n"]] if "n" in fixed else [1.0, 4.0]
        if {"loc", "scale"} <= set(request.free):
            pairs = {*_PAIRS, *(pair[::-1] for pair in _PAIRS)}
            shapes = [{"a": a, "b": b, "n": n} for (a, b), n in product(sorted(pairs), counts)]
        else:
            offset = _offset(summary, request) if "loc" in fixed else None
            if "n" not in fixed:
                counts += np.geomspace(30, 100 + 3 * (offset or 0) ** 2, 4).tolist()
            shapes = []
            for n in counts:
                variances = (
                    [(summary.std / fixed["scale"]) ** 2 / n] if "scale" in fixed else [0.3, 3.0, 30.0]
                )
                shapes += [start for variance in variances for start in _matching(n, variance, offset)]
        placed = {"loc": summary.mean, "scale": summary.std}
        return [_as_loc_and_scale(request.free, {**start, **placed, **fixed}) for start in shapes]


def _offset(summary: Summary, request: Request) -> float:
    """Return how many standard deviations the mean lies above a fixed loc."""
    return (summary.mean - request.fixed.get("loc", summary.mean)) / summary.std


def _matching(n: float, variance: float, offset: float | None) -> list[Parameters]:
    """Return shapes whose terms have this variance, and whose mean / std is `offset` if that is given."""

    def shapes(split: Any) -> Parameters:
        a, b = (_inverse_trigamma(variance * special.expit(sign * split)) for sign in (-1, 1))
        return {"a": a, "b": b, "n": n}

    def miss(_: Array, split: Array) -> Array:
        mean, std = _standard_mean_and_std(shapes(split))
        return np.arcsinh(mean / std - (offset or 0.0))

    if offset is None:
        return [shapes(split) for split in (-3.0, -1.0, 0.0, 1.0, 3.0)]
    split = monotone_roots(miss, 1, -100.0, 100.0)[0]
    return [shapes(split if np.isfinite(split) else np.copysign(100.0, offset))]


def _inverse_trigamma(value: Any) -> Any:
    """Solve trigamma(x) = value, by iterating on its scaling: it falls between 1 / x and 1 / x^2."""
    x = (1 + np.sqrt(1 + 4 * value)) / (2 * value)
    for _ in range(12):
        x = x * (special.zeta(2, x) / value) ** ((1 + x) / (2 + x))
    return x


def _standard_mean_and_std(params: Parameters) -> tuple[float, float]:
    a, b, n = params["a"], params["b"], params["n"]
    return n * (special.digamma(a) - special.digamma(b)), np.sqrt(
        n * (special.zeta(2, a) + special.zeta(2, b))
    )


def _as_mean_and_std(free: tuple[str, ...], params: Parameters) -> Parameters:
    """Let a free loc stand for the mean, and a free scale for the standard deviation."""
    mean, std = _standard_mean_and_std(params)
    working = {"loc": params["loc"] + params["scale"] * mean, "scale": params["scale"] * std}
    return params | {name: value for name, value in working.items() if name in free}


def _as_loc_and_scale(free: tuple[str, ...], working: Parameters) -> Parameters:
    mean, std = _standard_mean_and_std(working)
    scale = working["scale"] / std if "scale" in free else working["scale"]
    return {
        **working,
        "scale": scale,
        "loc": working["loc"] - scale * mean if "loc" in free else working["loc"],
    }
