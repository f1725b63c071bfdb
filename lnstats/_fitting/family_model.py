"""One sample of one family, as a model."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import numpy as np

from lnstats._base.checks import FINITE
from lnstats._base.types import Array, Values, lazy
from lnstats._data.observations import Observations
from lnstats._data.surrogates import surrogates
from lnstats._fitting.model import Named, Space
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.observable_gradients import has_gradients, row_scores
from lnstats._fitting.request import Request, has_threshold, parameters_of
from lnstats._fitting.row_model import RowModel
from lnstats._fitting.summary import NORMAL_IQR, Summary
from lnstats._laws.parameter import STANDARD, Link
from lnstats._laws.scores import Scores
from lnstats._numerics.ascent import Derivatives
from lnstats._numerics.differences import FORWARD_STEP, HESSIAN_STEP, Stencil

#: The gap between the data and an end of the support: at least so many of the last spacing, at most so many spreads.
LEAST_GAP, MOST_GAP = 1e-4, 1e8
_QUARTILES = [0.25, 0.5, 0.75]
_MOST_SCORED = 1000  # rows, beyond which tables are cheaper than a kernel's nodes
_RECENT = 8  # points whose scores are kept
_NARROW_LAW = 1e-4  # a typical row's change over a step for differences, that calls for a shorter step


#: Takes the parameters and such a change, and returns those whose shapes have made it.
Absorber = Callable[[Named, float], Named]


def resolvable(gap: float, extreme: float) -> float:
    """Return a gap from an extreme value, widened until floats of that size can show it."""
    return max(gap, 4 * np.spacing(abs(extreme)))


class FamilyModel(RowModel):
    """A family need only override `rough_starts`. The other hooks are for likelihoods that misbehave."""

    #: For loc or scale, shapes that nearly absorb it. It keeps its default unless it is guessed or all are fixed.
    absorbed: ClassVar[dict[str, tuple[str, ...]]] = {}
    #: Changes of the parameters that leave the law as it is. Of such forms, a fit returns the highest in `rank`.
    symmetries: ClassVar[tuple[Callable[[Named], Named], ...]] = ()
    #: The most that the density can have.
    humps: ClassVar[int] = 1

    def __init__(self, dist: Any, data: Observations, request: Request) -> None:
        self.dist, self.request, self.fixed, self.free = dist, request, request.fixed, request.free
        data = self.evaluable(data, request)[1] if request.by_likelihood else data
        self.data, self.placed = data.merged(), STANDARD.keys() <= request.fixed.keys()
        self.summary = Summary.of(self.data)
        self.rows, self.space = self.bounded(), self.coordinates()
        self.weights = self.rows.frequencies
        self._recent: dict[tuple[float, ...], Scores | None] = {}

    def rough_starts(self) -> list[Named]:
        """Return values of the shapes, or of more. Fixed values override them; loc and scale are fitted to each."""
        shapes = {name: link.inverse(0.0) for name, link in list(self.links().items())[:-2]}
        below_data = {"loc": self.summary.ceiling - self.summary.spread, "scale": self.summary.spread}
        return [shapes, shapes | below_data]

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
    def absorber(cls, request: Request, name: str) -> Absorber | None:
        """Return how the free shapes make up exactly for a change in loc, or in the log of scale, if they can."""
        return None

    def objection(self) -> str:
        """Say why this sample cannot be fitted, if it cannot."""
        loc = self.fixed.get("loc", -np.inf) if has_threshold(self.dist) else -np.inf
        if not (count := self.data.frequencies[self.data.high <= loc].sum()):
            return ""
        return (
            f"{self.dist.name} is positive above loc, but {count:g} of the values are {loc:g} or less. "
            "Pass values under a detection limit as left-censored with lnstats.Censored.left, fix a "
            "lower `floc`, or give a guess for `loc` to have it estimated."
        )

    def needs_placing(self) -> bool:
        """Whether each start is also tried with loc and scale fitted to the data's quartiles."""
        return not self.placed

    def bounded(self) -> Observations:
        """Return observations whose likelihood no movement of a pole can make infinite."""
        return self.data

    def singularity(self) -> float | None:
        """Return a point near which the log density is smooth only in the log of the distance from it."""
        return self.fixed.get("loc") if has_threshold(self.dist) else None

    def rank(self, params: Named) -> tuple[float, ...]:
        """Return smooth functions of the parameters that order the forms of one law."""
        return ()

    def unit_shapes(self, params: Named) -> tuple[float, ...]:
        """Return shapes with the same standardised moments, at a size whose powers do not overflow."""
        return tuple(params.values())[:-2]

    def mean_and_std(self, params: Named) -> tuple[float, float]:
        return self.dist.mean(*params.values()), self.dist.std(*params.values())

    def log_likelihoods(self, params: Named) -> Array:
        scores = self._scores(params)
        densities = scores.logpdf - np.log(params["scale"]) if scores else None
        return log_likelihoods(self.dist, self.rows, params.values(), None, densities)

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives | None:
        """The law's `Scores` give the second derivatives of exact rows. Differences of gradients give the rest."""
        params = self.space.decode(point)
        scores = self._scores(params)
        if scores and self.rows.complete:
            return self._of_densities(point, params, scores)
        if not has_gradients(self.dist, tuple(params.values())):
            return None

        def others(points: Array) -> Array:
            found = [values[..., None] for values in self.space.decode_all(points)]
            return self.space.in_coordinates(row_scores(self.dist, self.rows, found, scores is None), points)

        if not (exact or scores):
            return (found, None) if np.isfinite(found := others(point)).all() else None
        steps = np.full(len(point), FORWARD_STEP)
        found, *moved = others(np.vstack([point, point + np.diag(steps)]))
        if (changes := steps * np.sqrt(np.average(found**2, 0, self.weights))).max() > _NARROW_LAW:
            steps *= np.minimum(FORWARD_STEP / changes, 1.0)
            moved = list(others(point + np.diag(steps)))
        hessian = self.weights @ (moved - found) / steps[:, None]
        information = -(hessian + hessian.T) / 2
        if scores:
            of_exact, more = self._of_densities(point, params, scores)
            found[self.rows.exact], information = found[self.rows.exact] + of_exact, information + more
        return (found, information) if np.isfinite(information).all() else None

    def _of_densities(self, point: Array, params: Named, scores: Scores) -> Derivatives:
        weights = self.weights[self.rows.exact]
        found, information = scores.derivatives(weights)
        # The chain rule, with differences only for the cheap map to the law's own coordinates.
        stencil = Stencil(point[None], np.full((1, len(point)), HESSIAN_STEP), self.space.box)
        *shapes, loc, scale = self.space.decode_all(stencil.points[0])
        own = scores.coordinates(shapes, (loc - params["loc"]) / params["scale"], scale)
        _, jacobian, hessians = stencil.expand(np.array(own))
        information = jacobian.T @ information @ jacobian - hessians.T @ (weights @ found)
        return found @ jacobian / HESSIAN_STEP, information / HESSIAN_STEP**2

    def _scores(self, params: Named) -> Scores | None:
        """Those of the exact rows. The last few are kept, since a step is differentiated soon after it is tried."""
        values = self.rows.low[self.rows.exact]
        if not (0 < len(values) <= _MOST_SCORED and hasattr(self.dist, "_scores")):
            return None
        key, recent = tuple(params.values()), self._recent
        if key not in recent:  # swapped whole, so that threads may share it
            scores = self.dist._scores(values, self.placed, *key)
            recent = self._recent = dict([*recent.items(), (key, scores)][-_RECENT:])
        return recent[key]

    @property
    def irregular(self) -> Array:
        return np.array([name == "loc" and has_threshold(self.dist) for name in self.space.links])

    def mirrors(self, params: Named) -> list[Named]:
        return [change(params) | self.fixed for change in self._keeping(self.fixed)]

    def canonical(self, params: Named) -> Named:
        """The symmetries need only generate the group: each turn takes the best of one step."""
        for _ in range(len(self.symmetries) ** 2 + 1):
            best = max(
                [params, *self.mirrors(params)], key=lambda form: (self.request.allows(form), self.rank(form))
            )
            if best is params:
                break
            params = best
        return params

    def allows(self, points: Array) -> Array:
        return super().allows(points) & self.request.allows(
            dict(zip(self.space.names, self.parameters(points)))
        )

    def excesses(self, params: Named, ordered: bool) -> Array:
        found = [side * (scale(params[name]) - end) for name, scale, end, side in self._bounds]
        for change, index in self._orders if ordered else ():
            found.append(self.rank(change(params))[index] - self.rank(params)[index])
        return np.array(found)

    @lazy
    def _bounds(self) -> list[tuple[str, Callable[[float], float], float, int]]:
        """For each end of a bound: its parameter, a scale without edges, the end on that scale, and its side."""
        found = []
        for name, bound in self.request.bounds.items():
            parameter = parameters_of(self.dist)[name]
            scale: Any = float if parameter.domain == FINITE else parameter.link.forward
            found += [
                (name, scale, scale(end), side) for end, side in zip(bound, (-1, 1)) if np.isfinite(end)
            ]
        return found

    @lazy
    def _orders(self) -> list[tuple[Callable[[Named], Named], int]]:
        """The symmetries that no bound breaks, each with the part of `rank` that tells its two forms apart."""
        typical, changes = self._typical(), self._keeping([*self.fixed, *self.request.bounds])
        moved = (~np.isclose(self.rank(change(typical)), self.rank(typical)) for change in changes)
        return [(change, int(parts.argmax())) for change, parts in zip(changes, moved) if parts.any()]

    def _keeping(self, names: Iterable[str]) -> list[Callable[[Named], Named]]:
        """Return the symmetries that leave these parameters alone."""
        typical = self._typical()
        return [
            change
            for change in self.symmetries
            if all(change(typical)[name] == typical[name] for name in names)
        ]

    def _typical(self) -> Named:
        """Return valid parameters with no coincidence among the free ones."""
        return {name: 1 / np.sqrt(np.pi + k) for k, name in enumerate(self.request.names)} | self.fixed

    def surrogates(self) -> list[Self]:
        models = []
        for rows in surrogates(self.rows, self.singularity(), self.humps):
            models.append(model := copy.copy(self))
            model.rows, model.weights, model._recent = rows, rows.frequencies, {}
        return models

    def starts(self) -> list[Array]:
        guesses, fixed, space = self.request.guesses, self.fixed, self.space
        candidates = [STANDARD | guesses | start | fixed for start in self.rough_starts()]
        if guesses:
            count = 1 if set(space.names[:-2]) <= {*guesses, *fixed} else len(candidates)
            candidates += [start | guesses | fixed for start in candidates[:count]]
            candidates.append(candidates[0] | STANDARD | guesses | fixed)
        if self.barriers:
            bounds = self.request.bounds.items()
            candidates += [
                one | {key: np.clip(one[key], *bound) for key, bound in bounds if key in one}
                for one in candidates
            ]
        points = np.array([space.encode(candidate) for candidate in candidates])
        points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        if not (self.needs_placing() and len(points)):
            return list(points)
        quartiles = self.dist.ppf(_QUARTILES, *(shape[:, None] for shape in space.decode_all(points)[:-2]))
        quartiles = np.broadcast_to(quartiles, (len(points), len(_QUARTILES)))
        moved = (space.encode(self._place(space.decode(point), own)) for point, own in zip(points, quartiles))
        return [*points, *(point for point in moved if np.isfinite(point).all())]

    def _place(self, params: Named, quartiles: Values = None) -> Named:
        """Set whichever of loc and scale is free so that the quartiles of the shapes match the data's."""
        lower, middle, upper = (
            self.dist.ppf(_QUARTILES, *tuple(params.values())[:-2]) if quartiles is None else quartiles
        )
        scale = self.fixed.get("scale", NORMAL_IQR * self.summary.spread / (upper - lower))
        median = float(self.summary.quantile(0.5))
        if "scale" in self.free and "loc" in self.fixed and abs(middle) > upper - lower:
            scale = abs((median - self.fixed["loc"]) / middle) or scale
        return {**params, "scale": scale, "loc": median - scale * middle}
