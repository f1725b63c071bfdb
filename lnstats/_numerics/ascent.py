"""A trust-region ascent of a weighted sum of terms within a box, which corrects its steps to follow curved ridges."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._numerics.differences import CENTRAL_STEP, FORWARD_STEP, Stencil
from lnstats._numerics.special import TINY

_FIRST_SCALE = 1e-2  # a move that changes a typical term by 1, before any score is known
_STIFFEST = 1e8  # a coordinate's step must stay above its rounding
_LONGEST = 3.0  # radius; a factor of 20 in a logarithmic coordinate
_LEAST_RADIUS = 0.1  # radius; a collapsed trust region must not pass for convergence
_CREEP = 500  # tolerances: three steps that gain less are wandering along a level ridge
_MOST_SHRINKS, _MOST_DOUBLINGS = 20, 6  # of one step; the shrinks end below 1e-9
# A step's gain over its prediction decides whether to shrink the radius, keep it, spare the correction, or run on.
_POOR, _GOOD, _STRAIGHT, _SURPRISING = 0.2, 0.6, 0.75, 1.5
_MOST_BARRIER_CHANGES = 12  # in planning one step; each gains, so stopping sooner only shortens it
_WORTH_TRYING = 0.01  # tolerances; a step that predicts less is not evaluated
_INSIDE = 0.9  # of the radius; a shorter step was set by the quadratic, and not by the trust region
_TOUCHING = 1e-9  # a coordinate this near a limit is on it, but for rounding
_SADDLE = 1e-14  # of the largest curvature; a smaller negative one is rounding
_SHIFTS = np.geomspace(1e-16, 1, 200)  # tried for the trust region's multiplier, a fifth apart

#: Each term's derivatives at a point, as rows, and minus the second derivatives of their weighted sum. Those may
#: be None unless they were asked to be exact; the outer product of the rows then stands in.
Derivatives = tuple[Array, Any]


class Trial(NamedTuple):
    """A point, the objective there, and its terms: the weighted ones, then any barriers, then the constraint."""

    point: Array
    value: float
    terms: Array


#: Says that an ascent which has reached this trial need not go on.
Futile = Callable[[Trial], bool] | None


class Quadratic(NamedTuple):
    """The objective to second order, with the derivatives of each term as rows of `scores`."""

    gradient: Array
    information: Array
    scores: Array
    exact: bool = True  # or else the information is the scores' outer product

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.gradient).all() and np.isfinite(self.information).all())


class Maximum(NamedTuple):
    """Where an ascent ended, its last quadratic, and the gain predicted for one more step."""

    trial: Trial
    quadratic: Quadratic
    predicted_gain: float


class Objective:
    """``weights @ terms(point)``, less half the squares of the `constraint` and of those `barriers` that are positive.

    The terms also take a stack of points. Where `derivatives` gives None, differences serve.
    """

    def __init__(
        self,
        terms: Callable[[Array], Array],
        weights: Array,
        box: tuple[Array, Array],
        derivatives: Callable[[Array, bool], Derivatives | None],
        constraint: Callable[[Array], Values] | None = None,
        barriers: Callable[[Array], Array] | None = None,
    ) -> None:
        self.terms, self.weights, self.box, self.derivatives = terms, weights, box, derivatives
        self.constraint, self.barriers, self.rows = constraint, barriers, len(weights)

    def at(self, point: Array) -> Trial:
        """Evaluate; the value is -inf wherever it is not finite, so that no search settles on a pole."""
        barriers = self.barriers(point) if self.barriers else ()
        excess = self.constraint(point) if self.constraint else 0.0
        return self._trial(point, np.concatenate([self.terms(point), barriers, [excess]]))

    def at_each(self, points: list[Array]) -> list[Trial]:
        """Evaluate at many points in one call."""
        return list(map(self._trial, points, self._all_terms(np.array(points)))) if points else []

    def _trial(self, point: Array, terms: Array) -> Trial:
        value = float(terms[: self.rows] @ self.weights)
        if self.barriers or self.constraint:
            value -= float((self.violations(terms) ** 2).sum()) / 2
        return Trial(point, value if math.isfinite(value) else -np.inf, terms)

    def _all_terms(self, points: Array) -> Array:
        barriers = np.array([self.barriers(point) if self.barriers else () for point in points])
        violations = self.constraint(points) if self.constraint else 0.0
        return np.column_stack([self.terms(points), barriers, np.broadcast_to(violations, len(points))])

    def violations(self, terms: Array) -> Array:
        """Return how far each barrier is passed, and then the constraint missed."""
        return np.append(np.maximum(terms[self.rows : -1], 0.0), terms[-1])

    def all_weights(self, terms: Array) -> Array:
        """Return a weight for every term; a barrier counts only where it is passed."""
        return np.concatenate([self.weights, terms[self.rows : -1] > 0, [1.0]])

    def quadratic(self, here: Trial, last: Quadratic | None = None, exact: bool = False) -> Quadratic:
        """Expand around a point. Unless `exact`, the information may be the cheap outer product of the scores."""
        known = self.derivatives(here.point, exact)
        if known is not None:
            exact = known[1] is not None
            known = known if exact else (known[0], (known[0].T * self.weights) @ known[0])
            if not (self.constraint or self.barriers):
                return Quadratic(
                    self.weights @ known[0], known[1], np.vstack([known[0], 0 * here.point]), exact
                )
        scales = np.full(len(here.point), _FIRST_SCALE) if last is None else self.scales(last)
        if known is None:
            return (self._by_central if exact else self._by_forward)(here, scales)
        alone = Objective(
            lambda x: x[..., :0], np.empty(0), self.box, lambda *_: None, self.constraint, self.barriers
        )
        excess = alone._by_central(here._replace(terms=here.terms[self.rows :]), scales)
        scores = np.vstack([known[0], excess.scores])
        return Quadratic(self._gradient(here, scores), known[1] + excess.information, scores, exact)

    def _by_forward(self, here: Trial, scales: Array) -> Quadratic:
        steps = FORWARD_STEP * scales
        scores = (self._all_terms(here.point + np.diag(steps)) - here.terms).T / steps
        return Quadratic(
            self._gradient(here, scores), (scores.T * self.all_weights(here.terms)) @ scores, scores, False
        )

    def _by_central(self, here: Trial, scales: Array) -> Quadratic:
        steps = CENTRAL_STEP * scales
        stencil = Stencil(here.point[None], steps[None], self.box)
        _, changes, hessians = stencil.expand(self._all_terms(stencil.points[0]).T)
        scores, second = changes / steps, self._gradient(here, hessians.reshape(len(changes), -1))
        active = scores[self.rows :][self.all_weights(here.terms)[self.rows :] > 0]
        information = active.T @ active - second.reshape(len(steps), -1) / np.outer(steps, steps)
        return Quadratic(self._gradient(here, scores), information, scores)

    def scales(self, quadratic: Quadratic) -> Array:
        """Return how far each coordinate can move before a typical term changes by 1, up to 1."""
        squares = self.weights @ quadratic.scores[: self.rows] ** 2
        return 1 / np.clip(np.sqrt(squares / self.weights.sum()), 1.0, _STIFFEST)

    def _gradient(self, here: Trial, jacobian: Array) -> Any:
        return self.weights @ jacobian[: self.rows] - self.violations(here.terms) @ jacobian[self.rows :]


def maximise_locally(
    objective: Objective,
    start: Trial,
    steps: int,
    tolerance: float,
    exact: bool = False,
    futile: Futile = None,
) -> Maximum:
    """Ascend until a step predicts less than `tolerance` or is `futile`, with exact or rough quadratics."""
    here, radius, predicted_gain = start, 1.0, np.inf
    quadratic = objective.quadratic(here)
    if not quadratic.finite:
        return Maximum(here, quadratic, predicted_gain)
    values = [here.value]
    for iteration in range(steps):
        if iteration or (exact and not quadratic.exact):
            fresh = objective.quadratic(here, quadratic, exact)
            if not fresh.finite:
                return Maximum(here, quadratic, np.inf)
            quadratic = fresh
        step, predicted_gain = plan = _plan(objective, here, quadratic, max(radius, _LEAST_RADIUS))
        if predicted_gain < tolerance:
            last = objective.at(here.point + step)
            return Maximum(last if last.value > here.value else here, quadratic, predicted_gain)
        plan = plan if radius >= _LEAST_RADIUS else _plan(objective, here, quadratic, radius)
        trial, radius = _advance(objective, here, quadratic, plan, radius, _WORTH_TRYING * tolerance)
        if trial is here:
            break
        here = trial
        if futile and futile(here):
            break
        values.append(here.value)
        if exact and len(values) > 3 and values[-1] - values[-4] < _CREEP * tolerance:
            return Maximum(here, quadratic, values[-1] - values[-4])
    return Maximum(here, quadratic, predicted_gain)


def _advance(
    objective: Objective,
    here: Trial,
    quadratic: Quadratic,
    plan: tuple[Array, float],
    radius: float,
    least: float,
) -> tuple[Trial, float]:
    """Shrink the planned step until it gains. Return the new point, or the old one, and the next radius."""
    for shrinks in range(_MOST_SHRINKS):
        step, predicted_gain = _plan(objective, here, quadratic, radius) if shrinks else plan
        length = float(np.linalg.norm(step))
        if predicted_gain < least:
            break
        trial = objective.at(here.point + step)
        if -np.inf < trial.value - here.value <= _STRAIGHT * predicted_gain:
            trial = max(
                trial,
                _second_order_correction(objective, here, quadratic, step, trial),
                key=lambda one: one.value,
            )
        ratio = (trial.value - here.value) / predicted_gain
        if ratio > _SURPRISING and length < _INSIDE * radius:
            trial = _extend(objective, here, trial)
        if ratio > _GOOD:
            radius = min(max(radius, 2 * length), _LONGEST)
        elif not ratio > _POOR:
            radius = length / 3
        if ratio > 0:
            return trial, radius
    return here, radius


def _second_order_correction(
    objective: Objective, here: Trial, quadratic: Quadratic, step: Array, trial: Trial
) -> Trial:
    """Correct a step for the ridge's curve: undo the part of its second-order effect that scores explain."""
    surplus = trial.terms - here.terms - quadratic.scores @ step
    surplus[: objective.rows] -= surplus[: objective.rows] @ objective.weights / objective.weights.sum()
    weighted = quadratic.scores.T * objective.all_weights(np.maximum(here.terms, trial.terms))
    outer, excess = weighted @ quadratic.scores, weighted @ surplus
    low, high = objective.box
    free = (trial.point > low) & (trial.point < high)
    correction = np.zeros(len(step))
    correction[free] = _within(outer[free][:, free], -excess[free], 0.5 * float(np.linalg.norm(step)))
    return objective.at(np.clip(trial.point + correction, low, high))


