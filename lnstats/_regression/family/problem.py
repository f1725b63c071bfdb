"""A regression with any family, whose likelihood is differentiated by differences."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings, lazy
from lnstats._data.observations import EQUAL_SPACINGS, midpoints
from lnstats._fitting.driver import estimate
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import log_likelihoods, scored_law
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.peak import ONE_RIDGE, Peak
from lnstats._fitting.problem import Reported
from lnstats._fitting.recipe import Edge
from lnstats._fitting.request import Named, parameters_of
from lnstats._fitting.review import misfit, unless_too_wide
from lnstats._fitting.search import maximise
from lnstats._laws.parameter import STANDARD
from lnstats._regression.basis import EXACT_FIT
from lnstats._regression.family.model import FamilyModel, FamilyRows
from lnstats._regression.problem import KNOWN_MEAN, KNOWN_SPREAD

_OVERHEAD = 150  # rows that take as long as a call of the family does
_ROW_COST = 20  # of a fit, in values
_KERNEL = 10  # the cost of an integral beside a closed form
# Rows that take as long as the rest of a coefficient's interval and test; and those of all, in about a second.
_PROFILE_OVERHEAD, _QUICK = 1000, 7000
_ROUND_TRIP = 1e-6  # relative; the reported parameters must give the estimate back
_MISFIT = (
    "The model does not suit the data: in some range it expects {2:.4g} residuals, and there are about {3:.4g}. Look "
    "at a plot of the fit, and add a covariate, free a fixed parameter or try another family."
)


@dataclass(frozen=True, eq=False)
class FamilyRegression(FamilyRows):
    """The baseline's coordinates and penalty are those of the family's recipe."""

    @lazy
    def reported(self) -> dict[str, Reported]:  # type: ignore[override]
        """They leave out a loc or scale that only has its default, and whatever is fixed row by row."""
        response = self.inputs.response
        shown = {*self.request.free, *response.fixed} - {self.on, *response.by_row}
        own = {name: Reported.of(one) for name, one in parameters_of(self.dist).items() if name in shown}
        return dict.fromkeys(self.coefficients, Reported()) | own

    def find(self) -> Found:
        if self.on == "scale" and "loc" not in self.rows.fixed:  # so the covariates change no sign
            extremes = self.given.take(np.unique([self.given.high.argmin(), self.given.low.argmax()]))
            if objection := self.recipe(self.dist, extremes, self.request).objection():
                raise UnfittableError(objection)
        return best_estimate(self)

    def solve(self, method: str, near: Named) -> Found:
        return maximum_near(self, near, method)

    def restarts(self, method: str, near: Named) -> list[Found]:
        return maxima_afresh(replace(self, request=self.request.by(method)), near)

    def peak(self, params: Named, method: str) -> Peak:
        model = FamilyModel(self, params)
        return Peak(model.penalized() if method == "penalized" else model, model.space.encode(params))

    def log_likelihood(self, reported: Named) -> float:
        terms = log_likelihoods(self.dist, self.data, self.placed(self.own(reported), self.rows))
        return float(terms @ self.data.frequencies)

    def reviewed(self, params: Named, outcome: Outcome) -> Outcome:
        again = self.own(dict(zip(self.reported, self.named(params) + self.origins)))
        if not np.allclose([*again.values()], [*params.values()], _ROUND_TRIP, self.unit(params)):
            raise UnfittableError(
                "The family's parameters are beyond the range of floats where every covariate is 0. Measure the "
                "covariates from values near their own."
            )
        names = (self.bases[0].intercept if name == self.on else name for name in outcome.undetermined)
        outcome = replace(outcome, undetermined=tuple(name for name in names if name in self.reported))
        if not self.recipe.penalizes(self.request):
            return outcome
        if outcome.method == "mle":
            baseline = [params[name] for name in self.request.names]
            with held_warnings():  # a rough standard deviation will do
                outcome = unless_too_wide(
                    outcome, self.dist, self.residuals(params), baseline, self.dist.std(*baseline)
                )
        note = misfit(stats.norm, self.normal_scores(params), (0.0, 1.0))
        return outcome.noting(_MISFIT, *note.figures) if note else outcome

    def ample(self, peak: Peak) -> bool:
        if peak.model.penalty or peak.model.irregular.any() or peak.least_curvature < ONE_RIDGE:
            return False
        own, slopes = np.split(peak.axes, [len(peak.axes) - len(self.slopes)])
        of_rows, of_own = ((slopes.T @ self.columns) ** 2).sum(axis=0), (own**2).sum(axis=1)
        return bool(of_rows.max() < KNOWN_MEAN and of_own.max(initial=0) < KNOWN_SPREAD)

    @property
    def _by_kernel(self) -> bool:
        params = dict.fromkeys(self.request.names, 0.5) | self.request.fixed
        return bool(scored_law(self.dist, list(params.values())))

    @property
    def cost(self) -> float:
        rows = _OVERHEAD + len(self.data.low)
        return _ROW_COST * rows * (len(self.request.free) + 1) ** 2 * _KERNEL**self._by_kernel

    def quick(self, fit: Fit) -> bool:
        """A second shape, a corner or a moving end sends the profiles on walks that may take a minute."""
        if len(self.request.free) > 2 or self._by_kernel or not fit.outcome.success:
            return False
        if np.isfinite(self.dist.support(*(fit.estimate[name] for name in self.request.names))).all():
            return False
        work = (_PROFILE_OVERHEAD + len(self.data.low)) * (len(self.slopes) + 1)
        return work <= _QUICK and fit.peak.quadratic.exact and not fit.peak.model.irregular.any()


# A regression's estimate, by turns: the family's own recipe finds the baseline, and a search then moves everything.

_MOST_ROUNDS = 6
# A move of the slopes, in the baseline's deviations, after which it need not be sought again.
_SAME_RESIDUALS = 0.2
_REWEIGHTINGS = 8  # of the least squares; a start needs no more
_ON_EDGE = (
    "The likelihood has no smooth maximum, since the covariates can move an edge or a pole of the density on to the "
    "data. This fit is by maximum product of the residuals' spacings instead, and its errors and limits are rough."
)


def best_estimate(problem: FamilyRows) -> Found:
    """Return the estimate by the method asked for, or else the best that can be had."""
    with held_warnings():  # doubt about a trial point does not touch the estimate
        if found := _from_sketch(problem):
            return found
        found = _by_turns(problem, _rough_estimate(problem))
        if found.outcome.method == "mle" and found.outcome.notes and problem.request.method == "auto":
            penalized = replace(problem, request=problem.request.by("penalized"))
            return _by_turns(penalized, found.params)
    return found


def maxima_afresh(problem: FamilyRows, near: Named) -> list[Found]:
    """Set out from rough slopes: with the baseline that is `near`, and with one that is fitted afresh."""
    found, request = [], problem.request
    with held_warnings(), suppress(UnfittableError):
        rough = _rough_estimate(problem)
        with suppress(UnfittableError):
            found.append(
                maximum_near(problem, rough | {name: near[name] for name in request.free}, request.method)
            )
        found.append(maximum_near(problem, _by_turns(problem, rough).params, request.method))
    return found


def maximum_near(problem: FamilyRows, start: Named, method: str, afresh: bool = False) -> Found:
    model = FamilyModel(problem, start, afresh)
    params, outcome = maximise(model.penalized() if method == "penalized" else model)
    if outcome.refused:
        raise UnfittableError(
            f"Some rows are impossible under {problem.dist.name}, at the slopes that the others suggest. Look for "
            "values outside its support, or free a fixed parameter."
        )
    return Found(params, outcome)


def _from_sketch(problem: FamilyRows) -> Found | None:
    """Take a long sample's start from some of its rows, if all goes smoothly. Only all can choose a penalty."""
    if problem.sketch is problem or problem.recipe.penalizes(problem.request):
        return None
    with suppress(UnfittableError):
        rough = best_estimate(problem.sketch)
        if rough.outcome.success and (found := maximum_near(problem, rough.params, "mle")).outcome.success:
            return found
    return None


