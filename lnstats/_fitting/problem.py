"""What is to be fitted, as a `Fit` sees it: one sample, or a regression.

A problem has two sets of parameters. The *reported* ones are the caller's, and are what a pickle holds. Its *own* are
those that its models decode to: the family's, measured from `origin`, and then any slopes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lnstats._base.checks import FINITE, Domain
from lnstats._base.types import Array, Values, lazy
from lnstats._data.design import Design
from lnstats._data.observations import Observations
from lnstats._fitting.observable import Observable
from lnstats._fitting.one_sided import OneSided
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.recipe import Edge, Recipe
from lnstats._fitting.recipes import recipe_of
from lnstats._fitting.request import Named, Request, floor_of
from lnstats._fitting.simulation import Workload
from lnstats._fitting.summary import Summary
from lnstats._laws.parameter import Link, Parameter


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
