"""A regression's printed table, its residuals, and their plots."""

from typing import Any

import numpy as np
from scipy import special, stats

from lnstats._base.checks import choice, figures, in_full
from lnstats._base.types import Array
from lnstats._base.warnings import guarded
from lnstats._data.observations import Observations, midpoints
from lnstats._data.summary import Empirical
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import Observable
from lnstats._fitting.threshold.slices import NormalIntervals
from lnstats._limits.intervals import Intervals
from lnstats._numerics.special import normal_score_of
from lnstats._regression.lognormal.problem import THRESHOLD
from lnstats._regression.problem import Regression
from lnstats._regression.terms import term_test, testable, wald_test
from lnstats._results.plots import (
    DATA_COLOUR,
    FIT_COLOUR,
    keeping_in_view,
    new_axes,
    percent_axis,
    plain_log_axis,
    thinned,
)
from lnstats._results.result import aligned, criteria, headline, note

_CENSORED_COLOUR = "C3"
_NORMAL_NOT_RULED_OUT = (
    "The threshold may be -inf, where every coefficient of the log is 0. So an interval that ends at 0 says nothing "
    "against its term: see its p-value. Give `threshold` to measure effects, or compare the intervals of new rows."
)
_ROUGH = (
    "To print quickly, these intervals and p-values are Wald's, which may be too narrow and too small. "
    "Report those of confidence_interval() and test()."
)
_HELD = "{} is held at {:g}, since the family's own parameters take its place."


def summary(fit: Fit[Regression]) -> str:
    """Intervals and tests are the default ones, or Wald's where those would make printing slow."""
    problem, outcome, held = fit.problem, fit.outcome, fit.problem.held
    quick = problem.normal_sample(fit.estimate, outcome) or problem.quick(fit)
    penalized = outcome.method == "penalized"
    left_open = outcome.undetermined if penalized else ()
    tested = [name for name in testable(problem) if name not in left_open]
    # After a penalty, the intervals of the family's own parameters take long.
    intervals = Intervals(fit, 0.95, "both", "auto" if quick else "wald").parameters(
        tested if penalized else None
    )
    tests = {name: term_test(fit, [name]) if quick else wald_test(fit, name) for name in tested}
    units = np.concatenate([basis.unit for basis in problem.bases])
    rows = [["", "estimate", "std. error", "95% from", "to", "p-value", "ratio", "from", "to", ""]]
    for k, ((name, value), error) in enumerate(zip(fit.params.items(), fit.errors[0])):
        ends = intervals.get(name, ())
        has_ratio = name in tests and not units[k] and problem.on == "scale"
        rows.append(
            [
                name,
                figures(value, error),
                held.get(name, "on its bound" if np.isnan(error) else f"{error:.3g}"),
                *([figures(end, error, 4) for end in ends] or ["", ""]),
                _pvalue(tests[name].pvalue) if name in tests else "",
                *([f"{ratio:.4g}" for ratio in np.exp([value, *ends])] if has_ratio else ["", "", ""]),
                "left open" * (name in left_open),
            ]
        )
    rows = [list(row) for row in zip(*(column for column in zip(*rows) if any(column[1:])))]
    methods = [f"intervals: {one.method}" for one in list(intervals.values())[:1]]
    lines = [_title(fit), *("  " + line for line in aligned(rows)), ", ".join([criteria(fit), *methods])]
    notes = [_HELD.format(name, fit.params[name]) for name, why in held.items() if why == "held"]
    notes += [fit.message] if fit.message else []
    notes += [_ROUGH] * (not (quick or fit.ample))
    if (
        problem.inputs.threshold is None
        and intervals[THRESHOLD].low == -np.inf
        and not outcome.at_normal_limit
    ):
        notes.append(_NORMAL_NOT_RULED_OUT)
    return "\n".join(lines + (note(f"Note: {' '.join(notes)}") if notes else []))


def _pvalue(p: float) -> str:
    return f"{p:#.3g}" if p >= 1e-3 else f"{p:.1e}"


def _title(fit: Fit[Regression]) -> str:
    inputs, line = fit.problem.inputs, headline(fit)
    remarks = [f"{len(inputs.groups.levels or ())} groups"] if inputs.groups else []
    remarks += [f"threshold {in_full(inputs.threshold)}"] if inputs.threshold else []
    remarks += ["with an offset"] * (inputs.offset is not None)
    remarks += [f"{name} by row" for name in inputs.response.by_row]
    return ", ".join([line.capitalize() if inputs.response.dist is None else line, *remarks])


