"""The recipe for any of SciPy's families, of which nothing is known but its functions and its support."""

from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import FINITE, in_full
from lnstats._base.scipy_private import shape_ranges
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings, lazy, pass_on
from lnstats._data.observations import EQUAL_SPACINGS, Observations, SortedBatch
from lnstats._fitting.model import Space
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.recipe import LEAST_GAP, MOST_GAP, QUARTILES, Edge, Recipe, resolvable
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._fitting.row_model import SampleModel
from lnstats._fitting.search import maximise
from lnstats._fitting.threshold.distances import Distances
from lnstats._fitting.threshold.maximum import best_normal
from lnstats._fitting.threshold.recipe import ThresholdRecipe, in_blocks
from lnstats._laws.parameter import STANDARD, Link

_SEARCH_COST = 3e4  # in values, for each square of the number of parameters; long samples are condensed
_POSITIVE_STARTS = 0.0, 1.2, -1.2, 2.5, 4.5  # a shape's coordinate, the likeliest first
_SIGNED_STARTS = 0.1, -0.1, 0.4, -0.4, 1.2, -1.2, 0.0, 2.5, -2.5
_MOST_STARTS = 64  # combinations of shapes
_PRESSED = 1e-3  # of the last spacing; chance leaves a gap so small once in a thousand samples
_SPIKE = 1e3  # a density, times the spacing of the values there; a smooth law has under 1
_NUDGE = 1e-4  # of a coordinate, to see whether it moves an end


def _has_one_maximum(dist: Any, request: Request) -> bool:
    """In none of SciPy's families of this kind did more starts find another."""
    return dist.numargs <= 1 and "loc" in request.fixed and (dist.a, dist.b) == (0, np.inf)


