"""From checked inputs to a record: name the estimate's parameters, give their errors, and say what is wrong."""

from dataclasses import replace

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._fitting.outcome import Note, Outcome
from lnstats._fitting.peak import delta_method
from lnstats._numerics.differences import FORWARD_STEP
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal.curvature import Curvature
from lnstats._regression.lognormal.estimate import find
from lnstats._regression.lognormal.model import BETWEEN, THRESHOLD
from lnstats._regression.lognormal.problem import Estimate, Problem
from lnstats._regression.lognormal.record import LognormalRecord
from lnstats._regression.record import RUNS_OFF, SEPARATED, check_names, check_rows

_COLLAPSED = np.log(1e7)  # a ratio of two deviations that only an exact fit explains
_NEAR_LIMIT = 1e-3  # in the closeness, which storing the threshold rounds
_FALLBACKS = {
    "normal_limit": (
        "The residuals are not skewed to the right, so the threshold runs to -inf and a normal regression fits as "
        "well or better. This is a near-normal fit: it predicts, but its parameters mean little one by one. Give "
        "`threshold`."
    ),
    "spacings": (
        "The likelihood has no interior maximum: it rises without bound as the threshold nears the smallest "
        "value. This fit is by maximum product of the residuals' spacings instead."
    ),
}
_CROWDED = "The likelihood keeps rising as the threshold nears the lowest limit, so it stops there. Give `threshold`."
_NO_VARIANCE = (
    "sigma_between is 0: the groups differ no more than their rows would make them. Standard errors take it as fixed, "
    "and the default intervals do not."
)
_CAUSES = SEPARATED, "truncated data look like a power law"


def fitted(inputs: Inputs) -> LognormalRecord:
    """Fit a regression, with NumPy's warnings off."""
    problem = Problem.of(inputs)
    names = _names(inputs, problem)
    check_names(names)
    check_rows(inputs, len(names))
    if problem.sizes is not None and problem.constant_in_groups >= len(problem.sizes):
        raise UnfittableError(
            f"`X` gives each of the {len(problem.sizes)} groups a level of its own, so nothing is left to show "
            "sigma_between. Leave out `groups`, or the columns of `X` that tell the groups apart."
        )
    estimate, loglik, method, peak = find(problem, inputs.method)
    if loglik == -np.inf:
        raise UnfittableError(
            "The likelihood of these data cannot be evaluated. Look for extreme values or limits."
        )
    _refuse_collapse(problem, estimate)
    params = dict(zip(names, _values(inputs, problem, estimate).tolist()))
    record = LognormalRecord(inputs, params, Outcome(method), (np.empty(0), np.empty(0)), problem)
    if peak is None or problem.threshold is None or problem.groups is not None:  # whose integrals may warn
        peak = record.curvature
    crowded = peak.model.free and bool(peak.point[-1] > peak.model.space.box[1][-1] - _NEAR_LIMIT)
    errors = _errors(record, peak, crowded)
    return replace(record, outcome=_verdict(record, peak, crowded, errors[0]), errors=errors)


def _names(inputs: Inputs, problem: Problem) -> list[str]:
    own = "sigma" if inputs.response.dist is None else "s"
    spread = [own] if inputs.sigma is None else [f"log_sigma:{name}" for name in problem.spread.names]
    names = [*problem.mean.names, *spread, *[BETWEEN] * (inputs.groups is not None)]
    return names + [THRESHOLD] * (inputs.threshold is None)


def _values(inputs: Inputs, problem: Problem, estimate: Estimate) -> Array:
    """Return the parameters along the last axis. `Record.estimate` is the inverse."""
    closeness = np.asarray(estimate.closeness)[..., None]
    gap = problem.gap(closeness)
    mean = closeness * (estimate.mean @ problem.mean.to_named.T) + np.log(gap) * problem.mean.unit
    spread = estimate.spread @ problem.spread.to_named.T + np.log(closeness) * problem.spread.unit
    parts = [mean, np.exp(spread) if inputs.sigma is None else spread]
    if problem.groups is not None:
        parts.append(closeness * np.asarray(estimate.between)[..., None])
    if problem.threshold is None:
        parts.append(problem.least - gap)
    return np.concatenate(parts, axis=-1)


def _errors(record: LognormalRecord, peak: Curvature, crowded: bool) -> tuple[Array, Array]:
    model, means, information = peak.model, peak.model.means, peak.information.copy()
    moves = FORWARD_STEP * np.diag(peak.inside)
    ahead, behind = _values(
        record.inputs, record.problem, model.parameters(peak.point + np.array([moves, -moves]))
    )
    jacobian = (ahead - behind).T / (2 * FORWARD_STEP)
    unit = model.unit * np.exp(model.power * peak.point[means])
    # Exactly, since an offset in the intercept would cost its differences their digits.
    jacobian[:means, :means] = model.centre.closeness * unit * record.problem.mean.to_named
    if model.restricted:  # whose coefficients have the errors of generalised least squares
        information[:means, means:] = information[means:, :means] = 0.0
    errors, correlations = delta_method(jacobian, information, peak.inside, peak.least)
    errors[-1] = np.inf if crowded else errors[-1]
    if record.outcome.at_normal_limit:
        errors[:] = np.inf
    if model.grouped and not record.between:
        errors[model.linear] = np.nan
    correlations[~np.isfinite(errors)] = correlations[:, ~np.isfinite(errors)] = np.nan
    return errors, correlations


def _refuse_collapse(problem: Problem, estimate: Estimate) -> None:
    basis = problem.spread
    if len(basis.names) > 1 and np.ptp(estimate.spread @ basis.columns) > _COLLAPSED:
        ranges = np.ptp(basis.factor.T @ basis.columns[1:], axis=1)
        name = np.array(basis.names)[basis.unit == 0][
            (np.abs(basis.rotation @ estimate.spread[1:]) * ranges).argmax()
        ]
        raise UnfittableError(
            f"The likelihood has no maximum, as log_sigma:{name} runs off: the mean fits some rows exactly, or "
            "they are all censored. Merge or drop that column of `sigma`."
        )
    if problem.data.censored and -estimate.spread[0] > _COLLAPSED:
        raise UnfittableError(
            "The likelihood has no maximum, as sigma runs to 0: the model can pass through every uncensored row, and "
            "no limit speaks against it. It needs more uncensored rows, or fewer columns."
        )


def _verdict(record: LognormalRecord, peak: Curvature, crowded: bool, errors: Array) -> Outcome:
    problem, method = record.problem, record.outcome.method
    notes = [_FALLBACKS[method]] if method in _FALLBACKS else []
    notes += [_CROWDED] * crowded
    if not peak.regular and not record.outcome.at_normal_limit:
        lost = [repr(name) for name, error in zip(record.params, errors) if error == np.inf]
        cause = _CAUSES[problem.data.truncated and not peak.separation.directions.size]
        notes.append(RUNS_OFF.format(", ".join(lost) or "some parameters", cause))
    outcome = Outcome(method, not notes, tuple(map(Note, notes)))
    outcome = outcome if peak.stationary else outcome.stalling(".")
    return outcome.noting(_NO_VARIANCE) if peak.model.grouped and not record.between else outcome
