"""The density and tails of a law from its moment generating function.

Both are contour integrals of exp(K(t) - t x), the tail's with a factor 1/t. On a contour through the saddle
point the integrand hardly oscillates, so even the farthest tail keeps its relative accuracy.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.batches import blocks
from lnstats._numerics.node_counts import weighted_sums
from lnstats._numerics.points import choose, pick, smaller, some, taken
from lnstats._numerics.saddle import Saddle
from lnstats._numerics.special import Logs
from lnstats._numerics.steepest_descent import FADED, Factors, descend
from lnstats._numerics.transform import Exponent, Transform

_ONE = np.float64(1)
SADDLE_SUFFICES = 1e13  # at this log tail a normal approximation at the saddle gives the log 13 digits

# The hyperbola leaves at 22.5 degrees from the vertical, midway between the directions in which a
# pure exponential and a pure Gaussian stop decaying.
SPACING, ANGLE = 0.07, np.pi / 8
_U = SPACING * np.arange(200)[:, None]
SINE = np.sin(ANGLE)
_TURN = np.array([-SINE, SINE])
PATH = _TURN * (np.cosh(_U) - 1) + 1j * np.cos(ANGLE) * np.sinh(_U)
VELOCITY = (_TURN * np.sinh(_U) + 1j * np.cos(ANGLE) * np.cosh(_U)) * np.where(_U > 0, SPACING, SPACING / 2)
# The trapezoid rule, and that at twice the spacing.
_RULES = np.array([np.ones(len(PATH)), np.resize([2.0, 0.0], len(PATH))])
# The last node of each stage, by the most points. A stage goes on with the integrals that have not faded;
# for few points, it costs more than its nodes.
_STAGES = {
    4: (66, 112, 200),
    80: (36, 68, 112, 200),
    200: (28, 42, 76, 112, 200),
    np.inf: (24, 36, 52, 76, 112, 150, 200),
}
_BELL_NODES = 40  # within which a nearly Gaussian integrand fades

_NODES_AT_ONCE = 6144  # over all points; so many fit the cache, and BLAS starts no threads
_PATH_WIDTHS = 5.5  # the hyperbola's size, in widths of the peak, unless a singularity is nearer
_HALF_RULE = 1e-6  # error allowed at twice the spacing; halving the spacing at least squares it
_CANCELLING = 30.0  # the terms' sizes over their sum, at which the hyperbola gives way


def invert(transform_of: Callable[[Values], Transform], mean: Values, x: Values, smooth: bool = True) -> Logs:
    """Evaluate a law at points inside its support; ``transform_of(side)`` is the transform of side * X.

    `smooth` says that the cheap hyperbolic contour is worth trying. A scalar x gets NaN where that one fails.
    """
    upper = x >= mean
    side = choose(upper, _ONE, -_ONE)
    transform = transform_of(side)
    saddle = Saddle.of(transform, side * x)
    if not x.ndim:
        sums = _hyperbola(transform, saddle)
    else:
        sums = np.sqrt(np.pi / 2) * saddle.width * np.array([np.ones(x.size), 1 / saddle.t])
        left = np.flatnonzero(saddle.level > -SADDLE_SUFFICES)
        if smooth and left.size:
            sums[:, left] = _hyperbola(transform.take(left), taken(saddle, left))
            left = left[np.isnan(sums[0, left])]
        if left.size:
            sums[:, left] = descend(transform.take(left), taken(saddle, left), _for_tail, positive=2)
    pdf, tail = saddle.level + np.log(sums / np.pi)
    return Logs.from_tail(pdf, tail, upper)


def _for_tail(
    transform: Transform, t: Array, rest: Array, x: Array, step: Array, exponent: Array
) -> list[Array]:
    return [1 / (t + step)]


def contour_averages(
    transform_of: Callable[[Values], Transform],
    mean: Values,
    x: Values,
    factors: Factors,
    smooth: bool = True,
) -> tuple[Values, Values, Array]:
    """Return the log density, the side of the mean, and the density's integral with each factor, over that without.

    The arguments are those of `invert`. The factors must be analytic wherever K is, and belong to side * X.
    """
    side = 2.0 * (x >= mean) - 1
    transform = transform_of(side)
    saddle = Saddle.of(transform, side * x)
    sums = _with_factors(transform, saddle, factors) if smooth else descend(transform, saddle, factors)
    if smooth and x.ndim and (left := np.flatnonzero(np.isnan(sums[0]))).size:
        sums[:, left] = descend(transform.take(left), taken(saddle, left), factors)
    sums *= choose(saddle.x == side * x, 1.0, np.nan)  # no contour passes through a farther saddle
    return saddle.level + np.log(sums[0] / np.pi), side, sums[1:] / sums[0]


class Hyperbolas(NamedTuple):
    """The fixed contour, sized and turned for each point."""

    size: Values
    right: Values  # 1 if it leans to the right, and 0 if to the left
    bell: bool  # whether every integrand is nearly Gaussian

    @classmethod
    def of(cls, transform: Transform, saddle: Saddle) -> "Hyperbolas":
        """Return the contours through these saddles."""
        clearance = smaller(saddle.t + transform.behind(), saddle.gap)
        right = transform.lean(saddle.t, saddle.rest, saddle.x) > 0
        size = _PATH_WIDTHS * saddle.width
        return cls(smaller(2 * clearance, size), choose(right, 1, 0), not some(2 * clearance < size))

    def stages(self, exponent: Exponent) -> Iterator[tuple[Any, Array, Array, Array]]:
        """Yield blocks of the rows that have not faded, with their next steps, exponents and terms."""
        total, faded = np.zeros(self.size.shape), np.zeros(self.size.shape, dtype=bool)
        first, *others = next(ends for most, ends in _STAGES.items() if self.size.size <= most)
        for start, stop in pairwise([0, min(first, _BELL_NODES) if self.bell else first, *others]):
            for rows in _unfaded(faded, stop - start):
                size, right, _ = taken(self, rows)
                step = size * PATH[start:stop, right]
                logs = exponent(rows, step)
                terms = np.exp(logs) * (size * VELOCITY[start:stop, right])
                total[rows] = so_far = np.add.reduce(terms.imag) + total[rows]
                faded[rows] = ended = abs(terms[-1]) < FADED * so_far
                if stop == len(PATH):
                    terms *= choose(ended, 1.0, np.nan)
                yield rows, step, logs, terms
            if np.count_nonzero(faded) == faded.size:
                return


def _unfaded(faded: Array, nodes: int) -> list[Any]:
    """Return the other rows, a block at a time. An ellipsis stands for a lone scalar."""
    if not faded.ndim:
        return [...]
    rows = np.flatnonzero(~faded)
    return [rows[block] for block in blocks(rows.size, _NODES_AT_ONCE // nodes)]


def _hyperbola(transform: Transform, saddle: Saddle) -> Array:
    """Apply the trapezoid rule on a fixed contour; the sums are NaN where they cannot be trusted."""
    contours = Hyperbolas.of(transform, saddle)
    sums = np.zeros((6, *saddle.t.shape))
    for rows, step, _, terms in contours.stages(transform.around(saddle.t, saddle.rest, saddle.x)):
        sums[:, rows] += np.array(_sums(terms) + _sums(terms / (pick(saddle.t, rows) + step)))
    density, tail = sums[:3], sums[3:]
    # If the pole of 1/t lies within the rule's strip, its effect on each sum is known.
    turn = choose(contours.right, ANGLE, -ANGLE)
    pole_angle = turn + np.arcsin(saddle.t / contours.size - choose(contours.right, SINE, -SINE))
    if some(near := pole_angle < ANGLE):
        excess = np.pi * np.exp(-saddle.level)
        tail[0] -= choose(near, excess / np.expm1(2 * np.pi / SPACING * pole_angle), 0.0)
        tail[1] -= choose(near, excess / np.expm1(np.pi / SPACING * pole_angle), 0.0)
    sound = _sound(density) & _sound(tail) & (saddle.level > -SADDLE_SUFFICES)
    return np.array([choose(sound, density[0], np.nan), tail[0]])


def _with_factors(transform: Transform, saddle: Saddle, factors: Factors) -> Array:
    """Return the density's sum on the fixed contour, and that with each factor; NaN where they cannot be trusted."""
    checks, sums = np.zeros((3, *saddle.t.shape)), np.empty(0)
    stages = Hyperbolas.of(transform, saddle).stages(transform.around(saddle.t, saddle.rest, saddle.x))
    for rows, step, exponent, terms in stages:
        checks[:, rows] += _sums(terms)
        found = factors(transform.take(rows), *taken((saddle.t, saddle.rest, saddle.x), rows), step, exponent)
        more = weighted_sums(terms, found).imag
        sums = sums if sums.size else np.zeros((len(more), *saddle.t.shape))
        sums[:, rows] += more
    return sums * choose(_sound(checks) & (saddle.level > -SADDLE_SUFFICES), 1.0, np.nan)


