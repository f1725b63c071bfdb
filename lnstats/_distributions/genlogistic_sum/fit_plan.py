"""How a generalized logistic sum is fitted."""

from functools import partial
from itertools import product

import numpy as np
from scipy import special

from lnstats._fitting.numerical.chart import Axis, Chart, Parameters
from lnstats._fitting.numerical.plan import NumericalPlan
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.request import Request

_PAIRS = [(0.3, 0.3), (1.0, 1.0), (5.0, 5.0), (0.1, 1.0), (0.6, 1.2), (0.5, 5.0), (2.5, 10.0)]


class GenLogisticSumPlan(NumericalPlan):
    """Every parameter shows in the data, though n only faintly; none is held."""

    def chart(self, summary: Summary, request: Request) -> Chart:
        # With a free scale the law hardly changes beyond these limits; without, the shapes must supply the size.
        shape = (
            Axis.positive(1e-2, 1e4)
            if {"loc", "scale"} <= set(request.free)
            else Axis.positive(1e-150, 1e150)
        )
        axes = {
            "a": shape,
            "b": shape,
            "n": Axis.positive(0.1, 1e5 if {"loc", "scale"} <= set(request.free) else 1e15),
            "loc": Axis.stretched(summary.mean, summary.std, 1e12),
            "scale": Axis.positive(1e-12, 1e12, summary.std),
        }
        if "loc" in request.fixed and "scale" in request.free:
            axes["a"] = axes["b"] = Axis.positive(1e-2, 1e4 * (1 + _offset(summary, request) ** 2))
        maps = (partial(convert, request.free) for convert in (_as_mean_and_std, _as_loc_and_scale))
        return Chart(request.names, request.fixed, {name: axes[name] for name in request.free}, *maps)

    def starts(self, summary: Summary, request: Request) -> list[Parameters]:
        fixed = request.fixed
        counts = [fixed["n"]] if "n" in fixed else [1.0, 4.0]
        if {"loc", "scale"} <= set(request.free):
            pairs = {*_PAIRS, *(pair[::-1] for pair in _PAIRS)}
            shapes = [{"a": a, "b": b, "n": n} for (a, b), n in product(sorted(pairs), counts)]
        else:
            if "n" not in fixed:
                counts += [30.0, *(k * (1 + _offset(summary, request) ** 2) for k in (0.5, 3.0))]
            stds = [summary.std / fixed["scale"]] if "scale" in fixed else [None] * 1
            shapes = [
                start for n, std in product(counts, stds) for start in _matching(summary, request, n, std)
            ]
        placed = {"loc": summary.mean, "scale": summary.std}
        return [_as_loc_and_scale(request.free, {**start, **placed, **fixed}) for start in shapes]


def _offset(summary: Summary, request: Request) -> float:
    """Return how many standard deviations the mean lies above a fixed loc."""
    return (summary.mean - request.fixed.get("loc", summary.mean)) / summary.std


def _matching(summary: Summary, request: Request, n: float, std: float | None) -> list[Parameters]:
    """Return shapes that come near the data's spread, and their mean too if loc is fixed."""
    starts = []
    for variance in [(std / np.sqrt(n)) ** 2] if std else [0.3, 3.0, 30.0]:
        # Split one term's variance, trigamma(a) + trigamma(b), between its two shapes.
        logits = (
            np.linspace(-40, 40, 801) if "loc" in request.fixed else np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
        )
        if "loc" in request.fixed:
            logits = np.sinh(logits / 7)
        a, b = (_inverse_trigamma(variance * special.expit(sign * logits)) for sign in (1, -1))
        if "loc" in request.fixed:
            miss = (special.digamma(a) - special.digamma(b)) * np.sqrt(n / variance) - _offset(
                summary, request
            )
            best = [np.nanargmin(np.append(np.abs(miss), np.inf)) % len(a)]
            a, b = a[best], b[best]
        starts += [{"a": one, "b": other, "n": n} for one, other in zip(a, b)]
    return starts


def _inverse_trigamma(value: np.ndarray) -> np.ndarray:
    """Solve trigamma(x) = value, by iterating on its scaling: it falls between 1 / x and 1 / x^2."""
    x = (1 + np.sqrt(1 + 4 * value)) / (2 * value)
    for _ in range(6):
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
