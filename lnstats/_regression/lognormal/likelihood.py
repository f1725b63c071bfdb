"""A regression and some new rows, as their limits see them."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.summary import Summary
from lnstats._laws.parameter import ClosedLink
from lnstats._limits.contour import Contour
from lnstats._limits.correction import Size
from lnstats._limits.likelihood import Likelihood, NormalParameter, NormalSample
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.profile import Profile
from lnstats._limits.region import ModelRegion, Region
from lnstats._limits.target import Formula, Target
from lnstats._numerics.differences import dot
from lnstats._regression.lognormal.curvature import Curvature
from lnstats._regression.lognormal.estimate import likeliest, normal_limit
from lnstats._regression.lognormal.formulas import formula_of, jacobian_of, parameter_groups
from lnstats._regression.lognormal.model import THRESHOLD, Regression
from lnstats._regression.lognormal.problem import Estimate
from lnstats._regression.lognormal.record import LognormalRecord
from lnstats._regression.lognormal.sums import group_effects
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import KNOWN_MEAN, KNOWN_SPREAD
from lnstats._regression.separation import has_end


class LognormalLikelihood(Likelihood):
    """A formula takes an `Estimate`."""

    def __init__(self, record: LognormalRecord, rows: NewRows | None = None) -> None:
        self.record, self.names, self.free = record, tuple(record.params), parameter_groups(record)
        self.shape = rows.shape if rows else ()
        self.rows = rows.flat if rows else None

    def formula(self, target: Target) -> Formula:
        return formula_of(self.record, target, self.rows)

    @property
    def estimate(self) -> Estimate:
        return self.record.estimate

    @property
    def parameter_errors(self) -> tuple[Array, Array]:
        return np.array(list(self.record.params.values())), self.record.errors[0]

    def standard_errors(self, target: Target) -> Array:
        curvature = self.record.curvature
        return np.linalg.norm(
            curvature.error_parts(jacobian_of(curvature, self.formula(target), target)), axis=1
        )

    def profile(self, corrected: bool) -> Profile:
        return self._corrected if corrected else _LognormalProfile(self, False)

    @lazy
    def _corrected(self) -> Profile:
        return _LognormalProfile(self, True)

    def normal_sample(self) -> NormalSample | None:
        record, problem, estimate = self.record, self.record.problem, self.record.estimate
        plain = problem.groups is None and problem.threshold is not None and len(problem.spread.names) == 1
        size, means = float(problem.data.size), len(problem.mean.names)
        if not (plain and problem.data.complete and size > means):
            return None
        sigma = estimate.closeness * np.exp(estimate.spread[0])
        unbiased = sigma if record.outcome.method == "reml" else sigma * np.sqrt(size / (size - means))
        # By hypot, since squares may overflow.
        errors = np.hypot.reduce(np.abs(problem.mean.to_named), axis=1) / np.sqrt(size)
        parameters = list(map(partial(NormalParameter, np.positive), record.params.values(), errors))
        by_logs = NormalParameter(lambda sd: np.log(sd) * problem.spread.unit[0])
        parameters.append(NormalParameter() if record.inputs.sigma is None else by_logs)

        def of_rows(rows: Array) -> tuple[Array, Array]:
            assert self.rows
            own = self.rows.take(rows)
            return record.log_moments(own)[0], dot(own.mean, own.mean) / size

        deviation = NormalTheory(0.0, unbiased, 1.0, size - means)
        return NormalSample(deviation, of_rows, record.threshold, dict(enumerate(parameters)))

    @property
    def ample(self) -> bool:
        record = self.record
        model, curvature = record.model, record.curvature
        plain = model.linear + model.grouped == 2  # one sample, which is treated as `fit` treats it
        if plain or model.free or not (curvature.regular and curvature.inside.all()):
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
        return bool(of_means.max() < KNOWN_MEAN and max(of_spreads.max(), of_between) < KNOWN_SPREAD)


class _LognormalProfile(Profile):
    """With a fitted threshold, the one to correct is that of the spacings."""

    def __init__(self, likelihood: LognormalLikelihood, corrected: bool) -> None:
        record, self.likelihood = likelihood.record, likelihood
        problem, estimate, free = record.model.problem, record.estimate, record.model.free
        if free and corrected and record.outcome.method != "spacings":
            data = problem.data.sharpened(Summary.of(problem.data).negligible_width)
            if data.exact.any():
                problem = replace(problem, data=data).spaced(estimate, group_effects(problem, estimate))
        self.detached = problem is not record.model.problem or record.model.restricted
        self.estimate = likeliest(problem, estimate) if self.detached else estimate
        self.name = "profile" if problem is record.problem else "spacings"
        self.model = Regression(problem, self.estimate, free)
        self.curvature = Curvature(self.model, self.model.starts()[0])
        problem = record.problem
        dimension = len(record.params) - self.curvature.separation.directions.shape[1]
        groups = None if problem.sizes is None else (len(problem.sizes), problem.constant_in_groups + 1)
        self.size = Size.of(problem.data, dimension)._replace(groups=groups)

    def formula(self, target: Target) -> Formula:
        return self.likelihood.formula(target)

    def effect(self, params: Estimate, place: int) -> Array:
        """A slope of the log also nears 0 as the threshold recedes, with its effect intact."""
        unit = self.model.problem.mean.unit
        slope = place < len(unit) and not unit[place]
        return super().effect(params, place) / (params.closeness if slope else 1.0)

    def at_ends(self, formula: Formula, target: Target, points: Array) -> Array:
        beyond = (self.contour.on_limits(points) > 0).any(axis=-1)
        return np.where(beyond, np.nan, super().at_ends(formula, target, points))

    @lazy
    def limiting_law(self) -> tuple[Estimate, float] | None:
        if not self.model.free:
            return None
        normal = normal_limit(self.model.problem)
        fall = max(self.model.max_loglik() - normal.loglik, 0.0)
        return normal.estimate._replace(closeness=np.float64(0)), np.sqrt(2 * fall)

    def parts(self, target: Target, sides: Array) -> list[tuple[Array, Profile]]:
        """Coefficients that run off are held for the quantities that they leave alone, and open one end of others."""
        model, curvature = self.model, self.curvature
        if curvature.regular:
            return super().parts(target, sides)
        jacobian = jacobian_of(curvature, self.formula(target), target)
        loose: Any = np.isinf(curvature.error_parts(jacobian)).any(axis=1)
        found = [(~loose, self._changed(model=model.anchored(curvature.separation.directions)))]
        if curvature.understood:  # or else what is loose stays open at both ends
            heading = np.pad(curvature.separation.heading, (0, jacobian.shape[1] - model.linear))
            ending = loose & has_end(jacobian, sides, heading)
            found.append((ending, self._changed(size=self.size._replace(informative=0.0))))
        return found

    def _changed(self, **attributes: Any) -> Profile:
        other = copy.copy(self)
        for name in ("peak", "contour", "region"):
            vars(other).pop(name, None)
        vars(other).update(attributes)
        return other

    @lazy
    def peak(self) -> ModelPeak:
        return ModelPeak(self.model, self.model.starts()[0])

    @lazy
    def contour(self) -> Contour:
        contour = Contour.around(self.peak)
        if not self.model.free:
            return contour
        # Newton's method may end on the normal limit; the region knows what to make of the pole.
        link = self.model.space.links[THRESHOLD]
        closed = self.model.with_links(
            {THRESHOLD: ClosedLink(link.forward, link.inverse, link.low, link.high)}
        )
        return Contour(closed, contour.point, contour.scales)

    @lazy
    def region(self) -> Region:
        return ModelRegion(self.peak)
