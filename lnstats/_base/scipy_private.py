"""Every private SciPy name that the package imports or reads, apart from the subclass hooks."""

from typing import TYPE_CHECKING, Any, TypeAlias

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

__all__ = ["AnyFrozen", "ShapeInfo", "censored_parts", "check_random_state", "rv_continuous_frozen"]


def censored_parts(data: CensoredData) -> tuple[Any, Any, Any, Any]:
    """Return the uncensored, left, right and (n, 2) interval arrays, which have no public accessors."""
    return data._uncensored, data._left, data._right, data._interval
