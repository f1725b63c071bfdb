"""From a user's call to a regression's intervals."""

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

_QUICK, _QUADRATURE = (
    3e6,
    30,
)  # rows times the cube of the parameters, that take about a second; the cost of a row's nodes


class RegressionIntervals:
    """The intervals of one regression, at one level, by one method."""

    def __init__(self, record: Record, level: Any, side: Any, method: Any) -> None:
        self.record, self.confidence = record, Confidence.of(level, side)
        self.z = self.confidence.signs * self.confidence.z
        with guarded():
            self.limits = _limits_of(record, method)

    def of_parameters(self) -> dict[str, Interval]:
        with guarded():
            ends = dict(zip(self.record.params, self.limits.of_parameters(self.z).T))
            return {
                name: self._interval(ends[name], self.record.params[name], targets.domain)
                for names, targets in parameters(self.record)
                for name in names
            }

    def of_rows(self, table: Any, sigma: Any, scores: Values) -> Interval:
        """Return those of the quantiles with these normal scores; if they are None, of the means."""
        with guarded():
            mean, spread = self.record.inputs.new_rows(self.record.problem, table, sigma)
            shape = (len(self.z), *_broadcast(mean.shape[:-1], np.shape(scores)))
            flat = None if scores is None else np.broadcast_to(scores, shape).ravel()
            z = self.z.repeat(np.prod(shape[1:], dtype=int))
            ends = self.limits.of_rows(_flat(mean, shape), _flat(spread, shape), flat, z).reshape(shape)
            mu, s = self.record.law(mean, spread)
            return self._interval(
                ends,
                self.record.threshold + np.exp(mu + s * (s / 2 if scores is None else scores)),
                self._support,
            )

    def of_new_values(self, table: Any, sigma: Any) -> Interval:
        with guarded():
            mean, spread = self.record.inputs.new_rows(self.record.problem, table, sigma)
            shape, signs = (len(self.z), *mean.shape[:-1]), self.confidence.signs.repeat(mean[..., 0].size)
            ends = self.limits.of_new_values(
                _flat(mean, shape), _flat(spread, shape), signs, self.confidence.z
            )
            return self.confidence.interval(ends.reshape(shape), self._support, self.limits.method)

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


def _flat(values: Array, shape: tuple[int, ...]) -> Array:
    """Repeat each new row's values of a basis for every limit that is sought."""
    return np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1])
