"""Pictures of a fit. Matplotlib is imported only when a new figure is needed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from lnstats._base.checks import PROBABILITY, choice, number, optional
from lnstats._base.types import Array
from lnstats._base.warnings import guarded
from lnstats._data.observations import UNTRUNCATED
from lnstats._data.summary import Empirical
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import Observable, quantile_at
from lnstats._fitting.problem import Sample
from lnstats._fitting.request import has_threshold
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.maximum import LEAST_U, profile_loglik
from lnstats._fitting.threshold.recipe import ThresholdRecipe
from lnstats._limits.intervals import Intervals

DATA_COLOUR, FIT_COLOUR = "C0", "C1"
_PAPER_PERCENTS = np.array([0.001, 0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 95, 99, 99.9, 99.99, 99.999])
_BANDED = "cdf", "probability", "return_level"
_BAND_POINTS = 21  # a band is smooth in the normal score
_PERIODS = 1.01, 1000.0  # the return periods that are drawn, unless the data reach further
_SYNONYMS = {"hist": "histogram"}  # SciPy's spelling
# As few and as many as read well; interquartile ranges beyond which a tail is cut.
_BARS, _BAR_REACH = (5, 80), 10.0
# Of a step, for values to count as rounded; of a bar, so that none is added empty.
_ON_GRID, _ROUNDING = 1e-3, 1e-9
_SHOWN_FRACTION = 5e-4  # the least that prints as 0.1%
_HEADROOM = 0.5  # of the view: the most that is added above it for a band
_MOST_MARKERS = 2000  # more only overprint
_PLAIN_RANGE = 1e-5, 1e7  # beyond it, labels without an exponent are too long
_SHORT_AXIS = 300.0  # ratio of a log axis's ends below which it has too few decades to label
# Fractions of the axes: kept below a legend, since a layout may yet shrink them; and left to the picture at least.
_CLEARANCE, _LEAST_VIEW = 0.06, 0.3
_PROFILE_VIEW = -15.0, -12.0, 8.0  # relative log-likelihoods: the lowest drawn, and the limits of the view


def plot(fit: Fit[Sample], kind: str, ax: Any, band: Any) -> Any:
    kind = choice(_SYNONYMS.get(str(kind).lower(), kind), "kind", _KINDS)
    if fit.outcome.refused:
        raise ValueError(f"This sample has no fit to draw. {fit.outcome.message}")
    scanned = fit.problem.recipe is ThresholdRecipe and set(fit.problem.request.bounds) <= {"loc"}
    if kind == "profile" and not (scanned and "loc" in fit.problem.request.free):
        raise ValueError(
            'kind="profile" needs a three-parameter lognormal whose threshold was fitted, with no bounds on the rest.'
        )
    level = (
        None if band is None or band is False else 0.95 if band is True else number(band, "band", PROBABILITY)
    )
    if level and kind not in _BANDED:
        raise ValueError(
            f'`band` applies to kind="cdf", "probability" and "return_level", not to {kind!r}. Leave it out.'
        )
    ax = new_axes(1) if ax is None else ax
    with guarded(), keeping_in_view(ax):
        _KINDS[kind](ax, fit, *[level] * (kind in _BANDED))
    ax.set_title(fit.problem.title, parse_math=False)
    if kind == "profile":
        _legend_above(ax)
    else:
        ax.legend()
    return ax


@contextmanager
def keeping_in_view(ax: Any) -> Iterator[None]:
    """Let a plot choose its view as on empty axes, and then widen that to hold what was shown before."""
    axes = ax.xaxis, ax.yaxis
    before = [axis.get_view_interval().copy() for axis in axes] if ax.has_data() else []
    ax.autoscale(bool(before) or None)
    yield
    for axis, view, now, set_bound in zip(
        axes, before, (ax.get_xlim(), ax.get_ylim()), (ax.set_xbound, ax.set_ybound)
    ):
        ends = np.append(view[view > 0] if axis.get_scale() == "log" else view, now)
        set_bound(ends.min(), ends.max())


def _legend_above(ax: Any) -> None:
    """Extend the view upwards to hold the legend, for a picture that has no empty corner."""
    legend, (low, high) = ax.legend(loc="upper left"), ax.get_ylim()
    free = ax.transAxes.inverted().transform(legend.get_window_extent())[0, 1] - _CLEARANCE
    ax.set_ylim(low, low + (high - low) / max(free, _LEAST_VIEW))


def new_axes(count: int) -> Any:
    """Return the axes of a new figure, side by side."""
    pyplot = optional("matplotlib.pyplot", "A plot", "plot")
    return pyplot.subplots(1, count, layout="constrained", figsize=(5 * count, 4) if count > 1 else None)[1]


def _data_label(fit: Fit[Sample]) -> str:
    data = fit.problem.given
    return (
        f"Data ({data.hidden:.12g} of {data.size:.12g} censored)"
        if data.hidden and data.edges is None
        else "Data"
    )


def _law(fit: Fit[Sample]) -> Observable:
    return Observable(fit.problem.dist, tuple(fit.params.values()), fit.problem.given.widest_limits)


def _line_points(law: Observable, low: float, high: float) -> Array:
    """Cover a range and a margin evenly, and more densely where the distribution's mass is."""
    margin = 0.05 * (high - low)
    x = np.append(np.linspace(low - margin, high + margin, 300), law.ppf(np.linspace(0.002, 0.998, 200)))
    return np.sort(x[(x >= low - margin) & (x <= high + margin)])


