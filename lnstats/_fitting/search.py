"""The maximum likelihood of any model, less any penalty, from many starts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._fitting.model import Model, Space
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.request import Named, Optimizer
from lnstats._fitting.ridges import Ridge
from lnstats._numerics.ascent import Maximum, Objective, Quadratic, Trial, maximise_locally

#: The race between starts: the fraction of the model's `raced_starts` at each stage, and their number of rough steps.
_STAGES = ((1.0, 6), (0.6, 8))
_FINALISTS, _POLISHING_STEPS = 2, 25  # with exact quadratics, which cost most
_ROUGH, POLISHED = 5e-6, 2e-9  # gain for each observation at which a search stops
_IN_REACH = 0.5  # log-likelihood that polishing may still make up
_EXTRA_DEFICIT = 2.0  # and that a late start may lack
_LONG_SAMPLE = 5000  # observations; more can tell apart maxima that give nearly the same law
_SAME_LAW = 0.1  # squared standard errors between two fitted laws
_APART = 0.3  # in some coordinate; nearer starts lead to the same maximum
# Times the root of the size; less is asked of a fine surrogate, as the data cost most.
_AGREEMENT = 1e-4, 2e-3
_LIKELY_STEPS, _LIKELY_GAIN = 8, 0.1  # enough for a start that is refined by other means
_IMPOSSIBLE = 1e100  # the cost shown to a caller's optimizer, which may not take infinity
_IMPOSSIBLE_DATA = (
    "The data are impossible at every starting value: some lie outside the support that the fixed parameters allow, "
    "or are too large to evaluate. Free a parameter, or rescale the data."
)
_SHORT_OF_POLE = (
    "The likelihood is higher where {0} is {1:.3g}, and goes on rising from there without a maximum. This fit is the "
    "best maximum short of that. Fix `f{0}` if you know it."
)


class _Searched(NamedTuple):
    """The model on which a search ended, its maximum, and any reason why that is no success."""

    model: Model
    best: Maximum
    doubt: str = ""


def maximise(model: Model, optimizer: Optimizer = None, near: Named | None = None) -> Found:
    """Return the estimate, or nothing if the data are impossible at every start, and say how the search went.

    If the search from `near` converges, no other start is tried.
    """
    models = [*model.surrogates(), model]
    with held_warnings():  # doubt about a trial point does not touch the estimate
        found = _search(models, partial(_from_one_start, near=near), []) if near else None
        if found is None or not found.best.predicted_gain < CONVERGED:
            starts = model.starts()
            found = _search(models, partial(_race, starts=starts, optimizer=optimizer), starts)
    if found is None:
        return Found({}, Outcome.refusal(_IMPOSSIBLE_DATA))
    model, best, doubt = found
    model.objective().at(best.trial.point)  # for its warnings
    params, outcome = verdict(model, best)
    return Found(params, outcome.failing(doubt) if doubt else outcome)


def likely_point(model: Model, starts: list[Array]) -> Array | None:
    """Return a point of high likelihood at little cost, or None if the data are impossible at every start."""
    objective = (*model.surrogates(), model)[0].objective()
    best = spread_out(objective.at_each(starts), 1)
    return maximise_locally(objective, best[0], _LIKELY_STEPS, _LIKELY_GAIN).trial.point if best else None


def agree(surrogate: float, true: float, size: float, fine: bool) -> bool:
    """Whether a surrogate's log-likelihood is near enough to the true one.

    Its error changes little with the parameters, so the likelihood lost at its maximum is far smaller still.
    """
    return abs(surrogate - true) < _AGREEMENT[fine] * np.sqrt(size)


def spread_out(trials: list[Trial], count: int) -> list[Trial]:
    """Return the best trials, skipping any that is close to a better one."""
    chosen: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: -trial.value):
        near = any(near_by(trial.point, other.point) for other in chosen)
        if trial.value > -np.inf and not near and len(chosen) < count:
            chosen.append(trial)
    return chosen


def near_by(first: Array, second: Array) -> bool:
    """Whether searches from two points would lead to the same maximum."""
    return bool(np.abs(first - second).max() < _APART)


def _search(
    models: list[Model], begin: Callable[[Model], Maximum | None], starts: list[Array]
) -> _Searched | None:
    """Search on the first model, and polish on later ones until one agrees with the last. Return that one."""
    model, full = models[0], models[-1]
    best = begin(model)
    if best is None:
        return None
    model, best, doubt = _along_ridges(*_widen_limits(model, best), starts)
    for level, better in enumerate(models[1:]):
        if agree(best.trial.value, full.objective().at(best.trial.point).value, full.size, fine=level > 0):
            break
        model = better.with_links(model.space.links)
        start = model.objective().at(best.trial.point)
        if start.value == -np.inf:
            return _search(models[1:], begin, starts)
        best = polish(model, start)
    return _Searched(model, best, doubt)


def _from_one_start(model: Model, near: Named) -> Maximum | None:
    start = model.objective().at(model.space.encode(near))
    return polish(model, _Course(model).run(start, _STAGES[0][1])) if start.value > -np.inf else None


def _race(model: Model, starts: list[Array], optimizer: Optimizer) -> Maximum | None:
    objective, course = model.objective(), _Course(model)
    entrants = objective.at_each(starts)
    trials = spread_out(entrants, len(model.space.links) + 1)
    if not trials:
        return None
    if len(trials) == 1 and optimizer is None and objective.quadratic(trials[0]).exact:
        return polish(model, trials[0])  # there is no race, and rough steps would cost as much
    for stage, (fraction, steps) in enumerate(_STAGES):
        trials = spread_out(trials, round(fraction * model.raced_starts))
        if optimizer is not None and not stage:
            trials.append(_by_optimizer(optimizer, objective, trials[0]))
        trials = [course.run(trial, steps) for trial in trials]
    long = model.size > _LONG_SAMPLE
    for late in spread_out(objective.at_each(model.extra_starts()), 1 + long):
        if long or late.value > max(trial.value for trial in trials) - _EXTRA_DEFICIT:
            trials.append(course.run(late, _POLISHING_STEPS if long else steps))
    trials += [course.run(late, steps) for late in _of_other_signs(model, entrants, trials)]
    first, *others = spread_out(trials, _FINALISTS)
    best = polish(model, first)
    course.mark(best.trial)
    for other in others:
        if other.value > best.trial.value - _IN_REACH and not course.joins_peak(other):
            best = max(best, polish(model, other), key=lambda maximum: maximum.trial.value)
    return best


def _along_ridges(model: Model, best: Maximum, starts: list[Array]) -> _Searched:
    """Follow the profile of each roaming shape that is flat. Also say if a likelier fit leads only to a pole."""
    passed = []
    for name in model.roaming:
        if len(starts) < 2 or not is_flat(model, best, name):
            continue
        ridge = Ridge(model, name, best.trial, starts)
        to_beat = ridge.to_beat
        for hump in ridge.humps:
            if hump.value < to_beat - _IN_REACH:
                continue
            other = polish(ridge.confined, hump)
            if ridge.on_pole(other.trial):
                passed.append((hump.value, name, model.space.decode(hump.point)[name]))
            elif other.trial.value > to_beat + CONVERGED:
                model, best, to_beat = ridge.confined, other, other.trial.value
    height, name, value = max(passed, default=(-np.inf, "", 0.0))
    return _Searched(
        model, best, _SHORT_OF_POLE.format(name, value) * bool(height > best.trial.value + CONVERGED)
    )


def _of_other_signs(model: Model, entrants: list[Trial], trials: list[Trial]) -> Iterator[Trial]:
    """Yield the likeliest start with any sign of a shape that no trial has. A search may be unable to cross 0."""
    for index, (name, link) in enumerate(model.space.links.items()):
        if name in model.roaming and link.edges[0] < 0 < link.edges[1]:
            signs = {np.sign(trial.point[index]) for trial in trials} | {0}
            yield from spread_out([one for one in entrants if np.sign(one.point[index]) not in signs], 1)


class _Course:
    """Rough searches, each of which stops on nearing a peak that is known, or its mirror image."""

    def __init__(self, model: Model) -> None:
        self.model, self.peaks = model, list[tuple[Array, float]]()
        self.ends: list[Trial] = []

    def mark(self, peak: Trial) -> None:
        space = self.model.space
        mirrors = [] if self.model.barriers else self.model.forms.mirrors(space.decode(peak.point))
        self.peaks += [(point, peak.value) for point in (peak.point, *map(space.encode, mirrors))]

    def joins_peak(self, trial: Trial) -> bool:
        return any(trial.value <= value and near_by(trial.point, point) for point, value in self.peaks)

    def _follows(self, trial: Trial) -> bool:
        """On a level ridge, distant points give each row nearly the same likelihood, and the leader is enough."""
        weights = self.model.weights
        gaps = (
            weights @ (trial.terms - end.terms)[: len(weights)] ** 2
            for end in self.ends
            if end.value >= trial.value
        )
        return self.joins_peak(trial) or min(gaps, default=np.inf) < _SAME_LAW

    def run(self, trial: Trial, steps: int) -> Trial:
        if self.joins_peak(trial):
            return trial
        tolerance = _ROUGH * self.model.size
        found = maximise_locally(self.model.objective(), trial, steps, tolerance, futile=self._follows)
        self.ends.append(found.trial)
        if found.predicted_gain < tolerance and found.quadratic.exact:
            self.mark(found.trial)
        return found.trial


def polish(model: Model, start: Trial) -> Maximum:
    """Climb to the nearest maximum, with exact quadratics."""
    return maximise_locally(model.objective(), start, _POLISHING_STEPS, POLISHED * model.size, exact=True)


def _by_optimizer(optimizer: Callable[..., Any], objective: Objective, start: Trial) -> Trial:
    def inside(point: Array) -> Trial:
        return objective.at(np.clip(np.atleast_1d(point), *objective.box))

    found = optimizer(lambda x, *_: min(-inside(x).value, _IMPOSSIBLE), start.point.copy(), args=(), disp=0)
    return inside(found)


def _widen_limits(model: Model, best: Maximum) -> tuple[Model, Maximum]:
    """Pass each limit that the search rests on, as far as its link allows."""
    for index, name in enumerate(model.space.links):
        while name in model.space.at_limits(best.trial.point):
            link = model.space.links[name].widened(best.quadratic.gradient[index])
            if link is None:
                break
            wider = model.with_links({name: link})
            further = polish(wider, best.trial)
            on_limit = name in wider.space.at_limits(further.trial.point)
            settled = link.binding or further.predicted_gain < CONVERGED
            if not (settled and link.earned(further.trial.value - best.trial.value, on_limit)):
                break
            model, best = wider, further
    return model, best


# What a search found: whether it is a maximum, and which parameters the data leave open.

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
    if not settled or abs(row @ best.trial.point) > _RUNAWAY:
        return True
    # At a corner, the search's own curvature would make a loose coordinate look firm.
    return bool(_variances(row, model.for_errors(best.trial, best.quadratic).information) > _INVOLVED)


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
