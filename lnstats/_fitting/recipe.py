"""What a family supplies so that it can be fitted."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import Any, ClassVar

import numpy as np

from lnstats._base.checks import in_full
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.observations import Observations
from lnstats._data.summary import NORMAL_IQR, Summary, Ties
from lnstats._fitting.model import Space
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.request import Forms, Named, Request, Symmetry, floor_of, has_threshold, parameters_of
from lnstats._laws.parameter import STANDARD, Link

#: The gap between the data and an end of the support: at least so many of the last spacing, at most so many spreads.
LEAST_GAP, MOST_GAP = 1e-4, 1e8
QUARTILES = [0.25, 0.5, 0.75]

#: Takes the parameters and a change in loc or in the log of scale, and returns those whose shapes have made it.
Absorber = Callable[[Named, Values], Named]


class Edge(Enum):
    """How the ends of an estimate's support stand to the data."""

    NONE = "no free parameter can close the support in on an exact value"
    FITTED = "one can, which draws the estimate towards the data"
    POLE = "the likelihood rises without bound as it does so, and has no profile to speak of"
    PRESSED = "the estimate has an end on a value, where the likelihood has no curvature either"


def resolvable(gap: float, extreme: float) -> float:
    """Return a gap from an extreme value, widened until floats of that size can show it."""
    return max(gap, 4 * np.spacing(abs(extreme)))


