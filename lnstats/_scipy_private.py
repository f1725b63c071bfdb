"""Every private SciPy name that the package imports or reads, apart from the subclass hooks."""

from typing import Any

from scipy.stats import CensoredData
from scipy.stats._distn_infrastructure import _ShapeInfo as ShapeInfo
from scipy.stats._distn_infrastructure import check_random_state, rv_continuous_frozen

__all__ = ["ShapeInfo", "censored_parts", "check_random_state", "rv_continuous_frozen"]


def censored_parts(data: CensoredData) -> tuple[Any, Any, Any, Any]:
    """Return the uncensored, left, right and (n, 2) interval arrays, which have no public accessors."""
    return data._uncensored, data._left, data._right, data._interval
