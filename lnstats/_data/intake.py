"""The one way in for data: whatever the caller holds becomes a batch of checked observations."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import CensoredData

from lnstats._base.checks import (
    POSITIVE,
    choice,
    frequencies,
    in_order,
    labels_of,
    mask_of,
    number,
    real,
    require,
    unmasked,
)
from lnstats._base.scipy_private import censored_parts
from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.containers import Binned, Censored
from lnstats._data.observations import UNTRUNCATED, Observations
from lnstats._data.text import read_cells
from lnstats._numerics.special import EPS

DATA_OPTIONS = ("weights", "truncation", "resolution", "nan_policy", "axis")
#: The shape in which a batch's samples were laid out.
Layout = tuple[int, ...]
_LARGEST = 1e300  # leaves room for differences of values
_NORMALISED = 0.015  # how far rounding in a printed table may take a total from 1, or from 100%
_UNSAID: Any = object()


def read_data(
    data: Any,
    weights: Any = None,
    truncation: Any = None,
    resolution: Any = None,
    nan_policy: str = "raise",
    axis: int | None = _UNSAID,
    name: str = "data",
) -> tuple[Observations, Layout]:
    """Return a batch, and the shape in which its samples were laid out."""
    omit = choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    unsaid, axis = axis is _UNSAID, None if axis is _UNSAID else axis
    limits = _read_limits(truncation)
    if isinstance(data, CensoredData | Binned):
        _refuse_rows(data, weights, limits, resolution, axis)
        batch = (_read_bins(data) if isinstance(data, Binned) else _read_censored(data)).take(np.newaxis)
        layout: Layout = ()
    else:
        low, high = (data.low, data.high) if isinstance(data, Censored) else read_cells(data, name)
        grid = _Grid(low.shape, axis, row_labels(data), name)
        batch, layout = _read_rows(grid, low, high, mask_of(data), weights, omit), grid.layout
        limits = [grid.as_batch(grid.spread(end, "truncation")) if np.ndim(end) else end for end in limits]
        if unsaid and sum(length > 1 for length in low.shape) > 1:
            warn(
                f"`data` is a table of shape {low.shape}, and all its columns were pooled into one sample. Pass one "
                "column, axis=0 to fit each, or axis=None to pool them.",
                FitWarning,
            )
    if truncation is not None:
        batch = _truncate(batch, *limits)
    return batch if resolution is None else batch.rounded(number(resolution, "resolution", POSITIVE)), layout


def warn_of_proportions(batch: Observations) -> None:
    """Warn of weights that were normalised, where errors rest on them."""
    if np.allclose(batch.size, 1) and (batch.frequencies % 1).any():
        warn(
            "`weights` add up to 1, and are taken for a single observation, so errors and intervals are far too wide. "
            "Give how often each value occurred.",
            FitWarning,
        )


@dataclass(frozen=True)
class _Grid:
    """The shape and labels of the caller's data, and the axis along which each sample runs."""

    shape: tuple[int, ...]
    axis: int | None
    labels: list[Array]
    name: str

    def __post_init__(self) -> None:
        axis, ndim = self.axis, len(self.shape)
        if 0 in self.shape:
            raise ValueError(f"`{self.name}` is empty. A fit needs observations.")
        if axis is not None and not (isinstance(axis, numbers.Integral) and -ndim <= axis < ndim):
            raise ValueError(f"`axis={axis!r}` is not an axis of `data`, whose shape is {self.shape}.")

    @property
    def layout(self) -> Layout:
        return () if self.axis is None else tuple(np.delete(self.shape, self.axis).tolist())

    def as_batch(self, array: Array) -> Array:
        """Return a row for each sample."""
        array = array if self.axis is None else np.moveaxis(array, self.axis, -1)
        return np.ascontiguousarray(array.reshape(math.prod(self.layout), -1))

    def spread(self, value: Any, name: str, masked: float = np.nan) -> Array:
        """Return one number for each observation, from an array of them or of one sample's."""
        shape, axis, labels = self.shape, self.axis, self.labels
        value = in_order(
            value, [labels[axis]] if labels and axis and len(labels_of(value)) == 1 else labels, name
        )
        array = unmasked(value, real(value, name), masked)
        if axis is not None and array.shape == (shape[axis],):
            array = np.moveaxis(array.reshape((-1,) + (1,) * (len(shape) - 1)), 0, axis)
        elif array.squeeze().shape == tuple(length for length in shape if length > 1):
            array = array.reshape(shape)
        elif array.ndim != len(shape) or any(own not in (1, full) for own, full in zip(array.shape, shape)):
            raise ValueError(
                f"`{name}` has shape {array.shape}, but needs the shape of `{self.name}`, {shape}."
            )
        return np.broadcast_to(array, shape)


