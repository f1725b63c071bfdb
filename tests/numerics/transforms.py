"""A transform with a known law, for the tests of contour integrals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lnstats._numerics.transform import Transform


@dataclass(frozen=True)
class GammaTransform(Transform):
    """K(t) = -shape log(1 - side t)."""

    shape: np.ndarray
    side: np.ndarray

    @classmethod
    def of(cls, shape, side):
        shape = shape * abs(side)
        return cls(side * shape, shape, np.where(side > 0, 1.0, np.inf)[()], shape, side)

    def remainder(self, t, rest):
        return np.where(self.side > 0, rest, 1 + t)[()]

    def slopes(self, t, rest):
        return self.mean / self.remainder(t, rest), self.shape / self.remainder(t, rest) ** 2

    def lean(self, t, rest, x):
        return self.side

    def level(self, t, rest, x):
        return -self.shape * np.log(self.remainder(t, rest)) - t * x

    def exponent(self, t, rest, x, step):
        return -self.shape * special.log1p(-self.side * step / self.remainder(t, rest)) - step * x
