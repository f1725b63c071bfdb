"""The mixture of lognormals that a rule of quadrature makes of a sum of two."""

import numpy as np
from scipy import special

from lnstats._approximations.fitted_mixtures import MEAN_ERROR, fitted_lognormals
from lnstats._approximations.formula import MOST_PARTS, require_single
from lnstats._approximations.mixtures import Lognormals
from lnstats._base.checks import whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.warnings import ApproximationWarning, warn
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._laws.law import kernel_logs
from lnstats._scipy.fixed import freeze_law

_EXACT = 1e-14  # rules whose errors are smaller are equally good, so the first is taken
_MOST_GAUSS_NODES = 150  # with more, the outer weights underflow
_USUAL_NODES, _FAR_OFF = 32, 1e-3  # and an error of the cdf that earns a warning


def lognormal_mixture(
    law: LognormalSumLaw, components: int | None = None, tol: float | None = None
) -> AnyFrozen:
    """Discretise the difference of the exponents, by whichever rule gives the least error in the cdf.

    At |rho| = 1 that leaves components without width, so the mixture is fitted instead, as it is for any `tol`.
    """
    require_single(law)
    geometry = law.geometry
    if tol is not None or geometry.noise == 0:
        return fitted_lognormals(law, tol, components)
    count = _USUAL_NODES if components is None else whole(components, "components", 1, MOST_PARTS)
    # Gauss's rule suits a gentle integrand, and equal spacing a steep one.
    even = [np.arange(1 - count, count, 2) * reach / count for reach in (2, 3, 4, 5, 6, 7.5, 9)]
    rules = [special.roots_hermitenorm(count), *((u, np.exp(-u * u / 2)) for u in even)]
    options = [(w / w.sum(), geometry.mean(u), float(geometry.noise)) for u, w in rules]
    x = law.guess(np.linspace(-6, 6, 97))
    exact = np.exp(kernel_logs(law, x).cdf)
    errors = [np.abs(Lognormals(*one).closed_form("cdf", x) - exact).max() for one in options]
    errors[0] += np.inf if count > _MOST_GAUSS_NODES else 0
    best = np.argmin(np.maximum(errors, _EXACT))
    shift = Lognormals(*options[best]).moment(1) / law.mean_and_std()[0] - 1
    if errors[best] > _FAR_OFF or abs(shift) > MEAN_ERROR:
        warn(
            f"With {count} components, this rule's cdf is off by {errors[best]:.1e} and its mean by {shift:+.1%}. "
            "Pass `tol` for a mixture that is fitted to that error.",
            ApproximationWarning,
        )
    return freeze_law("lognormal_mixture", *options[best], loc=0.0, scale=1.0)
