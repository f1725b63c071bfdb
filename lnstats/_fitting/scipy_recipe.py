"""One sample of any of SciPy's families, of which nothing is known but its functions and its support."""

from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import FINITE
from lnstats._base.scipy_private import shape_ranges
from lnstats._base.types import Values, lazy
from lnstats._data.observations import Observations
from lnstats._fitting.model import Space
from lnstats._fitting.outcome import Estimates
from lnstats._fitting.recipe import LEAST_GAP, MOST_GAP, Edge, Recipe, resolvable
from lnstats._fitting.request import Named, Request, parameters_of
from lnstats._fitting.scipy_edges import fit_with_edges
from lnstats._fitting.searched import each_sample
from lnstats._laws.parameter import STANDARD, Link

_SEARCH_COST = 3e4  # in values, for each square of the number of parameters; long samples are condensed
_POSITIVE_STARTS = 0.0, 1.2, -1.2, 2.5, 4.5  # a shape's coordinate, the likeliest first
_SIGNED_STARTS = 0.1, -0.1, 0.4, -0.4, 1.2, -1.2, 0.0, 2.5
_MOST_STARTS = 64  # combinations of shapes
_WIDENINGS = 1.0, 4.0, 30.0  # of a start's scale, until its support holds the data
_PRESSED = 1e-3  # of the last spacing; chance leaves a gap so small once in a thousand samples
_NUDGE = 1e-4  # of a coordinate, to see whether it moves an end


class ScipyRecipe(Recipe):
    """A support that always has an end presses it against the data, so that end's gap is made a coordinate."""

    methods = ("mle", "mm", "spacings")
    smooth, from_extremes = False, True

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        return _SEARCH_COST * len(request.free) ** 2 * (1 + data.censored + data.truncated)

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
        return each_sample(cls, dist, batch, request, fit_with_edges)

    def __init__(self, dist: Any, data: Observations, request: Request) -> None:
        super().__init__(dist, data, request)
        self.placed = True  # by `rough_starts`
        if dist.numargs <= 1 and "loc" in self.fixed and (dist.a, dist.b) == (0, np.inf):
            self.raced_starts = 1  # in none of SciPy's families of this kind did more find another maximum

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
        starts = []
        for shapes in self._shape_starts:
            try:
                placed = self._place(shapes | STANDARD | self.fixed) | self.fixed
            except (RuntimeError, ValueError):  # from SciPy's generic search for a quantile
                placed = shapes | {"loc": self.summary.mean, "scale": self.summary.spread} | self.fixed
            centre = float(self.summary.quantile(0.5))
            for factor in _WIDENINGS if "scale" in self.free else _WIDENINGS[:1]:
                loc = self.fixed.get("loc", centre + factor * (placed["loc"] - centre))
                starts.append(placed | {"loc": loc, "scale": factor * placed["scale"]})
                first, last = self.dist.support(*self.space.decode(self.space.encode(starts[-1])).values())
                if first <= self.extremes[0] and last >= self.extremes[1]:
                    break
        return starts

    def objection(self) -> str:
        if not self._shape_starts:
            return f"{self.dist.name} accepts none of the shapes that were tried. Check any that are fixed."
        if (loc := self.fixed.get("loc")) is None:
            return ""
        supports = np.array([self._support(one) for one in self._shape_starts])
        for side, extreme in enumerate(self.extremes):
            beyond = (extreme - loc) * (1 if side else -1)
            on_end = not beyond and not (self.data.exact & (self.data.low == loc)).any()
            if (supports[:, side] == 0).all() and (
                beyond > 0 or on_end or (not beyond and self._singular_at(loc))
            ):
                return (
                    f"`floc={loc:g}` must lie {'above' if side else 'below'} every observation, but one is "
                    f"{extreme:g}. Change `floc` or leave it free, or pass values beyond a limit as censored, "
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
        """Whether the density is infinite at a free loc inside the support, where it could sit on any exact value."""
        low, high = self._support(params)
        movable = "loc" in self.free and low < 0 < high and self.data.exact.any()
        return bool(movable and self.dist.logpdf(params["loc"], *params.values()) == np.inf)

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
