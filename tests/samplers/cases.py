"""Parameters for each class, and posteriors by quadrature."""

import numpy as np
from scipy import special

import lnstats
from tests.strategies import TYPICAL

NAMES = {type(getattr(lnstats, family)).__name__: family for family in TYPICAL}
PRODUCT = lnstats.normal_product.rvs(2, 1, 1, 1, 0.3, size=60, random_state=0)
#: Shapes of a sum that its rule serves, and ones that it leaves to the exact kernel.
PLAIN, SHARP = (0.5, 0.1, 1.0, 0.5, 0.2), (0.5, 0.1, 3.0, 0.03, -0.999)
THREE = (0.0, 1.0, 3.0, 0.5, 0.2, 1.0, 0.3, 0.5)  # of a mixture


def hessian(family, method, x, params):
    """Return that of a total over x in the parameters, by central differences of the family's gradient."""

    def slopes(step):
        return [one.sum() for one in list(family.gradient(method, x, *(params + step)).values())[1:]]

    steps = 1e-7 * np.eye(len(params))
    return np.array([np.subtract(slopes(step), slopes(-step)) for step in steps]) / 2e-7


def case(name):
    """Return the family, and its parameters by name."""
    family = getattr(lnstats, NAMES[name])
    return family, dict(zip(family.shapes.split(", "), TYPICAL[family.name])) | {"loc": 0.5, "scale": 2.0}


def posterior_mean(loglik, low, high):
    """Return that of one parameter under a flat prior, and its standard deviation."""
    grid = np.linspace(low, high, 200)
    weights = special.softmax([loglik(value) for value in grid])
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)
