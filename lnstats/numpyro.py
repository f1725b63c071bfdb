"""The five families as NumPyro distributions. Needs the extra ``lnstats[numpyro]``.

JAX calls back into lnstats for each value and its gradient, so they work under `jit`, `vmap` and `grad`.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from lnstats._base.checks import POSITIVE, Domain
from lnstats._base.optional import optional
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.lognormal_sum.family import log_lognormal_sum, lognormal_sum
from lnstats._families.normal_product.family import normal_product
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.request import has_threshold, parameters_of
from lnstats._scipy.samplers import no_second_derivatives, value_and_gradient

optional("numpyro", "lnstats.numpyro", "numpyro")

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

__all__ = [
    "GenLogisticSum",
    "LogLognormalSum",
    "LognormalSum",
    "NormalProduct",
    "ThreeParamLognormal",
    "Truncated",
]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _on_host(name: str, function: Callable[..., Any], count: int, *arguments: Any) -> Any:
    """Return the `count` results of a NumPy function that broadcasts, stacked along a first axis."""
    shape, dtype = jnp.broadcast_shapes(*map(jnp.shape, arguments)), jnp.result_type(float)

    def call(*arrays: Any) -> Any:
        found = function(*(np.asarray(array, dtype=float) for array in arrays))
        with np.errstate(over="ignore"):  # in single precision
            return tuple(np.asarray(one, dtype) for one in found)

    # With equal ranks, `vmap` lines its axes up; and parameters that are not spread out can share a table.
    aligned = (jnp.reshape(one, (1,) * (len(shape) - jnp.ndim(one)) + jnp.shape(one)) for one in arguments)
    results = (jax.ShapeDtypeStruct(shape, dtype),) * count
    return jax.pure_callback(call, results, *aligned, vmap_method="expand_dims")


@_on_host.defjvp
def _refuse(name: str, *_: Any) -> Any:
    raise no_second_derivatives(name)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evaluate(family: Any, method: str, *arguments: Any) -> Any:
    return _on_host(family.name, lambda *arrays: [getattr(family, method)(*arrays)], 1, *arguments)[0]


@partial(_evaluate.defjvp, symbolic_zeros=True)
def _with_gradient(family: Any, method: str, arguments: Any, tangents: Any) -> Any:
    value, *found = _on_host(
        family.name, partial(value_and_gradient, family, method), 1 + len(arguments), *arguments
    )
    changes = (
        one * tangent for one, tangent in zip(found, tangents) if not isinstance(tangent, SymbolicZero)
    )
    return value, reduce(operator.add, changes)


def _floats(value: Any) -> Any:
    return jnp.asarray(value, jnp.result_type(float))


def _constraint(domain: Domain) -> Any:
    if np.isfinite(domain.high):
        return constraints.interval(domain.low, domain.high)
    return constraints.positive if domain == POSITIVE else constraints.real


class _ByInversion(Distribution):
    """Draws are quantiles of uniform ones, so they can be differentiated in the parameters too."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        least = jnp.finfo(jnp.result_type(float)).eps / 4  # in place of a draw of 0
        return self.icdf(jnp.maximum(jax.random.uniform(key, sample_shape + self.batch_shape), least))

    def log_prob(self, value: Any) -> Any:
        # A NumPy array cannot be compared with a traced end of the support.
        return self._log_prob(_floats(value))


class _Adapter(_ByInversion):
    _family: ClassVar[Any]

    def __init_subclass__(cls, family: Any = None) -> None:
        if family is not None:
            cls._family = family
            cls.arg_constraints = {
                name: _constraint(one.domain) for name, one in parameters_of(family).items()
            }
            cls.reparametrized_params = list(cls.arg_constraints)
        super().__init_subclass__()

    def __init__(self, *params: Any, validate_args: bool | None = None) -> None:
        shape = jnp.broadcast_shapes(*map(np.shape, params))
        self.__dict__.update(zip(self.arg_constraints, promote_shapes(*map(_floats, params))))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @property
    def _params(self) -> list[Any]:
        return [_floats(getattr(self, name)) for name in self.arg_constraints]

    def _method(self, method: str, x: Any) -> Any:
        return _evaluate(self._family, method, _floats(x), *self._params)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        return constraints.greater_than(self.loc) if has_threshold(self._family) else constraints.real

    @validate_sample
    def _log_prob(self, value: Any) -> Any:
        return self._method("logpdf", value)

    def cdf(self, value: Any) -> Any:
        return self._method("cdf", value)

    def log_cdf(self, value: Any) -> Any:
        """Return the log of the cdf, which keeps its digits however small that is."""
        return self._method("logcdf", value)

    def log_sf(self, value: Any) -> Any:
        """Return the log of the upper tail, likewise."""
        return self._method("logsf", value)

    def icdf(self, q: Any) -> Any:
        return self._method("ppf", q)

    @property
    def mean(self) -> Any:
        return _on_host(self._family.name, self._family.stats, 2, *self._params)[0]

    @property
    def variance(self) -> Any:
        return _on_host(self._family.name, self._family.stats, 2, *self._params)[1]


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


