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
from lnstats._limits.dispatch import Intervals
from lnstats._limits.significance import term_test, wald_test
from lnstats._regression.coefficients import coefficients
from lnstats._regression.lognormal.model import THRESHOLD
from lnstats._regression.model_choice import likelihood_of
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import Record

_CENSORED_COLOUR = "C3"
_NORMAL_NOT_RULED_OUT = (
    "The threshold may be -inf, where every coefficient of the log is 0. So an interval that ends at 0 says nothing "
    "against its term: see its p-value. Give `threshold` to measure effects, or compare the intervals of new rows."
)
_HELD = "{} is held at {:g}, since the family's own parameters take its place."


def summary(record: Record, aic: float, bic: float) -> str:
    """Intervals and tests are the default ones, or Wald's where those would make printing slow."""
    inputs, likelihood, names = record.inputs, likelihood_of(record), list(record.params)
    quick = record.quick or bool(likelihood.normal_sample())
    # After a penalty, the intervals of the family's own parameters take long.
    penalized = record.outcome.method == "penalized"
    left_open = record.outcome.undetermined if penalized else ()
    tested = [names.index(name) for name in coefficients(record) if name not in left_open]
    groups = [tested] * bool(tested) if penalized else None
    intervals = Intervals(likelihood, 0.95, "both", "auto" if quick else "wald").parameters(groups)
    with guarded():
        tests = {
            k: term_test(likelihood, [k], np.eye(1)) if quick else wald_test(likelihood, k) for k in tested
        }
    units = np.concatenate([basis.unit for basis in inputs.bases])
    rows = [["", "estimate", "std. error", "95% from", "to", "p-value", "ratio", "from", "to", ""]]
    for k, ((name, value), error) in enumerate(zip(record.params.items(), record.errors[0])):
        ends = intervals.get(name, ())
        has_ratio = k in tests and not units[k] and inputs.response.on == "scale"
        rows.append(
            [
                name,
                figures(value, error),
                record.held.get(name, "on its bound" if np.isnan(error) else f"{error:.3g}"),
                *([figures(end, error, 4) for end in ends] or ["", ""]),
                _pvalue(tests[k].pvalue) if k in tests else "",
                *([f"{ratio:.4g}" for ratio in np.exp([value, *ends])] if has_ratio else ["", "", ""]),
                "left open" * (name in left_open),
            ]
        )
    rows = [list(row) for row in zip(*(column for column in zip(*rows) if any(column[1:])))]
    criteria = f"log-likelihood = {record.loglik:.2f}, AIC = {aic:.2f}, BIC = {bic:.2f}"
    methods = [f"intervals: {one.method}" for one in list(intervals.values())[:1]]
    lines = [_title(record), *("  " + line for line in aligned(rows)), ", ".join([criteria, *methods])]
    notes = [_HELD.format(name, record.params[name]) for name, why in record.held.items() if why == "held"]
    notes += [record.outcome.message] if record.outcome.message else []
    if (
        inputs.threshold is None
        and intervals[THRESHOLD].low == -np.inf
        and not record.outcome.at_normal_limit
    ):
        notes.append(_NORMAL_NOT_RULED_OUT)
    return "\n".join(lines + (note(f"Note: {' '.join(notes)}") if notes else []))


def _pvalue(p: float) -> str:
    return f"{p:#.3g}" if p >= 1e-3 else f"{p:.1e}"


def name_of(record: Record) -> str:
    dist, on, _ = record.inputs.response
    return "Lognormal regression" if dist is None else f"{dist.name} regression on {on}"


def _title(record: Record) -> str:
    inputs, method = record.inputs, record.outcome.method
    remarks = remarks_on(inputs.data) + (
        [f"{len(inputs.groups.levels or ())} groups"] if inputs.groups else []
    )
    remarks += [f"threshold {inputs.threshold:g}"] if inputs.threshold else []
    remarks += ["with an offset"] * (inputs.offset is not None) + [
        f"{name} by row" for name in inputs.response.by_row
    ]
    how = (
        f"fitted by {method}{' likelihood' * (method == 'penalized')} to {inputs.data.size:.12g} observations"
    )
    return ", ".join([f"{name_of(record)} {how}", *remarks])


def plot(record: Record, kind: Any, ax: Any) -> Any:
    both = list(_KINDS)[: 2 if ax is None else np.size(ax)]
    kinds = both if kind is None else [choice(kind, "kind", _KINDS)]
    ax = new_axes(len(kinds)) if ax is None else ax
    if np.size(ax) != len(kinds):
        raise ValueError(f"`ax` must be {len(kinds)} Axes, but has {np.size(ax)}.")
    with guarded():
        normal_scores = record.normal_scores
        for one, name in zip(np.ravel(ax), kinds):
            with keeping_in_view(one):
                _KINDS[name](one, record, normal_scores)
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


def _probability(ax: Any, record: Record, normal_scores: Observations) -> None:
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


def _against_fit(ax: Any, record: Record, normal_scores: Observations) -> None:
    threshold = (
        record.params.get(THRESHOLD, 0.0) if record.inputs.threshold is None else record.inputs.threshold
    )
    medians = record.law(NewRows.fitted(record.inputs)).median()
    linear = (
        record.outcome.at_normal_limit or record.inputs.response.on == "loc" or (medians <= threshold).any()
    )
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