class ScipyRecipe(Recipe):
    """A support that always has an end presses it against the data, so that end's gap is made a coordinate."""

    methods = ("mle", "mm", "spacings")
    smooth, from_extremes = False, True

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        return _SEARCH_COST * len(request.free) ** 2 * (1 + data.censored + data.truncated)

    @classmethod
    def roaming(cls, dist: Any, request: Request) -> tuple[str, ...]:
        shapes = tuple(name for name in request.free if name not in STANDARD)
        return () if _has_one_maximum(dist, request) else shapes

    @classmethod
    def estimate(cls, dist: Any, batch: Observations, request: Request) -> Estimates:
        for name, (_, _, whole) in shape_ranges(dist).items():
            if whole and name in request.free:
                raise ValueError(
                    f"{dist.name}'s {name} is a whole number, which cannot be fitted. Fix it with `f{name}`."
                )
        if type(dist) is type(stats.vonmises) and np.isinf(dist.a) and "scale" in request.free:
            raise ValueError(
                "vonmises repeats itself, so its scale cannot be fitted. Pass fscale=1, or use vonmises_line."
            )
        return cls.each_sample(dist, batch, request, fit_with_edges)

    def __init__(self, dist: Any, data: Observations, request: Request) -> None:
        super().__init__(dist, data, request)
        self.placed = True  # by `rough_starts`
        if _has_one_maximum(dist, request):
            self.raced_starts = 1

    @lazy
    def extremes(self) -> tuple[float, float]:
        """The highest point at which a support could begin, and the lowest at which it could end."""
        return self.data.ceiling, float(self.data.low.max())

    @lazy
    def _spacings(self) -> list[float]:
        """The distance from each extreme to the next point."""
        return [self.summary.spacing_at(extreme, self.summary.spread) for extreme in self.extremes]

    @lazy
    def _shape_starts(self) -> list[Named]:
        parameters, choices = list(parameters_of(self.dist).values())[:-2], {}
        for each in parameters:
            starts = _SIGNED_STARTS if each.domain == FINITE else _POSITIVE_STARTS
            choices[each.name] = (
                [self.fixed[each.name]] if each.name in self.fixed else list(map(each.link.inverse, starts))
            )
        places = sorted(product(*(range(len(values)) for values in choices.values())), key=sum)
        shapes = ({name: values[k] for (name, values), k in zip(choices.items(), place)} for place in places)
        return list(islice((one for one in shapes if not np.isnan(self._support(one)[0])), _MOST_STARTS))

    def _support(self, params: Named) -> tuple[Values, Values]:
        """Return that of the standard law."""
        return self.dist.support(*(params[name] for name in self.request.names[:-2]))

    @lazy
    def ends(self) -> dict[str, int]:
        """For loc and scale, which end of the support each stands for as a coordinate: 0 or 1."""
        supports = np.reshape([self._support(one) for one in self._shape_starts], (-1, 2))
        usable = np.isfinite(supports).all(axis=0) & ((supports != 0).all(axis=0) | ("loc" in self.free))
        sides = np.flatnonzero(usable).tolist() if self.request.method != "mm" else []
        names = [name for name in STANDARD if name in self.free]
        return dict(zip(names, sides[-1:] if names == ["scale"] else sides))

    def links(self) -> dict[str, Link]:
        spread = self.summary.spread
        links = {name: each.link for name, each in parameters_of(self.dist).items()}
        links["loc"] = Link.stretched(float(self.summary.quantile(0.5)), spread)
        for name, side in self.ends.items():
            extreme = self.extremes[side]
            least = resolvable(LEAST_GAP * self._spacings[side], extreme)
            link = Link.below(-extreme if side else extreme, least, MOST_GAP * max(spread, self.summary.std))
            links[name] = link.mirrored() if side else link
        return links

    def coordinates(self) -> Space:
        def to_working(params: Named) -> Named:
            support = self._support(params)
            return params | {
                name: params["loc"] + params["scale"] * support[side] for name, side in self.ends.items()
            }

        def from_working(working: Named) -> Named:
            support, loc, scale = self._support(working), working["loc"], working["scale"]
            at_loc = support[self.ends["loc"]] if "loc" in self.ends else 0.0
            if "scale" in self.ends:
                scale = (scale - loc) / (support[self.ends["scale"]] - at_loc)
            return working | {"loc": loc - scale * at_loc, "scale": scale}

        space = super().coordinates()
        return replace(space, to_working=to_working, from_working=from_working) if self.ends else space

    def rough_starts(self) -> list[Named]:
        """Each set of shapes is placed by the data's quartiles, and again if that leaves an extreme value far out."""
        starts, tail = [], 1 / (2 + 2 * self.data.size)
        levels = np.array([tail, *QUARTILES, 1 - tail])
        for shapes in self._shape_starts:
            try:
                own = self.dist.ppf(levels, *shapes.values())
            except (RuntimeError, ValueError):  # from SciPy's generic search for a quantile
                own = stats.norm.ppf(levels)
            placed = self._place(shapes | STANDARD | self.fixed, own[1:-1]) | self.fixed
            starts += [placed, *self._spanning(placed, own[[0, -1]])]
        return starts

    def _spanning(self, params: Named, outmost: Array) -> list[Named]:
        """Move or widen a law until these quantiles of its standard form take in all the data."""
        own, extremes = params["loc"] + params["scale"] * outmost, np.array(self.extremes)
        ends = np.array([min(own[0], extremes[0]), max(own[1], extremes[1])])
        if "scale" in self.fixed:
            moves = [{"loc": loc} for loc in ends - params["scale"] * outmost]
        elif "loc" in self.fixed:
            moves = [{"scale": scale} for scale in (extremes - params["loc"]) / outmost if scale > 0]
        else:
            scale = np.ptp(ends) / np.ptp(outmost)
            moves = [{"loc": ends[0] - scale * outmost[0], "scale": scale}]
        return [params | move for move in moves if (ends != own).any()]

    def objection(self) -> str:
        if not self._shape_starts:
            return f"{self.dist.name} accepts none of the shapes that were tried. Check any that are fixed."
        if (loc := self.fixed.get("loc")) is None:
            return ""
        supports = np.array([self._support(one) for one in self._shape_starts])
        freeing = "" if self.request.of_residuals else " or leave it free"
        for side, extreme in enumerate(self.extremes):
            beyond = (extreme - loc) * (1 if side else -1)
            on_end = not beyond and not (self.data.exact & (self.data.low == loc)).any()
            if (supports[:, side] == 0).all() and (
                beyond > 0 or on_end or (not beyond and self._singular_at(loc))
            ):
                return (
                    f"`floc={in_full(loc)}` must lie {'above' if side else 'below'} every observation, but one is "
                    f"{in_full(extreme)}. Change `floc`{freeing}, or pass values beyond a limit as censored, "
                    "with lnstats.Censored."
                )
        return ""

    def _singular_at(self, loc: float) -> bool:
        return not all(np.isfinite(self.dist.logpdf(loc, *one.values(), loc)) for one in self._shape_starts)

    def singularity(self) -> float | None:
        return self.extremes[0] if self.dist.a > -np.inf else None

    def edge(self, params: Named, method: str) -> Edge:
        if method == "spacings" or self.pressed(params):
            return Edge.PRESSED
        return Edge.FITTED if self.ends and self.data.exact.any() else Edge.NONE

    def has_inner_pole(self, params: Named) -> bool:
        """Whether the density has a pole or a spike at a free loc inside the support, which can sit on any value."""
        low, high = self._support(params)
        if not ("loc" in self.free and low < 0 < high and self.data.exact.any()):
            return False
        values = self.data.low[self.data.exact]
        spacing = self.summary.spacing_at(
            values[np.abs(values - params["loc"]).argmin()], self.summary.spread
        )
        return bool(self.dist.pdf(params["loc"], *params.values()) * spacing > _SPIKE)

    def pressed(self, params: Named, stalled: bool = False) -> list[int]:
        """Return the sides on which the free parameters have closed the support in on an exact value.

        A search may have `stalled` on its way there, at an end that is no coordinate.
        """
        point, sides = self.space.encode(params), []
        nudged = self.dist.support(*self.space.decode(point + _NUDGE * np.eye(len(point))).values())
        for side, (extreme, end) in enumerate(zip(self.extremes, self.dist.support(*params.values()))):
            just_beyond = (
                extreme + (1 if side else -1) * (1.0 if stalled else _PRESSED) * self._spacings[side]
            )
            # Some families, such as pearson3, do not declare their ends.
            movable = np.isinf(end) or side in self.ends.values() or np.any(nudged[side] != end)
            exact = (self.data.exact & (self.data.low == extreme)).any()
            if movable and exact and not self.dist.logpdf(just_beyond, *params.values()) > -np.inf:
                sides.append(side)
        return sides


