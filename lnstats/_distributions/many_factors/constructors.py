"""`from_cov`."""

from typing import Any

import numpy as np

from lnstats._distributions.fixed import freeze_law
from lnstats._distributions.frozen import Frozen
from lnstats._distributions.many_factors.law import KIND, MAX_FACTORS
from lnstats._distributions.normal_vector import (
    checked_covariance,
    checked_tolerance,
    checked_vector,
    require_semidefinite,
)


class ManyFactors:
    """The constructor of `normal_product` for any number of factors."""

    def from_cov(self, mu: Any, cov: Any, *, tol: float | None = None) -> Frozen:
        """Return the distribution of the product of the elements of a normal vector.

        Parameters
        ----------
        mu : array_like, shape (n,)
            Means of the factors.
        cov : array_like, shape (n, n) or (n,)
            Their covariance matrix, which may be singular; or the variances of independent factors.
        tol : float, optional
            The absolute error to aim for in `cdf` and `sf` where quasi-Monte Carlo is used.
            The default is 5e-5. Giving a value also allows several times the work.

        Returns
        -------
        frozen distribution
            With `error` as well as SciPy's methods. Its moments and sampling are exact. It is set up on
            first use, and gives the same answers every time.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` is not symmetric and positive semidefinite, or
            the product is a constant; and beyond the size limits, which are 100 factors, of which 16 may be
            correlated with each other.

        Warns
        -----
        AccuracyWarning
            On first use, if the accuracy below was not reached; and at points too far out in a tail.

        Notes
        -----
        The relative error is below 1e-8, out to tails of 1e-30, for two factors, for three whose `cov` is not
        singular, for any number of independent such groups, and for perfectly correlated factors. Other
        products, including three factors of rank two, are integrated by quasi-Monte Carlo, and ``error(x)``
        reports the error.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(f"{normal_product.from_cov([0, 0, 0], [1, 1, 1]).cdf(1):.10f}")
        0.9266919225
        """
        mu = checked_vector(mu, "mu")
        if len(mu) > MAX_FACTORS:
            raise ValueError(f"mu has {len(mu):,} elements, but the size limit is {MAX_FACTORS} factors.")
        cov = checked_covariance(cov, len(mu))
        require_semidefinite(cov)
        return freeze_law(KIND, mu=mu, cov=np.diag(cov) if cov.ndim == 1 else cov, tol=checked_tolerance(tol))