def _read_rows(
    grid: _Grid, low: Array, high: Array, absent: Values, weights: Any, omit: bool
) -> Observations:
    counts = None
    if weights is not None:
        counts = grid.spread(weights, "weights", masked=0.0)
        # A blank line of a table has no weight either.
        counts = frequencies(np.where(np.isnan(counts) & (absent | np.isnan(low)), 1.0, counts), "weights")
        absent = absent | (counts == 0)
    ends = low if low is high else _outermost(low, high)
    if not np.abs(ends).max() <= _LARGEST:
        _check_values(np.where(absent, 0.0, ends), omit, grid.name)
        absent = absent | np.isnan(ends)
    if absent.any():
        counts = np.where(absent, 0.0, 1.0 if counts is None else counts)
        if not (counts.any() or grid.layout):
            raise ValueError(
                f"`{grid.name}` is empty once missing, masked and weightless values are left out."
            )
    censored, rows = low is not high and ((low < high) & ~absent).any(), grid.as_batch(low)
    tops = grid.as_batch(np.where(absent, low, high)) if censored else rows
    return Observations(rows, tops, None if counts is None else grid.as_batch(counts))


def _outermost(low: Array, high: Array) -> Array:
    """Return the size of each row's larger end, passing over one that is open."""
    return np.maximum(
        np.abs(np.where(low == -np.inf, high, low)), np.abs(np.where(high == np.inf, low, high))
    )


def _check_values(values: Array, omit: bool, name: str = "data") -> None:
    missing, infinite = int(np.isnan(values).sum()), int(np.isinf(values).sum())
    if missing and not omit:
        raise ValueError(
            f"`{name}` holds {missing} NaN or missing value{'s' * (missing > 1)} among {values.size}. "
            'Pass nan_policy="omit" to fit the rest.'
        )
    if infinite:
        raise ValueError(
            f"`{name}` holds {infinite} infinite value{'s' * (infinite > 1)}, and must be finite. Remove "
            "them, or pass lnstats.Censored if they stand for values beyond a limit."
        )
    if (np.abs(values) > _LARGEST).any():
        raise ValueError(
            f"`{name}` holds values beyond {_LARGEST:g}, whose differences overflow. Rescale them."
        )


def _refuse_rows(data: Any, weights: Any, limits: list[Any], resolution: Any, axis: int | None) -> None:
    """Refuse the options that need the caller's rows, for data that have lost them."""
    kind = type(data).__name__
    for name, given in ("`weights`", weights is not None), ("`truncation` by row", any(map(np.ndim, limits))):
        if given:
            raise ValueError(
                f"{name} cannot be matched to the entries of {kind}. Pass lnstats.Censored, which keeps its rows."
            )
    if axis not in (None, 0, -1):
        raise ValueError(f"{kind} is one sample, so `axis={axis!r}` has no meaning. Leave `axis` out.")
    if resolution is not None and isinstance(data, Binned):
        raise ValueError("`resolution` is the step to which values were rounded, which Binned data lack.")


