"""From checked inputs to the record of any family's regression: name the parameters, and say what is wrong."""

from dataclasses import replace

import numpy as np
from scipy import stats

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.adequacy import excess_width, misfit
from lnstats._fitting.fitters import fitter_of
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.peak import FLAT, delta_method
from lnstats._regression.family.estimate import find
from lnstats._regression.family.problem import FamilyProblem
from lnstats._regression.family.record import FamilyRecord
from lnstats._regression.inputs import Inputs
from lnstats._regression.record import RUNS_OFF, SEPARATED, check_names, check_rows

_MISFIT = (
    "The model does not suit the data: in some range it expects {2:.4g} residuals, and there are about {3:.4g}. Look "
    "at a plot of the fit, and add a covariate, free a fixed parameter or try another family."
)


def fitted(inputs: Inputs) -> FamilyRecord:
    """Fit the regression. Its errors are not measured yet, since a resample needs none."""
    problem = FamilyProblem.of(inputs)
    request, response = problem.request, inputs.response
    shown = (name for name in request.names if name in request.free or name in response.fixed)
    names = [
        *problem.basis.names,
        *(name for name in shown if name != problem.on and name not in response.by_row),
    ]
    check_names(names)
    check_rows(inputs, problem.dimension)
    if not problem.dimension:
        raise ValueError(
            "All parameters are fixed, so there is nothing to fit. Free one, or add a covariate."
        )
    signs_stay = problem.on == "scale" and "loc" not in response.by_row
    if signs_stay and (
        objection := fitter_of(problem.dist).objection(problem.dist, _extremes(inputs.data), request)
    ):
        raise UnfittableError(objection)
    params, outcome = find(problem)
    record = FamilyRecord(inputs, dict.fromkeys(names, 0.0), outcome, (np.empty(0), np.empty(0)), problem)
    values = record.values(list(params.values()))
    record = replace(record, params=dict(zip(names, values.tolist())))
    if not np.allclose(
        list(record.estimate.values()), list(params.values()), rtol=1e-6, atol=problem.unit(params)
    ):
        raise UnfittableError(
            "The family's parameters are beyond the range of floats where every covariate is 0. Measure the covariates "
            "from values near their own."
        )
    return record


def _extremes(data: Observations) -> Observations:
    """Return the rows that a support could fail to hold."""
    return data.take(np.unique([data.high.argmin(), data.low.argmax()]))


def reviewed(record: FamilyRecord) -> FamilyRecord:
    """Add the errors, and the notes that the caller's own data need."""
    errors = _errors(record)
    return replace(record, outcome=_verdict(record, errors[0]), errors=errors)


def _errors(record: FamilyRecord) -> tuple[Array, Array]:
    peak, count = record.anchored, len(record.params)
    space, held = peak.space, np.isin(list(record.params), list(record.held))
    errors, correlations = np.full(count, np.inf), np.full((count, count), np.nan)
    if peak.quadratic.finite:
        jacobian = peak.jacobian(lambda points, _: record.values(peak.model.parameters(points)))
        free = space.clear_of_limits(peak.top.point)
        errors, correlations = delta_method(
            jacobian, peak.quadratic.information, free, FLAT * peak.model.size
        )
        errors[record.problem.runs_off(jacobian)] = np.inf
    errors[np.isin(list(record.params), list(space.at_limits(peak.top.point)))] = np.inf
    lost = held | np.isinf(errors)
    correlations[lost] = correlations[:, lost] = np.nan
    return np.where(held, 0.0, errors), correlations


def _verdict(record: FamilyRecord, errors: Array) -> Outcome:
    problem = record.problem
    outcome = record.outcome
    dist, request = problem.dist, problem.request
    names = (problem.basis.intercept if name == problem.on else name for name in outcome.undetermined)
    outcome = replace(outcome, undetermined=tuple(name for name in names if name in record.params))
    if problem.separation.directions.size:
        lost = (repr(name) for name, error in zip(record.params, errors) if error == np.inf)
        outcome = outcome.as_fallback(RUNS_OFF.format(", ".join(lost), SEPARATED))
    if not fitter_of(dist).penalizes(request):
        return outcome
    baseline = [record.estimate[name] for name in request.names]
    if outcome.method == "mle":
        with held_warnings():  # a rough standard deviation will do
            wild = excess_width(dist, problem.residuals(record.estimate), baseline, dist.std(*baseline))
        outcome = outcome.failing(wild.template, *wild.figures) if wild else outcome
    note = misfit(stats.norm, record.normal_scores, (0.0, 1.0))
    return outcome.noting(_MISFIT, *note.figures) if note else outcome
