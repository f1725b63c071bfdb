"""From checked inputs to a `Fit`. All of it runs with NumPy's warnings off."""

from dataclasses import replace

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._data.ties import Ties
from lnstats._fitting.fit import Fit
from lnstats._fitting.heaps import naming_heap
from lnstats._fitting.outcome import Outcome
from lnstats._regression.family.problem import FamilyRegression
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal.problem import LognormalRegression
from lnstats._regression.problem import Regression

_RUNS_OFF = (
    "The data set no limit to {}: the likelihood is flat or still rising there, as when {}. Such an estimate is where "
    "the search stopped, and its error is infinite; one end of its interval may still be finite."
)
_CAUSES = "a category has only censored rows", "truncated data look like a power law"


def problem_of(inputs: Inputs) -> Regression:
    """The lognormal has a model of its own, with analytic derivatives."""
    return (LognormalRegression if inputs.response.lognormal else FamilyRegression).of(inputs)


def fitted(inputs: Inputs) -> Fit[Regression]:
    """Fit a regression, measure its errors, and say what is wrong."""
    problem = problem_of(inputs)
    _refuse_model(problem)
    found = problem.find()
    fit = Fit.of(problem, found)
    outcome, errors = problem.reviewed(*found), fit.errors
    if fit.measured and not outcome.at_normal_limit and (separation := fit.measured.peak.separation).count:
        lost = ", ".join(repr(name) for name, error in zip(fit.params, errors[0]) if error == np.inf)
        cause = _CAUSES[inputs.data.truncated and not separation.pushes.size]
        outcome = outcome.as_fallback(_RUNS_OFF.format(lost or "some parameters", cause))
    return replace(fit, outcome=_with_any_heap(problem, outcome), known_errors=errors)


def _with_any_heap(problem: Regression, outcome: Outcome) -> Outcome:
    ties = Ties(problem.given)
    matters = problem.spreads_heaps or ties.at_a_limit or not outcome.success
    return naming_heap(outcome, ties, by_row=True) if matters and ties.heaps.any() else outcome


def _refuse_model(problem: Regression) -> None:
    names = [*problem.coefficients, *(name for name, one in problem.reported.items() if one.own)]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Column {max(names, key=names.count)!r} has the name of another parameter. Rename it."
        )
    if (rows := len(problem.given.low)) < problem.dimension:
        raise UnfittableError(
            f"The model has {problem.dimension} parameters, but `y` has only {rows} row(s)."
        )
    if not problem.dimension:
        raise ValueError(
            "All parameters are fixed, so there is nothing to fit. Free one, or add a covariate."
        )
