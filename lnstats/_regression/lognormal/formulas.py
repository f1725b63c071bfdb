"""The quantities that a regression puts limits on, each on a scale without edges."""

import numpy as np

from lnstats._base.checks import NOT_NEGATIVE, Domain
from lnstats._base.types import Array, Values
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._limits.target import Formula, Target
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.differences import FORWARD_STEP, dot
from lnstats._regression.basis import Basis
from lnstats._regression.lognormal.curvature import Curvature
from lnstats._regression.lognormal.model import BETWEEN, THRESHOLD
from lnstats._regression.lognormal.problem import Estimate
from lnstats._regression.lognormal.record import LognormalRecord
from lnstats._regression.new_rows import NewRows


def parameter_groups(record: LognormalRecord) -> list[list[int]]:
    """Return the places of the mean's coefficients, of the deviation's, and of each other parameter."""
    places, means = list(range(len(record.params))), len(record.problem.mean.names)
    linear = means + len(record.problem.spread.names)
    return [places[:means], places[means:linear], *([place] for place in places[linear:])]


def formula_of(record: LognormalRecord, target: Target, rows: NewRows | None) -> Formula:
    """Describe any kind of target."""
    if target.kind == "parameter":
        return _parameter(record, int(np.ravel(target.at)[0]))
    problem = record.problem

    def mean_and_sigma(at: Estimate, own: Target) -> tuple[Array, Array]:
        """Return them on the normal scale."""
        assert rows
        mean, spread, offset, _ = rows.take(own.row)
        return dot(mean, at.mean) + offset / at.closeness, np.hypot(
            np.exp(dot(spread, at.spread)), at.between
        )

    def normal_score_at(at: Estimate, own: Target) -> Array:
        mean, sigma = mean_and_sigma(at, own)
        return (problem.scaled(own.at, at.closeness) - mean) / sigma

    def log_ratio(at: Estimate, own: Target) -> Array:
        """Return the log of the distance from the threshold, over the least value's."""
        mean, sigma = (at.closeness * one for one in mean_and_sigma(at, own))
        return mean + sigma * (sigma / 2 if own.kind == "mean" else own.at)

    def function(at: Estimate, own: Target) -> Array:
        mean, sigma = (at.closeness * one for one in mean_and_sigma(at, own))
        gap = problem.gap(at.closeness)
        threshold = problem.least - gap if problem.threshold is None else problem.threshold
        return own.applied(three_param_lognormal.from_log, [np.log(gap) + mean, sigma, threshold])

    if target.kind == "normal_score":
        return Formula(normal_score_at)
    if target.kind == "function":
        return Formula(function)
    if (threshold := problem.threshold) is not None:
        log_gap = np.log(problem.least - threshold)
        return Formula(log_ratio, Domain(threshold), natural=lambda v: threshold + np.exp(log_gap + v))
    # About the scatter of the lowest values.
    unit = (problem.least - record.threshold) * np.expm1(
        record.estimate.closeness * min(record.model.unit, 1.0)
    )

    def stretched(at: Estimate, own: Target) -> Array:
        return np.arcsinh(problem.gap(at.closeness) * np.expm1(log_ratio(at, own)) / unit)

    return Formula(stretched, natural=lambda v: problem.least + unit * np.sinh(v))


def _parameter(record: LognormalRecord, place: int) -> Formula:
    problem, name = record.problem, list(record.params)[place]
    means = len(problem.mean.names)

    def linear(basis: Basis, coefficients: Array, shift: Values, places: Array) -> Array:
        unit = basis.unit[places]
        return dot(basis.to_named[places], coefficients) + np.where(unit != 0, unit * shift, 0.0)

    def mean(at: Estimate, own: Target) -> Array:
        scaled = np.expand_dims(at.closeness, -1) * at.mean
        return linear(problem.mean, scaled, np.log(problem.gap(at.closeness)), own.at)

    def spread(at: Estimate, own: Target) -> Array:
        return linear(problem.spread, at.spread, np.log(at.closeness), own.at - means)

    if place < means:
        return Formula(mean)
    if place < means + len(problem.spread.names):
        return (
            Formula(spread, NOT_NEGATIVE, natural=np.exp) if record.inputs.sigma is None else Formula(spread)
        )
    if name == BETWEEN:
        unit = record.model.group_error * record.estimate.closeness
        return Formula(
            lambda at, _: np.log1p((at.closeness * at.between / unit) ** 2),
            NOT_NEGATIVE,
            natural=lambda v: unit * np.sqrt(np.expm1(np.maximum(v, 0.0))),
            name=BETWEEN,
        )
    return Formula(
        lambda at, _: at.closeness,
        Domain(high=problem.least),
        natural=lambda closeness: problem.least - problem.gap(np.maximum(closeness, 0.0)),
        name=THRESHOLD,
    )


def jacobian_of(peak: Curvature, formula: Formula, target: Target) -> Array:
    """Return the derivatives of these quantities at a peak, along each coordinate."""
    model, point, count = peak.model, peak.point, len(target.at)
    moves, values = FORWARD_STEP * np.eye(len(point)), np.empty((count, 2 * len(point)))
    estimates = model.parameters(np.clip(point + np.vstack([moves, -moves]), *model.space.box))
    for block in blocks(count, max(1, LARGE_BLOCK // moves.size)):
        values[block] = formula.value(estimates, target.take(block).column)
    return np.subtract(*np.split(values, 2, axis=1)) / (2 * FORWARD_STEP)
