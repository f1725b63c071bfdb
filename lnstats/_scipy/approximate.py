"""A frozen distribution's approximations, and how far each falls from the exact law."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import real
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Values
from lnstats._base.warnings import ApproximationWarning, guarded, held_warnings, pass_on, warn
from lnstats._laws.law import Formula, Law
from lnstats._numerics.special import NOISE
from lnstats._scipy.call import Call

#: Takes a law and options, and returns a frozen distribution with `loc` and `scale` given by keyword.
Approximation = Callable[..., Any]

#: Those whose error the caller chooses. They too register here.
FOR_EVERY_LAW: dict[str, Approximation] = {}

PROBABILITIES = (0.001, 0.025, 0.975, 0.999)
# Searched for the largest gap; beyond them the exact tails are under 2e-8.
_NORMAL_SCORES = np.linspace(-5.5, 5.5, 1101)
_ZOOMS = 3  # each narrows the search tenfold, and the gap's error a hundredfold


@singledispatch
def approximations_of(law: Law) -> Mapping[str, Approximation]:
    """Return a law's approximations by name. They are distributions, so they register here once those exist."""
    return {}


def approximate(call: Call, method: str, options: dict[str, Any]) -> Any:
    """Return the named approximation to the call's distribution."""
    call.require_valid()
    law = call.law(call.shape)
    offered = FOR_EVERY_LAW | dict(approximations_of(law))
    builder = offered.get(method.lower()) if isinstance(method, str) else None
    if builder is None:
        raise ValueError(
            f"Unknown approximation {method!r}; the valid names are {', '.join(map(repr, offered))}."
        )
    allowed = list(inspect.signature(builder).parameters)[1:]
    if set(options) - set(allowed):
        raise TypeError(f"{method!r} takes the options {allowed}, not {sorted(set(options) - set(allowed))}.")
    standard = builder(law, **options)
    values = *standard.args, standard.kwds["loc"], standard.kwds["scale"]
    if not (all(np.isfinite(value).all() for value in values) and np.all(values[-1] > 0)):
        raise ValueError(
            f"{method!r} needs moments that are outside the range of floats at these parameters."
        )
    *shapes, loc, scale = (x.reshape(call.shape) if call.varies and np.ndim(x) else x for x in values)
    rough = None if shapes or not hasattr(standard, "_call") else standard._call().evaluator.law
    if isinstance(rough, Formula) and (defect := rough.defect()):
        warn(
            f"The {method!r} formula is no true distribution here: {defect}. Its pdf is clipped at 0 and its cdf "
            "to [0, 1], and it cannot be sampled.",
            ApproximationWarning,
        )
    loc = call.loc + call.scale * loc + np.zeros(call.shape)  # equal shapes were worked as one
    return standard.dist(*shapes, loc=loc, scale=call.scale * scale)


def cdf_distance(rough: Any, exact: Any, x: Any) -> Values:
    """Return the gap between two cdfs, from the tail in which it keeps its digits."""
    with guarded():
        x = real(x, "x")
        below, above = exact.cdf(x), exact.sf(x)
        return np.abs(np.where(below < above, rough.cdf(x) - below, rough.sf(x) - above))[()]


@restores("approximation_error")
class ApproximationError(NamedTuple):
    """One row; `quantile_errors` holds (approximate - exact) / |exact| at each of `PROBABILITIES`."""

    method: str
    cdf_error: float
    quantile_errors: tuple[float, ...]
    median: float
    warned: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("approximation_error", *self)


@restores("approximation_errors")
@dataclass(frozen=True, repr=False)
class ApproximationErrors(Sequence[ApproximationError]):
    """Rows, best first, by position or by method. `refused` maps the other methods to the reason."""

    rows: tuple[ApproximationError, ...]
    median: float
    refused: dict[str, str]
    probabilities = PROBABILITIES

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("approximation_errors", self.rows, self.median, self.refused)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Any:
        return {row.method: row for row in self.rows}[key] if isinstance(key, str) else self.rows[key]

    def __repr__(self) -> str:
        line = "{:<19}{:>10}{:>12}" + "{:>10}" * len(PROBABILITIES)
        lines = [
            f"{'largest':>29}{'':>12}{'relative error of the quantile at':>40}",
            line.format("method", "cdf error", "median", *(f"{p:.1%}" for p in PROBABILITIES)),
            line.format("exact", "", f"{self.median:.5g}", *[""] * len(PROBABILITIES)).rstrip(),
        ]
        for row in self.rows:
            errors = (f"{error:+.1e}" for error in row.quantile_errors)
            label = row.method + " *" * row.warned
            lines.append(line.format(label, f"{row.cdf_error:.1e}", f"{row.median:.5g}", *errors))
        if any(row.warned for row in self.rows):
            lines.append("* gives an ApproximationWarning at these parameters")
        return "\n".join([*lines, *(f"{method}: {reason}" for method, reason in self.refused.items())])


def approximation_errors(exact: Any, call: Call) -> ApproximationErrors:
    """Measure the approximations that belong to a frozen distribution, at their default options."""
    if call.shape:
        raise ValueError("approx_errors needs scalar parameters; freeze each set on its own.")
    call.require_valid()
    methods = approximations_of(call.evaluator.law)
    if not methods:
        raise ValueError(
            "This distribution has no approximations but the mixtures, whose error you choose by `tol`."
        )
    quantiles = exact.ppf([0.5, *PROBABILITIES])
    with held_warnings():  # doubt about far tails does not touch an absolute error
        grid = exact.ppf(special.ndtr(_NORMAL_SCORES))
    rows, refused = [], {}

    def tidy(median: float) -> float:
        """A median of 0 comes out of a search as rounding error."""
        return float(median) if abs(median) > NOISE * np.ptp(grid[abs(_NORMAL_SCORES) <= 0.5]) else 0.0

    for method in methods:
        with held_warnings() as held:
            try:
                rough = exact.approx(method)
            except ValueError as reason:
                refused[method] = str(reason)
                continue
            found = rough.ppf([0.5, *PROBABILITIES])
        pass_on([entry for entry in held if entry[1] is not ApproximationWarning])
        with held_warnings():
            largest = _largest_gap(exact, rough, grid)
        errors = np.where(found == quantiles, 0.0, (found - quantiles) / np.abs(quantiles))[1:]
        warned = any(category is ApproximationWarning for _, category in held)
        rows.append(ApproximationError(method, largest, tuple(errors.tolist()), tidy(found[0]), warned))
    rows.sort(key=lambda row: row.cdf_error)
    return ApproximationErrors(tuple(rows), tidy(quantiles[0]), refused)


def _largest_gap(exact: Any, rough: Any, grid: Array) -> float:
    for _ in range(_ZOOMS):
        gaps = np.abs(rough.cdf(grid) - exact.cdf(grid))
        worst = int(gaps.argmax())
        ends = grid.take([worst - 1, worst + 1], mode="clip")
        grid = np.sort(np.append(np.linspace(ends[0], ends[1], 20), grid[worst]))
    return float(gaps[worst])
