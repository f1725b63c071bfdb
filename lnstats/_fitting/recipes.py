"""The family to fit, and its recipe."""

from typing import Any

from scipy import stats

from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._fitting.normal_recipe import NormalRecipe
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.scipy_recipe import ScipyRecipe

_CLASSIC = {"Normal": "norm", "Logistic": "logistic", "Uniform": "uniform"}


def family_to_fit(dist: Any, lognormal: Any) -> Any:
    """Return the family to use for `dist`; SciPy's lognorm is our `lognormal` under another name."""
    if type(dist) is type(stats.lognorm):
        return lognormal
    if isinstance(dist, stats.rv_continuous):
        return dist
    if isinstance(dist, rv_continuous_frozen):
        raise TypeError(
            "`dist` is frozen, so it has nothing to fit. Pass the family, such as "
            "lnstats.three_param_lognormal, and fix parameters by keywords such as floc=0."
        )
    kind = dist if isinstance(dist, type) else type(dist)
    if kind.__module__.startswith("scipy.stats") and hasattr(kind, "icdf"):
        classic = _CLASSIC.get(kind.__name__.removeprefix("Standard"), "gamma")
        raise TypeError(
            f"`dist` is one of SciPy's random variables, {kind.__name__}, which cannot be fitted. Pass the "
            f"family with loc and scale instead, such as scipy.stats.{classic}."
        )
    raise TypeError(
        "`dist` must be a continuous family, such as lnstats.three_param_lognormal or scipy.stats.gamma, "
        f"not {dist!r:.60}."
    )


def recipe_of(family: Any) -> type[Recipe]:
    """Return that of any family."""
    return getattr(family, "_recipe", NormalRecipe if type(family) is type(stats.norm) else ScipyRecipe)