def _extend(objective: Objective, here: Trial, trial: Trial) -> Trial:
    """Keep doubling a step that did better than predicted, as on the way in from a poor start."""
    for _ in range(_MOST_DOUBLINGS):
        further = objective.at(np.clip(2 * trial.point - here.point, *objective.box))
        if further.value <= trial.value:
            break
        trial = further
    return trial


def _plan(objective: Objective, here: Trial, quadratic: Quadratic, radius: float) -> tuple[Array, float]:
    """Return the best step and its predicted gain. Barriers that it meets join the quadratic, one at a time."""
    if not objective.barriers:
        step = _step(objective, here, quadratic, radius)
        return step, float(step @ (quadratic.gradient - quadratic.information @ step / 2))
    levels, jacobian = here.terms[objective.rows : -1], quadratic.scores[objective.rows : -1]
    pressed = now = levels > 0
    gradient = quadratic.gradient + levels[now] @ jacobian[now]
    information = quadratic.information - jacobian[now].T @ jacobian[now]
    step = np.zeros(len(gradient))
    for _ in range(_MOST_BARRIER_CHANGES):
        with_barriers = (
            gradient - levels[pressed] @ jacobian[pressed],
            information + jacobian[pressed].T @ jacobian[pressed],
        )
        move = _step(objective, here, Quadratic(*with_barriers, quadratic.scores), radius) - step
        room = np.where(
            ~pressed & (jacobian @ move > 0), -(levels + jacobian @ step) / (jacobian @ move), np.inf
        )
        fraction = np.clip(room.min(initial=1.0), 0.0, 1.0)
        step = step + fraction * move
        changed = room <= fraction if fraction < 1 else pressed & (levels + jacobian @ step < 0)
        if not changed.any():
            break
        pressed = pressed ^ changed
    beyond = np.maximum(levels + jacobian @ step, 0.0)
    relief = (levels[now] @ levels[now] - beyond @ beyond) / 2
    return step, float(gradient @ step - step @ information @ step / 2 + relief)


