"""Pools of processes that neither hang nor outnumber the cores."""

import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # a container's microseconds in each period, and that period
_MOST_ON_WINDOWS = 61  # processes that it can wait for at once


def usable_cores() -> int:
    """Count the cores that this process may use: under a scheduler or in a container, not all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores


@contextmanager
def process_pool(
    size: int, initializer: Callable[..., Any], *arguments: Any
) -> Iterator[ProcessPoolExecutor]:
    """Give a pool in which a process that dies ends the call with an error."""
    method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
    if method == "fork" and "jax" in sys.modules:  # a copy would inherit locks that its threads hold
        method = "spawn"
    if sys.platform == "win32":
        size = min(size, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(size, multiprocessing.get_context(method), initializer, arguments)
    try:
        yield pool
    except BrokenProcessPool as error:
        raise RuntimeError(
            "A worker process died. It may have run out of memory, or failed to import a class or the main script: "
            'define classes in a module, and keep the script\'s work under `if __name__ == "__main__":`. Or pass '
            "workers=1."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
