"""A regression's limits: exact for complete data, and otherwise from the likelihood."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lnstats._base.checks import choice
from lnstats._base.types import Array, lazy
from lnstats._fitting.contour import Contour
from lnstats._fitting.corrected import Profiles, Size, corrected_limits
from lnstats._fitting.fitter import Target
from lnstats._fitting.profile import ModelLikelihood, error_parts
from lnstats._fitting.regression.model import THRESHOLD, Regression
from lnstats._fitting.regression.search import likeliest
from lnstats._inference.limits.base import prediction_limits
from lnstats._inference.limits.normal_theory import NormalTheory
from lnstats._inference.regression.record import Record
from lnstats._inference.regression.targets import Targets, parameters, predictions
from lnstats._laws.parameter import ClosedLink
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._numerics.differences import dot

# Variances, of any row's score and of a log deviation, under which Wald's limits cover to within half a point.
_KNOWN_MEAN, _KNOWN_SPREAD = 0.01, 5e-4
_RATE_STEP = 1e-6  # for central differences of quantities, which are nearly linear in the coordinates
_SAME_IN_GROUPS = 1e-10  # of a column's variance: what rounding leaves within groups


class RegressionLimits(ABC):
    """The limits of one regression, by one method. New rows are given by their values of the two bases."""

    method: str

    def __init__(self, record: Record) -> None:
        self.record = record

    @abstractmethod
    def of_parameters(self, z: Array) -> Array:
        """Return them shaped (z, parameter)."""

    @abstractmethod
    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        """Return a limit for each row's quantile at its score, or else for its mean."""

    def of_new_values(self, mean: Array, spread: Array, signs: Array, z: float) -> Array:
        return prediction_limits(
            lambda rows, *asked: self.of_rows(mean[rows], spread[rows], *asked), signs, z, 1
        )


def limits_of(record: Record, method: Any) -> RegressionLimits:
    """Choose the limits for a method that the caller names."""
    method = choice(method, "method", ("auto", "profile", "wald"))
    if method != "auto":
        return WaldLimits(record) if method == "wald" else LikelihoodLimits(record, corrected=False)
    if ExactLimits.serve(record):
        return ExactLimits(record)
    return WaldLimits(record) if WaldLimits.suffice(record) else LikelihoodLimits(record, corrected=True)


class ExactLimits(RegressionLimits):
    """The normal theory of least squares on the logs."""

    method = "exact"

    @staticmethod
    def serve(record: Record) -> bool:
        problem = record.problem
        plain = problem.groups is None and problem.threshold is not None and len(problem.spread.names) == 1
        return bool(plain and problem.data.complete and problem.data.size > len(problem.mean.names))

    def _theory(self, mean: Array, share: Array) -> NormalTheory:
        record, size = self.record, float(self.record.problem.data.size)
        df, sigma = (
            size - len(record.estimate.mean),
            record.estimate.closeness * np.exp(record.estimate.spread[0]),
        )
        return NormalTheory(
            mean, sigma * np.sqrt(1 if record.outcome.method == "reml" else size / df), share / size, df
        )

    def of_parameters(self, z: Array) -> Array:
        record, to_named = self.record, self.record.problem.mean.to_named
        theory = self._theory(np.array(list(record.params.values()))[:-1], dot(to_named, to_named))
        sigma = theory.sd_limit(z)
        spread = sigma if record.inputs.sigma is None else np.log(sigma) * record.problem.spread.unit
        return np.column_stack([theory.mean_limit(z[:, None]), spread])

    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        theory = self._theory(self.record.law(mean, spread)[0], dot(mean, mean))
        logs = theory.log_mean_limit(z) if scores is None else theory.quantile_limit(scores, z)
        return self.record.threshold + np.exp(logs)

    def of_new_values(self, mean: Array, spread: Array, signs: Array, z: float) -> Array:
        theory = self._theory(
            self.record.law(mean, spread)[0], dot(mean, mean) + self.record.problem.data.size
        )
        return self.record.threshold + np.exp(theory.mean_limit(signs * z))


