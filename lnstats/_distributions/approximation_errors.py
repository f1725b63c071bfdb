"""How far each approximation falls from the exact law."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._distributions.approximate import checked_law
from lnstats._storage import restores, stored
from lnstats._warnings import ApproximationWarning, held_warnings

PROBABILITIES = (0.001, 0.025, 0.975, 0.999)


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

    def __iter__(self) -> Iterator[ApproximationError]:
        return iter(self.rows)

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
            lines.append(
                line.format(
                    row.method + " *" * row.warned, f"{row.cdf_error:.1e}", f"{row.median:.5g}", *errors
                )
            )
        if any(row.warned for row in self.rows):
            lines.append("* gives an ApproximationWarning at these parameters")
        return "\n".join([*lines, *(f"{method}: {reason}" for method, reason in self.refused.items())])


@np.errstate(all="ignore")
def approximation_errors(exact: Any) -> ApproximationErrors:
    """Measure every approximation of a frozen distribution, at its default options."""
    call = exact._call()
    if call.shape:
        raise ValueError("approx_errors needs scalar parameters; freeze each set on its own.")
    methods = checked_law(call).approximations
    if not methods:
        raise ValueError("This distribution has no approximations.")
    quantiles = exact.ppf([0.5, *PROBABILITIES])
    with held_warnings():  # doubt about far tails does not touch an absolute error
        grid = exact.ppf(special.ndtr(np.linspace(-5.5, 5.5, 1101)))
    rows, refused = [], {}

    def tidy(median: float) -> float:
        """A median of 0 comes out of a search as rounding error."""
        return float(median) if abs(median) > 1e-13 * (grid[600] - grid[500]) else 0.0

    for method in methods:
        with held_warnings() as held:
            try:
                rough = exact.approx(method)
            except ValueError as reason:
                refused[method] = str(reason)
                continue
            found, largest = rough.ppf([0.5, *PROBABILITIES]), _largest_gap(exact, rough, grid)
        errors = np.where(found == quantiles, 0.0, (found - quantiles) / np.abs(quantiles))[1:]
        warned = any(category is ApproximationWarning for _, category in held)
        rows.append(ApproximationError(method, largest, tuple(errors.tolist()), tidy(found[0]), warned))
    return ApproximationErrors(
        tuple(sorted(rows, key=lambda row: row.cdf_error)), tidy(quantiles[0]), refused
    )


def _largest_gap(exact: Any, rough: Any, grid: Array) -> float:
    for _ in range(3):
        gaps = np.abs(rough.cdf(grid) - exact.cdf(grid))
        worst = int(gaps.argmax())
        grid = np.append(
            np.linspace(grid[max(worst - 1, 0)], grid[min(worst + 1, grid.size - 1)], 20), grid[worst]
        )
        grid.sort()
    return float(gaps[worst])
