"""Turn an approximation's recipe into a frozen distribution."""

import inspect
from typing import Any

import numpy as np
from scipy import stats

from lnstats._approximations.recipe import Recipe
from lnstats._base.types import Values
from lnstats._distributions.call import Call
from lnstats._distributions.fixed import fixed_family
from lnstats._distributions.genlogistic_sum.family import genlogistic_sum
from lnstats._distributions.lognormal.family import three_param_lognormal
from lnstats._numerics.law import Law
from lnstats._warnings import ApproximationWarning, warn

_FAMILIES = {
    family.name: family
    for family in (
        *(stats.norm, stats.logistic, stats.laplace, stats.t, stats.pearson3),
        *(genlogistic_sum, three_param_lognormal),
    )
}


def checked_law(call: Call) -> Law:
    """Return the call's law, with any arrays of shapes flattened; invalid parameters are an error."""
    call.require_valid()
    return call.law(call.shape)


@np.errstate(all="ignore")
def approximate(call: Call, method: str, options: dict[str, Any]) -> Any:
    """Return the named approximation to the call's distribution."""
    law = checked_law(call)
    builder = law.approximations.get(method.lower()) if isinstance(method, str) else None
    if builder is None:
        names = ", ".join(map(repr, law.approximations))
        valid = f"the valid names are {names}" if names else "this distribution has none"
        raise ValueError(f"Unknown approximation {method!r}; {valid}.")
    allowed = list(inspect.signature(builder).parameters)[1:]
    if set(options) - set(allowed):
        raise TypeError(f"{method!r} takes the options {allowed}, not {sorted(set(options) - set(allowed))}.")
    kind, fields, loc, scale = builder(law, **options)
    numbers = [loc, scale, *(value for value in fields.values() if not isinstance(value, tuple))]
    if not (all(np.isfinite(value).all() for value in numbers) and np.all(scale > 0)):
        raise ValueError(
            f"{method!r} needs moments that are outside the range of floats at these parameters."
        )

    def shaped(value: Values) -> Values:
        return value.reshape(call.shape) if call.varies and np.ndim(value) else value

    recipe = Recipe(kind, {name: shaped(value) for name, value in fields.items()}, shaped(loc), shaped(scale))
    frozen = freeze_recipe(recipe, call.loc, call.scale)
    defect = None if kind in _FAMILIES else frozen.dist._only.law.defect()
    if defect:
        warn(
            f"The {method!r} formula is no true distribution here: {defect}. Its pdf is clipped at 0 and its cdf "
            "to [0, 1], and it cannot be sampled.",
            ApproximationWarning,
        )
    return frozen


def freeze_recipe(recipe: Recipe, loc: Values, scale: Values) -> Any:
    """Return the recipe's distribution, moved by a further loc and scale."""
    placed = {"loc": loc + scale * recipe.loc, "scale": scale * recipe.scale}
    if recipe.kind in _FAMILIES:
        return _FAMILIES[recipe.kind](*recipe.fields.values(), **placed)
    return fixed_family(recipe.kind, recipe.fields)(**placed)
