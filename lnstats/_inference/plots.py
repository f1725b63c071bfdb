"""Pictures of a fit. Matplotlib is imported only when a new figure is needed."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from lnstats._fitting.arrays import as_choice
from lnstats._fitting.sample import quantiles
from lnstats._fitting.threshold.surface import ThresholdSurface
from lnstats._inference.empirical import Empirical
from lnstats._inference.families import Observable
from lnstats._numerics.law import Array

if TYPE_CHECKING:
    from lnstats._inference.fit_result import FitResult

_DATA, _FIT = "C0", "C1"
_PAPER_PERCENTS = np.array([0.001, 0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 95, 99, 99.9, 99.99, 99.999])
_SYNONYMS = {"hist": "histogram"}  # SciPy's spelling


def plot(fit: "FitResult", kind: str, ax: Any) -> Any:
    kind = as_choice(_SYNONYMS.get(str(kind).lower(), kind), "kind", tuple(_KINDS))
    if kind == "profile" and not ("loc" in fit._request.free and fit._family.name == "three_param_lognormal"):
        raise ValueError('kind="profile" needs a three-parameter lognormal whose threshold was fitted.')
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError('Plots need Matplotlib: pip install "lnstats[plot]".') from error
        ax = pyplot.subplots(layout="constrained")[1]
    with np.errstate(all="ignore"):
        _KINDS[kind](ax, fit)
    ax.set_title(fit._family.name)
    ax.legend()
    return ax


def _law(fit: "FitResult") -> Observable:
    return Observable(fit._family, tuple(fit.params), fit._sample.truncation)


def _data_label(fit: "FitResult") -> str:
    hidden = fit._sample.counts.sum() if fit._sample.edges is None else 0
    return f"Data ({hidden:g} of {fit.nobs:g} censored)" if hidden else "Data"


def _curve_points(law: Observable, low: float, high: float) -> Array:
    """Cover a range and a margin evenly, and more densely where the distribution's mass is."""
    margin = 0.05 * (high - low)
    x = np.append(np.linspace(low - margin, high + margin, 300), law.ppf(np.linspace(0.002, 0.998, 200)))
    return np.sort(x[(x >= low - margin) & (x <= high + margin)])


def _histogram(ax: Any, fit: "FitResult") -> None:
    sample, data = fit._sample, Empirical.of(fit._sample)
    x, p = data.outline()
    if sample.edges is not None:
        edges = np.unique(np.clip(sample.edges[np.isfinite(sample.edges)], *sample.truncation))
    else:
        # Freedman and Diaconis's width. A heavy tail is cut off, or the bulk would fill a single bar.
        lower, upper = quantiles(x, np.gradient(p) + 1e-12, [0.25, 0.75]) if len(x) > 1 else (x[0], x[0])
        spread = upper - lower or np.ptp(x) or 1.0
        start, stop = max(x[0], lower - 10 * spread), min(x[-1], upper + 10 * spread)
        count = int(np.clip((stop - start) * data.size ** (1 / 3) / (2 * spread), 5, 80))
        edges = np.linspace(start, stop if stop > start else start + spread, count + 1)
    mass = np.histogram(data.low[data.exact], edges, weights=data.mass[data.exact])[0]
    spans = ~data.exact & np.isfinite(data.high - data.low)
    if spans.any():
        mass = mass + np.diff(
            np.interp(edges, *Empirical(*(a[spans] for a in data[:3]), data.size).outline())
        )
    ax.bar(
        edges[:-1],
        mass / np.diff(edges),
        np.diff(edges),
        align="edge",
        color=_DATA,
        alpha=0.45,
        label=_data_label(fit),
    )
    grid = _curve_points(_law(fit), edges[0], edges[-1])
    density = _law(fit).pdf(grid)
    ax.plot(grid, density, color=_FIT, label="Fitted density")
    tallest = (mass / np.diff(edges)).max(initial=0.0)
    if 0 < 3 * tallest < density.max():
        ax.set_ylim(0, 3 * tallest)
    beyond = 1 - mass.sum()
    ax.set(
        xlabel=f"Value ({beyond:.1%} of the data lie beyond the bars)" if beyond > 5e-4 else "Value",
        ylabel="Density",
    )


