"""The types of arrays and random sources, and an attribute that is computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from lnstats._base.warnings import held_warnings, pass_on

Array = NDArray[Any]
Values = Any  # a float, or an array that broadcasts against the points
Stats = tuple[Values, Values, Values, Values]  # mean, variance, skewness and excess kurtosis
Random = np.random.Generator | np.random.RandomState

Result = TypeVar("Result")


class lazy(Generic[Result]):
    """An attribute that is computed once. Any warning from that is repeated at every use of the value.

    Unlike Python 3.11's `cached_property` it has no class-wide lock, which can deadlock when nested. Two threads
    may both compute the value; they get equal results, and one is kept.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self.compute, self.name, self.doubted = compute, compute.__name__, "_doubted_" + compute.__name__
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        attributes = instance.__dict__
        if self.doubted not in attributes:
            with held_warnings() as held:
                value = self.compute(instance)
            if not held:
                return attributes.setdefault(self.name, value)  # which Python then finds without this method
            attributes.setdefault(self.doubted, (value, list(dict.fromkeys(held))))
        value, held = attributes[self.doubted]
        pass_on(held)
        return value
