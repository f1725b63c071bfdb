"""The one way in for data: whatever the caller holds becomes a batch of checked observations."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData

from lnstats._base.checks import choice, frequencies, real
from lnstats._base.scipy_private import censored_parts
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._data.sorted import UNTRUNCATED

DATA_OPTIONS = ("weights", "truncation", "nan_policy", "axis")
#: The shape in which a batch's samples were laid out.
Layout = tuple[int, ...]
_LARGEST = 1e300  # leaves room for differences of values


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


def read_data(
    data: Any, weights: Any = None, truncation: Any = None, nan_policy: str = "raise", axis: int | None = None
) -> tuple[Observations, Layout]:
    """Return a batch, and the shape in which its samples were laid out."""
    omit = choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    shape: Layout = ()
    if isinstance(data, CensoredData | Binned):
        kind = type(data).__name__
        if weights is not None:
            raise ValueError(
                f"`weights` cannot be matched to the entries of {kind}. Repeat the entries instead."
            )
        if axis not in (None, 0, -1):
            raise ValueError(f"{kind} is one sample, so `axis={axis!r}` has no meaning. Leave `axis` out.")
        batch = (_read_bins(data) if isinstance(data, Binned) else _read_censored(data)).take(np.newaxis)
    else:
        batch, shape = _read_values(data, weights, omit, axis)
    return batch if truncation is None else _truncate(batch, truncation), shape


def _read_values(data: Any, weights: Any, omit: bool, axis: int | None) -> tuple[Observations, Layout]:
    values = np.atleast_1d(real(data, "data"))
    if values.size == 0:
        raise ValueError("`data` is empty. A fit needs observations.")
    if axis is not None and not (isinstance(axis, numbers.Integral) and -values.ndim <= axis < values.ndim):
        raise ValueError(f"`axis={axis!r}` is not an axis of `data`, whose shape is {values.shape}.")
    counts = None if weights is None else _read_weights(weights, values.shape, axis)
    absent = np.ma.getmask(data) if np.ma.isMaskedArray(data) else np.False_
    if counts is not None:
        absent = absent | (counts == 0)
    if not np.abs(values).max() <= _LARGEST:
        _check_values(np.where(absent, 0.0, values), omit)
        absent = absent | np.isnan(values)
    if absent.any():
        counts = np.where(absent, 0.0, 1.0 if counts is None else counts)

    shape = () if axis is None else tuple(np.delete(values.shape, axis).tolist())

    def as_rows(array: Array) -> Array:
        return (array if axis is None else np.moveaxis(array, axis, -1)).reshape(math.prod(shape), -1)

    values = np.ascontiguousarray(as_rows(values))
    if counts is None:
        return Observations(values, values), shape
    counts = as_rows(counts)
    if not (present := counts.any(axis=1)).all():
        where = "`data`" if len(values) == 1 else f"Sample {np.argmin(present)} of `data`"
        raise ValueError(f"{where} is empty once missing, masked and weightless values are left out.")
    return Observations(values, values, counts), shape


def _check_values(values: Array, omit: bool) -> None:
    missing, infinite = int(np.isnan(values).sum()), int(np.isinf(values).sum())
    if missing and not omit:
        raise ValueError(
            f"`data` holds {missing} NaN or missing value{'s' * (missing > 1)} among {values.size}. "
            'Pass nan_policy="omit" to fit the rest.'
        )
    if infinite:
        raise ValueError(
            f"`data` holds {infinite} infinite value{'s' * (infinite > 1)}, and must be finite. Remove "
            "them, or pass scipy.stats.CensoredData if they stand for values beyond a limit."
        )
    if (np.abs(values) > _LARGEST).any():
        raise ValueError(
            f"`data` holds values beyond {_LARGEST:g}, whose differences overflow. Rescale them."
        )


def _read_weights(weights: Any, shape: tuple[int, ...], axis: int | None) -> Array:
    counts = np.where(np.ma.getmask(weights), 0.0, real(weights, "weights"))
    if counts.shape != shape:
        if axis is not None and counts.shape == (shape[axis],):
            counts = np.moveaxis(counts.reshape((-1,) + (1,) * (len(shape) - 1)), 0, axis)
        elif counts.squeeze().shape == tuple(length for length in shape if length > 1):
            counts = counts.reshape(shape)
        else:
            raise ValueError(f"`weights` has shape {counts.shape}, but needs the shape of `data`, {shape}.")
    return np.broadcast_to(frequencies(counts, "weights"), shape)


def _read_bins(data: Binned) -> Observations:
    if len(data.counts) == 1 and np.isinf(data.edges).all():
        raise ValueError("The one bin of `data` covers every number, so it says nothing. Give finite edges.")
    return Observations(data.edges[:-1], data.edges[1:], data.counts, edges=data.edges).take(data.counts > 0)


def _read_censored(data: CensoredData) -> Observations:
    exact, left, right, spans = (np.asarray(part, dtype=float) for part in censored_parts(data))
    if len(data) == 0:
        raise ValueError("`data` is empty. A fit needs observations.")
    low = np.concatenate([exact, np.full(left.size, -np.inf), right, spans[:, 0]])
    high = np.concatenate([exact, left, np.full(right.size, np.inf), spans[:, 1]])
    if np.isnan(low).any() or np.isnan(high).any():
        raise ValueError("CensoredData holds NaN. Remove those observations before building it.")
    if (np.isinf(low) & np.isinf(high)).any():
        raise ValueError("`data` holds an observation censored at an infinite limit. Remove it.")
    _check_values(np.append(low[np.isfinite(low)], high[np.isfinite(high)]), omit=False)
    return Observations(low, high)


def _truncate(batch: Observations, truncation: Any) -> Observations:
    pair = np.ndim(truncation) == 1 and len(truncation) == 2
    ends = [open_ if end is None else end for end, open_ in zip(truncation, UNTRUNCATED)] if pair else []
    limits = real(ends, "truncation")
    if not pair or not limits[0] < limits[1]:
        raise ValueError(
            f"`truncation` must be (low, high) with low < high, not {truncation!r}. Use None for an open end."
        )
    low, high = limits.tolist()
    outside = ((batch.low < low) | (batch.low > high)) & batch.exact & (batch.frequencies > 0)
    apart = ((batch.high <= low) | (batch.low >= high)) & ~batch.exact
    beyond = outside.sum() + batch.frequencies[apart].sum()
    if beyond:
        raise ValueError(
            f"{beyond:g} of the observations lie outside `truncation={truncation!r}`, where none could "
            "have been seen. Widen the limits, or remove those observations."
        )
    batch = replace(batch, truncation=(low, high))
    return batch.widened(batch.low, batch.high, ~batch.exact) if batch.censored else batch
