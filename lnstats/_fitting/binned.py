"""Counts in classes, as data for a fit."""

from typing import Any

from numpy.typing import ArrayLike

from lnstats._base.checks import frequencies, real
from lnstats._storage import restores, stored


@restores("binned")
class Binned:
    """Data known only as counts between edges: a histogram, or a table of classes.

    A fit uses the probability of each bin, not its midpoint. It takes the counts beyond the outer edges
    to be zero; if values there were left out, give the outer edges as `truncation` too.

    Parameters
    ----------
    counts : array_like
        The number of observations in each of k bins.
    edges : array_like
        The k + 1 rising edges. The first may be ``-inf`` and the last ``inf``.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> data = lnstats.Binned([12, 41, 28, 13, 6], [0, 1, 2, 3, 5, np.inf])
    >>> s, loc, scale = lnstats.three_param_lognormal.fit(data, floc=0)
    >>> print(f"{s:.2f} {scale:.2f}")
    0.57 1.92
    """

    __module__ = "lnstats"

    def __init__(self, counts: ArrayLike, edges: ArrayLike) -> None:
        self.counts = real(counts, "counts").copy()
        self.edges = real(edges, "edges").copy()
        if self.counts.ndim != 1 or self.edges.shape != (self.counts.size + 1,):
            raise ValueError(
                "`counts` must be 1-D and `edges` one longer, as np.histogram returns them, but their "
                f"shapes are {self.counts.shape} and {self.edges.shape}."
            )
        if not (self.edges[1:] > self.edges[:-1]).all():
            raise ValueError(f"`edges` must rise strictly, but are {self.edges}. Sort them and drop repeats.")
        frequencies(self.counts, "counts")
        self.counts.flags.writeable = self.edges.flags.writeable = False

    def __repr__(self) -> str:
        return f"Binned(counts={self.counts.tolist()}, edges={self.edges.tolist()})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("binned", self.counts, self.edges)
