"""Frozen distributions: SciPy's, with the methods that this package adds."""

from collections.abc import Callable
from typing import Any

from lnstats._base.checks import choice, short
from lnstats._base.scipy_private import AnyFrozen, rv_continuous_frozen
from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.types import Values
from lnstats._base.warnings import guarded, lazy
from lnstats._scipy.approximate import ApproximationErrors, approximate, approximation_errors, cdf_distance
from lnstats._scipy.call import Call, Laws
from lnstats._scipy.hooks import POINTWISE, law_of
from lnstats._scipy.operators import Operators

_OWN = "dist", "args", "kwds", "a", "b", "_exact", "_variables"


class _AddedMethods(Operators):
    """The methods that every frozen distribution of this package has, beyond SciPy's."""

    _call: Callable[[], Call]
    #: The distribution that this one approximates, if it came from `approx`.
    _exact: "Frozen | None" = None

    def __reduce__(self: Any) -> tuple[Any, ...]:
        fields, extra = (self.dist, self.args, self.kwds), added_attributes(self, *_OWN)
        if self._variables:
            return stored("result", *fields, tuple(self._variables), extra=extra)
        if self._exact is None:
            return stored("frozen", *fields, extra=extra)
        return stored("approximation", *fields, self._exact, extra=extra)

    def _differentiable(self) -> Call:
        return self._call()

    def gradient(self, method: str, x: Any) -> dict[str, Values]:
        """Return the derivatives of a method, in its argument and in every parameter.

        Parameters
        ----------
        method : {"pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"}
            What to differentiate.
        x : array_like
            Its argument: values, or probabilities for "ppf" and "isf".

        Returns
        -------
        dict
            An array for "x", for each shape's name, and for "loc" and "scale".

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> print(f"{three_param_lognormal(0.5).gradient('logpdf', 1.0)['s']:.1f}")
        -2.0
        """
        return self._differentiable().gradient(choice(method, "method", POINTWISE), x)[1]

    def stop_loss(self, k: Any) -> Values:
        """Return ``E max(X - k, 0)``: a stop-loss premium, or the undiscounted price of a call.

        Parameters
        ----------
        k : array_like
            Retentions or strikes. They broadcast against the parameters.

        Returns
        -------
        ndarray or float
            With about the relative accuracy of `sf`, however far out. For a put, add ``k - mean()``.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> print(f"{three_param_lognormal(0.2, scale=100).stop_loss(110):.6f}")
        5.043740
        """
        return self._call().stop_loss(k)

    def expected_shortfall(self, p: Any, side: str = "upper") -> Values:
        """Return the mean beyond the quantile ``ppf(p)``, also known as the tail value at risk.

        Parameters
        ----------
        p : array_like
            Probabilities, from 0 to 1. They broadcast against the parameters.
        side : {"upper", "lower"}, optional
            Average the values above the quantile, as for losses, or those below, as for a portfolio's worth.

        Returns
        -------
        ndarray or float

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> total = lognormal_sum(0, 0, 1, 1, 0.5)
        >>> print(f"{total.expected_shortfall(0.99):.6f} {total.expected_shortfall(0.01, 'lower'):.6f}")
        24.640842 0.224231
        """
        return self._call().expected_shortfall(p, side)

    def approx(self, method: str, **options: Any) -> Any:
        """Return an approximation to this distribution, itself a frozen distribution.

        Parameters
        ----------
        method : str
            For any law: "normal_mixture" and, if it has a lower end, "lognormal_mixture".
            For `lognormal_sum`: "fenton_wilkinson", "schwartz_yeh", "shifted_lognormal" and, with two terms,
            "edgeworth", "midpoint" and "gauss_legendre". For `normal_product`: "normal",
            "pearson3" and "gram_charlier". For `genlogistic_sum`: "normal", "logistic", "laplace", "student_t",
            "normal_logistic", "normal_laplace", "logistic_laplace" and "genlogistic".
        **options
            ``terms=4`` (or 2) for "edgeworth", and ``m=80`` for the two rules. The mixtures take
            ``tol=1e-4``, the largest error of the cdf, and the most `components`. Without `tol`, a sum of two
            lognormals gets a rule of quadrature, with ``components=32``.

        Returns
        -------
        frozen distribution
            Its ``error(x)`` is the distance of its cdf from this one's. A mixture also has `weights`,
            `components` and `weighted_ppf`.

        Warns
        -----
        ApproximationWarning
            If the formula is no true distribution at these parameters, or a mixture misses its aim.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> exact = lognormal_sum(0, 0, 1, 3, 0)
        >>> print(f"{exact.approx('fenton_wilkinson').median():.2f} {exact.median():.2f}")
        1.04 3.05
        """
        with guarded():
            rough = approximate(self._call(), method, options)
        return _approximation(rough.dist, rough.args, rough.kwds, self)


