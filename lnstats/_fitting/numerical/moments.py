"""The method of moments: match as many as there are quantities to estimate."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.plan import Outcome
from lnstats._numerics.law import Array

# Where no parameters match them all, the low moments count for most.
_IMPORTANCE = np.array([1.0, 1.0, 3e-2, 3e-3, 1e-3, 3e-4, 1e-4])
_UNMATCHED = (
    "No parameters were found that match the first {} moments of the data, as often happens with high "
    'moments; this fit is the closest, the low moments counting for most. Use method="mle", or fix some parameters.'
)
_FLAT = (
    "The moments are nearly flat along some direction, so quite different parameters match them as well. "
    "Fix some parameters."
)

#: Returns the mean, the standard deviation and then the standardised moments, `count` in all.
Moments = Callable[[Parameters, int], Array]


def match_moments(
    moments: Moments, chart: Chart, summary: Summary, starts: list[Array], ddof: int
) -> tuple[Array, Outcome]:
    """Return the point whose moments are closest to the sample's, and whether they agree."""
    count, size = len(chart.axes), summary.weights.sum()
    std = summary.std * np.sqrt(size / (size - ddof))
    higher = np.arcsinh([summary.standard_moment(order) for order in range(3, count + 2)])

    def mismatch(point: Array, count: int) -> Array:
        mean, spread, *rest = moments(chart.decode(point), max(count, 2))
        gaps = [
            np.arcsinh((mean - summary.mean) / std),
            np.log(spread / std),
            *(np.arcsinh(rest) - higher[: len(rest)]),
        ]
        return np.nan_to_num(gaps[:count], nan=1e3, posinf=1e3, neginf=-1e3)

    def solve(start: Array, count: int) -> tuple[float, Array, Array]:
        weights = _IMPORTANCE[:count]
        tolerances = {"ftol": 1e-9, "xtol": 1e-14, "gtol": 1e-15}
        found = least_squares(
            lambda t: weights * mismatch(t, count), start, bounds=chart.box, max_nfev=80, **tolerances
        )
        return found.cost, found.x, found.jac / weights[:, None]

    ranked = sorted(
        starts, key=lambda start: np.abs(np.sqrt(_IMPORTANCE[:count]) * mismatch(start, count)).sum()
    )
    results = []
    for start in ranked[:4]:
        results.append(solve(start, count))
        if np.abs(mismatch(results[-1][1], count)).max() < 1e-7:
            break
    _, point, jacobian = min(results, key=lambda result: result[0])
    flat = np.linalg.svd(jacobian, compute_uv=False)[-1] < 1e-5
    if flat and count < len(_IMPORTANCE):
        # A moment that the free parameters cannot move, such as the mean of a symmetric law, says nothing.
        point = solve(point, count + 1)[1]
    if np.abs(mismatch(point, count)).max() > 1e-5:
        return point, Outcome("mm", False, _UNMATCHED.format(count), tuple(chart.at_limits(point).items()))
    return point, Outcome("mm", True, _FLAT * bool(flat))