def _read_bins(data: Binned) -> Observations:
    counts, edges = data.counts, data.edges
    if len(counts) == 1 and np.isinf(edges).all():
        raise ValueError("The one bin of `data` covers every number, so it says nothing. Give finite edges.")
    if kind := _kind_of_proportions(counts, edges):
        warn(
            f"The counts of Binned look like {kind}. They are taken for {counts.sum():.4g} observations, so errors, "
            f"intervals and tests are wrong{', and with unequal bins the estimate too' * (kind == 'densities')}. "
            "Give the number of observations in each bin.",
            FitWarning,
        )
    return Observations(edges[:-1], edges[1:], counts, edges=edges).take(counts > 0)


def _kind_of_proportions(counts: Array, edges: Array) -> str:
    """Name what the counts are instead, if they were normalised. Whole numbers cannot be told from counts."""
    if np.allclose(counts, np.round(counts), rtol=EPS * len(counts), atol=0):
        return ""
    widths = np.diff(edges)
    area, total = counts @ np.where(np.isfinite(widths), widths, 0.0), counts.sum()
    totals = (
        ("fractions", total),
        ("percentages", total / 100),
        ("densities", area),
        ("densities", area / 100),
    )
    kinds = (kind for kind, found in totals if abs(found - 1) < _NORMALISED)
    return next(kinds, "fractions" if counts.max() < 1 else "")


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


def _read_limits(truncation: Any) -> list[Any]:
    """Return each end as a float, or as the caller gave it if it has a value for each row."""
    if truncation is None:
        return list(UNTRUNCATED)
    pair = (
        isinstance(truncation, tuple | list) or np.ndim(truncation) == 1 or isinstance(truncation, np.ndarray)
    )
    if not pair or not getattr(truncation, "ndim", 1) or len(truncation) != 2:
        raise ValueError(
            f"`truncation` must be (low, high) with low < high, not {truncation!r:.60}. Use None for an open end."
        )
    ends = (open_ if end is None else end for end, open_ in zip(truncation, UNTRUNCATED))
    return [end if np.ndim(end) else float(real(end, "truncation")) for end in ends]


def _same_float32(first: Values, second: Values) -> Array:
    """Whether one is the other, stored in single precision."""
    with np.errstate(all="ignore"):
        return (np.float32(first) == np.asarray(second)) | (np.float32(second) == np.asarray(first))


def _truncate(batch: Observations, low: Values, high: Values) -> Observations:
    present = batch.frequencies > 0
    if np.ndim(low) or np.ndim(high):
        low, high = (
            np.where(present & ~(np.isnan(end) & bool(np.ndim(end))), end, open_)
            for end, open_ in zip((low, high), UNTRUNCATED)
        )
    require(np.less(low, high), "`truncation` must be (low, high) with low < high", low=low, high=high)
    for end in low, high:
        if (
            on_limit := batch.exact & ((batch.low < low) | (batch.low > high)) & _same_float32(batch.low, end)
        ).any():
            values = np.where(on_limit, end, batch.low)
            batch = replace(
                batch, low=values, high=np.where(on_limit, end, batch.high) if batch.censored else values
            )
    beside = (batch.low < low) | (batch.low > high)
    outside = present & np.where(batch.exact, beside, (batch.high <= low) | (batch.low >= high))
    if outside.any():
        first = (
            np.broadcast_to(end, outside.shape)[outside][0] for end in (batch.low, batch.high, low, high)
        )
        value, top, *limits = map(float, first)
        raise ValueError(
            f"{batch.frequencies[outside].sum():g} of the observations lie outside `truncation`, where none could "
            f"have been seen: the first is {value if value == top else (value, top)}, and its limits are "
            f"{tuple(limits)}. Widen the limits, or remove those observations."
        )
    batch = replace(batch, truncation=(low, high)).take(slice(None))
    return batch.widened(batch.low, batch.high, ~batch.exact) if batch.censored else batch


def row_labels(data: Any) -> list[Array]:
    """Return the pandas labels that data carry, or were made from."""
    return data._labels if isinstance(data, Censored) else labels_of(data)
