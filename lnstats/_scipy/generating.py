"""The extra methods of laws with a moment generating function."""

from typing import Any

import numpy as np

from lnstats._base.checks import real, whole
from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._fitting.request import Params
from lnstats._laws.integrals import MOST_ORDER
from lnstats._laws.law import GeneratedLaw
from lnstats._scipy.family import Family, FrozenT, ParamsT
from lnstats._scipy.fixed import FixedFamily
from lnstats._scipy.frozen import Frozen


class FrozenGenerating(Frozen):
    """A frozen distribution with `mgf` and `cumulant`."""

    def mgf(self, t: Any) -> Values:
        """Return ``E exp(tX)``, which is infinite where it diverges.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(normal_product(0, 0, 1, 1, 0).mgf([0.6, 2]))
        [1.25  inf]
        """
        return self._forward("mgf", t)

    def cumulant(self, order: int) -> Values:
        """Return the cumulant of a positive whole order.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(normal_product(0, 0, 1, 1, 0).cumulant(4))
        6.0
        """
        return self._forward("cumulant", order)


class GeneratingFamily(Family[FrozenT, ParamsT]):
    """A family whose law is a `GeneratedLaw`."""

    def mgf(self, t: Any, *args: Any, **kwds: Any) -> Values:
        """Return the moment generating function, ``E exp(tX)``.

        Parameters
        ----------
        t : array_like
            Real arguments.
        *args, **kwds : array_like
            The shapes, loc and scale.

        Returns
        -------
        ndarray or float
            Infinite where the expectation diverges.

        Examples
        --------
        >>> from lnstats import genlogistic_sum
        >>> print(f"{genlogistic_sum.mgf(0.5, 1, 1, 1):.6f}")
        1.570796
        """

        def compute(law: GeneratedLaw, loc: Array, scale: Array, t: Array) -> list[Values]:
            log = law.log_mgf(t * scale)
            return [np.exp(np.where(log == np.inf, log, log + np.where(loc == 0, 0.0, t * loc)))]

        return self._call(*args, **kwds).summary(compute, real(t, "t"))[0]

    def cumulant(self, order: int, *args: Any, **kwds: Any) -> Values:
        """Return a cumulant.

        Parameters
        ----------
        order : int
            From 1, which gives the mean, to 10,000.
        *args, **kwds : array_like
            The shapes, loc and scale.

        Returns
        -------
        ndarray or float

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(normal_product.cumulant(3, 1, 2, 1, 1, 0))
        12.0
        """
        order = whole(order, "The order of a cumulant", 1, MOST_ORDER)

        def compute(law: GeneratedLaw, loc: Array, scale: Array) -> list[Values]:
            if np.isnan(found := law.cumulants(order, scale)[-1]).any():
                warn(f"The cumulant of order {order} overflows, and its sign is lost.", AccuracyWarning)
            return [found + (loc if order == 1 else 0)]

        return self._call(*args, **kwds).summary(compute)[0]


class FixedGeneratingFamily(GeneratingFamily[FrozenGenerating, Params], FixedFamily[FrozenGenerating]):
    _frozen = FrozenGenerating
