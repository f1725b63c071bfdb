"""What is to be fitted, as a `Fit` sees it: one sample, or a regression.

A problem has two sets of parameters. The *reported* ones are the caller's, and are what a pickle holds. Its *own* are
those that its models decode to: the family's, measured from `origin`, and then any slopes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lnstats._base.checks import FINITE, Domain, UnfittableError
from lnstats._base.types import Array, Values
from lnstats._base.warnings import guarded, lazy
from lnstats._data.design import Design, whole_size
from lnstats._data.observations import Observations
from lnstats._data.summary import Summary, Ties
from lnstats._fitting.driver import estimate, recipe_of
from lnstats._fitting.moment_matching import MomentEquations
from lnstats._fitting.observable import Observable, total_log_likelihood
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.recipe import Edge, Recipe
from lnstats._fitting.request import UNBOUNDED, Named, Request, floor_of, has_threshold, parameters_of
from lnstats._fitting.row_model import SampleModel
from lnstats._laws.parameter import Link, Parameter

_COUNTS = 1999, 999, 499, 199, 99  # resamples by default; with the data's own, a round number
_BUDGET = 5e7  # values that take some five seconds to simulate and measure


class Workload(NamedTuple):
    """A resample's size, its cost as `Recipe.refit_cost` counts it, and whether many are best fitted together."""

    size: int
    cost: float
    vectorised: bool = True

    @property
    def affordable(self) -> int:
        """The number of resamples to draw by default."""
        return next((count for count in _COUNTS if count * self.cost <= _BUDGET), _COUNTS[-1])


class Reported(NamedTuple):
    """One of the reported parameters. A coefficient has no name of its `own`."""

    own: str = ""
    domain: Domain = FINITE
    #: A scale on which it is unbounded and smooth; None if it is so already.
    link: Link | None = None

    @classmethod
    def of(cls, parameter: Parameter) -> Self:
        return cls(parameter.name, parameter.domain, None if parameter.domain == FINITE else parameter.link)


