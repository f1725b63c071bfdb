"""Standard errors and profile intervals for any family, by numerical search."""

from collections.abc import Callable

import numpy as np

from lnstats._base.checks import FINITE, Domain
from lnstats._base.types import Array, lazy
from lnstats._fitting.numerical.objective import Model, Objective
from lnstats._fitting.numerical.profile import ProfileWalk
from lnstats._fitting.plan import Surface, Target
from lnstats._fitting.request import parameters_of
from lnstats._laws.parameter import Link, Parameter


class NumericalSurface(Surface):
    """The likelihood around a point of a chart. `information` replaces its curvature, for another estimator."""

    def __init__(
        self, objective: Objective, point: Array, starts: list[Array], information: Array | None = None
    ) -> None:
        self.objective, self.top, self.starts = objective, objective.at(point), starts
        self.information = information

    @lazy
    def _model(self) -> Model:
        if self.information is not None:
            count = len(self.information)
            return Model(np.zeros(count), self.information, np.zeros((len(self.top.terms), count)))
        rough = self.objective.rough_model(self.top, np.full(len(self.top.point), 1e-2))
        return self.objective.exact_model(self.top, self.objective.scales(rough))

    def _params(self, point: Array) -> tuple[float, ...]:
        return tuple(self.objective.chart.decode(point).values())

    def _rates(self, function: Callable[[tuple[float, ...]], object]) -> Array:
        """Differentiate a function of the parameters along each coordinate."""
        steps = 1e-5 * self.objective.scales(self._model)
        ahead, behind = (
            np.array([function(self._params(self.top.point + move)) for move in sign * np.diag(steps)])
            for sign in (1, -1)
        )
        return (ahead - behind).T / (2 * steps)

    def covariance(self) -> tuple[Array, Array]:
        chart = self.objective.chart
        if not self._model.finite:
            unknown = np.array([0.0 if name in chart.fixed else np.nan for name in chart.names])
            return unknown, np.outer(unknown, unknown)
        errors, correlations = self._spread(self._rates(tuple))
        at_limit = np.isin(chart.names, list(chart.at_limits(self.top.point)))
        correlations[at_limit] = correlations[:, at_limit] = np.nan
        return np.where(at_limit, np.inf, errors), correlations

    def standard_error(self, target: Target) -> float:
        dist, names = self.objective.dist, self.objective.chart.names
        if not self._model.finite:
            return np.inf
        return float(self._spread(self._rates(lambda params: [target.value(dist, names, params)]))[0][0])

    def _spread(self, rates: Array) -> tuple[Array, Array]:
        """Return the standard errors and correlations of quantities with these rows of derivatives."""
        chart = self.objective.chart
        units = np.abs(rates).max(axis=1)
        rates = rates / np.where(units > 0, units, 1.0)[:, None]
        free = ~np.isin(list(chart.axes), list(chart.at_limits(self.top.point)))
        curvatures, directions = np.linalg.eigh(self._model.information[np.ix_(free, free)])
        along, flat = rates[:, free] @ directions, curvatures < 1e-7 * float(self.objective.sample.size)
        cov = (along[:, ~flat] / curvatures[~flat]) @ along[:, ~flat].T
        errors = np.sqrt(np.diag(cov))
        correlations = cov / np.outer(errors, errors)
        unbounded = (np.abs(along[:, flat]) > 1e-3).any(axis=1)
        correlations[unbounded] = correlations[:, unbounded] = np.nan
        return np.where(unbounded, np.inf, errors * units), correlations

    def interval(self, target: Target, drop: float) -> tuple[float, float]:
        dist, chart = self.objective.dist, self.objective.chart
        estimate = float(target.value(dist, chart.names, self._params(self.top.point)))
        axis = self._axis(target, estimate)

        def quantity(params: tuple[float, ...]) -> float:
            return axis.forward(target.value(dist, chart.names, params))

        # The first stride is the Wald interval's, with flat directions cut to a length of 1.
        curvatures, directions = np.linalg.eigh(np.nan_to_num(self._model.information, posinf=0, neginf=0))
        error = float(np.linalg.norm(self._rates(quantity) @ directions / np.sqrt(np.maximum(curvatures, 1))))
        if not 0 < error < np.inf:
            return axis.edges if error else (estimate, estimate)
        # A nearly flat likelihood often has several ridges, and the profile may pass from one to another.
        others = self.starts if curvatures[0] < 10 else []
        ends = []
        for side, edge in zip((-1, 1), axis.edges):
            walk = ProfileWalk(self.objective, self.top, quantity, side, others, target.name)
            end = walk.end(min(error, 0.5), drop)
            ends.append(edge if end is None else float(axis.inverse(end)))
        return ends[0], ends[1]

    def _axis(self, target: Target, estimate: float) -> Link:
        """Choose a scale on which the target is unbounded."""
        dist, chart = self.objective.dist, self.objective.chart
        parameter = parameters_of(dist).get(target.name) or Parameter(
            target.name, Domain(chart.fixed.get("loc", -np.inf) + dist.a)
        )
        if parameter.domain != FINITE:
            return parameter.link
        rates = self._rates(lambda params: target.value(dist, chart.names, params))
        return Link.stretched(estimate, float(np.abs(rates).max()) or 1.0, np.inf)
