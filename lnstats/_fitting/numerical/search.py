"""Maximum likelihood from many starts, and a verdict on what was found."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.numerical.ascent import Summit, climb
from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.objective import Objective, Trial
from lnstats._fitting.plan import Outcome

_CLIMBS, _RUNNERS, _FINALISTS = 5, 3, 2  # starts that stay in the race at each stage
_IMPOSSIBLE = (
    "The data are impossible at every starting value: some lie outside the support that the fixed "
    "parameters allow, or are too large to evaluate. Free a parameter, give guesses, or rescale the data."
)


def maximise(
    objectives: list[Objective], starts: list[Array], optimizer: Callable[..., Any] | None = None
) -> tuple[Objective, Summit] | None:
    """Search on the first objective, a stand-in, and polish on later ones until one agrees with the last.

    Return the objective that was used last, whose box may be wider, and its summit.
    """
    quick, full = objectives[0], objectives[-1]
    size = float(full.sample.size)
    chosen = spread_out([quick.at(start) for start in starts], min(_CLIMBS, len(quick.chart.axes) + 1))
    if not chosen:
        return None
    if optimizer is not None:
        chosen.append(_by_optimizer(optimizer, quick, chosen[0]))
    reached = [climb(quick, start, 6, 5e-6 * size).trial for start in chosen]
    reached = [climb(quick, start, 8, 5e-6 * size).trial for start in spread_out(reached, _RUNNERS)]
    first, *others = spread_out(reached, _FINALISTS)
    summit = _polish(quick, first)
    for other in others:
        if other.value > summit.trial.value - 0.5:
            summit = max(summit, _polish(quick, other), key=lambda summit: summit.trial.value)
    quick, summit = _widen_limits(quick, summit)
    for level, better in enumerate(objectives[1:]):
        if agree(summit.trial, replace(full, chart=quick.chart).at(summit.trial.point), size, level):
            break
        quick = replace(better, chart=quick.chart)
        start = quick.at(summit.trial.point)
        if start.value == -np.inf:
            return maximise(objectives[1:], starts, optimizer)
        summit = _polish(quick, start)
    return quick, summit


def likely_point(objective: Objective, starts: list[Array]) -> Array | None:
    """Return a point of high likelihood at little cost, or None if the data are impossible at every start."""
    best = spread_out([objective.at(start) for start in starts], 1)
    return climb(objective, best[0], 8, 0.1).trial.point if best else None


def agree(stand_in: Trial, true: Trial, size: float, level: int) -> bool:
    """Whether a stand-in's maximum will do. Less is asked of the fine one, as the full data cost most.

    The error of a stand-in changes little with the parameters, so the likelihood lost is far smaller still.
    """
    return abs(stand_in.value - true.value) < (2e-3 if level else 1e-4) * np.sqrt(size)


def spread_out(trials: list[Trial], count: int) -> list[Trial]:
    """Return the best trials, skipping any that is close to a better one."""
    chosen: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: -trial.value):
        near = any(np.abs(trial.point - other.point).max() < 0.3 for other in chosen)
        if trial.value > -np.inf and not near and len(chosen) < count:
            chosen.append(trial)
    return chosen


def verdict(
    objective: Objective, summit: Summit, canonical: Callable[[Parameters], Parameters]
) -> tuple[Parameters, Outcome]:
    """Return the representative of the estimate, and say what the data leave undetermined."""
    chart, model = objective.chart, summit.model
    found = chart.decode(summit.trial.point)
    params = canonical(found)
    point = chart.encode(params)
    limits = chart.at_limits(point)
    notes = [chart.axes[name].limit_note(name, edge, params[name]) for name, edge in limits.items()]
    converged = summit.promise < 0.01 * max(1.0, float(objective.sample.size) / 1e4)
    if not converged:
        notes.append(
            "The search did not converge, so a likelier fit may exist. Give guesses, or fix some parameters."
        )
    elif not np.allclose(point, summit.trial.point):
        model = objective.exact_model(objective.at(point), objective.scales(model))
    if converged and model.finite and (vague := _flat_names(chart, model.information, limits)):
        notes.append(
            f"The likelihood is nearly flat along a direction that involves {', '.join(vague)}: the data "
            "determine the distribution far better than these parameters. Fix some of them, or see their "
            "confidence intervals."
        )
    return params, Outcome("mle", converged, " ".join(notes), tuple(limits.items()))


def impossible() -> Outcome:
    return Outcome.refusal(_IMPOSSIBLE)


def _polish(objective: Objective, start: Trial) -> Summit:
    return climb(objective, start, 25, 2e-9 * float(objective.sample.size), exact=True)


def _by_optimizer(optimizer: Callable[..., Any], objective: Objective, start: Trial) -> Trial:
    def inside(point: Array) -> Trial:
        return objective.at(np.clip(np.atleast_1d(point), *objective.chart.box))

    return inside(
        optimizer(lambda point, *_: min(-inside(point).value, 1e100), start.point.copy(), args=(), disp=0)
    )


def _widen_limits(objective: Objective, summit: Summit) -> tuple[Objective, Summit]:
    """Pass each limit that the search rests on, as far as its link allows."""
    for index, name in enumerate(objective.chart.axes):
        while name in (chart := objective.chart).at_limits(summit.trial.point) and (
            link := chart.axes[name].widened(summit.model.gradient[index])
        ):
            wider = replace(objective, chart=replace(chart, axes={**chart.axes, name: link}))
            further = _polish(wider, summit.trial)
            if not link.earned(
                further.trial.value - summit.trial.value, name in wider.chart.at_limits(further.trial.point)
            ):
                break
            objective, summit = wider, further
    return objective, summit


def _flat_names(chart: Chart, information: Array, limits: dict[str, float]) -> list[str]:
    """Name the vague coordinates, if one has a standard error over 0.7: a factor of 2, if it is a log."""
    free = [index for index, name in enumerate(chart.axes) if name not in limits]
    curvatures, directions = np.linalg.eigh(information[np.ix_(free, free)])
    variances = directions**2 @ (1 / np.maximum(curvatures, 1e-2))
    names = np.array(list(chart.axes))[free].tolist()
    judged = {name: variance for name, variance in zip(names, variances) if chart.axes[name].judged}
    if max(judged.values(), default=0.0) < 0.5:
        return []
    return [name for name, variance in judged.items() if variance > 0.1]
