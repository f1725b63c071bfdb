"""A regression's residuals, and the test of whether they are normal scores."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from lnstats._base.checks import UnfittableError, UntestableError
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.observations import Observations
from lnstats._fitting.observable import Observable
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.threshold.normal_intervals import Intervals
from lnstats._inference.design import Design
from lnstats._inference.goodness import Test
from lnstats._inference.resampling import Workload, simulate
from lnstats._inference.statistics import MEASURES, Measure, Probabilities
from lnstats._numerics.special import normal_score_of
from lnstats._regression.model_choice import fitted, restored
from lnstats._regression.record import Record


def residuals(record: Record) -> Array:
    """Return the mean of each row's normal score, given what was seen of the row. A row that was left out has NaN."""
    normal_scores, kept = record.normal_scores, record.inputs.kept
    if normal_scores.truncated:
        law = Observable(stats.norm, (), normal_scores.truncation)
        normal_scores = Observations(normal_scores.low, normal_scores.high).mapped(
            lambda z: normal_score_of(*law.log_tails(z))
        )
    found, rows = normal_scores.low.copy(), ~normal_scores.exact
    low, high = normal_scores.low[rows], normal_scores.high[rows]
    found[rows] = Intervals.of(low, high, high - low).moments()[0]
    if kept is None:
        return found
    every = np.full(len(kept), np.nan)
    every[kept] = found
    return every


def null_distribution(record: Record, test: Test) -> tuple[float, Array]:
    """Return the statistic of the data, and that of each resample."""
    measure, inputs = MEASURES[test.name], record.inputs
    design = Design.of(inputs.data)
    source = np.repeat(np.arange(len(inputs.data.low)), np.round(inputs.data.frequencies).astype(np.intp))
    inputs = inputs.with_rows(source, design.data)
    tested, likeliest = (
        restored(inputs, one.params, one.outcome, one.errors) for one in (record, record.likeliest)
    )
    if np.isnan(observed := _measured(measure, tested)):
        raise UntestableError(
            f"The {test.name!r} statistic is undefined here: too few values are distinct, uncensored or possible."
        )
    job, work = _Null(likeliest, design, measure), Workload(design.size, tested.cost, False)
    return observed, simulate(job, work, test.n_mc_samples, test.rng, test.workers, test.progress)


def _measured(measure: Measure, record: Record) -> float:
    batch = record.normal_scores.take(np.newaxis)
    return float(measure(Probabilities(batch, Observable(stats.norm, (0.0, 1.0), batch.truncation)))[0])


@dataclass(frozen=True, eq=False)
class _Null:
    """Draw a resample at the same covariates, observe and refit it as the data were, and measure it."""

    record: Record
    design: Design
    measure: Measure

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        return np.array([self._one(rng) for _ in range(rows)])

    def _one(self, rng: np.random.Generator) -> float:
        data = self.design.observe(self.record.draw(rng)[None], rng).take(0)
        try:
            refit = fitted(self.record.inputs.with_data(data), resample=True)
        except UnfittableError:
            return np.nan
        if refit.outcome.stalled:
            warn(UNCONVERGED, FitWarning)
        return _measured(self.measure, refit)

    def __reduce__(self) -> tuple[object, ...]:
        """A record's caches hold closures, so a worker gets only its fields."""
        record = self.record
        return _adopted, (
            record.inputs,
            record.params,
            record.outcome,
            record.errors,
            self.design,
            self.measure,
        )


def _adopted(*fields: object) -> _Null:
    return _Null(restored(*fields[:4]), *fields[4:])  # type: ignore[arg-type]
