"""A trust-region ascent within a box, which bends its steps to follow curved ridges."""

from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.numerical.objective import Model, Objective, Trial

_LONGEST = 3.0
_CREEP = 500  # tolerances: three steps that gain less are wandering along a level ridge


class Summit(NamedTuple):
    """Where an ascent ended, the last model it made, and what one more step promised to gain."""

    trial: Trial
    model: Model
    promise: float


def climb(
    objective: Objective, start: Trial, iterations: int, tolerance: float, exact: bool = False
) -> Summit:
    """Ascend until a step promises less than `tolerance`, by the exact model or the cheaper rough one."""
    here, radius, promise = start, 1.0, np.inf
    model = objective.rough_model(here, np.full(len(here.point), 1e-2))
    if not model.finite:
        return Summit(here, model, promise)
    make_model = objective.exact_model if exact else objective.rough_model
    values = [here.value]
    for iteration in range(iterations):
        if exact or iteration:
            fresh = make_model(here, objective.scales(model))
            if not fresh.finite:
                return Summit(here, model, np.inf)
            model = fresh
        step = _step(objective, here, model, max(radius, 0.1))
        promise = _gain(model, step)
        if promise < tolerance:
            last = objective.at(here.point + step)
            return Summit(last if last.value > here.value else here, model, promise)
        trial, radius = _advance(objective, here, model, radius, tolerance / 100)
        if trial is here:
            break
        here = trial
        values.append(here.value)
        if exact and len(values) > 3 and values[-1] - values[-4] < _CREEP * tolerance:
            return Summit(here, model, values[-1] - values[-4])
    return Summit(here, model, promise)


def _advance(
    objective: Objective, here: Trial, model: Model, radius: float, least: float
) -> tuple[Trial, float]:
    """Shrink the step until it gains. Return the new point, or the old one, and the next radius."""
    for _ in range(20):
        step = _step(objective, here, model, radius)
        promise, length = _gain(model, step), float(np.linalg.norm(step))
        if promise < least:
            break
        trial = objective.at(here.point + step)
        for _ in range(2):
            if trial.value - here.value > 0.75 * promise or trial.value == -np.inf:
                break
            bent = _bend(objective, here, model, step, trial)
            if bent.value <= trial.value:
                break
            trial = bent
        ratio = (trial.value - here.value) / promise
        if ratio > 1.5 and length < 0.9 * radius:
            trial = _extend(objective, here, trial)
        radius = (
            min(max(radius, 2 * length), _LONGEST) if ratio > 0.6 else radius if ratio > 0.2 else length / 3
        )
        if ratio > 0:
            return trial, radius
    return here, radius


def _bend(objective: Objective, here: Trial, model: Model, step: Array, trial: Trial) -> Trial:
    """Correct a step for the ridge's curve: undo the part of its second-order effect that scores explain."""
    surplus = trial.terms - here.terms - model.scores @ step
    weights = objective.weights
    surplus[:-1] -= np.average(surplus[:-1], weights=weights[:-1])
    outer, pull = objective.outer_product(model.scores), (model.scores.T * weights) @ surplus
    low, high = objective.chart.box
    free = (trial.point > low) & (trial.point < high)
    correction = np.zeros(len(step))
    correction[free] = _within(outer[np.ix_(free, free)], -pull[free], 0.5 * float(np.linalg.norm(step)))
    return objective.at(np.clip(trial.point + correction, low, high))


def _extend(objective: Objective, here: Trial, trial: Trial) -> Trial:
    """Keep doubling a step that did better than promised, as on the way in from a poor start."""
    for _ in range(6):
        further = objective.at(np.clip(2 * trial.point - here.point, *objective.chart.box))
        if further.value <= trial.value:
            break
        trial = further
    return trial


def _gain(model: Model, step: Array) -> float:
    return float(model.gradient @ step - step @ model.information @ step / 2)


def _step(objective: Objective, here: Trial, model: Model, radius: float) -> Array:
    """Maximise the model within the radius, holding each coordinate at any limit that it would cross."""
    low, high = (limit - here.point for limit in objective.chart.box)
    free = ~(((low > -1e-9) & (model.gradient < 0)) | ((high < 1e-9) & (model.gradient > 0)))
    step = np.zeros(len(free))
    while free.any():
        gradient = model.gradient - model.information @ step
        move = np.zeros(len(free))
        move[free] = _within(model.information[np.ix_(free, free)], gradient[free], radius)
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
    saddle = curvatures[0] < -1e-14 * curvatures[-1]
    shifts = max(-curvatures[0], 0.0) + (np.abs(along).sum() / radius + 1e-300) * np.geomspace(1e-16, 1, 200)
    steps = along / (curvatures + shifts[:, None])
    step = steps[np.argmax((steps**2).sum(axis=1) <= radius**2 * (1 + 1e-9))]
    if saddle:
        # Go the full distance downhill of the saddle, even where the gradient is zero by symmetry.
        step[0] = np.copysign(np.sqrt(max(radius**2 - step[1:] @ step[1:], 0.0)), along[0])
    return directions @ np.nan_to_num(step)
