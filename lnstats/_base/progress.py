"""Progress bars, which appear only once a call has tried the user's patience."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from lnstats._base.checks import optional
from lnstats._base.warnings import seconds_in_call

PATIENCE = 3.0  # seconds

Item = TypeVar("Item")
_TRACKING: ContextVar[bool] = ContextVar("tracking", default=False)


def _watched() -> bool:
    """Whether stderr is a terminal or a notebook, and so neither a log nor missing."""
    with suppress(AttributeError, OSError, ValueError):
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def _bar(total: int, done: int, unit: str, description: str | None) -> Any:
    """Return a tqdm bar that clears itself."""
    # tqdm's monitor is a thread that outlives the bar, and a later fork could deadlock on it.
    quiet = type("Bar", (optional("tqdm", "A progress bar", "progress").tqdm,), {"monitor_interval": 0})
    return quiet(total=total, initial=done, unit=unit, desc=description, leave=False)


@contextmanager
def tracking(
    total: int, unit: str, description: str | None = "Setting up", show: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Give a function to call as the `total` steps are done. Unless told to `show`, only the outermost bar does."""
    shown = _bar(total, 0, unit, description) if show and sys.stderr else None
    done, silent = 0, _TRACKING.get() or show is not None

    def advance(steps: int = 1) -> None:
        nonlocal shown, done, silent
        done += steps
        if shown is not None:
            shown.update(steps)
        elif not silent and seconds_in_call() > PATIENCE:
            silent = True
            with suppress(ImportError):
                shown = _bar(total, done, unit, description) if _watched() else None

    token = _TRACKING.set(True)
    try:
        yield advance
    finally:
        _TRACKING.reset(token)
        if shown is not None:
            shown.close()


def with_progress(work: Callable[[Any], Item], items: Collection[Any], unit: str) -> list[Item]:
    """Return the result for each item, as steps of a set-up."""
    results = []
    with tracking(len(items), unit) as advance:
        for item in items:
            results.append(work(item))
            advance()
    return results
