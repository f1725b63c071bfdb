"""A lognormal regression as a model. Its rows come summed, with analytic derivatives."""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import lazy
from lnstats._fitting.model import Model, OfPoints, Separation, Space
from lnstats._fitting.observable import by_differences
from lnstats._fitting.peak import FLAT, principal_curvatures
from lnstats._fitting.request import UNBOUNDED, Named
from lnstats._fitting.threshold.recipe import Closeness
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives
from lnstats._numerics.differences import HESSIAN_STEP, Expansion, Stencil, dot
from lnstats._numerics.points import LARGE_BLOCK, blocks
from lnstats._numerics.special import NOISE
from lnstats._regression.basis import FARTHEST_COEFFICIENT
from lnstats._regression.lognormal.normal_scale import Coefficients, NormalScale
from lnstats._regression.lognormal.rows import (
    MEAN,
    MEAN_MEAN,
    MEAN_SPREAD,
    SPREAD,
    SPREAD_SPREAD,
    U_MEAN,
    U_MEAN_MEAN,
    U_MEAN_SPREAD,
    UU_MEAN_MEAN,
    VALUE,
    Averages,
    Groups,
)
from lnstats._regression.problem import BETWEEN

_WIDEST = 30.0  # limit of a coefficient that is a log
_WIDEST_TRUNCATED = np.log(10)  # of the deviation; that is within a hundredth of the way to a power law
# Of the groups' coordinate, or past its centre: more would take too many nodes.
_MOST_INTEGRATED, _BEYOND = 10.0, 4.0
_LEAST_FRACTION = 1e-6  # of a group mean's variance, that is between groups; the derivatives cancel at less
_VARIANCE_STEP = 1e-3  # for second differences of a determinant
_GAIN = 1e-6  # that one more step may predict at a maximum, for each observation that counts
# Observations; the search's tolerances stop growing there, as a few rows may decide a coefficient.
_PRECISE = 100.0
_OF_MEAN, _OF_SPREAD = (
    Link.plain(-reach, reach, UNBOUNDED, divergent=True) for reach in (FARTHEST_COEFFICIENT, _WIDEST)
)


