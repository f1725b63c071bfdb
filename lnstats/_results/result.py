"""What the results of a fit and of a regression have in common, their printing included."""

import textwrap
from typing import Any

import numpy as np

from lnstats._base.checks import figures
from lnstats._base.storage import added_attributes
from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.problem import Sample


class Result:
    """The public face of a `Fit`."""

    def __init__(self, fit: Fit[Any]) -> None:
        self._fit, outcome = fit, fit.outcome
        self.nobs: float = float(fit.problem.given.size)
        self.method: str = outcome.method
        self.success: bool = bool(outcome.success)
        self.message: str = fit.message or (
            "The estimate was found." if fit.problem.dimension else "Nothing was fitted."
        )

    @property
    def loglik(self) -> float:
        return self._fit.loglik

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def bic(self) -> float:
        return self._fit.bic

    @property
    def cov(self) -> Array:
        errors, correlations = self._fit.errors
        with np.errstate(all="ignore"):
            cov = correlations * np.outer(errors, errors)
            cov[errors == 0] = cov[:, errors == 0] = 0.0
            np.fill_diagonal(cov, errors**2)
        return cov

    @property
    def _added(self) -> dict[str, Any]:
        """The attributes that a caller has set, which are stored too."""
        return added_attributes(self, "_fit", "params", "nobs", "method", "success", "message")


# Plain-text summaries.

_QUICK_BOOTSTRAP = 2000  # observations; printing must be quick, so larger samples show no resampled errors
_WIDTH = 100  # columns of a note


def aligned(rows: list[list[str]], left: int = 1) -> list[str]:
    """Align cells in columns, the first `left` of them to the left and the rest to the right."""
    formats = [f"{'<' if k < left else '>'}{max(map(len, column))}" for k, column in enumerate(zip(*rows))]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]


def note(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ")


def _remarks_on(data: Observations) -> list[str]:
    """Say how the data fall short of being complete."""
    remarks = [f"{data.hidden:.12g} censored"] if data.hidden else []
    remarks = ["binned"] if data.edges is not None else remarks
    remarks += [f"rounded to {data.resolution:g}"] if data.resolution else []
    if data.truncated:
        remarks.append(
            "truncated by row"
            if data.truncated_by_row
            else "truncated to ({}, {})".format(
                *(figures(end, np.ptp(data.truncation), 6) for end in data.truncation)
            )
        )
    return remarks


def criteria(fit: Fit[Any]) -> str:
    return f"log-likelihood = {fit.loglik:.2f}, AIC = {fit.aic:.2f}, BIC = {fit.bic:.2f}"


def headline(fit: Fit[Any]) -> str:
    """Say what was fitted to what, and how."""
    problem, method = fit.problem, fit.outcome.method
    how = (
        f"fitted by {method}{' likelihood' * (method == 'penalized')} to"
        if problem.dimension
        else "as given, on"
    )
    return ", ".join(
        [f"{problem.title} {how} {problem.given.size:.12g} observations", *_remarks_on(problem.given)]
    )


def customary(fit: Fit[Sample]) -> dict[str, float]:
    """Return fitted parameters in the family's other customary form, if it has one."""
    return fit.problem.recipe.customary(fit.params) if fit.problem.dimension else {}


def fit_summary(fit: Fit[Sample]) -> str:
    problem, outcome, data = fit.problem, fit.outcome, fit.problem.given
    if outcome.refused:
        return "\n".join(note(f"{problem.title} could not be fitted. {outcome.message}"))
    direct = not fit.has_errors or outcome.at_normal_limit or bool(fit.measured)
    shown = direct or bool(data.size <= _QUICK_BOOTSTRAP and not (data.frequencies % 1).any())
    errors = fit.errors[0] if shown else np.full(len(fit.params), np.nan)
    held = dict.fromkeys(problem.on_bounds(fit.estimate), "on its bound") | problem.held
    rows = [["", "estimate", "std. error" * shown, ""]]
    for (name, value), error in zip(fit.params.items(), errors):
        remark = "left open" * (
            outcome.method == "penalized" and name in outcome.undetermined and name not in held
        )
        rows.append([name, figures(value, error), held.get(name, f"{error:.3g}" * shown), remark])
    # Only loc can carry a large offset, under whatever name.
    others = ", ".join(
        f"{name} = {figures(value, errors[-2] if value == fit.params['loc'] else 0.0)}"
        for name, value in customary(fit).items()
    )
    lines = [headline(fit), *("  " + line for line in aligned(rows)), *[others] * bool(others), criteria(fit)]
    return "\n".join(lines + (note(f"Note: {fit.message}") if fit.message else []))
