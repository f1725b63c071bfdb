"""Frozen distributions: SciPy's, with the methods that this package adds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lnstats._base.checks import real
from lnstats._base.types import Array, Values, lazy
from lnstats._numerics.evaluator import Evaluator
from lnstats._numerics.law import Law
from lnstats._numerics.special import EPS
from lnstats._scipy_private import rv_continuous_frozen
from lnstats._storage import restores, stored

if TYPE_CHECKING:
    from lnstats._distributions.base import Family
    from lnstats._distributions.call import Call


class Frozen(rv_continuous_frozen):
    """A distribution with its parameters fixed. It keeps the tables that it builds."""

    def __init__(self, dist: "Family", *args: Any, **kwds: Any) -> None:
        dist._parse_args(*args, **kwds)  # wrong arguments fail now
        self.args, self.kwds = args, kwds
        # SciPy constructs a new instance here, which takes longer than most calls.
        self.dist = object.__new__(type(dist))
        self.dist.__dict__.update(vars(dist), _latest=None)
        self.dist.random_state = dist._ctor_param["seed"]

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("frozen", self.dist, self.args, self.kwds)

    def __repr__(self) -> str:
        given = [*map(_short, self.args), *(f"{key}={_short(value)}" for key, value in self.kwds.items())]
        return f"{self.dist.name}({', '.join(given)})"

    @lazy
    def a(self) -> Values:
        """The lower end of the support, before loc and scale."""
        return self.dist._get_support(*self.dist._parse_args(*self.args, **self.kwds)[0])[0]

    @lazy
    def b(self) -> Values:
        """The upper end of the support, before loc and scale."""
        return self.dist._get_support(*self.dist._parse_args(*self.args, **self.kwds)[0])[1]

    def _call(self) -> "Call":
        return self.dist._call(*self.args, **self.kwds)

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
        from lnstats._distributions.approximate import approximate  # it imports every frozen class

        return approximate(self._call(), method, options)

    def approx_errors(self) -> Any:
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
        from lnstats._distributions.approximation_errors import approximation_errors  # as in `approx`

        return approximation_errors(self)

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
        call = self._call()

        def compute(law: Law, loc: Array, scale: Array, points: Array) -> list[Values]:
            points = (points - loc) / scale
            own = law.error(points)
            if own is not None:
                return [own]
            evaluator = Evaluator(law) if law.varies else self.dist._evaluator(*call.shapes)
            pdf, cdf, sf = evaluator.logs(points)
            tail = np.minimum(cdf, sf)
            bound = 1e-12 * np.maximum(1, -tail) * np.exp(tail) + 16 * EPS * np.abs(points) * np.exp(pdf)
            return [np.where(tail == -np.inf, 0.0, np.where(pdf == np.inf, 1e-12, bound))]

        return call.summary(compute, real(x, "x"))[0]


@restores("frozen")
def _restore_frozen(dist: "Family", args: tuple[Any, ...], kwds: dict[str, Any]) -> Frozen:
    frozen = dist.freeze(*args, **kwds)
    frozen.random_state = dist.random_state
    return frozen


def _short(value: Any) -> str:
    return np.array2string(np.asarray(value), separator=", ", threshold=8)