def _bar_edges(data: Empirical) -> Array:
    """Use Freedman and Diaconis's width. A heavy tail is cut off, or the bulk would fill a single bar."""
    x, p = data.outline()
    lower, upper = np.interp(p[0] + (p[-1] - p[0]) * np.array([0.25, 0.75]), p, x)
    spread = upper - lower or np.ptp(x) or 1.0
    start, stop = max(x[0], lower - _BAR_REACH * spread), min(x[-1], upper + _BAR_REACH * spread)
    width = (stop - start or spread) / np.clip((stop - start) * data.size ** (1 / 3) // (2 * spread), *_BARS)
    gaps = np.diff(data.low[data.exact])
    if gaps.size and np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min()), rtol=0, atol=_ON_GRID):
        # Each bar must cover the same number of the values that rounding allows.
        step, first = gaps.min(), data.low[data.exact][0]
        start, width = first + step * (np.floor((start - first) / step) - 0.5), step * np.ceil(width / step)
    edges = start + width * np.arange(max(np.ceil((stop - start) / width - _ROUNDING), 1) + 1)
    edges[-1] = max(edges[-1], stop)
    return edges


def _histogram(ax: Any, fit: Fit[Sample]) -> None:
    sample, data = fit.problem.given, Empirical.of(fit.problem.given)
    edges = _bar_edges(data) if sample.edges is None else sample.edges[np.isfinite(sample.edges)]
    edges = np.unique(np.clip(edges, *sample.widest_limits))
    mass = np.histogram(data.low[data.exact], edges, weights=data.mass[data.exact])[0]
    spans = ~data.exact & np.isfinite(data.high - data.low)
    if spans.any():
        spread = Empirical(data.low[spans], data.high[spans], data.mass[spans], data.size)
        mass = mass + np.diff(np.interp(edges, *spread.outline()))
    widths = np.diff(edges)
    ax.bar(
        edges[:-1], mass / widths, widths, align="edge", color=DATA_COLOUR, alpha=0.45, label=_data_label(fit)
    )
    grid = _line_points(_law(fit), edges[0], edges[-1])
    density = np.exp(_law(fit).logpdf(grid))
    ax.plot(grid, density, color=FIT_COLOUR, label="Fitted density")
    tallest = (mass / widths).max(initial=0.0)
    if 0 < 3 * tallest < density.max():
        ax.set_ylim(0, 3 * tallest)
    beyond = 1 - mass.sum()
    label = f"Value ({beyond:.1%} of the data lie beyond the bars)" if beyond > _SHOWN_FRACTION else "Value"
    ax.set(xlabel=label, ylabel="Density")


def _cdf(ax: Any, fit: Fit[Sample], level: float | None) -> None:
    x, p = Empirical.of(fit.problem.given).outline()
    law, grid = _law(fit), _line_points(_law(fit), x[0], x[-1])
    if level:  # the band is that of the whole law
        law, p = replace(law, truncation=UNTRUNCATED), _untruncated(fit, p)
    ax.plot(x, p, color=DATA_COLOUR, label=_data_label(fit))
    ax.plot(grid, law.cdf(grid), color=FIT_COLOUR, label="Fitted cdf")
    if level:
        normal_scores = np.linspace(-3, 3, 200)
        _band(ax, "x", fit, level, normal_scores, special.ndtr(normal_scores))
    ax.set(xlabel="Value", ylabel="Cumulative probability", ylim=(-0.02, 1.02))