def _by_turns(problem: FamilyRows, params: Named) -> Found:
    """Only the first turn looks for other maxima of a plain likelihood. A second asks why a search has stalled."""
    stalled, on_pole, plain = False, False, not problem.recipe.penalizes(problem.request)
    for turn in range(_MOST_ROUNDS):
        start, method = _with_baseline(problem, params, stalled)
        method = "spacings" if on_pole else method
        spaced = method == "spacings"
        start = params if turn and plain and not spaced else start
        rows = problem.spaced(start, EQUAL_SPACINGS) if spaced else problem
        params, outcome = maximum_near(rows, start, method, afresh=not (turn or spaced))
        if plain and outcome.notes and not (turn or spaced) and _has_spike(problem, params, start):
            on_pole, params = True, start
            continue
        moves = np.array([params[name] - start[name] for name in problem.slopes])
        moves = moves - problem.separation.directions @ (moves @ problem.separation.directions)
        stalled = outcome.stalled
        settled = not stalled and np.linalg.norm(moves) < _SAME_RESIDUALS * problem.unit(params)
        if settled or (plain and not spaced and (turn or not stalled)):
            break
    return Found(params, replace(outcome, method=method).as_fallback(_ON_EDGE) if spaced else outcome)


def _has_spike(problem: FamilyRows, params: Named, start: Named) -> bool:
    """The slopes can pass through as many rows as they number, and a heavy tail may then excuse the rest."""
    model = FamilyModel(problem, start)
    return model.has_spike(*(model.objective().at(model.space.encode(one)) for one in (params, start)))