def plot(fit: Fit[Regression], kind: Any, ax: Any) -> Any:
    both = list(_KINDS)[: 2 if ax is None else np.size(ax)]
    kinds = both if kind is None else [choice(kind, "kind", _KINDS)]
    ax = new_axes(len(kinds)) if ax is None else ax
    if np.size(ax) != len(kinds):
        raise ValueError(f"`ax` must be {len(kinds)} Axes, but has {np.size(ax)}.")
    with guarded():
        normal_scores = fit.problem.normal_scores(fit.estimate)
        for one, name in zip(np.ravel(ax), kinds):
            with keeping_in_view(one):
                _KINDS[name](one, fit, normal_scores)
            one.legend()
    return ax


def _censored(normal_scores: Observations) -> list[tuple[Array, Array, str, str]]:
    """Return each kind of censored row: those to draw, where, the label, and which way the value lies."""
    below, above = normal_scores.open_ends
    kinds = (
        (below & ~above, normal_scores.high, "Below a limit", "<v"),
        (above & ~below, normal_scores.low, "Above a limit", ">^"),
        (
            ~(normal_scores.exact | below | above),
            midpoints(normal_scores.low, normal_scores.high),
            "In an interval",
            "DD",
        ),
    )
    chosen = (
        (_some(mask, places), places, label, markers) for mask, places, label, markers in kinds if mask.any()
    )
    return [(rows, places[rows], label, markers) for rows, places, label, markers in chosen]


def _some(mask: Array, normal_scores: Array) -> Array:
    """Return the rows of a mask; of a great many, the extreme ones and a fraction of the rest."""
    rows = np.flatnonzero(mask)
    return thinned(rows[np.argsort(normal_scores[rows])], rows)[0]


def _mark(ax: Any, x: Array, y: Array, marker: str, label: str) -> None:
    ax.plot(x, y, marker, color=_CENSORED_COLOUR, markerfacecolor="none", markersize=5, label=label)


def _probability(ax: Any, fit: Fit[Regression], normal_scores: Observations) -> None:
    """Censored rows count in the others' positions, and are marked along the bottom."""
    x, p = thinned(*Empirical.of(normal_scores).positions())
    first, last = special.ndtr(normal_scores.widest_limits)
    quantiles = special.ndtri(first + p * (last - first))
    line = np.array([quantiles.min(initial=-1.5) - 0.4, quantiles.max(initial=1.5) + 0.2])
    ax.plot(x, quantiles, ".", color=DATA_COLOUR, label="Residuals")
    for _, places, label, markers in _censored(normal_scores):
        _mark(ax, places, np.full(len(places), line[0]), markers[0], label)
    ax.plot(line, line, color=FIT_COLOUR, zorder=1, label="Fit")
    percent_axis(ax, *line)
    ax.set_xlabel("Standardised residual")


def _against_fit(ax: Any, fit: Fit[Regression], normal_scores: Observations) -> None:
    problem = fit.problem
    threshold = fit.params[THRESHOLD] if problem.inputs.threshold is None else problem.inputs.threshold
    medians = problem.dist.median(*problem.in_rows(fit.estimate, problem.given_rows))
    linear = fit.outcome.at_normal_limit or problem.on == "loc" or (medians <= threshold).any()
    fitted = medians - threshold * (not linear)
    rows = _some(normal_scores.exact, normal_scores.low)
    ax.plot(fitted[rows], normal_scores.low[rows], ".", color=DATA_COLOUR, label="Residuals")
    for rows, places, label, markers in _censored(normal_scores):
        _mark(ax, fitted[rows], places, markers[1], label)
    ax.axhline(0, color=FIT_COLOUR, zorder=1)
    if not linear:
        plain_log_axis(ax)
    ax.set(
        xlabel="Fitted median" + " - threshold" * bool(threshold and not linear),
        ylabel="Standardised residual",
    )


_KINDS = {"probability": _probability, "residuals": _against_fit}


# Residuals, as normal scores.


def residuals(fit: Fit[Regression]) -> Array:
    """Return the mean of each row's normal score, given what was seen of the row. A row that was left out has NaN."""
    normal_scores, kept = fit.problem.normal_scores(fit.estimate), fit.problem.inputs.kept
    if normal_scores.truncated:
        law = Observable(stats.norm, (), normal_scores.truncation)
        normal_scores = Observations(normal_scores.low, normal_scores.high).mapped(
            lambda z: normal_score_of(*law.log_tails(z))
        )
    found, rows = normal_scores.low.copy(), ~normal_scores.exact
    low, high = normal_scores.low[rows], normal_scores.high[rows]
    found[rows] = NormalIntervals.of(low, high, high - low).moments()[0]
    if kept is None:
        return found
    every = np.full(len(kept), np.nan)
    every[kept] = found
    return every
