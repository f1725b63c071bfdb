"""Simulations: the two kinds of job, and how a job is run."""

import math
import multiprocessing
import numbers
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lnstats._base.checks import UntestableError, whole
from lnstats._base.progress import tracking
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, Held, held_warnings, lazy, pass_on, warn
from lnstats._data.design import Design
from lnstats._data.observations import Observations
from lnstats._fitting.driver import estimate
from lnstats._fitting.observable import Observable
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.problem import Problem, Workload
from lnstats._fitting.request import Named, Request
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._laws.parameter import STANDARD
from lnstats._numerics.roots import Functions, bracketed_roots

# Simulating and refitting: the job behind tests of fit and bootstraps.


@dataclass(frozen=True, eq=False)
class Resamples:
    """Draws from the law with the reported `params`, observes as the `design` says, and refits as the data were.

    A resample gives its `statistic`. Without one it gives its parameters, and again with diverging ones at their edges.
    """

    problem: Problem
    params: Named
    design: Design
    statistic: Callable[[Observations, Observable], Array] | None = None
    #: Where the refits' searches start, if not afresh.
    near: Named | None = None

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        problem, design = self.problem, self.design
        batch = design.observe(problem.draw(self.params, design, count, rng), rng)
        if self.statistic and not problem.dimension:
            return self.statistic(batch, problem.observable(self.params, design))
        estimates = problem.refit(batch, design, self.near)
        for _ in (outcome for outcome in estimates.outcomes if outcome.stalled):
            warn(*STALLED)  # for `simulate` to count
        if not self.statistic:
            return np.stack([estimates.params, estimates.at_edges(tuple(self.params))], axis=1)
        fitted, found = np.isfinite(estimates.params[:, 0]), np.full(count, np.nan)
        if fitted.any():
            params = dict(zip(self.params, estimates.params[fitted].T[:, :, None]))
            found[fitted] = self.statistic(batch.take(fitted), problem.observable(params, design))
        return found


# Fiducial draws for the lognormal's matching estimators, whose refits are too biased to give limits.

_SHAPE_RANGE = np.log(NEAR_NORMAL), np.log(20.0)  # the matching estimators give nothing beyond
_SHAPE_TOLERANCE = 0.02  # in the log of s, times the root of the size: a fiftieth of a standard error or so


@dataclass(frozen=True, eq=False)
class Inversions:
    """Finds the parameters under which each of many normal samples would give this very estimate.

    The estimate of s depends on s alone, so that is one root. Loc and scale follow, as the estimators scale.
    """

    family: Any
    request: Request
    params: tuple[float, ...]
    size: int

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        normals, fixed = np.sort(rng.standard_normal((rows, self.size))), self.request.fixed
        s, loc, scale = self.params
        # Measured from the threshold and in units of the scale, as the samples below are.
        request = replace(
            self.request, fixed=fixed | {k: v for k, v in STANDARD.items() if k in fixed}, bounds={}
        )

        def refits(chosen: Array, log_s: Array) -> Array:
            values = np.exp(np.exp(log_s)[:, None] * normals[chosen])
            return estimate(self.family, Observations(values, values), request).params

        def miss(chosen: Array, log_s: Array) -> Array:
            # Past the normal limit the estimate stays put, and the root wanted is the last one.
            return np.nan_to_num(np.log(refits(chosen, log_s)[:, 0] / max(s, 10 * NEAR_NORMAL)), nan=np.inf)

        log_s = np.full(rows, np.log(s)) if "s" in fixed else self._roots(miss, rows)
        own_s, own_loc, own_scale = refits(np.arange(rows), log_s).T
        stretch = np.full(rows, scale)
        if "scale" not in fixed:
            stretch = scale / own_scale * (1 if "loc" in fixed else s / own_s)
        shift = 0.0 if "loc" in fixed else scale - stretch * (own_loc + own_scale)
        found = np.column_stack([np.exp(log_s), np.full(rows, loc) + shift, stretch])
        normal = (log_s == _SHAPE_RANGE[0]) & (not fixed)
        return np.stack([found, np.where(normal[:, None], [0.0, -np.inf, np.inf], found)], axis=1)

    def _roots(self, miss: Functions, rows: int) -> Array:
        """Widen a bracket from the estimate, then close it. A root beyond the range is taken at its end.

        Each value costs a refit, and halving the whole range takes up to six times as long.
        """
        lowest, highest = _SHAPE_RANGE
        lowest = min(lowest, np.log(self.params[0]) - 10) if self.request.fixed else lowest
        which, tolerance = np.arange(rows), _SHAPE_TOLERANCE / np.sqrt(self.size)
        a = np.full(rows, np.log(self.params[0] if self.request.fixed else max(self.params[0], 0.1)))
        fa = miss(which, a)
        b, fb, step, todo = a.copy(), fa.copy(), np.where(fa > 0, -3.0, 3.0) / np.sqrt(self.size), which
        while todo.size:
            a[todo], fa[todo] = b[todo], fb[todo]
            b[todo] = np.clip(a[todo] + step[todo], lowest, highest)
            fb[todo], step = miss(todo, b[todo]), 4 * step
            todo = todo[(fa[todo] * fb[todo] > 0) & (b[todo] > lowest) & (b[todo] < highest)]
        found = np.flatnonzero(fa * fb < 0)
        b[found] = bracketed_roots(miss, found, a[found], b[found], fa[found], fb[found], tolerance)
        return b


# Run a simulation in seeded chunks: in this process, in a pool, or through any map.

