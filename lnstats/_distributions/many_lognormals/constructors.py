"""`from_log` and `from_moments`."""

from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._distributions.fixed import freeze_law
from lnstats._distributions.frozen import Frozen
from lnstats._distributions.many_lognormals.law import KIND
from lnstats._distributions.normal_vector import (
    ROUNDING,
    checked_covariance,
    checked_tolerance,
    checked_vector,
    require_semidefinite,
)


class ManyLognormals:
    """The constructors of `lognormal_sum` for any number of terms."""

    def from_log(self, mu: Any, cov: Any, weights: Any = None, *, tol: float | None = None) -> Frozen:
        """Return the distribution of ``weights @ exp(X)``, for a normal vector X.

        Parameters
        ----------
        mu : array_like, shape (n,)
            Means of the logarithms.
        cov : array_like, shape (n, n) or (n,)
            Their covariance matrix, which may be singular; or the variances of independent terms.
        weights : array_like, shape (n,), optional
            Any real numbers; all 1 by default.
        tol : float, optional
            The absolute error to aim for in `cdf` and `sf` if `cov` has none of the structures below.
            The default is 5e-5. Giving a value also allows several times the work.

        Returns
        -------
        frozen distribution
            With `error`, `approx` and `approx_errors` as well as SciPy's methods. Its moments and sampling
            are exact. It is set up on first use, and gives the same answers every time.

        Raises
        ------
        ValueError
            If shapes disagree, a value is not finite, `cov` is not symmetric and positive semidefinite, or
            the sum is a constant; and beyond the size limits, which are 2,000 terms for a matrix and 5,000
            distinct terms for variances.

        Warns
        -----
        AccuracyWarning
            On first use, if the accuracy below was not reached; and at points too far out in a tail.

        Notes
        -----
        The relative error is below 1e-8, out to tails of 1e-30, for one or two terms and for independent
        terms, a common factor (a constant plus a diagonal), Brownian motion, nested groups and perfect
        correlation. These are recognised in any order. Any other covariance is integrated by quasi-Monte
        Carlo, to `tol` for up to 20 terms and to 1 part in 100 at tails of 1e-6.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(f"{lognormal_sum.from_log([0] * 16, [0.125**2] * 16).cdf(11.2):.8e}")
        1.76128211e-31
        >>> print(f"{lognormal_sum.from_log([0, 0], [1, 1], weights=[1, -1]).cdf(1):.10f}")
        0.7611337280
        """
        mu = checked_vector(mu, "mu")
        cov = checked_covariance(cov, len(mu))
        require_semidefinite(cov)
        return _freeze(mu, cov, weights, tol)

    def from_moments(self, mean: Any, cov: Any, weights: Any = None, *, tol: float | None = None) -> Frozen:
        """Return the distribution of ``weights @ W``, for a lognormal vector W with this mean and covariance.

        Parameters
        ----------
        mean : array_like, shape (n,)
            Means of the terms themselves; positive.
        cov : array_like, shape (n, n) or (n,)
            Their covariance matrix; or the variances of independent terms.
        weights, tol : optional
            As in `from_log`.

        Returns
        -------
        frozen distribution
            As from `from_log`.

        Raises
        ------
        ValueError
            As in `from_log`; and if no lognormals have these correlations, with the attainable range.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> total = lognormal_sum.from_moments([10, 20, 30], [4, 9, 36])
        >>> print(f"{total.mean():.1f} {total.std():.1f} {total.isf(0.001):.4f}")
        60.0 7.0 86.4971
        """
        mean = checked_vector(mean, "mean")
        if (mean <= 0).any():
            raise ValueError(
                f"mean must be positive, but mean[{mean.argmin()}] is {mean.min():g}. "
                "To subtract a term, give it a negative weight."
            )
        with np.errstate(all="ignore"):
            cov = _log_covariance(mean, checked_covariance(cov, len(mean)))
        variances = cov if cov.ndim == 1 else cov.diagonal()
        return _freeze(np.log(mean) - variances / 2, cov, weights, tol)


def _freeze(mu: Array, cov: Array, weights: Any, tol: Any) -> Frozen:
    weights = checked_vector(1.0 if weights is None else weights, "weights", len(mu))
    return freeze_law(KIND, mu=mu, cov=cov, weights=weights, tol=checked_tolerance(tol))


def _log_covariance(mean: Array, cov: Array) -> Array:
    relative = cov / mean / (mean if cov.ndim == 1 else mean[:, None])
    if not np.isfinite(relative).all():
        raise ValueError(f"cov / mean**2 overflows, with a mean of {mean.min():g}. Check the units of both.")
    if cov.ndim == 1:
        return np.log1p(relative)
    relative = relative / 2 + relative.T / 2
    sigmas, cvs = np.sqrt(np.log1p(relative.diagonal())), np.sqrt(relative.diagonal())
    limit, unit = np.outer(sigmas, sigmas), np.outer(cvs, cvs)
    lowest, highest = np.expm1(-limit), np.expm1(limit)
    impossible = np.maximum(lowest - relative, relative - highest) > ROUNDING * unit
    for i, j in np.argwhere(impossible & (unit > 0))[:1]:
        raise ValueError(
            f"cov gives terms {i} and {j} the correlation {relative[i, j] / unit[i, j]:.6g}, which lognormals "
            f"with these means and variances cannot have. The attainable range is "
            f"[{lowest[i, j] / unit[i, j]:.3f}, {highest[i, j] / unit[i, j]:.3f}] "
            f"(more exactly, {lowest[i, j] / unit[i, j]:.10g} to {highest[i, j] / unit[i, j]:.10g})."
        )
    require_semidefinite(cov)
    logs = np.clip(np.log1p(np.maximum(relative, lowest)), -limit, limit)
    np.fill_diagonal(logs, np.log1p(relative.diagonal()))
    require_semidefinite(
        logs, "No lognormals have this cov, as the covariance that it implies for their logs"
    )
    return logs
