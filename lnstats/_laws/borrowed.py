"""One of SciPy's families as a law, for the methods that this package adds to its frozen forms and to subclasses."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from lnstats._base.checks import FINITE
from lnstats._base.scipy_private import bin_edges, shape_names
from lnstats._base.types import Array, Stats, Values
from lnstats._laws.law import Law
from lnstats._laws.parameter import Parameter
from lnstats._numerics.special import Logs


class ScipyLaw(Law):
    family: ClassVar[Any]
    table_pays = np.inf

    def support(self) -> tuple[Values, Values]:
        return self.family.support(*self.shapes)

    def closed_form(self, method: str, x: Array) -> Array:
        return getattr(self.family, method)(x, *self.shapes)

    def kernel(self, x: Array) -> Logs:
        return Logs(*(self.closed_form(method, x) for method in ("logpdf", "logcdf", "logsf")))

    def guess(self, normal_score: Array) -> Array:
        return np.where(
            normal_score < 0,
            *(self.closed_form(method, special.ndtr(-np.abs(normal_score))) for method in ("ppf", "isf")),
        )

    def breaks(self) -> Array:
        return bin_edges(self.family)

    def stats(self) -> Stats:
        return self.family.stats(*self.shapes, moments="mvsk")


def law_of(family: Any) -> type[Law]:
    """Return the class of laws of a continuous family whose shapes are known to be valid."""
    parameters = getattr(family, "_parameters", None) or [
        Parameter(name, FINITE) for name in shape_names(family)
    ]
    return type(
        "ScipyLaw",
        (ScipyLaw,),
        {"family": family, "parameters": tuple(parameters)},
    )
