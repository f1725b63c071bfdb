"""The ends of many profile intervals at once, by Newton's method, and their correction for small samples.

An end is where a quantity is extreme on a contour of the likelihood. A contour is named by the signed root r of
twice the likelihood's fall. Newton's method is local, so it serves likelihoods with one ridge, and reports the ends
that it could not find.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import lazy
from lnstats._fitting.peak import Peak
from lnstats._numerics.differences import Expansion, Stencil, applied, dot

_STEP = 3e-3  # for differences, in a coordinate's standard errors: balances truncation against twelve digits
_MOST_STEPS, _LAST_STEP = 25, 1e-2  # in standard errors; a step that short leaves its square as the error
_LONGEST, _FARTHEST = 2.0, 3.0  # of a step, in standard errors and in any coordinate
_OVERSHOOT = 1.0  # in r; a step that lands further below the contour is halved
_LEAST_CURVATURE = 1e-7 * _STEP**2  # across a ridge, relative to that along a coordinate; less is rounding
_LINEAR = 0.2  # of the r that is sought: from there on, r is nearer linear than the fall is quadratic
_LEAST_ROOT = 0.03  # below it q / r is 1, to within its noise
_ON_LIMIT = 1e-9


class Ends(NamedTuple):
    """For each job: where it ended, whether that is the end sought, and the likelihood's shape there."""

    points: Array
    found: Array
    steps: Array  # the units of the derivatives below
    logliks: Array
    normal: Array  # the direction in which the quantity moves outwards
    information: Array  # of the likelihood, with the curvature of the quantity's own level sets

    def take(self, index: Array) -> "Ends":
        return Ends(*(array[index] for array in self))

    def put(self, index: Array, part: "Ends") -> None:
        for array, values in zip(self, part):
            array[index] = values