def _step(objective: Objective, here: Trial, quadratic: Quadratic, radius: float) -> Array:
    """Maximise the quadratic within the radius, holding each coordinate at any limit that it would cross."""
    low, high = (limit - here.point for limit in objective.box)
    if min(-low.max(), high.min()) > radius:  # no limit is in reach
        return _within(quadratic.information, quadratic.gradient, radius)
    free = np.where(quadratic.gradient < 0, -low, np.where(quadratic.gradient > 0, high, 1)) >= _TOUCHING
    step = np.zeros(len(free))
    while free.any():
        gradient = quadratic.gradient - quadratic.information @ step
        move = np.zeros(len(free))
        move[free] = _within(quadratic.information[free][:, free], gradient[free], radius)
        room = np.where(move != 0, (np.where(move > 0, high, low) - step) / move, np.inf)
        first = np.argmin(room)
        step += min(max(room[first], 0.0), 1.0) * move
        if room[first] >= 1:
            break
        free[first] = False
    return step


def _within(information: Array, gradient: Array, radius: float) -> Array:
    """Maximise gradient @ step - step @ information @ step / 2 over steps no longer than `radius`."""
    if not (gradient.size and np.isfinite(gradient).all()):
        return np.zeros(gradient.size)
    # Stiff coordinates would swamp the small eigenvalues, were rounding not allowed for.
    curvatures, directions = np.linalg.eigh(information)
    along = directions.T @ gradient
    if curvatures[0] > 0 and (newton := along / curvatures) @ newton <= radius**2:
        return directions @ newton
    saddle = curvatures[0] < -_SADDLE * curvatures[-1]
    shifts = max(-curvatures[0], 0.0) + (np.abs(along).sum() / radius + TINY) * _SHIFTS
    steps = along / (curvatures + shifts[:, None])
    step = steps[np.argmax((steps**2).sum(axis=1) <= radius**2 * (1 + _TOUCHING))]
    if saddle:
        # Go the full distance downhill of the saddle, even where the gradient is zero by symmetry.
        step[0] = np.copysign(np.sqrt(max(radius**2 - step[1:] @ step[1:], 0.0)), along[0])
    return directions @ (step if np.isfinite(step).all() else np.nan_to_num(step))
