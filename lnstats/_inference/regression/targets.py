"""The quantities that a regression puts limits on, each on a scale without edges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._base.checks import FINITE, NOT_NEGATIVE, Domain
from lnstats._base.types import Array, Values
from lnstats._fitting.regression.curvature import Curvature
from lnstats._fitting.regression.model import BETWEEN, THRESHOLD
from lnstats._fitting.regression.problem import Estimate
from lnstats._inference.regression.record import Record
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.differences import dot

_DIFFERENCE_STEP = 1e-6  # for central differences of quantities, which are nearly linear in the coordinates


class Targets(NamedTuple):
    """Quantities of one kind."""

    name: str
    #: Takes estimates, shaped (quantity, offset), and the numbers of those quantities.
    stretched: Callable[[Estimate, Array], Array]
    #: Takes that back to the quantity's own scale.
    natural: Callable[[Array], Array]
    domain: Domain = FINITE
    #: Whether it runs off at the normal limit, or to 0, as every parameter does.
    drifts: bool = True


def parameters(record: Record) -> list[tuple[list[str], Targets]]:
    """Return each kind of parameter, with their names."""
    problem, names = record.problem, list(record.params)
    means, spreads = len(problem.mean.names), len(problem.spread.names)

    def linear(to_named: Array, unit: Array, coefficients: Array, shift: Values, jobs: Array) -> Array:
        return dot(to_named[jobs, None], coefficients) + np.where(
            unit[jobs, None] != 0, unit[jobs, None] * shift, 0.0
        )

    def mean(at: Estimate, jobs: Array) -> Array:
        scaled = np.expand_dims(at.closeness, -1) * at.mean
        return linear(
            problem.mean.to_named, problem.mean.unit, scaled, np.log(problem.gap(at.closeness)), jobs
        )

    def spread(at: Estimate, jobs: Array) -> Array:
        return linear(problem.spread.to_named, problem.spread.unit, at.spread, np.log(at.closeness), jobs)

    by_logs = record.inputs.sigma is not None
    found = [
        (names[:means], Targets("coefficient", mean, np.positive)),
        (
            names[means : means + spreads],
            Targets("coefficient", spread, *((np.positive, FINITE) if by_logs else (np.exp, NOT_NEGATIVE))),
        ),
    ]
    if problem.groups is not None:
        unit = record.model.group_error * record.estimate.closeness
        between = Targets(
            BETWEEN,
            lambda at, _: np.log1p((at.closeness * at.between / unit) ** 2),
            lambda v: unit * np.sqrt(np.expm1(np.maximum(v, 0.0))),
            NOT_NEGATIVE,
        )
        found.append(([BETWEEN], between))
    if problem.threshold is None:
        threshold = Targets(
            THRESHOLD,
            lambda at, _: at.closeness,
            lambda closeness: problem.least - problem.gap(np.maximum(closeness, 0.0)),
            Domain(high=problem.least),
        )
        found.append(([THRESHOLD], threshold))
    return found


def predictions(record: Record, mean: Array, spread: Array, scores: Array | None) -> Targets:
    """Return the quantiles of new rows at these normal scores, or else their means."""
    problem = record.problem

    def log_ratio(at: Estimate, jobs: Array) -> Array:
        """Return the log of the distance from the threshold, over the least value's."""
        sigma = at.closeness * np.hypot(np.exp(dot(spread[jobs, None], at.spread)), at.between)
        return at.closeness * dot(mean[jobs, None], at.mean) + sigma * (
            sigma / 2 if scores is None else scores[jobs, None]
        )

    if (threshold := problem.threshold) is not None:
        log_gap = np.log(problem.least - threshold)
        return Targets(
            "prediction", log_ratio, lambda v: threshold + np.exp(log_gap + v), Domain(threshold), False
        )
    # About the scatter of the lowest values.
    unit = (problem.least - record.threshold) * np.expm1(
        record.estimate.closeness * min(record.model.unit, 1.0)
    )

    def stretched(at: Estimate, jobs: Array) -> Array:
        return np.arcsinh(problem.gap(at.closeness) * np.expm1(log_ratio(at, jobs)) / unit)

    return Targets("prediction", stretched, lambda v: problem.least + unit * np.sinh(v), FINITE, False)


def linearised(peak: Curvature, targets: Targets, which: Array) -> tuple[Array, Array]:
    """Return these quantities at a peak, and their derivatives along each coordinate."""
    model, point = peak.model, peak.point
    moves, values = _DIFFERENCE_STEP * np.eye(len(point)), np.empty((len(which), 2 * len(point) + 1))
    estimates = model.estimate(np.clip(point + np.vstack([0 * point, moves, -moves]), *model.space.box)[None])
    for block in blocks(len(which), max(1, LARGE_BLOCK // moves.size)):
        values[block] = targets.stretched(estimates, which[block])
    return values[:, 0], np.subtract(*np.split(values[:, 1:], 2, axis=1)) / (2 * _DIFFERENCE_STEP)
