"""Standard errors and profile intervals for any family, by numerical search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lnstats._fitting.numerical.ascent import climb
from lnstats._fitting.numerical.chart import Axis
from lnstats._fitting.numerical.objective import Model, Objective, Trial
from lnstats._fitting.plan import Surface, Target
from lnstats._fitting.request import domain_of
from lnstats._numerics.law import Array
from lnstats._numerics.lazy import lazy
from lnstats._warnings import FitWarning, warn

Quantity = Callable[[tuple[float, ...]], float]


class NumericalSurface(Surface):
    """The likelihood around a point of a chart."""

    def __init__(self, objective: Objective, point: Array) -> None:
        self.objective, self.top = objective, objective.at(point)

    @lazy
    def _model(self) -> Model:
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
        error = float(
            np.linalg.norm(self._rates(quantity) @ directions / np.sqrt(np.maximum(curvatures, 1.0)))
        )
        if not 0 < error < np.inf:
            return axis.edges if error else (estimate, estimate)
        low, high = (self._end(quantity, side * error, drop, target) for side in (-1, 1))
        return (
            axis.edges[0] if low is None else float(axis.inverse(low)),
            axis.edges[1] if high is None else float(axis.inverse(high)),
        )

    def _axis(self, target: Target, estimate: float) -> Axis:
        """Choose a scale on which the target is unbounded."""
        low, high, _ = domain_of(self.objective.dist, target.name)
        if np.isfinite(high):
            return Axis.correlation()
        if low == 0:
            return Axis.positive(1.0, 1.0, estimate)
        rates = self._rates(
            lambda params: target.value(self.objective.dist, self.objective.chart.names, params)
        )
        return Axis.stretched(estimate, float(np.abs(rates).max()) or 1.0, 1.0)

    def _end(self, quantity: Quantity, error: float, drop: float, target: Target) -> float | None:
        """Tether the quantity ever further out until the likelihood has fallen by `drop`.

        Whatever value the tethered maximum settles at, it is a point of the profile at that value.
        """
        side, wanted = np.sign(error), np.sqrt(2 * drop)
        start = quantity(self._params(self.top.point))
        inner, inner_at, inner_depth = self.top, 0.0, 0.0
        outer_at = outer_depth = np.inf
        stride = wanted * abs(error) / 2
        for _ in range(40):
            aim = inner_at + stride
            slack = max(stride, abs(error) / 20) / 20
            trial = self._tethered(quantity, start + side * aim, slack, inner)
            at = side * (quantity(self._params(trial.point)) - start)
            depth = np.sqrt(2 * max(self.top.value - trial.value - trial.terms[-1] ** 2 / 2, 0.0))
            if abs(depth - wanted) < 2e-3 * wanted:
                return start + side * (
                    at + (wanted - depth) * (at - inner_at) / max(depth - inner_depth, 0.1)
                )
            if depth > wanted:
                outer_at, outer_depth = at, depth
            elif (
                at - inner_at < 0.05 * stride
                and self.objective.chart.at_limits(trial.point)
                and outer_at == np.inf
            ):
                return None
            else:
                rate = (depth - inner_depth) / max(at - inner_at, 1e-300)
                stride = min(2.5 * stride, (wanted - depth) / rate) if rate > 0 else 2.5 * stride
                inner, inner_at, inner_depth = trial, at, depth
            if outer_at < np.inf:
                span = outer_at - inner_at
                if span < 2e-3 * outer_at:
                    return start + side * outer_at
                # The tether stretches, so aim beyond the point wanted by as much as it gave last time.
                share = np.clip((wanted - inner_depth) / (outer_depth - inner_depth), 0.05, 0.95)
                stride = share * span + min(max(aim - at, 0.0), span / 2)
            elif inner_at > 50:
                return None
        warn(
            f"The search for an end of the interval of {target.name} did not converge, so it is left open.",
            FitWarning,
        )
        return None

    def _tethered(self, quantity: Quantity, aim: float, slack: float, start: Trial) -> Trial:
        objective = replace(self.objective, tether=lambda params: (quantity(params) - aim) / slack)
        rough = climb(objective, objective.at(start.point), 12, 1e-3).trial
        return climb(objective, rough, 8, 1e-3, exact=True).trial
