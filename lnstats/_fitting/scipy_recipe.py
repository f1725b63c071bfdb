"""One sample of any of SciPy's families, of which nothing is known but its functions and its support."""

from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import FINITE
from lnstats._base.display import in_full
from lnstats._base.scipy_private import shape_ranges
from lnstats._base.types import Array, Values, lazy
from lnstats._data.observations import Observations
from lnstats._fitting.model import Space
from lnstats._fitting.outcome import Estimates
from lnstats._fitting.recipe import LEAST_GAP, MOST_GAP, QUARTILES, Edge, Recipe, resolvable
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._fitting.scipy_edges import fit_with_edges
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