def _untruncated(fit: Fit[Sample], p: Array) -> Array:
    """Map probabilities within the range that could be seen to those of the whole fitted law."""
    low, high = fit.problem.dist.cdf(fit.problem.given.widest_limits, *fit.params.values())
    return low + p * (high - low)


def _band(
    ax: Any,
    along: str,
    fit: Fit[Sample],
    level: float,
    normal_scores: Array,
    places: Array,
    origin: float = 0.0,
) -> None:
    """Shade the confidence limits of the quantiles with these normal scores, `along` "x" or "y", and keep that view.

    The `places` are theirs on the other axis.
    """
    view, nodes = (
        getattr(ax, f"get_{along}lim")(),
        np.linspace(normal_scores[0], normal_scores[-1], _BAND_POINTS),
    )
    # The picture itself shows how far the data reach.
    limits = np.array(Intervals(fit, level, "both").quantile_at(nodes, judged=np.empty(0))) - origin
    logarithmic = getattr(ax, f"get_{along}scale")() == "log"
    forward, inverse = (np.log, np.exp) if logarithmic else (np.positive, np.positive)
    first, last = forward(view)
    beyond = np.clip(np.fmax(forward(limits), -np.inf), 2 * first - last, 2 * last - first)
    low, high = inverse(PchipInterpolator(nodes, beyond, axis=1)(normal_scores))
    fill = ax.fill_betweenx if along == "x" else ax.fill_between
    fill(
        places, low, high, color=FIT_COLOUR, alpha=0.2, linewidth=0, label=f"{100 * level:g}% confidence band"
    )
    getattr(ax, f"set_{along}lim")(view)


def thinned(x: Array, p: Array) -> tuple[Array, Array]:
    """Keep the tails whole, and as much of the middle as the eye can resolve."""
    if len(x) <= _MOST_MARKERS:
        return x, p
    logits = np.linspace(-1, 1, _MOST_MARKERS) * np.log(2 * len(x))
    kept = np.unique((len(x) * special.expit(logits)).astype(int))
    return x[kept], p[kept]


def _qq(ax: Any, fit: Fit[Sample]) -> None:
    data, law = Empirical.of(fit.problem.given), _law(fit)
    x, p = thinned(*data.positions())
    expected, rank = law.ppf(p), p * (data.size + 1)
    low, high = (law.ppf(special.betaincinv(rank, data.size + 1 - rank, tail)) for tail in (0.025, 0.975))
    ax.fill_between(expected, low, high, color=FIT_COLOUR, alpha=0.2, linewidth=0, label="95% pointwise band")
    ax.plot(expected, expected, color=FIT_COLOUR, label="Perfect fit")
    ax.plot(expected, x, ".", color=DATA_COLOUR, label=_data_label(fit))
    if x.size and (span := np.ptp(np.append(x, expected))):
        # In a heavy tail the band would squeeze the data into a line.
        view = min(x[0], expected[0]) - span / 2, max(x[-1], expected[-1]) + span / 2
        ax.set_ylim(np.clip(ax.get_ylim(), *view))
    ax.set(xlabel="Fitted quantile", ylabel="Observed quantile")


def _probability(ax: Any, fit: Fit[Sample], level: float | None) -> None:
    """Normal scores against log(x - threshold), on which a lognormal is straight; or against x itself."""
    x, p = thinned(*Empirical.of(fit.problem.given).positions())
    logarithmic = has_threshold(fit.problem.dist) and not fit.outcome.at_normal_limit
    origin = fit.params["loc"] if logarithmic else 0.0
    normal_scores = special.ndtri(_untruncated(fit, p))
    line = np.linspace(normal_scores.min(initial=-1.5) - 0.2, normal_scores.max(initial=1.5) + 0.2, 100)
    ax.plot(
        quantile_at(fit.problem.dist, fit.params.values(), line) - origin, line, color=FIT_COLOUR, label="Fit"
    )
    ax.plot(x - origin, normal_scores, ".", color=DATA_COLOUR, label=_data_label(fit))
    percent_axis(ax, line[0], line[-1])
    if logarithmic:
        plain_log_axis(ax)
    if level:
        _band(ax, "x", fit, level, line, line, origin)
    ax.set_xlabel(f"Value - threshold ({origin:.6g})" if origin else "Value")


