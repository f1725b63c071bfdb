"""The warning categories, and ways to hold warnings, to repeat them, and to raise them at the caller's line."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from types import FrameType
from typing import Any, Generic, TypeVar

import numpy as np

Result = TypeVar("Result")
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
#: Messages and their categories.
Held = list[tuple[str, type[Warning]]]
_HELD: ContextVar[Held | None] = ContextVar("held", default=None)
_BEGAN: ContextVar[float] = ContextVar("began", default=0.0)


class AccuracyWarning(RuntimeWarning):
    """A value could not be computed to the documented accuracy.

    Examples
    --------
    >>> import warnings, lnstats
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", lnstats.AccuracyWarning)  # doubt becomes an exception
    """

    __module__ = "lnstats"


class ApproximationWarning(UserWarning):
    """An approximation's formula is no true distribution at these parameters.

    Examples
    --------
    >>> import warnings, lnstats
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", lnstats.ApproximationWarning)
    """

    __module__ = "lnstats"


class FitWarning(UserWarning):
    """A fit is not the estimate that was asked for, the data do not determine it, or the model does not suit them.

    Examples
    --------
    >>> import warnings, lnstats
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     fit = lnstats.three_param_lognormal.fit([1, 2, 3, 5, 20])
    >>> caught[0].category is lnstats.FitWarning
    True
    """

    __module__ = "lnstats"


class held_warnings:
    """Collects the package's warnings instead of giving them. Unlike `catch_warnings`, it is thread-safe."""

    def __enter__(self) -> Held:
        self.held: Held = []
        self._token = _HELD.set(self.held)
        return self.held

    def __exit__(self, *error: object) -> None:
        _HELD.reset(self._token)


class guarded(held_warnings):
    """Surrounds a user's call: NumPy's warnings are off, and each of the package's is given once, at the end."""

    def __enter__(self) -> Held:
        self._errors = np.errstate(all="ignore")
        self._errors.__enter__()
        self._began = _BEGAN.set(_BEGAN.get() or time.monotonic())
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        super().__exit__()
        _BEGAN.reset(self._began)
        self._errors.__exit__(*error)
        if self.held and error[0] is None:
            pass_on(self.held)


def seconds_in_call() -> float:
    """Return how long the user's call has taken so far."""
    began = _BEGAN.get()
    return time.monotonic() - began if began else 0.0


def pass_on(held: Held) -> None:
    """Give each distinct warning that was held."""
    for message, category in dict.fromkeys(held):
        warn(message, category)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside this package, however deep the call."""
    held = _HELD.get()
    if held is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