class Recipe:
    """The class describes a family's estimators, and an instance the search for one sample.

    A family need only override `rough_starts`. The other hooks are for speed, or for likelihoods that misbehave.
    All run with NumPy's warnings off.
    """

    #: "penalized" is added if the family has `penalty_terms`.
    methods: ClassVar[tuple[str, ...]] = ("mle", "mm")
    #: The methods that can divide a variance by n - ddof.
    takes_ddof: ClassVar[tuple[str, ...]] = ("mm",)
    #: For loc or scale, shapes that nearly absorb it. It keeps its default unless it is guessed or all are fixed.
    absorbed: ClassVar[dict[str, tuple[str, ...]]] = {}
    symmetries: ClassVar[tuple[Symmetry, ...]] = ()
    #: The most that the density can have.
    humps: ClassVar[int] = 1
    #: Whether the density is known to have no corner.
    smooth: ClassVar[bool] = True
    #: Whether the coordinates rest on the sample's extremes, so that a regression cannot borrow them.
    from_extremes: ClassVar[bool] = False
    #: As in `Model`.
    raced_starts, one_ridge = 5, False

    def __init_subclass__(cls) -> None:
        if "penalty_terms" in vars(cls):
            cls.methods = ("mle", "penalized", "mm")

    @classmethod
    def penalizes(cls, request: Request) -> bool:
        """Whether there is a penalty, and any shape is free for it to act on."""
        return "penalized" in cls.methods and bool(set(request.free) - set(STANDARD))

    @classmethod
    def complete(cls, request: Request) -> Request:
        """Fill in what the caller left to the family: the estimator, and any parameters that it holds."""
        if request.method == "auto" and not cls.penalizes(request):
            request = replace(request, method="mle")
        absorbed = [name for name, shapes in cls.absorbed.items() if set(shapes) - set(request.fixed)]
        held = {name: STANDARD[name] for name in absorbed if name not in request.guesses | request.fixed}
        return request.holding({name: value for name, value in held.items() if request.allows({name: value})})

    @classmethod
    def dimension(cls, request: Request) -> int:
        """Count the quantities that are estimated, which tied parameters make fewer than the free ones."""
        return len(request.free)

    @classmethod
    def evaluable(cls, data: Observations, request: Request) -> tuple[Array, Observations]:
        """Put stand-ins for any values at which the density is infinite whatever the estimate.

        Return the row that each row of the result came from, and that result.
        """
        return np.arange(len(data.low)), data

    @classmethod
    def roaming(cls, dist: Any, request: Request) -> tuple[str, ...]:
        """As in `Model`."""
        return ()

    @classmethod
    def absorber(cls, request: Request, name: str) -> Absorber | None:
        """Return how the free shapes make up exactly for a change in loc, or in the log of scale, if they can."""
        return None

    @classmethod
    def estimate(cls, dist: Any, batch: Observations, request: Request) -> Estimates | None:
        """Fit a batch, unless the usual search of each sample serves. Estimates may pass the bounds."""
        return None

    @classmethod
    def each_sample(
        cls, dist: Any, batch: Observations, request: Request, fit: Callable[[Any], Found]
    ) -> Estimates:
        """Hand `fit` the recipe of each sample to which that has no objection."""
        estimates = Estimates.blank(len(batch.low), len(request.names))
        for index in range(len(batch.low)):
            recipe = cls(dist, batch.sample(index), request)
            objection = recipe.objection()
            params, estimates.outcomes[index] = ({}, Outcome.refusal(objection)) if objection else fit(recipe)
            estimates.params[index] = [params.get(name, np.nan) for name in request.names]
        return estimates

    @classmethod
    def inside_bounds(cls, batch: Observations, request: Request) -> Estimates | None:
        """Do the same for a lesser maximum within the bounds, in samples whose best one is beyond them."""
        return None

    @classmethod
    def vectorised(cls, request: Request) -> bool:
        """Whether a batch is fitted by array operations."""
        return False

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        """Return that of a sample like this, roughly, as a number of values that are simulated and measured."""
        return np.inf

    @classmethod
    def normal_form(cls, request: Request, method: str) -> tuple[str, str] | None:
        """Name the parameters that are a normal sample's mean and deviation; a "scale" is that mean's exponential."""
        return None

    @classmethod
    def customary(cls, params: Named) -> Named:
        """Return the parameters in another customary form, for the printed summary."""
        return {}

    def __init__(self, dist: Any, data: Observations, request: Request) -> None:
        self.dist, self.request, self.fixed, self.free = dist, request, request.fixed, request.free
        self.data = (self.evaluable(data, request)[1] if request.by_likelihood else data).merged()
        self.summary, self.placed = Summary.of(self.data), STANDARD.keys() <= request.fixed.keys()
        self.forms = Forms(dist, request, self.symmetries, self.rank)

    def rough_starts(self) -> list[Named]:
        """Return values of the shapes, or of more. Fixed values override them; loc and scale are fitted to each."""
        shapes = {name: link.inverse(0.0) for name, link in list(self.links().items())[:-2]}
        below_data = {"loc": self.summary.ceiling - self.summary.spread, "scale": self.summary.spread}
        return [shapes, shapes | below_data]

    def extra_starts(self) -> list[Named]:
        """Return parameters as `Model.extra_starts` describes them."""
        return []

    def needs_placing(self) -> bool:
        """Whether each start is also tried with loc and scale fitted to the data's quartiles."""
        return not self.placed

    def links(self) -> dict[str, Link]:
        """Return a link for every parameter."""
        summary, links = self.summary, {name: each.link for name, each in parameters_of(self.dist).items()}
        links["loc"] = Link.stretched(summary.mean, summary.std)
        if has_threshold(self.dist) and self.dist.numargs and self.request.by_likelihood:
            # Shapes may put a pole at the threshold, which must then be kept off the least value.
            least = resolvable(
                LEAST_GAP * summary.spacing_at(summary.ceiling, summary.spread), summary.ceiling
            )
            links["loc"] = Link.below(summary.ceiling, least, MOST_GAP * summary.std)
        return links

    def coordinates(self) -> Space:
        """Return the space of the search. Override to search on working values that are nearly independent."""
        links = self.links()
        return Space(self.request.names, self.fixed, {name: links[name] for name in self.free})

    def penalty_terms(self, params: Named) -> list[Values]:
        """Return numbers without units, about standard normal over usual laws. The penalty is half their squares."""
        return []

    def prior_terms(self, params: Named) -> list[Values]:
        """Return the same for the posterior that sets limits. Override where those must allow for unusual laws."""
        return self.penalty_terms(params)

    def rank(self, params: Named) -> tuple[float, ...]:
        """Return smooth functions of the parameters that order the forms of one law."""
        return ()

    def objection(self) -> str:
        """Say why this sample cannot be fitted, if it cannot."""
        loc = self.fixed.get("loc", -np.inf) if has_threshold(self.dist) else -np.inf
        if not (count := self.data.frequencies[self.data.high <= loc].sum()):
            return ""
        return (
            f"{self.dist.name} is positive above loc, but {count:g} of the values are {in_full(loc)} or less. "
            "Pass values under a detection limit as left-censored with lnstats.Censored.left, or fix a lower `floc`."
            + " A guess for `loc` has it estimated."
            * (not self.request.of_residuals)
        )

    def bounded(self) -> Observations:
        """Return observations whose likelihood no movement of a pole can make infinite."""
        if self.request.method != "penalized":
            return self.data
        # A spike on tied values would outweigh any penalty.
        return Ties(self.data, floor_of(self.dist, self.request)).spread(self.humps)[1]

    def singularity(self) -> float | None:
        """Return a point near which the log density is smooth only in the log of the distance from it."""
        return self.fixed.get("loc") if has_threshold(self.dist) else None

    @lazy
    def ends(self) -> dict[str, int]:
        """The parameters whose coordinates move an end of the support, each with that end: 0 or 1."""
        return {"loc": 0} if has_threshold(self.dist) else {}

    def edge(self, params: Named, method: str) -> Edge:
        """Judge what "mle" gave, which may be the estimate of another `method`."""
        return Edge.NONE

    def unit_shapes(self, params: Named) -> tuple[float, ...]:
        """Return shapes with the same standardised moments, at a size whose powers do not overflow."""
        return tuple(params.values())[:-2]

    def mean_and_std(self, params: Named) -> tuple[float, float]:
        return self.dist.mean(*params.values()), self.dist.std(*params.values())

    @lazy
    def space(self) -> Space:
        return self.coordinates()

    def starts(self, space: Space, clipped: bool = False) -> list[Array]:
        """Return the rough starts and any guesses as points; if asked, also `clipped` to the bounds."""
        guesses, fixed = self.request.guesses, self.fixed
        candidates = [STANDARD | guesses | start | fixed for start in self.rough_starts()]
        if guesses:
            count = 1 if set(space.names[:-2]) <= {*guesses, *fixed} else len(candidates)
            candidates += [start | guesses | fixed for start in candidates[:count]]
            candidates.append(candidates[0] | STANDARD | guesses | fixed)
        if clipped:
            bounds = self.request.bounds.items()
            candidates += [
                one | {key: np.clip(one[key], *bound) for key, bound in bounds if key in one}
                for one in candidates
            ]
        points = np.array([space.encode(candidate) for candidate in candidates])
        points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        if not (self.needs_placing() and len(points)):
            return list(points)
        *shapes, _, _ = space.decode(points[:, None]).values()
        quartiles = np.broadcast_to(self.dist.ppf(QUARTILES, *shapes), (len(points), len(QUARTILES)))
        moved = (space.encode(self._place(space.decode(point), own)) for point, own in zip(points, quartiles))
        return [*points, *(point for point in moved if np.isfinite(point).all())]

    def _place(self, params: Named, quartiles: Values = None) -> Named:
        """Set whichever of loc and scale is free so that the quartiles of the shapes match the data's."""
        lower, middle, upper = (
            self.dist.ppf(QUARTILES, *tuple(params.values())[:-2]) if quartiles is None else quartiles
        )
        scale = self.fixed.get("scale", NORMAL_IQR * self.summary.spread / (upper - lower))
        median = float(self.summary.quantile(0.5))
        if "scale" in self.free and "loc" in self.fixed and abs(middle) > upper - lower:
            scale = abs((median - self.fixed["loc"]) / middle) or scale
        return {**params, "scale": scale, "loc": median - scale * middle}
