"""Every private SciPy name that the package imports or reads, apart from the subclass hooks."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.stats import CensoredData, rv_continuous
from scipy.stats._distn_infrastructure import _ShapeInfo as ShapeInfo
from scipy.stats._distn_infrastructure import (  # type: ignore[attr-defined]
    check_random_state,
    rv_continuous_frozen,
)

if TYPE_CHECKING:
    #: Its values are floats or arrays, as the parameters broadcast.
    AnyFrozen: TypeAlias = rv_continuous_frozen[rv_continuous, Any]
else:
    AnyFrozen = rv_continuous_frozen

__all__ = [
    "AnyFrozen",
    "ShapeInfo",
    "bin_edges",
    "censored_parts",
    "check_random_state",
    "count_parameters",
    "rv_continuous_frozen",
    "seeks_median",
    "shape_names",
    "shape_ranges",
]


def censored_parts(data: CensoredData) -> tuple[Any, Any, Any, Any]:
    """Return the uncensored, left, right and (n, 2) interval arrays, which have no public accessors."""
    return data._uncensored, data._left, data._right, data._interval


def bin_edges(dist: rv_continuous) -> Any:
    """Return the inner edges of a histogram's bins, and none for any other family."""
    return np.asarray(getattr(dist, "_hbins", ()), dtype=float)[1:-1]


def count_parameters(frozen: Any) -> tuple[float, ...]:
    """Return the shapes of a frozen discrete distribution, however they were given."""
    return tuple(map(float, frozen.dist._parse_args(*frozen.args, **frozen.kwds)[0]))


def shape_ranges(dist: rv_continuous) -> dict[str, tuple[float, float, bool]]:
    """Return each shape's least and greatest value, and whether it is whole, as far as the family declares them."""
    with np.errstate(under="ignore"):  # an open end becomes the next float
        declared = dist._shape_info() if hasattr(dist, "_shape_info") else []
    return {info.name: (*map(float, info.endpoints), info.integrality) for info in declared}  # type: ignore[misc, attr-defined]


def shape_names(dist: rv_continuous) -> list[str]:
    """Return the names of a family's shapes, as SciPy parses them."""
    return (dist.shapes or "").replace(",", " ").split()


def seeks_median(dist: rv_continuous, method: str) -> bool:
    """Whether "logcdf" or "logsf" is SciPy's generic one, which finds a median for each point of a call."""
    return all(getattr(type(dist), name) is getattr(rv_continuous, name) for name in (method, "_" + method))
