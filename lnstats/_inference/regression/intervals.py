"""From a user's call to a regression's intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.checks import FINITE, Domain, choice
from lnstats._base.types import Array, Values
from lnstats._base.warnings import guarded
from lnstats._inference.limits.interval import Confidence, Interval
from lnstats._inference.regression.limits import ExactLimits, RegressionLimits, WaldLimits
from lnstats._inference.regression.profiled import LikelihoodLimits
from lnstats._inference.regression.record import Record
from lnstats._inference.regression.targets import parameters
from lnstats._numerics.batches import blocks

_QUICK = 3e6  # rows times the cube of the parameters, that take about a second
_QUADRATURE = 30  # the cost of a row whose group needs the trapezoid rule


class RegressionIntervals:
    """The intervals of one regression, at one level, by one method."""

    def __init__(self, record: Record, level: Any, side: Any, method: Any) -> None:
        self.record, self.confidence = record, Confidence.of(level, side)
        with guarded():
            self.limits = _limits_of(record, method)

    def of_parameters(self) -> dict[str, Interval]:
        with guarded():
            ends = dict(
                zip(
                    self.record.params, self.limits.of_parameters(self.confidence.signs * self.confidence.z).T
                )
            )
            return {
                name: self._interval(ends[name], self.record.params[name], targets.domain)
                for names, targets in parameters(self.record)
                for name in names
            }

    def of_rows(self, table: Any, sigma: Any, scores: Values) -> Interval:
        """Return those of the quantiles with these normal scores; if they are None, of the means."""
        with guarded():
            mean, spread = self.record.inputs.new_rows(self.record.problem, table, sigma)
            mu, s = self.record.law(mean, spread)

            def find(mean: Array, spread: Array, signs: Array, own: Array) -> Array:
                return self.limits.of_rows(
                    mean, spread, None if scores is None else own, signs * self.confidence.z
                )

            ends = self._in_blocks(find, mean, spread, 0.0 if scores is None else scores)
            estimate = self.record.threshold + np.exp(mu + s * (s / 2 if scores is None else scores))
            return self._interval(ends, estimate, self._support)

    def of_new_values(self, table: Any, sigma: Any) -> Interval:
        def find(mean: Array, spread: Array, signs: Array, _: Array) -> Array:
            return self.limits.of_new_values(mean, spread, signs, self.confidence.z)

        with guarded():
            ends = self._in_blocks(find, *self.record.inputs.new_rows(self.record.problem, table, sigma), 0.0)
            return self.confidence.interval(ends, self._support, self.limits.method)

    def _in_blocks(self, find: Callable[..., Array], mean: Array, spread: Array, scores: Values) -> Array:
        """Find a limit for each side, score and row. `find` takes each one's values of the bases, sign and score."""
        rows: Array = np.arange(mean[..., 0].size).reshape(mean.shape[:-1])
        signs = self.confidence.signs.reshape(-1, *[1] * len(_broadcast(rows.shape, np.shape(scores))))
        arrays = np.broadcast_arrays(rows, signs, scores)
        (rows, signs, scores), ends = (array.ravel() for array in arrays), np.empty(arrays[0].size)
        mean, spread = np.atleast_2d(mean, spread)
        for block in blocks(len(ends)):
            ends[block] = find(mean[rows[block]], spread[rows[block]], signs[block], scores[block])
        return ends.reshape(arrays[0].shape)

    @property
    def _support(self) -> Domain:
        return FINITE if self.record.inputs.threshold is None else Domain(self.record.threshold)

    def _interval(self, ends: Array, estimate: Values, domain: Domain) -> Interval:
        """A corrected interval is widened, if need be, to hold an estimate that maximises something else."""
        if self.limits.method.startswith("corrected"):
            ends = self.confidence.holding(ends, estimate)
        return self.confidence.interval(ends, domain, self.limits.method)


def _limits_of(record: Record, method: Any) -> RegressionLimits:
    """Choose the limits for a method that the caller names."""
    method = choice(method, "method", ("auto", "profile", "wald"))
    if method != "auto":
        return WaldLimits(record) if method == "wald" else LikelihoodLimits(record, corrected=False)
    if ExactLimits.serve(record):
        return ExactLimits(record)
    return WaldLimits(record) if WaldLimits.suffice(record) else LikelihoodLimits(record, corrected=True)


def printed_intervals(record: Record) -> dict[str, Interval]:
    """Return the default ones, or Wald's where those would make printing slow."""
    data, grouped = record.inputs.data, record.inputs.groups is not None
    nodes = 1 if not grouped else _QUADRATURE if data.censored or record.model.free else 3
    slow = len(data.low) * nodes * (3 if record.model.free else 1) * len(record.params) ** 3 > _QUICK
    return RegressionIntervals(
        record, 0.95, "both", "wald" if slow and not ExactLimits.serve(record) else "auto"
    ).of_parameters()


def _broadcast(rows: tuple[int, ...], probabilities: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(rows, probabilities)
    except ValueError:
        raise ValueError(
            f"`p` has shape {probabilities}, which does not broadcast against {rows[0]} rows. For each p in each row, "
            "pass `p` as a column."
        ) from None
