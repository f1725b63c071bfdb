"""The warning categories, and a way to raise them at the caller's line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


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
    """A fit is not the estimate that was asked for, or the data do not determine it.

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


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect the package's warnings instead of giving them. Unlike `catch_warnings`, it is thread-safe."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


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
