"""The record of one regression: its named parameters, their errors, and what is wrong with them."""

from dataclasses import dataclass

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array, Values, lazy
from lnstats._base.warnings import guarded
from lnstats._fitting.fitter import UNCONVERGED, Outcome
from lnstats._fitting.profile import delta_method
from lnstats._fitting.regression.curvature import Curvature
from lnstats._fitting.regression.model import BETWEEN, THRESHOLD, Regression
from lnstats._fitting.regression.problem import Estimate, Problem
from lnstats._fitting.regression.search import find, spaced
from lnstats._inference.regression.inputs import Inputs

SIGMA = "sigma"
_RATE_STEP = 1e-6  # for central differences of the parameters, which are nearly linear in the coordinates
_COLLAPSED = np.log(1e7)  # a ratio of two rows' deviations that only an exact fit explains
_ON_LIMIT = 1e-6  # relative, in the closeness; storing the threshold rounds it
_NOTES = {
    "normal_limit": (
        "The residuals are not skewed to the right, so the threshold runs to -inf and a normal regression fits "
        "as well or "
        "better. This is a near-normal fit: it predicts, but its parameters mean little one by one. Give `threshold`."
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
_RUNS_OFF = (
    "The data set no limit to {}: the likelihood is flat or still rising there, as when {}. Such an estimate is where "
    "the search stopped, and its error is infinite; one end of its interval may still be finite."
)
_CAUSES = "a category has only censored rows", "truncated data look like a power law"


def parameter_names(inputs: Inputs, problem: Problem) -> list[str]:
    spread = [SIGMA] if inputs.sigma is None else [f"log_sigma:{name}" for name in problem.spread.names]
    names = [*problem.mean.names, *spread, *[BETWEEN] * (inputs.groups is not None)]
    names += [THRESHOLD] * (inputs.threshold is None)
    if len(set(names)) < len(names):
        raise ValueError(
            f"Column {max(names, key=names.count)!r} has the name of another parameter. Rename it."
        )
    return names


@dataclass(frozen=True, eq=False)
class Record:
    """All else follows from these, so a stored result behaves as the original does."""

    inputs: Inputs
    problem: Problem
    params: dict[str, float]
    outcome: Outcome
    #: What the search last computed, if it was at a given threshold. That only saves time.
    peak: Curvature | None = None

    @classmethod
    def fitted(cls, inputs: Inputs) -> "Record":
        problem = inputs.problem()
        names, blank = parameter_names(inputs, problem), cls(inputs, problem, {}, Outcome(inputs.method))
        if problem.data.size < len(names) and len(problem.data.low) < len(names):
            raise UnfittableError(
                f"The model has {len(names)} parameters, but `y` has only {len(problem.data.low)} rows."
            )
        estimate, height, method, peak = find(problem, inputs.method)
        if height == -np.inf:
            raise UnfittableError(
                "The likelihood of these data cannot be evaluated. Look for extreme values or limits."
            )
        peak = None if inputs.threshold is None else peak
        record = cls(
            inputs, problem, dict(zip(names, blank.values(estimate).tolist())), Outcome(method), peak
        )
        record._refuse_collapse()
        object.__setattr__(record, "outcome", record._verdict())  # keeps what the verdict has computed
        return record

    def values(self, estimate: Estimate) -> Array:
        """Return the parameters along the last axis."""
        problem, closeness = self.problem, np.expand_dims(estimate.closeness, -1)
        gap = problem.gap(closeness)
        mean = closeness * (estimate.mean @ problem.mean.to_named.T) + np.log(gap) * problem.mean.unit
        spread = estimate.spread @ problem.spread.to_named.T + np.log(closeness) * problem.spread.unit
        parts = [mean, np.exp(spread) if self.inputs.sigma is None else spread]
        if problem.groups is not None:
            parts.append(closeness * np.expand_dims(estimate.between, -1))
        if problem.threshold is None:
            parts.append(problem.least - gap)
        return np.concatenate(parts, axis=-1)

    @property
    def threshold(self) -> float:
        return self.params[THRESHOLD] if self.inputs.threshold is None else self.inputs.threshold

    @property
    def between(self) -> float:
        return 0.0 if self.inputs.groups is None else self.params[BETWEEN]

    @lazy
    def estimate(self) -> Estimate:
        """The inverse of `values`."""
        problem, values = self.problem, np.array(list(self.params.values()))
        closeness, means = problem.closeness(self.threshold), len(problem.mean.names)
        mean, spread = values[:means], values[means : means + len(problem.spread.names)]
        spread = np.log(spread) if self.inputs.sigma is None else spread
        return Estimate(
            problem.mean.from_named(mean - np.log(problem.gap(closeness)) * problem.mean.unit) / closeness,
            problem.spread.from_named(spread - np.log(closeness) * problem.spread.unit),
            self.between / closeness,
            closeness,
        )

    @property
    def model(self) -> Regression:
        return self.curvature.model

    @lazy
    def curvature(self) -> Curvature:
        """That of the objective of the estimator that was used."""
        if self.peak:
            return self.peak
        problem = spaced(self.problem) if self.outcome.method == "spacings" else self.problem
        model = Regression(problem, self.estimate, problem.threshold is None, self.outcome.method == "reml")
        return Curvature(model, model.starts()[0])

    @lazy
    def loglik(self) -> float:
        with guarded():
            return Regression(self.problem, self.estimate).height()

    @lazy
    def effects(self) -> Array:
        """Those of the groups, in the log."""
        with guarded():
            effects = Regression(self.problem, self.estimate).effects(self.estimate)
        return np.empty(0) if effects is None else effects * self.estimate.closeness

    @lazy
    def errors(self) -> tuple[Array, Array]:
        """Standard errors and correlations."""
        with guarded():
            names, curvature = np.array(list(self.params)), self.curvature
            model, point = curvature.model, curvature.point
            moves, information = _RATE_STEP * np.eye(len(point)), curvature.information.copy()
            ahead, behind = self.values(model.estimate(np.array([point + moves, point - moves])))
            rates = np.where(np.isnan(ahead - behind), 0.0, ahead - behind).T / (2 * _RATE_STEP)
            # Exactly, since an offset in the intercept would cost its differences their digits.
            rates[: model.means, : model.means] = (
                model.centre.closeness * model.unit * self.problem.mean.to_named
            )
            if model.restricted:  # whose coefficients have the errors of generalised least squares
                information[: model.means, model.means :] = information[model.means :, : model.means] = 0.0
            errors, correlations = delta_method(rates, information, curvature.inside, curvature.least)
        lost = (names == THRESHOLD) & self._on_limit | self.outcome.at_normal_limit
        held = (names == BETWEEN) & (self.inputs.groups is not None and not self.between)
        correlations[lost | held] = correlations[:, lost | held] = np.nan
        return np.where(held, np.nan, np.where(lost, np.inf, errors)), correlations

    @property
    def _on_limit(self) -> bool:
        """Whether a threshold that was fitted has stopped short of the data."""
        return self.inputs.threshold is None and bool(
            self.estimate.closeness > self.problem.closeness_range[1] * (1 - _ON_LIMIT)
        )

    def law(self, mean: Array, spread: Array) -> tuple[Values, Values]:
        """Return mu and sigma for new rows, in a new group, from their values of the bases."""
        estimate = self.estimate
        sigma = np.hypot(np.exp(spread @ estimate.spread), estimate.between)
        log_gap = np.log(self.problem.gap(estimate.closeness))
        return log_gap + estimate.closeness * (mean @ estimate.mean), estimate.closeness * sigma

    def _refuse_collapse(self) -> None:
        basis = self.problem.spread
        if len(basis.names) > 1 and np.ptp(self.estimate.spread @ basis.columns) > _COLLAPSED:
            ranges = np.ptp(basis.factor.T @ basis.columns[1:], axis=1)
            effects = np.abs(basis.rotation @ self.estimate.spread[1:]) * ranges
            name = np.array(basis.names)[basis.unit == 0][effects.argmax()]
            raise UnfittableError(
                f"The likelihood has no maximum, as log_sigma:{name} runs off: the mean fits some rows exactly, or "
                "they are all censored. Merge or drop that column of `sigma`."
            )

    def _verdict(self) -> Outcome:
        method, curvature = self.outcome.method, self.curvature
        notes = [_NOTES[method]] if method in _NOTES else []
        notes += [_CROWDED] * self._on_limit
        if not curvature.regular:
            cause = _CAUSES[self.problem.data.truncated and not self.problem.separation.directions.size]
            lost = (
                []
                if self.outcome.at_normal_limit
                else np.array(list(self.params))[np.isinf(self.errors[0])].tolist()
            )
            notes += [_RUNS_OFF.format(", ".join(map(repr, lost)), cause)] * bool(lost)
            notes += [f"{UNCONVERGED}."] * (not curvature.stationary)
            notes = notes or [
                "The likelihood is flat in some direction, so the data do not determine the model."
            ]
        success = not notes
        notes += [_NO_VARIANCE] * (self.inputs.groups is not None and not self.between)
        return Outcome(method, success, " ".join(notes))
