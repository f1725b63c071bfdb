"""A regression's limits from the profile of its likelihood."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.contour import Contour
from lnstats._fitting.corrected import Profiles, Size, corrected_limits
from lnstats._fitting.model import Target
from lnstats._fitting.profile import ModelLikelihood
from lnstats._fitting.regression.curvature import Curvature
from lnstats._fitting.regression.model import THRESHOLD, Regression
from lnstats._fitting.regression.search import likeliest
from lnstats._fitting.regression.sums import group_effects
from lnstats._inference.regression.limits import RegressionLimits
from lnstats._inference.regression.record import Record
from lnstats._inference.regression.targets import Targets, linearised, parameters, predictions
from lnstats._laws.parameter import ClosedLink

_ALONG = 1e-3  # a cosine below which a quantity does not follow a heading
_SAME_IN_GROUPS = 1e-10  # of a column's variance: what rounding leaves within groups


class LikelihoodLimits(RegressionLimits):
    """The profile, plain or `corrected`. With a fitted threshold, the corrected one is that of the spacings."""

    def __init__(self, record: Record, corrected: bool) -> None:
        super().__init__(record)
        problem, estimate, free = record.model.problem, record.estimate, record.model.free
        if spaced := free and problem.data.exact.any() and corrected and record.outcome.method != "spacings":
            problem = problem.spaced(estimate, group_effects(problem, estimate))
        if spaced or record.model.restricted:
            estimate = likeliest(problem, estimate)
        self.model, self.size = Regression(problem, estimate, free), _size(record) if corrected else None
        self.curvature = Curvature(self.model, self.model.starts()[0])
        self.method = "corrected " * corrected + ("profile" if problem is record.problem else "spacings")

    def of_parameters(self, z: Array) -> Array:
        found = []
        for names, targets in parameters(self.record):
            jobs = np.tile(np.arange(len(names)), len(z))
            found.append(self._limits(targets, jobs, z.repeat(len(names))).reshape(len(z), -1))
        return np.hstack(found)

    def of_rows(self, mean: Array, spread: Array, scores: Array | None, z: Array) -> Array:
        return self._limits(predictions(self.record, mean, spread, scores), np.arange(len(z)), z)

    def _limits(self, targets: Targets, which: Array, z: Array) -> Array:
        model, curvature = self.model, self.curvature
        if curvature.regular:
            return targets.natural(_profiled(model, targets, which, z, self.size))
        jacobian, found = linearised(curvature, targets, which)[1], np.copysign(np.inf, z)
        loose = np.isinf(curvature.error_parts(jacobian)).any(axis=1)
        found[~loose] = _profiled(model.anchored(), targets, which[~loose], z[~loose], self.size)
        if curvature.understood:  # or else what is loose stays open at both ends
            heading = model.problem.separation.heading
            along = np.copysign(1, z) * (jacobian[:, : model.means] @ heading) / np.linalg.norm(heading)
            ending = loose & (along < _ALONG * np.linalg.norm(jacobian, axis=1))
            # No sample is more extreme than one that is all censored, so its own chance is what must be small.
            z = np.copysign(np.sqrt(-2 * special.log_ndtr(-np.abs(z))), z) if self.size else z
            found[ending] = _profiled(model, targets, which[ending], z[ending], self.size)
        return targets.natural(found)


def _profiled(model: Regression, targets: Targets, which: Array, z: Array, size: Size | None) -> Array:
    """Return the limits on the targets' stretched scale."""
    likelihood = ModelLikelihood(model, model.starts()[0])
    contour = likelihood.contour()
    if model.free:  # Newton's method may end on the normal limit; the walk knows what to make of the pole
        link = model.space.links[THRESHOLD]
        closed = model.with_links({THRESHOLD: ClosedLink(link.forward, link.inverse, link.low, link.high)})
        contour = Contour(closed, contour.point, contour.scales)

    def quantity(points: Array, jobs: Array, _: Array) -> Array:
        return targets.stretched(
            model.estimate(np.stack(model.space.decode_all(points), axis=-1)), which[jobs]
        )

    def value(params: Any, jobs: Array) -> Array:
        points = np.stack(params, axis=-1)[:, None]
        at, sides = model.estimate(points), contour.on_limits(points)
        if targets.drifts and model.free:
            at = at._replace(closeness=np.where(sides[..., -1] < 0, 0.0, at.closeness))
        return np.where((sides > 0).any(axis=-1), np.nan, targets.stretched(at, which[jobs]))[:, 0]

    def slowly(job: int, signed_root: float) -> float:
        def function(params: Any, _: Any) -> float:
            return targets.stretched(model.estimate(np.array([[params]])), which[job : job + 1]).item()

        return likelihood.limit(Target(targets.name, function), signed_root)

    return corrected_limits(contour, Profiles(quantity, value, slowly), 0 * z, z, size)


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
    return size._replace(observations=len(problem.sizes), dimension=int(between) + 1)
