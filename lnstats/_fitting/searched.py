"""Fits of one sample at a time: by a search on its model, or by matching its moments."""

import numpy as np

from lnstats._base.warnings import held_warnings
from lnstats._fitting.adequacy import unless_too_wide
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.outcome import Found
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.sample_model import SampleModel
from lnstats._fitting.search import maximise

_BARRIER_WIDTH = 0.01  # in the coordinates; a search that presses on a bound passes it by less


def by_search(recipe: Recipe) -> Found:
    """Fit by the method asked for, without regard to any bounds."""
    model, request = SampleModel.of(recipe), recipe.request
    if request.method == "mm":
        return by_moments(model)
    return _unless_too_wide(recipe, maximise(model, request.optimizer, request.near))


def within_barriers(recipe: Recipe) -> Found:
    """Look for a maximum within the bounds."""
    model = SampleModel.of(recipe)
    with held_warnings():
        start = model.starts()[0]
    confined = model.with_barriers(start, _BARRIER_WIDTH * np.eye(len(start)), ordered=False)
    return _unless_too_wide(recipe, maximise(confined))


def _unless_too_wide(recipe: Recipe, found: Found) -> Found:
    params, outcome = found
    if outcome.method != "mle" or not recipe.penalizes(recipe.request):
        return found
    with held_warnings():  # a rough standard deviation will do
        std = recipe.mean_and_std(params)[1]
        return Found(params, unless_too_wide(outcome, recipe.dist, recipe.data, tuple(params.values()), std))
