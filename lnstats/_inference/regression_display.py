"""A regression's printed table, and its residual plots."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import choice
from lnstats._base.types import Array
from lnstats._base.warnings import guarded
from lnstats._data.observations import Observations
from lnstats._data.sorted import midpoints
from lnstats._inference.empirical import Empirical
from lnstats._inference.plots import (
    DATA_COLOUR,
    FIT_COLOUR,
    keeping_in_view,
    new_axes,
    percent_axis,
    plain_log_axis,
    thinned,
)
from lnstats._inference.printing import aligned, figures, note, remarks_on
from lnstats._limits.call import Intervals
from lnstats._limits.interval import Interval
from lnstats._regression.likelihood import RegressionLikelihood
from lnstats._regression.model import THRESHOLD
from lnstats._regression.record import Record

_CENSORED_COLOUR = "C3"
_NORMAL_NOT_RULED_OUT = (
    "The threshold may be -inf, where every coefficient of the log is 0. So an interval that ends at 0 says nothing "
    "against its term. Give `threshold` to measure effects, or compare the intervals of new rows."
)
_QUICK = 3e6  # rows times the cube of the parameters, that take about a second
_QUADRATURE = 30  # the cost of a row whose group needs the trapezoid rule


def _intervals(record: Record) -> dict[str, Interval]:
    """Return the default ones, or Wald's where those would make printing slow."""
    data, grouped, likelihood = (
        record.inputs.data,
        record.inputs.groups is not None,
        RegressionLikelihood(record),
    )
    nodes = 1 if not grouped else _QUADRATURE if data.censored or record.model.free else 3
    slow = len(data.low) * nodes * (3 if record.model.free else 1) * len(record.params) ** 3 > _QUICK
    return Intervals(
        likelihood, 0.95, "both", "wald" if slow and not likelihood.normal_sample() else "auto"
    ).parameters()


def summary(record: Record, aic: float, bic: float) -> str:
    inputs, problem, intervals = record.inputs, record.problem, _intervals(record)
    remarks = remarks_on(inputs.data) + ([] if problem.sizes is None else [f"{len(problem.sizes)} groups"])
    remarks += [f"threshold {inputs.threshold:g}"] if inputs.threshold else []
    title = f"Lognormal regression fitted by {record.outcome.method} to {inputs.data.size:.12g} observations"
    units = [*problem.mean.unit, *problem.spread.unit]
    rows = [["", "estimate", "std. error", "95% from", "to", "ratio", "from", "to"]]
    for k, ((name, value), error) in enumerate(zip(record.params.items(), record.errors[0])):
        numbers = np.array([value, *intervals[name]])
        low, high = (figures(end, error, 4) for end in numbers[1:])
        ratios = [f"{ratio:.4g}" if k < len(units) and not units[k] else "" for ratio in np.exp(numbers)]
        rows.append(
            [
                name,
                figures(value, error),
                "on its bound" if np.isnan(error) else f"{error:.3g}",
                low,
                high,
                *ratios,
            ]
        )
    if not any(row[-1] for row in rows[1:]):
        rows = [row[:-3] for row in rows]
    lines = [", ".join([title, *remarks]), *("  " + line for line in aligned(rows))]
    method = next(iter(intervals.values())).method
    lines.append(
        f"log-likelihood = {record.loglik:.2f}, AIC = {aic:.2f}, BIC = {bic:.2f}, intervals: {method}"
    )
    notes = [record.outcome.message] if record.outcome.message else []
    if (
        inputs.threshold is None
        and intervals[THRESHOLD].low == -np.inf
        and not record.outcome.at_normal_limit
    ):
        notes.append(_NORMAL_NOT_RULED_OUT)
    return "\n".join(lines + (note(f"Note: {' '.join(notes)}") if notes else []))


def plot(record: Record, kind: Any, ax: Any) -> Any:
    both = list(_KINDS)[: 2 if ax is None else np.size(ax)]
    kinds = both if kind is None else [choice(kind, "kind", _KINDS)]
    ax = new_axes(len(kinds)) if ax is None else ax
    if np.size(ax) != len(kinds):
        raise ValueError(f"`ax` must be {len(kinds)} Axes, but has {np.size(ax)}.")
    with guarded():
        scores, mean, _ = record.problem.residuals(record.estimate)
        for one, name in zip(np.ravel(ax), kinds):
            with keeping_in_view(one):
                _KINDS[name](one, record, scores, mean)
            one.legend()
    return ax


def _censored(scores: Observations) -> list[tuple[Array, Array, str, str]]:
    """Return each kind of censored row: those to draw, where, the label, and which way the value lies."""
    below, above = scores.open_ends
    kinds = (
        (below & ~above, scores.high, "Below a limit", "<v"),
        (above & ~below, scores.low, "Above a limit", ">^"),
        (~(scores.exact | below | above), midpoints(scores.low, scores.high), "In an interval", "DD"),
    )
    chosen = (
        (_some(mask, places), places, label, markers) for mask, places, label, markers in kinds if mask.any()
    )
    return [(rows, places[rows], label, markers) for rows, places, label, markers in chosen]


def _some(mask: Array, scores: Array) -> Array:
    """Return the rows of a mask; of a great many, the extreme ones and a share of the rest."""
    rows = np.flatnonzero(mask)
    return thinned(rows[np.argsort(scores[rows])], rows)[0]


def _mark(ax: Any, x: Array, y: Array, marker: str, label: str) -> None:
    ax.plot(x, y, marker, color=_CENSORED_COLOUR, markerfacecolor="none", markersize=5, label=label)


def _probability(ax: Any, record: Record, scores: Observations, mean: Array) -> None:
    """Censored rows count in the others' positions, and are marked along the bottom."""
    x, p = thinned(*Empirical.of(scores).positions())
    first, last = special.ndtr(scores.widest_limits)
    heights = special.ndtri(first + p * (last - first))
    line = np.array([heights.min(initial=-1.5) - 0.4, heights.max(initial=1.5) + 0.2])
    ax.plot(x, heights, ".", color=DATA_COLOUR, label="Residuals")
    for _, places, label, markers in _censored(scores):
        _mark(ax, places, np.full(len(places), line[0]), markers[0], label)
    ax.plot(line, line, color=FIT_COLOUR, zorder=1, label="Fit")
    percent_axis(ax, *line)
    ax.set_xlabel("Standardised residual")


def _against_fit(ax: Any, record: Record, scores: Observations, mean: Array) -> None:
    closeness, linear = record.estimate.closeness, record.outcome.at_normal_limit
    above = record.problem.gap(closeness) * np.exp(closeness * mean)
    fitted = above + record.threshold * linear
    rows = _some(scores.exact, scores.low)
    ax.plot(fitted[rows], scores.low[rows], ".", color=DATA_COLOUR, label="Residuals")
    for rows, places, label, markers in _censored(scores):
        _mark(ax, fitted[rows], places, markers[1], label)
    ax.axhline(0, color=FIT_COLOUR, zorder=1)
    if not linear:
        plain_log_axis(ax)
    ax.set(
        xlabel="Fitted median" + " - threshold" * bool(record.threshold and not linear),
        ylabel="Standardised residual",
    )


_KINDS = {"probability": _probability, "residuals": _against_fit}