# Fits of SciPy's families: by a search; and where that ends on an edge of the support, by that edge or by spacings.
#
# Each function takes a `ScipyRecipe`.

_LEVEL = 0.01  # a change in the log density, over three decades of distance from an end, that shows no pole or zero
_ROUNDINGS = 4 * 30.0 ** np.arange(4)  # last digits by which to move an edge, the least first
_ON_EDGE = (
    "The likelihood is highest where the support ends at the {} value, so this fit puts its edge there. Errors "
    "and intervals come from the product of spacings."
)
_UNBOUNDED = (
    "The likelihood has no interior maximum: it is unbounded, or still rising, as the edge of the support nears the "
    "{} value. This fit is by maximum product of spacings instead."
)
_INNER_POLE = (
    "The likelihood has no maximum: the density is infinite at loc, or all but so, and loc can sit on any "
    "observation. This fit is by maximum product of spacings instead, and its error for loc may be far too small."
)


def fit_with_edges(given: Any) -> Found:
    """Fit with the offset taken out, since it would cost the search's differences their digits."""
    origin, method = 0.0 if "loc" in given.fixed else given.data.ceiling, given.request.method
    recipe = type(given)(given.dist, given.data.shifted(origin), given.request.shifted(origin))
    if method == "mm":
        found = by_moments(SampleModel(recipe))
    else:
        found = _by_likelihood(recipe) if method == "mle" else _by_spacings(recipe)
    params, outcome = found
    if outcome.refused:
        return found
    params["loc"] += origin
    diverging = tuple((name, edge + origin * (name == "loc")) for name, edge in outcome.diverging)
    outcome = replace(outcome, diverging=diverging)
    return Found(params if method == "mm" else _holding_the_data(given, params) or params, outcome)