class LognormalModel(Model):
    """Its coordinates are the moves from a `centre`, each of about unit scale.

    They are the two bases' coefficients; with groups, log1p of the variance between them over that within a group's
    mean; and the closeness, if it is `free`. A `restricted` likelihood has the mean's coefficients integrated out.
    A truncated law can widen without end while its mean recedes as the variance, so there the mean moves in that unit.
    """

    one_ridge = True

    def __init__(
        self, scale: NormalScale, centre: Coefficients, free: bool = False, restricted: bool = False
    ) -> None:
        self.scale, self.centre, self.free, self.restricted = scale, centre, free, restricted
        self.weights = np.ones(1)
        self.means, self.linear = len(centre.mean), len(centre.mean) + len(centre.spread)
        sigma, self.grouped = np.exp(centre.spread[0]), scale.sizes is not None
        self.unit = np.hypot(sigma, centre.between)
        self.width = self.unit * centre.closeness
        self.power = 2 * scale.data.truncated
        links = {str(k): _OF_MEAN if k < self.means else _OF_SPREAD for k in range(self.linear)}
        if self.power:
            links[str(self.means)] = replace(links[str(self.means)], high=_WIDEST_TRUNCATED)
        if scale.sizes is not None:
            self.group_error = sigma * np.sqrt(len(scale.sizes) / self.observations)
            most = max(_MOST_INTEGRATED, self._fraction + _BEYOND) if scale.data.censored else _WIDEST
            links[BETWEEN] = Link.plain(_LEAST_FRACTION, most, (0.0, np.inf), binding=True, divergent=True)
        if free:
            links["loc"] = Closeness.plain(
                *scale.closeness_range, (-np.inf, scale.least), binding=True, divergent=True
            )
        for first in scale.held_levels(centre.closeness):
            links[str(first * self.means)] = Link.plain(0.0, 0.0, UNBOUNDED, binding=True)
        self.space = Space(tuple(links), {}, links)
        self.sums = Sums(scale)
        self._last: tuple[bytes, Expansion] | None = None

    @lazy
    def observations(self) -> float:  # type: ignore[override]
        return float(self.scale.data.size)

    @property
    def size(self) -> float:
        return min(self.observations, _PRECISE)

    @property
    def irregular(self) -> Array:
        return np.array(self.space.names) == "loc"

    @property
    def _fraction(self) -> float:
        return np.log1p((self.centre.between / self.group_error) ** 2)

    def starts(self) -> list[Array]:
        point = (
            [0.0] * self.linear
            + ([self._fraction] if self.grouped else [])
            + [self.centre.closeness] * self.free
        )
        return [np.clip(point, *self.space.box)]

    def estimate(self, points: Array) -> Coefficients:
        """Decode points whose coordinates run along the last axis."""
        between = (
            self.group_error * np.sqrt(np.expm1(np.maximum(points[..., self.linear], 0.0)))
            if self.grouped
            else 0.0
        )
        unit = self.unit * np.exp(self.power * points[..., self.means, None]) if self.power else self.unit
        closeness = points[..., -1] if self.free else self.centre.closeness
        mean = self.centre.mean + unit * points[..., : self.means]
        spread = self.centre.spread + points[..., self.means : self.linear]
        for first, level in self.scale.held_levels(closeness).items():
            (mean, spread)[first][..., 0] = level
        return Coefficients(mean, spread, between, closeness)

    def parameters(self, points: Array) -> Named:
        estimate = self.estimate(points)
        if self.grouped:  # the least that is searched stands for none
            estimate = estimate._replace(
                between=estimate.between * (points[..., self.linear] > 2 * _LEAST_FRACTION)
            )
        return self.scale.parameters(estimate)

    def terms(self, points: Array) -> Array:
        if points.ndim == 1:
            return self.around(points).value
        return self._at_closeness(points.reshape(-1, points.shape[-1])).value.reshape(*points.shape[:-1], 1)

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives:
        found = self.around(point)
        return found.gradient, -found.hessian[0]

    def around(self, point: Array) -> Expansion:
        """Expand around one point. A search asks for the same one several times running."""
        last = self._last
        if last is None or last[0] != point.tobytes():
            self._last = last = point.tobytes(), self._expand(point[None])
        return last[1]

    def separation(self, point: Array) -> Separation:
        """Any other direction that is flat or still rising joins those of the censored rows, and is open both ways."""
        known, flat, step = self._loose(point)
        flat = np.column_stack([flat, step / np.linalg.norm(step)]) if step.any() else flat
        return Separation(flat, flat[:, :0]) if flat.shape[1] > known.count else known

    def rising(self, point: Array) -> bool:
        """Whether there is more to gain in some direction that has a maximum."""
        return bool(self._loose(point)[2].any())

    def _loose(self, point: Array) -> tuple[Separation, Array, Array]:
        """Return the censored rows' separation, every flat direction, and Newton's step if it would gain."""
        _, (gradient,), (hessian,) = self.around(point)
        known = self.scale.separation(self.estimate(point)).padded(0, len(point) - self.linear)
        information, moving = np.where(np.isfinite(hessian), -hessian, 0.0), self.space.clear_of_limits(point)
        curvatures, directions = principal_curvatures(self.space, point, information, moving, known)
        least = FLAT * self.size
        curved = np.abs(curvatures) > least
        step = directions[:, curved] @ (gradient @ directions[:, curved] / np.abs(curvatures[curved]))
        slight = gradient @ step < _GAIN * self.size + NOISE * self.observations
        return known, directions[:, curvatures <= least], step * ~slight

    def expansion(self, stencil: Stencil) -> Expansion:
        (value, gradient, hessian), steps = self._expand(stencil.origins), stencil.steps
        return Expansion(value, gradient * steps, hessian * steps[:, None] * steps[:, :, None])

    def _expand(self, points: Array) -> Expansion:
        """The derivatives in the closeness are differences of the others."""
        if not self.free:
            return self._at_closeness(points)
        step = np.minimum(HESSIAN_STEP, points[:, -1] / 2)
        moves = np.array([0, 1, -1])[:, None, None] * step[:, None] * self.irregular
        found = self._at_closeness((points + moves).reshape(-1, points.shape[1]))
        (here, ahead, behind), scores, inner = (
            part.reshape(3, len(points), *part.shape[1:]) for part in found
        )
        hessian = np.zeros((*points.shape, points.shape[1]))
        hessian[:, :-1, :-1], hessian[:, -1, -1] = inner[0], (ahead - 2 * here + behind) / step**2
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = (scores[1] - scores[2]) / (2 * step[:, None])
        return Expansion(here, np.column_stack([scores[0], (ahead - behind) / (2 * step)]), hessian)

    def _at_closeness(self, points: Array) -> Expansion:
        """Expand in every coordinate but the closeness."""
        count = self.linear + self.grouped
        value, gradient, hessian = (np.zeros((len(points), *[count] * rank)) for rank in range(3))
        for block in self._blocks(len(points)):
            estimate = self.estimate(points[block])
            for index in range(len(self.scale.parts)):
                for total, part in zip((value, gradient, hessian), self.sums.expansion(index, estimate)):
                    total[block] += part
        jacobian = np.ones(gradient.shape)
        jacobian[:, : self.means] = self.unit
        if self.grouped:
            tau = self.estimate(points).between
            jacobian[:, -1] = derivative = (tau**2 + self.group_error**2) / (2 * tau)
            hessian[:, -1, -1] += gradient[:, -1] * (1 / derivative - 1 / tau)
        found = Expansion(value, gradient * jacobian, hessian * jacobian[:, None] * jacobian[:, :, None])
        found = self._widening(found, points) if self.power else found
        return self._restrict(found, points) if self.restricted else found

    def _widening(self, found: Expansion, points: Array) -> Expansion:
        """Carry derivatives over to moves of the mean that are multiplied by a power of the deviation."""
        mean, k = slice(self.means), self.means
        factor = np.exp(self.power * points[:, k, None])
        jacobian = np.tile(np.eye(found.gradient.shape[1]), (len(points), 1, 1))
        jacobian[:, mean, mean] *= factor[:, :, None]
        jacobian[:, mean, k] = self.power * factor * points[:, mean]
        hessian = jacobian.swapaxes(1, 2) @ found.hessian @ jacobian
        turn = self.power * factor * found.gradient[:, mean]
        hessian[:, mean, k] += turn
        hessian[:, k, mean] += turn
        hessian[:, k, k] += self.power * dot(turn, points[:, mean])
        return Expansion(found.value, (found.gradient[:, None] @ jacobian)[:, 0], hessian)

    def _blocks(self, count: int) -> list[slice]:
        return list(blocks(count, max(1, LARGE_BLOCK // self.scale.parts[0].mean.size)))

    def _restrict(self, found: Expansion, points: Array) -> Expansion:
        """Add minus half the log determinant of the mean's information, which only the variances move."""
        own = slice(self.means, None)
        low, high = self.space.box
        stencil = Stencil(
            points[:, own], np.full(points[:, own].shape, _VARIANCE_STEP), (low[own], high[own])
        )
        moved = stencil.points.reshape(-1, stencil.points.shape[-1])
        information = -self._unrestricted._at_closeness(np.pad(moved, ((0, 0), (self.means, 0)))).hessian
        extra = stencil.expand(
            -np.linalg.slogdet(information[:, : self.means, : self.means])[1].reshape(len(points), -1) / 2
        )
        found.gradient[:, own] += extra.gradient / _VARIANCE_STEP
        found.hessian[:, own, own] += extra.hessian / _VARIANCE_STEP**2
        return found._replace(value=found.value + extra.value)

    @lazy
    def _unrestricted(self) -> "LognormalModel":
        return LognormalModel(self.scale, self.centre)

    def sample_space_gradient(self, peaks: Array, steps: Array) -> OfPoints:
        """Each group's rows move with its intercept as it is estimated at the peak."""
        problem = self.scale.problem
        only_shift = not (problem.data.truncated or (problem.data.mostly_binary and not self.grouped))
        if not only_shift:

            def row_params(points: Array) -> list[Array]:
                return problem.placed(self.parameters(points[..., None, :]), problem.rows)

            return by_differences(problem.dist, problem.data, row_params, peaks, steps)

        def gradient(points: Array) -> Array:
            found = np.zeros(points.shape)
            for block in self._blocks(len(peaks) * points.shape[1]):
                jobs, offsets = np.divmod(np.arange(len(peaks) * points.shape[1])[block], points.shape[1])
                peak = self.estimate(peaks[jobs[0] : jobs[-1] + 1])
                here = self.estimate(points[jobs, offsets])
                for index in range(len(self.scale.parts)):
                    found[jobs, offsets, : self.linear + self.grouped] += (
                        self.unit * self.sums.sample_space_gradient(index, peak, here, jobs - jobs[0])
                    )
            return found * steps[:, None]

        return gradient


# A regression's log-likelihood and its analytic derivatives, summed over one part of its rows at a time.


class Sums:
    """Takes stacks of estimates."""

    def __init__(self, scale: NormalScale) -> None:
        self.scale, self.grouped = scale, scale.groups is not None
        self.means, self.linear = len(scale.mean), len(scale.mean) + len(scale.spread)

    def expansion(self, index: int, estimate: Coefficients) -> Expansion:
        """Return one part's log-likelihood, with derivatives in the coefficients and the deviation between groups."""
        part, averages = self.scale.parts[index], self._averages(index, estimate, scatter=True)
        terms, count = averages.terms, self.linear + self.grouped
        terms *= part.weights
        mean, spread, between = slice(self.means), slice(self.means, self.linear), self.linear
        gradient, information = np.empty((len(terms[0]), count)), np.empty((len(terms[0]), count, count))
        gradient[:, mean], gradient[:, spread] = terms[MEAN] @ part.mean.T, terms[SPREAD] @ part.spread.T
        information[:, mean, mean] = _gram(part.mean, terms[MEAN_MEAN], part.mean)
        information[:, spread, mean] = mixed = _gram(part.spread, terms[MEAN_SPREAD], part.mean)
        information[:, mean, spread] = mixed.swapaxes(1, 2)
        information[:, spread, spread] = _gram(part.spread, terms[SPREAD_SPREAD], part.spread)
        if self.grouped:
            gradient[:, between] = terms[U_MEAN].sum(axis=1)
            information[:, between] = information[:, :, between] = np.column_stack(
                [
                    terms[U_MEAN_MEAN] @ part.mean.T,
                    terms[U_MEAN_SPREAD] @ part.spread.T,
                    terms[UU_MEAN_MEAN].sum(axis=1),
                ]
            )
        return Expansion(averages.values, gradient, averages.scatter - information)

    def sample_space_gradient(
        self, index: int, peak: Coefficients, here: Coefficients, owners: Array
    ) -> Array:
        """Return the change at each point `here`, as the rows follow each parameter from the peak that owns it."""
        part, terms = self.scale.parts[index], self._averages(index, here).terms
        # To shift or stretch a row is to move its law the other way.
        terms *= -part.weights
        offsets = (here.mean - peak.mean[owners]) @ part.mean
        stretched, by_between = terms[SPREAD] + terms[MEAN] * offsets, []
        if self.scale.sizes is not None:
            shifted = (
                terms[MEAN] * self._averages(index, peak).effects.repeat(self.scale.sizes, axis=1)[owners]
            )
            stretched += here.between[:, None] * terms[U_MEAN] - peak.between[owners, None] * shifted
            by_between = [shifted.sum(axis=1)]
        by_spread = stretched @ part.spread.T / np.exp(peak.spread[owners, :1])
        return np.column_stack([terms[MEAN] @ part.mean.T, by_spread, *by_between])

    def effects(self, estimate: Coefficients) -> Array:
        """Return the mean of each group's intercept given its rows, for one estimate."""
        mean, spread, between, closeness = estimate
        stacked = Coefficients(mean[None], spread[None], np.atleast_1d(between), closeness)
        return between * self._averages(0, stacked).effects[0]

    def _averages(self, index: int, estimate: Coefficients, scatter: bool = False) -> Averages:
        """Without groups there is nothing to average over."""
        part, (rows, log_jacobian) = self.scale.parts[index], self.scale.rows(index, estimate.closeness)
        mean, log_sigma = estimate.mean @ part.mean, np.dot(estimate.spread, part.spread)
        if (sizes := self.scale.sizes) is None:
            terms = rows.terms(mean, log_sigma)
            return Averages(terms, terms[VALUE] @ part.weights + log_jacobian, np.zeros(()), np.zeros(()))
        columns = [*((MEAN, x) for x in part.mean), *((SPREAD, x) for x in part.spread)] if scatter else []
        found = Groups(rows, part.weights, sizes, mean, log_sigma, estimate.between).averages(columns)
        return found._replace(values=found.values + log_jacobian)


def _gram(first: Array, factors: Array, second: Array) -> Array:
    return (first * factors[:, None]) @ second.T
