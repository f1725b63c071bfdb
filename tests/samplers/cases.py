"""Parameters for each class, and posteriors by quadrature."""

import numpy as np
from scipy import special

import lnstats
from tests.strategies import TYPICAL

# The samplers build mixtures from their own lognormals, so that family has no adapter.
NAMES = {
    type(getattr(lnstats, family)).__name__: family for family in TYPICAL if family != "lognormal_mixture"
}
PRODUCT = lnstats.normal_product.rvs(2, 1, 1, 1, 0.3, size=60, random_state=0)


def case(name):
    """Return the family, and its parameters by name."""
    family = getattr(lnstats, NAMES[name])
    return family, dict(zip(family.shapes.split(", "), TYPICAL[family.name])) | {"loc": 0.5, "scale": 2.0}


def posterior_mean(loglik, low, high):
    """Return that of one parameter under a flat prior, and its standard deviation."""
    grid = np.linspace(low, high, 200)
    weights = special.softmax([loglik(value) for value in grid])
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)