class Contour:
    """A model around its maximum."""

    def __init__(self, peak: Peak) -> None:
        self.peak, self.model, self.box = peak, peak.model, peak.space.box
        self.point, self.max_loglik = peak.point, peak.top.value
        curvatures = np.nan_to_num(np.diag(peak.quadratic.information), posinf=0, neginf=0)
        #: About the coordinates' standard errors, each with the others held.
        self.scales = 1 / np.sqrt(np.maximum(curvatures, 1))
        links = peak.space.links.values()
        closed = np.array(
            [[link.binding and not link.opens_at(edge) for edge in link.edges] for link in links]
        )
        #: The sides, as `on_limits` gives them, of the limits that are no part of the model. No end may lie on them.
        self.stops = np.where(closed, np.nan, [-1.0, 1.0]).T[:, None]

    def start(self, count: int) -> Ends:
        """Return jobs that stand at the maximum."""
        points, steps = np.tile(self.point, (count, 1)), np.tile(_STEP * self.scales, (count, 1))
        blank = np.zeros((*points.shape, len(self.point)))
        return Ends(points, np.zeros(count, dtype=bool), steps, np.zeros(count), 0 * points, blank)

    def on_limits(self, points: Array) -> Array:
        """Return -1 for each coordinate on its lower limit, 1 on its upper, and else 0."""
        return 1.0 * (points > self.box[1] - _ON_LIMIT) - (points < self.box[0] + _ON_LIMIT)

    def ends(self, quantity: Callable[[Array, Array], Array], signed_roots: Array, start: Ends) -> Ends:
        """Find where the quantity is greatest at each positive signed root, and least at each negative one.

        It takes points shaped (job, offset, coordinate), and the numbers of those jobs.
        """

        def plan(jobs: Array, stencil: Stencil, here: Expansion, sides: Array) -> _Plan:
            jacobian = stencil.expand(np.sign(signed_roots[jobs, None]) * quantity(stencil.points, jobs))
            aim = self.max_loglik - here.value, np.abs(signed_roots[jobs])
            found = _to_contour(here, jacobian, *aim, np.zeros(sides.shape, dtype=bool))
            held = sides * found.move > 0
            return _to_contour(here, jacobian, *aim, held) if held.any() else found

        return self._iterate(plan, start, self.max_loglik - (np.abs(signed_roots) + _OVERSHOOT) ** 2 / 2)

    def _expansion(self, stencil: Stencil) -> Expansion:
        found, penalty = self.model.expansion(stencil), self.model.penalty
        if not penalty:
            return found
        return Expansion(
            *map(np.subtract, found, stencil.expand((penalty.terms(stencil.points) ** 2).sum(-1) / 2))
        )

    def _sample_space_gradient(self, peaks: Ends) -> Callable[[Array], Array]:
        """The pseudo-observations of a penalty follow their means."""
        of_rows, penalty = self.model.sample_space_gradient(peaks.points, peaks.steps), self.model.penalty
        if not penalty:
            return of_rows
        moves = Stencil(peaks.points, peaks.steps, self.box).jacobian(penalty.terms)[1]
        return lambda points: of_rows(points) + penalty.terms(points) @ moves

    def _peaks(self, start: Ends, held: Array) -> Ends:
        """Maximise over the coordinates that are not held."""

        def plan(jobs: Array, stencil: Stencil, here: Expansion, sides: Array) -> _Plan:
            free = np.eye(held.shape[1]) * ~held[jobs, None]
            inverse, definite = _inverse_within(-here.hessian, free)
            return _Plan(applied(inverse, here.gradient), definite, 0 * here.gradient, -here.hessian)

        return self._iterate(plan, start, start.logliks - _OVERSHOOT)

    def _iterate(self, plan: Callable[..., "_Plan"], start: Ends, floors: Array) -> Ends:
        """Take the planned steps until they are short. One that lands below its floor is halved."""
        ends, jobs = Ends(*(array.copy() for array in start)), np.arange(len(floors))
        ends.found[:] = False
        points, last, steps = start.points, start.points, start.steps
        for iteration in range(_MOST_STEPS):
            stencil = Stencil(points, steps, self.box)
            here = self._expansion(stencil)
            sound = np.isfinite(here.hessian).all(axis=(1, 2)) & (
                (here.value > floors[jobs]) | (not iteration)
            )
            here = Expansion(*(np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in here))
            sides = self.on_limits(points)
            move, regular, normal, information = plan(jobs, stencil, here, sides)
            lost = sound & ~np.isfinite(move).all(axis=1) | (sides == self.stops).any(axis=(0, 2))
            length = np.sqrt(np.abs(dot(move, applied(here.hessian, move))))
            move = move * steps
            excess = np.maximum(length / _LONGEST, np.abs(move).max(axis=1) / _FARTHEST)
            move /= np.maximum(1, excess)[:, None]
            room = np.where(move != 0, (np.where(move > 0, self.box[1], self.box[0]) - points) / move, 1.0)
            moved = np.clip(points + np.clip(room.min(axis=1, keepdims=True), 0, 1) * move, *self.box)
            done = sound & ~lost & (length < _LAST_STEP)
            logliks = here.value + dot(here.gradient, (moved - points) / steps)
            ends.put(jobs[done], Ends(moved, regular, steps, logliks, normal, information).take(done))

            going, forward = ~(done | lost), sound[:, None]
            curvatures = np.abs(np.diagonal(here.hessian, axis1=1, axis2=2))
            steps = np.where(forward, _STEP / np.maximum(np.sqrt(curvatures) / steps, 1.0), steps)[going]
            points, last = (
                np.where(forward, moved, (points + last) / 2)[going],
                np.where(forward, points, last)[going],
            )
            if not (jobs := jobs[going]).size:
                break
        return ends

    def log_ratios(self, ends: Ends) -> tuple[Array, Array]:
        """Return log(r / q), with the q of Fraser, Reid and Wu; NaN where there is none.

        A threshold, or any parameter on a limit, is too irregular for q. It is held where the end has it, and q and r
        are those of the other parameters. The fraction of the fall that is due to what was held is returned too.
        """
        count = len(self.point)
        held = (self.on_limits(ends.points) != 0) | (self.on_limits(self.point) != 0) | self.model.irregular
        peaks = (
            self._peak.take(np.zeros(len(held), dtype=int))
            if not held.any()
            else self._peaks(self._slice_starts(ends, held), held)
        )
        free = np.eye(count) * ~held[:, None]
        units = peaks.steps / ends.steps
        at_peak, jacobian_at_peak, at_end, jacobian_at_end = self._canonical(peaks, ends, held)
        normal = np.where(held, 0.0, ends.normal)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        across = free - normal[:, :, None] * normal[:, None]

        def size(matrices: Array, projector: Array = free) -> Array:
            """Return the determinant as a complex logarithm, since that of many parameters underflows."""
            within = np.nan_to_num(projector @ matrices @ projector) + np.eye(count) - projector
            sign, log = np.linalg.slogdet(within)
            return log + 1j * np.pi * (sign < 0)

        departure = jacobian_at_end @ across + (at_end - at_peak)[:, :, None] * normal[:, None]
        informations = size(peaks.information / units[:, None] / units[:, :, None]) - size(
            ends.information, across
        )
        q = np.exp(size(departure) - size(jacobian_at_peak / units[:, None]) + informations / 2)
        q = np.where(np.abs(q.imag) < q.real, q.real, np.nan)
        r = np.sqrt(2 * np.abs(peaks.logliks - ends.logliks))
        ratio = np.where(r > _LEAST_ROOT, q / r, 1.0)
        fraction = np.clip(1 - r * r / (2 * (self.max_loglik - ends.logliks)), 0, 1) * held.any(axis=1)
        return np.where(peaks.found & (ratio > 0), -np.log(ratio), np.nan), fraction

    @lazy
    def _peak(self) -> Ends:
        start = self.start(1)._replace(logliks=np.array([self.max_loglik]))
        return self._peaks(start, np.zeros(start.points.shape, dtype=bool))

    def _slice_starts(self, ends: Ends, held: Array) -> Ends:
        """Return the likelier of each end, and of the maximum with the end's held coordinates."""
        points = np.where(held, ends.points, self.point)
        better = self.model.total(points[:, None]) > ends.logliks[:, None]
        return ends._replace(points=np.where(better, points, ends.points))

    def _canonical(self, peaks: Ends, ends: Ends, held: Array) -> tuple[Array, ...]:
        """Return the local canonical parameter and its derivatives, at the peaks and at the ends."""
        gradient = self._sample_space_gradient(peaks)

        def regular(points: Array) -> Array:
            return np.where(held[:, None], 0.0, gradient(points))

        return tuple(
            part
            for one in (peaks, ends)
            for part in Stencil(one.points, one.steps, self.box).jacobian(regular)
        )


