"""Formulas that may fail to be distributions, made as usable as they honestly can be."""

from abc import abstractmethod

import numpy as np
from scipy import special

from lnstats._base.types import Array, Stats, lazy
from lnstats._laws.law import Formula, Law, kernel_logs
from lnstats._laws.quantiles import quantiles

# Below this sigma the raw moments of a lognormal-like law cancel, so powers of x - 1 are integrated instead.
NARROW_SIGMA, NARROW_NODES = 0.3, 40
STANDARD_GRID = np.linspace(-40, 40, 4001)  # standard deviations, out to where a normal density underflows
MOST_PARTS = 10_000  # nodes or components; each point costs that many normal cdfs
VISIBLE = 1e-3  # a negative density this large, as a fraction of the peak, would show on a plot


class FormulaLaw(Formula):
    """The kernel clips the density at 0 and the tails to [0, 1]. Moments are the unclipped formula's.

    Where the cdf is not monotone, a quantile is its first crossing on the way out from the median.
    """

    @abstractmethod
    def grid(self) -> Array:
        """Return increasing points that resolve the formula wherever it has any mass."""

    @abstractmethod
    def signed_density(self, x: Array) -> Array:
        """Return the unclipped density, per step of the grid's own coordinate."""

    def defect(self) -> str | None:
        return self._dip

    @lazy
    def _dip(self) -> str | None:
        density = self.signed_density(self.grid())
        dip = -density.min() / density.max()
        return f"its density falls below 0, by {dip:.1%} of its peak" if dip > VISIBLE else None

    def closed_form(self, method: str, x: Array) -> Array | None:
        if method not in ("ppf", "isf"):
            return None
        return quantiles(self, special.ndtri(x) * (1 if method == "ppf" else -1))

    def guess(self, normal_score: Array) -> Array:
        x, reached, outermost = self._envelope
        after = np.where(
            normal_score > 0,
            outermost.searchsorted(normal_score),
            outermost.searchsorted(normal_score, "right"),
        )
        after = np.clip(after, 1, x.size - 1)
        fraction = np.nan_to_num((normal_score - reached[after - 1]) / (reached[after] - reached[after - 1]))
        return x[after - 1] + np.clip(fraction, 0, 1) * (x[after] - x[after - 1])

    @lazy
    def _envelope(self) -> tuple[Array, Array, Array]:
        """The grid, its normal scores, and the most extreme score so far, going out from the median."""
        x = self.grid()
        normal_score = np.clip(kernel_logs(self, x).normal_score(), STANDARD_GRID[0], STANDARD_GRID[-1])
        middle = np.argmax(normal_score > 0)
        below = np.minimum.accumulate(normal_score[:middle][::-1])[::-1]
        return x, normal_score, np.append(below, np.maximum.accumulate(normal_score[middle:]))


def require_single(law: Law) -> None:
    """Refuse arrays of shapes."""
    if law.varies:
        raise ValueError("This approximation needs scalar shape parameters; freeze each set on its own.")


def finite_stats(law: Law) -> Stats:
    """Return the stats of a law with scalar shapes, for a formula that needs all four."""
    require_single(law)
    found = law.stats()
    if not np.isfinite(found[2:]).all():
        raise ValueError(
            "This approximation needs moments that are outside the range of floats at these parameters."
        )
    return found
