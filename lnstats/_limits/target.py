"""What a limit is asked for, and how to compute that from a problem's own parameters."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from lnstats._base.checks import FINITE, Domain, real
from lnstats._base.types import Array, Values
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import normal_score_at, quantile_at
from lnstats._fitting.request import Named
from lnstats._laws.parameter import Link
from lnstats._scipy.frozen import frozen_at


class Target(NamedTuple):
    """Quantities of one kind. `at` and `row` have an entry for each."""

    kind: Literal["parameter", "mean", "quantile", "normal_score", "function"]
    #: A parameter's place among those reported, a quantile's normal score, or the value whose normal score is wanted.
    at: Values = np.nan
    #: The row of covariates whose law is meant, among the `rows` of a regression.
    row: Values = 0
    rows: Any = None
    #: Takes a frozen distribution.
    function: Any = None

    def take(self, index: Any) -> "Target":
        return self._replace(at=self.at[index], row=self.row[index])

    @property
    def column(self) -> "Target":
        """The same, shaped to broadcast against several sets of parameters for each quantity."""
        return self.take(np.s_[:, None])

    @property
    def covariates(self) -> Any:
        return self.rows and self.rows.take(self.row)

    @property
    def is_value(self) -> bool:
        """Whether it is in the units of the data."""
        return self.kind in ("mean", "quantile")


class Quantity(NamedTuple):
    """A kind of target as a function of the parameters."""

    #: Takes the problem's own parameters, and a `Target` that broadcasts against them.
    value: Callable[[Named, Target], Values]
    #: A scale on which the value is unbounded; None if it is so already.
    link: Link | None = None
    #: What takes the value to the caller's units, and its range there.
    origin: float = 0.0
    domain: Domain = FINITE
    #: The model's name for it, if it is one of its parameters.
    name: str = ""

    def table(self, params: Named, target: Target) -> Array:
        """Return a row of values for each of the target's quantities, from flat arrays of parameters."""
        return self.value(params, target.column) + np.zeros((len(target.at), 1))


def quantity(fit: Fit, target: Target) -> Quantity:
    """Describe that kind of target. All but the parameters follow from the law in the target's row."""
    problem, dist = fit.problem, fit.problem.dist

    def parameter(params: Named, own: Target) -> Values:
        values = problem.named(params)
        return values[(*np.indices(values.shape[:-1], sparse=True), own.at)]

    def normal_score(params: Named, own: Target) -> Values:
        return normal_score_at(dist, problem.placed(params, own.covariates), own.at)

    def function(params: Named, own: Target) -> Values:
        *shapes, loc, scale = problem.placed(params, own.covariates)
        at_each = np.vectorize(lambda *law: _one_number(own.function(frozen_at(dist, law))), otypes=[float])
        return at_each(*shapes, loc + problem.origin, scale)

    def mean_or_quantile(params: Named, own: Target) -> Values:
        *shapes, loc, scale = problem.placed(params, own.covariates)
        return loc + scale * (dist.mean(*shapes) if own.kind == "mean" else _quantiles(dist, shapes, own.at))

    if target.kind == "parameter":
        place = int(np.ravel(target.at)[0])
        name, domain, link = list(problem.reported.values())[place]
        estimate = list(fit.params.values())[place]
        # A matching estimator may put a threshold above the data.
        domain = domain._replace(high=np.inf) if estimate > domain.high else domain
        return Quantity(parameter, link, problem.origins[place], domain, name)
    if not target.is_value:
        return Quantity(function if target.kind == "function" else normal_score)
    link = Link.above(problem.floor) if problem.floor > -np.inf else None
    return Quantity(mean_or_quantile, link, problem.origin, Domain(problem.floor + problem.origin))


def at_estimate(fit: Fit, target: Target) -> Array:
    """Return the target's own estimate."""
    return quantity(fit, target).value(fit.estimate, target) + np.zeros(np.shape(target.at))


def _one_number(value: Any) -> float:
    found = real(value, "The value of `f`")
    if np.size(found) != 1:
        raise ValueError(f"`f` must return one number, but returned {np.size(found)}.")
    return float(np.reshape(found, ()))


def _quantiles(dist: Any, shapes: list[Values], normal_scores: Values) -> Values:
    """Rows that share a probability share their standard quantile, for each of many sets of shapes."""
    if np.ndim(normal_scores) == 2 and all(np.ndim(shape) < 2 for shape in shapes):
        distinct, which = np.unique(normal_scores, return_inverse=True)
        return quantile_at(dist, shapes, distinct[:, None])[which.ravel()]
    return quantile_at(dist, shapes, normal_scores)
