"""What a search found: whether it is a maximum, and which parameters the data leave open."""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.model import Model, Space
from lnstats._fitting.outcome import Found, Outcome
from lnstats._numerics.ascent import Maximum, Quadratic

#: The gain that may still be predicted at a maximum.
CONVERGED = 0.01
_CONVERGED_SIZE = 1e4  # beyond this many observations, that gain may grow with them
# A coordinate's variance that leaves it open (an error of a factor of 2, if it is a log), and that earns a mention.
_VAGUE, _INVOLVED = 0.5, 0.1
_LEAST_CURVATURE = 1e-2  # keeps a flat direction from lending its variance to every coordinate
_RUNAWAY = 4.0  # a shape's coordinate: a factor of 50
_STALLED = ", so a likelier fit may exist. Fix some parameters, or use a simpler family."


def verdict(model: Model, best: Maximum) -> Found:
    """Return the representative of the estimate, and how the search went."""
    space, quadratic = model.space, model.for_errors(best.trial, best.quadratic)
    params = model.forms.canonical(space.decode(best.trial.point))
    point = space.encode(params)
    limits = space.at_limits(point)
    outcome = Outcome("penalized" if model.penalty else "mle", diverging=tuple(limits.items()))
    for name, edge in limits.items():
        outcome = outcome.failing(space.links[name].limit_note(name), edge, params[name])
    if not best.predicted_gain < CONVERGED * max(1.0, model.size / _CONVERGED_SIZE):
        return Found(params, _naming_runaways(model, point, outcome.stalling(_STALLED)))
    if (point != best.trial.point).any() and not np.allclose(point, best.trial.point):
        objective = model.objective()
        quadratic = objective.quadratic(objective.at(point), quadratic, exact=True)
    if not quadratic.finite:
        return Found(params, outcome)
    if model.penalty:
        return Found(params, replace(outcome, undetermined=_left_to_penalty(model, point, quadratic)))
    if vague := _vague(space, point, quadratic.information):
        outcome = replace(outcome, undetermined=vague).noting(
            f"The likelihood is nearly flat along a direction that involves {', '.join(vague)}: the data "
            "determine the distribution far better than these parameters. Fix some of them, or see their "
            "confidence intervals."
        )
    return Found(params, outcome)


def _naming_runaways(model: Model, point: Array, outcome: Outcome) -> Outcome:
    """On the way to a limiting law, a search may lose its digits before it reaches any limit."""
    for (name, link), t in zip(model.space.links.items(), point.tolist()):
        if name in model.roaming and abs(t) > _RUNAWAY and name not in dict(outcome.diverging):
            outcome = outcome.noting(f"It stopped as {name} was running towards {{:g}}.", link.edges[t > 0])
    return outcome


def is_flat(model: Model, best: Maximum, name: str) -> bool:
    """Whether a search has left this coordinate loose, or is too unsettled or too far out to tell."""
    row = 1.0 * (np.array(list(model.space.links)) == name)
    settled = best.predicted_gain < CONVERGED and best.quadratic.finite
    if not settled or (abs(row @ best.trial.point) > _RUNAWAY and not model.keeps_tails(best.trial.point)):
        return True
    return bool(_variances(row, best.quadratic.information) > _INVOLVED)


def _variances(jacobian: Array, information: Array) -> Array:
    """Return those of quantities with these rows of derivatives."""
    curvatures, directions = np.linalg.eigh(information)
    return (jacobian @ directions) ** 2 @ (1 / np.maximum(curvatures, _LEAST_CURVATURE))


def _vague(space: Space, point: Array, information: Array) -> tuple[str, ...]:
    """Name the coordinates that this information leaves with large errors."""
    if not any(link.judged for link in space.links.values()):
        return ()
    free = space.clear_of_limits(point)
    variances = _variances(np.eye(len(point))[:, free], information[np.ix_(free, free)])
    judged = {name: value for (name, link), value in zip(space.links.items(), variances) if link.judged}
    if max(judged.values()) < _VAGUE:
        return ()
    return tuple(name for name, variance in judged.items() if variance > _INVOLVED)


def _left_to_penalty(model: Model, point: Array, quadratic: Quadratic) -> tuple[str, ...]:
    """Name the parameters that the data leave vague, or of whose precision the penalty supplies over half.

    Off the likelihood's own maximum its curvature depends on the coordinates, so the scores give the information.
    """
    assert model.penalty
    space, (scores, others) = model.space, np.split(quadratic.scores, [len(model.weights)])
    information = (scores.T * model.weights) @ scores
    jacobian = space.jacobian(point)
    jacobian = np.nan_to_num(jacobian / np.abs(jacobian).max(axis=1, keepdims=True))
    alone = _variances(jacobian, information)
    helped = alone > 2 * _variances(jacobian, information + model.penalty.information(others))
    vague = _vague(space, point, information)
    return tuple(name for name, settled in zip(space.names, helped) if settled or name in vague)