def _holding_the_data(recipe: Any, params: Named) -> Named | None:
    """Undo any rounding that left an extreme value just outside the support. None, if one is further out."""
    summary, loc, scale = recipe.summary, params["loc"], params["scale"]
    unit = np.spacing(max(abs(loc), np.abs(summary.points).max()))
    locs, scales = ((0, -1, 1) if name in recipe.free else (0,) for name in ("loc", "scale"))
    # A support that lies far to one side of loc widens only if it is stretched around the data.
    pivots = [(loc, max(scale, summary.std)), *[(summary.mean, summary.std)] * ("loc" in recipe.free)]
    for step, (pivot, reach), stretch, shift in product(unit * _ROUNDINGS, pivots, scales, locs):
        change = 2 * stretch * step / reach
        moved = params | {"loc": loc + (loc - pivot) * change + shift * step, "scale": scale + scale * change}
        if np.isfinite(log_likelihoods(recipe.dist, recipe.data, moved.values())).all():
            return moved
    return None


def _by_likelihood(recipe: Any) -> Found:
    with held_warnings() as held:
        params, outcome = found = maximise(SampleModel(recipe), recipe.request.optimizer)
    if not outcome.refused and recipe.has_inner_pole(params):
        return _short_of_pole(recipe, _INNER_POLE)
    # A limiting law may have an edge that the family lacks.
    limiting = outcome.diverging and STANDARD.keys().isdisjoint(dict(outcome.diverging))
    if outcome.refused or limiting or not (sides := recipe.pressed(params, outcome.stalled)):
        pass_on(held)
        return found
    return _at_pressed_edges(recipe, params, sides)


def _at_pressed_edges(recipe: Any, params: Named, sides: list[int]) -> Found:
    """Put these edges on the extreme values if the density is finite there. That may press the other edge too."""
    which = " and ".join(("smallest", "largest")[side] for side in sides)
    if all(_level_at_end(recipe, params, side) for side in sides):
        params, outcome = _on_edges(recipe, params, sides)
        if others := set(recipe.pressed(params)) - set(sides):
            return _at_pressed_edges(recipe, params, sorted({*sides, *others}))
        if _holding_the_data(recipe, params):
            return Found(params, outcome.prefaced(_ON_EDGE.format(which)))
    return _short_of_pole(recipe, _UNBOUNDED.format(which))


def _short_of_pole(recipe: Any, reason: str) -> Found:
    """As for the lognormal, a maximum short of the pole is the estimate, though the pole is higher."""
    spaced = _by_spacings(recipe, reason)
    if spaced.outcome.refused:
        return spaced
    params, outcome = found = maximise(SampleModel(recipe, spaced.params))
    return (
        found if outcome.success and not (recipe.pressed(params) or recipe.has_inner_pole(params)) else spaced
    )


def _by_spacings(recipe: Any, reason: str = "") -> Found:
    """With a `reason`, they take the likelihood's place."""
    spaced = type(recipe)(recipe.dist, recipe.data.spaced(EQUAL_SPACINGS), recipe.request)
    params, outcome = found = maximise(SampleModel(spaced), recipe.request.optimizer)
    if outcome.refused:
        return found
    outcome = replace(outcome, method="spacings")
    return Found(params, outcome.as_fallback(reason) if reason else outcome)


