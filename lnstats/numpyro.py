"""The families as NumPyro distributions. Needs the extra ``lnstats[numpyro]``."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from lnstats._base.checks import POSITIVE, Domain, optional
from lnstats._fitting.request import has_threshold, parameters_of
from lnstats._samplers.forms import FORMS, MIXTURES, mixture_arguments

optional("numpyro", "lnstats.numpyro", "numpyro")

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.batch_util import promote_batch_shape
from numpyro.distributions.util import promote_shapes, validate_sample

from lnstats._samplers.on_jax import draws, evaluate, floats, uniform

__all__ = [
    "GenLogisticSum",
    "LogLognormalSum",
    "LognormalMixture",
    "LognormalSum",
    "NormalProduct",
    "ThreeParamLognormal",
    "Truncated",
]


def _constraint(domain: Domain) -> Any:
    if np.isfinite(domain.high):
        return constraints.interval(domain.low, domain.high)
    return constraints.positive if domain == POSITIVE else constraints.real


def _require(condition: Callable[[], jax.Array], message: str) -> None:
    """Check it everywhere, unless it rests on values that JAX is only tracing."""
    with jax.ensure_compile_time_eval():
        holds = jnp.all(condition())
    if not (isinstance(holds, jax.core.Tracer) or holds):
        raise ValueError(message)


class _Continuous(Distribution):
    """A subclass gives `_log_odds`, which is logcdf - logsf and so holds the digits of both tails."""

    def _validate_sample(self, value: Any) -> jax.Array:
        # NumPyro cannot compare a NumPy array with a traced end of the support.
        with jax.ensure_compile_time_eval():
            return super()._validate_sample(floats(value))

    def cdf(self, value: Any) -> jax.Array:
        return jnp.exp(self.log_cdf(value))

    def log_cdf(self, value: Any) -> jax.Array:
        """Return the log of the cdf, which keeps its digits however small that is."""
        return jax.nn.log_sigmoid(self._log_odds(floats(value)))

    def log_sf(self, value: Any) -> jax.Array:
        """Return the log of the upper tail, likewise."""
        return jax.nn.log_sigmoid(-self._log_odds(floats(value)))


class _Adapter(_Continuous):
    _name: ClassVar[str]
    pytree_aux_fields = ("_from_zero",)
    _from_zero = False  # whether loc was left out, which stays known under `jit`

    def __init_subclass__(cls, family: str = "") -> None:
        if family:
            cls._name = family
            cls.arg_constraints = {
                name: _constraint(one.domain) for name, one in parameters_of(FORMS[family].family).items()
            }
            if FORMS[family] not in MIXTURES:
                cls.reparametrized_params = list(cls.arg_constraints)
        super().__init_subclass__()

    def __init__(self, *params: Any, validate_args: bool | None = None) -> None:
        self._from_zero = isinstance(params[-2], int) and params[-2] == 0
        params = tuple(map(floats, params))
        with jax.ensure_compile_time_eval():
            self.__dict__.update(zip(self.arg_constraints, promote_shapes(*params)))
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, params)), validate_args=validate_args)

    @property
    def _params(self) -> list[Any]:
        return [floats(getattr(self, name)) for name in self.arg_constraints]

    @property
    def _has_threshold(self) -> bool:
        return has_threshold(FORMS[self._name].family)

    def _method(self, method: str, x: Any) -> jax.Array:
        return evaluate(self._name, method, floats(x), *self._params)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        if not self._has_threshold:
            return constraints.real
        return constraints.positive if self._from_zero else constraints.greater_than(self.loc)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return draws(self._name, key, sample_shape + self.batch_shape, *self._params)

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        return self._method("logpdf", value)

    def _log_odds(self, value: Any) -> jax.Array:
        return self._method("logodds", value)

    def icdf(self, q: Any) -> jax.Array:
        return self._method("ppf", q)

    @property
    def mean(self) -> jax.Array:
        return evaluate(self._name, "mean", *self._params)

    @property
    def variance(self) -> jax.Array:
        return evaluate(self._name, "var", *self._params)

    def entropy(self) -> jax.Array:
        return evaluate(self._name, "entropy", *self._params)


class _OfPair(_Adapter):
    def __init__(
        self,
        mu1: Any,
        mu2: Any,
        sigma1: Any,
        sigma2: Any,
        rho: Any,
        loc: Any = 0,
        scale: Any = 1,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(mu1, mu2, sigma1, sigma2, rho, loc, scale, validate_args=validate_args)


class LognormalSum(_OfPair, family="lognormal_sum"):
    """`lnstats.lognormal_sum`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import LognormalSum
    >>> print(f"{LognormalSum(0, 0, 1, 1, 0.5).icdf(0.99):.2f}")
    17.41
    """


class LogLognormalSum(_OfPair, family="log_lognormal_sum"):
    """`lnstats.log_lognormal_sum`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import LogLognormalSum
    >>> print(f"{LogLognormalSum(0, 0, 1, 1, 0.5).icdf(0.99):.2f}")
    2.86
    """


class NormalProduct(_OfPair, family="normal_product"):
    """`lnstats.normal_product`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import NormalProduct
    >>> print(f"{NormalProduct(0, 0, 1, 1, 0.5).cdf(0):.4f}")
    0.3333
    """


class GenLogisticSum(_Adapter, family="genlogistic_sum"):
    """`lnstats.genlogistic_sum`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import GenLogisticSum
    >>> print(f"{GenLogisticSum(1, 1, 1).log_prob(0):.4f}")
    -1.3863
    """

    def __init__(
        self, a: Any, b: Any, n: Any, loc: Any = 0, scale: Any = 1, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(a, b, n, loc, scale, validate_args=validate_args)


class ThreeParamLognormal(_Adapter, family="three_param_lognormal"):
    """`lnstats.three_param_lognormal`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import ThreeParamLognormal
    >>> print(f"{ThreeParamLognormal(0.5, loc=10, scale=2).icdf(0.5):.1f}")
    12.0
    """

    def __init__(self, s: Any, loc: Any = 0, scale: Any = 1, *, validate_args: bool | None = None) -> None:
        super().__init__(s, loc, scale, validate_args=validate_args)


class LognormalMixture(_Adapter, family="lognormal_mixture"):
    """`lnstats.lognormal_mixture`, with the same parameters.

    For k components give k mus, k sigmas and k - 1 weights. As in NumPyro's own mixtures, `rsample` is not offered.

    Examples
    --------
    >>> from lnstats.numpyro import LognormalMixture
    >>> print(f"{LognormalMixture(0, 3, 0.5, 0.5, 0.6).cdf(4.5):.4f}")
    0.5998
    >>> print(f"{LognormalMixture(0, 3, 6, 0.5, 0.5, 0.5, w1=0.6, w2=0.3).cdf(90):.2f}")
    0.90
    """

    def __new__(cls, *params: Any, **named: Any) -> Any:
        if cls is LognormalMixture and (params or named):  # a pickle or a copy gives none
            cls = getattr(cls, mixture_arguments(*params, **named)[0].family.name, cls)
        return super().__new__(cls)

    def __init__(
        self,
        mu1: Any,
        mu2: Any,
        sigma1: Any,
        sigma2: Any,
        w1: Any,
        loc: Any = 0,
        scale: Any = 1,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(mu1, mu2, sigma1, sigma2, w1, loc, scale, validate_args=validate_args)


class _OtherMixture(LognormalMixture):
    """NumPyro lists parameters by class, so each other number of components has a subclass of this."""

    def __init__(self, *params: Any, **named: Any) -> None:
        form, ordered, options = mixture_arguments(*params, **named)
        _Adapter.__init__(self, *ordered, **options)
        if self._validate_args:
            _require(
                lambda: form.valid(self._params),
                "The weights of a LognormalMixture must add up to at most 1.",
            )


for _name in {form.family.name for form in MIXTURES} - {LognormalMixture._name}:
    _members = {"__module__": __name__, "__qualname__": f"LognormalMixture.{_name}"}  # where a pickle looks
    setattr(LognormalMixture, _name, type("LognormalMixture", (_OtherMixture,), _members, family=_name))


class Truncated(_Continuous):
    """One of these distributions, seen only between two limits.

    NumPyro's own `TruncatedDistribution` accepts only a few symmetric laws of its own.

    Parameters
    ----------
    base_dist : distribution
        From this module.
    low, high : array_like, optional
        The limits. None leaves an end open.

    Examples
    --------
    >>> from lnstats.numpyro import ThreeParamLognormal, Truncated
    >>> print(f"{Truncated(ThreeParamLognormal(1), high=1).cdf(0.5):.4f}")
    0.4882
    """

    arg_constraints: ClassVar = dict.fromkeys(
        ("low", "high"), constraints.dependent(is_discrete=False, event_dim=0)
    )
    reparametrized_params: ClassVar = ["low", "high"]
    pytree_data_fields, pytree_aux_fields = ("base_dist", "low", "high"), ("_limited",)

    def __init__(
        self, base_dist: Any, low: Any = None, high: Any = None, *, validate_args: bool | None = None
    ) -> None:
        if not isinstance(base_dist, _Adapter):
            raise TypeError(
                f"`base_dist` must be a distribution from lnstats.numpyro, not {type(base_dist).__name__}."
            )
        ends = (low, -np.inf), (high, np.inf)
        self._limited = tuple(
            not (end is None or (isinstance(end, float) and end == far)) for end, far in ends
        )
        limits = [floats(far if end is None else end) for end, far in ends]
        shape = jnp.broadcast_shapes(base_dist.batch_shape, *map(jnp.shape, limits))
        self.base_dist = jax.tree.map(lambda one: promote_shapes(one, shape=shape)[0], base_dist)
        self.low, self.high = promote_shapes(*limits, shape=shape)
        _require(
            lambda: limits[0] < limits[1], f"`low` must lie below `high`, but they are {low} and {high}."
        )
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        (below, above), low = self._limited, self.low
        if self.base_dist._has_threshold:
            below, low = True, jnp.maximum(low, self.base_dist.loc)
        if above:
            return constraints.interval(low, self.high) if below else constraints.less_than(self.high)
        return constraints.greater_than_eq(low) if below else constraints.real

    def _ends(self) -> list[Any]:
        """Return the base distribution's log odds at both limits."""
        ends = zip((self.low, self.high), self._limited)
        return [self.base_dist._log_odds(end) if limited else end for end, limited in ends]

    @validate_sample
    def log_prob(self, value: Any) -> jax.Array:
        value = floats(value)
        found = self.base_dist._method("logpdf", value) - _log_between(*self._ends())
        return jnp.where((value < self.low) | (value > self.high), -jnp.inf, found)

    def _log_odds(self, value: Any) -> jax.Array:
        (low, high), here = self._ends(), self.base_dist._log_odds(value)
        found = _log_between(low, here) - _log_between(here, high)
        return jnp.where(value <= self.low, -jnp.inf, jnp.where(value >= self.high, jnp.inf, found))

    def icdf(self, q: Any) -> jax.Array:
        q, (low, high) = floats(q), self._ends()
        below, above = (
            (1 - q) * jax.nn.sigmoid(side * low) + q * jax.nn.sigmoid(side * high) for side in (1, -1)
        )
        # The way that is not taken gets a harmless probability, or its infinite slope would spoil a gradient.
        lower = below < above
        by_cdf = self.base_dist._method("ppf", jnp.where(lower, below, 0.5))
        by_sf = self.base_dist._method("isf", jnp.where(lower, 0.5, above))
        found = jnp.clip(jnp.where(lower, by_cdf, by_sf), self.low, self.high)
        return jnp.where((q < 0) | (q > 1), jnp.nan, found)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self.icdf(uniform(key, sample_shape + self.batch_shape))

    def _summary(self, method: str) -> jax.Array:
        return evaluate(self.base_dist._name, method, *self.base_dist._params, self.low, self.high)

    @property
    def mean(self) -> jax.Array:
        return self._summary("truncated mean")

    @property
    def variance(self) -> jax.Array:
        return self._summary("truncated var")

    def entropy(self) -> jax.Array:
        return self._summary("truncated entropy")


def _log_between(low: Any, high: Any) -> jax.Array:
    """Return the log probability between two points with these log odds. It is F(high) S(low) - F(low) S(high)."""
    empty = low >= high
    share = jnp.log(-jnp.expm1(jnp.where(empty, -1.0, low - high)))
    return jnp.where(empty, -jnp.inf, jax.nn.log_sigmoid(high) + jax.nn.log_sigmoid(-low) + share)


@promote_batch_shape.register
def _after_scan(law: Truncated) -> Truncated:
    """A scan has stacked its steps along a new first axis."""
    found = promote_batch_shape.dispatch(Distribution)(law)
    found.base_dist = promote_batch_shape(law.base_dist)
    return found