def _cdf(ax: Any, fit: "FitResult") -> None:
    x, p = Empirical.of(fit._sample).outline()
    ax.plot(x, p, color=_DATA, label=_data_label(fit))
    grid = _curve_points(_law(fit), x[0], x[-1])
    ax.plot(grid, _law(fit).cdf(grid), color=_FIT, label="Fitted cdf")
    ax.set(xlabel="Value", ylabel="Cumulative probability", ylim=(-0.02, 1.02))


def _thinned(x: Array, p: Array) -> tuple[Array, Array]:
    """Keep the tails whole, and as much of the middle as the eye can resolve."""
    if len(x) <= 2000:
        return x, p
    kept = np.unique((len(x) * special.expit(np.linspace(-1, 1, 2000) * np.log(2 * len(x)))).astype(int))
    return x[kept], p[kept]


def _qq(ax: Any, fit: "FitResult") -> None:
    data, law = Empirical.of(fit._sample), _law(fit)
    x, p = _thinned(*data.positions())
    expected, rank = law.ppf(p), p * (data.size + 1)
    low, high = (law.ppf(special.betaincinv(rank, data.size + 1 - rank, tail)) for tail in (0.025, 0.975))
    ax.fill_between(expected, low, high, color=_FIT, alpha=0.2, linewidth=0, label="95% pointwise band")
    ax.plot(expected, expected, color=_FIT, label="Perfect fit")
    ax.plot(expected, x, ".", color=_DATA, label=_data_label(fit))
    ax.set(xlabel="Fitted quantile", ylabel="Observed quantile")


def _probability(ax: Any, fit: "FitResult") -> None:
    """Normal scores against log(x - threshold), on which a lognormal is straight; or against x itself."""
    x, p = _thinned(*Empirical.of(fit._sample).positions())
    dist, (low, high) = fit.dist, fit._sample.truncation
    p = dist.cdf(low) + p * (dist.cdf(high) - dist.cdf(low))
    logarithmic = fit._family.a == 0 and fit.method != "normal_limit"
    origin = fit.params.loc if logarithmic else 0.0
    scores = special.ndtri(p)
    line = np.linspace(scores.min(initial=-1.5) - 0.2, scores.max(initial=1.5) + 0.2, 100)
    ax.plot(dist.ppf(special.ndtr(line)) - origin, line, color=_FIT, label="Fit")
    ax.plot(x - origin, scores, ".", color=_DATA, label=_data_label(fit))
    ticks = special.ndtri(_PAPER_PERCENTS / 100)
    shown = (ticks >= line[0]) & (ticks <= line[-1])
    ax.set_yticks(ticks[shown], [f"{percent:g}" for percent in _PAPER_PERCENTS[shown]])
    ax.set_xscale("log" if logarithmic else "linear")
    ax.set(xlabel=f"Value - threshold ({origin:.6g})" if origin else "Value", ylabel="Cumulative percentage")
    ax.grid(which="both", alpha=0.3)


def _profile(ax: Any, fit: "FitResult") -> None:
    surface = fit._surface
    assert isinstance(surface, ThresholdSurface)
    u, heights = surface.profile()
    gap = surface.origin - fit.params.loc
    ax.plot(surface.unit * np.exp(u), heights, color=_DATA, label="Profile likelihood")
    ax.axhline(-(special.ndtri(0.975) ** 2) / 2, color="0.4", linestyle=":", label="95% confidence level")
    if gap > 0:
        ax.axvline(gap, color=_FIT, label=f"Threshold {fit.params.loc:.6g} ({fit.method})")
    ax.set(xscale="log", ylim=(max(np.nanmin(heights), -12.0) - 2.5, min(np.nanmax(heights), 8.0) + 1))
    ax.invert_xaxis()
    ax.set_xlabel(f"Distance of the threshold below the smallest value ({surface.origin:.6g})")
    ax.set_ylabel("Log-likelihood, relative to the estimate's")


_KINDS = {"histogram": _histogram, "cdf": _cdf, "qq": _qq, "probability": _probability, "profile": _profile}