class Frozen(_AddedMethods, AnyFrozen):
    """A distribution with its parameters fixed. It keeps the tables that it builds."""

    def __init_subclass__(cls) -> None:
        cls.__name__ = Frozen.__name__

    def __init__(self, dist: Any, *args: Any, **kwds: Any) -> None:
        dist._parse_args(*args, **kwds)  # wrong arguments fail now
        self.args, self.kwds = args, kwds
        # SciPy constructs a new instance here, which takes longer than most calls.
        self.dist = object.__new__(type(dist))
        self.dist.__dict__.update(vars(dist), _laws=dist._laws.apart())
        self.dist.random_state = dist._ctor_param["seed"]

    def __repr__(self) -> str:
        return self.dist._describe(_arguments(self))  # type: ignore[attr-defined]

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

    def _differentiable(self) -> Call:
        return self._forward("_differentiable")

    def _forward(self, method: str, *first: Any) -> Any:
        """Call a method of the family with these parameters."""
        return getattr(self.dist, method)(*first, *self.args, **self.kwds)

    def approx_errors(self) -> ApproximationErrors:
        """Return a printable table of how wrong each classical approximation is here, best first.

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
        with guarded():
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
            The method's own estimate for a many-term distribution, the distance from the exact cdf for an
            approximation, and otherwise the 12-digit bound. Rounding a probability near 1 to a float is not
            counted.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> bool(lognormal_sum(0, 0, 1, 1, 0.5).error(2.0) < 1e-12)
        True
        """
        return self._call().error(x) if self._exact is None else cdf_distance(self, self._exact, x)


class FrozenScipy(_AddedMethods, AnyFrozen):
    """One of SciPy's distributions: a fitted one, or one that stands for one of ours."""

    def _call(self) -> Call:
        return _scipy_call(self)

    def error(self, x: Any) -> Values:
        """Return the distance of ``cdf(x)`` from the exact one, or else from the integral of the density.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(f"{normal_product(4, 4, 1, 1, 0).approx('normal').error(16):.3f}")
        0.034
        """
        return cdf_distance(self, self._exact or self._operate("variable", self), x)

    def __repr__(self) -> str:
        return described(self)


# Other libraries, such as OpenTURNS, know a frozen distribution by the name of its class.
Frozen.__name__ = FrozenScipy.__name__ = rv_continuous_frozen.__name__


def with_added_methods(frozen: Any) -> Any:
    """Give them to one of SciPy's frozen distributions. A class of the caller's own is left as it is."""
    if type(frozen) is rv_continuous_frozen:
        frozen.__class__ = FrozenScipy
    return frozen


def call_of(frozen: Any) -> Call:
    """Return the call whose law has the methods of any frozen continuous distribution."""
    return frozen._differentiable() if isinstance(frozen, _AddedMethods) else _scipy_call(frozen)


def _scipy_call(frozen: Any) -> Call:
    dist = frozen.dist
    return Call(Laws(law_of(dist)), dist.badvalue, *dist._parse_args(*frozen.args, **frozen.kwds))


def described(frozen: Any) -> str:
    """Return the family and the arguments of any frozen distribution, on one line."""
    if isinstance(frozen, Frozen):
        return Frozen.__repr__(frozen)
    return f"scipy.stats.{frozen.dist.name}({', '.join(_arguments(frozen))})"


def frozen_at(family: Any, params: Any) -> Any:
    """Return any family at ``(*shapes, loc, scale)``, with our added methods."""
    *shapes, loc, scale = params
    return with_added_methods(family(*shapes, loc=loc, scale=scale))


@restores("approximation")
def _approximation(dist: Any, args: tuple[Any, ...], kwds: dict[str, Any], exact: Any) -> Any:
    rough = _restore_frozen(dist, args, kwds)
    rough._exact = exact
    return rough


@restores("result")
def _result(dist: Any, args: tuple[Any, ...], kwds: dict[str, Any], variables: tuple[Any, ...]) -> Any:
    frozen = _restore_frozen(dist, args, kwds)
    frozen._variables = frozenset(variables)
    return frozen


@restores("frozen")
def _restore_frozen(dist: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> Any:
    frozen = with_added_methods(dist.freeze(*args, **kwds))
    frozen.random_state = dist.random_state
    return frozen


def _arguments(frozen: Any) -> list[str]:
    return [*map(short, frozen.args), *(f"{key}={short(value)}" for key, value in frozen.kwds.items())]
