"""Run a simulation in seeded chunks: in this process, in a pool, or through any map."""

import multiprocessing
import numbers
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._data.observations import Observations
from lnstats._fitting.driver import estimate
from lnstats._fitting.request import Request
from lnstats._fitting.threshold.fitter import fitter_of
from lnstats._inference.design import Design, Observable, resample_cases

RESAMPLING_OPTIONS = ("n_mc_samples", "rng", "workers", "progress")
#: Simulates this many resamples and returns a row for each, with NaN where one could not be fitted.
Job = Callable[[int, np.random.Generator], Array]

_VECTORISED_COUNT, _SEARCHED_COUNT = 1999, 99  # resamples by default; with the data's own, a round number
_CHUNK_VALUES = 1 << 17  # simulated values held at a time
_CHUNK_RESAMPLES = 500  # and resamples, so that a default run has chunks to share among workers
_FAILURES_NOTED = 0.01  # a smaller share of failed resamples moves no p-value or limit by much
_WHOLE_RANK = 1e-9  # lets 0.05 * 20 count as 1, however 0.05 was rounded
_PATIENCE = 3.0  # seconds before a progress bar appears unasked


def simulate(
    job: Job, count: int | None, size: int, vectorised: bool, rng: Any, workers: Any, progress: Any
) -> Array:
    """Return the job's rows for `count` resamples of `size` values, less any that failed.

    Chunks and their seeds depend on nothing else, so neither does the result.
    """
    if progress not in (None, True, False):
        raise ValueError(f"`progress` must be True, False or None, not {progress!r}.")
    count = count or (_VECTORISED_COUNT if vectorised else _SEARCHED_COUNT)
    step = max(1, min(_CHUNK_RESAMPLES, _CHUNK_VALUES // size)) if vectorised else 1
    sizes = [min(step, count - start) for start in range(0, count, step)]
    tasks = list(zip(sizes, _seed_sequence(rng).spawn(len(sizes))))
    with ExitStack() as stack:
        bar = stack.enter_context(_bar(count, 0)) if progress else None
        began, parts = time.monotonic(), []
        for part in _mapped(partial(_run_chunk, job), tasks, workers, stack):
            parts.append(part)
            if bar is not None:
                bar.update(len(part))
            elif progress is None and time.monotonic() - began > _PATIENCE:
                progress = False
                try:
                    bar = stack.enter_context(_bar(count, sum(map(len, parts))))
                except ImportError:
                    continue
    if len(parts) != len(tasks):
        raise ValueError(
            f"`workers` returned {len(parts)} results for {len(tasks)} tasks; it must act like `map`."
        )
    return _without_failures(np.concatenate(parts))


def tail_rank(tail: Values, count: int) -> Values:
    """Return the rank, from one end of the resamples, that cuts off at most this tail; 0 if they are too few."""
    return np.floor(tail * (count + 1) + _WHOLE_RANK).astype(int)


def resamples_needed(tail: float) -> float:
    """Return the least count whose `tail_rank` is 1."""
    return np.ceil(1 / tail - 1 - _WHOLE_RANK)


def _run_chunk(job: Job, task: tuple[int, np.random.SeedSequence]) -> Array:
    with np.errstate(all="ignore"), held_warnings():
        return job(task[0], np.random.default_rng(task[1]))


def _seed_sequence(rng: Any) -> np.random.SeedSequence:
    if isinstance(rng, np.random.RandomState):
        return np.random.SeedSequence(rng.randint(2**31 - 1, size=4))
    try:
        return np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2))
    except (TypeError, ValueError):
        raise ValueError(f"`rng` must be None, a seed or a NumPy generator, not {rng!r}.") from None


def _mapped(
    function: Callable[[Any], Array], tasks: list[Any], workers: Any, stack: ExitStack
) -> Iterator[Array]:
    results: Iterable[Any]
    if callable(workers):
        results = workers(function, tasks)
    elif workers is None or (isinstance(workers, numbers.Integral) and workers == 1):
        results = map(function, tasks)
    elif isinstance(workers, numbers.Integral) and (workers == -1 or int(workers) > 1):
        processes = multiprocessing.cpu_count() if workers == -1 else int(workers)
        results = stack.enter_context(multiprocessing.Pool(min(processes, len(tasks)))).imap(function, tasks)
    else:
        raise ValueError(
            f"`workers` must be a positive number, -1 for all cores, or a map-like callable, not {workers!r}."
        )
    # Dask's `Client.map` returns futures.
    return (result.result() if hasattr(result, "result") else result for result in results)


def _bar(total: int, done: int) -> Any:
    try:
        from tqdm import tqdm
    except ImportError as error:
        raise ImportError(
            "A progress bar needs tqdm, from the extra lnstats[progress]: pip install tqdm, or "
            '".[progress]" in a clone.'
        ) from error
    return tqdm(total=total, initial=done, unit="resample", leave=False)


def _without_failures(rows: Array) -> Array:
    failed = np.isnan(rows).reshape(len(rows), -1).any(axis=1)
    if failed.all():
        raise ValueError(
            "No resample could be fitted: the data are too few or too coarse. Fix some parameters."
        )
    if failed.mean() > _FAILURES_NOTED:
        warn(
            f"{failed.sum()} of {len(rows)} resamples had too few distinct values to fit, and were left out.",
            FitWarning,
        )
    return rows[~failed]


@dataclass(frozen=True, eq=False)
class Refits:
    """Simulates from the fit; censoring that follows no rule is had by resampling the observations.

    Each resample gives two rows of parameters: as found, and with runaways at their edges.
    """

    law: Observable
    request: Request
    source: Design | Observations

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        if isinstance(self.source, Design):
            batch = self.source.observe(self.law.rvs((rows, self.source.size), rng))[1]
        else:
            batch = resample_cases(self.source, rows, rng)
        estimates = estimate(self.law.family, fitter_of(self.law.family), batch, self.request)
        limits = estimates.params.copy()
        for row, outcome in enumerate(estimates.outcomes):
            for name, edge in outcome.runaways:
                limits[row, self.request.names.index(name)] = edge
        return np.stack([estimates.params, limits], axis=1)
