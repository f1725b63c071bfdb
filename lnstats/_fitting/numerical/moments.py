"""The method of moments: match as many as there are quantities to estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from lnstats._base.types import Array
from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.plan import Outcome

_UNMATCHED = (
    "No parameters were found that match the first {} moments of the data, as often happens with high "
    'moments. This fit {}. Use method="mle", or fix some parameters.'
)
_FLAT = (
    "The moments are nearly flat along some direction, so quite different parameters match them as well. "
    "Fix some parameters."
)

#: Returns the mean, the standard deviation and then the standardised moments, `count` in all.
Moments = Callable[[Parameters, int], Array]


class MomentEquations:
    """The differences between a family's moments and a sample's, as functions of a chart's coordinates."""

    def __init__(self, moments: Moments, chart: Chart, summary: Summary, ddof: int) -> None:
        self.moments, self.chart, self.summary, self.mean = moments, chart, summary, summary.mean
        size = summary.weights.sum()
        self.std = summary.std * np.sqrt(size / (size - ddof))
        self.higher = np.arcsinh([summary.standard_moment(order) for order in range(3, len(chart.axes) + 2)])

    def mismatch(self, point: Array, count: int) -> Array:
        mean, std, *rest = self.moments(self.chart.decode(point), max(count, 2))
        gaps = [np.arcsinh((mean - self.mean) / self.std), np.log(std / self.std)]
        gaps += list(np.arcsinh(rest) - self.higher[: len(rest)])
        return np.nan_to_num(gaps[:count], nan=1e3, posinf=1e3, neginf=-1e3)

    def holds(self, point: Array, count: int) -> bool:
        return bool(np.abs(self.mismatch(point, count)).max() < 1e-6)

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
        moves = 1e-5 * np.eye(count)
        rates = (
            np.array([self.mismatch(point + m, count) - self.mismatch(point - m, count) for m in moves])
            / 2e-5
        )
        return rates @ np.linalg.pinv(covariance) @ rates.T

    def solve(self, start: Array, count: int) -> Any:
        """Match the first `count` moments as well as possible. If they are too few, stay near the start."""
        low, high = self.chart.box
        # Solving for the displacement makes the first trust region of size 1, wherever the start lies.
        options = {
            "ftol": 1e-4,
            "xtol": 1e-14,
            "gtol": None,
            "max_nfev": 40,
            "bounds": (low - start, high - start),
        }
        found = least_squares(
            lambda move: self.mismatch(start + move, count), 0 * start, method="dogbox", **options
        )
        return start + found.x, found.jac


def match_moments(
    equations: MomentEquations, starts: list[Array], likeliest: Array | None
) -> tuple[Array, Outcome]:
    """Solve the equations; failing that, match as many low moments as can be, near the likeliest point."""
    count = len(equations.chart.axes)
    ranked = sorted(starts, key=lambda start: np.abs(equations.mismatch(start, count)).sum())
    tried = ([] if likeliest is None else [likeliest]) + ranked[:2]
    for start in tried:
        point, jacobian = equations.solve(start, count)
        if equations.holds(point, count):
            if np.linalg.svd(jacobian, compute_uv=False)[-1] > 1e-5:
                return point, Outcome("mm")
            # A moment that the free parameters cannot move, such as a symmetric law's mean, says nothing.
            further = equations.solve(point, count + 1)[0]
            if equations.holds(further, count + 1):
                return further, Outcome("mm")
            return point, Outcome("mm", True, _FLAT)
    for fewer in range(count - 1, 0, -1):
        point = equations.solve(tried[0], fewer)[0]
        if equations.holds(point, fewer):
            return point, Outcome("mm", False, _UNMATCHED.format(count, f"matches the first {fewer}"))
    return equations.solve(tried[0], count)[0], Outcome(
        "mm", False, _UNMATCHED.format(count, "is the closest")
    )