class NormalSample(NamedTuple):
    """Data that are a complete normal sample: as they are, or as logs of their distances from a threshold."""

    #: Whether it is the logs.
    logarithmic: bool
    #: The deviation's own name, its unbiased estimate, and its degrees of freedom.
    spread: str
    sd: float
    df: float
    #: Takes rows of covariates, and returns the variances of their means over that of one value.
    leverage: Callable[[Any], Values]
    #: By their places, the standard errors of the mean's parameters, over the deviation.
    errors: dict[int, float]


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """`data` and `request` are measured from `origin`, so that differences keep their digits. `given` is not."""

    dist: Any
    given: Observations
    data: Observations
    request: Request
    origin: float

    #: Whether the rows have laws of their own, and the methods of limits that a caller may name.
    by_row: ClassVar[bool]
    limit_methods: ClassVar[tuple[str, ...]]

    @property
    @abstractmethod
    def title(self) -> str:
        """What a printed summary calls the model."""

    @property
    @abstractmethod
    def reported(self) -> dict[str, Reported]:
        """In their order."""

    @property
    @abstractmethod
    def held(self) -> dict[str, str]:
        """The reported parameters that are not estimated, each with a word for why."""

    @abstractmethod
    def named(self, params: Named) -> Array:
        """Return the reported parameters along a new last axis, but with any loc still measured from the origin."""

    @abstractmethod
    def own(self, reported: Named) -> Named:
        """Return the problem's own parameters."""

    @abstractmethod
    def placed(self, params: Named, rows: Any) -> list[Values]:
        """Return (*shapes, loc, scale) in these rows of covariates: the one source of every quantity."""

    @abstractmethod
    def given_law(self, params: Named) -> tuple[Values, ...]:
        """Return the same in the rows that were `given`, and in the caller's units."""

    @abstractmethod
    def observable(self, reported: Named, design: Design) -> Observable:
        """Return the law of each of the design's rows, in the caller's units."""

    @abstractmethod
    def log_likelihood(self, reported: Named) -> float:
        """Return that of the data themselves."""

    @abstractmethod
    def solve(self, method: str, near: Named) -> Found:
        """Estimate the own parameters again, by maximum likelihood with a penalty or without."""

    @abstractmethod
    def peak(self, params: Named, method: str) -> Peak:
        """Describe the objective of the method that gave these own parameters."""

    @abstractmethod
    def spaced(self, params: Named, outer: float) -> Self:
        """Replace exact values by the spacings between them, whose likelihood no pole can lift."""

    @abstractmethod
    def edge(self, params: Named, method: str) -> Edge:
        """As `Recipe.edge`."""

    @abstractmethod
    def refit(self, batch: Observations, design: Design, near: Named | None) -> Estimates:
        """Return the reported parameters of resamples, fitted as the data were."""

    @property
    @abstractmethod
    def workload(self) -> Workload:
        """That of one resample."""

    @property
    def recipe(self) -> type[Recipe]:
        return recipe_of(self.dist)

    @property
    def dimension(self) -> int:
        """The number of quantities that are estimated."""
        return self.recipe.dimension(self.request)

    @property
    def floor(self) -> float:
        """A point below the support, whatever is estimated."""
        return floor_of(self.dist, self.request)

    @lazy
    def origins(self) -> Array:
        """What `named` leaves to be added."""
        return np.array([self.origin * (one.own == "loc") for one in self.reported.values()])

    @lazy
    def summary(self) -> Summary:
        return Summary.of(self.data)

    @lazy
    def design(self) -> Design:
        """An interval from the threshold is one inspection among others, unless no row had a second."""
        opened = self.given.opened(self.floor + self.origin)
        return Design.of(opened if opened.size == sum(opened.open_counts) else self.given)

    def draw(self, reported: Named, design: Design, count: int, rng: np.random.Generator) -> Array:
        """Return this many samples of true values for the design's rows."""
        return self.observable(reported, design).rvs((count, design.size), rng)

    def on_bounds(self, params: Named) -> Named:
        """Return the own parameters that rest on a bound."""
        return self.request.on_bounds(params.values())

    def wald_scale(self, params: Named) -> Link | None:
        """Return that on which Wald's limits for a value are symmetric, if it is not the value's own."""
        return None

    def normal_sample(self, params: Named, outcome: Outcome) -> NormalSample | None:
        """Return the data as one, if exact theory applies."""
        return None

    def for_errors(self, peak: Peak) -> Peak:
        """Return the peak that gives the parameters' standard errors."""
        return peak

    def ample(self, peak: Peak) -> bool:
        """Whether a profile would be slow, and the data so many that Wald's limits are as good."""
        return False

    @property
    def one_sided(self) -> OneSided | None:
        """The likelihood of data that are all censored on one side."""
        return None

    @property
    def group_counts(self) -> tuple[float, int] | None:
        """If the rows come in groups: their number, and that of the parameters which only they can determine."""
        return None


# One sample of one family, as a problem.