class WaldLimits(RegressionLimits):
    """The estimate and a multiple of its standard error; for a new row, on the scale of `Targets`."""

    method = "wald"

    @staticmethod
    def suffice(record: Record) -> bool:
        """Whether the data are so ample that the likelihood is quadratic."""
        model, curvature = record.model, record.curvature
        if model.free or not (curvature.regular and curvature.inside.all()):
            return False
        cov, problem = np.linalg.inv(curvature.information), record.problem
        mean, spread = slice(model.means), slice(model.means, model.linear)
        of_means, of_spreads = (
            ((cov[own, own] @ basis.columns) * basis.columns).sum(axis=0)
            for own, basis in ((mean, problem.mean), (spread, problem.spread))
        )
        of_means *= (
            model.unit
            / np.hypot(np.exp(record.estimate.spread @ problem.spread.columns), record.estimate.between)
        ) ** 2
        of_between = cov[-1, -1] / (2 * np.expm1(-model.starts()[0][-1])) ** 2 if model.grouped else 0.0
        return bool(of_means.max() < _KNOWN_MEAN and max(of_spreads.max(), of_between) < _KNOWN_SPREAD)

    def of_parameters(self, z: Array) -> Array:
        errors = np.nan_to_num(self.record.errors[0], nan=np.inf, posinf=np.inf)
        return np.array(list(self.record.params.values())) + z[:, None] * errors

    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        targets, model, curvature = (
            predictions(self.record, mean, spread, scores),
            self.record.model,
            self.record.curvature,
        )
        point, found = model.starts()[0], np.empty(len(z))
        moves = _RATE_STEP * np.eye(len(point)) * curvature.inside
        estimates = model.estimate((point + np.vstack([0 * point, moves, -moves]))[None])
        for block in blocks(len(z), max(1, LARGE_BLOCK // moves.size)):
            values = targets.stretched(estimates, np.arange(len(z))[block])
            rates = np.subtract(*np.split(values[:, 1:], 2, axis=1)) / (2 * _RATE_STEP)
            errors = np.linalg.norm(
                error_parts(rates, curvature.information, curvature.inside, curvature.least), axis=1
            )
            found[block] = values[:, 0] + z[block] * errors
        return targets.natural(found)


class LikelihoodLimits(RegressionLimits):
    """The profile, plain or `corrected`. With a fitted threshold, the corrected one is that of the spacings."""

    def __init__(self, record: Record, corrected: bool) -> None:
        super().__init__(record)
        problem, estimate, free = record.model.problem, record.estimate, record.model.free
        if spaced := free and problem.data.exact.any() and corrected and record.outcome.method != "spacings":
            problem = problem.spaced(estimate, record.model.effects(estimate))
        if spaced or record.model.restricted:
            estimate = likeliest(problem, estimate)
        self.model = Regression(problem, estimate, free)
        self.likelihood = ModelLikelihood(self.model, self.model.starts()[0])
        self.size = _size(record) if corrected else None
        self.method = "corrected " * corrected + ("profile" if problem is record.problem else "spacings")

    @lazy
    def _contour(self) -> Contour:
        """Newton's method may end on the normal limit. The walk knows better what to make of the pole."""
        model, found = self.model, self.likelihood.contour()
        if model.free:
            link = model.space.links[THRESHOLD]
            model = model.with_links({THRESHOLD: ClosedLink(link.forward, link.inverse, link.low, link.high)})
        return Contour(model, found.point, found.scales)

    def of_parameters(self, z: Array) -> Array:
        found = []
        for names, targets in parameters(self.record):
            jobs = np.tile(np.arange(len(names)), len(z))
            found.append(self._limits(targets, jobs, z.repeat(len(names))).reshape(len(z), -1))
        return np.hstack(found)

    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        return self._limits(predictions(self.record, mean, spread, scores), np.arange(len(z)), z)

    def _limits(self, targets: Targets, which: Array, z: Array) -> Array:
        model = self.model

        def quantity(params: Any, jobs: Array, _: Any = None) -> Array:
            return targets.stretched(model.estimate(np.stack(params, axis=-1)), which[jobs])

        def value(params: Any, jobs: Array) -> Array:
            points = np.stack(params, axis=-1)[:, None]
            at, sides = model.estimate(points), self._contour.on_limits(points)[..., -1] * model.free
            if targets.drifts:
                at = at._replace(closeness=np.where(sides < 0, 0.0, at.closeness))
            return np.where(sides > 0, np.nan, targets.stretched(at, which[jobs]))[:, 0]

        def slowly(job: int, depth: float) -> float:
            def function(params: Any, _: Any) -> float:
                return targets.stretched(model.estimate(np.array([[params]])), which[job : job + 1]).item()

            return self.likelihood.limit(Target(targets.name, function), depth)

        return targets.natural(
            corrected_limits(self._contour, Profiles(quantity, value, slowly), 0 * z, z, self.size)
        )


def _size(record: Record) -> Size:
    """With groups, what is least known is judged from their number, less the columns that are constant within them."""
    problem = record.problem
    size = Size.of(problem.data, len(record.params))
    if problem.sizes is None:
        return size
    columns = problem.parts[0].mean
    within = columns - (
        np.add.reduceat(columns, np.cumsum(problem.sizes) - problem.sizes, axis=1) / problem.sizes
    ).repeat(problem.sizes, axis=1)
    between = np.count_nonzero(np.linalg.eigvalsh(within @ within.T / within.shape[1]) < _SAME_IN_GROUPS)
    return size._replace(observations=len(problem.sizes), dimension=between + 1)
