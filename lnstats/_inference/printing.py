"""Plain-text summaries."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from lnstats._inference.families import plan_of

if TYPE_CHECKING:
    from lnstats._inference.fit_result import FitResult


def table(rows: list[list[str]], left: int = 1) -> list[str]:
    """Align cells in columns, the first `left` of them to the left and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        "  ".join(
            cell.ljust(w) if i < left else cell.rjust(w) for i, (cell, w) in enumerate(zip(row, widths))
        ).rstrip()
        for row in rows
    ]


def note(text: str) -> list[str]:
    return textwrap.wrap(text, 100, subsequent_indent="  ")


def customary(fit: "FitResult") -> dict[str, float]:
    """Return the parameters in the family's other customary form, if it has one."""
    return plan_of(fit._family).describe(fit.params) if fit._request.free else {}


def figures(value: float, spread: float, least: int = 5) -> str:
    """Format a value with enough digits to show a tenth of `spread`, as a large offset needs."""
    needed = np.log10(abs(value)) - np.log10(spread) + 3 if value and 0 < spread < np.inf else 0
    return f"{value:#.{int(min(needed, 16))}g}".rstrip(".") if needed > least else f"{value:.{least}g}"


def fit_summary(fit: "FitResult") -> str:
    sample, fixed = fit._sample, fit._request.fixed
    remarks = [f"{sample.counts.sum():g} censored"] if sample.censored else []
    remarks = ["binned"] if sample.edges is not None else remarks
    remarks += ["truncated to ({:g}, {:g})".format(*sample.truncation)] if sample.truncated else []
    how = f"fitted by {fit.method} to" if fit._request.free else "as given, on"
    lines = [", ".join([f"{fit._family.name} {how} {fit.nobs:g} observations", *remarks])]

    # Printing must be quick, and must work where resampling cannot.
    whole = sample.weights is None or not (sample.weights % 1).any()
    direct = not fit._request.free or fit.method == "normal_limit" or fit._own_surface is not None
    shown = direct or (whole and fit.nobs <= 2000)
    errors = fit.stderr if shown else [np.nan] * len(fit.params)
    rows = [["", "estimate", "std. error" * shown]]
    for name, value, error in zip(fit.params._fields, fit.params, errors):
        rows.append([name, figures(value, error), "fixed" if name in fixed else f"{error:.3g}" * shown])
    lines += ["  " + line for line in table(rows)]
    if others := customary(fit):
        spreads = {"threshold": errors[-2]}
        lines.append(
            ", ".join(f"{name} = {figures(v, spreads.get(name, 0.0))}" for name, v in others.items())
        )
    lines.append(f"log-likelihood = {fit.loglik:.2f}, AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}")
    return "\n".join(lines + (note(f"Note: {fit.message}") if fit._outcome.message else []))