@dataclass(frozen=True, eq=False)
class Sample(Problem):
    """`asked` is the request in the caller's units."""

    asked: Request

    by_row = False
    limit_methods = ("auto", "profile", "wald", "bootstrap")

    @classmethod
    def of(cls, dist: Any, given: Observations, asked: Request) -> Self:
        origin = asked.fixed.get("loc", given.ceiling)
        origin = origin if np.isfinite(origin) else 0.0
        data = given.opened(origin) if has_threshold(dist) and "loc" in asked.fixed else given
        return cls(dist, given, data.shifted(origin), asked.shifted(origin), origin, asked)

    @property
    def title(self) -> str:
        return str(self.dist.name)

    @lazy
    def reported(self) -> dict[str, Reported]:  # type: ignore[override]
        found = {}
        for name, parameter in parameters_of(self.dist).items():
            (low, high, _), bound = parameter.domain, self.asked.bounds.get(name, UNBOUNDED)
            high = self.given.ceiling if name == "loc" and has_threshold(self.dist) else high
            found[name] = Reported.of(parameter)._replace(
                domain=Domain(max(low, bound[0]), min(high, bound[1]))
            )
        return found

    @property
    def held(self) -> dict[str, str]:
        return dict.fromkeys(self.asked.fixed, "fixed")

    def named(self, params: Named) -> Array:
        return np.stack(np.broadcast_arrays(*params.values()), axis=-1)

    def own(self, reported: Named) -> Named:
        return reported | {"loc": reported["loc"] - self.origin}

    def placed(self, params: Named, rows: None) -> list[Values]:
        return list(params.values())

    def given_law(self, params: Named) -> tuple[Values, ...]:
        return tuple((params | {"loc": params["loc"] + self.origin}).values())

    def observable(self, reported: Named, design: Design) -> Observable:
        return Observable(self.dist, tuple(reported.values()), design.truncation)

    def log_likelihood(self, reported: Named) -> float:
        return total_log_likelihood(
            self.dist, self.recipe.evaluable(self.given, self.asked)[1], reported.values()
        )

    def solve(self, method: str, near: Named) -> Found:
        request = self.request.by(method)
        found = estimate(self.dist, self.data.take(np.newaxis), request)
        if (outcome := found.outcomes[0]).refused:
            raise UnfittableError(
                f'The profile needs a likelihood; use method="bootstrap". {outcome.message}'
            )
        return Found(dict(zip(request.names, found.params[0])), outcome)

    def peak(self, params: Named, method: str) -> Peak:
        recipe = self._recipe_at(params, method)
        # A bound may have parted parameters that the recipe's own coordinates tie.
        if self.request.bounds and not recipe.space.reaches(params):
            recipe.space = Recipe.coordinates(recipe)  # type: ignore[assignment]
        model = SampleModel.of(recipe)
        model.space = model.space.holding(params)
        point = model.space.encode(params)
        if method == "mm":
            return Peak(model, point, MomentEquations(model).information(point))
        return Peak.cheapest(model, point)

    def spaced(self, params: Named, outer: float) -> Self:
        return replace(self, data=Ties(self.data, self.floor).spread()[1].spaced(outer))

    def edge(self, params: Named, method: str) -> Edge:
        return self._recipe_at(params, "mle").edge(params, method)

    def _recipe_at(self, params: Named, method: str) -> Recipe:
        return self.recipe(self.dist, self.data, replace(self.request, method=method, near=params))

    def refit(self, batch: Observations, design: Design, near: Named | None) -> Estimates:
        return estimate(self.dist, design.to_fit(batch), replace(self.asked, near=near))

    @property
    def workload(self) -> Workload:
        size, request = whole_size(self.given), self.asked
        if not request.free:
            return Workload(size, size)
        return Workload(
            size, size + self.recipe.refit_cost(self.given, request), self.recipe.vectorised(request)
        )

    def normal_sample(self, params: Named, outcome: Outcome) -> NormalSample | None:
        request, size = self.request, float(self.data.size)
        form = self.recipe.normal_form(request, outcome.method)
        if not (form and self.data.complete and size >= len(request.free)):
            return None
        centre, spread = form
        unknown, sd, df = centre in request.free, params[spread], np.inf
        if spread in request.free:
            df = size - unknown
            sd = sd * np.sqrt((size - (request.ddof or 0)) / df)
        errors = {request.names.index(centre): size**-0.5}
        return NormalSample(centre != "loc", spread, sd, df, lambda _: unknown / size, errors)

    @lazy
    def one_sided(self) -> OneSided | None:  # type: ignore[override]
        with guarded():
            return OneSided.of(self.dist, self.data, self.request)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets no caches."""
        return Sample.of, (self.dist, self.given, self.asked)