def _return_level(ax: Any, fit: Fit[Sample], level: float | None) -> None:
    """The value that is exceeded once in so many periods, on average, if each period gives one value."""
    x, p = thinned(*Empirical.of(fit.problem.given).positions())
    observed = 1 / (1 - _untruncated(fit, p))
    first, last = -special.ndtri([1 / _PERIODS[0], 1 / observed.max(initial=_PERIODS[1])])
    line = np.linspace(first, last, 200)
    periods, levels = 1 / special.ndtr(-line), quantile_at(fit.problem.dist, fit.params.values(), line)
    ax.plot(periods, levels, color=FIT_COLOUR, label="Fit")
    ax.plot(observed, x, ".", color=DATA_COLOUR, label=_data_label(fit))
    plain_log_axis(ax)
    if level:
        low, high = ax.get_ylim()
        _band(ax, "y", fit, level, line, periods)
        ax.set_ylim(low, np.clip(ax.dataLim.ymax, high, high + _HEADROOM * (high - low)))
    ax.grid(which="both", alpha=0.3)
    ax.set(xlabel="Return period", ylabel="Return level")


def percent_axis(ax: Any, low: float, high: float) -> None:
    """Label the normal scores of this range as probability paper does."""
    ticks = special.ndtri(_PAPER_PERCENTS / 100)
    shown = (ticks >= low) & (ticks <= high)
    ax.set_yticks(ticks[shown], [f"{percent:g}" for percent in _PAPER_PERCENTS[shown]])
    ax.set_ylabel("Cumulative percentage")
    ax.grid(which="both", alpha=0.3)


def plain_log_axis(ax: Any) -> None:
    """Label a logarithmic axis with plain numbers. A short one gets ticks between the decades."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < _SHORT_AXIS * low:
        steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
        ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), steps).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)] if high > 2 * low else _round_ticks(low, high)
        ax.set_xticks(ticks)
    if _PLAIN_RANGE[0] < low and high < _PLAIN_RANGE[1]:
        ax.xaxis.set_major_formatter(
            lambda x, _: np.format_float_positional(x, 12, fractional=False, trim="-")
        )
    elif high < _SHORT_AXIS * low:
        ax.xaxis.set_major_formatter(lambda x, _: np.format_float_scientific(x, 11, trim="-", exp_digits=1))
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def _round_ticks(low: float, high: float) -> Array:
    ticks = optional("matplotlib.ticker", "A plot", "plot").MaxNLocator(4).tick_values(low, high)
    return ticks[(ticks >= low) & (ticks <= high)]


def _profile(ax: Any, fit: Fit[Sample]) -> None:
    distances = Distances.of(fit.problem.given.sorted, fit.problem.asked.fixed)
    origin = distances.origin[0]
    unit = distances.unit[0]
    best = distances.u_at(fit.likeliest.params["loc"])[0]
    wide = np.linspace(max(min(best, distances.nearest[0]) - 9, LEAST_U), max(best + 1, 4.0), 200)
    u = np.union1d(wide, best + np.linspace(-1, 1, 61))
    logliks = profile_loglik(distances, np.zeros(len(u), dtype=int), u)
    logliks -= np.interp(best, u, logliks)
    high = np.flatnonzero(logliks > _PROFILE_VIEW[0])
    u, logliks = (array[max(high[0] - 1, 0) : high[-1] + 2] for array in (u, logliks))
    gap = origin - fit.params["loc"]
    bottom = max(np.nanmin(logliks), _PROFILE_VIEW[1]) - 2.5
    top = min(np.nanmax(logliks), _PROFILE_VIEW[2]) + 1
    shown = np.where(logliks > top, np.nan, logliks)  # the legend goes above the top
    ax.plot(unit * np.exp(u), shown, color=DATA_COLOUR, label="Profile likelihood")
    ax.axhline(-(special.ndtri(0.975) ** 2) / 2, color="0.4", linestyle=":", label="95% confidence level")
    if gap > 0:
        label = f"Threshold {fit.params['loc']:.6g} ({fit.outcome.method})"
        ax.plot([gap, gap], [bottom, top], color=FIT_COLOUR, label=label)
    ax.set(xscale="log", ylim=(bottom, top))
    ax.xaxis.set_inverted(True)
    ax.set_xlabel(f"{origin:.6g} - threshold")
    ax.set_ylabel("Relative log-likelihood")


_KINDS: dict[str, Callable[..., None]] = {
    "histogram": _histogram,
    "cdf": _cdf,
    "qq": _qq,
    "probability": _probability,
    "return_level": _return_level,
    "profile": _profile,
}
