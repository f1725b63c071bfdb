"""Fits of one sample at a time: by a search on its model, or by matching its moments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.adequacy import unless_too_wide
from lnstats._fitting.moment_matching import by_moments
from lnstats._fitting.outcome import Estimates, Found, Outcome
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Request
from lnstats._fitting.sample_model import SampleModel
from lnstats._fitting.search import maximise

_BARRIER_WIDTH = 0.01  # in the coordinates; a search that presses on a bound passes it by less


def each_sample(
    kind: type[Recipe], dist: Any, batch: Observations, request: Request, fit: Callable[[Any], Found]
) -> Estimates:
    """Hand `fit` the recipe of each sample to which that has no objection."""
    estimates = Estimates.blank(len(batch.low), len(request.names))
    for index in range(len(batch.low)):
        recipe = kind(dist, batch.sample(index), request)
        params, outcome = (
            ({}, Outcome.refusal(objection)) if (objection := recipe.objection()) else fit(recipe)
        )
        if outcome.method == "mle" and recipe.penalizes(request):
            with held_warnings():  # a rough standard deviation will do
                outcome = unless_too_wide(
                    outcome, dist, recipe.data, tuple(params.values()), recipe.mean_and_std(params)[1]
                )
        estimates.params[index] = [params.get(name, np.nan) for name in request.names]
        estimates.outcomes[index] = outcome
    return estimates


def by_search(recipe: Recipe) -> Found:
    """Fit by the method asked for, without regard to any bounds."""
    model, request = SampleModel.of(recipe), recipe.request
    return by_moments(model) if request.method == "mm" else maximise(model, request.optimizer, request.near)


def within_barriers(recipe: Recipe) -> Found:
    """Look for a maximum within the bounds."""
    model = SampleModel.of(recipe)
    with held_warnings():
        start = model.starts()[0]
    return maximise(model.with_barriers(start, _BARRIER_WIDTH * np.eye(len(start)), ordered=False))
