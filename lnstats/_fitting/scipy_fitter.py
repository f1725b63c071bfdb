"""The fitter of any of SciPy's families."""

import copy
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.scipy_private import shape_ranges
from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings, pass_on
from lnstats._data.observations import EQUAL_SPACINGS, Observations
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.model import Named
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import ModelPeak
from lnstats._fitting.request import Request
from lnstats._fitting.scipy_model import ScipyModel
from lnstats._fitting.search import maximise
from lnstats._fitting.search_fitter import SearchFitter

_LEVEL = 0.01  # a change in the log density, over three decades of distance from an end, that shows no pole or zero
_ROUNDINGS = 4 * 30.0 ** np.arange(4)  # last digits by which to move an edge, the least first
_SEARCH_COST = 3e4  # in values, for each square of the number of parameters; long samples are condensed
_ON_EDGE = (
    "The likelihood is highest where the support ends at the {} value, so this fit puts its edge there. Errors "
    "and intervals come from the product of spacings."
)
_UNBOUNDED = (
    "The likelihood has no interior maximum: it is unbounded, or still rising, as the edge of the support nears the "
    "{} value. This fit is by maximum product of spacings instead."
)
_INNER_POLE = (
    "The likelihood has no maximum: the density is infinite at loc, which can sit on any observation. This fit is "
    "by maximum product of spacings instead, and its error for loc may be far too small."
)


class ScipyFitter(SearchFitter):
    """Fits by a search; where the likelihood is highest at an end of the support, by that edge or by spacings."""

    methods = ("mle", "mm", "spacings")
    has_information = ("mle", "mm", "spacings")
    takes_incomplete = ("mle", "spacings")

    def __init__(self) -> None:
        super().__init__(ScipyModel)

    @property
    def plain_model(self) -> type[FamilyModel]:
        return FamilyModel

    def refit_cost(self, data: Observations, request: Request) -> float:
        return _SEARCH_COST * len(request.free) ** 2 * (1 + data.censored + data.truncated)

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        for name, (_, _, whole) in shape_ranges(dist).items():
            if whole and name in request.free:
                raise ValueError(
                    f"{dist.name}'s {name} is a whole number, which cannot be fitted. Fix it with `f{name}`."
                )
        if type(dist) is type(stats.vonmises) and np.isinf(dist.a) and "scale" in request.free:
            raise ValueError(
                "vonmises repeats itself, so its scale cannot be fitted. Pass fscale=1, or use vonmises_line."
            )
        return self._each(dist, data, request, _fit)

    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> ModelPeak:
        if method == "spacings":
            data = data.spaced(EQUAL_SPACINGS)
        elif method == "mle" and self.voids_profile(dist, data, request, params, method):
            data = data.spaced()
            params = self.estimate(dist, data.take(np.newaxis), request).params[0]
        return super().peak(dist, data, request, params, method)

    def fits_an_end(self, dist: Any, data: Observations, request: Request, params: Array) -> bool:
        model = ScipyModel(dist, data, request)
        return bool((model.ends and data.exact.any()) or model.pressed(dict(zip(request.names, params))))

    def voids_profile(
        self, dist: Any, data: Observations, request: Request, params: Array, method: str
    ) -> bool:
        return method == "spacings" or bool(
            ScipyModel(dist, data, request).pressed(dict(zip(request.names, params)))
        )


def _fit(given: FamilyModel) -> tuple[Named, Outcome]:
    """Fit with the offset taken out, since it would cost the search's differences their digits."""
    origin = 0.0 if "loc" in given.fixed else given.data.ceiling
    model = ScipyModel(given.dist, given.data.shifted(origin), given.request.shifted(origin))
    params, outcome = _METHODS[model.request.method](model)
    if outcome.refused:
        return params, outcome
    params["loc"] += origin
    if model.request.method != "mm":
        params = _holding_the_data(given, params)
    diverging = tuple((name, edge + origin * (name == "loc")) for name, edge in outcome.diverging)
    return params, replace(outcome, diverging=diverging)