class _Plan(NamedTuple):
    move: Array
    regular: Array  # whether a job that stops here has found a true extreme
    normal: Array
    information: Array


def _to_contour(here: Expansion, quantity: Expansion, fall: Array, signed_root: Array, held: Array) -> _Plan:
    """Step across to the ridge of the quantity's profile, and along it to the signed root."""
    free, jacobian = np.eye(held.shape[1]) * ~held[:, None], np.where(held, 0.0, quantity.gradient)
    unit = np.linalg.norm(jacobian, axis=1, keepdims=True)
    normal = jacobian / unit
    across = free - normal[:, :, None] * normal[:, None]

    def ridge(information: Array) -> tuple[Array, Array, Array]:
        inverse, definite = _inverse_within(information, across)
        return inverse, definite, normal - applied(inverse, applied(information, normal))

    multiplier = -dot(here.gradient, ridge(-here.hessian)[2])
    information = -here.hessian - (multiplier / unit[:, 0])[:, None, None] * quantity.hessian
    inverse, definite, along = ridge(information)
    onto, multiplier = applied(inverse, here.gradient), -dot(here.gradient, along)
    reached = np.sqrt(np.maximum(2 * fall - dot(here.gradient, onto), 0.0))
    curvature = np.maximum(np.abs(dot(along, applied(information, along))), _LEAST_CURVATURE)
    by_quadratic = (
        np.sqrt(np.maximum(multiplier**2 + curvature * (signed_root**2 - reached**2), 0.0)) - multiplier
    ) / curvature
    length = np.where(
        (reached > _LINEAR * signed_root) & (multiplier > 0),
        (signed_root - reached) * reached / multiplier,
        by_quadratic,
    )
    regular = (
        definite & (multiplier > 0) & (np.abs(reached - signed_root) < _LINEAR * signed_root + _LAST_STEP)
    )
    return _Plan(onto + length[:, None] * along, regular, quantity.gradient, information)


def _inverse_within(matrices: Array, projector: Array) -> tuple[Array, Array]:
    """Invert within a subspace, with curvatures made positive. Also return whether they all were so already."""
    rest = _STEP**2 * (np.eye(projector.shape[1]) - projector)
    curvatures, axes = np.linalg.eigh(
        np.nan_to_num(projector @ matrices @ projector + rest, posinf=0, neginf=0)
    )
    inverse = axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)[:, None] @ np.swapaxes(axes, 1, 2)
    return projector @ inverse @ projector, curvatures[:, 0] > _LEAST_CURVATURE
