"""The types of arrays and random sources, and an attribute that is computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a float, or an array that broadcasts against the points
Stats = tuple[Values, Values, Values, Values]  # mean, variance, skewness and excess kurtosis
Random = np.random.Generator | np.random.RandomState

Result = TypeVar("Result")


class lazy(Generic[Result]):
    """`functools.cached_property` without Python 3.11's class-wide lock, which can deadlock when nested.

    Two threads may both compute the value; they get equal results, and one is kept.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))
