"""Frozen distributions: SciPy's, with the methods that this package adds."""

from typing import Any

import numpy as np

from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.storage import restores, stored
from lnstats._base.types import Values, lazy
from lnstats._scipy.approximate import ApproximationErrors, approximate, approximation_errors
from lnstats._scipy.call import Call


class Frozen(AnyFrozen):
    """A distribution with its parameters fixed. It keeps the tables that it builds."""

    def __init__(self, dist: Any, *args: Any, **kwds: Any) -> None:
        dist._parse_args(*args, **kwds)  # wrong arguments fail now
        self.args, self.kwds = args, kwds
        # SciPy constructs a new instance here, which takes longer than most calls.
        self.dist = object.__new__(type(dist))
        self.dist.__dict__.update(vars(dist), _laws=dist._laws.apart())
        self.dist.random_state = dist._ctor_param["seed"]

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("frozen", self.dist, self.args, self.kwds)

    def __repr__(self) -> str:
        given = [*map(_short, self.args), *(f"{key}={_short(value)}" for key, value in self.kwds.items())]
        return f"{self.dist.name}({', '.join(given)})"

    @lazy
    def a(self) -> Values:
        """The lower end of the support, before loc and scale."""
        return self.dist._get_support(*self._forward("_parse_args")[0])[0]

    @lazy
    def b(self) -> Values:
        """The upper end of the support, before loc and scale."""
        return self.dist._get_support(*self._forward("_parse_args")[0])[1]

    def _call(self) -> Call:
        return self._forward("_call")

    def _forward(self, method: str, *first: Any) -> Any:
        """Call a method of the family with these parameters."""
        return getattr(self.dist, method)(*first, *self.args, **self.kwds)

    def approx(self, method: str, **options: Any) -> Any:
        """Return an approximation to this distribution, itself a frozen distribution.

        Parameters
        ----------
        method : str
            For `lognormal_sum`: "fenton_wilkinson", "schwartz_yeh", "shifted_lognormal" and, with two terms,
            "edgeworth", "midpoint", "gauss_legendre" and "lognormal_mixture". For `normal_product`: "normal",
            "pearson3" and "gram_charlier". For `genlogistic_sum`: "normal", "logistic", "laplace", "student_t",
            "normal_logistic", "normal_laplace", "logistic_laplace" and "genlogistic".
        **options
            ``terms=4`` (or 2) for "edgeworth", ``m=80`` for the two rules, and ``components=32`` for
            "lognormal_mixture".

        Returns
        -------
        frozen distribution
            A mixture also has `weights`, `components` and `weighted_ppf`.

        Warns
        -----
        ApproximationWarning
            If the formula is no true distribution at these parameters.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> exact = lognormal_sum(0, 0, 1, 3, 0)
        >>> print(f"{exact.approx('fenton_wilkinson').median():.2f} {exact.median():.2f}")
        1.04 3.05
        """
        return approximate(self._call(), method, options)

    def approx_errors(self) -> ApproximationErrors:
        """Return a printable table of how wrong each approximation is here, best first.

        Returns
        -------
        sequence
            Indexed by position or by method. A row has `method`, `cdf_error` (the largest), `quantile_errors`
            (relative, at 0.1%, 2.5%, 97.5% and 99.9%), `median` and `warned`.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> table = normal_product(4, 4, 1, 1, 0).approx_errors()
        >>> print(table[0].method, f"{table['normal'].cdf_error:.3f}")
        pearson3 0.034
        """
        return approximation_errors(self, self._call())

    def error(self, x: Any) -> Values:
        """Estimate the absolute error of ``cdf(x)`` and ``sf(x)``.

        Parameters
        ----------
        x : array_like
            Points.

        Returns
        -------
        ndarray or float
            The method's own estimate for a many-term distribution, and otherwise the 12-digit bound.
            Rounding a probability near 1 to a float is not counted.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> bool(lognormal_sum(0, 0, 1, 1, 0.5).error(2.0) < 1e-12)
        True
        """
        return self._call().error(x)


@restores("frozen")
def _restore_frozen(dist: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> Frozen:
    frozen = dist.freeze(*args, **kwds)
    frozen.random_state = dist.random_state
    return frozen


def _short(value: Any) -> str:
    return np.array2string(np.asarray(value), separator=", ", threshold=8)
