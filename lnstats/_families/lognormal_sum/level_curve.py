"""The density and tails of Y = log(exp(X1) + exp(X2)), by the trapezoid rule along the curve Y = y.

Let s and t be the standardised difference and sum of the two terms' normal scores. They are independent, and
the curve is a concave graph of t over s. With r the ratio of the sigmas, the narrow term's fraction of the sum is
(1 + exp(place))^-r, so `place` runs along both arms of the curve at nearly one speed, however unequal the sigmas.

A tail is the integral of phi(s) Phi(t) ds. If rho is near -1 the arms are steep, and that integrand is a pair of
steps. Each arm then gets a short window of its own, with phi(t) Phi(s) dt.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import (
    Nodes,
    by_rule,
    choose,
    larger,
    patched,
    pick,
    smaller,
    some,
    taken,
    weighted_sums,
)
from lnstats._numerics.special import BULK_Z, DEEPEST, LARGEST_LOG, TINY, bell, growths

_DIGITS = 32.5  # natural logs of accuracy
_SPARE = 1.0  # more of them in a window, so that a rough radius seldom costs a second pass
_MOST_NODES = 1500  # beyond this the adaptive rule is cheaper
_NEARLY_ONE = 0.98  # a tail whose complement loses two digits
_CANCELLING = 30.0  # the most that the arms' parts may exceed their difference
_STRIP = 2.8  # in `place`; the integrand is singular at pi, and grows on the way there
_CORNER = 3.0  # a window that stays further from place 0 does not feel that singularity
_CURVATURE = 0.35  # about the greatest of the second derivatives of the fractions' logs
_UNEVEN = 1.35  # bounds the ratio of the slopes of s at two places
_STEEP = 3.5  # slope of the arms, below which one window is quicker
_STRAIGHTENS = 3.0  # how much further out than its parabola the curve may cross t = 0
# Of Newton's method for a window's end, and the miss that needs but one more.
_MOST_STEPS, _NEARLY_THERE = 14, 0.5
_CLEAR = 200.0  # sigmas of `place` that no window spans
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


class _Point(NamedTuple):
    place: Values
    s: Values
    t: Values
    ds: Values
    dt: Values

    @property
    def speed(self) -> Values:
        return np.sqrt(self.ds * self.ds + self.dt * self.dt)


class _Window(NamedTuple):
    """A range of `place` for each curve."""

    arm: bool
    start: Values
    stop: Values
    needed: Values  # nodes: 0 if the window is empty, and NaN if it was not found
    side: Values  # -1 for the mass beyond the curve, in the coordinate across the window


class _Plan(NamedTuple):
    radius: Values  # the distance from the origin that the windows allow for
    upper: Values
    apart: Values  # whether the curve rises out of reach between its arms
    left: Values  # places beyond which s is out of reach
    right: Values


class LevelCurve(NamedTuple):
    """`wide` and `narrow` are y - mu, for the terms with the larger and the smaller sigma; the latter over r.

    They may be scalars, as is quickest for one point.
    """

    wide: Values
    narrow: Values
    fallen: Values  # -log(narrow fraction) that is taken out of `narrow` and `place`, to keep their digits
    sigma: Values  # the larger
    ratio: Values
    to_s: Values  # standardises the difference of the scores, when they are multiplied by `sigma`
    to_t: Values

    @classmethod
    def of(cls, wide: Values, narrow: Values, large: Values, small: Values, rho: Values) -> "LevelCurve":
        """Return the curves of a pair with these sigmas, and |rho| < 1. `narrow` is not yet divided."""
        to_s, to_t = 1 / np.sqrt(2 - 2 * rho) / large, 1 / np.sqrt(2 + 2 * rho) / large
        ratio, near = small / large, larger(wide, 0.0) + _CLEAR * (large + 1)
        far = narrow > 10 * near * ratio
        return cls(
            wide, choose(far, near, narrow / ratio), far * (narrow - near * ratio), large, ratio, to_s, to_t
        )

    def logs(self) -> tuple[Values, Values, Values]:
        """Return the logs of the density and of a tail, NaN where the rule fails; and if that tail is the upper."""

        def again(rows: Any) -> tuple[Values, ...]:
            curve, (other, found, was_upper) = taken(self, rows), taken((wrong, normal_score, upper), rows)
            # Windows that were too short make a tail too small, so its normal score bounds the radius.
            return curve._density_and_tail(curve._plan(choose(other, np.inf, found), was_upper != other))

        plan = self._plan()
        pdf, tail, upper = self._density_and_tail(plan)
        wrong, normal_score = tail > _NEARLY_ONE, -special.ndtri(tail)
        # Only the radius of an upper tail is a guess; that of a lower one is a bound.
        deeper = upper & (normal_score * normal_score > plan.radius * plan.radius + 2 * _SPARE)
        pdf, tail, upper = patched((pdf, tail, upper), wrong | deeper, again)
        return np.log(pdf), choose(tail > _NEARLY_ONE, np.nan, np.log(tail)), upper

    def averages(
        self, functions: Callable[..., list[Array]] | None = None, count: int = 0, kept: Nodes | None = None
    ) -> list[Values]:
        """Return the log density, and the averages of `count` functions; NaN where the rule fails.

        They take some of these curves, and s and t at the nodes. Those two may also be `kept`.
        """

        def sums(rows: Any, _: _Window, s: Array, t: Array, step: Array, terms: Array) -> list[Array]:
            terms *= np.exp(-0.5 * (s * s + t * t))
            if kept is not None:
                kept.append((rows, terms, s, t))
            return [
                terms.sum(axis=0),
                *weighted_sums(terms, functions(taken(self, rows), s, t) if functions else []),
            ]

        windows = self._windows(self._plan(np.inf, False))
        density, *others = reduce(np.add, (self._integrals(window, sums, 1 + count) for window in windows))
        return [np.log(density), *(one / density for one in others)]

    def _density_and_tail(self, plan: _Plan) -> tuple[Values, ...]:
        def sums(rows: Any, window: _Window, s: Array, t: Array, step: Array, density: Array) -> Array:
            along, across = (t, s) if window.arm else (s, t)
            density *= bell(across)
            across *= pick(window.side, rows)
            step *= special.ndtr(across, out=across)
            return weighted_sums(bell(along), [density, step])

        windows = self._windows(plan)
        (pdf, tail), *arms = (self._integrals(window, sums, 2) for window in windows)
        if not arms:
            return pdf, tail / _ROOT_TWO_PI, plan.upper
        # The right arm's integral is negative. If both lie to one side, the tail is their difference.
        (first, left), (second, right) = arms
        between = windows[1].side * left + windows[2].side * right
        tail = choose(
            left - right < _CANCELLING * abs(between), abs(between), choose(plan.apart, np.nan, tail)
        )
        return pdf + first + second, tail / _ROOT_TWO_PI, choose(plan.apart, between > 0, plan.upper)

    def _integrals(self, window: _Window, sums: Callable[..., Any], outputs: int) -> Any:
        """Pass over the nodes, for ``sums(rows, window, *nodes)`` of some points at a time."""

        def rule(rows: Any, count: int) -> Any:
            return sums(rows, window, *taken(self, rows).nodes(*taken(window[1:3], rows), count, window.arm))

        return by_rule(rule, window.needed, _MOST_NODES, outputs)

    def _windows(self, plan: _Plan) -> list[_Window]:
        """Return that of the whole curves, and if some are apart those of their arms. Each point needs one kind."""
        if not some(plan.apart):
            return [_Window(False, *self._whole(plan))]
        windows = []
        for arm in 0, -1, 1:
            empty = [0 * plan.radius for _ in range(4)]
            found = patched(empty, plan.apart == bool(arm), partial(self._window, plan, arm))
            windows.append(_Window(bool(arm), *found))
        return windows

    def _window(self, plan: _Plan, arm: int, rows: Any) -> tuple[Values, ...]:
        """Return that of some rows: of their left arm (-1), their right one (1), or else the whole curve."""
        curve, part = taken(self, rows), taken(plan, rows)
        return curve._arm(part.left if arm < 0 else part.right, part.radius) if arm else curve._whole(part)

    def nodes(self, start: Values, stop: Values, count: int, arm: bool) -> tuple[Array, ...]:
        """Return s, t, the step in s (in t on an arm), and the weight of exp(-(s^2 + t^2) / 2) in Y's density.

        Nodes run along the first axis. Each is reached from `start` by positive steps, which keep all their digits.
        """
        spacing, r = (stop - start) / (count - 1), self.ratio
        fall, rate, fraction = self._fractions(start)
        (s, t), odds = self._normal_scores(fall, fraction), np.exp(fall * -r - self.fallen) / fraction
        growth = growths(spacing, count)
        growth *= rate
        if overflows := some(stop - start > LARGEST_LOG):
            np.minimum(growth, rate * np.exp(LARGEST_LOG), out=growth)
        fall = np.log1p(growth)
        if overflows:  # by then the fall is a straight line
            fall += np.maximum(np.multiply.outer(np.arange(count), spacing) - LARGEST_LOG, 0.0)
        gain = fall * -r
        np.expm1(gain, out=gain)
        gain *= -odds
        rise = np.log1p(gain)
        # The same arrays now serve the derivatives: that of the fall, and that of the log odds of the fractions.
        step = growth + rate
        growth += 1
        step /= growth
        gain += 1
        density = np.divide(step, gain, out=gain)
        along = spacing * (self.to_t if arm else self.to_s)
        step *= along * ((-1 if arm else 1) - r)
        step += np.multiply(density, along * r / fraction, out=growth)
        density *= spacing * self.to_s * self.to_t / (np.pi * fraction)
        total = np.add(rise, fall, out=growth)
        total *= self.to_s
        total += s
        rise -= fall
        rise *= self.to_t
        rise += t
        return total, rise, step, density

    def _fractions(self, place: Values) -> tuple[Values, Values, Values]:
        """Return -log(narrow fraction) / r, its derivative, and the wide fraction."""
        fall = np.logaddexp(0.0, place)
        return fall, np.exp(place - fall), -np.expm1(fall * -self.ratio - self.fallen)

    def _normal_scores(self, fall: Values, fraction: Values) -> tuple[Values, Values]:
        wide, narrow = self.wide + np.log(fraction), self.narrow - fall
        return self.to_s * (wide - narrow), self.to_t * (wide + narrow)

    def _at(self, place: Values) -> _Point:
        fall, rate, fraction = self._fractions(place)
        rise = self.ratio * rate * (1 / fraction - 1)
        return _Point(
            place, *self._normal_scores(fall, fraction), self.to_s * (rise + rate), self.to_t * (rise - rate)
        )

    def _solve(self, miss: Callable[[_Point], tuple[Values, Values]], place: Values) -> tuple[Values, _Point]:
        """Return a rough root, or NaN, and a point near it. Each miss is convex or nearly straight."""
        for _ in range(_MOST_STEPS):
            point = self._at(place)
            value, slope = miss(point)
            far = abs(value) > _NEARLY_THERE
            if not some(far):
                break
            place = choose(far, place - value / slope, place)
        place = choose(value == 0, place, place - value / slope)
        return choose(far, np.nan, place) if some(far) else place, point

    def _plan(self, deepest: Values = None, upper: Values = None) -> _Plan:
        """Judge the radius and the smaller tail from the curve near s = 0. Given the tail, take no chances."""
        r, gap = self.ratio, self.narrow - self.wide
        start = gap - np.log(-np.expm1(-r * larger(gap - np.log(r), 1.0) - self.fallen))
        middle, centre = self._solve(lambda point: (point.s, point.ds), start)
        # Inside the curve, a tangent bounds the radius, as does the line on which one term passes y by itself.
        intercept = centre.t - centre.s * centre.dt / centre.ds
        radius = abs(intercept) * centre.ds / centre.speed
        radius = choose(intercept > 0, smaller(radius, smaller(self.wide, self.narrow) / self.sigma), radius)
        if upper is None:
            crossing = self._crossing(centre, intercept)
            deepest = choose(intercept > 0, _STRAIGHTENS * crossing, np.inf)
            upper = (radius > BULK_Z) & (crossing > BULK_Z)
        radius = smaller(smaller(radius, deepest), DEEPEST)
        width = _UNEVEN * _reach(radius) / centre.ds
        tip = np.log(np.expm1(np.log1p(r) / r))  # far behind, if some has fallen
        top = self._at(smaller(larger(tip, middle - width), middle + width))
        radius = choose(intercept < 0, _distance_to_chord(centre, top), radius)  # outside, a chord does
        width = _UNEVEN * _reach(radius) / centre.ds
        apart = (top.t > _reach(radius) * _UNEVEN) & (self.to_t > _STEEP * self.to_s)
        return _Plan(radius, upper, apart, middle - width, middle + width)

    def _crossing(self, centre: _Point, intercept: Values) -> Values:
        """Estimate the least |s| at which t is 0: by a parabola, unless that is steeper than the arms."""
        _, _, _, ds, dt = centre
        rise, rate = (ds / self.to_s + dt / self.to_t) / 2, (ds / self.to_s - dt / self.to_t) / 2
        curvature = self.to_t * (rise * (rise + self.ratio * rate) + (rate - rise) * (1 - rate))
        parabola = 2 * intercept * ds / (abs(dt) + np.sqrt(dt * dt + 2 * abs(curvature * intercept)))
        return larger(parabola, intercept * self.to_s / self.to_t)

    def _whole(self, plan: _Plan) -> tuple[Values, ...]:
        reach = _reach(plan.radius)

        def outside(point: _Point) -> tuple[Values, Values]:
            below = smaller(point.t, 0.0)
            radius = np.sqrt(point.s * point.s + below * below)
            return radius - reach, (point.s * point.ds + below * point.dt) / radius

        def sideways(point: _Point) -> tuple[Values, Values]:
            return abs(point.s) - reach, np.sign(point.s) * point.ds

        def end(place: Values) -> tuple[Values, Values]:
            found, point = self._solve(outside, place)
            if some(plan.upper):  # its integrand does not vanish where the curve falls away
                found = choose(plan.upper, self._solve(sideways, place)[0], found)
            return found, point.speed

        if isinstance(plan.left, np.ndarray):  # arrays go in one call
            (start, stop), speeds = end(np.array([plan.left, plan.right]))
        else:
            (start, stop), speeds = zip(end(plan.left), end(plan.right))
        speed = larger(larger(*speeds), self._at((start + stop) / 2).speed)
        return start, stop, self._needed(start, stop, speed, plan.radius), 1 - 2.0 * plan.upper

    def _arm(self, place: Values, radius: Values) -> tuple[Values, ...]:
        """Follow an arm from a place where s is out of reach, to where t comes within reach and to where it leaves."""
        reach = _reach(radius)
        outer, low = self._solve(lambda point: (smaller(point.t + reach, 0.0), point.dt), place)
        inner, high = self._solve(lambda point: (smaller(point.t - reach, 0.0), point.dt), outer)
        start, stop = smaller(outer, inner), larger(outer, inner)
        needed = choose(outer == inner, 0.0, self._needed(start, stop, larger(low.speed, high.speed), radius))
        return start, stop, needed, np.sign(-low.s - high.s)

    def _needed(self, start: Values, stop: Values, speed: Values, radius: Values) -> Values:
        """The rule's error is the integrand's growth toward the edge of a strip."""
        curvature = speed * speed + (radius + 1) * (_CURVATURE * self.to_t)
        strip = np.sqrt(2 * _DIGITS / curvature)
        widest = _STRIP - radius / DEEPEST
        strip = choose((start < _CORNER) & (stop > -_CORNER) & (strip > widest), widest, strip)
        needed = 1 + (stop - start) * (_DIGITS / strip + strip * curvature / 2) / (2 * np.pi)
        # A window that starts more than 600 before the corner would overflow in exp.
        return choose((radius < DEEPEST) & (stop > start) & (start > 100 - LARGEST_LOG), needed, np.nan)


def _distance_to_chord(first: _Point, second: _Point) -> Values:
    ds, dt = second.s - first.s, second.t - first.t
    fraction = smaller(larger(-(first.s * ds + first.t * dt) / (ds * ds + dt * dt + TINY), 0.0), 1.0)
    return np.sqrt((first.s + fraction * ds) ** 2 + (first.t + fraction * dt) ** 2)


def _reach(radius: Values) -> Values:
    return np.sqrt(radius * radius + 2 * (_DIGITS + _SPARE))