class LognormalSum(_OfPair, family=lognormal_sum):
    """`lnstats.lognormal_sum`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import LognormalSum
    >>> print(f"{LognormalSum(0, 0, 1, 1, 0.5).icdf(0.99):.2f}")
    17.41
    """


class LogLognormalSum(_OfPair, family=log_lognormal_sum):
    """`lnstats.log_lognormal_sum`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import LogLognormalSum
    >>> print(f"{LogLognormalSum(0, 0, 1, 1, 0.5).icdf(0.99):.2f}")
    2.86
    """


class NormalProduct(_OfPair, family=normal_product):
    """`lnstats.normal_product`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import NormalProduct
    >>> print(f"{NormalProduct(0, 0, 1, 1, 0.5).cdf(0):.4f}")
    0.3333
    """


class GenLogisticSum(_Adapter, family=genlogistic_sum):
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


class ThreeParamLognormal(_Adapter, family=three_param_lognormal):
    """`lnstats.three_param_lognormal`, with the same parameters.

    Examples
    --------
    >>> from lnstats.numpyro import ThreeParamLognormal
    >>> print(f"{ThreeParamLognormal(0.5, loc=10, scale=2).icdf(0.5):.1f}")
    12.0
    """

    def __init__(self, s: Any, loc: Any = 0, scale: Any = 1, *, validate_args: bool | None = None) -> None:
        super().__init__(s, loc, scale, validate_args=validate_args)


class Truncated(_ByInversion):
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
    pytree_data_fields, pytree_aux_fields = ("base_dist",), ("_limited",)

    def __init__(
        self, base_dist: Any, low: Any = None, high: Any = None, *, validate_args: bool | None = None
    ) -> None:
        if not isinstance(base_dist, _Adapter):
            raise TypeError(
                f"`base_dist` must be a distribution from lnstats.numpyro, not {type(base_dist).__name__}."
            )
        shape = jnp.broadcast_shapes(base_dist.batch_shape, np.shape(low), np.shape(high))
        self.base_dist, self._limited = base_dist, (low is not None, high is not None)
        self.low = _floats(-np.inf if low is None else low)
        self.high = _floats(np.inf if high is None else high)
        if not isinstance(empty := jnp.any(~(self.low < self.high)), jax.core.Tracer) and empty:
            raise ValueError(f"`low` must lie below `high`, but they are {low} and {high}.")
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        (below, above), low = self._limited, self.low
        if has_threshold(self.base_dist._family):
            below, low = True, jnp.maximum(low, self.base_dist.loc)
        if above:
            return constraints.interval(low, self.high) if below else constraints.less_than(self.high)
        return constraints.greater_than_eq(low) if below else constraints.real

    def _log_tails(self, *points: Any) -> tuple[Any, Any]:
        stacked = jnp.stack(jnp.broadcast_arrays(*points, jnp.zeros(self.base_dist.batch_shape))[:-1])
        return self.base_dist.log_cdf(stacked), self.base_dist.log_sf(stacked)

    def _log_mass(self, high: Any) -> Any:
        """Return that of the base distribution from `low` to here, by the tail that keeps its digits."""
        cdf, sf = self._log_tails(self.low, high)
        outer, inner = jnp.where(cdf[1] < sf[0], cdf[::-1], sf)
        empty = inner >= outer
        return jnp.where(empty, -jnp.inf, outer + jnp.log(-jnp.expm1(jnp.where(empty, -1.0, inner - outer))))

    @validate_sample
    def _log_prob(self, value: Any) -> Any:
        found = self.base_dist._method("logpdf", value) - self._log_mass(self.high)
        return jnp.where((value < self.low) | (value > self.high), -jnp.inf, found)

    def cdf(self, value: Any) -> Any:
        return jnp.exp(
            self._log_mass(jnp.clip(_floats(value), self.low, self.high)) - self._log_mass(self.high)
        )

    def icdf(self, q: Any) -> Any:
        q, (cdf, sf) = _floats(q), map(jnp.exp, self._log_tails(self.low, self.high))
        below, above = ((1 - q) * tail[0] + q * tail[1] for tail in (cdf, sf))
        ways = self.base_dist._method("ppf", below), self.base_dist._method("isf", above)
        return jnp.clip(jnp.where(below < above, *ways), self.low, self.high)
