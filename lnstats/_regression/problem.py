"""A regression as a problem: all that does not depend on how its likelihood is computed.

The *baseline* is the law of a row at the centre of the covariates, and each `Predictor` moves one of its parameters.
Undoing that gives the *residuals*, one sample of the baseline. The own parameters are the baseline's, the slopes, and
any deviation `BETWEEN` groups.
"""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.design import Design, whole_size
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.model import Separation
from lnstats._fitting.observable import Observable, normal_score_at, off_the_edges
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.problem import Problem, Workload
from lnstats._fitting.recipe import Absorber, Edge
from lnstats._fitting.request import Named
from lnstats._regression.basis import Basis, Predictor, separating
from lnstats._regression.inputs import Inputs
from lnstats._regression.new_rows import NewRows

BETWEEN, LOG_SIGMA = "sigma_between", "log_sigma:"
#: Variances, of any row's score and of a log deviation, under which Wald's limits cover to within half a point.
KNOWN_MEAN, KNOWN_SPREAD = 0.01, 5e-4


@dataclass(frozen=True, eq=False)
class Regression(Problem):
    """The `bases` of X and of sigma have a row for each that was given."""

    inputs: Inputs
    bases: tuple[Basis, Basis]
    #: For each row of the `data`, the given one whose covariates it has.
    source: Any
    #: The baseline's.
    offset: float

    by_row = True
    limit_methods = ("auto", "profile", "wald")

    @classmethod
    @abstractmethod
    def of(cls, inputs: Inputs) -> Self:
        """Set the problem up, with NumPy's warnings off."""

    @abstractmethod
    def find(self) -> Found:
        """Return the estimate by the method asked for, or else the best that can be had."""

    @abstractmethod
    def restarts(self, method: str, near: Named) -> list[Found]:
        """Return maxima as `solve` does, where `near` has only the baseline's parameters, and may be far off."""

    @abstractmethod
    def reviewed(self, params: Named, outcome: Outcome) -> Outcome:
        """Add the notes that the caller's own data need and a resample does not, or refuse what cannot be reported."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """That of one fit, as `Recipe.refit_cost` counts it."""

    @abstractmethod
    def quick(self, fit: Fit) -> bool:
        """Whether the coefficients' default intervals and tests take no more than about a second."""

    @property
    def spreads_heaps(self) -> bool:
        """Whether the `data` have any heap spread out, as a penalty needs."""
        return False

    @property
    def title(self) -> str:
        dist, on, _ = self.inputs.response
        return "lognormal regression" if dist is None else f"{dist.name} regression on {on}"

    @property
    def on(self) -> str:
        return self.inputs.response.on

    # Parameters.

    @lazy
    def predictors(self) -> list[Predictor]:
        """That of X, and any of sigma."""
        mean = Predictor(self.on, self.bases[0], self.origin * (self.on == "loc") - self.offset)
        return [mean] if self.inputs.sigma is None else [mean, Predictor("s", self.bases[1])]

    @property
    def slopes(self) -> list[str]:
        return [name for one in self.predictors for name in one.slopes]

    @property
    def coefficients(self) -> list[str]:
        """Their reported names, which come first."""
        return [
            prefix + name for prefix, one in zip(("", LOG_SIGMA), self.predictors) for name in one.basis.names
        ]

    @property
    def absorber(self) -> Absorber | None:
        """How the shapes stand in for the intercept, if they do."""
        return self.recipe.absorber(self.request, self.on) if self.on in self.request.fixed else None

    @property
    def has_level(self) -> bool:
        """Whether the estimate can move all rows alike."""
        return self.on in self.request.free or bool(self.absorber)

    @property
    def held(self) -> dict[str, str]:
        fixed = self.inputs.response.fixed
        held = {name: "fixed" for name in fixed if name in self.reported}
        if self.on in self.request.fixed:
            held[self.bases[0].intercept] = "fixed" if self.on in fixed else "held"
        return held

    @property
    def dimension(self) -> int:
        return super().dimension + len(self.slopes) + (self.inputs.groups is not None)

    @property
    def floor(self) -> float:
        return super().floor if self.on == "scale" and "loc" not in self.inputs.response.by_row else -np.inf

    def named(self, params: Named) -> Array:
        parts, absorber, params = [], self.absorber, dict(zip(params, np.broadcast_arrays(*params.values())))
        for one in self.predictors:
            change = one.to_intercept(slopes := one.stacked(params))
            parts.append(one.coefficients(params[one.on], slopes, 0.0 if absorber else change))
            params = absorber(params, change) if absorber else params
        parts += [np.asarray(params[one.own])[..., None] for one in self.reported.values() if one.own]
        return np.concatenate(parts, axis=-1)

    def own(self, reported: Named) -> Named:
        values, absorber = np.stack(list(reported.values()), axis=-1), self.absorber
        params = {one.own: values[..., k] - self.origins[k] for k, one in enumerate(self.reported.values())}
        params |= self.request.fixed
        for one in self.predictors:
            coefficients, values = np.split(values, [len(one.basis.names)], axis=-1)
            intercept, slopes = one.parts(coefficients)
            change = one.to_intercept(slopes)
            params.setdefault(one.on, one.value(intercept - change))
            params |= {name: slopes[..., k] for k, name in enumerate(one.slopes)}
            params = absorber(params, -change) if absorber else params
        return {name: params[name] for name in (*self.request.names, *self.slopes, BETWEEN) if name in params}

    # Each row's law.

    @lazy
    def rows(self) -> NewRows:
        """Those of the `data`."""
        return self.given_rows.take(self.source)

    @property
    def given_rows(self) -> NewRows:
        return NewRows.fitted(self.inputs, self.bases)

    def placed(self, params: Named, rows: NewRows) -> list[Values]:
        """With groups, it is the law in a new one."""
        law = {name: params[name] for name in self.request.names} | rows.fixed
        for one, columns, offset in zip(
            self.predictors, (rows.mean, rows.spread), (rows.offset - self.offset, 0.0)
        ):
            law[one.on] = one.moved(law[one.on], one.at(params, columns) + offset)
        if BETWEEN in params:
            law["s"] = np.hypot(law["s"], params[BETWEEN])
        return list(law.values())

    def in_rows(self, params: Named, rows: NewRows) -> tuple[Values, ...]:
        """Return the same in the caller's units."""
        *shapes, loc, scale = self.placed(params, rows)
        return (*shapes, loc + self.origin, scale)

    def given_law(self, params: Named) -> tuple[Values, ...]:
        return self.in_rows(params, self.given_rows)

    def observable(self, reported: Named, design: Design) -> Observable:
        law = self.in_rows(self.own(reported), self.given_rows.take(design.source))
        return Observable(self.dist, law, design.truncation)

    def normal_scores(self, params: Named) -> Observations:
        """Return the given rows as those of their laws, which take no account of any truncation."""
        law = self.given_law(params)
        return off_the_edges(self.dist, law, self.given).mapped(lambda y: normal_score_at(self.dist, law, y))

    def places(self, params: Named) -> tuple[Values, ...]:
        """Return each row's loc and scale, and the power that takes its standard value to the baseline's."""
        return (*self.placed(params, self.rows)[-2:], 1.0)

    def residuals(self, params: Named) -> Observations:
        loc, scale, power = self.places(params)
        return self.data.mapped(lambda y: params["loc"] + params["scale"] * _raised((y - loc) / scale, power))

    @lazy
    def separated(self) -> Separation:
        """The directions in which censored rows only gain: among the slopes of X, and before them any level."""
        data, (below, above) = self.data, self.data.open_ends
        sides = 1 * above - below
        if self.on == "scale" and self.dist.a < 0:  # a larger scale moves a negative value down
            sides = sides * np.sign(
                np.where(above, data.low, data.high) - (self.request.fixed | self.rows.fixed)["loc"]
            )
        return separating(self.rows.mean.T[1 - self.has_level :], sides, ~(below | above))

    # Other problems.

    def take(self, rows: Any) -> Self:
        return replace(
            self, data=self.data.take(rows), source=np.arange(len(self.given.low))[self.source][rows]
        )

    def spaced(self, params: Named, outer: float) -> Self:
        """They are the spacings between the residuals."""
        rows, spacings = self.residuals(params).spacings(outer)
        loc, scale, power = (one[rows] if np.ndim(one) else one for one in self.places(params))
        ends = spacings.mapped(
            lambda y: loc + scale * _raised((y - params["loc"]) / params["scale"], 1 / power)
        )
        other = self.take(rows)
        data = other.data.widened(ends.low, ends.high, other.data.exact & ~spacings.exact)
        return replace(other, data=replace(data, weights=spacings.weights))

    def edge(self, params: Named, method: str) -> Edge:
        return Edge.POLE if method == "spacings" else Edge.NONE

    def without(self, coefficients: list[str]) -> Self:
        """Return the problem in which these are 0."""
        of_sigma = [name.removeprefix(LOG_SIGMA) for name in coefficients if name not in self.bases[0].names]
        names, weights = (coefficients, of_sigma), self.given.frequencies
        held = {
            one.on: one.value(-one.shift)
            for one, own in zip(self.predictors, names)
            if one.basis.intercept in own
        }
        mean, spread = (basis.without(own, weights) for basis, own in zip(self.bases, names))
        return replace(self, bases=(mean, spread), request=self.request.holding(held))

    def refit(self, batch: Observations, design: Design, near: Named | None) -> Estimates:
        estimates = Estimates.blank(len(batch.low), len(self.reported))
        for index in range(len(batch.low)):
            with suppress(UnfittableError):
                problem = self.of(self.inputs.resample(design.source, batch.take(index)))
                params, estimates.outcomes[index] = problem.find()
                estimates.params[index] = problem.named(params) + problem.origins
        return estimates

    @property
    def workload(self) -> Workload:
        return Workload(whole_size(self.given), self.cost, False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets no caches."""
        return self.of, (self.inputs,)


def _raised(x: Array, power: Values) -> Array:
    """A limit below the support stays below it."""
    return np.copysign(np.abs(x) ** power, x)
