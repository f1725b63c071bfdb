"""A sum of two lognormals is exactly a continuous mixture of lognormals; this makes it a finite one."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._approximations.mixtures import LognormalMixture
from lnstats._approximations.recipe import MOST_PARTS, Recipe, require_single
from lnstats._base.checks import whole
from lnstats._distributions.lognormal_sum.curve import Curve
from lnstats._numerics.law import kernel_logs


def lognormal_mixture(law: Any, components: int = 32) -> Recipe:
    """Discretise the difference of the exponents, by whichever rule gives the least error in the cdf."""
    require_single(law)
    count = whole(components, "components", 1, MOST_PARTS)
    curve = Curve.of(*law.shapes)
    if curve.noise == 0:
        raise ValueError("A lognormal mixture needs |rho| < 1; at |rho| = 1 its components shrink to points.")
    # Gauss's rule suits a gentle curve, and equal spacing a steep one.
    even = [np.arange(1 - count, count, 2) * reach / count for reach in (2, 3, 4, 5, 6, 7.5, 9)]
    rules = [special.roots_hermitenorm(count), *((u, np.exp(-u * u / 2)) for u in even)]
    options = [{"weights": w / w.sum(), "mu": curve.mean(u), "sigma": float(curve.noise)} for u, w in rules]
    x = law.guess(np.linspace(-6, 6, 97))
    exact = np.exp(kernel_logs(law, x).cdf)
    errors = [
        np.abs(np.exp(kernel_logs(LognormalMixture(**fields), x).cdf) - exact).max() for fields in options
    ]
    errors[0] += np.inf if count > 150 else 0  # Gauss's outer weights underflow
    return Recipe("lognormal_mixture", options[np.argmin(np.maximum(errors, 1e-14))])
