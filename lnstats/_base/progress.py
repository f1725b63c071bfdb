"""Progress bars, which appear only once a call has tried the user's patience."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from lnstats._base.warnings import seconds_in_call

PATIENCE = 3.0  # seconds

Item = TypeVar("Item")
_TRACKING: ContextVar[bool] = ContextVar("tracking", default=False)


def bar(total: int, done: int, unit: str, description: str | None = None) -> Any:
    """Return a tqdm bar that clears itself."""
    try:
        from tqdm import tqdm
    except ImportError as error:
        raise ImportError(
            "A progress bar needs tqdm, from the extra lnstats[progress]: pip install tqdm, or "
            '".[progress]" in a clone.'
        ) from error
    # tqdm's monitor is a thread that outlives the bar, and a later fork could deadlock on it.
    quiet = type("Bar", (tqdm,), {"monitor_interval": 0})
    return quiet(total=total, initial=done, unit=unit, desc=description, leave=False)


@contextmanager
def setting_up(total: int, unit: str) -> Iterator[Callable[[], None]]:
    """Give a function to call after each of `total` steps. Only the outermost of nested set-ups shows."""
    shown, done, silent = None, 0, _TRACKING.get()

    def advance() -> None:
        nonlocal shown, done, silent
        done += 1
        if shown is not None:
            shown.update()
        elif not silent and seconds_in_call() > PATIENCE:
            try:
                shown = bar(total, done, unit, "Setting up")
            except ImportError:
                silent = True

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
    with setting_up(len(items), unit) as advance:
        for item in items:
            results.append(work(item))
            advance()
    return results