def _holding_the_data(model: FamilyModel, params: Named) -> Named:
    """Undo any rounding that left an extreme value just outside the support."""
    unit = np.spacing(max(abs(params["loc"]), np.abs(model.summary.points).max()))
    locs, scales = ((0, -1, 1) if name in model.free else (0,) for name in ("loc", "scale"))
    moved = (
        params
        | {
            "loc": params["loc"] + a * step,
            "scale": params["scale"] + 2 * b * step * min(1, params["scale"] / model.summary.std),
        }
        for step, b, a in product(unit * _ROUNDINGS, scales, locs)
    )
    return next((one for one in moved if np.isfinite(model.log_likelihoods(one)).all()), params)


def _by_likelihood(model: ScipyModel) -> tuple[Named, Outcome]:
    with held_warnings() as held:
        params, outcome = maximise(model, model.request.optimizer)
    if not outcome.refused and model.has_inner_pole(params):
        spaced, fallback = _by_spacings(model)
        return spaced, fallback if fallback.refused else fallback.as_fallback(_INNER_POLE)
    if outcome.refused or not (sides := model.pressed(params, outcome.stalled)):
        pass_on(held)
        return params, outcome
    which = " and ".join(("smallest", "largest")[side] for side in sides)
    if all(_level_at_end(model, params, side) for side in sides):
        params, outcome = _on_edges(model, params, sides)
        possible = np.isfinite(model.log_likelihoods(_holding_the_data(model, params))).all()
        if possible and set(model.pressed(params)) <= set(sides):
            return params, outcome.prefaced(_ON_EDGE.format(which))
    spaced, fallback = _by_spacings(model)
    if fallback.refused:
        return spaced, fallback
    # As for the lognormal, a maximum short of the pole is the estimate, though the pole is higher.
    model.start = spaced
    params, outcome = maximise(model)
    if outcome.success and not model.pressed(params):
        return params, outcome
    return spaced, fallback.as_fallback(_UNBOUNDED.format(which))


def _by_spacings(model: ScipyModel) -> tuple[Named, Outcome]:
    params, outcome = maximise(
        ScipyModel(model.dist, model.data.spaced(EQUAL_SPACINGS), model.request), model.request.optimizer
    )
    return params, outcome if outcome.refused else replace(outcome, method="spacings")


def _level_at_end(model: ScipyModel, params: Named, side: int) -> bool:
    """Whether this end is a coordinate, and the density steps up from 0 there to a finite height."""
    if side not in model.ends.values():
        return False
    shapes = tuple(params.values())[:-2]
    near = model.dist.support(*shapes)[side] + (-1 if side else 1) * np.array([1e-12, 1e-9])
    return bool(np.ptp(model.dist.logpdf(near, *shapes)) < _LEVEL)


def _on_edges(model: ScipyModel, params: Named, sides: list[int]) -> tuple[Named, Outcome]:
    """Hold these ends on the extreme values, and fit what else is free."""
    held = {name: model.extremes[side] for name, side in model.ends.items() if side in sides}
    edged, space = copy.copy(model), model.space
    links = {name: link for name, link in space.links.items() if name not in held}
    edged.space = replace(space, links=links, from_working=lambda working: space.from_working(working | held))
    # Those values count as a hair inside, so that rounding cannot put them out.
    hair = 1e-12 * max(model.summary.std, abs(params["loc"]), params["scale"])
    inside = np.clip(model.rows.low, model.extremes[0] + hair, model.extremes[1] - hair)
    edged.rows, edged.start = model.rows.widened(inside, inside, model.rows.exact), params
    return maximise(edged) if links else (edged.space.decode(np.empty(0)), Outcome("mle"))


_METHODS: dict[str, Callable[[Any], tuple[Named, Outcome]]] = {
    "mle": _by_likelihood,
    "spacings": _by_spacings,
    "mm": by_moments,
}
