"""Run a simulation in seeded chunks: in this process, in a pool, or through any map."""

import numbers
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import UntestableError, whole
from lnstats._base.processes import process_pool, usable_cores
from lnstats._base.progress import tracking
from lnstats._base.types import Array, lazy
from lnstats._base.warnings import FitWarning, Held, held_warnings, pass_on, warn
from lnstats._fitting.outcome import UNCONVERGED

#: Simulates this many resamples and returns a row for each, with NaN where one could not be fitted.
Job = Callable[[int, np.random.Generator], Array]

MOST_RESAMPLES = 10**7  # whose results take up to a gigabyte
_COUNTS = 1999, 999, 499, 199, 99  # resamples by default; with the data's own, a round number
_BUDGET = 5e7  # values that take some five seconds to simulate and measure
_CHUNK_VALUES = 1 << 17  # simulated values held at a time
_CHUNK_RESAMPLES = 500  # and resamples, so that a default run has chunks to share among workers
_FAILURES_NOTED = 0.01  # a smaller fraction of failed resamples moves no p-value or limit by much
#: A job gives this warning for each search that stops short.
STALLED = UNCONVERGED, FitWarning
_JOBS_KEPT = 2  # by each worker, with their tables; a shared pool may serve two runs at once


class Workload(NamedTuple):
    """A resample's size, its cost as `Recipe.refit_cost` counts it, and whether many are best fitted together."""

    size: int
    cost: float
    vectorised: bool = True

    @property
    def affordable(self) -> int:
        """The number of resamples to draw by default."""
        return next((count for count in _COUNTS if count * self.cost <= _BUDGET), _COUNTS[-1])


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
