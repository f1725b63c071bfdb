"""A regression with any family and some new rows, as their limits see them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lnstats._base.checks import FINITE, Domain
from lnstats._base.types import Array, Values, lazy
from lnstats._fitting.observable import normal_score_at, quantile_at
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.request import parameters_of
from lnstats._laws.parameter import Link
from lnstats._limits.contour import Contour
from lnstats._limits.correction import Size
from lnstats._limits.likelihood import Likelihood
from lnstats._limits.posterior import Posterior
from lnstats._limits.profile import Profile
from lnstats._limits.region import ModelRegion, Region
from lnstats._limits.target import Formula, Target
from lnstats._numerics.batches import LARGE_BLOCK, blocks
from lnstats._regression.family.record import FamilyRecord
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import KNOWN_MEAN, KNOWN_SPREAD
from lnstats._regression.separation import has_end
from lnstats._scipy.frozen import with_added_methods


class FamilyLikelihood(Likelihood):
    """A formula takes the baseline's parameters and the slopes."""

    def __init__(self, record: FamilyRecord, rows: NewRows | None = None) -> None:
        self.record, self.problem, self.names = record, record.problem, tuple(record.params)
        places = [place for place, name in enumerate(self.names) if name not in record.held]
        slopes = [place for place in places if place < len(self.problem.basis.names)]
        self.free = [slopes] * bool(slopes) + [[place] for place in places[len(slopes) :]]
        if rows:
            self.shape, self.rows = rows.shape, rows.flat

    def formula(self, target: Target) -> Formula:
        if target.kind == "parameter":
            return self._parameter(int(np.ravel(target.at)[0]))
        problem, dist = self.problem, self.problem.dist

        def in_rows(params: Sequence[Values], own: Target) -> list[Values]:
            return problem.in_rows(params, self.rows.take(own.row))

        def frozen(*params: float) -> Any:
            return with_added_methods(dist(*params[:-2], loc=params[-2], scale=params[-1]))

        def value(params: Sequence[Values], own: Target) -> Values:
            *shapes, loc, scale = in_rows(params, own)
            return loc + scale * (
                dist.mean(*shapes) if own.kind == "mean" else _quantiles(dist, shapes, own.at)
            )

        if target.kind == "function":
            return Formula(lambda params, own: own.applied(frozen, in_rows(params, own)))
        if target.kind == "normal_score":
            return Formula(lambda params, own: normal_score_at(dist, in_rows(params, own), own.at))
        if problem.on == "scale" and dist.a >= 0 and "loc" not in self.rows.fixed:
            domain = Domain(problem.request.fixed["loc"])
            return Formula(value, domain, Link.onto(domain))
        return Formula(value)

    def _parameter(self, place: int) -> Formula:
        problem, name = self.problem, self.names[place]

        def coefficients(params: Sequence[Values], own: Target) -> Values:
            return (problem.named(params)[0] * np.eye(len(problem.basis.names))[own.at]).sum(axis=-1)

        if place < len(problem.basis.names):
            return Formula(coefficients)
        domain, link = (parameter := parameters_of(problem.dist)[name]).domain, parameter.link
        return Formula(
            lambda params, _: problem.named(params)[1][name],
            domain,
            None if domain == FINITE else link,
            name=name,
        )

    @property
    def estimate(self) -> list[float]:
        return list(self.record.estimate.values())

    @property
    def parameter_errors(self) -> tuple[Array, Array]:
        return np.array(list(self.record.params.values())), self.record.errors[0]

    def jacobian(self, target: Target) -> Array:
        """Return the derivatives of these quantities at the peak, along each coordinate."""
        peak, value = self.record.anchored, self.formula(target).value

        def of(part: Target) -> Array:
            return peak.jacobian(
                lambda points, _: np.transpose(
                    value(peak.model.parameters(points), part.column) + 0 * part.column.row
                )
            )

        size = max(1, LARGE_BLOCK // len(peak.top.point) ** 2)
        return np.vstack([of(target.take(block)) for block in blocks(len(target.at), size)])

    def standard_errors(self, target: Target) -> Array:
        jacobian = self.jacobian(target)
        return np.where(self.problem.runs_off(jacobian), np.inf, self.record.anchored.errors_of(jacobian))

    def profile(self, corrected: bool) -> Profile:
        return self._corrected if corrected else self._plain

    @lazy
    def _corrected(self) -> Profile:
        return _FamilyProfile(self, self.record)

    @lazy
    def _plain(self) -> Profile:
        return _FamilyProfile(self, self.record.likeliest)

    def normal_sample(self) -> None:
        return None

    @property
    def posterior(self) -> Posterior | None:
        return None if self.ample else self.record.posterior

    @lazy
    def ample(self) -> bool:  # type: ignore[override]
        record, count = self.record, len(self.problem.slopes)
        if not (record.outcome.success and record.outcome.method == "mle" and record.peak.has_one_ridge):
            return False
        axes, model = record.peak.axes, record.peak.model
        own = len(axes) - count
        of_rows = ((axes[own:].T @ self.problem.design) ** 2).sum(axis=0)
        regular = not model.irregular.any()
        return bool(
            regular
            and of_rows.max() < KNOWN_MEAN
            and (axes[:own] ** 2).sum(axis=1).max(initial=0) < KNOWN_SPREAD
        )


class _FamilyProfile(Profile):
    """That of the objective which gave a record's estimate."""

    def __init__(self, likelihood: FamilyLikelihood, record: FamilyRecord) -> None:
        self.likelihood, self.record, self.peak = likelihood, record, record.peak
        method, problem = record.outcome.method, record.problem
        self.name = {"spacings": "spacings", "penalized": "penalized profile"}.get(method, "profile")
        self.detached = method == "spacings" or record is not likelihood.record
        self.estimate = self.peak.model.parameters(self.peak.top.point)
        self.size = Size.of(record.inputs.data, problem.dimension - problem.separation.directions.shape[1])

    def formula(self, target: Target) -> Formula:
        return self.likelihood.formula(target)

    def parts(self, target: Target, sides: Array) -> list[tuple[Array, Profile]]:
        """A shape that the data leave open keeps its open end, which a penalty would hide."""
        problem = self.record.problem
        if target.kind == "parameter" and self.formula(target).name and self.peak.model.penalty:
            return self.likelihood.profile(False).parts(target, sides)
        if not problem.separation.directions.size:
            return super().parts(target, sides)
        jacobian = self.likelihood.jacobian(target)
        loose, slopes = problem.runs_off(jacobian), jacobian[:, jacobian.shape[1] - len(problem.slopes) :]
        ending = loose & has_end(slopes, sides, problem.separation.heading)
        return [
            (~loose, self._changed(self.record.anchored, self.size)),
            (ending, self._changed(self.peak, self.size._replace(informative=0.0))),
        ]

    def _changed(self, peak: ModelPeak, size: Size) -> Profile:
        other = _FamilyProfile(self.likelihood, self.record)
        other.peak, other.size = peak, size
        return other

    def at_ends(self, formula: Formula, target: Target, points: Array) -> Array:
        limiting = self.contour.on_limits(points).any(axis=1) & bool(formula.name)
        return np.where(limiting, np.nan, super().at_ends(formula, target, points))

    @lazy
    def contour(self) -> Contour:  # type: ignore[override]
        return Contour.around(self.peak)

    @lazy
    def region(self) -> Region:  # type: ignore[override]
        return ModelRegion(self.peak)


def _quantiles(dist: Any, shapes: list[Values], normal_scores: Values) -> Values:
    """Rows that share a probability share their standard quantile, for each of many sets of shapes."""
    if np.ndim(normal_scores) == 2 and all(np.ndim(shape) < 2 for shape in shapes):
        distinct, which = np.unique(normal_scores, return_inverse=True)
        return quantile_at(dist, shapes, distinct[:, None])[which.ravel()]
    return quantile_at(dist, shapes, normal_scores)
