"""Profile limits by constrained searches, one at a time. They serve where Newton's method loses an end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, held_warnings, lazy, pass_on, warn
from lnstats._fitting.model import Model, OfPoints
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.peak import Peak
from lnstats._fitting.search import near_by, spread_out
from lnstats._fitting.threshold.recipe import closeness_of
from lnstats._laws.parameter import Link
from lnstats._limits.base import Quantity, Target
from lnstats._numerics.ascent import Futile, Maximum, Objective, Trial, maximise_locally

# One end of a profile-likelihood interval, by constrained searches. It serves where Newton's method loses the end.
#
# Each search maximises the likelihood less a quadratic penalty, which holds the quantity near an aim. Wherever the
# quantity comes to rest, that maximum is an exact point of its profile, so the penalty may be soft: its `softness` is
# the miss that costs half a unit of log-likelihood. The aim moves out until the signed root is bracketed, secants
# narrow the bracket, and other starts then look for a likelier ridge. Distances are on a scale that is logarithmic far
# out.

TOO_SHORT = f"{UNCONVERGED} for an end of the interval, which may be too short."
LEFT_OPEN = f"{UNCONVERGED} for an end of the interval, so that end is left open."
_FIRST_ERROR = 0.5  # a wider Wald interval is no guide to the first step
_CLOSE = 2e-3  # relative tolerance of an end's signed root or distance
_MOST_STEPS, _MOST_RIDGES = 40, 4  # bounds on the search; steps grow geometrically, so few are needed
# Distances beyond which a limit of the search, or nothing, is what ends the profile.
_FAR, _ENDLESS = 5.0, 60.0
_LONG = 0.2  # an advance over which a rise is more than noise
_STUCK = 0.05  # of a step; a search that presses on a limit and advances less can go no further
# Of a step. At a cliff the constraint only stretches, and a short step makes it stiffer.
_GROWTH, _RETREAT = 2.5, 0.2
_FRACTIONS = 0.05, 0.95  # of a bracket, so that each step narrows it
_LEAST_RISE = 0.1  # in the signed root; a smaller one is too noisy to extrapolate from
# The constraint's softness: in steps, without level ridges and with them; and its least, in distances.
_STIFF, _SOFT, _STIFFEST = 1 / 20, 1 / 3, 1 / 20_000
_STEEPEST = 4.0  # a fall at an end, over that of a parabola, that the aim there makes up for
# Softness, in distances, while finding another ridge and while confirming it.
_LOOSE, _TIGHT = 1 / 6, 1 / 5000
# Fractions of an end's signed root and distance that show another ridge to be higher.
_SHALLOWER, _AS_FAR = 0.97, 0.999
_ROUGH_STEPS, _EXACT_STEPS, _GAIN = 12, 8, 1e-3  # of each search; that gain moves an end by well under _CLOSE
GIVE = 1e-3  # of a barrier, in standard errors
_ABSORBED = 0.05  # if the likelihood takes up less of the multiplier, barriers take the rest
_MOST_RESTARTS = 3  # to one point of the profile
_UNFINISHED = 0.05  # a gain still predicted that would move an end
_PRESSED = 0.5  # slope of the objective against a limit that shows the limit to hold it back


class _ProfilePoint(NamedTuple):
    point: Array
    distance: float
    signed_root: float  # the root of twice the likelihood's fall
    stretch: float = 0.0  # how far the constraint let it fall short of its aim
    at_limit: bool = False  # whether a limit of the search, and not the data, holds it back
    on_barrier: bool = False  # whether barriers, and not the likelihood, balance the multiplier
    multiplier: float = 0.0  # Lagrange's: the slope of the profile
    predicted_gain: float = 0.0  # what its search could still have gained


@dataclass(frozen=True, eq=False)
class Walk:
    """Down one side of the profile of the quantity called `name`, to a given `signed_root`."""

    model: Model
    top: Trial
    name: str
    #: Of the quantity from where the walk starts, counted outwards.
    distance: OfPoints
    signed_root: float
    error: float  # the quantity's standard error
    #: Whether the likelihood has level ridges. A stiff constraint makes them slow to follow, so it is then a soft one.
    level: bool

    def end(self, peaks: list[Array], starts: list[Array]) -> _ProfilePoint | None:
        """Return where the profile reaches the signed root, or None if it never does.

        The walk sets out from the first of the `peaks`, or from any other that is further out and within the root.
        The `starts` may lead to other ridges.
        """
        with held_warnings() as held:
            known = [self._judged(self.model.objective().at(point)) for point in peaks]
            known[1:] = [one for one in known[1:] if one.signed_root < self.signed_root]
            end = self._end(max(known, key=lambda one: one.distance), starts)
        # Doubt about trial points does not touch the end.
        pass_on([entry for entry in held if entry[1] is FitWarning])
        if end and not self.set_by_limits(end):
            self.model.objective().at(end.point)  # for its warnings
            if end.predicted_gain == np.inf:  # the family's functions fail, and not the data
                return _give_up()
            if end.predicted_gain > _UNFINISHED:
                warn(TOO_SHORT, FitWarning)
        return end

    def _end(self, inner: _ProfilePoint, starts: list[Array]) -> _ProfilePoint | None:
        step_size = self.signed_root * min(self.error, _FIRST_ERROR) / 2
        for _ in range(_MOST_RIDGES):
            bracket = self._bracket(inner, step_size)
            end = bracket and (bracket[1] if bracket[0] is bracket[1] else self._close_in(*bracket))
            if end is None or self.set_by_limits(end):
                return end
            at_barrier = end.distance <= 0 or end.signed_root < _SHALLOWER * self.signed_root
            if at_barrier or (higher := self._higher_ridge(end, starts)) is None:
                return end
            inner, step_size = higher, end.distance / 10
        warn(TOO_SHORT, FitWarning)
        return end

    def _bracket(self, inner: _ProfilePoint, step_size: float) -> tuple[_ProfilePoint, _ProfilePoint] | None:
        """Return the last point short of the signed root and the first that is not, if there is one.

        If a barrier ends the profile sooner, both are the point there.
        """
        for _ in range(_MOST_STEPS):
            here = self._step(inner, step_size)
            advance, rise = here.distance - inner.distance, here.signed_root - inner.signed_root
            if here.signed_root > self.signed_root * (1 - _CLOSE):
                return inner, here
            fall = (here.signed_root**2 - inner.signed_root**2) / 2
            blocked = here.on_barrier and fall <= _ABSORBED * here.multiplier * max(advance, 0.0) + _GAIN
            if blocked and advance < _STUCK * step_size:
                return here, here
            if here.distance > _ENDLESS or (here.at_limit and advance < _STUCK * step_size):
                return None
            if self._levels_out(inner, here):
                return None
            # At a barrier, a stiffer constraint would only stretch it.
            step_size *= _GROWTH if advance > step_size / 2 or blocked else _RETREAT
            if rise > 0 and advance > 0 and not blocked:
                step_size = min(
                    step_size, (self.signed_root - here.signed_root) * advance / rise + max(here.stretch, 0)
                )
            inner = here
        return _give_up()

    def _close_in(self, inner: _ProfilePoint, outer: _ProfilePoint) -> _ProfilePoint | None:
        """Narrow a bracket by secants, until a point has the signed root or the profile is seen to jump past it."""
        here = outer
        for _ in range(_MOST_STEPS):
            if abs(miss := self.signed_root - here.signed_root) < _CLOSE * self.signed_root:
                slope = (here.distance - inner.distance) / max(
                    here.signed_root - inner.signed_root, _LEAST_RISE
                )
                return here._replace(distance=here.distance + miss * slope)
            if self._levels_out(inner, here):
                return None
            inner, outer = (inner, here) if miss < 0 else (here, outer)
            span = outer.distance - inner.distance
            if span < _CLOSE * outer.distance:
                return outer
            fraction = np.clip(
                (self.signed_root - inner.signed_root) / (outer.signed_root - inner.signed_root), *_FRACTIONS
            )
            here = self._step(inner, fraction * span + np.clip(here.stretch, 0.0, span / 2))
        return _give_up()

    def _levels_out(self, inner: _ProfilePoint, here: _ProfilePoint) -> bool:
        """Whether the law has reached a limiting form. Further on, only rounding could make the profile fall."""
        advance, rise = here.distance - inner.distance, here.signed_root - inner.signed_root
        return (
            here.distance > _FAR
            and advance > _LONG
            and rise * 2 * _FAR < (self.signed_root - here.signed_root) * advance
        )

    def _higher_ridge(self, end: _ProfilePoint, starts: list[Array]) -> _ProfilePoint | None:
        """Return a point on another ridge that is as far out but likelier, if one is found."""
        distance, signed_root, softness = end.distance, _SHALLOWER * self.signed_root, _LOOSE * end.distance
        slope = np.clip(end.multiplier, 0.0, _STEEPEST * self.signed_root**2 / distance)
        aim = distance + slope * softness**2
        for start in spread_out(self._constrained(aim, softness).at_each(starts), 2):
            near = self._point(aim, softness, start.point, lambda trial: near_by(trial.point, end.point))
            if near.signed_root**2 + 2 * near.multiplier * (distance - near.distance) < signed_root**2:
                near = self._point(distance, _TIGHT * distance, near.point)
                if near.signed_root < signed_root and near.distance > _AS_FAR * distance:
                    return near
        return None

    def set_by_limits(self, end: _ProfilePoint) -> bool:
        """Whether an end exists only because the search is confined. A quantile outlasts its parameters."""
        space = self.model.space
        if space.open_ends(end.point):
            return True
        confined = any(not space.links[name].binding for name in space.at_limits(end.point))
        return (confined and end.distance > _FAR) or (end.at_limit and self.name in space.names)

    def _constrained(self, aim: float, softness: float) -> Objective:
        return self.model.objective(lambda points: (self.distance(points) - aim) / softness)

    def _step(self, inner: _ProfilePoint, step_size: float) -> _ProfilePoint:
        aim = inner.distance + step_size
        return self._point(
            aim, max((_SOFT if self.level else _STIFF) * step_size, _STIFFEST * aim), inner.point
        )

    def _point(self, aim: float, softness: float, start: Array, futile: Futile = None) -> _ProfilePoint:
        objective, space = self._constrained(aim, softness), self.model.space
        trial, quadratic, predicted_gain = settle(objective, objective.at(start), futile)
        # A coordinate that has gone far, as a scale does on the way to a limiting law, moves in proportion.
        gradient = dict(zip(space.links, np.abs(quadratic.gradient) * np.maximum(np.abs(trial.point), 1.0)))
        # A binding limit is part of the model, except in the interval of its own parameter.
        counted = {name for name, link in space.links.items() if not link.binding or name == self.name}
        at_limit = any(gradient[name] > _PRESSED for name in counted & space.at_limits(trial.point).keys())
        found = self._judged(trial)
        multiplier = (aim - found.distance) / softness**2
        on_barrier = objective.violations(trial.terms)[:-1].sum() / GIVE > abs(multiplier) * self.error / 2
        return _ProfilePoint(
            *found[:3], aim - found.distance, at_limit, on_barrier, multiplier, predicted_gain
        )

    def _judged(self, trial: Trial) -> _ProfilePoint:
        weights = self.model.objective().weights
        fall = self.top.value - trial.terms[: len(weights)] @ weights
        signed_root = np.sqrt(2 * max(fall, 0.0)) if trial.value > -np.inf else np.inf
        return _ProfilePoint(trial.point, float(self.distance(trial.point)), signed_root)


def settle(objective: Objective, start: Trial, futile: Futile = None) -> Maximum:
    """Maximise roughly and then exactly, and again while much remains to be gained."""
    for _ in range(_MOST_RESTARTS):
        best = maximise_locally(objective, start, _ROUGH_STEPS, _GAIN, futile=futile)
        if futile and futile(best.trial):
            break
        if not (best.quadratic.exact and best.predicted_gain < _GAIN):
            best = maximise_locally(objective, best.trial, _EXACT_STEPS, _GAIN, exact=True)
        if best.trial.value - start.value < _UNFINISHED:
            return best._replace(predicted_gain=0.0)
        if best.predicted_gain < _UNFINISHED:
            break
        start = best.trial
    return best


def _give_up() -> Any:
    warn(LEFT_OPEN, FitWarning)


# The extremes of a quantity over the region in which the likelihood ratio is below a given root.

_LEVEL = 3.0  # a least curvature below which ridges are slow to follow
_STRAIGHT = 0.02  # a root up to which the profile is a parabola, and its fall too slight to follow
_RAY_LENGTHS = np.linspace(-2, 2, 81)  # times that at which a quadratic would reach the root


class Region:
    """Walks to one limit at a time. It is slower than a `Contour`, and copes with several ridges and with open ends.

    `ridges` are points known to lie on others than the peak's.
    """

    def __init__(self, peak: Peak, ridges: Sequence[Array] = ()) -> None:
        self.peak, self.model, self.ridges = peak, peak.model, list(ridges)

    def limit(self, quantity: Quantity, target: Target, signed_root: float) -> float:
        """Return one quantity's limit at this signed root: an upper one, unless that is negative."""
        peak, side = self.peak, 1 if signed_root > 0 else -1

        def value(points: Array) -> Values:
            return quantity.value(self.model.parameters(points), target)

        start = peak.point
        if np.isinf(estimate := float(value(start))):  # which it need not be in all the region
            if side * estimate > 0 or (inside := self._finite_point(value, abs(signed_root))) is None:
                return estimate
            start, estimate = inside, float(value(inside))
        unit = np.abs(peak.jacobian(lambda params: quantity.value(params, target), start)).max()
        link = quantity.link or Link.stretched(estimate, float(unit) or 1.0)
        edge, origin = link.edges[side > 0], link.forward(estimate)
        slopes = peak.jacobian(lambda params: link.forward(quantity.value(params, target)), start)
        if not 0 < (error := float(np.linalg.norm(slopes @ peak.axes))) < np.inf:
            return edge if error else estimate
        if abs(signed_root) < _STRAIGHT:
            return float(link.inverse(origin + signed_root * error))

        def distance(points: Array) -> Values:
            return side * (link.forward(value(points)) - origin)

        # Only a parameter depends on which of the law's forms is taken.
        model, peaks = (self._ordered, self._mirrored_peaks) if quantity.name else (self._confined(False), [])
        walk = Walk(
            model, peak.top, quantity.name, distance, abs(signed_root), error, peak.least_curvature < _LEVEL
        )
        if (end := walk.end([start, *peaks], self._other_ridges)) is None:
            return edge
        found = float(link.inverse(origin + side * max(end.distance, 0.0)))
        if not walk.set_by_limits(end):
            return found
        # Past the trough the threshold runs up to the least value, and no quantile falls below that.
        closeness = closeness_of(peak)
        on_pole = closeness and model.space.open_ends(end.point) == ["loc"]
        return (
            min(found, closeness[0].edges[1])
            if closeness and on_pole and target.is_value and side < 0
            else edge
        )

    def _finite_point(self, value: OfPoints, root: float) -> Array | None:
        """Search the rays to each coordinate's extremes for the point within the root whose value is least in size."""
        peak, model, cov = self.peak, self.model, self.peak.axes @ self.peak.axes.T
        rays = np.vstack([cov / np.sqrt(cov.diagonal())[:, None], peak.axes.T])
        points = peak.point + root * np.multiply.outer(_RAY_LENGTHS, rays).reshape(-1, len(cov))
        points = np.clip(points, *model.space.box)
        with held_warnings():
            inside = peak.top.value - model.total(points) < root**2 / 2
            sizes = np.where(inside & model.allows(points), np.abs(value(points)), np.inf)
        return points[np.nanargmin(sizes)] if np.isfinite(sizes).any() else None

    @lazy
    def _other_ridges(self) -> list[Array]:
        with held_warnings():
            return self.ridges if self.peak.has_one_ridge else self.model.starts()

    def _confined(self, ordered: bool) -> Model:
        return self.model.with_barriers(self.peak.point, GIVE * self.peak.axes.T, ordered)

    @lazy
    def _ordered(self) -> Model:
        return self._confined(True)

    @lazy
    def _mirrored_peaks(self) -> list[Array]:
        """The likeliest canonical points near the estimate's mirror images, where the profile comes back in."""
        space, objective = self.model.space, self._ordered.objective()
        mirrors = self.model.forms.mirrors(space.decode(self.peak.point))
        with held_warnings():
            starts = spread_out([objective.at(space.encode(mirror)) for mirror in mirrors], len(mirrors))
            return [settle(objective, start).trial.point for start in starts]