#: Simulates this many resamples and returns a row for each, with NaN where one could not be fitted.
Job = Callable[[int, np.random.Generator], Array]

MOST_RESAMPLES = 10**7  # whose results take up to a gigabyte
_CHUNK_VALUES = 1 << 17  # simulated values held at a time
_CHUNK_RESAMPLES = 500  # and resamples, so that a default run has chunks to share among workers
_FAILURES_NOTED = 0.01  # a smaller fraction of failed resamples moves no p-value or limit by much
#: A job gives this warning for each search that stops short.
STALLED = UNCONVERGED, FitWarning
_JOBS_KEPT = 2  # by each worker, with their tables; a shared pool may serve two runs at once


def simulate(
    job: Job,
    work: Workload,
    n_mc_samples: Any = None,
    rng: Any = None,
    workers: Any = 1,
    progress: Any = None,
) -> Array:
    """Return the job's row for each resample, less any that failed.

    Chunks and their seeds depend on nothing else, so neither does the result.
    """
    if progress not in (None, True, False):
        raise ValueError(f"`progress` must be True, False or None, not {progress!r}.")
    count = (
        work.affordable if n_mc_samples is None else whole(n_mc_samples, "n_mc_samples", 1, MOST_RESAMPLES)
    )
    step = max(1, min(_CHUNK_RESAMPLES, _CHUNK_VALUES // work.size)) if work.vectorised else 1
    sizes = [min(step, count - start) for start in range(0, count, step)]
    tasks = list(zip(sizes, _seed_sequence(rng).spawn(len(sizes))))
    with ExitStack() as stack:
        results, parts, held = _mapped(_Runner(job), tasks, workers, stack), [], []
        advance = stack.enter_context(tracking(count, "resample", None, progress))
        for part, more in results:
            parts.append(part)
            held += more
            advance(len(part))
    if len(parts) != len(tasks):
        raise ValueError(
            f"`workers` returned {len(parts)} results for {len(tasks)} tasks; it must act like `map`."
        )
    if stalled := held.count(STALLED):
        warn(
            f"{UNCONVERGED} for {stalled} of {count} resamples, whose fits were used as they stood.",
            FitWarning,
        )
    pass_on([entry for entry in held if entry != STALLED])
    return _without_failures(np.concatenate(parts))


class _Runner:
    """Runs a chunk of a job. Another process keeps the first copy that it gets, with the tables that it builds."""

    def __init__(self, job: Any, token: str | None = None) -> None:
        self.job, self.token = job, token or uuid.uuid4().hex

    def __call__(self, task: tuple[int, np.random.SeedSequence]) -> tuple[Array, Held]:
        with np.errstate(all="ignore"), held_warnings() as held:
            rows = self.job(task[0], np.random.default_rng(task[1]))
        # Only stalled searches are counted, so other warnings are kept once.
        return rows, [
            *dict.fromkeys(held),
            *[STALLED] * (held.count(STALLED) - 1),
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return _adopted, (self.token, self._packed)

    @lazy
    def _packed(self) -> Any:
        """The job as bytes, which are opened once; or as it is, if it needs the map's own way to pickle."""
        try:
            packed = pickle.dumps(self.job)
        except (AttributeError, pickle.PicklingError):
            return self.job
        return self.job if b"__main__" in packed else packed


_ADOPTED: dict[str, _Runner] = {}


def _adopted(token: str, job: Any) -> _Runner:
    runner = _ADOPTED.get(token)
    if runner is None:
        runner = _ADOPTED[token] = _Runner(pickle.loads(job) if isinstance(job, bytes) else job, token)
        for old in list(_ADOPTED)[:-_JOBS_KEPT]:
            _ADOPTED.pop(old, None)
    return runner


def _seed_sequence(rng: Any) -> np.random.SeedSequence:
    if isinstance(rng, np.random.RandomState):
        return np.random.SeedSequence(rng.randint(2**31 - 1, size=4))
    try:
        return np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2))
    except (TypeError, ValueError):
        raise ValueError(f"`rng` must be None, a seed or a NumPy generator, not {rng!r}.") from None


def _mapped(
    function: _Runner, tasks: list[Any], workers: Any, stack: ExitStack
) -> Iterator[tuple[Array, Held]]:
    results: Iterable[Any]
    workers = usable_cores() if isinstance(workers, numbers.Integral) and workers == -1 else workers
    if callable(workers):
        results = workers(function, tasks)
    elif workers is None or (isinstance(workers, numbers.Integral) and workers == 1):
        results = map(function, tasks)
    elif isinstance(workers, numbers.Integral) and int(workers) > 1:
        # A forked process inherits the job with its tables, and any other gets it just once.
        pool = process_pool(min(int(workers), len(tasks)), _adopted, function.token, function.job)
        results = stack.enter_context(pool).map(_Runner(None, function.token), tasks)
    else:
        raise ValueError(
            f"`workers` must be a positive number, -1 for all cores, or a map-like callable, not {workers!r}."
        )
    # Dask's `Client.map` returns futures.
    return (result.result() if hasattr(result, "result") else result for result in results)


def _without_failures(rows: Array) -> Array:
    failed = np.isnan(rows).reshape(len(rows), -1).any(axis=1)
    if failed.all():
        raise UntestableError(
            "No resample could be fitted: the data are too few or too coarse. Fix some parameters."
        )
    if failed.mean() > _FAILURES_NOTED:
        warn(
            f"{failed.sum()} of {len(rows)} resamples had too few distinct values to fit, and were left out.",
            FitWarning,
        )
    return rows[~failed]


# Pools of processes that neither hang nor outnumber the cores.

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
