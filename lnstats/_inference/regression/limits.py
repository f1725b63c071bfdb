"""A regression's limits: what every method offers, the exact ones, and Wald's."""

from abc import ABC, abstractmethod

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._inference.limits.base import prediction_limits
from lnstats._inference.limits.normal_theory import NormalTheory
from lnstats._inference.regression.record import Record
from lnstats._inference.regression.targets import linearised, predictions
from lnstats._numerics.differences import dot

# Variances, of any row's score and of a log deviation, under which Wald's limits cover to within half a point.
_KNOWN_MEAN, _KNOWN_SPREAD = 0.01, 5e-4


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


class ExactLimits(RegressionLimits):
    """The normal theory of least squares on the logs."""

    method = "exact"

    @staticmethod
    def serve(record: Record) -> bool:
        problem = record.problem
        plain = problem.groups is None and problem.threshold is not None and len(problem.spread.names) == 1
        return bool(plain and problem.data.complete and problem.data.size > len(problem.mean.names))

    def _theory(self, mean: Values, squares: Values) -> NormalTheory:
        """For a mean whose values of the basis have this sum of `squares`."""
        estimate, size = self.record.estimate, float(self.record.problem.data.size)
        df, sigma = size - len(estimate.mean), estimate.closeness * np.exp(estimate.spread[0])
        unbiased = sigma if self.record.outcome.method == "reml" else sigma * np.sqrt(size / df)
        return NormalTheory(mean, unbiased, squares / size, df)

    def of_parameters(self, z: Array) -> Array:
        record, theory = self.record, self._theory(0.0, 1.0)
        lengths = np.hypot.reduce(np.abs(record.problem.mean.to_named), axis=1)  # whose squares may overflow
        coefficients = list(record.params.values())[:-1] + lengths * theory.mean_limit(z[:, None])
        sigma = theory.sd_limit(z)
        spread = sigma if record.inputs.sigma is None else np.log(sigma) * record.problem.spread.unit
        return np.column_stack([coefficients, spread])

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
        of_between = cov[-1, -1] / (2 * np.expm1(-curvature.point[-1])) ** 2 if model.grouped else 0.0
        return bool(of_means.max() < _KNOWN_MEAN and max(of_spreads.max(), of_between) < _KNOWN_SPREAD)

    def of_parameters(self, z: Array) -> Array:
        errors = np.nan_to_num(self.record.errors[0], nan=np.inf, posinf=np.inf)
        return np.array(list(self.record.params.values())) + z[:, None] * errors

    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        targets = predictions(self.record, mean, spread, scores)
        values, jacobian = linearised(self.record.curvature, targets, np.arange(len(z)))
        return targets.natural(
            values + z * np.linalg.norm(self.record.curvature.error_parts(jacobian), axis=1)
        )
