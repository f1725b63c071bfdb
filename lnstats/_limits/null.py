"""How far an objective must fall from its maximum to make some quantities 0.

A soft constraint leads them there by stages, since a strong effect puts that point far from anything known.
"""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._fitting.outcome import UNCONVERGED
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.penalty import Penalty
from lnstats._numerics.ascent import Derivatives, Maximum, Objective, maximise_locally

_SOFTNESS = 0.03  # of the constraint, in standard errors; the error that it leaves is of this size to the fourth power
_FIRST_STAGE, _GROWTH = 6.0, 4.0  # in standard errors, and from one stage to the next
_MOST_STAGES, _STEPS = 100, 50
# How much of the last stage's turn a start repeats. Too much of it keeps a support that ends clear of the data.
_CURVINGS = np.array([[0.0], [1.0], [2.0], [5.0]])
# Still to be gained: on the way, at the end, and enough to matter.
_ROUGH, _GAIN, _UNFINISHED = 0.3, 1e-6, 0.01


def fall_to_zero(peak: ModelPeak, quantities: Callable[[Array], Array]) -> float:
    """The quantities take points whose coordinates run along the last axis, and put their own values there."""
    point, start = peak.top.point, quantities(peak.top.point)
    parts = peak.jacobian(lambda points, _: quantities(points)) @ peak.axes
    # The whole move, if the objective were quadratic.
    move = -peak.axes @ np.linalg.lstsq(parts, start, rcond=None)[0]
    whiten = np.linalg.inv(np.linalg.cholesky(parts @ parts.T))
    distance = float(np.linalg.norm(whiten @ start))
    done, step, tangent, widening = 0.0, _FIRST_STAGE / max(distance, _FIRST_STAGE), move, 1.0
    with held_warnings():  # doubt about a trial point does not touch the result
        for _ in range(_MOST_STAGES):
            aim = min(done + step, 1.0)

            def misses(points: Array, aim: float = aim, softness: float = _SOFTNESS * widening) -> Array:
                return (quantities(points) - (1 - aim) * start) @ whiten.T / softness

            objective = Penalty(misses, len(start)).added_to(peak.objective)
            guesses = np.clip(point + (aim - done) * (move + _CURVINGS * (tangent - move)), *objective.box)
            guess = max(map(objective.at, np.unique(guesses, axis=0)), key=lambda trial: trial.value)
            if guess.value == -np.inf:
                step /= _GROWTH
                continue
            best = _maximum(objective, guess.point, widening, _GAIN if aim == 1 else _ROUGH)
            if aim == 1:
                break
            tangent, point, done = (best.trial.point - point) / (aim - done), best.trial.point, aim
            # A law's deviation must grow about so much, to take up the effects that are held back.
            step, widening = step * _GROWTH, max(1.0, done * distance / np.sqrt(peak.model.observations))
        else:
            warn(f"{UNCONVERGED} for a test, whose p-value is NaN.", FitWarning)
            return np.nan
    fall = peak.top.value - best.trial.value + (misses(best.trial.point) ** 2).sum() / 2
    links = peak.space.links
    confined = any(
        links[name].divergent and np.isinf(edge)
        for name, edge in peak.space.at_limits(best.trial.point).items()
    )
    if confined or not best.predicted_gain < _UNFINISHED * max(1.0, fall):
        warn(f"{UNCONVERGED} for a test, whose p-value may be too small.", FitWarning)
    return max(float(fall), 0.0)


def _maximum(objective: Objective, start: Array, unit: float, tolerance: float) -> Maximum:
    """Maximise with steps that are measured in this unit."""

    def derivatives(point: Array, exact: bool) -> Derivatives | None:
        found = objective.derivatives(unit * point, exact)
        return found and (unit * found[0], None if found[1] is None else unit * unit * found[1])

    low, high = objective.box
    scaled = Objective(
        lambda points: objective.terms(unit * points),
        objective.weights,
        (low / unit, high / unit),
        derivatives,
    )
    best = maximise_locally(scaled, scaled.at(start / unit), _STEPS, tolerance, exact=True)
    return best._replace(trial=best.trial._replace(point=unit * best.trial.point))
