"""Plain-text summaries."""

import textwrap

import numpy as np

from lnstats._data.observations import Observations
from lnstats._inference.fit_record import Fit

_QUICK_BOOTSTRAP = 2000  # observations; printing must be quick, so larger samples show no resampled errors
_WIDTH, _MOST_DIGITS = 100, 16  # columns of a note; digits that a float holds


def aligned(rows: list[list[str]], left: int = 1) -> list[str]:
    """Align cells in columns, the first `left` of them to the left and the rest to the right."""
    formats = [f"{'<' if k < left else '>'}{max(map(len, column))}" for k, column in enumerate(zip(*rows))]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]


def note(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ")


def figures(value: float, spread: float, least: int = 5) -> str:
    """Format a value with enough digits to show a tenth of `spread`, as a large offset needs."""
    needed = np.log10(abs(value)) - np.log10(spread) + 3 if value and 0 < spread < np.inf else 0
    return (
        f"{value:#.{int(min(needed, _MOST_DIGITS))}g}".rstrip(".") if needed > least else f"{value:.{least}g}"
    )


def remarks_on(data: Observations) -> list[str]:
    """Say how the data fall short of being complete."""
    remarks = [f"{data.hidden:.12g} censored"] if data.hidden else []
    remarks = ["binned"] if data.edges is not None else remarks
    remarks += [f"rounded to {data.resolution:g}"] if data.resolution else []
    if data.truncated:
        remarks.append(
            "truncated by row"
            if data.truncated_by_row
            else "truncated to ({:g}, {:g})".format(*data.truncation)
        )
    return remarks


def fit_summary(fit: Fit) -> str:
    data, request = fit.data, fit.request
    if fit.outcome.refused:
        return "\n".join(note(f"{fit.family.name} could not be fitted. {fit.outcome.message}"))
    penalized = fit.outcome.method == "penalized"
    how = f"fitted by {fit.outcome.method}{' likelihood' * penalized} to" if request.free else "as given, on"
    lines = [", ".join([f"{fit.family.name} {how} {data.size:.12g} observations", *remarks_on(data)])]

    direct = (
        len(request.free) == len(fit.on_bounds)
        or fit.outcome.at_normal_limit
        or bool(fit.own_peak or fit.one_sided)
    )
    shown = direct or bool(data.size <= _QUICK_BOOTSTRAP and not (data.frequencies % 1).any())
    errors = fit.errors[0] if shown else np.full(len(fit.params), np.nan)
    held = dict.fromkeys(fit.on_bounds, "on its bound") | dict.fromkeys(request.fixed, "fixed")
    rows = [["", "estimate", "std. error" * shown, ""]]
    for name, value, error in zip(request.names, fit.params, errors):
        remark = "left open" * (penalized and name in fit.outcome.undetermined and name not in held)
        rows.append([name, figures(value, error), held.get(name, f"{error:.3g}" * shown), remark])
    lines += ["  " + line for line in aligned(rows)]
    if fit.customary:
        # Only loc can carry a large offset, under whatever name.
        others = (
            f"{name} = {figures(v, errors[-2] if v == fit.loc else 0.0)}" for name, v in fit.customary.items()
        )
        lines.append(", ".join(others))
    lines.append(f"log-likelihood = {fit.loglik:.2f}, AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}")
    return "\n".join(lines + (note(f"Note: {fit.outcome.message}") if fit.outcome.message else []))
