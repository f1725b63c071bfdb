"""Derivatives of the law of a product of two normals, as averages along the hyperbola on which it has one value.

The product is U V = A^2 - B^2 > 0, for U = A + B and V = A - B. Both have unit variance, and U has the larger mean
in size. The rows of a result are the log density, and the derivatives in the means of U and V, in the logs of their
deviations, and in rho. They are those of the log density, or of the quantile.
"""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._families.normal_product.hyperbola import Hyperbola
from lnstats._families.normal_product.squares import Squares
from lnstats._numerics.inversion import Contours
from lnstats._numerics.points import taken


def by_hyperbola(squares: Squares, z: Values, of_quantile: bool) -> Any:
    """Return those rows, NaN where the rule fails, and then for the density its derivative in z."""

    def integrands(
        part: Hyperbola, sign_a: int, sign_b: int, size: Array, z_a: Array, z_b: Array
    ) -> list[Array]:
        u, v = (sign_a * size, sign_a * part.z / size)[:: sign_a * sign_b]
        from_a, from_b = part.std_a * z_a, part.std_b * z_b
        # The normal density's log falls at these rates along U and along V.
        rate_a, rate_b = z_a * (0.5 / part.std_a), z_b * (0.5 / part.std_b)
        z_u, z_v, rate_v = from_a + from_b, from_a - from_b, rate_a - rate_b
        if of_quantile:
            return [v, u, z_u * v, z_v * u, rate_v * v]
        rate_u, constant = rate_a + rate_b, (part.std_b**-2 - part.std_a**-2) / 4
        return [
            rate_u,
            rate_v,
            z_u * rate_u - 1,
            z_v * rate_v - 1,
            rate_u * rate_v + constant,
            -rate_v / u,
        ]

    return Hyperbola.of(z, *squares).averages(integrands, 6 - of_quantile)


def by_contour(squares: Squares, z: Array, of_quantile: bool) -> Array:
    """Return the same from the moment generating function, whose log has simple derivatives."""
    mean_a, mean_b = squares.mean_a, squares.mean_b

    contours = Contours(*squares.transform(), z)

    def functions(rows: Array, step: Array, _: Array) -> list[Array]:
        transform: Any = contours.transform.take(rows)
        t, rest = taken(contours.saddle[1:3], rows)
        # All over t + step, which a quantile's derivatives lack.
        inverse = 1 / (transform.remainders(t, rest)[:, None] - 2 * transform.weight[:, None] * step)
        by_weight = inverse * (1 + 2 * transform.noncentrality[:, None] * (t + step) * inverse)
        found = [*inverse, *by_weight]
        return found if of_quantile else [one * (t + step) for one in (*found, -1)]

    side, (log_pdf, found) = contours.side, contours.averages(functions, 5 - of_quantile, smooth=False)
    by_noncentralities, by_weights = found[:4].reshape(2, 2, -1) * (1 if of_quantile else side)
    along_a, along_b = mean_a * by_noncentralities[0], mean_b * by_noncentralities[1]
    by_u, by_v, slope = along_a - along_b, along_a + along_b, [] if of_quantile else [side * found[4]]
    # Scaling a factor's mean and deviation together only scales the product.
    scaling = z if of_quantile else -1 - z * slope[0]
    by_deviations = scaling - (mean_a + mean_b) * by_u, scaling - (mean_a - mean_b) * by_v
    return np.array([log_pdf, by_u, by_v, *by_deviations, (by_weights[0] + by_weights[1]) / 2, *slope])
