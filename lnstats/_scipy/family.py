"""The one adapter between a law and `scipy.stats.rv_continuous`.

SciPy's public methods copy every shape to the length of the input before they reach a hook, which costs more
than our whole evaluation. So the public methods are overridden, and they and the hooks both call the law.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rv_continuous

from lnstats._base.checks import choice, probabilities, real
from lnstats._base.scipy_private import ShapeInfo, check_random_state
from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._fitting.driver import estimate, read_call
from lnstats._fitting.recipe import Recipe
from lnstats._fitting.request import Params, parameters_of
from lnstats._fitting.review import report, review
from lnstats._fitting.threshold.recipe import ThresholdRecipe
from lnstats._laws.gradients import ScoredLaw
from lnstats._laws.law import Law
from lnstats._scipy.approximate import ApproximationErrors
from lnstats._scipy.call import Call, Laws, scaled_mean_and_std
from lnstats._scipy.frozen import Frozen
from lnstats._scipy.hooks import POINTWISE, honour_hooks, law_of

_ELEMENTWISE = 1e-6  # how closely an array's element must match the scalar call; float32 working passes

FrozenT = TypeVar("FrozenT", bound=Frozen, covariant=True)
ParamsT = TypeVar("ParamsT", bound=Params, covariant=True)


def _pointwise(method: str, caller: str) -> Callable[..., Any]:
    def evaluate(self: "Family", x: Any, *args: Any, **kwds: Any) -> Values:
        return getattr(self, caller)(*args, **kwds).pointwise(method, x)

    def invert(self: "Family", q: Any, *args: Any, **kwds: Any) -> Values:
        return getattr(self, caller)(*args, **kwds).pointwise(method, q)

    function = invert if method in ("ppf", "isf") else evaluate
    function.__name__, function.__qualname__ = method, f"Family.{method}"
    function.__doc__ = getattr(rv_continuous, method).__doc__
    return function


class Family(rv_continuous, Generic[FrozenT, ParamsT]):
    """A subclass names itself and its law, and may choose its recipe and its frozen class."""

    _name: ClassVar[str]
    _law: type[Law] = Law  # type: ignore[type-abstract]
    _frozen: type[FrozenT] = Frozen  # type: ignore[assignment]
    _recipe: ClassVar[type[Recipe]] = Recipe
    #: The attributes that a subclass's own constructor takes, and sets before it calls this one.
    _defining: ClassVar[tuple[str, ...]] = ()
    # SciPy sets these, and its stubs leave them out.
    numargs: int
    _ctor_param: dict[str, Any]
    _parse_args: Callable[..., Any]
    _parse_args_stats: Callable[..., Any]

    def __init__(self, *args: Any, **options: Any) -> None:
        theirs = set(vars(self))
        self._laws, self._parameters = Laws(self._law), self._law.parameters
        names = [parameter.name for parameter in self._parameters]
        support = dict(zip("ab", self._law.domain))
        given = {key for key in options if not (key in support and options[key] in (None, support[key]))}
        if args or given & {*names, *support, "loc", "scale"}:
            raise TypeError(
                f"{type(self).__name__} is the class, and takes no parameters of the distribution. "
                f"Call its instance: {self._name}({', '.join(names)})."
            )
        super().__init__(**{"name": self._name, **options, **support, "shapes": ", ".join(names) or None})
        self._own = frozenset({*vars(self), "_own", "_arguments"} - theirs | {*self._defining})

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if honour_hooks(cls, Family) and cls._recipe is ThresholdRecipe:
            cls._recipe = Recipe  # its formulas would fit the parent

    def __reduce__(self) -> tuple[Any, ...]:
        options = {key: getattr(self, key) for key in ("name", "xtol", "badvalue", *self._defining)}
        options["seed"] = self._ctor_param["seed"]
        return stored(
            "family", type(self), options, self.random_state, extra=added_attributes(self, *self._own)
        )

    def _updated_ctor_param(self) -> dict[str, Any]:
        theirs: dict[str, Any] = super()._updated_ctor_param()  # type: ignore[misc]
        return theirs | {name: getattr(self, name) for name in self._defining}

    def _call(self, *args: Any, **kwds: Any) -> Call:
        return self._checked(self._law_call(*args, **kwds))

    def _law_call(self, *args: Any, **kwds: Any) -> Call:
        return Call(self._laws, self.badvalue, *self._parse_args(*args, **kwds))

    def _checked(self, call: Call) -> Call:
        if type(self)._argcheck is not Family._argcheck:
            call.valid = call.valid & np.asarray(self._argcheck(*call.shapes), dtype=bool)
        return call

    @property
    def _follows_law(self) -> bool:
        """Whether no subclass has changed a pointwise method."""
        return all(getattr(type(self), name) is getattr(Family, name) for name in POINTWISE)

    def _scored(self, *params: float) -> Any:
        """Return the law at valid parameters, if a fit should use its gradients."""
        if not (
            issubclass(self._law, ScoredLaw) and self._follows_law and (call := self._call(*params)).valid
        ):
            return None
        law: Any = call.evaluator.law
        return law if law.has_gradients() else None

    def _describe(self, given: list[str]) -> str:
        """Return the repr of a frozen distribution with these arguments."""
        return f"{self.name}({', '.join(given)})"

    def freeze(self, *args: ArrayLike, **kwds: ArrayLike) -> FrozenT:  # type: ignore[override]
        """Return the distribution with these shapes, loc and scale."""
        return self._frozen(self, *args, **kwds)

    def __call__(self, *args: ArrayLike, **kwds: ArrayLike) -> FrozenT:  # type: ignore[override]
        """Return the distribution with these shapes, loc and scale."""
        return self.freeze(*args, **kwds)

    pdf, _pdf = _pointwise("pdf", "_call"), _pointwise("pdf", "_law_call")
    logpdf, _logpdf = _pointwise("logpdf", "_call"), _pointwise("logpdf", "_law_call")
    cdf, _cdf = _pointwise("cdf", "_call"), _pointwise("cdf", "_law_call")
    logcdf, _logcdf = _pointwise("logcdf", "_call"), _pointwise("logcdf", "_law_call")
    sf, _sf = _pointwise("sf", "_call"), _pointwise("sf", "_law_call")
    logsf, _logsf = _pointwise("logsf", "_call"), _pointwise("logsf", "_law_call")
    ppf, _ppf = _pointwise("ppf", "_call"), _pointwise("ppf", "_law_call")
    isf, _isf = _pointwise("isf", "_call"), _pointwise("isf", "_law_call")

    def gradient(self, method: str, x: ArrayLike, *args: Any, **kwds: Any) -> dict[str, Values]:
        """Return the derivatives of a method, in its argument and in every parameter.

        Parameters
        ----------
        method : {"pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"}
            What to differentiate.
        x : array_like
            Its argument: values, or probabilities for "ppf" and "isf".
        *args, **kwds : array_like
            The shapes, `loc` and `scale`, as for the method itself.

        Returns
        -------
        dict
            An array for "x" and for each parameter's name, shaped as the method's result. They are 0 outside the
            support, and NaN for invalid parameters.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> found = lognormal_sum.gradient("ppf", 0.99, 0, 0, 1, 1, 0.5)
        >>> print(f"{found['mu1']:.6f} {found['rho']:.6f}")
        8.706223 5.488458
        """
        return self._differentiable(*args, **kwds).gradient(choice(method, "method", POINTWISE), x)[1]

    def stop_loss(self, k: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Values:
        """Return ``E max(X - k, 0)``, as the frozen distribution with these shapes, `loc` and `scale` does.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> print(f"{three_param_lognormal.stop_loss(110, 0.2, scale=100):.6f}")
        5.043740
        """
        return self._call(*args, **kwds).stop_loss(k)

    def expected_shortfall(
        self, p: ArrayLike, *args: ArrayLike, side: str = "upper", **kwds: ArrayLike
    ) -> Values:
        """Return the mean above ``ppf(p)``, or with ``side="lower"`` below it, for these shapes, `loc` and `scale`.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(f"{lognormal_sum.expected_shortfall(0.99, 0, 0, 1, 1, 0.5):.6f}")
        24.640842
        """
        return self._call(*args, **kwds).expected_shortfall(p, side)

    def error(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Values:
        """Estimate the absolute error of `cdf` and `sf` with these arguments.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> bool(lognormal_sum.error(2.0, 0, 0, 1, 1, 0.5) < 1e-12)
        True
        """
        return self._call(*args, **kwds).error(x)

    def approx(self, method: str, *args: ArrayLike, **kwds: Any) -> Any:
        """Return an approximation, as the frozen distribution does. Keywords are its parameters, or else options.

        Examples
        --------
        >>> from lnstats import lognormal_sum
        >>> print(f"{lognormal_sum.approx('fenton_wilkinson', 0, 0, 1, 3, rho=0).median():.2f}")
        1.04
        """
        params = {name: kwds.pop(name) for name in parameters_of(self) if name in kwds}
        return self.freeze(*args, **params).approx(method, **kwds)

    def approx_errors(self, *args: ArrayLike, **kwds: ArrayLike) -> ApproximationErrors:
        """Return a printable table of how wrong each classical approximation is at these parameters, best first.

        Examples
        --------
        >>> from lnstats import normal_product
        >>> print(normal_product.approx_errors(4, 4, 1, 1, 0)[0].method)
        pearson3
        """
        return self.freeze(*args, **kwds).approx_errors()

    def _differentiable(self, *args: Any, **kwds: Any) -> Call:
        """Return the call whose gradients are those of the public methods, even if a subclass has changed them."""
        if self._follows_law:
            return self._call(*args, **kwds)
        return self._checked(Call(Laws(law_of(self)), self.badvalue, *self._parse_args(*args, **kwds)))

    def rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Values:
        if len(args) == self.numargs + 3:
            *args, size = args  # type: ignore[assignment]
        rng = self.random_state if random_state is None else check_random_state(random_state)
        return self._call(*args, **kwds).sample(size, rng)

    def stats(self, *args: Any, **kwds: Any) -> Any:
        shapes, loc, scale, letters = self._parse_args_stats(*args, **kwds)
        if not letters or set(letters) - set("mvsk"):
            raise ValueError(f"moments must be made of the letters 'mvsk', but is {letters!r}.")
        found = self._checked(Call(self._laws, self.badvalue, shapes, loc, scale)).stats(letters)
        return found[0] if len(found) == 1 else tuple(found)

    def std(self, *args: Any, **kwds: Any) -> Values:
        return self._call(*args, **kwds).summary(lambda law, _, scale: scaled_mean_and_std(law, scale)[1:])[0]

    def moment(self, order: Any, *args: Any, **kwds: Any) -> Values:
        return self._call(*args, **kwds).moment(order)

    def entropy(self, *args: Any, **kwds: Any) -> Values:
        return self._call(*args, **kwds).entropy()

    def support(self, *args: Any, **kwds: Any) -> tuple[Values, Values]:
        call = self._call(*args, **kwds)
        low, high = call.summary(lambda law, loc, scale: [loc + scale * end for end in law.support()])
        return low, high

    def interval(self, confidence: Any, *args: Any, **kwds: Any) -> tuple[Values, Values]:
        confidence = probabilities(confidence, "confidence")
        call, tail = self._call(*args, **kwds), (1 - confidence) / 2
        return call.pointwise("ppf", tail), call.pointwise("isf", tail)

    def expect(
        self,
        func: Callable[..., Any] | None = None,
        args: Any = (),
        loc: Any = 0,
        scale: Any = 1,
        lb: Any = None,
        ub: Any = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Values:
        """Return the expected value of ``func(X)`` between `lb` and `ub`, as `scipy.stats.rv_continuous.expect`.

        The integral runs over the probabilities, so it finds the mass at any scale, and any feature of `func`
        that holds a thousandth of it. `func` is first tried on an array, and called on single floats if that fails.
        The tuning keywords of `scipy.integrate.quad` are accepted and have no effect. An integral that does not
        converge gives an `AccuracyWarning`.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> print(f"{three_param_lognormal(0.5, scale=1e-6).expect(lambda x: x**2):.6e}")
        1.648721e-12
        """
        unknown = set(kwds) - {"epsabs", "epsrel", "limit", "points", "maxp1", "limlst", "complex_func"}
        if unknown:
            raise TypeError(f"expect() does not take the keyword(s) {sorted(unknown)}.")
        call = self._call(*args, loc=loc, scale=scale)
        if func is None and lb is None and ub is None:
            return call.stats("m")[0]
        function = _vectorised((lambda x: x) if func is None else func)
        if kwds.get("complex_func"):
            imaginary = call.expect(lambda x: function(x).imag, lb, ub, conditional)
            return call.expect(lambda x: function(x).real, lb, ub, conditional) + 1j * imaginary
        name = "Without complex_func=True, func(x)"
        return call.expect(lambda x: real(function(x), name), lb, ub, conditional)

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[Any, ...]:
        """Estimate the parameters from data, or say why that cannot be done.

        `lnstats.fit` takes the same arguments, and adds standard errors, intervals and plots.

        Parameters
        ----------
        data : array_like, Censored, Binned or scipy.stats.CensoredData
            The observations. Masked values are left out. Text such as "<0.5" is read as by `Censored.parse`.
        *args : float, optional
            Guesses for the shapes. None is needed.
        loc, scale : float, optional
            Guesses. Giving one frees it in the families that otherwise hold loc = 0 and scale = 1.
        f0, fNAME, fix_NAME, floc, fscale : float, optional
            Fix a shape by position or name, or loc or scale.
        method : str, optional
            "auto" (the default), "mle", "penalized" or "mm", in any letter case. "auto" is maximum likelihood where
            the data determine that, and else adds a weak penalty. The three-parameter lognormal has no penalty, and
            also offers "spacings", "l_moments", "modified_moments", "zero_skew" and "royston".
        weights : array_like, optional
            How often each value occurred.
        truncation : (low, high), optional
            The range outside which no value could have been seen; None leaves an end open. Either end may have
            a value for each row.
        resolution : float, optional
            The step to which exact values were rounded.
        bounds : dict, optional
            ``name: (low, high)`` for any parameters; None leaves an end open. A bound that binds is reported.
        nan_policy : {"raise", "omit"}, optional
            What to do with missing values.
        axis : int, optional
            Fit each sample along this axis. By default all values form one sample. Among several, a sample that
            cannot be fitted gets NaN.
        ddof : int, optional
            Divide the variance by ``n - ddof``.
        optimizer : str or callable, optional
            As in SciPy. A numerical search for the likeliest parameters takes its answer as one more start.

        Returns
        -------
        tuple
            ``(*shapes, loc, scale)``: floats, or arrays with `axis`.

        Warns
        -----
        FitWarning
            If the estimate asked for does not exist, or the model plainly does not suit the data.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> s, loc, scale = three_param_lognormal.fit([12, 15, 17, 19, 22, 26, 31, 45])
        >>> print(f"{s:.4f} {loc:.4f} {scale:.4f}")
        0.7249 8.9362 11.3083
        """
        batch, shape, request = read_call(self, data, args, kwds)
        estimates = estimate(self, batch, request)
        review(self._recipe, self, batch, request, estimates)
        report(estimates.outcomes, shape)
        if not shape:
            return tuple(estimates.params[0].tolist())
        return tuple(column.reshape(shape) for column in estimates.params.T.copy())

    # SciPy's remaining hooks. `make_distribution` passes shapes by keyword, among keywords of its own.

    def _shapes(self, args: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
        return [*args, *(named[parameter.name] for parameter in self._parameters[len(args) :])]

    def _shape_info(self) -> list[ShapeInfo]:
        return [ShapeInfo(p.name, False, p.domain[:2], (p.domain.closed,) * 2) for p in self._parameters]

    def _argcheck(self, *args: Any, **named: Any) -> Values:
        call = self._law_call(*self._shapes(args, named))
        return np.broadcast_to(call.valid, call.shape)[()]

    def _get_support(self, *args: Any, **named: Any) -> tuple[Values, Values]:
        low, high = Family.support(self, *self._shapes(args, named))
        return np.fmax(low, self.a), np.fmin(high, self.b)

    def _fitstart(self, data: Any, args: Any = None) -> tuple[Any, ...]:
        if args is not None:
            return super()._fitstart(data, args)
        with held_warnings():
            return self.fit(data)

    def _rvs(self, *args: Any, size: Any = None, random_state: Any = None, **named: Any) -> Values:
        rng = self.random_state if random_state is None else check_random_state(random_state)
        return self._law_call(*self._shapes(args, named)).sample_valid(size, rng)

    def _stats(self, *args: Any, **named: Any) -> Any:
        return tuple(self._law_call(*self._shapes(args, named)).stats("mvsk"))

    def _munp(self, order: Any, /, *args: Any, **named: Any) -> Values:  # type: ignore[override]
        return self._law_call(*self._shapes(args, named)).moment(order)

    def _entropy(self, *args: Any, **named: Any) -> Values:
        return self._law_call(*self._shapes(args, named)).entropy()


@restores("family")
def _restore_family(cls: type[Family], options: dict[str, Any], random_state: Any) -> Family:
    family = cls(**options)
    family.random_state = random_state
    return family


def _vectorised(function: Callable[..., Any]) -> Callable[[Array], Array]:
    """Use a function on arrays if it treats each element alone; otherwise call it on each."""

    def on_array(x: Array) -> Array:
        try:
            values = np.asarray(function(x.copy())) if x.size > 1 else None
            if values is not None and values.shape == x.shape:
                probe = x.size // 3
                if np.allclose(function(x[probe]), values[probe], rtol=_ELEMENTWISE, atol=0, equal_nan=True):
                    return values
        except Exception:  # a real fault in the function is raised again below
            pass
        return np.array([function(value) for value in x]).reshape(x.shape)

    return on_array