def _with_baseline(problem: FamilyRows, params: Named, stalled: bool) -> tuple[Named, str]:
    """Fit the baseline to the residuals. Also return the estimator that suits them."""
    dist, request, residuals = problem.dist, problem.request, problem.residuals(params)
    if not request.free:
        return params, "mle"
    found = estimate(dist, residuals.take(np.newaxis), request)
    baseline, outcome = dict(zip(request.names, found.params[0])), found.outcomes[0]
    if outcome.refused:
        raise UnfittableError(f"With the covariates' effects taken out of `y`: {outcome.warning}")
    recipe = problem.recipe(dist, residuals, replace(request, near=baseline))
    edge = recipe.edge(baseline, outcome.method)
    smooth = recipe.bounded() is recipe.data and (edge is Edge.NONE or (edge is Edge.FITTED and not stalled))
    if smooth or not residuals.exact.any():
        return params | baseline, "penalized" if outcome.method == "penalized" else "mle"
    found = estimate(dist, residuals.spaced(EQUAL_SPACINGS).take(np.newaxis), request.by("mle"))
    return params | (
        baseline if found.outcomes[0].refused else dict(zip(request.names, found.params[0]))
    ), "spacings"


def _rough_estimate(problem: FamilyRows) -> Named:
    """Take the slopes from Huber's regression, in which a censored row counts as its limit or its middle."""
    data, request = problem.data, problem.request
    params = dict.fromkeys((*request.names, *problem.slopes), 0.0) | STANDARD | request.fixed
    values = midpoints(data.low, data.high)
    if problem.on == "scale":
        values = np.log(np.abs(values - problem.rows.fixed.get("loc", params["loc"])) / params["scale"])
    else:
        values = values - params["loc"]
    values = values - (problem.rows.offset - problem.offset)
    usable = np.isfinite(values)
    intercept = [np.ones(len(values))] * problem.has_level
    columns = np.vstack([problem.columns, *intercept])[:, usable]
    coefficients, residuals = _huber(columns, values[usable], data.frequencies[usable])
    if (
        request.free
        and not data.censored
        and not np.ptp(residuals) > EXACT_FIT * np.abs(values[usable]).max(initial=0)
    ):
        raise UnfittableError(
            "The model fits `y` exactly, so its scatter has no estimate. It needs more data."
        )
    level = {"loc": coefficients[-1]} if "loc" in request.free else {}
    return params | dict(zip(problem.slopes, coefficients)) | level


def _huber(columns: Array, values: Array, frequencies: Array) -> tuple[Array, Array]:
    weights = frequencies
    for _ in range(_REWEIGHTINGS):
        weighted = columns * weights
        coefficients = np.linalg.lstsq(weighted @ columns.T, weighted @ values, rcond=None)[0]
        sizes = np.abs(residuals := values - coefficients @ columns)
        if not (usual := 2 * np.median(sizes)) > 0:
            break
        weights = frequencies * usual / np.maximum(sizes, usual)
    return coefficients, residuals