def density_nodes(transform: Transform, x: Array) -> list[Array] | None:
    """Return the point, t, K(t) and a term for every node, and a level for every point; None if the rule fails.

    The points are at or above the mean. The real parts of a point's terms, times exp(level), add up to its density,
    to ten digits.
    """
    saddle = Saddle.of(transform, x, rough=True)
    exponent, found = transform.around(saddle.t, saddle.rest, saddle.x), []
    sums = np.zeros((3, x.size))
    for rows, step, logs, terms in Hyperbolas.of(transform, saddle).stages(exponent):
        t = saddle.t[rows] + step
        found.append(
            (rows[None].repeat(len(step), axis=0), t, logs + (saddle.level[rows] + t * x[rows]), terms)
        )
        sums[:, rows] += _sums(terms)
    if not (_sound(sums) & (saddle.level > -SADDLE_SUFFICES)).all():
        return None
    owner, t, cumulants, terms = (np.concatenate(parts, axis=None) for parts in zip(*found))
    return [owner, t, cumulants, terms * (-1j / np.pi), saddle.level]


def _sums(terms: Array) -> tuple[Array, ...]:
    """Return the rule's sum, that at twice the spacing, and the sum of the sizes."""
    parts, fine = terms.imag.copy(), _RULES[0, : len(terms)]
    return fine.dot(parts), _RULES[1, : len(terms)].dot(parts), fine.dot(abs(parts))


def _sound(sums: Array) -> Array:
    fine, coarse, mass = sums[0], sums[1], sums[2]
    return (abs(coarse - fine) < _HALF_RULE * fine) & (mass < _CANCELLING * fine)
