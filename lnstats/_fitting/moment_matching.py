"""The method of moments for any family, and the errors of its estimate."""

from typing import Any

import numpy as np
from scipy import optimize

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import SampleModel
from lnstats._fitting.search import likely_point
from lnstats._numerics.cumulants import shifted_moment
from lnstats._numerics.differences import JACOBIAN_STEP

_MATCHED = 1e-6  # the largest mismatch of a solution, far inside any sampling error
_FAR_OFF = 1e3  # replaces a mismatch that is not finite, and exceeds any that is
_FLAT = 1e-5  # a singular value of the equations below this is the differences' noise
#: Runs on to a root, but leaves a plateau soon.
_SOLVER: dict[str, Any] = {"method": "dogbox", "ftol": 1e-4, "xtol": 1e-14, "gtol": None, "max_nfev": 40}
_TRIED = 2  # of the starts nearest in moments, after the likeliest point
_UNMATCHED = (
    "No parameters were found that match the first {} moments of the data, as often happens with high "
    'moments. This fit {}. Use method="mle", or fix some parameters.'
)
_UNDETERMINED = (
    "The moments are nearly flat along some direction, so quite different parameters match them as well. "
    "Fix some parameters."
)


def by_moments(model: SampleModel) -> Found:
    with held_warnings():  # doubt about a trial point does not touch the estimate
        point, outcome = _match_moments(model)
    MomentEquations(model).mismatch(point, len(point))  # for its warnings
    return Found(model.forms.canonical(model.space.decode(point)), outcome)


class MomentEquations:
    """The differences between a family's moments and a sample's, as functions of a model's coordinates."""

    def __init__(self, model: SampleModel) -> None:
        self.recipe, self.space, self.summary = model.recipe, model.space, model.recipe.summary
        size, orders = self.summary.weights.sum(), range(3, len(self.space.links) + 2)
        self.mean = self.summary.mean
        self.std = self.summary.std * np.sqrt(size / (size - (self.recipe.request.ddof or 0)))
        self.higher = np.arcsinh([self.summary.standard_moment(order) for order in orders])

    def moments(self, params: Named, count: int) -> Array:
        """Return the mean, the standard deviation and then the standardised moments, `count` in all."""
        dist, moments = self.recipe.dist, list(self.recipe.mean_and_std(params))
        if count > 2:
            shapes = self.recipe.unit_shapes(params)
            mean, variance, skewness, kurtosis = dist.stats(*shapes, moments="mvsk")
            moments += [skewness, kurtosis + 3]
            raw = [1.0, *(dist.moment(order, *shapes) for order in range(1, count + 1))] if count > 4 else []
            moments += [shifted_moment(raw[: k + 1], -mean) / variance ** (k / 2) for k in range(5, len(raw))]
        return np.array(moments[:count])

    def mismatch(self, point: Array, count: int) -> Array:
        mean, std, *rest = self.moments(self.space.decode(point), max(count, 2))
        gaps = [np.arcsinh((mean - self.mean) / self.std), np.log(std / self.std)]
        gaps += list(np.arcsinh(rest) - self.higher[: len(rest)])
        return np.nan_to_num(gaps[:count], nan=_FAR_OFF, posinf=_FAR_OFF, neginf=-_FAR_OFF)

    def holds(self, point: Array, count: int) -> bool:
        return bool(np.abs(self.mismatch(point, count)).max() < _MATCHED)

    def information(self, point: Array) -> Array:
        """Return the inverse covariance of the solution, by the delta method."""
        count, data = len(point), self.summary
        z = (data.points - data.mean) / data.std
        influences = [z, (z * z - 1) / 2]
        for order in range(3, count + 1):
            moment, lower = data.standard_moment(order), data.standard_moment(order - 1)
            direct = z**order - moment - order * (lower * z + moment * influences[1])
            influences.append(direct / np.hypot(1, moment))
        rows = np.array(influences[:count])
        covariance = (rows * data.weights) @ rows.T / data.weights.sum() ** 2
        moves = JACOBIAN_STEP * np.eye(count)
        changes = [self.mismatch(point + m, count) - self.mismatch(point - m, count) for m in moves]
        jacobian = np.array(changes) / (2 * JACOBIAN_STEP)
        return jacobian @ np.linalg.pinv(covariance) @ jacobian.T

    def solve(self, start: Array, count: int) -> Any:
        """Match the first `count` moments as well as possible. If they are too few, stay near the start."""
        # Solving for the displacement makes the first trust region of size 1, wherever the start lies.
        low, high = self.space.box

        def mismatch(move: Array) -> Array:
            return self.mismatch(start + move, count)

        found = optimize.least_squares(mismatch, 0 * start, bounds=(low - start, high - start), **_SOLVER)
        return start + found.x, found.jac


def _match_moments(model: SampleModel) -> tuple[Array, Outcome]:
    """Solve the equations; failing that, match as many low moments as can be, near the likeliest point."""
    equations, starts, count = MomentEquations(model), model.starts(), len(model.space.links)
    likeliest = likely_point(model, starts)
    ranked = sorted(starts, key=lambda start: np.abs(equations.mismatch(start, count)).sum())
    tried = ([] if likeliest is None else [likeliest]) + ranked[:_TRIED]
    for start in tried:
        point, jacobian = equations.solve(start, count)
        if equations.holds(point, count):
            if np.linalg.svd(jacobian, compute_uv=False)[-1] > _FLAT:
                return point, Outcome("mm")
            # A moment that the free parameters cannot move, such as a symmetric law's mean, says nothing.
            further = equations.solve(point, count + 1)[0]
            if equations.holds(further, count + 1):
                return further, Outcome("mm")
            return point, Outcome("mm").noting(_UNDETERMINED)
    for fewer in range(count - 1, 0, -1):
        point = equations.solve(tried[0], fewer)[0]
        if equations.holds(point, fewer):
            return point, Outcome("mm").failing(_UNMATCHED.format(count, f"matches the first {fewer}"))
    return equations.solve(tried[0], count)[0], Outcome("mm").failing(
        _UNMATCHED.format(count, "is the closest")
    )
