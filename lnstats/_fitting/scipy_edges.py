"""Fits of SciPy's families: by a search; and where that ends on an edge of the support, by that edge or by spacings.

Each function takes a `ScipyRecipe`.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from lnstats._base.warnings import held_warnings, pass_on
from lnstats._data.observations import EQUAL_SPACINGS
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.request import Named
from lnstats._fitting.sample_model import SampleModel
from lnstats._fitting.search import maximise
from lnstats._laws.parameter import STANDARD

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
