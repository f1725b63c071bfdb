"""The two public forms of data that are not plain values."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lnstats._base.checks import frequencies, in_order, labels_of, real, require, short, unmasked
from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.types import Array
from lnstats._data.text import read_alike, read_cells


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
        self.counts = unmasked(counts, real(counts, "counts"))
        self.edges = unmasked(edges, real(edges, "edges"))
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
        return stored("binned", self.counts, self.edges, extra=added_attributes(self, "counts", "edges"))


class Censored:
    """Observations that are known exactly or only between limits, row by row.

    The rows keep their order, so they combine with `weights`, with a `truncation` limit for each, and with `axis`.

    Parameters
    ----------
    low, high : array_like
        The ends of each row's range, which are equal if its value is exact. None, NaN or an infinity leaves an
        end open. A row with both ends open is missing, and follows `nan_policy`.

    Attributes
    ----------
    low, high : ndarray
        Read-only. An open end is infinite, and a missing row is NaN.

    Examples
    --------
    >>> import lnstats
    >>> data = lnstats.Censored([12, None, 17, 20, 45], [12, 15, 17, 25, None])
    >>> s, loc, scale = lnstats.three_param_lognormal.fit(data, weights=[3, 2, 4, 6, 1], floc=0)
    >>> print(f"{s:.2f} {scale:.1f}")
    0.38 18.0
    """

    __module__ = "lnstats"

    def __init__(self, low: Any, high: Any) -> None:
        self._labels = labels_of(low) or labels_of(high)
        low, high = _paired(*_numbers(low=low, high=in_order(high, self._labels, "high")))
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        require(low <= high, "low must not exceed high", low=low, high=high)
        require((low < np.inf) & (high > -np.inf), "A value must be finite", low=low, high=high)
        missing = np.isinf(low) & np.isinf(high)
        self.low: Array = np.where(missing, np.nan, low)
        self.high: Array = np.where(missing, np.nan, high)
        self.low.flags.writeable = self.high.flags.writeable = False

    @classmethod
    def left(cls, values: Any, flags: Any) -> Self:
        """Return values of which some are upper limits, as non-detects are.

        Parameters
        ----------
        values : array_like
            Measurements, with the limit in place of each that is censored.
        flags : array_like of bool
            True where the real value lies below the one given.

        Returns
        -------
        Censored

        Examples
        --------
        >>> import lnstats
        >>> lnstats.Censored.left([0.5, 1.2], [True, False])
        Censored(low=[-inf, 1.2], high=[0.5, 1.2])
        """
        return cls._flagged(values, flags, -1)

    @classmethod
    def right(cls, values: Any, flags: Any) -> Self:
        """Return values of which some are lower limits, as the ages of units that still run are.

        Parameters
        ----------
        values : array_like
            Measurements, with the limit in place of each that is censored.
        flags : array_like of bool
            True where the real value lies above the one given: the opposite of an event indicator.

        Returns
        -------
        Censored

        Examples
        --------
        >>> import lnstats
        >>> lnstats.Censored.right([310, 500], [False, True])
        Censored(low=[310.0, 500.0], high=[310.0, inf])
        """
        return cls._flagged(values, flags, 1)

    @classmethod
    def parse(cls, text: Any, decimal: str | None = None) -> Self:
        """Read cells such as "<0.5", ">90", "[1.5-4]" and "1,234.5". A fit does this itself if it is given text.

        Parameters
        ----------
        text : array_like
            Strings, with numbers among them or not. Blanks and "NA" are missing.
        decimal : {None, ".", ","}, optional
            The decimal mark. By default it is inferred, and a cell that remains ambiguous is an error.

        Returns
        -------
        Censored

        Examples
        --------
        >>> import lnstats
        >>> lnstats.Censored.parse(["1,234", "< 0,5", ""], decimal=",")
        Censored(low=[1.234, -inf, nan], high=[1.234, 0.5, nan])
        """
        return cls(*(unmasked(text, end) for end in read_cells(text, "text", decimal)))._labelled(
            labels_of(text)
        )

    @classmethod
    def _flagged(cls, values: Any, flags: Any, side: int) -> Self:
        labels = labels_of(values) or labels_of(flags)
        low, high = read_cells(values, "values")
        flags = unmasked(flags, real(in_order(flags, labels, "flags"), "flags"))
        if np.ndim(flags) and flags.shape != low.shape:
            raise ValueError(f"flags must have the shape of values, {low.shape}, but has {flags.shape}.")
        low, high, flags = np.broadcast_arrays(unmasked(values, low), unmasked(values, high), flags)
        limit = high if side < 0 else low
        known = np.isin(flags, (0, 1)) | (np.isnan(flags) & np.isnan(low))
        require(known, "Each value's flag must be True or False", value=limit, flag=flags)
        require(np.isfinite(limit) | (flags != 1), "A censored row needs its limit as its value", value=limit)
        ends = (
            (np.where(flags == 1, -np.inf, low), high)
            if side < 0
            else (low, np.where(flags == 1, np.inf, high))
        )
        return cls(*ends)._labelled(labels)

    def _labelled(self, labels: list[Array]) -> Self:
        self._labels = labels
        return self

    def __len__(self) -> int:
        return len(self.low)

    def __repr__(self) -> str:
        return f"Censored(low={short(self.low)}, high={short(self.high)})"

    def __reduce__(self) -> tuple[Any, ...]:
        extra = added_attributes(self, "low", "high", "_labels")
        return stored("censored", self.low, self.high, self._labels, extra=extra)


@restores("censored")
def _restore_censored(low: Array, high: Array, labels: list[Array]) -> Censored:
    return Censored(low, high)._labelled(labels)


def _numbers(**columns: Any) -> list[Array]:
    found = read_alike({name: np.nan if cells is None else cells for name, cells in columns.items()})
    for name, (low, high) in zip(columns, found):
        if low is not high:
            raise ValueError(
                f'{name} holds limits such as "<0.5". Pass that column to Censored.parse instead.'
            )
    return [unmasked(cells, values) for cells, (values, _) in zip(columns.values(), found)]


def _paired(low: Array, high: Array) -> list[Array]:
    if low.shape != high.shape and 1 not in (low.size, high.size):
        raise ValueError(f"low and high must have one shape, but have {low.shape} and {high.shape}.")
    return list(np.broadcast_arrays(low, high))