def _level_at_end(recipe: Any, params: Named, side: int) -> bool:
    """Whether this end is a coordinate, and the density steps up from 0 there to a finite height."""
    if side not in recipe.ends.values():
        return False
    shapes = tuple(params.values())[:-2]
    near = recipe.dist.support(*shapes)[side] + (-1 if side else 1) * np.array([1e-12, 1e-9])
    return bool(np.ptp(recipe.dist.logpdf(near, *shapes)) < _LEVEL)


def _on_edges(recipe: Any, params: Named, sides: list[int]) -> Found:
    """Hold these ends on the extreme values, and fit what else is free."""
    held = {name: recipe.extremes[side] for name, side in recipe.ends.items() if side in sides}
    model, space = SampleModel(recipe, params), recipe.space
    links = {name: link for name, link in space.links.items() if name not in held}
    model.space = replace(space, links=links, from_working=lambda working: space.from_working(working | held))
    # Those values count as a hair inside, so that rounding cannot put them out.
    hair = 1e-12 * max(recipe.summary.std, abs(params["loc"]), params["scale"])
    inside = np.clip(model.rows.low, recipe.extremes[0] + hair, recipe.extremes[1] - hair)
    model.rows = model.rows.widened(inside, inside, model.rows.exact)
    return maximise(model) if links else Found(model.space.decode(np.empty(0)), Outcome("mle"))


# The normal distribution, fitted in batches as a lognormal with a distant threshold.

_DISTANT = 100.0  # a u at which log1p(distance / exp(u)) is linear to the last digit
_WIDENING = "The likelihood keeps rising as the normal distribution widens, so the fit stops at a limit."


class _NormalDistances(Distances):
    """Its `scale` is a fixed mean."""

    def fixed_mean(self, rows: Array, u: Array) -> Array:
        return (self.scale - self.origin[rows]) / self.unit[rows] * np.exp(-u)


class NormalRecipe(ScipyRecipe):
    """Spacings, and moments with a parameter fixed, are left to the search."""

    smooth = one_ridge = True

    @classmethod
    def vectorised(cls, request: Request) -> bool:
        return request.method == "mle" or (request.method == "mm" and not (request.fixed or request.ddof))

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        if not cls.vectorised(request):
            return super().refit_cost(data, request)
        return ThresholdRecipe.refit_cost(data, request.holding({"loc": 0.0}))

    @classmethod
    def estimate(cls, dist: Any, batch: Observations, request: Request) -> Estimates:
        if not cls.vectorised(request):
            return super().estimate(dist, batch, request)
        return in_blocks(_in_batch, batch, request)

    @classmethod
    def normal_form(cls, request: Request, method: str) -> tuple[str, str] | None:
        return ("loc", "scale") if method == "mle" or (method == "mm" and not request.fixed) else None


def _in_batch(batch: SortedBatch, request: Request) -> Estimates:
    loc, scale = (request.fixed.get(name) for name in request.names)
    distances = _NormalDistances.of(batch, {})
    distances = replace(distances, s=scale and np.exp(-_DISTANT), scale=loc)
    unit = distances.unit if scale is None else np.full(len(distances), scale)
    mean, std, converged, at_limit = best_normal(distances, _DISTANT + np.log(unit / distances.unit))
    found = {
        "loc": distances.origin + unit * (np.exp(_DISTANT) * mean),
        "scale": unit * (np.exp(_DISTANT) * std),
    }
    params = np.column_stack([request.fixed.get(name, values) + 0 * values for name, values in found.items()])
    estimates = Estimates(params, [Outcome(request.method)] * len(std))
    estimates.mark(converged == 0, Outcome("mle").stalling(". Check the data."))
    estimates.mark(at_limit == 1, Outcome("mle", diverging=(("scale", np.inf),)).failing(_WIDENING))
    estimates.mark(~(std > 0), Outcome.refusal("All the values equal `floc`, so they have no spread to fit."))
    return estimates
